"""Dormand and Prince's method of order 8, with a continuous solution of order 7; coefficients from SciPy."""

from collections.abc import Sequence

from scipy.integrate import DOP853

from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.runge_kutta import RungeKutta

_LAST_BEND_REACH = (4 / 7) ** 4 * (3 / 7) ** 3


class DormandPrince8(RungeKutta):
    order, error_order = 8, 8
    tableau = (*(row[:count].tolist() for count, row in enumerate(DOP853.A) if count), DOP853.B.tolist())

    def take(self) -> None:
        super().take()
        for row in DOP853.A_EXTRA:
            self.add_stage(row[: len(self.stages)].tolist())

    def error(self, weights: Sequence[Value]) -> Value:
        fifth, third = (self.estimate(row.tolist(), weights) for row in (DOP853.E5, DOP853.E3))
        # Near the stability limit the curve can be thousands of times worse than its ends, so its last
        # term counts as error too.
        last = [self.curve(place).bends[-1] * _LAST_BEND_REACH for place in range(len(self.y))]
        return self.m.fma(
            fifth, fifth / self.m.fma(third, 0.01, fifth + 1e-300), self.squared_norm(last, weights)
        )

    def bends(self, place: int) -> list[Value]:
        return [
            *self.hermite_bends(place),
            *(self.h * self.combined(row.tolist(), place) for row in DOP853.D),
        ]
