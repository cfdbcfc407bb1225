"""duration and first_time: when a condition holds, however briefly."""

import math
from collections.abc import Callable

from bloomrisk.models.expression import COMPARISONS, Expr, walk
from bloomrisk.solvers.enclosures import as_condition
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.reducers.base import Observer
from bloomrisk.solvers.reducers.path import Path, Tracked


def list_margins(condition: Expr) -> list[Expr]:
    """The quantities whose rise through zero can turn the condition true."""
    found: list[Expr] = []
    pending: list[tuple[Expr, tuple[bool, ...]]] = [(condition, (True,))]
    for part, wanted in pending:
        if part.op in COMPARISONS:
            margin = part.args[1] - part.args[0]
            found += [
                margin if want else -margin for want in (wanted if part.op in ("lt", "le") else (True, False))
            ]
        elif part.op in ("and", "or", "not"):
            pending += [(arg, tuple(want != (part.op == "not") for want in wanted)) for arg in part.args]
        else:
            pending += [(arg, (True, False)) for arg in part.args if (arg, (True, False)) not in pending]
    return list(dict.fromkeys(found))


class _Watcher(Observer):
    def prepare(self) -> None:
        self.what = self.track(as_condition(self.reducer.expression))

    def single_crossing(self, path: Path) -> tuple[Value, Value] | None:
        return path.cross_level(self.what.expression, self.what, self.m.apply("sqrt", path.resolution) * 0.1)


class Duration(_Watcher):
    def prepare(self) -> None:
        super().prepare()
        self.true, self.false = self.members.register(), self.members.register()

    def _count(self, lanes: Value, holds: Value, length: Value) -> None:
        self.true.set(self.m.fma(holds, length, self.true), lanes)
        self.false.set(self.m.fma(1 - holds, length, self.false), lanes)

    def see_step(self, lanes: Value, follow: Callable[[Tracked], Path]) -> None:
        path, condition = follow(self.what), self.what.expression
        [(always, ever)] = path.bounds([condition], path.first, path.last, 1.0)
        self._count(lanes & always.equals(ever), always, path.step.h)
        doubt = lanes & ~always.equals(ever)
        for _ in self.m.if_any(doubt):
            if crossing := self.single_crossing(path):
                s, certain = crossing
                before, after = (path.value(condition, point) for point in (path.first, path.last))
                self._count(doubt & certain, self.m.fma(before - after, s, after), path.step.h)
                doubt = doubt & ~certain
            for piece in path.pieces(doubt):
                left, right, width = path.point(piece.left), path.point(piece.right), piece.right - piece.left
                [(always, ever)] = path.bounds([condition], left, right, width)
                before, after = (path.value(condition, point) for point in (left, right))
                passed = piece.settle(
                    always.equals(ever) | after.is_nan() | (piece.coarse & before.equals(after))
                )
                self._count(passed, (before + after) * 0.5, width * path.step.h)

    def result(self) -> Value:
        # Counting from the nearer end makes "never" and "always" exact.
        return self.m.select(self.true <= self.false, self.true, self.end - self.start - self.false)


class FirstTime(_Watcher):
    def prepare(self) -> None:
        super().prepare()
        self.when = self.members.register(math.inf)

    def pursuits(self) -> list[Expr]:
        return list_margins(self.reducer.expression)

    def _record(self, lanes: Value, holds: Value, t: Value) -> None:
        self.when.set(t * holds, lanes & self.when.equals(math.inf) & ~holds.equals(0))  # NaN stays NaN

    def see_moment(self, lanes: Value, t: Value, scope: dict[str, Value]) -> None:
        self._record(lanes, emit(self.m, [as_condition(self.reducer.expression)], scope)[0], t)

    def see_step(self, lanes: Value, follow: Callable[[Tracked], Path]) -> None:
        m, path, condition = self.m, follow(self.what), self.what.expression
        [(_, ever)] = path.bounds([condition], path.first, path.last, 1.0)
        doubt = lanes & self.when.equals(math.inf) & ~ever.equals(0)
        for _ in m.if_any(doubt):
            self._record(doubt, path.value(condition, path.first), path.step.t)
            if crossing := self.single_crossing(path):
                s, certain = crossing
                self._record(doubt & certain, path.value(condition, path.last), path.time(s))
                doubt = doubt & ~certain
            # A path passes through a level without any number that we try lying on it.
            touches = any(part.op == "eq" for part in walk(condition))
            for piece in path.pieces(doubt & self.when.equals(math.inf)):
                left, right = path.point(piece.left), path.point(piece.right)
                [(_, ever)] = path.bounds([condition], left, right, piece.right - piece.left)
                holds = m.select(piece.finest, ever, 0.0) if touches else path.value(condition, right)
                passed = piece.settle(ever.equals(0) | (piece.coarse & holds.equals(0)))
                self._record(passed, holds, path.time(piece.right))
                piece.finish(~self.when.equals(math.inf))

    def result(self) -> Value:
        return self.when
