"""Hairer and Wanner's RODAS: a linearly implicit (Rosenbrock) method of order 4 for stiff equations."""

from collections.abc import Sequence
from functools import reduce

from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.linear import Factors
from bloomrisk.solvers.steppers.step import Step

_GAMMA = 0.25
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_POINTS = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_COUPLINGS = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_TIME_WEIGHTS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_BENDS = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)


class Rodas(Step):
    order, error_order = 4, 4

    def take(self) -> None:
        m, size, places = self.m, len(self.y), range(len(self.y))
        self.jacobian = jacobian = self.equations.jacobian(self.t, self.y, self.rates)
        self.per_h = 1 / self.h
        matrix = {(row, column): -value for (row, column), value in jacobian.items() if column < size}
        for place in places:
            matrix[place, place] = m.dot([1 / _GAMMA], [self.per_h], matrix.get((place, place)))
        self.factors = Factors(matrix, size)

        self.stages: list[list[Value]] = []
        point, rates = self.y, self.rates
        for row, coupling, share, time_weight in zip(_POINTS, _COUPLINGS, _TIMES, _TIME_WEIGHTS, strict=True):
            side = list(rates)
            if row:
                point = [self._combined(row, place, self.y[place]) for place in places]
                rates = self.equations.rates(m.fma(self.h, share, self.t), point)
                side = [m.fma(self.per_h, self._combined(coupling, place), rates[place]) for place in places]
            for place in places:
                if time_weight and (place, size) in jacobian:
                    side[place] = m.fma(self.h * time_weight, jacobian[place, size], side[place])
            self.stages.append(self.factors.solve(side))
        self.end = [value + last for value, last in zip(point, self.stages[-1], strict=True)]
        self.rates_at_end = self.equations.rates(self.t + self.h, self.end)

    def fastest_rate(self) -> Value:
        """Roughly the largest eigenvalue, from the loops through one state or two, which have no units."""
        jacobian, zero = self.jacobian, self.m.value(0.0)
        own = [jacobian.get((row, row), zero) for row in range(len(self.y))]
        loops = [zero] * len(own)
        for (row, column), value in jacobian.items():
            if row >= 0 and row != column and (column, row) in jacobian:
                if column < 0:  # an auxiliary unknown takes no time, so this loop is through one state
                    own[row] = self.m.fma(value, jacobian[column, row], own[row])
                else:
                    loops[row] = loops[row] + abs(value * jacobian[column, row])
        loops = [self.m.fma(rate, rate, others) for rate, others in zip(own, loops, strict=True)]
        return self.m.apply("sqrt", reduce(self.m.maximum, loops))

    def damping(self, place: int) -> Value | float:
        return abs(self.jacobian[place, place]) if (place, place) in self.jacobian else 0.0

    def _combined(self, row: Sequence[float], place: int, start: Value | None = None) -> Value:
        return self.m.dot(row, [stage[place] for stage in self.stages[: len(row)]], start)

    def bends(self, place: int) -> list[Value]:
        return [self._combined(row, place) for row in _BENDS]

    def error(self, weights: Sequence[Value]) -> Value:
        m = self.m
        error = self.squared_norm(self.stages[-1], weights)
        # A stiff state can be right at both ends of a step that is far too long for the curve between them,
        # so the curve's defect counts too. At the midpoint it may vanish by symmetry.
        curves = [self.curve(place) for place in range(len(self.y))]
        for s in map(m.value, (0.25, 0.75)):
            values, slopes, _ = zip(*(curve.with_slopes(s) for curve in curves), strict=True)
            rates = self.equations.rates(m.fma(self.h, s, self.t), values)
            defect = [m.fma(slope, self.per_h, -rate) for slope, rate in zip(slopes, rates, strict=True)]
            error = m.maximum(error, self.squared_norm(self.factors.solve(defect), weights))
        # A step much longer than a growing mode's time scale would damp it, or leap over a blow-up.
        undefined = m.any_of([value.is_nan() for value in (*self.rates_at_end, *self.end)])
        return m.select(self.factors.negative_determinant | undefined, error + 1e6, error)
