"""A member changes between the explicit and the stiff method where it stands.

A kernel holds one method, so that the other is compiled only if a member needs it. A member that leaves is
parked: its registers go into a row of memory, from which the other kernel takes them.
"""

import math
from collections.abc import Sequence

from bloomrisk.solvers.equations import count_instructions
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.control import Controller
from bloomrisk.solvers.steppers.rodas import Rodas
from bloomrisk.solvers.steppers.runge_kutta import RungeKutta
from bloomrisk.solvers.system import OdeSystem

PARKED = 255  # a status that never leaves the solver
_STREAK = 5.0  # steps running in which the stiff method looks cheaper
_LOSS = 4.0  # times as many steps, which the stiff method may lose: going back and forth costs about that
_EXPLICIT_REACH = 3.3  # the longest stable explicit step, in units of the fastest time scale
_LARGEST_TRIED = 1000  # instructions; a larger model's stiff kernel takes seconds to compile
_CALM = 0.15  # a stiff step could then be some 13 times as long, which is twice its price


def choose_handover_terms(system: OdeSystem, method: str) -> dict[str, float]:
    """The kernel's settings. The price is that of a stiff step, in explicit ones."""
    size = count_instructions(system)
    # A large model's second kernel is slow to compile. On NumPy each turn waits for its slowest member.
    # A member with delays starts again.
    is_costly = bool(system.function or system.delays) or size > 150
    worth = 2000 if system.function or system.delays else min(max(30, size * size / 500), 2000)
    return {
        "patience": 100.0 if is_costly else _STREAK,
        "stiff_price": min(2 + len(system.states) / 20, 6.0) + is_costly,
        "steps_worth_a_handover": worth if method == "auto" else math.inf,
    }


class Handover:
    def __init__(self, members: Members, controller: Controller) -> None:
        self.members, self.m, self.controller = members, members.m, controller
        self.streak = members.register()
        self.patience = members.register(self.m.setting("patience"))
        self.saved = members.register()  # explicit steps, net, since the stiff method took over
        self.was_stiff = members.register()
        self.leaving = members.register(False, "mask")

    @property
    def looks_stiff(self) -> Value:
        """Whether stability has kept the steps short of late, in a member that may not change method."""
        return self.m.setting("steps_worth_a_handover").equals(math.inf) & (self.streak >= 1)

    def may_gain(self, step: RungeKutta, weights: Sequence[Value]) -> Value:
        """Whether stability keeps this step short, and accuracy would let a stiff one be far longer."""
        members, limited = self.members, step.limited_by_stability(weights)
        if count_instructions(members.system) <= _LARGEST_TRIED:
            return limited
        # A stiff step changes a state by about 2 rtol^(1/4) of itself. `change` is in squared tolerances.
        change = step.squared_norm([a - b for a, b in zip(step.end, step.y, strict=True)], weights)
        return limited & (change * members.rtol * self.m.apply("sqrt", members.rtol) < _CALM**2)

    def watch_explicit(self, h: Value, limited: Value, free: Value) -> None:
        """`free` are the lanes whose step was accepted, and not cut short."""
        m, members = self.m, self.members
        streak = m.select(limited, self.streak + 1, self.streak * 0.5)
        self.streak.set(streak, free)
        ripe = free & (streak >= self.patience)
        for _ in m.if_any(ripe):
            room = m.minimum(members.stop - members.t, self.controller.longest)
            far = members.end - members.t > h * m.setting("steps_worth_a_handover")
            self._leave(ripe & far & (room > h * (m.setting("stiff_price") + 1)))

    def watch_stiff(self, step: Rodas, accepted: Value) -> None:
        m, members = self.m, self.members
        rate = step.fastest_rate()
        saving = step.h * rate * (1 / _EXPLICIT_REACH) - m.setting("stiff_price")
        self.saved.set(self.saved + saving, accepted)
        self.streak.set(m.maximum(self.streak - saving, 0.0), accepted)
        least = m.setting("patience")
        far = members.end - members.t > step.h * m.setting("steps_worth_a_handover")
        back = accepted & far & (self.streak >= least * _LOSS)
        # A member that gained nothing waits longer before it tries again.
        self.patience.set(m.select(self.saved > 0, least, self.patience * 4), back)
        self.controller.size.set(m.minimum(self.controller.size, 3 / rate), back)
        self._leave(back)

    def _leave(self, lanes: Value) -> None:
        self.leaving.set(True, lanes)
        self.members.stale.set(True, lanes)

    def _locate_row(self) -> Value:
        return (self.members.index - self.m.setting("first_member", "int")) * len(self.members.carried)

    def park(self, lanes: Value) -> None:
        m, members = self.m, self.members
        for register in (self.streak, self.saved, self.leaving):
            register.set(0, lanes)
        self.was_stiff.set(1.0, lanes)
        first = self._locate_row()
        for group in m.groups(lanes):
            group.store_registers("parked", first, members.carried)
            group.store("status", members.index, m.value(PARKED))
        members.running.set(False, lanes)

    def resume(self, lanes: Value) -> None:
        members = self.members
        first = self._locate_row()
        for group in self.m.groups(lanes):
            group.load_registers("parked", first, members.carried)
        members.running.set(True, lanes)
