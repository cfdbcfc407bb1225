"""Find all the equilibria of many members: Newton's method from scattered starts, on every face.

Most members are settled by a quick search. Its result is checked against the index theorem (Hofbauer and
Sigmund): where runs stay bounded, the indices of the equilibria that no absent population can invade add
up to 1, on every face. One missed equilibrium breaks that sum, and the member is searched again with many
more starts. Nothing that is done for a member depends on the other members.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.conservation import Laws, conservation_laws
from bloomrisk.dynamics.newton import Attempts, newton
from bloomrisk.dynamics.roots import Roots
from bloomrisk.dynamics.stability import linear_stability
from bloomrisk.dynamics.starts import scattered
from bloomrisk.dynamics.system import Floats, System, Values, take

MOST_ROOTS = 100  # on one face
_JOBS = 1 << 16  # starts held at once

CONTINUUM = "some equilibria are not isolated: they fill a line or a region, and those are not listed"
CROWDED = "there are too many equilibria to be sure of finding all: give the states a min and a max"


class Effort(NamedTuple):
    starts: int  # on a face that is not linear
    decades: float  # how far the farthest start is from the typical size
    iterations: int


EFFORTS = (Effort(16, 5, 40), Effort(128, 8, 60), Effort(1024, 16, 100))
QUICK, CAREFUL, THOROUGH = range(3)


@dataclass(frozen=True)
class Search:
    roots: Roots  # in order of member, then face
    continuum: NDArray[np.bool_]  # by member
    crowded: NDArray[np.bool_]

    @property
    def notes(self) -> list[str]:
        return [note for note, flags in [(CONTINUUM, self.continuum), (CROWDED, self.crowded)] if flags.any()]


def find_roots(system: System, values: Values, size: int, effort: int = QUICK, whole: bool = False) -> Search:
    """Every equilibrium within the states' bounds; with `whole`, all their eigenvalues too."""
    values = {name: values[name] for name in (*system.inputs, *system.starts)}
    continuum, crowded = np.zeros((2, size), bool)
    pending, parts = np.arange(size), []
    with np.errstate(all="ignore"):
        for level in range(effort, len(EFFORTS)):
            step = max(1, _JOBS // max(EFFORTS[level].starts, len(system.faces), len(system.states) ** 2))
            again = []
            for members in np.array_split(pending, -(-len(pending) // step) or 1):
                found, doubtful = _search(system, take(values, members), len(members), level, whole)
                doubtful &= level < THOROUGH
                continuum[members], crowded[members] = found.continuum, found.crowded
                parts.append(found.roots[~doubtful[found.roots.member]].renumbered(members))
                again.append(members[doubtful])
            if not len(pending := np.concatenate(again)):
                break
    roots = Roots.joined(parts)
    return Search(roots[np.argsort(roots.member, kind="stable")], continuum, crowded)


@lru_cache(maxsize=32)
def _usually_conserves(system: System) -> bool:
    return conservation_laws(system, system.defaults, 1) is not None


def _search(
    system: System, values: Values, size: int, level: int, whole: bool
) -> tuple[Search, NDArray[np.bool_]]:
    """One pass over the faces, and the members that need a harder one."""
    # A law that the quick pass overlooks makes the Jacobian singular, and so brings its member back.
    laws = conservation_laws(system, values, size) if level > QUICK or _usually_conserves(system) else None
    largest = np.zeros((len(system.states), size))  # of each state, over the roots found so far
    continuum, crowded, doubtful = np.zeros((3, size), bool)
    parts = []
    for number, face in enumerate(system.faces):
        attempts = _attempts(system, values, number, level, laws, largest)
        continuum |= _drop_continua(attempts, largest, system)
        member, x, index, hits = _distinct(attempts)
        counts = np.bincount(member, minlength=size)
        crowded |= counts >= MOST_ROOTS
        # A root that only one start reached hints at others that none did, and so do many roots.
        doubtful[member[((hits == 1) & (not face.linear)) | (index == 0)]] = True
        doubtful |= counts > 2 * 4**level
        own_laws = None if laws is None else laws[member]
        inner, invasion, eigenvalues = linear_stability(
            system, take(values, member), x, face.absent, own_laws, whole
        )
        inner = np.where(index == 0, np.maximum(inner, 0), inner)
        parts.append(Roots(member, np.full(len(member), number), x, index, inner, invasion, eigenvalues))
    roots = Roots.joined(parts)
    return Search(roots, continuum, crowded), doubtful | continuum | ~_indices_add_up(
        system, roots, size, laws
    )


def _attempts(
    system: System, values: Values, number: int, level: int, laws: Laws | None, largest: Floats
) -> Attempts:
    """Half of the starts lie round the states' typical sizes, and half round the roots found so far."""
    face, effort, typical = system.faces[number], EFFORTS[level], system.typical[:, None]
    count = effort.starts * (4 if system.kinked or len(system.states) == 1 else 1) // (1 + system.kinked)
    halves = [2 * 2**level] if face.linear else [count // 2] * 2
    possible = None
    if laws is not None:
        laws, possible = laws.on_face(face.absent)
    made = []
    for half, starts in enumerate(halves):
        centre = np.where((largest > 0) & (half > 0), largest, typical)
        points = scattered(system, starts, 1 if face.linear else effort.decades, centre, half, level)
        found = newton(
            system, values, points, face.absent, laws, np.maximum(largest, typical), effort.iterations
        )
        if possible is not None:
            found.index[:, ~possible] = 0
        regular = (found.index != 0) & np.isfinite(found.blur)
        np.maximum(largest, np.where(regular, np.abs(found.x), 0).max(axis=1), out=largest)
        made.append(found)
    return Attempts(*(np.concatenate(arrays, axis=-2) for arrays in zip(*made, strict=True)))


def _drop_continua(attempts: Attempts, largest: Floats, system: System) -> NDArray[np.bool_]:
    """Discard singular points, unless they are all one: a multiple root. Gives the members that have a line."""
    x, blur, index = attempts
    singular = (index != 0) & np.isinf(blur)
    if not singular.any():
        return np.zeros(index.shape[1], bool)
    # Far out, a rate that only tends to zero rounds to it.
    scale = np.maximum(largest, system.typical[:, None])[:, None]
    remote = singular & (np.abs(x) > 100 * scale).any(axis=0)
    singular &= ~remote
    first = x[:, singular.argmax(axis=0), np.arange(index.shape[1])][:, None]
    spread = (singular & (np.abs(x - first) > 1e-4 * np.abs(first)).any(axis=0)).any(axis=0)
    index[remote | (singular & spread)] = 0
    return spread


def _distinct(attempts: Attempts) -> tuple[NDArray[np.intp], Floats, Floats, NDArray[np.intp]]:
    """Each root's member, place and index, and the number of starts that reached it."""
    x, blur, index = attempts
    members, left = np.arange(index.shape[1]), index != 0
    found = [(members[:0], x[:, 0, :0].T, index[0, :0], members[:0])]
    for _ in range(MOST_ROOTS):
        alive = np.flatnonzero(left.any(axis=0))
        if not len(alive):
            break
        if len(alive) < len(members):
            members, x, blur, index, left = (array[..., alive] for array in (members, x, blur, index, left))
        # The most blurred attempt is the one nearest to a multiple root.
        first = (np.where(left, blur, -1.0).argmax(axis=0), np.arange(len(members)))
        root, sign = x[(slice(None), *first)], index[first]
        reach = 1e-7 + 10 * np.minimum(np.minimum(blur, blur[first]), 1e-3)
        same = left & (np.abs(x - root[:, None]) <= reach * np.abs(root)[:, None]).all(axis=0)
        # Starts on the two sides of a double root disagree about its index.
        degenerate = (same & (index != sign)).any(axis=0) | np.isinf(blur[first])
        found.append((members, root.T, np.where(degenerate, 0, sign), same.sum(axis=0)))
        left = left & ~same
    member, place, sign, hits = (np.concatenate(column) for column in zip(*found, strict=True))
    return member, place, sign, hits


def _indices_add_up(system: System, roots: Roots, size: int, laws: Laws | None) -> NDArray[np.bool_]:
    bits = 1 << np.arange(len(system.states))
    absent = np.array([face.absent for face in system.faces]) @ bits
    invaders, missing = (roots.invasion > 0) @ bits, absent[roots.face]
    sound = np.ones(size, bool)
    for face, gone in zip(system.faces, absent, strict=True):
        if not face.linear:
            counted = (missing & gone == gone) & (invaders & ~gone == 0)
            total = np.bincount(roots.member, roots.index * counted, size)
            sound &= (total == 1) | (False if laws is None else ~laws.on_face(face.absent)[1])
    # Linear faces need no check but that the search found anything at all.
    return sound & (roots.counts(size) > 0)
