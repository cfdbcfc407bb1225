"""Measured series, as one straight piece from each stamp to the next."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.forcing import RecurringSeries, Series
from bloomrisk.solvers.drivers import draws
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.system import SeriesSheet, name_held


def tabulate_sheet(sheet: SeriesSheet, series: Mapping[str, Series]) -> dict[str, Any]:
    """A row for each piece: its end, the sheet's columns, and its start if it slopes."""
    name, lead = sheet.names[0], series[sheet.names[0]]
    first = 0 if sheet.is_recurring else max(0, int(np.searchsorted(lead.times, 0.0, side="right")) - 1)
    times = np.asarray(lead.times, dtype=float)[first:]
    given: dict[str, np.ndarray] = {}
    changes = np.arange(len(times)) == 0  # A stamp that changes nothing need not stop the solver.
    for each in sheet.names:
        levels = np.asarray(series[each].values, dtype=float)[first:]
        slopes = np.r_[np.diff(levels) / np.diff(times), 0.0] if sheet.is_sloping else np.zeros_like(levels)
        changes[1:] |= (np.diff(levels) != 0) | (slopes[1:] != 0) | (slopes[:-1] != 0)
        given |= {name_held(each, "level"): levels, name_held(each, "slope"): slopes}
    since, parts = times[changes], {}
    if isinstance(lead, RecurringSeries):
        since = np.round(since * lead.seconds, 3)
        parts = _tabulate_legs(lead, since)
    values = evaluate_all(
        [formula for _, formula in sheet.columns], {k: v[changes] for k, v in given.items()}
    )
    columns = [np.r_[since[1:], np.inf], *values, *[since] * sheet.is_sloping]
    parts["rows"] = np.column_stack(columns + columns[:1] * (len(columns) % 2))
    return {name_held(name, part): item for part, item in parts.items()}


def _tabulate_legs(series: RecurringSeries, stamps: np.ndarray) -> dict[str, Any]:
    pieces = np.searchsorted(stamps, series.begins[:, None] - series.shifts, "right") - 1
    return {
        "seconds": np.float64(series.seconds),
        "choices": np.uint64(series.shifts.shape[1]),
        "leg end": np.r_[series.begins[1:], np.inf] / series.seconds,
        "leg year": series.years.astype(np.uint64),
        "shift": series.shifts.ravel(),
        "first piece": np.maximum(pieces, 0).astype(np.uint64).ravel(),
    }


class SeriesDriver:
    def __init__(self, members: Members, sheet: SeriesSheet) -> None:
        self.members, self.name = members, sheet.names[0]
        self.piece, self.next_time = members.register(0, "int"), members.register(np.inf)
        self.since = [members.register()] if sheet.is_sloping else []
        members.held |= {name_held(name, "since"): since for name in sheet.names for since in self.since}
        self.row = [self.next_time, *(members.hold(name) for name, _ in sheet.columns), *self.since]

    def arrive(self, lanes: Value) -> None:
        self.piece.set(self.piece + 1, lanes & (self.next_time <= self.members.t))
        self._load_row()

    def _load_row(self) -> None:
        """In every lane: it costs no more, and a lane that has not moved on gets what it had."""
        self.members.m.gather_row(name_held(self.name, "rows"), self.piece, self.row)


class RecurringDriver(SeriesDriver):
    """As each leg begins, a member goes to the piece at which its own choice of year has that date."""

    def __init__(self, members: Members, sheet: SeriesSheet) -> None:
        super().__init__(members, sheet)
        self.leg, self.leg_end, self.shift = (
            members.register(0, "int"),
            members.register(),
            members.register(),
        )

    def arrive(self, lanes: Value) -> None:
        members, m, name = self.members, self.members.m, self.name
        self.piece.set(self.piece + 1, lanes & (self.next_time <= members.t) & (members.t < self.leg_end))
        turning = lanes & (self.leg_end <= members.t) & (members.t < members.end)
        choices = m.setting(name_held(name, "choices"), "int")
        for group in m.groups(turning):
            # The draw depends on the member and the year alone, so all series take the same year.
            seed = draws.stream(group.load("keys", members.index, "int"), "measured years")
            bits = draws.draw(seed, group.load(name_held(name, "leg year"), self.leg, "int"))
            place = self.leg * choices + (((bits >> 32) * choices) >> 32)
            self.shift.set(group.load(name_held(name, "shift"), place), group.mask)
            self.piece.set(group.load(name_held(name, "first piece"), place, "int"), group.mask)
            self.leg_end.set(group.load(name_held(name, "leg end"), self.leg), group.mask)
        self.leg.set(self.leg + 1, turning)
        self._load_row()
        seconds = m.setting(name_held(name, "seconds"))
        for since in self.since:
            since.set((since + self.shift) / seconds)
        self.next_time.set(m.minimum((self.next_time + self.shift) / seconds, self.leg_end))


def make_series_driver(members: Members, sheet: SeriesSheet) -> SeriesDriver:
    return (RecurringDriver if sheet.is_recurring else SeriesDriver)(members, sheet)
