"""The members that are in the lanes now."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bloomrisk.models.expression import Expr, symbol
from bloomrisk.solvers.machine import Machine, Operand, Register, Value, emit
from bloomrisk.solvers.machine.base import Kind
from bloomrisk.solvers.status import Status
from bloomrisk.solvers.system import OdeSystem

ROUNDING = 2.0**-48  # times that differ by less than this share are one moment, reached by two sums
BRIEF = 1e-12  # a step under this share of the time that has passed can hardly be shortened


class Members:
    def __init__(self, m: Machine, system: OdeSystem) -> None:
        self.m, self.system = m, system
        self._initial: list[tuple[Register, Operand]] = []
        self.end, self.rtol, self.atol = (m.register(m.setting(name)) for name in ("end", "rtol", "atol"))
        self.index = m.register(0, "int")
        self.running = m.register(False, "mask")  # between two breaks
        self.waiting = m.register(False, "mask")  # at a break, or failed
        self.stale = self.register(True, "mask")  # `rates` are out of date
        self.status = self.register(Status.OK)
        self.t = self.register()
        self.stop = self.register()  # the next break
        self.latest = self.register()  # the last moment before a switch at `stop` takes effect
        self.steps = self.register()
        self.y = [self.register(m.input(symbol(f"{name}_initial"))) for name in system.names]
        self.rates = [self.register() for _ in system.names]
        self.held: dict[str, Register] = {}

    def register(self, initial: Operand = 0.0, kind: Kind = "float") -> Register:
        """A variable of the member: it starts afresh with each, and goes with it to another method."""
        register = self.m.register(initial, kind)
        self._initial.append((register, initial))
        return register

    @contextmanager
    def collect_registers(self) -> Iterator[list[tuple[Register, Operand]]]:
        """Afterwards the list holds the registers made meanwhile, with their first values."""
        found: list[tuple[Register, Operand]] = []
        before = len(self._initial)
        yield found
        found += self._initial[before:]

    @property
    def carried(self) -> list[Register]:
        return [register for register, _ in self._initial]

    def hold(self, name: str) -> Register:
        self.held[name] = self.register()
        return self.held[name]

    def reset(self, fresh: Value) -> None:
        for register, initial in self._initial:
            register.set(initial, fresh)

    def scope(self, t: Value, y: Sequence[Value]) -> dict[str, Value]:
        return {**self.held, "t": t, **dict(zip(self.system.names, y, strict=True))}

    def evaluate(self, *expressions: Expr) -> list[Value]:
        """Their values at this moment."""
        return emit(self.m, expressions, self.scope(self.t, self.y))

    def state(self, name: str) -> Register:
        return self.y[self.system.names.index(name)]

    @property
    def sound(self) -> Value:
        return self.status.equals(Status.OK)

    def fail(self, lanes: Value, status: Operand) -> None:
        lanes = lanes & self.sound
        self.status.set(status, lanes)
        self.pause(lanes)

    def pause(self, lanes: Value) -> None:
        waiting, running = self.waiting | lanes, self.running & ~lanes
        self.waiting.set(waiting)
        self.running.set(running)
