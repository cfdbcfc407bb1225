"""Trajectories at the saved times, read from the continuous solution so that saving changes no step."""

from collections.abc import Callable, Sequence

from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.steppers.step import Step


class Saver:
    def __init__(self, members: Members, clamp: Callable[[int, Value], Value]) -> None:
        self.members, self.m, self.clamp = members, members.m, clamp
        self.places = [members.system.names.index(name) for name in members.system.keep]
        self.count = members.register(0, "int")
        self.next_time = members.register(self.m.setting("save_times"))
        self.cell = members.register(0, "int")

    def start(self, fresh: Value) -> None:
        self.cell.set(self.members.index * self.m.setting("save_count", "int"), fresh)

    def _write(self, lanes: Value, values: Sequence[Value]) -> None:
        cell, count = self.cell.now(), self.count + 1
        self.cell.set(cell + 1, lanes)
        self.count.set(count, lanes)
        next_time = self.m.register(self.next_time)
        for group in self.m.groups(lanes):
            for place, value in zip(self.places, values, strict=True):
                group.store(f"path {place}", cell, value)
            next_time.set(group.load("save_times", count), group.mask)
        self.next_time.set(next_time)

    def see_step(self, accepted: Value, step: Step, until: Value) -> None:
        """A time at the step's very end is left to what follows, which may be a pulse."""
        curves = [step.curve(place) for place in self.places]
        per_h = 1 / step.h
        for _ in self.m.while_any(lambda: accepted & (self.next_time < until)):
            s = (self.next_time - step.t) * per_h
            values = [
                self.clamp(place, curve.at(s)) for place, curve in zip(self.places, curves, strict=True)
            ]
            self._write(accepted & (self.next_time < until), values)

    def finish(self, lanes: Value) -> None:
        members = self.members
        for _ in self.m.while_any(lambda: lanes & members.sound & (self.next_time <= members.t)):
            due = lanes & members.sound & (self.next_time <= members.t)
            self._write(due, [members.y[place] for place in self.places])
        for group in self.m.groups(lanes):
            group.store("saved", members.index, self.count)
