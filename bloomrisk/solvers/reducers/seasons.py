"""A reducer that starts afresh in each of many windows, with code that does not grow with their number."""

import math

import numpy as np

from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.reducers.base import Observer


class Seasons:
    """Moves an observer from each window to the next, and stores its result for each."""

    def __init__(self, observer: Observer, buffer: str) -> None:
        self.observer, self.members, self.m, self.buffer = observer, observer.members, observer.m, buffer
        self.starts, self.ends = np.array([*observer.reducer.seasons, (math.inf, math.inf)]).T.copy()
        self.place = self.members.register(0, "int")

    def close(self, lanes: Value) -> None:
        """Goes before the drivers: what jumps at a window's end belongs to the time after it."""
        m, members, observer = self.m, self.members, self.observer
        due = lanes & (members.t >= observer.end)
        for _ in m.if_any(due):
            observer.see_moment(
                due, members.t, members.scope(m.minimum(members.t, members.latest), members.y)
            )
            cell, result = self.place * m.setting("size", "int") + members.index, observer.result()
            for group in m.groups(due):
                group.store(self.buffer, cell, result)
            self.place.set(self.place + 1, due)
            observer.move_window(due, m.gather(self.starts, self.place), m.gather(self.ends, self.place))
