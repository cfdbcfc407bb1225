"""Bifurcations along one parameter, for many members at once.

The equilibria are found on a grid. Where their number or their stability differs between neighbours, the gap
is halved until it is tiny, and the equilibria on its two sides tell what happened. Unlike the continuation of
one branch, this also finds branches that are joined to no other, and it is not stopped by a kink.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.regimes import admitted_roots
from bloomrisk.dynamics.roots import Roots
from bloomrisk.dynamics.search import THOROUGH, Search, find_roots
from bloomrisk.dynamics.system import Floats, System, Values, take
from bloomrisk.models import Model

Members = NDArray[np.intp]

_PRECISION = 1e-10
_BESIDE = 1e-7  # how far to each side of a change the equilibria are compared; closer changes count as one
_MOST_CHANGES = 64  # for one member


@dataclass(frozen=True)
class Family:
    """Members whose values follow from that of one parameter."""

    model: Model
    system: System
    values_at: Callable[[Members, Floats], Values]

    def search(self, members: Members, at: Floats, effort: int) -> tuple[Search, Roots]:
        """The whole search, and the roots that the constraints admit."""
        values = self.values_at(members, at)
        search = find_roots(self.system, values, len(at), effort, whole=True)
        return search, admitted_roots(self.model, search.roots, values)

    @staticmethod
    def along(model: Model, system: System, values: Values, name: str) -> "Family":
        return Family(model, system, lambda members, at: take(values, members) | {name: at})


@dataclass(frozen=True)
class Changes:
    """Where some property of a member changes, in order of member and then of value."""

    member: Members
    value: Floats
    below: Floats  # a value just to each side
    above: Floats
    rises: NDArray[np.bool_]  # whether the property's code is larger above


@dataclass(frozen=True)
class Bifurcation:
    member: int
    value: float
    kind: str
    label: str
    x: Floats
    matters: bool  # whether a stable equilibrium takes part


def scan_grid(low: float, high: float, count: int) -> Floats:
    """Evenly spaced values, and where the range is wide, more of them towards its small end."""
    even = np.linspace(low, high, count)
    if low < 0 or high < 20 * low:
        return even
    return np.union1d(even, np.geomspace(low or 1e-4 * high, high, count // 2)[:-1])


def find_changes(
    code: Callable[[Members, Floats], Floats], members: Members, grid: Floats, precision: float = _PRECISION
) -> Changes:
    """Bisect every gap of `grid` over which a member's `code` changes. A gap that ends in NaN is left out."""
    floor = 1e-3 * (grid[-1] - grid[0]) * (grid[0] <= 0 <= grid[-1])  # relative precision means nothing at 0
    codes = code(np.repeat(members, len(grid)), np.tile(grid, len(members))).reshape(len(members), -1)
    rows, cells = np.nonzero(np.abs(np.diff(codes)) > 0)
    gaps = np.array([members[rows], grid[cells], grid[cells + 1], codes[rows, cells], codes[rows, cells + 1]])
    while (wide := gaps[2] - gaps[1] > precision * np.maximum(np.abs(gaps[1]), floor)).any():
        lower, upper = gaps[:, wide], gaps[:, wide]
        lower[2] = upper[1] = (lower[1] + lower[2]) / 2
        lower[4] = upper[3] = code(lower[0].astype(np.intp), lower[2])
        gaps = np.hstack([gaps[:, ~wide], lower, upper])
        gaps = gaps[:, np.abs(gaps[4] - gaps[3]) > 0]
        gaps = gaps[:, np.lexsort(gaps[1::-1])]
        gaps = gaps[:, np.arange(gaps.shape[1]) - np.searchsorted(gaps[0], gaps[0]) < _MOST_CHANGES]

    member, value = gaps[0].astype(np.intp), (gaps[1] + gaps[2]) / 2
    margin = _BESIDE * np.maximum(np.abs(value), floor)
    apart = (np.diff(member) != 0) | (np.diff(value) > 3 * margin[1:])
    first, last = (np.flatnonzero(ends)[: len(value)] for ends in (np.r_[True, apart], np.r_[apart, True]))
    below, above = value[first] - margin[first], value[last] + margin[last]
    # A model is often degenerate where a rate is exactly zero, which is no change within the range.
    ends = grid[[0, -1]] + np.where(grid[[0, -1]] == 0, [1e-3 * floor, -1e-3 * floor], 0)
    kept = (below > ends[0]) & (above < ends[1]) & (gaps[3, first] != gaps[4, last])
    columns = member[first], (value[first] + value[last]) / 2, below, above, gaps[4, last] > gaps[3, first]
    return Changes(*(column[kept] for column in columns))


def kinds(roots: Roots) -> NDArray[np.intp]:
    """A number that two roots share if they lie on one face and have as many unstable directions."""
    return roots.face * 64 + (roots.eigenvalues.real > 0).sum(axis=1)


def find_bifurcations(
    family: Family, members: Members, grid: Floats, effort: int
) -> tuple[list[Bifurcation], Floats]:
    """The bifurcations, and the values just beside every change in the equilibria."""

    def portrait(members: Members, at: Floats) -> Floats:
        search, roots = family.search(members, at, effort)
        scrambled = (kinds(roots).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        scrambled = (scrambled ^ (scrambled >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
        return np.where(
            search.crowded, np.nan, np.bincount(roots.member, scrambled >> np.uint64(32), len(at))
        )

    changes = find_changes(portrait, members, grid)
    beside = np.stack([changes.below, changes.above], axis=1).ravel()
    _, roots = family.search(np.repeat(changes.member, 2), beside, min(effort + 1, THOROUGH))
    edges, codes = np.searchsorted(roots.member, np.arange(len(beside) + 1)), kinds(roots)
    found, mistaken = [], set()
    for number, (member, value) in enumerate(
        zip(changes.member.tolist(), changes.value.tolist(), strict=True)
    ):
        below, above = (slice(*edges[2 * number + side :][:2]) for side in (0, 1))
        if sorted(codes[below]) == sorted(codes[above]):
            mistaken.add(member)
        for item in _classified(family.system, roots[below], roots[above]):
            found.append(replace(item, member=member, value=value))
    if mistaken and effort < THOROUGH:
        # A harder search saw no change there, so the first one had lost an equilibrium on the way.
        again, more = find_bifurcations(family, np.array(sorted(mistaken)), grid, effort + 1)
        found = [item for item in found if item.member not in mistaken] + again
        beside = np.concatenate([beside[~np.isin(np.repeat(changes.member, 2), list(mistaken))], more])
    return found, beside


def paired(
    a: Floats, b: Floats, allowed: NDArray[np.bool_], typical: Floats, reach: float = np.inf
) -> dict[int, int]:
    """Rows of `a` to rows of `b`, the nearest `allowed` pairs first."""
    scale = np.abs(a)[:, None] + np.abs(b) + 1e-6 * typical
    distance = np.where(allowed, (np.abs(a[:, None] - b) / scale).max(axis=2), np.inf)
    pairs: dict[int, int] = {}
    while distance.size and distance.min() < reach:
        i, j = divmod(int(distance.argmin()), len(b))
        pairs[i] = j
        distance[i] = distance[:, j] = np.inf
    return pairs


def _classified(system: System, below: Roots, above: Roots) -> Iterator[Bifurcation]:
    """What happens between two sets of equilibria. One that only leaves the bounds is no bifurcation."""
    both = Roots.joined([below, above])
    code, side = kinds(both), np.arange(len(both)) >= len(below)
    unstable, left = code % 64, np.ones(len(both), bool)

    def take_pairs(allowed: NDArray[np.bool_], reach: float) -> list[tuple[int, int]]:
        pairs = list(paired(both.x, both.x, allowed & left & left[:, None], system.typical, reach).items())
        left[np.array(pairs, np.intp)] = False
        return pairs

    across, one_face = side > side[:, None], both.face == both.face[:, None]
    take_pairs(across & (code == code[:, None]), np.inf)
    changed = take_pairs(across & one_face, 0.05)
    born = int(left.sum())
    invaded = [(both.invasion[i] > 0) != (both.invasion[j] > 0) for i, j in changed]

    def event(kind: str, label: str, i: int, j: int) -> Bifurcation:
        present = [
            name
            for name, x, is_one in zip(system.states, both.x[i], system.populations, strict=True)
            if is_one and x
        ]
        place = f", at the state with {' and '.join(present)}" if present else ""
        matters = min(unstable[i], unstable[j]) == 0
        label += place + ("" if matters else " (unstable on both sides)")
        return Bifurcation(0, 0.0, kind, label, (both.x[i] + both.x[j]) / 2, bool(matters))

    for (i, j), invaders in zip(changed, invaded, strict=True):
        way = "lost" if unstable[j] > unstable[i] else "regained"
        for state in np.flatnonzero(invaders):
            label = f"{system.states[state]} {'invades' if both.invasion[j, state] > 0 else 'stops invading'}"
            yield event(
                "pitchfork" if born == 2 and (both.x[left, state] < 0).any() else "transcritical", label, i, j
            )
        if invaders.any():
            continue
        spirals = both.eigenvalues[j][both.eigenvalues[j].imag > 0]
        if abs(unstable[j] - unstable[i]) == 2:
            smooth = (np.abs(spirals.real) < 1e-3 * spirals.imag).any()
            yield event(
                "hopf" if smooth else "kink",
                f"stability is {way} at a {'Hopf point' if smooth else 'kink'}",
                i,
                j,
            )
        elif not np.any(invaded):
            kind = "pitchfork" if born == 2 else "transcritical"
            yield event(kind, f"stability is {way} at a {kind} point", i, j)
    twins = (side == side[:, None]) & one_face & (unstable == unstable[:, None] + 1)
    for i, j in take_pairs(twins, 0.2):
        yield event("fold", f"two equilibria {'appear' if side[i] else 'vanish'} in a fold", i, j)
