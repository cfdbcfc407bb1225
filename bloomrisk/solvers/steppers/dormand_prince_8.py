"""Dormand and Prince's method of order 8, with a continuous solution of order 7. SciPy has its coefficients."""

from collections.abc import Sequence

from scipy.integrate import DOP853

from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.runge_kutta import RungeKutta

_STAGES = DOP853.n_stages + 1


class DormandPrince8(RungeKutta):
    order, error_order = 8, 8
    tableau = (*(row[:count].tolist() for count, row in enumerate(DOP853.A) if count), DOP853.B.tolist())

    def error(self, weights: Sequence[Value]) -> Value:
        fifth, third = (self.estimate(row.tolist(), weights) for row in (DOP853.E5, DOP853.E3))
        return fifth * (fifth / self.m.fma(third, 0.01, fifth + 1e-300))

    def bends(self, place: int) -> list[Value]:
        if len(self.stages) == _STAGES:
            for row in DOP853.A_EXTRA:
                self.add_stage(row[: len(self.stages)].tolist())
        return [
            *self.hermite_bends(place),
            *(self.h * self.combined(row.tolist(), place) for row in DOP853.D),
        ]
