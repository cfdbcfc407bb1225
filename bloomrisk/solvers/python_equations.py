"""A right-hand side that could not be traced, called from the NumPy machine."""

from collections.abc import Sequence

import numpy as np

from bloomrisk.solvers.equations import Equations, Jacobian
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import ArrayMachine, Value, emit


class PythonEquations(Equations):
    m: ArrayMachine

    def __init__(self, members: Members, errors: dict[int, str]) -> None:
        super().__init__(members)
        self.errors = errors

    def _rates(self, arguments: list[Value]) -> list[Value]:
        m, members = self.m, self.members
        t, *y = arguments
        live = np.flatnonzero(m.array((members.running | members.waiting) & members.sound))
        parameters = emit(m, members.system.arguments, members.scope(t, y))
        times, states, values = (
            np.array([m.array(item)[live] for item in items]).reshape(len(items), len(live))
            for items in ([t], y, parameters)
        )
        rates = np.zeros((len(y), m.size))
        rates[:, live], raised = members.system.function.rates(times[0], states, values)
        self.errors.update({int(live[place]): text for place, text in raised.items()})
        added = super()._rates(arguments)  # the noise
        return [Value(m, "float", row) + noise for row, noise in zip(rates, added, strict=True)]

    def populations(self) -> list[Value]:
        """With no formula to inspect, try each state at zero, at several times, with the others positive."""
        m, members = self.m, self.members
        positive = [m.select(state.equals(0), 0.37, state) for state in members.y]
        found = []
        for place, state in enumerate(members.system.states):
            vanishes = m.value(any(bound[:2] == (0, 1) for bound in state.bounds), "mask")
            for share in (0.0, 0.31, 0.58, 0.87) if vanishes.raw else ():
                y = [*positive[:place], m.value(0.0), *positive[place + 1 :]]
                vanishes = vanishes & self._rates([members.end * share, *y])[place].equals(0)
            found.append(vanishes)
        return found

    def jacobian(self, t: Value, y: Sequence[Value], rates: Sequence[Value]) -> Jacobian:
        """Forward differences: the one place where there is no formula to differentiate."""
        members, entries = self.members, {}
        for column, value in enumerate([*y, t]):
            least = members.atol / members.rtol * 1e-3 if column < len(y) else members.end * 1e-6
            moved = value + (abs(value) + least + 1e-290) * 1.5e-8
            point = [*y, t]
            point[column] = moved
            for row, rate in enumerate(self.rates(point[-1], point[:-1])):
                entries[row, column] = (rate - rates[row]) / (moved - value)
        return entries
