"""Trajectories at the saved times, read from the continuous solution so that saving changes no step."""

import math
from collections.abc import Callable, Sequence

from bloomrisk.models.entries import list_entries
from bloomrisk.models.expression import symbols
from bloomrisk.solvers.lane_state import ROUNDING, Members
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.machine.base import Run
from bloomrisk.solvers.steppers.curve import StepCurve
from bloomrisk.solvers.steppers.step import Step

_MOST_IN_RUNS = 12  # kept states; more would be slow to compile twice


class Saver:
    def __init__(self, members: Members, clamp: Callable[[int, Value], Value]) -> None:
        self.members, self.m, self.clamp = members, members.m, clamp
        self.kept = [list_entries(expression) for expression in members.system.keep]
        used = symbols(*members.system.keep)
        self.places = {name: place for place, name in enumerate(members.system.names) if name in used}
        are_states = all(len(entries) == 1 and entries[0].value in self.places for entries in self.kept)
        self.in_runs = self.m.has_runs and are_states and len(self.kept) <= _MOST_IN_RUNS
        self.count = members.register(0, "int")
        self.next_time = members.register(self.m.setting("save_times"))
        self.first = members.register(0, "int")

    def start(self, fresh: Value) -> None:
        self.first.set(self.members.index * self.m.setting("save_count", "int"), fresh)

    def _write(self, lanes: Value, t: Value, states: Sequence[Value]) -> None:
        m, length = self.m, self.m.setting("save_count", "int")
        scope = {**self.members.held, "t": t, **dict(zip(self.places, states, strict=True))}
        values = iter(emit(m, [entry for entries in self.kept for entry in entries], scope))
        cells = {
            size: [self.first * size + self.count + length * entry for entry in range(size)]
            if size > 1
            else [self.first + self.count]
            for size in dict.fromkeys(map(len, self.kept))
        }
        count = self.count + 1
        self.count.set(count, lanes)
        next_time = m.register(self.next_time)
        for group in m.groups(lanes):
            for place, entries in enumerate(self.kept):
                for cell in cells[len(entries)]:
                    group.store(f"path {place}", cell, next(values))
                    if self.in_runs:
                        group.expect(f"path {place}", cell)
            next_time.set(group.load("save_times", count), group.mask)
        self.next_time.set(next_time)

    def see_step(self, accepted: Value, step: Step, until: Value) -> None:
        """A time at the step's very end, but for rounding, is left to what follows, which may be a pulse."""
        curves = {place: step.curve(place) for place in self.places.values()}
        m, per_h = self.m, 1 / step.h
        until = until * (1 - ROUNDING)
        for _ in m.while_any(lambda: accepted & (self.next_time < until)):
            s = m.maximum((self.next_time - step.t) * per_h, 0.0)
            values = [self.clamp(place, curve.at(s)) for place, curve in curves.items()]
            self._write(accepted & (self.next_time < until), self.next_time.now(), values)
            for _ in m.if_any(accepted & (self.next_time < until)) if self.in_runs else ():
                self._write_runs(accepted & (self.next_time < until), curves, (step.t, per_h, until))

    def _write_runs(self, lanes: Value, curves: dict[int, StepCurve], span: Sequence[Value]) -> None:
        """A long step holds many saved times, so each member in turn takes all lanes for its own."""
        m, held = self.m, [self.m.register(value) for value in span]
        shapes = {place: [m.register(x) for x in (c.start, c.end, *c.bends)] for place, c in curves.items()}
        cell, count = m.register(self.first + self.count), m.register(self.count)
        for run in m.groups(lanes):
            assert isinstance(run, Run)
            since, per_h, until = map(run.spread, held)
            times = run.load_run("save_times", count)
            s, is_due = m.maximum((times - since) * per_h, 0.0), times < until
            values = []
            for [state] in self.kept:
                start, end, *bends = map(run.spread, shapes[place := self.places[state.value]])
                values.append(self.clamp(place, StepCurve(start, end, bends).at(s)))
            # Past the due times it writes over places that are filled later, but never past the member's own.
            is_inside = times < math.inf
            for whole in (False, True):
                for _ in m.if_any(m.anywhere(~is_inside) ^ whole):
                    for path, value in enumerate(values):
                        run.store_run(f"path {path}", cell, value, None if whole else is_inside)
            self.count.set(count + run.count_run(is_due), run.mask)
        self.next_time.set(m.gather("save_times", self.count), lanes)

    def finish(self, lanes: Value) -> None:
        members = self.members
        for _ in self.m.while_any(lambda: lanes & members.sound & (self.next_time <= members.t)):
            due = lanes & members.sound & (self.next_time <= members.t)
            self._write(due, members.t, [members.y[place] for place in self.places.values()])
        for group in self.m.groups(lanes):
            group.store("saved", members.index, self.count)
