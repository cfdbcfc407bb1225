"""Why a member ran out of steps, so that the advice names the real cause."""

from bloomrisk.solvers.handover import Handover
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Operand, Value
from bloomrisk.solvers.sliding import Sliding
from bloomrisk.solvers.state_switches import Crossings
from bloomrisk.solvers.status import Status, Trouble

_CHATTERING = 0.05  # the share of steps that cross a switch


class Diagnosis:
    def __init__(
        self, members: Members, handover: Handover, crossings: Crossings | None, sliding: Sliding | None
    ) -> None:
        self.members, self.handover = members, handover
        self.flips = ([crossings.attempts] if crossings else []) + ([sliding.cuts] if sliding else [])
        self.trouble = members.register(Trouble.UNKNOWN)

    def fail(self, lanes: Value, trouble: Operand) -> None:
        self.trouble.set(trouble, lanes & self.members.sound)
        self.members.fail(lanes, Status.STEP_LIMIT)

    def explain(self, is_explicit: bool, lanes: Value) -> None:
        """Fail the members that have used up their steps."""
        m = self.members.m
        trouble = m.select(self.handover.looks_stiff & is_explicit, Trouble.STIFF, Trouble.UNKNOWN)
        for flips in self.flips:
            trouble = m.select(flips > self.members.steps * _CHATTERING, Trouble.CHATTER, trouble)
        self.fail(lanes, trouble)
