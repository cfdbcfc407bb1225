"""A measured series, as one straight piece from each stamp to the next."""

from typing import Any

import numpy as np

from bloomrisk.models.forcing import RecurringSeries, Series
from bloomrisk.solvers.drivers import draws
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.system import name_held

_PARTS = ("level", "slope", "since", "until")


def tabulate_series(name: str, series: Series) -> dict[str, Any]:
    is_recurring = isinstance(series, RecurringSeries)
    first = 0 if is_recurring else max(0, int(np.searchsorted(series.times, 0.0, side="right")) - 1)
    times, levels = (np.asarray(column, dtype=float)[first:] for column in (series.times, series.values))
    slopes = np.zeros_like(levels)
    if series.interpolation == "linear":
        slopes[:-1] = np.diff(levels) / np.diff(times)
    # A stamp that changes nothing need not stop the solver.
    changes = np.r_[True, (np.diff(levels) != 0) | (slopes[1:] != 0) | (slopes[:-1] != 0)]
    columns = levels[changes], slopes[changes], times[changes], np.r_[times[changes][1:], np.inf]
    parts: dict[str, Any] = dict(zip(_PARTS, columns, strict=True))
    if isinstance(series, RecurringSeries):
        parts |= _tabulate_legs(series, parts["since"])
    return {name_held(name, part): column for part, column in parts.items()}


def _tabulate_legs(series: RecurringSeries, since: np.ndarray) -> dict[str, Any]:
    stamps = np.round(since * series.seconds, 3)
    pieces = np.searchsorted(stamps, series.begins[:, None] - series.shifts, "right") - 1
    return {
        "since": stamps,
        "until": np.r_[stamps[1:], np.inf],
        "seconds": np.float64(series.seconds),
        "choices": np.uint64(series.shifts.shape[1]),
        "leg end": np.r_[series.begins[1:], np.inf] / series.seconds,
        "leg year": series.years.astype(np.uint64),
        "shift": series.shifts.ravel(),
        "first piece": np.maximum(pieces, 0).astype(np.uint64).ravel(),
    }


class SeriesDriver:
    def __init__(self, members: Members, name: str) -> None:
        self.members = members
        self.parts = {name_held(name, part): members.hold(name_held(name, part)) for part in _PARTS}
        self.next_time = self.parts[name_held(name, "until")]
        self.piece = members.register(0, "int")

    def arrive(self, lanes: Value) -> None:
        due = lanes & (self.next_time <= self.members.t)
        for group in self.members.m.groups(due):
            for buffer, register in self.parts.items():
                register.set(group.load(buffer, self.piece), group.mask)
        self.piece.set(self.piece + 1, due)


class RecurringDriver(SeriesDriver):
    """As each leg begins, a member goes to the piece at which its own choice of year has that date."""

    def __init__(self, members: Members, name: str) -> None:
        super().__init__(members, name)
        self.name = name
        self.leg, self.leg_end, self.shift = (
            members.register(0, "int"),
            members.register(),
            members.register(),
        )

    def arrive(self, lanes: Value) -> None:
        members, m, name = self.members, self.members.m, self.name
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
        due = lanes & (self.next_time <= members.t) & (members.t < self.leg_end)
        super().arrive(due)
        since, seconds = self.parts[name_held(name, "since")], m.setting(name_held(name, "seconds"))
        since.set((since + self.shift) / seconds, due)
        self.next_time.set(m.minimum((self.next_time + self.shift) / seconds, self.leg_end), due)


def make_series_driver(members: Members, name: str) -> SeriesDriver:
    return (RecurringDriver if name in members.system.recurring else SeriesDriver)(members, name)
