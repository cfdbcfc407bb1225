"""What all reducers share: a window of time, whose edges are breaks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from bloomrisk.models.expression import Expr
from bloomrisk.solvers.lane_state import ROUNDING, Members
from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.problem import Reducer
from bloomrisk.solvers.reducers.path import Path, Tracked, track_linear_parts


class Observer(ABC):
    def __init__(self, members: Members, reducer: Reducer) -> None:
        self.members, self.m, self.reducer = members, members.m, reducer
        self.start = self.m.value(0.0) if reducer.start is None else members.evaluate(reducer.start)[0]
        self.end = members.end if reducer.end is None else members.evaluate(reducer.end)[0]
        if reducer.seasons:
            self.start, self.end = self._window = [members.register(edge) for edge in reducer.seasons[0]]
        with members.collect_registers() as self._registers:
            self.prepare()

    def move_window(self, lanes: Value, start: Value, end: Value) -> None:
        """Forget all that was seen, and wait for another season."""
        for register, value in [*self._registers, *zip(self._window, (start, end), strict=True)]:
            register.set(value, lanes)

    def track(self, expression: Expr) -> Tracked:
        return track_linear_parts(expression, tuple(self.members.system.names))

    def edges(self) -> list[Value]:
        given = [(self.reducer.start, self.start), (self.reducer.end, self.end)]
        return [value for expression, value in given if expression is not None or self.reducer.seasons]

    def covering(self, lanes: Value, since: Value) -> Value:
        """Those of the lanes whose stretch of time from `since` lies in the window."""
        return lanes & (since >= self.start) & (since < self.end) if self.edges() else lanes

    def at_break(self, lanes: Value) -> None:
        t = self.members.t
        inside = (t * (1 + ROUNDING) >= self.start) & (t <= self.end * (1 + ROUNDING))
        self.see_moment(lanes & inside, t, self.members.scope(t, self.members.y))

    def is_at(self, t: Value, edge: Value) -> Value:
        """A break may lie a rounding away from an edge, if it serves another time too."""
        return abs(t - edge) <= edge * ROUNDING

    def answer(self) -> Value:
        """NaN if the member's window does not lie within its run."""
        valid = (self.start >= 0) & (self.start <= self.end) & (self.end <= self.members.end * (1 + ROUNDING))
        return self.m.select(valid, self.result(), math.nan)

    @abstractmethod
    def prepare(self) -> None: ...

    @abstractmethod
    def result(self) -> Value: ...

    def see_moment(self, lanes: Value, t: Value, scope: dict[str, Value]) -> None:  # noqa: B027
        """The state at one moment: a break, or an extreme between two points of the noise grid."""

    def see_step(self, lanes: Value, follow: Callable[[Tracked], Path]) -> None:  # noqa: B027
        """An accepted step."""

    def pursuits(self) -> list[Expr]:
        """The expressions whose highest values matter, so that noise between steps must be searched."""
        return []
