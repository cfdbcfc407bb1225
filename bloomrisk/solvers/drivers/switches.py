"""Find the next moment at which an expression of time alone jumps or bends.

A search takes as long as twenty steps. So members whose switches fall alike share a list of those found.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bloomrisk.models.expression import Expr, symbols
from bloomrisk.solvers.drivers.series import SeriesDriver
from bloomrisk.solvers.enclosures import enclose, has_moved, is_unchanging
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Register, Value, emit
from bloomrisk.solvers.march import march
from bloomrisk.solvers.system import OdeSystem, SeriesSheet, name_held

_MOST_LISTED = 2**17


def _list_held(sheet: SeriesSheet) -> set[str]:
    return {name_held(name, part) for name in sheet.names for part in ("level", "slope", "since")}


def _split_switches(system: OdeSystem) -> tuple[list[Expr], list[Expr]]:
    """Those that can be followed past a break, and those that involve noise or a pulse and cannot."""
    measured = {name for sheet in system.sheets for name in _list_held(sheet)}
    forced = [item for item in system.switches if any(name[0] == "_" for name in symbols(item) - measured)]
    return [item for item in system.switches if item not in forced], forced


def make_switch_list(system: OdeSystem, values: Mapping[str, Any], draws_years: bool) -> dict[str, Any]:
    """The buffers for a block of members with these values."""
    names = symbols(*_split_switches(system)[0]) - {"t"}
    differ = any(draws_years if name[0] == "_" else np.ndim(values[name]) for name in names)
    room = 0 if differ else _MOST_LISTED
    rows = np.empty((room + 1, 4))
    return {"switches": rows, "switch room": np.float64(room), "switches listed": np.zeros(1)}


class TimeSwitches:
    def __init__(self, members: Members, series: Sequence[SeriesDriver]) -> None:
        self.members, self.m = members, members.m
        self.free, self.forced = _split_switches(members.system)
        drivers = zip(members.system.sheets, series, strict=True)
        # A series is known only up to its next stamp. There the search goes on, with no switch found.
        self.horizons = [
            driver.next_time for sheet, driver in drivers if _list_held(sheet) & symbols(*self.free)
        ]
        self.next_time, self.latest = members.register(), members.register()
        self.passed, self.row = members.register(), members.register(0, "int")

    @property
    def are_shared(self) -> Value:
        return self.m.value(False, "mask") if self.forced else self.m.setting("switch room") > 0

    def bring_stop_forward(self, lanes: Value) -> None:
        """To the first time at which a switch has moved, and `latest` to just before."""
        m, members = self.m, self.members
        if self.free:
            for _ in m.if_any(lanes & (self.next_time <= members.t)):
                self._find_next(lanes & (self.next_time <= members.t))
            is_sooner = lanes & (self.next_time <= members.stop) & (self.latest < math.inf)
            members.stop.set(self.next_time, is_sooner)
            members.latest.set(self.latest, is_sooner)
        if self.forced:
            self._search(self.forced, lanes, members.stop, (members.stop, members.latest))

    def _find_next(self, lanes: Value) -> None:
        m, members, room = self.m, self.members, self.m.setting("switch room")
        row = time, latest, cost = [m.register() for _ in range(3)]
        m.gather_row("switches", self.row, row)
        is_new, before = lanes & (self.passed >= m.setting("switches listed")), members.steps.now()
        for _ in m.if_any(is_new):
            horizon = reduce(m.minimum, self.horizons, members.end.now())
            time.set(horizon, is_new)
            latest.set(math.inf, is_new)
            members.steps.set(0.0, is_new)
            self._search(self.free, is_new, horizon, (time, latest))
            cost.set(members.steps, is_new)
            cells = [self.row * 4 + column for column in range(3)]
            for group in m.groups(is_new & members.sound & (self.passed < room)):
                for cell, value in zip(cells, row, strict=True):
                    group.store("switches", cell, value)
                group.store("switches listed", m.value(0, "int"), self.passed + 1)
        members.steps.set(before + cost, lanes)  # the same for the member that searched as for the others
        self.next_time.set(time, lanes)
        self.latest.set(latest, lanes)
        self.row.set(self.row + 1, lanes & (self.passed < room))
        self.passed.set(self.passed + 1, lanes)

    def _search(
        self, switches: Sequence[Expr], lanes: Value, until: Value, found: tuple[Register, Register]
    ) -> None:
        m, members = self.m, self.members
        now = members.evaluate(*switches)
        resolution = members.end * 2.0**-70, members.end * 2.0**-16
        for piece in march(members, lanes, (members.t, until), members.end, resolution):
            changed = has_moved(m, now, emit(m, switches, {**members.held, "t": piece.right}))
            steady = is_unchanging(m, enclose(m, switches, {"t": (piece.left, piece.right)}, members.held))
            is_found = piece.settle(~changed & (steady | piece.coarse)) & changed
            for register, time in zip(found, (piece.right, piece.left), strict=True):
                register.set(time, is_found)
            piece.finish(is_found)
