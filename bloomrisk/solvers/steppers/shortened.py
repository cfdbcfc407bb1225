"""The first part of a step, on the same continuous solution."""

from collections.abc import Sequence

from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.curve import shorten_bends
from bloomrisk.solvers.steppers.step import Step


class ShortenedStep(Step):
    """Its `rates_at_end` hold only in lanes that took the whole step."""

    def __init__(self, whole: Step, h: Value, end: list[Value]) -> None:
        self.whole, self.end, self.rates_at_end = whole, end, whole.rates_at_end
        super().__init__(whole.equations, whole.t, h, whole.y, whole.rates)

    def take(self) -> None:
        self.share = self.h / self.whole.h

    def error(self, weights: Sequence[Value]) -> Value:
        return self.whole.error(weights)

    def bends(self, place: int) -> list[Value]:
        return shorten_bends(self.whole.bends(place), self.share)
