"""Bifurcations along one parameter, for many members at once.

The equilibria are found on a grid. Where their number or their stability differs between neighbours, the gap
is halved until it is tiny, and the equilibria on its two sides tell what happened. Unlike the continuation of
one branch, this also finds branches that are joined to no other, and it is not stopped by a kink.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.balance import Balance, Floats, Values, take_members
from bloomrisk.dynamics.classify import Bifurcation, classify_change, is_on_a_jump, label_root_kinds
from bloomrisk.dynamics.regimes import keep_admitted_roots
from bloomrisk.dynamics.roots import Roots
from bloomrisk.dynamics.search import THOROUGH, Search, find_roots
from bloomrisk.errors import InputError
from bloomrisk.models import Model

Members = NDArray[np.intp]

_PRECISION = 1e-10
_BESIDE = 1e-7  # how far to each side of a change the equilibria are compared; closer changes count as one
_BLURRED = 1e-4  # the widest range over which two roots that meet in a kink may pass for one
_MOST_CHANGES = 64  # for one member


@dataclass(frozen=True)
class Family:
    """Members whose values follow from that of one parameter."""

    model: Model
    system: Balance
    values_at: Callable[[Members, Floats], Values]

    def search(self, members: Members, at: Floats, effort: int) -> tuple[Search, Roots]:
        """The whole search, and the roots that the constraints admit."""
        values = self.values_at(members, at)
        search = find_roots(self.system, values, len(at), effort, whole=True)
        return search, keep_admitted_roots(self.model, search.roots, values)

    @staticmethod
    def along(
        model: Model, system: Balance, values: Values, name: str, given: Collection[str] = ()
    ) -> "Family":
        """The model's starts follow the parameter, but for those `given`."""

        def values_at(members: Members, at: Floats) -> Values:
            here = take_members(values, members) | {name: at}
            try:
                return here | model.compute_starts(here, {name, *given})
            except InputError as error:
                raise InputError(
                    f"{error} It follows {name}: narrow the bounds, or give that start."
                ) from None

        return Family(model, system, values_at)


@dataclass(frozen=True)
class GridChanges:
    """Where some property of a member changes, in order of member and then of value."""

    member: Members
    value: Floats
    below: Floats  # a value just to each side
    above: Floats
    rises: NDArray[np.bool_]  # whether the property's code is larger above


def scan_grid(low: float, high: float, count: int) -> Floats:
    """Evenly spaced values, and where the range is wide, more of them towards its small end."""
    even = np.linspace(low, high, count)
    if low < 0 or high < 20 * low:
        return even
    return np.union1d(even, np.geomspace(low or 1e-4 * high, high, count // 2)[:-1])


def find_changes(
    code: Callable[[Members, Floats], Floats], members: Members, grid: Floats, precision: float = _PRECISION
) -> GridChanges:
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
    middle = (value[first] + value[last]) / 2
    middle[np.abs(middle) < precision * floor] = 0
    columns = member[first], middle, below, above, gaps[4, last] > gaps[3, first]
    return GridChanges(*(column[kept] for column in columns))


def find_bifurcations(
    family: Family, members: Members, grid: Floats, effort: int
) -> tuple[list[Bifurcation], Floats]:
    """The bifurcations, and the values just beside every change in the equilibria."""
    extent = np.zeros((members.max(initial=0) + 1, len(family.system.states)))

    def portrait(members: Members, at: Floats) -> Floats:
        search, roots = family.search(members, at, effort)
        if not extent.any():  # only over the first scan: bisection may close in on a pole
            np.maximum.at(extent, members[roots.member], np.abs(roots.x))
        scrambled = (label_root_kinds(roots).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        scrambled = (scrambled ^ (scrambled >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
        return np.where(
            search.crowded, np.nan, np.bincount(roots.member, scrambled >> np.uint64(32), len(at))
        )

    changes = find_changes(portrait, members, grid)
    beside = np.stack([changes.below, changes.above], axis=1).ravel()
    _, roots = family.search(np.repeat(changes.member, 2), beside, min(effort + 1, THOROUGH))
    edges, codes = np.searchsorted(roots.member, np.arange(len(beside) + 1)), label_root_kinds(roots)
    owners = np.repeat(changes.member, 2)[roots.member]
    jumps = is_on_a_jump(
        family.system, family.values_at(owners, beside[roots.member]), roots.x, extent[owners]
    )
    found, mistaken = [], set()
    for first, last in _group_changes(changes, roots):
        member, value = int(changes.member[first]), float(changes.value[[first, last]].mean())
        below, above = slice(*edges[2 * first :][:2]), slice(*edges[2 * last + 1 :][:2])
        if sorted(codes[below]) == sorted(codes[above]):
            mistaken.add(member)
        rows = np.r_[below, above]
        for item in classify_change(
            family.system, roots[rows], rows >= above.start, jumps[rows], extent[member]
        ):
            found.append(replace(item, member=member, value=value))
    if mistaken and effort < THOROUGH:
        # A harder search saw no change there, so the first one had lost an equilibrium on the way.
        again, more = find_bifurcations(family, np.array(sorted(mistaken)), grid, effort + 1)
        found = [item for item in found if item.member not in mistaken] + again
        beside = np.concatenate([beside[~np.isin(np.repeat(changes.member, 2), list(mistaken))], more])
    return found, beside


def _group_changes(changes: GridChanges, beside: Roots) -> list[tuple[int, int]]:
    """The first and last of each run of changes that only a multiple root lies between."""
    multiple = beside.counts(2 * len(changes.value), beside.index == 0) > 0
    close = (np.diff(changes.member) == 0) & (np.diff(changes.value) < _BLURRED * np.abs(changes.value[1:]))
    apart = ~(close & (multiple[1:-1:2] | multiple[2::2]))
    first, last = (np.flatnonzero(ends).tolist() for ends in (np.r_[True, apart], np.r_[apart, True]))
    return list(zip(first, last, strict=True))[: len(changes.value)]
