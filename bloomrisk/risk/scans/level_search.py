"""Where an estimated risk curve crosses a level, on NumPy arrays.

The curve comes with a band. A crossing's interval holds the trial values whose band holds the level,
so it is as good as the band, and needs no slope.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bloomrisk.array_basics import Array

ESTIMATE, LOW, HIGH = range(3)
MOST_HALVINGS = 40
MOST_REFINED = 8  # crossings; any more are left at the scan's resolution


@dataclass(frozen=True)
class Crossing:
    value: float
    low: float
    high: float
    rising: bool
    open_ended: bool  # the interval runs into an end of the range


class RiskCurve:
    """A risk curve, evaluated on demand. `risk_at` maps trial values to rows (estimate, low, high)."""

    def __init__(self, risk_at: Callable[[Array], Array], level: float) -> None:
        self.risk_at, self.level = risk_at, level
        self.trials, self.rows = np.empty(0), np.empty((0, 3))

    def visit(self, trials: Array) -> bool:
        """Evaluate those trial values that are new, and say whether there were any."""
        new = np.setdiff1d(trials, self.trials)
        if len(new):
            trials, rows = np.append(self.trials, new), np.vstack([self.rows, self.risk_at(new)])
            order = np.argsort(trials)
            self.trials, self.rows = trials[order], rows[order]
        return bool(len(new))

    def list_known(self) -> tuple[Array, Array]:
        """The trials at which some member ran, and their rows less the level."""
        ran = ~np.isnan(self.rows[:, ESTIMATE])
        return self.trials[ran], self.rows[ran] - self.level

    def probe_turns(self, rounds: int = 3) -> None:
        """Look closer at dips above the level and humps below it: either may hide two crossings."""
        for _ in range(rounds):
            x, rows = self.list_known()
            gap = np.abs(rows[:, ESTIMATE])
            side = rows[:, ESTIMATE] > 0
            same_side = (side[:-2] == side[1:-1]) & (side[2:] == side[1:-1])
            nearer, farther = np.minimum(gap[:-2], gap[2:]), np.maximum(gap[:-2], gap[2:])
            turns = 1 + np.flatnonzero(same_side & (gap[1:-1] <= nearer) & (gap[1:-1] < farther))
            turns = turns[np.argsort(gap[turns])[:2]]
            self.visit(np.append(x[turns - 1] + x[turns], x[turns] + x[turns + 1]) / 2)

    def is_monotone(self) -> bool:
        """False if the curve both rises and falls by more than its band."""
        _, rows = self.list_known()
        rises = (rows[:, LOW] > np.minimum.accumulate(rows[:, HIGH])).any()
        falls = (rows[:, HIGH] < np.maximum.accumulate(rows[:, LOW])).any()
        return not (rises and falls)

    def find_crossings(self) -> list[Crossing]:
        """Find the crossings among the trials so far, and narrow each down by halving."""
        for _ in range(MOST_HALVINGS):
            found = self._read_crossings()
            wanted = [
                (a + b) / 2
                for crossing, brackets in found[:MOST_REFINED]
                for a, b in brackets
                if b - a > max((crossing.high - crossing.low) / 4, 1e-7 * max(abs(a), abs(b)))
            ]
            if not self.visit(np.array(wanted)):
                break
        return [crossing for crossing, _ in self._read_crossings()]

    def _read_crossings(self) -> list[tuple[Crossing, list[tuple[float, float]]]]:
        """Each crossing, with the pairs of trials that bracket its value and its two ends."""
        x, rows = self.list_known()
        if len(x) < 2:
            return []
        above = rows[:, ESTIMATE] > 0
        sure = (rows[:, LOW] > 0) | (rows[:, HIGH] <= 0)
        found = []
        for start, stop in pairwise(np.union1d(np.flatnonzero(sure), [0, len(x) - 1])):
            changes = start + np.flatnonzero(above[start:stop] != above[start + 1 : stop + 1])
            if not len(changes):
                continue
            # Wiggles within one stretch of doubt are one crossing, or two if the curve turns back.
            changes = changes[[len(changes) // 2]] if len(changes) % 2 else changes[[0, -1]]
            low, high = x[start], x[stop]
            # With no trial in doubt between them, the curve may jump anywhere from one to the other.
            if stop - start > 1:
                if sure[start]:
                    low = _interpolate_root(x, rows[:, LOW if above[start] else HIGH], start)
                if sure[stop]:
                    high = _interpolate_root(x, rows[:, LOW if above[stop] else HIGH], stop - 1)
            for order, index in enumerate(changes):
                value = _interpolate_root(x, rows[:, ESTIMATE], index)
                rising = bool(above[start]) == bool(order)
                crossing = Crossing(
                    value, min(low, value), max(high, value), rising, not sure[[start, stop]].all()
                )
                found.append((crossing, [(x[i], x[i + 1]) for i in (start, index, stop - 1)]))
        return found


def _interpolate_root(x: Array, y: Array, index: int) -> float:
    """Where the line through the points `index` and `index + 1` is zero."""
    return float(x[index] + (x[index + 1] - x[index]) * y[index] / (y[index] - y[index + 1]))
