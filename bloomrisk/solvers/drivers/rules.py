"""Rules: where in a step a condition turns true, and the order in which pulses act at one time."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from bloomrisk.models.expression import ZERO, Expr, apply, constant, substitute, symbol, walk
from bloomrisk.solvers.drivers.pulses import MAX_PULSES, PulseDriver
from bloomrisk.solvers.enclosures import as_condition, is_unchanging
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Register, Value, emit
from bloomrisk.solvers.march import march
from bloomrisk.solvers.reducers.path import Path, Point, track_linear_parts
from bloomrisk.solvers.status import Status
from bloomrisk.solvers.steppers.curve import StepCurve
from bloomrisk.solvers.steppers.shortened import ShortenedStep
from bloomrisk.solvers.steppers.step import Step
from bloomrisk.solvers.system import State, name_held

MOST_AT_ONCE = 1000  # firings of a rule with next to no time between them
MOST_FIRINGS = 100_000  # of a rule in a run, unless max_steps is raised
_ROUNDS_PER_FIRING = 4

# As shares of a step:
_FINEST = 2.0**-44
_FIRST_REARMING = 2.0**-26  # sooner after a firing, a condition is false by rounding alone
_FARTHEST_NUDGE = 2.0**-20
# As shares of the time that has passed:
_INSTANT, _BRIEF = 1e-9, 1e-6

Clamp = Callable[[int, Value], Value]
Span = tuple[Value, Value]  # shares of a step


def _reach_bounds(condition: Expr, states: Sequence[State]) -> Expr:
    """A state never passes its `min = 0`, so `V < 0` holds where its equation would take it there."""
    changes = {}
    for state in states:
        for value, side, _ in (bound for bound in state.bounds if not bound.proved):
            sides, outward = (symbol(state.name), constant(value))[::side], (state.rate, ZERO)[::side]
            changes[apply("lt", *sides)] = apply("and", apply("le", *sides), apply("lt", *outward))
    return substitute(condition, changes)


class Rule:
    def __init__(self, pulse: PulseDriver, number: int) -> None:
        assert pulse.jump.when
        self.pulse, self.number = pulse, number
        members = self.members = pulse.members
        self.m = members.m
        # A memory is constant within a step, so it has no curve to search.
        states = members.system.states
        memories = {state.name for state in states if state.rate is ZERO and not members.system.function}
        aliases = {name: symbol(name_held(name, "memory")) for name in memories}
        members.held |= {alias.value: members.state(name) for name, alias in aliases.items()}
        self.condition = _reach_bounds(as_condition(pulse.jump.when), states)
        condition = substitute(self.condition, aliases)
        self.what = track_linear_parts(condition, tuple(members.system.names))
        self.held = members.register(False, "mask")  # the condition, when it was last seen
        self.due = members.register(False, "mask")
        self.last_time, self.last_gap = members.register(-math.inf), members.register(math.inf)
        self.firings, self.at_once, self.quickening = (members.register() for _ in range(3))

    def test(self, t: Value, y: list[Value]) -> Value:
        """The condition, by the same arithmetic as within a step."""
        tracks = emit(self.m, [*self.what.tracks.values()], self.members.scope(t, y))
        scope = {**self.members.held, "t": t, **dict(zip(self.what.tracks, tracks, strict=True))}
        return emit(self.m, [self.what.expression], scope)[0]

    def check(self, lanes: Value) -> None:
        members = self.members
        value = self.test(members.t, [*members.y])
        self.due.set(lanes & (value > 0) & ~self.held)
        self.held.set(value > 0, lanes)
        members.fail(lanes & value.is_nan(), Status.NOT_A_NUMBER)

    def fire(self) -> Value:
        """Returns the lanes in which it would never stop."""
        m, members, lanes = self.m, self.members, self.due.now()
        self.pulse.act(lanes)
        gap, elapsed = members.t - self.last_time, m.maximum(members.t, members.end * 1e-3)
        self.firings.set(self.firings + 1, lanes)
        self.at_once.set(m.select(gap <= elapsed * _INSTANT, self.at_once + 1, 0.0), lanes)
        # Firings that close in on a moment, as a bouncing ball's do, would soon be lost in rounding.
        later = lanes & (gap > 0)
        self.quickening.set(m.select(gap < self.last_gap * 0.999, self.quickening + 1, 0.0), later)
        self.last_gap.set(gap, later)
        self.last_time.set(members.t, lanes)
        closing = later & (self.quickening >= 3) & (gap < members.t * _BRIEF)
        budget = m.minimum(m.maximum(m.setting("max_steps") * 0.2, MOST_FIRINGS), MAX_PULSES)
        return lanes & (closing | (self.at_once >= MOST_AT_ONCE) | (self.firings > budget))

    def find(self, lanes: Value, path: Path) -> Value:
        """The share of the step after which it first fires; infinite if it does not."""
        m, condition = self.m, self.what.expression
        found = m.register(math.inf)
        [(always, ever)] = path.bounds([condition], path.first, path.last, 1.0)
        doubt = lanes & ((self.held & ~(always > 0)) | (~self.held & ~ever.equals(0)))
        for _ in m.if_any(doubt):
            before, after = (path.value(condition, point) > 0 for point in (path.first, path.last))
            found.set(0.0, doubt & before & ~self.held)
            doubt = doubt & (found > 0)
            whole = (m.value(0.0), m.value(1.0))
            plain = self._cross_levels(doubt, after & ~before, path, whole, (path.first, path.last), found)
            for _ in m.if_any(doubt & ~plain):
                self._search(doubt & ~plain, path, found)
        return found.now()

    def _search(self, lanes: Value, path: Path, found: Register) -> None:
        m, condition = self.m, self.what.expression
        held = m.register(self.held)
        for piece in march(self.members, lanes, (0.0, 1.0), 0.5, (_FINEST, 1 / 16)):
            left, right = path.point(piece.left), path.point(piece.right)
            [(always, ever)] = path.bounds([condition], left, right, piece.right - piece.left)
            value = path.value(condition, right)
            fires, rearms = (value > 0) & ~held, held & ~(value > 0)
            plain = self._cross_levels(
                piece.lanes, fires, path, (piece.left, piece.right), (left, right), found
            )
            is_short = piece.right - piece.left <= _FIRST_REARMING
            steady = always.equals(ever) | value.is_nan() | (piece.coarse & ~rearms) | (held & is_short)
            passed = piece.settle(plain | (steady & ~fires))
            held.set(False, passed & rearms & (piece.right > _FIRST_REARMING))
            found.set(piece.right, passed & ~plain & (fires | value.is_nan()))
            piece.finish(found < math.inf)

    def _cross_levels(
        self, lanes: Value, fires: Value, path: Path, span: Span, points: tuple[Point, Point], found: Register
    ) -> Value:
        """The lanes in which all that happens in this span is that a comparison such as `O < 2` flips once.

        Where that `fires` the rule, Newton's method locates it, and sets `found`.
        """
        m, logic, width = self.m, ("and", "or", "not"), span[1] - span[0]
        atoms = [
            p for p in walk(self.what.expression, until=lambda p: p.op not in logic) if p.op not in logic
        ]
        ranges = dict(zip(atoms, path.bounds(atoms, *points, width), strict=True))
        settled = m.register(False, "mask")
        for atom in atoms:
            if not (plain := path.find_level(atom, self.what)):
                continue
            track, level = plain
            curve, ends = path.curves[track], (points[0][track], points[1][track])
            before, after = (path.value(atom, point) for point in points)
            others = is_unchanging(m, [ranges[other] for other in atoms if other is not atom])
            once = lanes & others & ~before.equals(after) & curve.is_monotone(*ends, width)
            settled.set(True, once & ~fires)
            for _ in m.if_any(once & fires):
                s, move = curve.solve(level, span, ends)
                certain = once & fires & (abs(move) < width * 1e-5)
                found.set(s, certain)
                settled.set(True, certain)
        return settled.now()


class Pulses:
    """All of a member's pulses. Those due at one time act in written order; then rules are checked again."""

    def __init__(self, members: Members, clamp: Clamp) -> None:
        self.members, self.m, self.clamp = members, members.m, clamp
        self.pulses = [PulseDriver(members, jump) for jump in members.system.jumps]
        self.rules = {pulse: Rule(pulse, place) for place, pulse in enumerate(self.pulses) if pulse.jump.when}
        self.culprit = members.register()  # the number of the pulse that fired without end

    @property
    def next_time(self) -> Value:
        return reduce(self.m.minimum, self.list_next_times(), self.m.value(math.inf))

    def list_next_times(self) -> list[Value]:
        return [pulse.next_time for pulse in self.pulses if pulse not in self.rules]

    def start(self, fresh: Value) -> None:
        for pulse in self.pulses:
            pulse.start(fresh)

    def begin_break(self) -> None:
        for pulse in self.pulses:
            pulse.fired.set(0.0)

    def note_disturbance(self, lanes: Value) -> None:
        """Firings that something else sets off may come ever closer by chance, which is no sign of an end."""
        for rule in self.rules.values():
            rule.quickening.set(0.0, lanes)

    def fire_due(self, rule: Rule) -> None:
        for _ in self.m.if_any(rule.due):
            endless = rule.fire()
            self.culprit.set(rule.number, endless & self.members.sound)
            self.members.fail(endless, Status.ENDLESS_RULE)

    def arrive(self, lanes: Value) -> None:
        m, members = self.m, self.members
        if not self.rules:
            for pulse in self.pulses:
                pulse.arrive(lanes)
            return
        self.note_disturbance(lanes & (self.next_time <= members.t))
        going = m.register(lanes)
        for _ in m.while_any(lambda: going):
            for rule in self.rules.values():
                rule.check(going)
            acting = m.any_of([self.next_time <= members.t, *(rule.due for rule in self.rules.values())])
            for pulse in self.pulses:
                if pulse in self.rules:
                    self.fire_due(self.rules[pulse])
                else:
                    pulse.arrive(going)
            going.set(going & acting & members.sound)

    def cut(self, accepted: Value, step: Step, until: Value) -> tuple[Step, Value, Value]:
        """The step up to the first firing in it, the time at which that ends, and the lanes that fire."""
        m, members, rules = self.m, self.members, self.rules.values()
        shares = [rule.find(accepted, Path(members, step, self.clamp, rule.what)) for rule in rules]
        share, nudge = m.register(reduce(m.minimum, shares)), m.register(_FINEST)
        fires = share <= 1
        time, end = m.register(until), [m.register(value) for value in step.end]
        # The rule acts on the states, so it is they that must meet the condition, whatever the rounding.
        short = m.register(fires)
        for _ in m.while_any(lambda: short):
            later = m.maximum(m.fma(step.h, share + nudge, step.t), step.t * (1 + 2.0**-52))
            time.set(m.minimum(later, until), short)
            s = (time - step.t) / step.h
            for place, value in enumerate(end):
                curve = StepCurve(step.y[place], step.end[place], step.bends(place))
                value.set(m.select(time < until, self.clamp(place, curve.at(s)), curve.end), short)
            moment = m.minimum(time, members.latest)
            met = [
                ~rule.test(moment, [*end]).equals(0) & (at <= share)
                for rule, at in zip(rules, shares, strict=True)
            ]
            nudge.set(nudge * 16)
            short.set(short & ~m.any_of(met) & (time < until) & (nudge <= _FARTHEST_NUDGE))
        shortened = ShortenedStep(step, time - step.t, [value.now() for value in end])
        moment, reached = m.minimum(time, members.latest), m.maximum(m.minimum(share, 1.0), shortened.share)
        for rule, at in zip(rules, shares, strict=True):
            stays = (rule.test(moment, shortened.end) > 0) & (at > reached)
            rule.held.set(rule.held & stays, accepted)
        return shortened, time.now(), fires


class Postponement:
    """A firing costs as much for one lane as for all, so rules fire only in every few rounds of the loop.

    In between, a lane whose step ends in a firing takes that same step again, which changes no result.
    """

    def __init__(self, pulses: Pulses) -> None:
        self.members, self.m, self.rules = pulses.members, pulses.m, pulses.rules.values()
        self.round, self.lanes = self.m.register(), self.m.value(False, "mask")

    def withhold(self, accepted: Value, running: Value, step: Step, until: Value) -> tuple[Value, Value]:
        """Both masks without the lanes that have to wait, which rest until `release`."""
        m, moment = self.m, self.m.minimum(until, self.members.latest)
        self.round.set(m.select(self.round > 0, self.round - 1, _ROUNDS_PER_FIRING - 1))
        fires = m.any_of([~rule.held & (rule.test(moment, step.end) > 0) for rule in self.rules])
        self.lanes = accepted & fires & (self.round > 0) & m.anywhere(running & ~fires)
        self.members.running.set(False, self.lanes)
        return accepted & ~self.lanes, running & ~self.lanes

    def release(self) -> None:
        self.members.running.set(True, self.lanes)
