"""final, at, count, integral and mean."""

import math
from collections.abc import Callable

from bloomrisk.solvers.enclosures import find_centres, find_switches, is_unchanging
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.reducers.base import Observer
from bloomrisk.solvers.reducers.path import Path, Tracked
from bloomrisk.solvers.system import name_held

# Lobatto's rule of four points, and its Kronrod extension to seven, on [0, 1].
_NODES = [0.5 + side * 0.5 * size for size in (1, math.sqrt(2 / 3), math.sqrt(1 / 5)) for side in (-1, 1)] + [
    0.5
]
_FINE = [weight / 2940 for weight in (77, 77, 432, 432, 625, 625, 672)]
_COARSE = [weight / 12 for weight in (1, 1, 0, 0, 5, 5, 0)]
_MOST_DOUBT = 3e-3
_NARROW = 1 / 32  # of a step


class Snapshot(Observer):
    def prepare(self) -> None:
        self.value = self.members.register(math.nan)

    def see_moment(self, lanes: Value, t: Value, scope: dict[str, Value]) -> None:
        self.value.set(emit(self.m, [self.reducer.expression], scope)[0], lanes & self.is_at(t, self.end))

    def result(self) -> Value:
        return self.value


class Firings(Observer):
    """A window excludes its end, so that the counts of adjoining windows add up."""

    def prepare(self) -> None:
        self.total = self.members.register()

    def at_break(self, lanes: Value) -> None:
        t, fired = self.members.t, self.members.held[name_held(self.reducer.expression.value, "fired")]
        is_open = self.reducer.end is None and not self.reducer.seasons
        self.total.set(self.total + fired, lanes & (t >= self.start) if is_open else self.covering(lanes, t))

    def result(self) -> Value:
        return self.total


class Integral(Observer):
    def prepare(self) -> None:
        self.total, self.magnitude, self.doubt = (self.members.register() for _ in range(3))
        self.what = self.track(self.reducer.expression)

    def see_step(self, lanes: Value, follow: Callable[[Tracked], Path]) -> None:
        m, members, path, expression = self.m, self.members, follow(self.what), self.what.expression
        if expression.value in path.curves:
            self.total.set(m.fma(path.curves[expression.value].mean(), path.step.h, self.total), lanes)
            return
        bends = (
            *find_switches([expression], self.what.moving, kinks=True),
            *find_centres([expression], self.what.moving),
        )
        for piece in path.pieces(lanes, first_width=1.0):
            width = piece.right - piece.left
            points = [path.point(m.fma(width, node, piece.left)) for node in _NODES]
            values = [path.value(expression, point) for point in points]
            mean, size = m.dot(_FINE, values), m.dot(_FINE, [*map(abs, values)])
            least = m.select(width <= _NARROW, members.atol * 1e-6, 0.0)  # in tiny units, all is under atol
            allowed = m.fma(size + self.magnitude / members.end, members.rtol, least)
            gap = abs(mean - m.dot(_COARSE, values))
            smooth = is_unchanging(m, path.bounds(bends, points[0], points[1], width))
            # Rounding in the expression is a gap that no halving closes.
            resolved, tolerable = ~(gap > allowed), ~(gap > allowed + members.atol)
            passed = piece.settle((smooth & resolved) | (piece.coarse & tolerable))
            length = width * path.step.h
            self.total.set(m.fma(mean, length, self.total), passed)
            self.magnitude.set(m.fma(size, length, self.magnitude), passed)
            for _ in m.if_any(passed & ~tolerable):
                [(low, high)] = path.bounds([expression], points[0], points[1], width)
                unbounded = passed & ~(high - low < math.inf)
                self.doubt.set(m.fma(gap, length, self.doubt), unbounded)

    def result(self) -> Value:
        """NaN if much of it comes from a pole that the finest halving left unresolved: it diverges there."""
        total = self.m.select(self.doubt > self.magnitude * _MOST_DOUBT, math.nan, self.total)
        return total / (self.end - self.start) if self.reducer.kind == "mean" else total
