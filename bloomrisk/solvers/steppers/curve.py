"""The continuous solution across one step."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import Polynomial

from bloomrisk.solvers.machine import Operand, Value

_NEWTON_ROUNDS = 3


def _get_powers(place: int) -> tuple[int, int]:
    """The bend at `place` multiplies s^a (1 - s)^b."""
    return (place + 3) // 2, (place + 2) // 2


@cache
def _bound_curvature(place: int) -> float:
    """The largest second derivative of that product."""
    a, b = _get_powers(place)
    product = np.poly([0] * a + [1] * b)
    return float(np.abs(np.polyval(np.polyder(product, 2), np.linspace(0, 1, 1001))).max())


def _integrate_bend(place: int) -> float:
    a, b = _get_powers(place)
    return math.factorial(a) * math.factorial(b) / math.factorial(a + b + 1)


@cache
def _tabulate_powers(count: int) -> tuple[list[list[float]], list[list[float]]]:
    """From this many bends to the coefficients of s^2, s^3 and so on, and back."""
    products = [Polynomial([0, 1]) ** a * Polynomial([1, -1]) ** b for a, b in map(_get_powers, range(count))]
    matrix = np.column_stack([np.pad(product.coef, (0, count))[2 : count + 2] for product in products])
    return matrix.tolist(), np.linalg.inv(matrix.astype(float)).round().tolist()


def shorten_bends(bends: Sequence[Value], share: Value) -> list[Value]:
    """The bends of the first `share` of a curve."""
    m, (there, back), power, scaled = share.machine, _tabulate_powers(len(bends)), share, []
    for row in there:
        power = power * share
        scaled.append(m.dot(row, bends) * power)
    return [m.dot(row, scaled) for row in back]


class StepCurve:
    """start + s*(rise + (1 - s)*(bend0 + s*(bend1 + (1 - s)*(bend2 + ...)))) as s goes from 0 to 1."""

    def __init__(self, start: Value, end: Value, bends: Sequence[Value]) -> None:
        self.m, self.start, self.end, self.bends = start.machine, start, end, list(bends)
        self.rise = end - start

    @cached_property
    def curvature(self) -> Value:
        """A bound on the second derivative. Use it first outside any branch."""
        return self.m.dot(
            [_bound_curvature(place) for place in range(len(self.bends))], [*map(abs, self.bends)]
        )

    def at(self, s: Value) -> Value:
        rest, total, terms = 1 - s, self.bends[-1], [*self.bends[-2::-1], self.rise, self.start]
        for remaining, term in zip(range(len(terms), 0, -1), terms, strict=True):
            total = self.m.fma(total, s if remaining % 2 else rest, term)
        return total

    def with_slopes(self, s: Value) -> tuple[Value, Value, Value]:
        """The value, and its first and second derivatives."""
        m, rest, total, terms = self.m, 1 - s, self.bends[-1], [*self.bends[-2::-1], self.rise, self.start]
        slope = half_second = m.value(0.0)
        for remaining, term in zip(range(len(terms), 0, -1), terms, strict=True):
            factor = s if remaining % 2 else rest
            half_second = m.fma(half_second, factor, slope if remaining % 2 else -slope)
            slope = m.fma(slope, factor, total if remaining % 2 else -total)
            total = m.fma(total, factor, term)
        return total, slope, half_second + half_second

    def mean(self) -> Value:
        areas = [_integrate_bend(place) for place in range(len(self.bends))]
        return self.m.dot([0.5, *areas], [self.rise, *self.bends], self.start)

    def range_between(self, left: Value, right: Value, width: Value | float) -> tuple[Value, Value]:
        """Bounds over a piece of that width, from the values at its ends."""
        m, sag = self.m, self.curvature * (width * width * 0.125)
        margin = m.select(abs(right - left) >= sag * 4, 0.0, sag)  # none where it must be monotone
        return m.minimum(left, right) - margin, m.maximum(left, right) + margin

    def whole_range(self) -> tuple[Value, Value]:
        return self.range_between(self.start, self.end, 1.0)

    def crossing(self, level: Value, resolution: Value) -> tuple[Value, Value]:
        """Where a monotone curve meets `level`, and the lanes in which that is certain."""
        s, move = self.solve(level, (0.0, 1.0), (self.start, self.end))
        return s, self.is_monotone(self.start, self.end, 1.0) & (abs(move) < resolution)

    def is_monotone(self, left: Value, right: Value, width: Operand) -> Value:
        """The lanes in which it must be, over a piece of that width with these values at its ends."""
        return abs(right - left) * 2 > self.curvature * (width * width)

    def solve(
        self, level: Value, span: tuple[Operand, Operand], ends: tuple[Value, Value]
    ) -> tuple[Value, Value]:
        """Where in `span` it meets `level`, and the last move of Newton's method."""
        s = self.m.fma((level - ends[0]) / (ends[1] - ends[0]), span[1] - span[0], span[0])
        for _ in range(_NEWTON_ROUNDS):
            value, slope, _second = self.with_slopes(s)
            move = (value - level) / slope
            s = self.m.minimum(self.m.maximum(s - move, span[0]), span[1])
        return s, move

    def summit(self, resolution: Value) -> tuple[Value, Value]:
        """Where a concave curve is highest, and the lanes in which that is certain."""
        m = self.m
        s = m.minimum(m.maximum(m.fma(self.rise / self.bends[0], 0.5, 0.5), 0.0), 1.0)
        for _ in range(_NEWTON_ROUNDS):
            _value, slope, second = self.with_slopes(s)
            before, s = s, m.minimum(m.maximum(s - slope / second, 0.0), 1.0)
        return s, (self.bends[0] * 4 > self.curvature) & (abs(s - before) < resolution)
