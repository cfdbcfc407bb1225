"""A right-hand side that could not be traced, called from the NumPy machine."""

from collections.abc import Sequence

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.models.python.signature import reads_time
from bloomrisk.models.python.timing import Signal, find_stops
from bloomrisk.solvers.equations import Equations, Jacobian
from bloomrisk.solvers.kernel import Kernel
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import ArrayMachine, Machine, Value, emit
from bloomrisk.solvers.status import Trouble
from bloomrisk.solvers.steppers.step import Step
from bloomrisk.solvers.system import OdeSystem

_LOOKS, _FEWEST_STEPS = 200, 100  # for chatter within a member's budget of steps, and between two looks


class MembersMixed(Exception):
    """A batched function gave a member other rates than it gives that member alone."""


class _Stops:
    """A driver that ends each member's steps where its function jumps or peaks in time."""

    def __init__(self, equations: "PythonEquations") -> None:
        self.equations, self.members = equations, equations.members
        self.next_time = self.members.register()
        self.times: dict[int, Array] = {}
        self.hints = np.empty(0)

    def _make_signal(self, y: Array, values: Array) -> Signal:
        def signal(t: Array) -> Array:
            held = (np.repeat(item[:, None], len(t), axis=1) for item in (y, values))
            return self.members.system.function.rates(t, *held)[0]

        return signal

    def arrive(self, lanes: Value) -> None:
        m, members = self.equations.m, self.members
        due = np.flatnonzero(m.array(lanes & (self.next_time <= members.t))).tolist()
        if new := [lane for lane in due if lane not in self.times]:
            _, y, values = self.equations.gather(members.t, members.y, np.array(new))
            y, values = np.where(y == 0, 0.37, y), np.where(values == 0, 0.37, values)
            end, longest = (float(m.setting(name).raw) for name in ("end", "watchful_step"))
            for place, lane in enumerate(new):
                signals = [
                    self._make_signal(y[:, place] * size, values[:, place]) for size in (1, 30, 1 / 30)
                ]
                self.hints = find_stops(signals, end, longest, self.hints)
                self.times[lane] = np.append(self.hints, np.inf)
        now, following = m.array(members.t), m.array(self.next_time).copy()
        for lane in due:
            following[lane] = self.times[lane][np.searchsorted(self.times[lane], now[lane], "right")]
        self.next_time.set(Value(m, "float", following))


class PythonEquations(Equations):
    m: ArrayMachine

    def __init__(self, members: Members, errors: dict[int, str]) -> None:
        super().__init__(members)
        self.errors, self.function = errors, members.system.function
        self.stops = _Stops(self) if reads_time(self.function.function, self.function.order) else None
        self.own = len(members.y) - len(members.system.delays)  # the states that the function knows
        self.calls, self.fastest = 0, np.zeros(self.own)

    def _moment(self, t: Value) -> Value:
        t = super()._moment(t)
        if self.stops:  # A step that ends on a jump belongs to the time before it.
            t = self.m.minimum(t, Value(self.m, "float", np.nextafter(self.stops.next_time.raw, 0)))
        return t

    def gather(self, t: Value, y: Sequence[Value], lanes: np.ndarray) -> tuple[Array, Array, Array]:
        """The function's arguments in these lanes."""
        parameters = emit(self.m, self.members.system.arguments, self.members.scope(t, y))
        times, states, values = (
            np.array([self.m.array(item)[lanes] for item in items]).reshape(len(items), len(lanes))
            for items in ([t], y[: self.own], parameters)
        )
        return times[0], states, values

    def _check_one_member(self, t: Array, y: Array, values: Array, rates: Array) -> None:
        """No trial beforehand can visit every state, so each batch is checked, by its members in turn."""
        self.calls += 1
        one = self.calls % len(t)
        try:
            own = np.array(self.function.rates_of_one(float(t[one]), y[:, one], values[:, one]))
        except Exception:  # Python's numbers raise where NumPy's give NaN.
            return
        rounding = 1e-7 * abs(own) + 1e-9 * (self.fastest + abs(y[:, one]) / self.members.end.raw)
        if np.isfinite(own).all():
            if not (abs(rates[:, one] - own) <= rounding).all():
                raise MembersMixed
            self.fastest = np.maximum(0.99 * self.fastest, abs(own))

    def _rates(self, arguments: list[Value]) -> list[Value]:
        m, members = self.m, self.members
        t, *y = arguments
        live = np.flatnonzero(m.array((members.running | members.waiting) & members.sound))
        given, rates = self.gather(t, y, live), np.zeros((len(y), m.size))
        own = rates[: self.own]
        own[:, live], raised = self.function.rates(*given)
        if self.function.batched and len(live) and not raised and np.isfinite(given[1]).all():
            self._check_one_member(*given, own[:, live])
        self.errors.update({int(live[place]): text for place, text in raised.items()})
        added = super()._rates(arguments)  # the noise, and the replay of delays
        return [Value(m, "float", row) + noise for row, noise in zip(rates, added, strict=True)]

    def populations(self) -> list[Value]:
        """With no formula to inspect, try each state at zero, at several times, with the others positive."""
        m, members = self.m, self.members
        positive = [m.select(state.equals(0), 0.37, state) for state in members.y]
        found = []
        for place, state in enumerate(members.system.states):
            vanishes = m.value(
                place < self.own and any(bound[:2] == (0, 1) for bound in state.bounds), "mask"
            )
            for share in (0.0, 0.31, 0.58, 0.87) if vanishes.raw else ():
                y = [*positive[:place], m.value(0.0), *positive[place + 1 :]]
                vanishes = vanishes & self._rates([members.end * share, *y])[place].equals(0)
            found.append(vanishes)
        return found

    def jacobian(self, t: Value, y: Sequence[Value], rates: Sequence[Value]) -> Jacobian:
        """Forward differences: the one place where there is no formula to differentiate."""
        members, entries = self.members, {}
        for column, value in enumerate([*y, t]):
            least = members.end * 1e-6
            if column < len(y):  # An empty state takes its size from where this step will bring it.
                least = self.fitted_atol[column] / members.rtol * 1e-3
                least = self.m.select(value.equals(0), abs(rates[column]) * members.end * 1e-6, 0.0) + least
            moved = value + (abs(value) + least + 1e-290) * 1.5e-8
            point = [*y, t]
            point[column] = moved
            for row, rate in enumerate(self.rates(point[-1], point[:-1])):
                entries[row, column] = (rate - rates[row]) / (moved - value)
        return entries


class _PythonKernel(Kernel):
    """With no formula it cannot slide along a switch, and a whole budget of steps would take an hour."""

    m: ArrayMachine
    equations: PythonEquations

    def run(self) -> None:
        self.marks: dict[int, tuple[float, float]] = {}  # a lane's steps and time when it was last looked at
        super().run()

    def _step(self) -> None:
        super()._step()
        m, members = self.m, self.members
        budget, end = (float(m.setting(name).raw) for name in ("max_steps", "end"))
        window, steps, t = max(budget // _LOOKS, _FEWEST_STEPS), m.array(members.steps), m.array(members.t)
        is_stuck = np.zeros(m.size, bool)
        for lane in np.flatnonzero(m.array(members.running) & (steps % window == 0)).tolist():
            (before, since), self.marks[lane] = self.marks.get(lane, (0, 0)), (steps[lane], t[lane])
            if steps[lane] > before:
                size = (t[lane] - since) / (steps[lane] - before)
                is_stuck[lane] = size * budget < end - t[lane] and self._is_on_a_jump(lane, size)
        if is_stuck.any():
            self.diagnosis.fail(Value(m, "mask", is_stuck), Trouble.CHATTER)

    def _is_on_a_jump(self, lane: int, size: float) -> bool:
        """Whether a rate turns round just ahead, however closely one looks. A stiff one passes through 0."""
        t, y, values = self.equations.gather(self.members.t, self.members.y, np.array([lane]))

        def find_rates(point: Array) -> Array:
            return self.system.function.rates(t, point, values)[0]

        here = find_rates(y)
        near, far = y, y + 100 * size * here
        turns = here * find_rates(far) < 0
        for _ in range(30):
            middle = (near + far) / 2
            near, far = (near, middle) if (here * find_rates(middle) < 0)[turns].any() else (middle, far)
        return bool((abs(find_rates(far) - find_rates(near)) > 0.5 * abs(here))[turns].any())


def make_python_kernel(m: Machine, system: OdeSystem, method: type[Step], errors: dict[int, str]) -> Kernel:
    kernel = _PythonKernel(m, system, method, lambda lanes: PythonEquations(lanes, errors))
    if kernel.equations.stops:
        kernel.drivers.append(kernel.equations.stops)
    return kernel
