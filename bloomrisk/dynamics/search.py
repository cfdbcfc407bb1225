"""Find all the equilibria of many members: Newton's method from scattered starts, on every face.

Most members are settled by a quick search. Its result is checked against the index theorem (Hofbauer and
Sigmund): where runs stay bounded, the indices of the equilibria that no absent population can invade add
up to 1, on every face. One missed equilibrium breaks that sum, and the member is searched again with many
more starts. Nothing that is done for a member depends on the other members.
"""

from collections.abc import Container
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bloomrisk.dynamics.balance import Balance, Face, Flags, Floats, Values, take_members
from bloomrisk.dynamics.conservation import Laws, find_conservation_laws
from bloomrisk.dynamics.distinct_roots import (
    MOST_ROOTS,
    Attempts,
    Distinct,
    drop_continua,
    join_attempts,
    keep_distinct_roots,
)
from bloomrisk.dynamics.newton import Newton
from bloomrisk.dynamics.roots import Roots
from bloomrisk.dynamics.stability import assess_stability
from bloomrisk.dynamics.starts import scatter_starts
from bloomrisk.notes import Cause, Note

_STARTS_IF_TANGLED = 40
_SECTIONS, _NARROWINGS = 16, 7  # of the line between two roots
_JOBS = 1 << 16  # starts held at once

CONTINUUM = Note(
    "Some equilibria are not isolated: they fill a line or a region, and those are not listed.", Cause.METHOD
)
CROWDED = Note(
    "There are too many equilibria to be sure of finding all: give the states a min and a max.", Cause.BOUNDS
)


class Effort(NamedTuple):
    starts: int  # on a face that is not simple
    decades: float  # how far the farthest start is from the typical size
    iterations: int


EFFORTS = (Effort(10, 5, 40), Effort(128, 8, 60), Effort(1024, 16, 100))
QUICK, CAREFUL, THOROUGH = range(3)


@dataclass(frozen=True)
class Search:
    roots: Roots  # in order of member, then face
    continuum: Flags  # by member
    crowded: Flags

    @property
    def notes(self) -> list[Note]:
        return [note for note, flags in [(CONTINUUM, self.continuum), (CROWDED, self.crowded)] if flags.any()]


def find_roots(
    system: Balance, values: Values, size: int, effort: int = QUICK, whole: bool = False
) -> Search:
    """Every equilibrium within the states' bounds; with `whole`, all their eigenvalues too."""
    values = {name: values[name] for name in (*system.inputs, *system.starts)}
    continuum, crowded = np.zeros((2, size), bool)
    pending, parts = np.arange(size), []
    with np.errstate(all="ignore"):
        tangled, checkable = _survey_roots(system) if effort == QUICK else (frozenset(), True)
        effort = effort if checkable else THOROUGH
        for level in range(effort, len(EFFORTS)):
            step = max(1, _JOBS // max(EFFORTS[level].starts, len(system.faces), len(system.states) ** 2))
            again = []
            for members in np.array_split(pending, -(-len(pending) // step) or 1):
                found, doubtful = _search(
                    system, take_members(values, members), len(members), level, whole, tangled
                )
                doubtful &= level < THOROUGH
                continuum[members], crowded[members] = found.continuum, found.crowded
                kept = found.roots[~doubtful[found.roots.member]] if doubtful.any() else found.roots
                parts.append(kept.renumbered(members))
                again.append(members[doubtful])
            if not len(pending := np.concatenate(again)):
                break
    roots = Roots.joined(parts)
    return Search(roots[np.argsort(roots.member, kind="stable")], continuum, crowded)


@lru_cache(maxsize=32)
def _usually_conserves(system: Balance) -> bool:
    return (
        find_conservation_laws(system, {name: item.value for name, item in system.declared.items()}, 1)
        is not None
    )


@lru_cache(maxsize=32)
def _survey_roots(system: Balance) -> tuple[frozenset[int], bool]:
    """Near the model's own values: the faces that hold several roots, and whether the indices often add up.

    A pair of roots can be missed without breaking the sum of indices, so these faces get more starts. Where
    runs are unbounded the sum proves nothing, and a missed root may even mend it.
    """
    rng, size = np.random.default_rng(0), min(1024, _JOBS // len(system.faces))
    reach = np.linspace(0, 1, size)
    values = {
        name: np.clip(item.value * 10 ** rng.uniform(-reach, reach), item.min, item.max)
        for name, item in system.declared.items()
    }
    roots = _search(system, values, size, QUICK, False, range(len(system.faces)))[0].roots
    places, counts = np.unique(roots.face * size + roots.member, return_counts=True)
    laws = find_conservation_laws(system, values, size) if _usually_conserves(system) else None
    checkable = _indices_add_up(system, roots, size, laws).mean() > 0.25
    return frozenset((places[counts > 1] // size).tolist()), bool(checkable)


def _search(
    system: Balance, values: Values, size: int, level: int, whole: bool, tangled: Container[int]
) -> tuple[Search, Flags]:
    """One pass over the faces, and the members that need a harder one."""
    # A law that the quick pass overlooks makes the Jacobian singular, and so brings its member back.
    laws = (
        find_conservation_laws(system, values, size) if level > QUICK or _usually_conserves(system) else None
    )
    newton = Newton(system, values, size, EFFORTS[level].iterations)
    largest = np.zeros((len(system.states), size))  # of each state, over the roots found so far
    continuum, crowded, doubtful = np.zeros((3, size), bool)
    parts = []
    for number, face in enumerate(system.faces):
        face_laws, possible = (None, None) if laws is None else laws.on_face(face.absent)
        attempts = _from_scattered_starts(newton, face, level, face_laws, largest, number in tangled)
        if possible is not None:
            attempts.sign[:, ~possible] = 0
        continuum |= drop_continua(attempts, np.maximum(largest, system.typical[:, None]))
        found = keep_distinct_roots(attempts)
        for _ in range(2 * level):
            if (more := _from_between(newton, face, face_laws, found)) is None:
                break
            attempts = join_attempts([attempts, more])
            found = keep_distinct_roots(attempts)
        member, x, index, hits = found
        counts = np.bincount(member, minlength=size)
        crowded |= counts >= MOST_ROOTS
        # A root that only one start reached hints at others that none did, and so do many roots.
        doubtful[member[((hits == 1) & (not face.simple)) | (index == 0)]] = True
        doubtful |= counts > 2 * 4**level
        own_laws = None if laws is None else laws[member]
        inner, invasion, spectra = assess_stability(
            system, take_members(values, member), x, face.absent, own_laws, whole
        )
        inner = np.where(index == 0, np.maximum(inner, 0), inner)
        parts.append(Roots(member, np.full(len(member), number), x, index, inner, invasion, spectra))
    roots = Roots.joined(parts)
    if continuum.any():
        # The end of a line of equilibria may lie on a smaller face, where it looks isolated.
        roots = roots[~(continuum[roots.member] & ((roots.invasion == 0).any(axis=1) | (roots.index == 0)))]
    doubtful |= continuum | ~_indices_add_up(system, roots, size, laws)
    return Search(roots, continuum, crowded), doubtful


def _from_scattered_starts(
    newton: Newton, face: Face, level: int, laws: Laws | None, largest: Floats, tangled: bool
) -> Attempts:
    """Half of the starts lie round the states' typical sizes, and half round the roots found so far."""
    system, effort = newton.system, EFFORTS[level]
    # Kinks narrow the basins of the roots, and with one state starts cost next to nothing.
    count = effort.starts * (6 if len(system.states) == 1 else 2 if system.kinked else 1)
    count = max(count, _STARTS_IF_TANGLED * tangled)
    made, typical = [], system.typical[:, None]
    for half, starts in enumerate([2 * 4**level] if face.simple else [count // 2] * 2):
        centre = np.where((largest > 0) & (half > 0), largest, typical)
        points = scatter_starts(
            system, starts, 1 + level if face.simple else effort.decades, centre, half, level
        )
        found = newton.solve(points, face.absent, laws, np.maximum(largest, typical))
        regular = (found.sign != 0) & np.isfinite(found.blur)
        np.maximum(largest, (np.abs(found.x) * regular).max(axis=1), out=largest)
        made.append(found)
    return join_attempts(made)


def _from_between(newton: Newton, face: Face, laws: Laws | None, found: Distinct) -> Attempts | None:
    """Roots between neighbours of the same index, such as a saddle, which may have a very narrow basin.

    It lies where the neighbours' basins meet, so the starts close in on that along the line between them.
    """
    order = np.lexsort([*found.x.T[::-1], found.member])
    member, x, index = found.member[order], found.x[order].T, found.sign[order]
    pairs = np.flatnonzero((np.diff(member) == 0) & (index[1:] * index[:-1] > 0))
    if not len(pairs):
        return None
    member, first, second, sign = member[pairs], x[:, None, pairs], x[:, None, pairs + 1], index[pairs]
    inner = Newton(newton.system, take_members(newton.values, member), len(pairs), newton.iterations)
    scale = np.maximum(np.abs(first) + np.abs(second), 1e-300)[:, 0]
    place, width, each = np.zeros(len(pairs)), 1.0, np.arange(len(pairs))
    rank = each - np.searchsorted(member, member)
    shape = (rank.max() + 1, newton.size)
    more = Attempts(np.zeros((len(x), *shape)), np.zeros(shape), np.zeros(shape))
    for _ in range(_NARROWINGS):
        width /= _SECTIONS
        shares = place + width * np.arange(1, _SECTIONS)[:, None]
        starts = np.ascontiguousarray(first + shares * (second - first))
        tried = inner.solve(starts, face.absent, None if laws is None else laws[member], scale)
        opposite = (tried.sign == -sign) & np.isfinite(tried.blur)
        hit = np.flatnonzero(opposite.any(axis=0) & (more.sign[rank, member] == 0))
        for table, new in zip(more, tried, strict=True):
            table[..., rank[hit], member[hit]] = new[..., opposite.argmax(axis=0)[hit], hit]
        if (more.sign[rank, member] != 0).all():
            break
        at_first = np.isclose(tried.x, first, rtol=1e-6, atol=0).all(axis=0)
        place = place + width * np.logical_and.accumulate(at_first).sum(axis=0)
    return more


def _indices_add_up(system: Balance, roots: Roots, size: int, laws: Laws | None) -> Flags:
    bits = 1 << np.arange(len(system.states))
    absent = np.array([face.absent for face in system.faces]) @ bits
    invaders, missing = (roots.invasion > 0) @ bits, absent[roots.face]
    sound = np.ones(size, bool)
    for face, gone in zip(system.faces, absent, strict=True):
        if not face.empty or not gone:
            counted = (missing & gone == gone) & (invaders & ~gone == 0)
            total = np.bincount(roots.member, roots.index * counted, size)
            sound &= (total == 1) | (False if laws is None else ~laws.on_face(face.absent)[1])
    return sound
