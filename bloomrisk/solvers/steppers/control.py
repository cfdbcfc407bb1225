"""The step size: a PI controller for each lane."""

import math
from collections.abc import Sequence

from bloomrisk.models.expression import ZERO
from bloomrisk.solvers.cycles import WIDEST_TURN
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.steppers.step import Step

_SAFETY = 0.9
_MEMORY = 0.2  # the weight of the previous error, which stops the step from ringing at the stability limit
_SHRINK, _GROW = math.log2(0.2), math.log2(8)
_ONE_BITS = 0x3FF << 52


def _rough_log2(x: Value) -> Value:
    """A number's bits, read as a fraction, are within 0.09 of its logarithm. NaN counts as huge."""
    m = x.machine
    return m.fma(m.apply("from_bits", (m.apply("bits", x) >> 12) | _ONE_BITS), 4096.0, -(4096.0 + 1023))


def _rough_exp2(x: Value) -> Value:
    m = x.machine
    return m.apply("from_bits", m.apply("bits", x + (4096.0 + 1023)) << 12)


class Controller:
    def __init__(self, members: Members, error_order: int) -> None:
        self.members, self.m, self.error_order = members, members.m, error_order
        self.longest = self.m.register(self.m.setting("max_step"))
        self.size = members.register()  # 0 until the first is chosen
        self.previous = members.register(-8.0)  # log2 of the last accepted step's squared error
        self.ceiling = members.register(_GROW)

    def start(self, fresh: Value) -> None:
        """Fit the longest step to the members' cycles. Called too as they come from another method."""
        m, members, pace = self.m, self.members, self.members.system.cycles.pace
        if pace is not ZERO:
            limit = WIDEST_TURN / members.evaluate(pace)[0]
            self.longest.set(m.minimum(limit, m.setting("max_step")), fresh)

    def judge_phases(self, step: Step, until: Value, error: Value) -> Value:
        """The squared error, counting as one any turn of a wave that is too wide to be seen."""
        m, members, phases = self.m, self.members, self.members.system.cycles.phases
        before = members.evaluate(*phases)
        after = emit(m, phases, members.scope(m.minimum(until, members.latest), step.end))
        for start, end in zip(before, after, strict=True):
            share = (end - start) * (4 / WIDEST_TURN)
            fourth = (share * share) * (share * share)
            error = m.maximum(fourth * fourth, error)
        return error

    def choose_first(self, lanes: Value, slack: Sequence[Value]) -> None:
        """A step in which the states change by about a hundredth."""
        m, members = self.m, self.members
        size, speed = m.value(1.0), m.value(0.0)
        for value, rate, least in zip(members.y, members.rates, slack, strict=True):
            weight = 1 / m.fma(abs(value), members.rtol, least)
            size, speed = m.maximum(abs(value) * weight, size), m.maximum(abs(rate) * weight, speed)
        guess = m.maximum(m.minimum(0.01 * size / speed, members.end * 1e-3), members.end * 1e-30)
        self.size.set(
            m.minimum(m.maximum(guess, members.t * 1e-10), self.longest), lanes & self.size.equals(0)
        )

    def update(self, h: Value, error: Value, accepted: Value, cut_short: Value) -> None:
        m, per_order = self.m, 0.5 / self.error_order  # the half undoes the square
        level = _rough_log2(error)
        history = m.select(
            accepted, m.fma(self.previous, _MEMORY * per_order, math.log2(_SAFETY)), math.log2(_SAFETY)
        )
        change = m.fma(level, -(1 - 0.75 * _MEMORY) * per_order, history)
        size = m.minimum(h * _rough_exp2(m.minimum(m.maximum(change, _SHRINK), self.ceiling)), self.longest)
        # A step that a break cut short says little about how long the next may be.
        spared = accepted & cut_short
        self.size.set(m.select(spared, m.maximum(size, self.size), size), self.members.running)
        self.previous.set(m.maximum(level, -26.0), accepted & ~cut_short)
        self.ceiling.set(m.select(accepted, _GROW, 0.0), self.members.running)
