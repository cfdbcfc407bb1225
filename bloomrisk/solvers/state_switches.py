"""Steps across a switch on a state, which cannot be found ahead and which error control alone misjudges."""

import math

from bloomrisk.solvers.enclosures import has_moved
from bloomrisk.solvers.lane_state import BRIEF, Members
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.steppers.step import Step

_DISTRUST = 30.0  # an error estimate assumes a smooth rate, and across a jump or a kink is far too low


class Crossings:
    def __init__(self, members: Members) -> None:
        self.members, self.m, self.switches = members, members.m, members.system.state_switches
        self.positions = [members.register() for _ in self.switches]
        self.attempts = members.register()  # steps that crossed one, whether accepted or not

    def refresh(self, lanes: Value) -> None:
        for register, value in zip(self.positions, self.members.evaluate(*self.switches), strict=True):
            register.set(value, lanes)

    def judge(self, step: Step, until: Value, error: Value) -> Value:
        """The squared error by which to accept the step.

        A long one is refused, since in a quiet lake it could pass a whole window: `200 < heat < 201`.
        """
        m, members = self.m, self.members
        after = emit(m, self.switches, members.scope(m.minimum(until, members.latest), step.end))
        too_long = step.h > m.setting("watchful_step") * 1.02
        across = m.select(too_long, math.inf, error * _DISTRUST**2)
        moved = has_moved(m, self.positions, after)
        # A step this short has found the switch, however large the jump is beside an empty state.
        is_found = (step.h <= step.t * BRIEF) & (error < math.inf)
        error = m.select(moved, m.select(is_found, m.minimum(across, 1.0), across), error)
        self.attempts.set(self.attempts + 1, members.running & moved)
        for register, value in zip(self.positions, after, strict=True):
            register.set(value, members.running & (error <= 1))
        return error
