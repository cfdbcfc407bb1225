"""The right-hand side and its exact Jacobian, as the steppers call them."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

from bloomrisk.models.calculus import derivatives
from bloomrisk.models.expression import ZERO, Expr, depending_on, symbols, walk
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.machine.elementary import FUNCTIONS
from bloomrisk.solvers.system import OdeSystem

Jacobian = dict[tuple[int, int], Value]
_LARGEST_INLINED = 150  # operations; longer code is called, not copied into each stage, and compiles faster


@lru_cache(maxsize=64)
def count_instructions(system: OdeSystem) -> int:
    """Roughly how many instructions one evaluation takes."""
    moving = depending_on({"t", *system.names}, *(state.rate for state in system.states))
    return sum(30 if part.op in FUNCTIONS else 1 for part in moving)


class Equations:
    def __init__(self, members: Members) -> None:
        self.members, self.m = members, members.m
        self.expressions = [state.rate for state in members.system.states]
        large = count_instructions(members.system) > _LARGEST_INLINED
        self.singular = [
            place
            for place, state in enumerate(members.system.states)
            if state.population is not ZERO and self._is_singular(state.rate, state.name)
        ]
        self._call = self.m.routine(self._rates) if large else self._rates

    def _moment(self, t: Value) -> Value:
        return self.m.minimum(t, self.members.latest) if self.members.system.switches else t

    def _rates(self, arguments: list[Value]) -> list[Value]:
        t, *y = arguments
        rates = emit(self.m, self.expressions, self.members.scope(t, y))
        for place in self.singular:
            # P*log(K/P) tends to 0 with P, but is NaN at 0 itself.
            population = self.m.input(self.members.system.states[place].population) > 0
            gone = population & (y[place] < 1e-299) & ~(abs(rates[place]) < 1)
            rates[place] = self.m.select(gone, 0.0, rates[place])
        return rates

    def _is_singular(self, rate: Expr, name: str) -> bool:
        states = set(self.members.system.names)
        moving = depending_on({name}, rate)
        for part in moving:
            if part.op in ("log", "log10") or (part.op == "div" and part.args[1] in moving):
                # k + P is safe; P and N + P may be 0.
                terms = walk(part.args[-1], until=lambda term: term.op != "add")
                if all(symbols(term) & states for term in terms):
                    return True
        return False

    def rates(self, t: Value, y: Sequence[Value]) -> list[Value]:
        return self._call([self._moment(t), *y])

    def populations(self) -> list[Value]:
        """For each state, the lanes in which it is a population. Called as members start."""
        conditions = [state.population for state in self.members.system.states]
        return [value > 0 for value in emit(self.m, conditions, {})]

    @cached_property
    def _slopes(self) -> dict[tuple[int, int], Expr]:
        return {
            (row, column): slope
            for column, name in enumerate([*self.members.system.names, "t"])
            for row, slope in enumerate(derivatives(self.expressions, name))
            if slope is not ZERO
        }

    def jacobian(self, t: Value, y: Sequence[Value], rates: Sequence[Value]) -> Jacobian:
        """The entries that are not always zero. Time is one more column, after the states."""
        values = emit(self.m, list(self._slopes.values()), self.members.scope(self._moment(t), y))
        # The slope of sqrt(x) is infinite at 0, and a steep sigmoid's overflows to NaN in its tail. Leaving
        # such a slope out costs only a shorter step.
        moving = depending_on({"t", *self.members.system.names}, *self._slopes.values())
        return {
            place: self.m.select(abs(value) < 1e300, value, 0.0) if slope in moving else value
            for (place, slope), value in zip(self._slopes.items(), values, strict=True)
        }
