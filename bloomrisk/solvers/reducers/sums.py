"""final, at, integral and mean."""

import math
from collections.abc import Callable

from bloomrisk.solvers.intervals import switches, unchanging
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.reducers.base import Observer
from bloomrisk.solvers.reducers.path import Path, Tracked

# Lobatto's rule of four points, and its Kronrod extension to seven, on [0, 1].
_NODES = [0.5 + side * 0.5 * size for size in (1, math.sqrt(2 / 3), math.sqrt(1 / 5)) for side in (-1, 1)] + [
    0.5
]
_FINE = [weight / 2940 for weight in (77, 77, 432, 432, 625, 625, 672)]
_COARSE = [weight / 12 for weight in (1, 1, 0, 0, 5, 5, 0)]


class Snapshot(Observer):
    def prepare(self) -> None:
        self.value = self.members.register(math.nan)

    def see_moment(self, lanes: Value, t: Value, scope: dict[str, Value]) -> None:
        self.value.set(emit(self.m, [self.reducer.expression], scope)[0], lanes & t.equals(self.end))

    def result(self) -> Value:
        return self.value


class Integral(Observer):
    def prepare(self) -> None:
        self.total, self.magnitude = self.members.register(), self.members.register()
        self.what = self.track(self.reducer.expression)

    def see_step(self, lanes: Value, follow: Callable[[Tracked], Path]) -> None:
        m, members, path, expression = self.m, self.members, follow(self.what), self.what.expression
        if expression.value in path.curves:
            self.total.set(m.fma(path.curves[expression.value].mean(), path.step.h, self.total), lanes)
            return
        bends = switches([expression], self.what.moving, kinks=True)
        for piece in path.pieces(lanes, first_width=1.0):
            width = piece.right - piece.left
            points = [path.point(m.fma(width, node, piece.left)) for node in _NODES]
            values = [path.value(expression, point) for point in points]
            mean, size = m.dot(_FINE, values), m.dot(_FINE, [*map(abs, values)])
            allowed = m.fma(size + self.magnitude / members.end, members.rtol, members.atol * 1e-6)
            inexact = abs(mean - m.dot(_COARSE, values)) > allowed
            smooth = unchanging(m, path.bounds(bends, points[0], points[1], width))
            passed = piece.settle((smooth & ~inexact) | piece.coarse)
            self.total.set(m.fma(mean, width * path.step.h, self.total), passed)
            self.magnitude.set(m.fma(size, width * path.step.h, self.magnitude), passed)

    def result(self) -> Value:
        return self.total / (self.end - self.start) if self.reducer.kind == "mean" else self.total
