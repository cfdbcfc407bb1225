"""End a step where a state reaches or leaves a switch that acts on it, and decide there whether it slides."""

import math

from bloomrisk.models.expression import Expr, apply
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.steppers.curve import StepCurve
from bloomrisk.solvers.steppers.shortened import ShortenedStep
from bloomrisk.solvers.steppers.step import Step
from bloomrisk.solvers.surfaces import Surface

# As shares of a step:
_STRIDE = 0.125
_FINEST = 2.0**-46
_DEADBAND = 1e-11
_ROUNDS = 3  # of deciding, where switches act on each other


class _Mode:
    def __init__(self, members: Members, surface: Surface) -> None:
        self.surface = surface
        self.side, self.slides = members.hold(surface.side.value), members.hold(surface.slides.value)
        self.is_hit = members.register(False, "mask")
        self.reach = members.register()  # the largest gap at which the state is on the switch
        self.margin, self.speed = members.register(), members.register()  # at the start of the step

    def write_margin(self) -> Expr:
        """What stays positive while the mode lasts."""
        side, slides, _, gap, if_true, if_false, _ = self.surface
        return apply("where", slides, apply("min", if_false, -if_true), apply("where", side, gap, -gap))

    def write_speed(self) -> Expr:
        return apply("abs", self.surface.if_true) + apply("abs", self.surface.if_false)

    def find_threshold(self, h: Value) -> Value:
        """The margin at which it ends. Rounding must not flip a state that has come to rest at the switch."""
        m = h.machine
        return m.minimum(self.margin, 0.0) - self.speed * m.select(self.slides > 0, _DEADBAND, h * _DEADBAND)


class Sliding:
    def __init__(self, members: Members) -> None:
        self.members, self.m = members, members.m
        self.modes = [_Mode(members, surface) for surface in members.system.surfaces]
        self.margins = [mode.write_margin() for mode in self.modes]
        self.speeds = [mode.write_speed() for mode in self.modes]
        self.cut_at = members.register(-1.0)
        self.cuts = members.register()

    def note_gaps(self, lanes: Value) -> None:
        """Goes first at a break, before a pulse or a jump in time can part a state from its switch."""
        m, members = self.m, self.members
        scope = members.scope(m.minimum(members.t, members.latest), members.y)
        for mode, gap in zip(
            self.modes, emit(m, [mode.surface.gap for mode in self.modes], scope), strict=True
        ):
            is_on = (mode.slides > 0) | (mode.is_hit & self.cut_at.equals(members.t))
            mode.reach.set(m.select(is_on, abs(gap) * 2, 0.0), lanes)

    def decide(self, lanes: Value) -> None:
        m, members, rounds = self.m, self.members, self.m.register(_ROUNDS if len(self.modes) > 1 else 1)
        for _ in m.while_any(lambda: lanes & (rounds > 0)):
            values = iter(members.evaluate(*(part for mode in self.modes for part in mode.surface[2:6])))
            for mode in self.modes:
                holds, gap, if_true, if_false = (next(values) for _ in range(4))
                is_on = abs(gap) <= mode.reach
                slides = is_on & (if_true <= 0) & (if_false >= 0) & (if_true < if_false)
                rises, falls = (if_true >= 0) & (if_false > 0), (if_true < 0) & (if_false <= 0)
                mode.slides.set(m.select(slides, 1.0, 0.0), lanes)
                mode.side.set(m.select(is_on & rises, 1.0, m.select(is_on & falls, 0.0, holds)), lanes)
            rounds.set(rounds - 1)
        self._remember(lanes, members.evaluate(*self.margins, *self.speeds))

    def _remember(self, lanes: Value, values: list[Value]) -> None:
        for mode, margin, speed in zip(self.modes, values, values[len(self.modes) :], strict=False):
            mode.margin.set(margin, lanes)
            mode.speed.set(speed, lanes)

    def cut(self, accepted: Value, step: Step, until: Value) -> tuple[Step, Value, Value]:
        """The step up to the first change of mode in it, the time at which that ends, and the lanes cut."""
        m, members, count = self.m, self.members, len(self.modes)
        values = emit(
            m, [*self.margins, *self.speeds], members.scope(m.minimum(until, members.latest), step.end)
        )
        doubts = [
            (mode.slides > 0)
            | (m.minimum(mode.margin, margin) < (mode.speed + speed) * step.h)
            | (margin < 0)
            for mode, margin, speed in zip(self.modes, values, values[count:], strict=False)
        ]
        end, time = [m.register(value) for value in step.end], m.register(until)
        early, late, going = m.register(), m.register(math.inf), m.register(accepted & m.any_of(doubts))
        for _ in m.while_any(lambda: going):
            s = m.select(late < math.inf, (early + late) * 0.5, early + _STRIDE)
            curves = [
                StepCurve(*ends, step.bends(place))
                for place, ends in enumerate(zip(step.y, step.end, strict=True))
            ]
            point = [m.select(s < 1, curve.at(s), curve.end) for curve in curves]
            moment = m.select(s < 1, m.minimum(m.fma(step.h, s, step.t), until), until)
            margins = emit(m, self.margins, members.scope(m.minimum(moment, members.latest), point))
            hits = [new < mode.find_threshold(step.h) for mode, new in zip(self.modes, margins, strict=True)]
            is_past = going & m.any_of(hits)
            for register, value in [*zip(end, point, strict=True), (time, moment), (late, s)]:
                register.set(value, is_past)
            for mode, hit in zip(self.modes, hits, strict=True):
                mode.is_hit.set(hit, is_past)
            early.set(s, going & ~is_past)
            going.set(going & (early < 1) & (late - early > _FINEST))
        is_cut = late < math.inf
        for mode in self.modes:
            if mode.surface.level:  # A state that is held at 2 is never below 2.
                state, level = mode.surface.level
                arrives = is_cut & mode.is_hit & mode.slides.equals(0)
                end[members.system.names.index(state)].set(members.evaluate(level)[0], arrives)
        self.cut_at.set(time, is_cut)
        self.cuts.set(self.cuts + 1, is_cut)
        self._remember(accepted, values)
        # Where the cut is too early for the clock to show, the step keeps a length all the same.
        h = m.select(is_cut, step.h * late, step.h)
        return ShortenedStep(step, h, [value.now() for value in end]), time.now(), is_cut
