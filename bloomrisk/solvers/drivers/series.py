"""A measured series, as one straight piece from each stamp to the next."""

from typing import Any

import numpy as np

from bloomrisk.models.forcing import Series
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.system import name_held

_PARTS = ("level", "slope", "since", "until")


def tabulate_series(name: str, series: Series) -> dict[str, Any]:
    first = max(0, int(np.searchsorted(series.times, 0.0, side="right")) - 1)
    times, levels = (np.asarray(column, dtype=float)[first:] for column in (series.times, series.values))
    slopes = np.zeros_like(levels)
    if series.interpolation == "linear":
        slopes[:-1] = np.diff(levels) / np.diff(times)
    # A stamp that changes nothing need not stop the solver.
    changes = np.r_[True, (np.diff(levels) != 0) | (slopes[1:] != 0) | (slopes[:-1] != 0)]
    columns = levels[changes], slopes[changes], times[changes], np.r_[times[changes][1:], np.inf]
    return {name_held(name, part): column for part, column in zip(_PARTS, columns, strict=True)}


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
