"""What the explicit Runge-Kutta methods share."""

from collections.abc import Sequence

from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.step import Step


class RungeKutta(Step):
    """The last row of `tableau` is the solution, so its stage is the next step's first."""

    tableau: Sequence[Sequence[float]]

    def take(self) -> None:
        self.stages = [self.rates]
        self.end = self.y
        for row in self.tableau:
            self.before_end, self.end = self.end, self.add_stage(row)
        self.rates_before_end, self.rates_at_end = self.stages[-2:]

    def combined(self, row: Sequence[float], place: int) -> Value:
        return self.m.dot(row, [stage[place] for stage in self.stages[: len(row)]])

    def add_stage(self, row: Sequence[float]) -> list[Value]:
        point = [self.m.fma(self.h, self.combined(row, place), value) for place, value in enumerate(self.y)]
        self.stages.append(self.equations.rates(self.m.fma(self.h, round(sum(row), 14), self.t), point))
        return point

    def estimate(self, row: Sequence[float], weights: Sequence[Value]) -> Value:
        return self.squared_norm(
            [self.h * self.combined(row, place) for place in range(len(self.y))], weights
        )

    def hermite_bends(self, place: int) -> list[Value]:
        """The cubic that has the right slope at both ends."""
        rise = self.end[place] - self.y[place]
        first = self.m.fma(self.h, self.rates[place], -rise)
        return [first, self.m.fma(-self.h, self.rates_at_end[place], rise) - first]

    def limited_by_stability(self, weights: Sequence[Value]) -> Value:
        """Whether the step is over twice the fastest time scale, which accuracy alone would not allow.

        The last two stages are at the same time, so their difference probes the largest eigenvalue.
        """
        pairs = zip(self.rates_at_end, self.rates_before_end, strict=True)
        change = self.squared_norm([a - b for a, b in pairs], weights)
        shift = self.squared_norm([a - b for a, b in zip(self.end, self.before_end, strict=True)], weights)
        return change * (self.h * self.h) > shift * 4
