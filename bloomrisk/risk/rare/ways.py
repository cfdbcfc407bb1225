"""An event taken apart, so that a search can tell how near a member came to it.

The event becomes a list of *ways* in which it can happen, each a set of conditions that must all hold.
Each way is searched for alone. In one search for all of them, a way that looks far off at first would
die out, even if it is the likeliest in the end.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

from bloomrisk.models.expression import ONE, ZERO, Expr, apply, is_condition, node, walk
from bloomrisk.models.parser import call_parts

MOST_WAYS = 12
_DEEPEST = 50


@dataclass(frozen=True)
class Condition:
    truth: Expr
    margin: Expr  # grows as the condition comes nearer
    is_guide: bool = False  # no part of the event: it shows the way across a plateau


Way = tuple[Condition, ...]


def split_into_ways(event: Expr, regimes: Mapping[str, Expr]) -> list[Way]:
    """The event holds exactly where all the conditions of some way do, guides apart."""
    ways = _Splitter(regimes).split(event, True, 0)
    return list(dict.fromkeys(tuple(dict.fromkeys(way)) for way in ways))


def measure_nearness(condition: Expr, depth: int = 0) -> Expr:
    """A number that is positive where the condition holds, and grows towards it elsewhere."""
    op, args = condition.op, condition.args
    if op in ("lt", "le"):
        return args[1] - args[0]
    if op in ("eq", "ne"):
        gap = apply("abs", args[1] - args[0])
        return -gap if op == "eq" else gap
    if op == "not" and depth < _DEEPEST:
        return -measure_nearness(args[0], depth + 1)
    if op in ("and", "or") and depth < _DEEPEST:
        return apply("min" if op == "and" else "max", *(measure_nearness(arg, depth + 1) for arg in args))
    return apply("abs", condition) - 0.5


class _Splitter:
    def __init__(self, regimes: Mapping[str, Expr]) -> None:
        self.regimes = regimes
        self.known: dict[tuple[Expr, bool], list[Way]] = {}

    def split(self, condition: Expr, wanted: bool, depth: int) -> list[Way]:
        """The ways in which the condition is true, or false if that is `wanted`."""
        if (condition, wanted) not in self.known:
            ways = self._split_parts(condition, wanted, depth + 1) if depth < _DEEPEST else None
            if ways is None or len(ways) > MOST_WAYS:
                whole = condition if wanted else apply("not", condition)
                ways = [(Condition(whole, measure_nearness(whole)), *self._find_guides(whole))]
            self.known[condition, wanted] = ways
        return self.known[condition, wanted]

    def _split_parts(self, condition: Expr, wanted: bool, depth: int) -> list[Way] | None:
        op, args = condition.op, condition.args
        if condition in (ZERO, ONE):
            return [(Condition(ONE, ONE),)] if (condition is ONE) == wanted else []
        if op == "not":
            return self.split(args[0], not wanted, depth)
        if op in ("and", "or"):
            left, right = (self.split(arg, wanted, depth) for arg in args)
            return left + right if (op == "or") == wanted else [a + b for a, b in product(left, right)]
        if op == "where":
            either = apply("and", args[0], args[1]), apply("and", apply("not", args[0]), args[2])
            return self.split(apply("or", *either), wanted, depth)
        if op in ("lt", "le") and not wanted:
            return self.split(apply("le" if op == "lt" else "lt", args[1], args[0]), True, depth)
        if op in ("lt", "le") and (logic := _rewrite_as_logic(op, *args)):
            return self.split(logic, True, depth)
        if op == "call" and (formula := self._regime_formula(condition)):
            return self.split(formula, wanted, depth)
        return None

    def _regime_formula(self, call: Expr) -> Expr | None:
        name, args, _ = call_parts(call)
        formula = self.regimes.get(args[0].value) if name == "regime" else None
        return None if formula is None or any(part.op == "call" for part in walk(formula)) else formula

    def _find_guides(self, condition: Expr) -> list[Condition]:
        """A duration is 0 and a first time infinite until the thing happens at all, so aim for that first."""
        if condition.op not in ("lt", "le"):
            return []
        guides = []
        for side, reducer in zip(condition.args, ("first_time", "duration"), strict=True):
            for call in walk(side):
                if call.op == "call" and call.value[0] == reducer:
                    nearest = node(
                        "call", (measure_nearness(call.args[0]), *call.args[1:]), ("max", call.value[1])
                    )
                    guides.append(Condition(apply("le", 0, nearest), nearest, is_guide=True))
        return guides if len(guides) == 1 and _is_bare(condition) else []


def _is_bare(comparison: Expr) -> bool:
    """Whether a side is the reducer itself, times a positive number at most, so that its sense is known."""
    for side, reducer in zip(comparison.args, ("first_time", "duration"), strict=True):
        if side.op in ("mul", "div") and side.args[1].op == "constant" and side.args[1].value > 0:
            side = side.args[0]
        elif side.op == "mul" and side.args[0].op == "constant" and side.args[0].value > 0:
            side = side.args[1]
        if side.op == "call" and side.value[0] == reducer:
            return True
    return False


def _rewrite_as_logic(op: str, small: Expr, large: Expr) -> Expr | None:
    """`small < large` with a min, max or abs on either side, as two comparisons."""
    if small.op in ("min", "max", "abs"):
        parts = (small.args[0], -small.args[0]) if small.op == "abs" else small.args
        return apply("or" if small.op == "min" else "and", *(apply(op, part, large) for part in parts))
    if large.op in ("min", "max", "abs"):
        parts = (large.args[0], -large.args[0]) if large.op == "abs" else large.args
        return apply("and" if large.op == "min" else "or", *(apply(op, small, part) for part in parts))
    if small.op == "constant" and is_condition(large) and 0 < small.value < 1:
        return large
    return None
