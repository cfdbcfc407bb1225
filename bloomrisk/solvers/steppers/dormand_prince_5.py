"""Dormand and Prince's pair of orders 5 and 4, with a continuous solution of order 4."""

from collections.abc import Sequence

from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.runge_kutta import RungeKutta

_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_QUARTIC = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


class DormandPrince5(RungeKutta):
    order, error_order = 5, 5
    tableau = (
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    )

    def error(self, weights: Sequence[Value]) -> Value:
        return self.estimate(_ERROR, weights)

    def bends(self, place: int) -> list[Value]:
        return [*self.hermite_bends(place), self.h * self.combined(_QUARTIC, place)]
