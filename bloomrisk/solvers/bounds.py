"""States' bounds: a step is kept within them, and a member whose equations leave them is flagged."""

import math

from bloomrisk.models.expression import constant
from bloomrisk.solvers.equations import Equations
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Operand, Value
from bloomrisk.solvers.status import Status
from bloomrisk.solvers.steppers.curve import StepCurve
from bloomrisk.solvers.steppers.step import Step
from bloomrisk.solvers.system import Bound
from bloomrisk.solvers.tolerances import Tolerances

SMALLEST_POPULATION = 1e-300
_EMPTY = 1e-4  # the share of atol for a state that has never left zero, whose rate may be rounding
_LEEWAY = 10  # tolerances by which the equations may overshoot a bound before the member is flagged


class _Watch:
    """A bound that the equations might cross. Overshoot within the tolerance is numerical, and is undone."""

    def __init__(self, members: Members, place: int, bound: Bound, tolerances: Tolerances) -> None:
        self.members, self.place, self.bound, self.tolerances = members, place, bound, tolerances
        self.peak = members.register(abs(bound.value))
        self.undone = members.register()  # in all, while the rate pointed outward
        self.just_undone = members.register()
        level = members.system.names[place], constant(bound.value)
        self.is_switch = any(surface.level == level for surface in members.system.surfaces)

    @property
    def tolerance(self) -> Value:
        m, fitted = self.members.m, self.tolerances.fitted[self.place]
        return m.fma(
            self.peak, self.members.rtol, m.select(self.peak > 0, fitted, self.tolerances.plain * _EMPTY)
        )

    def is_near(self, step: Step) -> Value:
        """Whether the slopes at the step's ends could take the path to the bound."""
        place, (value, side, _) = self.place, self.bound
        reach = (abs(step.rates[place]) + abs(step.rates_at_end[place])) * step.h
        ends = step.y[place], step.end[place]
        if self.is_switch:  # A step that comes from inside is cut at the bound.
            reach = step.m.select(ends[0].equals(value), reach, -math.inf)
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
        self.tolerances = Tolerances(members, equations)
        self.bounded = [(place, bound) for place, state in enumerate(self.states) for bound in state.bounds]
        self.edge = {item: members.register(item[1].value) for item in self.bounded}
        self.watches = {
            (place, bound): _Watch(members, place, bound, self.tolerances)
            for place, bound in self.bounded
            if not bound.proved
        }

    def start(self, fresh: Value) -> None:
        for register, mask in zip(self.population, self.equations.populations(), strict=True):
            register.set(mask, fresh)
        self.tolerances.start(fresh, [*self.population])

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
        for (place, bound), edge in self.edge.items():
            if bound[:2] == (0, 1):
                edge.set(m.select(alive[place], SMALLEST_POPULATION, 0.0), lanes)
        for watch in self.watches.values():
            watch.peak.set(m.maximum(abs(members.y[watch.place]), watch.peak), lanes)
            watch.undone.set(watch.undone + watch.just_undone, lanes & watch.pushed_out)
            watch.just_undone.set(0.0, lanes)
            members.fail(lanes & (watch.undone > watch.tolerance * _LEEWAY), Status.OUT_OF_BOUNDS)

    def with_overshoot(self, step: Step, error: Value) -> Value:
        """Count as error how far the path might leave its bounds, inside the step too."""
        if not self.watches:
            return error
        m, total = self.m, self.m.register(error)
        nears = [watch.is_near(step) for watch in self.watches.values()]
        for _ in m.if_any(self.members.running & m.any_of(nears)):
            for watch, near in zip(self.watches.values(), nears, strict=True):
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
