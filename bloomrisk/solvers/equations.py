"""The right-hand side and its exact Jacobian, as the steppers call them."""

from collections.abc import Sequence
from functools import lru_cache

from bloomrisk.models.expression import ZERO, Expr, find_dependents, walk
from bloomrisk.solvers.jacobian import find_slopes
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.machine.expressions import measure_code
from bloomrisk.solvers.system import OdeSystem

Jacobian = dict[tuple[int, int], Value]
_LARGEST_INLINED = 150  # operations; longer code is called, not copied into each stage, and compiles faster


@lru_cache(maxsize=64)
def count_instructions(system: OdeSystem) -> int:
    """Roughly how many instructions one evaluation takes."""
    rates = tuple(state.rate for state in system.states)
    return measure_code(rates, frozenset({"t", *system.names}))[0]


def _find_singular(system: OdeSystem) -> list[int]:
    """The populations whose rate divides by, or takes the logarithm of, what may vanish with them."""
    bits = {name: 1 << place for place, name in enumerate(system.names)}
    held: dict[Expr, int] = {}  # the states in a node, a bit for each
    endangered: dict[Expr, int] = {}
    may_vanish: set[Expr] = set()
    for part in walk(*(state.rate for state in system.states)):
        held[part], endangered[part] = bits.get(part.value, 0) if part.op == "symbol" else 0, 0
        for arg in part.args:
            held[part] |= held[arg]
            endangered[part] |= endangered[arg]
        if held[part] and (part.op != "add" or may_vanish.issuperset(part.args)):  # N + P may; k + P cannot
            may_vanish.add(part)
        if part.op in ("log", "log10", "div") and part.args[-1] in may_vanish:
            endangered[part] |= held[part.args[-1]]
    return [
        place
        for place, state in enumerate(system.states)
        if state.population is not ZERO and endangered[state.rate] >> place & 1
    ]


class Equations:
    def __init__(self, members: Members) -> None:
        self.members, self.m = members, members.m
        self.expressions = [state.rate for state in members.system.states]
        self.fitted_atol: Sequence[Value] = ()  # for each state's own size, once there are tolerances
        self.steady = {formula: members.hold(name) for name, formula in members.system.steady}
        self.singular = _find_singular(members.system)

    def hold_steady_parts(self) -> None:
        for register, value in zip(self.steady.values(), self.members.evaluate(*self.steady), strict=True):
            register.set(value)

    def _moment(self, t: Value) -> Value:
        return self.m.minimum(t, self.members.latest) if self.members.system.switches else t

    def _rates(self, arguments: list[Value]) -> list[Value]:
        t, *y = arguments
        rates = emit(self.m, self.expressions, self.members.scope(t, y), _LARGEST_INLINED)
        for place in self.singular:
            # P*log(K/P) tends to 0 with P, but is NaN at 0 itself.
            population = self.m.input(self.members.system.states[place].population) > 0
            gone = population & (y[place] < 1e-299) & ~(abs(rates[place]) < 1)
            rates[place] = self.m.select(gone, 0.0, rates[place])
        return rates

    def rates(self, t: Value, y: Sequence[Value]) -> list[Value]:
        return self._rates([self._moment(t), *y])

    def populations(self) -> list[Value]:
        """For each state, the lanes in which it is a population. Called as members start."""
        conditions = [state.population for state in self.members.system.states]
        return [value > 0 for value in emit(self.m, conditions, {})]

    def jacobian(self, t: Value, y: Sequence[Value], rates: Sequence[Value]) -> Jacobian:
        """The values of the entries that `find_slopes` gives."""
        slopes = find_slopes(tuple(self.expressions), tuple(self.members.system.names))
        values = emit(self.m, list(slopes.values()), self.members.scope(self._moment(t), y))
        # The slope of sqrt(x) is infinite at 0, and a steep sigmoid's overflows to NaN in its tail. Leaving
        # such a slope out costs only a shorter step.
        moving = find_dependents({"t", *self.members.system.names}, *slopes.values())
        return {
            place: self.m.select(abs(value) < 1e300, value, 0.0) if slope in moving else value
            for (place, slope), value in zip(slopes.items(), values, strict=True)
        }
