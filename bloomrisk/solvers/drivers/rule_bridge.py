"""Rules that noise fires between two points of its grid.

Steps see a straight piece of noise there, so a rule would fire late by the root of the noise step. The bridge
says whether the real path reached the level. If so, the noise is taken to that level, the rule acts, and the
noise is taken back, at the strengths that hold afterwards.
"""

from collections.abc import Collection, Mapping, Sequence

from bloomrisk.models.expression import Expr, symbols
from bloomrisk.solvers.drivers.noise import NoiseGrid
from bloomrisk.solvers.drivers.rules import Clamp, Pulses, Rule
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.machine.elementary import exp
from bloomrisk.solvers.reducers.base import Observer
from bloomrisk.solvers.reducers.bridge import Bridge
from bloomrisk.solvers.reducers.conditions import list_margins
from bloomrisk.solvers.system import name_held

_OVERSHOOT = 1e-7  # of the way, so that Newton's method ends past the level, where the condition holds
_MOST_ROUNDS = 8

Way = Mapping[str, Value]  # a change in each Wiener process


class RuleBridge(Bridge):
    def __init__(self, grid: NoiseGrid, observers: Sequence[Observer], clamp: Clamp, pulses: Pulses) -> None:
        super().__init__(grid, observers, clamp)
        members, self.pulses = self.members, pulses
        self.watched: dict[Expr, list[Rule]] = {}
        for rule in pulses.rules.values():
            for margin in filter(self._admit, list_margins(rule.condition)):
                self.watched.setdefault(margin, []).append(rule)
        noisy = dict.fromkeys(rule for rules in self.watched.values() for rule in rules)
        self.armed = {rule: members.register(False, "mask") for rule in noisy}  # since the last break
        self.moved = {place: item for place, item in enumerate(self.coordinates) if item.strengths}
        levels = [members.held[name_held(process.name, "level")] for process in members.system.processes]
        self.registers = {place: [*members.y, *levels][place] for place in self.moved}

    def open(self, lanes: Value) -> None:
        super().open(lanes)
        for rule, armed in self.armed.items():
            armed.set(~rule.held, lanes)
        self.pulses.note_disturbance(lanes & self.grid.due)

    def _would_fire(self, rule: Rule, scope: dict[str, Value]) -> Value:
        return self.armed[rule] & (emit(self.m, [rule.condition], scope)[0] > 0)

    def _share_noise(self, first: Expr, second: Expr) -> bool:
        return not set(self.sources[first]).isdisjoint(self.sources[second])

    def _is_reached(self, pursuit: Expr, scope: dict[str, Value]) -> Value:
        """A rule that moves the state which it watches does so before the path gets any further."""
        noisy = {item.name for item in self.moved.values()}
        barriers = [
            rule
            for margin, rules in self.watched.items()
            for rule in rules
            if self._share_noise(margin, pursuit) and noisy & symbols(margin) & {*rule.pulse.jump.states}
        ]
        return ~self.m.any_of([self._would_fire(rule, scope) for rule in barriers])

    def close(self, lanes: Value) -> None:
        super().close(lanes)
        m, members = self.m, self.members
        # A condition that holds now has been found on the step itself.
        now = members.scope(m.minimum(members.t, members.latest), members.y)
        missed = {rule: lanes & ~self._would_fire(rule, now) for rule in self.armed}
        touched: dict[Expr, dict[Rule, Value]] = {}
        for margin, rules in self.watched.items():
            found, _, scope = self._extreme(margin)
            touched[margin] = {rule: missed[rule] & found & self._would_fire(rule, scope) for rule in rules}
            missed |= {rule: missed[rule] & ~mask for rule, mask in touched[margin].items()}
        for margin, masks in touched.items():
            for _ in m.if_any(m.any_of([*masks.values()])):
                self._fire_at_level(margin, masks)

    def _fire_at_level(self, margin: Expr, masks: Mapping[Rule, Value]) -> None:
        m, members, lanes = self.m, self.members, self.m.any_of([*masks.values()])
        places = self._list_moved(self.sources[margin])
        original = {place: self.registers[place].now() for place in places}
        way = self._go_to_level(margin, lanes)
        moment = m.fma(members.t - self.since, 0.5, self.since)
        scope = members.scope(m.minimum(members.t, members.latest), members.y)
        for pursuit, observers in self.searches.items():
            for observer in observers if self._share_noise(margin, pursuit) else ():
                observer.see_moment(observer.covering(lanes, self.since), moment, scope)
        before = [*(self.registers[place].now() for place in places), *self._find_moves(way).values()]
        for rule, mask in masks.items():
            rule.due.set(mask & members.sound)
            self.pulses.fire_due(rule)
        moves = self._find_moves(way)
        after = [*(self.registers[place].now() for place in places), *moves.values()]
        changed = m.any_of([~old.equals(new) for old, new in zip(before, after, strict=True)])
        self._move({place: -move for place, move in moves.items()}, lanes)
        for place, value in original.items():
            self.registers[place].set(value, lanes & ~changed if place < len(members.y) else lanes)

    def _go_to_level(self, margin: Expr, lanes: Value) -> Way:
        """By the least change in the Wiener processes that brings the margin to zero."""
        m, members = self.m, self.members
        gains: dict[str, Expr] = {}
        for item, slope in self._slopes(margin):
            for source, strength in item.strengths:
                gains[source] = gains[source] + slope * strength if source in gains else slope * strength
        way, rounds = {source: m.register() for source in gains}, m.register()
        aim = members.evaluate(margin)[0] * -_OVERSHOOT
        for _ in m.while_any(lambda: lanes & (members.evaluate(margin)[0] < 0) & (rounds < _MOST_ROUNDS)):
            value, *shares = members.evaluate(margin, *gains.values())
            scale = m.dot([1.0] * len(shares), [*map(abs, shares)])  # or squares of 1e-200 would vanish
            shares, short = [share / scale for share in shares], lanes & (value < 0) & (scale > 0)
            length = (aim - value) / scale / m.dot(shares, shares)
            step = {source: share * length for source, share in zip(gains, shares, strict=True)}
            self._move(self._find_moves(step), short)
            for source, total in way.items():
                total.set(total + step[source], short)
            rounds.set(rounds + 1)
        return way

    def _list_moved(self, sources: Collection[str]) -> list[int]:
        return [place for place, item in self.moved.items() if dict(item.strengths).keys() & sources]

    def _find_moves(self, way: Way) -> dict[int, Value]:
        moves = {}
        for place in self._list_moved(way):
            acting = {source: strength for source, strength in self.moved[place].strengths if source in way}
            moves[place] = self.m.dot([way[name] for name in acting], self.members.evaluate(*acting.values()))
        return moves

    def _move(self, moves: Mapping[int, Value], lanes: Value) -> None:
        for place, move in moves.items():
            value = self.registers[place].now()
            new = value + move
            if self.moved[place].logarithmic:
                new = self.m.select(move < 0, value * exp(move / value), new)
            if place < len(self.members.y):  # A rule that broke a bound is not to be covered up.
                new = self.m.select(self.clamp(place, value).equals(value), self.clamp(place, new), value)
            self.registers[place].set(new, lanes)
