"""The box in parameter space that best marks out an event, on NumPy arrays.

A box is scored by F1, the harmonic mean of its precision (the share of the box that has the event) and
its coverage (the share of all events that lie in it). Each limit must earn its place.
"""

import numpy as np

from bloomrisk.array_basics import Array

PRICE = 0.01  # in F1, of one more limit
CANDIDATES = 40  # quantiles of all members, and as many of those with the event
STARTS = 4

Box = dict[int, tuple[int, int]]  # column -> the first bin inside, and the first beyond


def fit_box(columns: list[Array], event: Array, most_limits: int) -> dict[int, tuple[float, float]]:
    """Limits `low < x <= high` by column; an open side is infinite. Empty if no limit helps."""
    cuts = [_round_cuts(column, event) for column in columns]
    bins = [np.searchsorted(cut, column).astype(np.int16) for cut, column in zip(cuts, columns, strict=True)]
    search = _Search(bins, [len(cut) + 1 for cut in cuts], event, most_limits)
    singles = sorted((search.refit({}, j) for j in range(len(columns))), key=lambda pair: -pair[0])
    _, box = max((search.climb(*single) for single in singles[:STARTS]), key=lambda pair: pair[0])
    edges = [np.concatenate([[-np.inf], cut, [np.inf]]) for cut in cuts]
    return {j: (float(edges[j][first]), float(edges[j][beyond])) for j, (first, beyond) in box.items()}


class _Search:
    def __init__(self, bins: list[Array], sizes: list[int], event: Array, most_limits: int) -> None:
        self.bins, self.sizes, self.event, self.most_limits = bins, sizes, event, most_limits
        self.events = int(event.sum())

    def climb(self, score: float, box: Box) -> tuple[float, Box]:
        """Change one parameter's limits at a time, for as long as that helps."""
        for _ in range(20):
            inside = self._inside(box)
            moves = [self.refit(box, j, None if j in box else inside) for j in range(len(self.bins))]
            best = max(moves, key=lambda pair: pair[0])
            if best[0] <= score + 1e-12:
                break
            score, box = best
        return score, box

    def refit(self, box: Box, column: int, inside: Array | None = None) -> tuple[float, Box]:
        """The best limits on one column, given those on the others."""
        others = {j: limits for j, limits in box.items() if j != column}
        inside = self._inside(others) if inside is None else inside
        size, bins = self.sizes[column], self.bins[column][inside]
        members = np.append(0, np.bincount(bins, minlength=size).cumsum())
        events = np.append(0, np.bincount(bins[self.event[inside]], minlength=size).cumsum())
        first, beyond = np.triu_indices(size + 1, 1)
        used = sum((a > 0) + (b < self.sizes[j]) for j, (a, b) in others.items())
        limits = used + (first > 0).astype(int) + (beyond < size)
        f1 = 2 * (events[beyond] - events[first]) / (members[beyond] - members[first] + self.events)
        # The price shrinks with the score, or a rare event could never afford its first limit.
        scores = np.where(limits <= self.most_limits, f1 * (1 - PRICE) ** limits, -1)
        best = int(np.argmax(scores))
        if limits[best] > used:
            others = {**box, column: (int(first[best]), int(beyond[best]))}
        return float(scores[best]), others

    def _inside(self, box: Box) -> Array:
        inside = np.ones(len(self.event), bool)
        for j, (first, beyond) in box.items():
            inside &= (self.bins[j] >= first) & (self.bins[j] < beyond)
        return np.flatnonzero(inside)


def _round_cuts(column: Array, event: Array) -> Array:
    """Candidate limits: numbers with few digits that lie between the members' values."""
    distinct = np.unique(column)
    if len(distinct) <= CANDIDATES:
        middles, room = (distinct[1:] + distinct[:-1]) / 2, np.diff(distinct) / 2.01
    else:
        levels = np.linspace(0, 1, CANDIDATES + 1)
        ladders = [np.unique(np.quantile(part, levels)) for part in (column, column[event])]
        ladders = [ladder for ladder in ladders if len(ladder) > 1]
        middles = np.concatenate(ladders)
        room = np.concatenate([np.gradient(ladder) for ladder in ladders]) / 2
    cuts = np.unique(
        [_round_shortest(float(x), float(within)) for x, within in zip(middles, room, strict=True)]
    )
    return cuts[(cuts > distinct[0]) & (cuts < distinct[-1])]


def _round_shortest(value: float, within: float) -> float:
    """The number with the fewest digits that is so near to `value`."""
    if abs(value) <= within:
        return 0.0
    roundings = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(rounded for rounded in roundings if abs(rounded - value) <= within)
