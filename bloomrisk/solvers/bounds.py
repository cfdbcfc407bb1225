"""States' bounds, and the error that each state is allowed."""

from functools import reduce

from bloomrisk.solvers.equations import Equations
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Operand, Value
from bloomrisk.solvers.status import Status
from bloomrisk.solvers.steppers.curve import StepCurve
from bloomrisk.solvers.steppers.step import Step
from bloomrisk.solvers.system import Bound

SMALLEST_POPULATION = 1e-300
_LEAST_SCALE = 1e-305
_SMALL_START = 1e-3
_LEEWAY = 10  # tolerances by which the equations may overshoot a bound before the member is flagged


class _Watch:
    """A bound that the equations might cross. Overshoot within the tolerance is numerical, and is undone."""

    def __init__(self, members: Members, place: int, bound: Bound, atol: Value) -> None:
        self.members, self.place, self.bound, self.atol = members, place, bound, atol
        self.peak = members.register(abs(bound.value))
        self.undone = members.register()  # in all, while the rate pointed outward
        self.just_undone = members.register()

    @property
    def tolerance(self) -> Value:
        return self.members.m.fma(self.peak, self.members.rtol, self.atol)

    def is_near(self, step: Step) -> Value:
        """Whether the slopes at the step's ends could take the path to the bound."""
        place, (value, side, _) = self.place, self.bound
        reach = (abs(step.rates[place]) + abs(step.rates_at_end[place])) * step.h
        ends = step.y[place], step.end[place]
        if side > 0:
            return step.m.minimum(*ends) - value <= reach
        return value - step.m.maximum(*ends) <= reach

    @property
    def pushed_out(self) -> Value:
        members, (value, side, _) = self.members, self.bound
        return members.y[self.place].equals(value) & (members.rates[self.place] * side < 0)


class Bounds:
    def __init__(self, members: Members, equations: Equations) -> None:
        self.members, self.m, self.equations = members, members.m, equations
        self.states = members.system.states
        self.vanished = members.register(False, "mask")
        self.population = [members.register(False, "mask") for _ in self.states]
        self.atol = [members.register() for _ in self.states]
        self.slack = [members.register() for _ in self.states]  # atol, or next to nothing for a population
        self.bounded = [(place, bound) for place, state in enumerate(self.states) for bound in state.bounds]
        self.edge = {item: members.register(item[1].value) for item in self.bounded}
        self.watches = {
            (place, bound): _Watch(members, place, bound, self.atol[place])
            for place, bound in self.bounded
            if not bound.proved
        }

    def start(self, fresh: Value) -> None:
        for register, mask in zip(self.population, self.equations.populations(), strict=True):
            register.set(mask, fresh)
        self._scale_atol(fresh)

    def _scale_atol(self, fresh: Value) -> None:
        """A state that starts tiny, as in mol/L, would have no error control at all under a common atol."""
        m, members = self.m, self.members
        sizes = [abs(value) for value in members.y]
        largest = reduce(m.maximum, sizes)
        for atol, size in zip(self.atol, sizes, strict=True):
            # Far below the other states, a rate may be nothing but their rounding.
            size = m.select(size > 0, m.maximum(size, largest * 1e-8), m.select(largest > 0, largest, 1.0))
            atol.set(m.fma(m.minimum(size * (1 / _SMALL_START), 1.0), members.atol, _LEAST_SCALE), fresh)

    def _beyond(self, value: Value, edge: Operand, side: int) -> Value:
        return value < edge if side > 0 else value > edge

    def check(self, lanes: Value) -> None:
        """Flag the members that a start or a pulse has put out of bounds."""
        y, m = self.members.y, self.m
        outside = [self._beyond(y[place], bound.value, bound.side) for place, bound in self.bounded]
        self.members.fail(lanes & m.any_of([value.is_nan() for value in y]), Status.NOT_A_NUMBER)
        self.members.fail(lanes & m.any_of([abs(value) > 1.7e308 for value in y]), Status.BLOW_UP)
        self.members.fail(lanes & m.any_of(outside), Status.OUT_OF_BOUNDS)

    def refresh(self, lanes: Value) -> None:
        """Called once the rates are known again, after a break or after a state was put back on its bound."""
        m, members = self.m, self.members
        alive = [mask & (value > 0) for mask, value in zip(self.population, members.y, strict=True)]
        for slack, atol, mask in zip(self.slack, self.atol, alive, strict=True):
            slack.set(m.select(mask, _LEAST_SCALE, atol), lanes)
        for (place, bound), edge in self.edge.items():
            if bound[:2] == (0, 1):
                edge.set(m.select(alive[place], SMALLEST_POPULATION, 0.0), lanes)
        for watch in self.watches.values():
            watch.peak.set(m.maximum(abs(members.y[watch.place]), watch.peak), lanes)
            watch.undone.set(watch.undone + watch.just_undone, lanes & watch.pushed_out)
            watch.just_undone.set(0.0, lanes)
            members.fail(lanes & (watch.undone > watch.tolerance * _LEEWAY), Status.OUT_OF_BOUNDS)

    def weights(self, step: Step) -> list[Value]:
        """One over the error that each state may make in this step."""
        m, members = self.m, self.members
        return [
            1 / m.fma(m.maximum(abs(before), abs(after)), members.rtol, slack)
            for before, after, slack in zip(members.y, step.end, self.slack, strict=True)
        ]

    def with_overshoot(self, step: Step, error: Value) -> Value:
        """Count as error how far the path might leave its bounds, inside the step too."""
        if not self.watches:
            return error
        m, total = self.m, self.m.register(error)
        near = self.members.running & m.any_of([watch.is_near(step) for watch in self.watches.values()])
        for _ in m.if_any(near):
            for watch in self.watches.values():
                place, (value, side, _) = watch.place, watch.bound
                low, high = StepCurve(step.y[place], step.end[place], step.bends(place)).whole_range()
                share = m.maximum(value - low if side > 0 else high - value, 0.0) / watch.tolerance
                total.set(m.fma(share, share, total), near)
        return total.now()

    def clamp(self, place: int, value: Value) -> Value:
        for bound in self.states[place].bounds:
            value = (self.m.maximum if bound.side > 0 else self.m.minimum)(bound.value, value)
        return value

    def confine(self, accepted: Value) -> None:
        """Put back the states that a step has taken past a bound."""
        m, members = self.m, self.members
        for watch in self.watches.values():
            watch.peak.set(m.maximum(abs(members.y[watch.place]), watch.peak), accepted)
        past = [
            self._beyond(members.y[place], edge, bound.side) for (place, bound), edge in self.edge.items()
        ]
        for _ in m.if_any(accepted & m.any_of(past)) if past else ():
            for (place, bound), lanes in zip(self.edge, past, strict=True):
                if watch_here := self.watches.get((place, bound)):
                    watch_here.just_undone.set(abs(members.y[place] - bound.value), accepted & lanes)
                self._put(place, bound.value, accepted & lanes)

    def _put(self, place: int, value: float, lanes: Value) -> None:
        self.members.y[place].set(value, lanes)
        self.members.stale.set(True, lanes)
        if value == 0:
            self.vanished.set(True, lanes & self.population[place])

    def rescue(self, stuck: Value, moment: Value) -> Value:
        """Relative error cannot follow a population that reaches zero in finite time (as under `-sqrt(P)`).

        Of the lanes whose step has shrunk to nothing, returns those where one was about to, and ends it.
        """
        members, rescued = self.members, self.m.value(False, "mask")
        for place, (value, rate) in enumerate(zip(members.y, members.rates, strict=True)):
            if self.states[place].bounds:
                dying = stuck & self.population[place] & (value > 0) & (value < -rate * moment)
                self._put(place, 0.0, dying)
                rescued = rescued | dying
        members.fail(
            stuck & self.m.any_of([w.pushed_out for w in self.watches.values()]), Status.OUT_OF_BOUNDS
        )
        return rescued
