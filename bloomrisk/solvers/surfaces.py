"""Switches that act on their own states, rewritten so that a state can slide along one.

A demand that stops at zero oxygen holds the oxygen there: the demand runs for just the share of the time
that the supply allows (Filippov's solution). Each such switch becomes two held numbers, its side and whether
it slides, so the rates are smooth within a step.
"""

import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from bloomrisk.models.calculus import choose, derivative, minus, plus, times
from bloomrisk.models.evaluate import Evaluation, evaluate
from bloomrisk.models.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    find_dependents,
    is_condition,
    node,
    substitute,
    symbol,
    symbols,
    walk,
)
from bloomrisk.models.signs import find_signs

_MOST_TRIED = 4  # states, for one in which a switch is linear
_MOST_GROWTH = 200_000  # nodes; switches that all act on each other multiply the formulas


class Surface(NamedTuple):
    side: Expr  # held: 1 where the condition holds
    slides: Expr  # held
    condition: Expr
    gap: Expr  # positive where the condition holds
    if_true: Expr  # the gap's rate of change on each side
    if_false: Expr
    level: tuple[str, Expr] | None  # a state and its constant level, if the switch is as plain as that


def _measure_gap(condition: Expr) -> Expr:
    return minus(condition.args[1], condition.args[0])


def _draw_trial(name: str, number: int) -> float:
    return 0.5 + zlib.crc32(f"{number} {name}".encode()) ** 2 % 1_000_003 / 1_000_003


def _group_conditions(conditions: Sequence[Expr], states: Collection[str]) -> dict[Expr, dict[Expr, bool]]:
    """`O > 0`, `O <= 0` and `O/Osat > 0` are one switch. Says of each whether it agrees with the first."""
    groups: dict[Expr, dict[Expr, bool]] = {}
    firsts: dict[frozenset[str], dict[Expr, np.ndarray]] = {}
    for condition in conditions:
        names = symbols(condition)
        trial = {name: [_draw_trial(name, n) for n in range(4 if name in states else 1)] for name in names}
        gaps = evaluate(_measure_gap(condition), trial)
        rivals = firsts.setdefault(frozenset(names.intersection(states)), {})
        for first, known in rivals.items():
            with np.errstate(all="ignore"):
                ratio = gaps / known
            if np.ptp(known) > 0 and np.ptp(ratio) < 1e-9 * abs(ratio[0]):
                groups[first][condition] = bool(ratio[0] > 0)
                break
        else:
            rivals[condition], groups[condition] = gaps, {condition: True}
    return groups


def _is_seamless(condition: Expr, use: Expr, states: Collection[str]) -> bool:
    """Whether both sides meet at the switch, as in where(O < 4, O/4, 1). Tried where it is easily found."""
    if use.op == "where" and use.args[0] is condition:
        sides = use.args[1:]
    elif use.op == "mul":
        sides = use.args[use.args[0] is condition], ZERO
    else:
        return False
    evaluation, moved = Evaluation([_measure_gap(condition), *sides]), sorted(symbols(condition) & {*states})
    trial = {name: _draw_trial(name, 0) for name in evaluation.keys.values()}
    for name in moved[:_MOST_TRIED]:
        gaps = np.broadcast_to(evaluation(trial | {name: np.array([1.0, 2.0])})[0], 2)
        with np.errstate(all="ignore"):
            gap, a, b = evaluation(trial | {name: 1 + gaps[0] / (gaps[0] - gaps[1])})
        if abs(gap) <= 1e-13 * abs(gaps).sum():
            apart = abs(np.subtract(*evaluation(trial)[1:]))
            return bool(abs(a - b) <= 1e-9 * apart)
    return False


def _find_root_guards(rates: Sequence[Expr], states: set[str], non_negative: Collection[str]) -> set[Expr]:
    """Conditions as in where(h > h0, sqrt(h - h0), 0), whose formula has no value a moment past them."""
    whole = node("entries", tuple(rates))
    sign, guards = find_signs(whole, non_negative), set()
    fragile: dict[Expr, frozenset[str]] = {}  # the states under a root in a node
    for part in walk(whole):
        fragile[part] = frozenset().union(*(fragile[arg] for arg in part.args))
        is_whole = part.op == "pow" and part.args[1].op == "constant" and part.args[1].value % 1 == 0
        if part.op in ("asin", "acos") or (
            part.op in ("sqrt", "pow", "log", "log10") and not is_whole and not sign[part.args[0]][0]
        ):
            fragile[part] |= symbols(part.args[0]) & states
        if part.op == "where" and fragile[part]:
            guards |= {inner for inner in walk(part.args[0]) if symbols(inner) & fragile[part]}
    return guards


class _Mixer:
    """Rewrites only the nodes that a switch reaches, so that a column of layers takes linear time."""

    def __init__(self, sides: Sequence[Expr]) -> None:
        self.reach: dict[Expr, int] = {side: 1 << place for place, side in enumerate(sides)}

    def find_sides(self, expression: Expr) -> int:
        for part in walk(expression, until=self.reach.__contains__):
            if part not in self.reach:
                self.reach[part] = reduce(lambda bits, arg: bits | self.reach[arg], part.args, 0)
        return self.reach[expression]

    def rewrite(self, root: Expr, side: Expr, change: Callable[[Expr, list[Expr]], Expr]) -> Expr:
        if not self.find_sides(root) & (bit := self.reach[side]):
            return root
        new: dict[Expr, Expr] = {}
        for part in walk(root, until=lambda part: not self.reach[part] & bit):
            new[part] = change(part, [new[arg] for arg in part.args]) if self.reach[part] & bit else part
        return new[root]

    def pin(self, root: Expr, side: Expr, value: Expr) -> Expr:
        def change(part: Expr, args: list[Expr]) -> Expr:
            if part.op == "where" and args[0] in (ZERO, ONE):
                return args[1 if args[0] is ONE else 2]
            if part.op == "not" and args[0] in (ZERO, ONE):
                return 1 - args[0]
            simpler = {"add": plus, "sub": minus, "mul": times}.get(part.op)
            return value if part is side else simpler(*args) if simpler else apply(part.op, *args)

        return self.rewrite(root, side, change)

    def mix(self, root: Expr, surface: Surface, share: Expr) -> Expr:
        """While the state slides, the mean of both sides. A sum is mixed term by term."""
        side, bit = surface.side, self.reach[surface.side]

        def change(part: Expr, args: list[Expr]) -> Expr:
            reached = [bool(self.reach[arg] & bit) for arg in part.args]
            if (
                part.op in ("add", "sub", "neg", "entries")
                or (part.op == "mul" and not all(reached))
                or (part.op == "div" and not reached[1])
                or (part.op == "where" and not reached[0])
            ):
                return node(part.op, tuple(args), part.value)
            on, off = self.pin(part, side, ONE), self.pin(part, side, ZERO)
            return choose(surface.slides, plus(off, times(share, minus(on, off))), part)

        return self.rewrite(root, side, change)


def _find_level(condition: Expr, states: Collection[str]) -> tuple[str, Expr] | None:
    for state, level in (condition.args, condition.args[::-1]):
        is_fixed = not any(name == "t" or name in states or name[0] == "_" for name in symbols(level))
        if state.op == "symbol" and state.value in states and is_fixed:
            return state.value, level
    return None


def find_surfaces(
    rates: Mapping[str, Expr], others: Sequence[Expr], non_negative: Collection[str]
) -> tuple[tuple[Surface, ...], dict[str, Expr], list[Expr], set[Expr]]:
    """The switches that states may slide along, the rates and `others` in their terms, and the conditions.

    Of `others`, a bare condition is not mixed: it asks where the state is, not how much of a flux runs.
    """
    states = set(rates)
    stateful = find_dependents(states, *rates.values())
    found = {
        arg: None
        for part in walk(node("entries", (*rates.values(),)))
        for arg in part.args
        if arg.op in ("lt", "le") and arg in stateful and not _is_seamless(arg, part, states)
    }
    guards = _find_root_guards([*rates.values()], states, non_negative) if found else set()
    conditions = sorted(found, key=lambda item: _find_level(item, states) is None)
    conditions += [
        p for p in walk(*others) if found and p.op in ("lt", "le") and p not in found and symbols(p) & states
    ]
    groups = {
        first: group
        for first, group in _group_conditions(conditions, states).items()
        if first in found and guards.isdisjoint(group)
        if not group.keys().isdisjoint(walk(*(rates[name] for name in symbols(first) & states)))
    }
    if not groups:
        return (), dict(rates), list(others), set()
    sides = {first: symbol(f"_side {place}") for place, first in enumerate(groups)}
    held = {
        condition: sides[first] if agrees else 1 - sides[first]
        for first, group in groups.items()
        for condition, agrees in group.items()
    }
    mixer = _Mixer([*sides.values()])
    mixed = dict(zip(rates, substitute(node("entries", (*rates.values(),), ()), held).args, strict=True))
    slides = {first: symbol(f"{side.value} slides") for first, side in sides.items()}
    # On a moving or curved switch the gap is zero but for rounding, which must not decide a condition.
    on_switch = {
        item: apply("or", slides[first], item)
        if item.op == "le"
        else apply("and", apply("not", slides[first]), item)
        for first, group in groups.items()
        for item in group
        if not _find_level(first, states)
    }
    asked = [substitute(item, on_switch) if is_condition(item) else substitute(item, held) for item in others]

    def count_sides(first: Expr) -> int:
        return sum(mixer.find_sides(mixed[name]).bit_count() for name in symbols(first) & states)

    surfaces: list[Surface] = []
    for first in sorted(groups, key=count_sides):  # each after those on which it depends
        side, gap = sides[first], substitute(_measure_gap(first), held)
        terms = [times(derivative(gap, name), mixed[name]) for name in sorted(symbols(gap) & states)]
        speed = reduce(plus, terms, derivative(gap, "t"))
        on, off = mixer.pin(speed, side, ONE), mixer.pin(speed, side, ZERO)
        surface = Surface(side, slides[first], first, gap, on, off, _find_level(first, states))
        share = apply("min", apply("max", off / apply("max", off - on, 1e-300), 0), 1)
        mixed = {name: mixer.mix(rate, surface, share) for name, rate in mixed.items()}
        asked = [mixer.mix(item, surface, share) for item in asked]
        if surface.level:  # exactly, so that the state stays on its level to the last digit
            mixed[surface.level[0]] = choose(surface.slides, ZERO, mixed[surface.level[0]])
        surfaces = [
            item._replace(
                if_true=mixer.mix(item.if_true, surface, share),
                if_false=mixer.mix(item.if_false, surface, share),
            )
            for item in surfaces
        ] + [surface]
        if len(mixer.reach) > _MOST_GROWTH + 2 * len(stateful):
            return (), dict(rates), list(others), set()
    return tuple(surfaces), mixed, asked, set(held)
