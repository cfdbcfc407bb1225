"""The error that each state is allowed, whatever its unit.

`atol` suits a state of size 0.001 or more. A smaller one gets its share, by the largest size it has had so
far. One that may grow from a trace is followed far below that, since its error would grow with it.
"""

from functools import reduce

from bloomrisk.solvers.equations import Equations
from bloomrisk.solvers.lane_state import BRIEF, Members
from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.step import Step

_LEAST = 1e-305
_SMALL = 1e-3
_TRACE = 1e-21  # of atol: one cell in a sea
_NUDGE = 2.0**-50  # a few roundings
_NOISE_MARGIN, _NOISE_SPAN = 100.0, 1e5  # times the rounding in so many steps
_FIRST_PROBE, _PROBE_AGAIN = 400, 32  # steps


class Tolerances:
    def __init__(self, members: Members, equations: Equations) -> None:
        self.members, self.m, self.equations = members, members.m, equations
        self.states = members.system.states
        self.plain = members.register()  # atol for the member's largest start
        self.fitted = [members.register() for _ in self.states]  # atol for each state's own size
        self.slack = [members.register() for _ in self.states]  # the same, or less for a trace
        self.follows = [members.register(False, "mask") for _ in self.states]
        self.has_small = members.register(False, "mask")
        self.is_noisy = members.register(False, "mask")
        self.next_probe = members.register(_FIRST_PROBE)  # the step at which to look for rounding
        equations.fitted_atol = self.fitted

    def _fit(self, size: Value) -> Value:
        return self.m.fma(self.m.minimum(size * (1 / _SMALL), 1.0), self.members.atol, _LEAST)

    def start(self, fresh: Value, populations: list[Value]) -> None:
        m, members = self.m, self.members
        largest = reduce(m.maximum, map(abs, members.y))
        self.plain.set(self._fit(m.select(largest > 0, largest, 1.0)), fresh)
        trace = m.fma(self.plain, _TRACE, _LEAST)
        sourceless = members.evaluate(*(state.sourceless for state in self.states))
        for place, (state, value) in enumerate(zip(self.states, members.y, strict=True)):
            fitted = m.select(value.equals(0), trace, self._fit(abs(value)))
            is_pure = populations[place] | (sourceless[place] > 0)
            slack = m.minimum(fitted, trace) if state.is_amplified else fitted
            self.fitted[place].set(fitted, fresh)
            self.slack[place].set(m.select(is_pure, _LEAST, slack), fresh)
            self.follows[place].set(is_pure | state.is_amplified, fresh)
        self.has_small.set(m.any_of([fitted < members.atol for fitted in self.fitted]), fresh)

    def grow(self, accepted: Value) -> None:
        m, members = self.m, self.members
        for _ in m.if_any(accepted & self.has_small):
            for value, fitted, slack, follows in zip(
                members.y, self.fitted, self.slack, self.follows, strict=True
            ):
                fitted.set(m.maximum(self._fit(abs(value)), fitted), accepted)
                slack.set(m.maximum(fitted, slack), accepted & ~follows)
            self.has_small.set(m.any_of([fitted < members.atol for fitted in self.fitted]), accepted)

    def list_first_slacks(self) -> list[Value]:
        """For guessing the first step: an empty state is no reason for a short one."""
        return [
            self.m.select(y.equals(0), self.plain, s) for y, s in zip(self.members.y, self.slack, strict=True)
        ]

    def weigh(self, step: Step) -> list[Value]:
        """One over the error that each state may make in this step."""
        m, members = self.m, self.members
        # No step is short enough for relative error where a source sets in, or a population ends.
        relief = m.select(step.h <= step.t * BRIEF, self.plain, 0.0)
        return [
            1 / m.fma(m.maximum(abs(before), abs(after)), members.rtol, slack + relief)
            for before, after, slack in zip(members.y, step.end, self.slack, strict=True)
        ]

    def allow_for_rounding(self, lanes: Value, step: Step) -> None:
        """A rate that is a small difference of large terms has noise, which no step can resolve.

        It shows when the states are nudged. A switch shows too, but only to one side.
        """
        m, members = self.m, self.members
        noise, nudge = [m.register(1e300) for _ in members.y], m.register(_NUDGE)
        for _ in m.while_any(lambda: lanes & (abs(nudge) > 0)):
            t, *y = (
                m.fma(value, nudge * ((place * 0.618) % 2 - 1), value)
                for place, value in enumerate([members.t, *members.y])
            )
            for least, rate, known in zip(noise, self.equations.rates(t, y), members.rates, strict=True):
                least.set(m.minimum(abs(rate - known), least))
            nudge.set(m.select(nudge > 0, -nudge, 0.0))
        span = m.minimum(step.h * _NOISE_SPAN, members.end)
        for place, (least, slack) in enumerate(zip(noise, self.slack, strict=True)):
            damping, allowed = step.damping(place), m.fma(abs(members.y[place]), members.rtol, slack)
            is_lost = lanes & (least * _NOISE_MARGIN > allowed * (1 / step.h + damping)) & (least < 1e300)
            slack.set(m.maximum(least * _NOISE_MARGIN / (1 / span + damping), slack), is_lost)
            self.is_noisy.set(True, is_lost)
        later = m.select(self.is_noisy, members.steps + _PROBE_AGAIN, members.steps * 1.5)
        self.next_probe.set(later, lanes)
