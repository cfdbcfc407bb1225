"""max, min and their times: branch and bound on the continuous solution."""

import math
from collections.abc import Callable

from bloomrisk.models.calculus import derivative, plus, times
from bloomrisk.models.expression import ZERO, Expr
from bloomrisk.solvers.enclosures import find_switches, is_unchanging
from bloomrisk.solvers.machine import Operand, Value, emit
from bloomrisk.solvers.reducers.base import Observer
from bloomrisk.solvers.reducers.path import Path, Point, Tracked, name_rise
from bloomrisk.solvers.steppers.curve import StepCurve


class Extreme(Observer):
    """Keeps the highest value of the expression, or for `min` of its negative."""

    def prepare(self) -> None:
        self.lowest, self.timed = self.reducer.kind.endswith("min"), self.reducer.kind.startswith("time_of")
        self.best = self.members.register(-math.inf)
        self.worst = self.members.register(math.inf)
        self.when, self.first, self.last = (self.members.register() for _ in range(3))
        self.what = self.track(self.reducer.expression)
        self.jumps = find_switches([self.what.expression], self.what.moving, kinks=False)
        self.rise = ZERO
        for name in ["t", *self.what.tracks]:
            self.rise = plus(self.rise, times(derivative(self.what.expression, name), name_rise(name)))

    def pursuits(self) -> list[Expr]:
        return [-self.reducer.expression if self.lowest else self.reducer.expression]

    def _offer(self, lanes: Value, value: Value, t: Value) -> None:
        value = -value if self.lowest else value
        better = lanes & ((value > self.best) | value.is_nan())
        self.best.set(value, better)
        self.worst.set(value, lanes & (value < self.worst))
        if self.timed:
            self.when.set(t, better)

    def see_moment(self, lanes: Value, t: Value, scope: dict[str, Value]) -> None:
        value = emit(self.m, [self.reducer.expression], scope)[0]
        self._offer(lanes, value, t)
        if self.timed:
            value = -value if self.lowest else value
            self.first.set(value, lanes & self.is_at(t, self.start))
            self.last.set(value, lanes & self.is_at(t, self.end))

    def _ruled_out(self, path: Path, left: Point, right: Point, width: Operand) -> Value:
        """Where nothing between two points, both already offered, can beat the best."""
        expressions = [self.what.expression, self.rise, *self.jumps]
        (low, high), (least_rise, most_rise), *jumps = path.bounds(expressions, left, right, width)
        top = -low if self.lowest else high
        # A gain within the tolerance is not worth a search, unless it would move the time of the best.
        m = self.m
        gain = m.minimum(self.best - self.worst, abs(self.best)) * (self.members.rtol * 0.5)
        gain = m.select(gain < math.inf, gain, 0.0)
        goal = self.best + (m.select(self.when >= path.step.t, 0.0, gain) if self.timed else gain)
        beaten = (top <= goal) | self.best.is_nan()
        if self.what.expression.value in path.curves:
            return beaten
        return beaten | (((least_rise >= 0) | (most_rise <= 0)) & is_unchanging(self.m, jumps))

    def see_step(self, lanes: Value, follow: Callable[[Tracked], Path]) -> None:
        m, path, expression = self.m, follow(self.what), self.what.expression
        self._offer(lanes, path.value(expression, path.last), path.time(1.0))
        doubt = lanes & ~self._ruled_out(path, path.first, path.last, 1.0)
        for _ in m.if_any(doubt):
            if curve := path.curves.get(expression.value):
                if self.lowest:
                    curve = StepCurve(-curve.start, -curve.end, [-bend for bend in curve.bends])
                s, certain = curve.summit(m.apply("sqrt", path.resolution))
                self._offer(doubt & certain, path.value(expression, path.point(s)), path.time(s))
                doubt = doubt & ~certain
            for piece in path.pieces(doubt):
                left, right = path.point(piece.left), path.point(piece.right)
                self._offer(piece.lanes, path.value(expression, right), path.time(piece.right))
                piece.settle(self._ruled_out(path, left, right, piece.right - piece.left) | piece.coarse)

    def result(self) -> Value:
        m = self.m
        if not self.timed:
            return -self.best if self.lowest else self.best
        # While a value creeps up to a plateau, the highest ripple of numerical error may fall anywhere on
        # it. The true maximum is at the end.
        ripple = m.minimum(abs(self.best) * self.members.rtol * 10, (self.best - self.first) * 1e-3)
        level = (self.last < self.best) & (self.last >= self.best - ripple)
        creeping = level & (self.end - self.when > (self.end - self.start) * 0.01)
        return m.select(self.best.is_nan(), math.nan, m.select(creeping, self.end, self.when))
