"""What every stepper gives for one attempted step."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from bloomrisk.solvers.equations import Equations
from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.curve import StepCurve


class Step(ABC):
    """A step of size `h` from `y` at time `t`, where the rates are `rates`."""

    order: int
    error_order: int  # the error estimate shrinks as this power of the step
    end: list[Value]
    rates_at_end: list[Value]

    def __init__(self, equations: Equations, t: Value, h: Value, y: Sequence[Value], rates: Sequence[Value]):
        self.equations, self.m = equations, t.machine
        self.t, self.h, self.y, self.rates = t, h, list(y), list(rates)
        self._curves: dict[int, StepCurve] = {}
        self.take()

    @abstractmethod
    def take(self) -> None: ...

    @abstractmethod
    def error(self, weights: Sequence[Value]) -> Value:
        """The square of the error as a share of the tolerance."""

    @abstractmethod
    def bends(self, place: int) -> list[Value]: ...

    def damping(self, place: int) -> Value | float:
        """How fast a state forgets an error, if that can be much faster than the step."""
        return 0.0

    def curve(self, place: int) -> StepCurve:
        """A state's path across the step. Ask for it first outside any branch."""
        if place not in self._curves:
            self._curves[place] = StepCurve(self.y[place], self.end[place], self.bends(place))
        return self._curves[place]

    def squared_norm(self, vector: Sequence[Value], weights: Sequence[Value]) -> Value:
        shares = [value * weight for value, weight in zip(vector, weights, strict=True)]
        return self.m.dot(shares, shares)
