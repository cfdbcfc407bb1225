"""An expression's value anywhere inside an accepted step, and bounds on it over any piece of the step."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from bloomrisk.models.calculus import derivative
from bloomrisk.models.expression import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    apply,
    find_dependents,
    substitute,
    symbol,
    walk,
)
from bloomrisk.solvers.enclosures import enclose
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Operand, Value, emit
from bloomrisk.solvers.march import Piece, march
from bloomrisk.solvers.steppers.curve import StepCurve
from bloomrisk.solvers.steppers.step import Step

Point = dict[str, Value]


class Tracked(NamedTuple):
    """An expression over tracks: its largest parts that are linear in the states, with exact curves."""

    expression: Expr
    tracks: dict[str, Expr]
    moving: set[Expr]  # the nodes that depend on a track


@lru_cache(maxsize=256)
def track_linear_parts(expression: Expr, states: tuple[str, ...]) -> Tracked:
    stateful = find_dependents(set(states), expression)
    # P > Z is one curve against zero, which bounds far more tightly than two curves that move together.
    differences = {
        part: apply(part.op, part.args[0] - part.args[1], 0)
        for part in stateful
        if part.op in COMPARISONS and stateful.issuperset(part.args)
    }
    expression = substitute(expression, differences)
    varying = find_dependents({"t", *states}, expression)
    linear: set[Expr] = set()
    for part in walk(expression):
        changing = [arg for arg in part.args if arg in varying]
        scaled = len(changing) == 1 and (
            part.op == "mul" or (part.op == "div" and part.args[1] not in varying)
        )
        combines = (
            bool(changing) and linear.issuperset(changing) and (scaled or part.op in ("add", "sub", "neg"))
        )
        if combines or (part.op == "symbol" and part.value in states):
            linear.add(part)
    largest = [part for part in walk(expression, until=linear.__contains__) if part in linear]
    tracks = {f"_track {place}": part for place, part in enumerate(largest)}
    rewritten = substitute(expression, {part: symbol(name) for name, part in tracks.items()})
    return Tracked(rewritten, tracks, find_dependents(set(tracks), rewritten))


class Path:
    def __init__(self, members: Members, step: Step, clamp: Callable[[int, Value], Value], what: Tracked):
        self.members, self.m, self.step, self.clamp = members, members.m, step, clamp
        names = members.system.names
        self.bare = {name: names.index(part.value) for name, part in what.tracks.items() if not part.args}
        self.curves = {name: self._curve(name, part) for name, part in what.tracks.items()}
        for curve in self.curves.values():
            curve.curvature  # noqa: B018 (computed here, since its uses lie in branches)
        self.resolution = self.m.minimum(members.rtol * 0.1, 1e-6)
        self.first = self._point(self.time(0.0), {name: curve.start for name, curve in self.curves.items()})
        self.last = self._point(self.time(1.0), {name: curve.end for name, curve in self.curves.items()})

    def _curve(self, name: str, track: Expr) -> StepCurve:
        m, members, step = self.m, self.members, self.step
        if name in self.bare:
            return step.curve(self.bare[name])
        start, end = (emit(m, [track], members.scope(step.t, y))[0] for y in (step.y, step.end))
        slopes = {place: derivative(track, state) for place, state in enumerate(members.system.names)}
        slopes = {place: slope for place, slope in slopes.items() if slope is not ZERO}
        weights = emit(m, list(slopes.values()), members.held)
        columns = zip(*(step.curve(place).bends for place in slopes), strict=True)
        return StepCurve(start, end, [m.dot(weights, column) for column in columns] or [m.value(0.0)])

    def _within_bounds(self, name: str, value: Value) -> Value:
        return self.clamp(self.bare[name], value) if name in self.bare else value

    def _point(self, t: Value, values: Point) -> Point:
        confined = {name: self._within_bounds(name, value) for name, value in values.items()}
        return {"t": self.m.minimum(t, self.members.latest), **confined}

    def time(self, s: Operand) -> Value:
        return self.m.fma(self.step.h, s, self.step.t)

    def point(self, s: Value) -> Point:
        return self._point(self.time(s), {name: curve.at(s) for name, curve in self.curves.items()})

    def value(self, expression: Expr, point: Point) -> Value:
        return emit(self.m, [expression], {**self.members.held, **point})[0]

    def bounds(
        self, expressions: Sequence[Expr], left: Point, right: Point, width: Operand
    ) -> list[tuple[Value, Value]]:
        """Expressions may use `name_rise(name)`: the slope of a track, or of `t`, times the piece's width."""
        ranges = {"t": (left["t"], right["t"])}
        for name, curve in self.curves.items():
            low, high = curve.range_between(left[name], right[name], width)
            ranges[name] = self._within_bounds(name, low), self._within_bounds(name, high)
            chord, doubt = right[name] - left[name], curve.curvature * (width * width * 0.5)
            ranges[name_rise(name).value] = chord - doubt, chord + doubt
        return enclose(
            self.m, expressions, ranges, {**self.members.held, name_rise("t").value: self.step.h * width}
        )

    def cross_level(self, condition: Expr, what: Tracked, resolution: Value) -> tuple[Value, Value] | None:
        """For a condition as plain as `O < 2`: where it flips, and the lanes where that is certain."""
        plain = self.find_level(condition, what)
        return plain and self.curves[plain[0]].crossing(plain[1], resolution)

    def find_level(self, condition: Expr, what: Tracked) -> tuple[str, Value] | None:
        """The track and the constant that such a condition compares."""
        for track, level in (condition.args, condition.args[::-1]) if condition.op in ("lt", "le") else ():
            if track.value in self.curves and level not in what.moving and TIME not in walk(level):
                return track.value, self.value(level, self.first)
        return None

    def pieces(self, lanes: Value, first_width: float = 0.5) -> Iterator[Piece]:
        return march(self.members, lanes, (0.0, 1.0), first_width, (self.resolution, 1 / 16))


def name_rise(name: str) -> Expr:
    return symbol(f"_rise {name}")
