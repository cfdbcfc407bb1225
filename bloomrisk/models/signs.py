"""What can be proved about an expression when a state sits on its bound."""

import math
from collections.abc import Collection, Mapping
from functools import reduce

from bloomrisk.models.calculus import choose, minus, over, plus, times
from bloomrisk.models.calendar import FIELDS
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import (
    CONDITIONS,
    ONE,
    ZERO,
    Expr,
    apply,
    constant,
    node,
    walk,
    walk_new,
)

_SIMPLER = {"add": plus, "sub": minus, "mul": times, "div": over}
_KEEP_POLE = ("add", "sub", "mul", "neg", "pow", "sqrt", "abs")
_KEEP_SIGN = ("tanh", "atan", "asin", "floor")
_RISING = ("add", "where", "min", "max", "exp", "log", "log10", "sqrt", "tanh", "atan")
_KEEP_ZERO = (*_KEEP_SIGN, "neg", "abs", "sqrt", "sin", "tan")

_Signs = dict[Expr, tuple[bool, bool]]


def _simplify_node(part: Expr, new: dict[Expr, Expr], poles: set[Expr]) -> Expr:
    """From its `new` arguments. 0 times one of the `poles` need not be 0; 0 times a logarithm is."""
    args = [new[arg] for arg in part.args]
    # Dividing by a pole, as in 1/(1 + K/P), gives something finite.
    unbounded = part.args[:1] if part.op == "div" else part.args if part.op in _KEEP_POLE else ()
    if (part.op == "div" and args[1] is ZERO) or poles.intersection(unbounded):
        poles.add(part)
        return constant(math.nan)
    if not args:
        return part
    if part.op == "mul" and ZERO in args:
        return ZERO
    if all(arg.op in ("constant", "table") for arg in args) and part.op not in FIELDS:
        return constant(float(evaluate(apply(part.op, *args), {})) + 0.0)
    if part.op in _SIMPLER:
        return _SIMPLER[part.op](*args)
    if part.op == "where":
        condition, a, b = args
        return (b if condition is ZERO else a) if condition.op == "constant" else choose(*args)
    return apply(part.op, *args)


def pin_symbol(expression: Expr, name: str, value: float) -> Expr:
    """The expression with one symbol held at a number, and the terms that this cancels removed."""
    return Prover((), ()).pin(expression, name, value)


def find_signs(expression: Expr, non_negative: Collection[str], found: _Signs | None = None) -> _Signs:
    """For each node: is it never below zero, and is it never above? They are added to those `found`."""
    found = {} if found is None else found
    for part in walk_new(expression, found):
        sides = [found[arg] for arg in part.args] or [(False, False)]
        (up, down), (other_up, other_down) = sides[-2:][0], sides[-1]
        match part.op:
            case "constant":
                result = (part.value >= 0, part.value <= 0)
            case "symbol":
                result = (part.value in non_negative, False)
            case "lookup" if part.args[1].op == "table":
                result = (min(part.args[1].value.y) >= 0, max(part.args[1].value.y) <= 0)
            case "add" | "where":
                result = (up and other_up, down and other_down)
            case "sub":
                result = (up and other_down, down and other_up)
            case "mul" | "div":
                result = (
                    (up and other_up) or (down and other_down),
                    (up and other_down) or (down and other_up),
                )
            case "neg":
                result = (down, up)
            case "min":
                result = (up and other_up, down or other_down)
            case "max":
                result = (up or other_up, down and other_down)
            case "pow":
                result = (up or (part.args[1].op == "constant" and part.args[1].value % 2 == 0), False)
            case op if op in _KEEP_SIGN:
                result = (up, down)
            case op:
                result = (op in CONDITIONS or op in FIELDS or op in ("exp", "sqrt", "abs"), False)
        found[part] = result
    return found


def _join_with_and(a: Expr, b: Expr) -> Expr:
    return ZERO if ZERO in (a, b) else b if a is ONE else a if b is ONE else apply("and", a, b)


def _join_with_or(a: Expr, b: Expr) -> Expr:
    return ONE if ONE in (a, b) else b if a is ZERO else a if b is ZERO else apply("or", a, b)


def vanishes(expression: Expr, state: str, varying: set[str], non_negative: Collection[str]) -> Expr:
    """The condition on a member's parameters under which `expression` is zero whenever `state` is.

    It is ONE or ZERO where the parameters do not matter. An inflow `q`, say, gives `q == 0`.
    """
    return Prover(varying, non_negative).find_vanishing(expression, state)


class Prover:
    """Proofs for many states at once. A layer's rate holds the shade of all those above, so each proof keeps
    what it finds of the nodes that its state does not reach."""

    def __init__(self, varying: Collection[str], non_negative: Collection[str]) -> None:
        self._non_negative = non_negative
        self._bits = {name: 1 << place for place, name in enumerate(set(varying))}
        self._varying = sum(self._bits.values())
        self._symbols: dict[Expr, int] = {}  # those in a node, a bit for each
        self._signs: _Signs = {}
        self._simpler: dict[Expr, Expr] = {}
        self._poles: set[Expr] = set()
        self._zero: dict[Expr, Expr] = {}

    def _find_symbols(self, expression: Expr) -> int:
        held = self._symbols
        for part in walk_new(expression, held):
            bits = self._bits.setdefault(part.value, 1 << len(self._bits)) if part.op == "symbol" else 0
            for arg in part.args:
                bits |= held[arg]
            held[part] = bits
        return held[expression]

    def find_sign(self, expression: Expr) -> tuple[bool, bool]:
        return find_signs(expression, self._non_negative, self._signs)[expression]

    def pin(self, expression: Expr, name: str, value: float) -> Expr:
        """See `pinned`."""
        self._find_symbols(expression)
        held, bit = self._symbols, self._bits.get(name, 0)
        new: dict[Expr, Expr] = {}
        poles: set[Expr] = set()
        for part in walk(expression, until=lambda part: not held[part] & bit):
            if held[part] & bit:
                new[part] = _simplify_node(part, new, poles) if part.args else constant(value)
                continue
            for inner in walk_new(part, self._simpler):
                self._simpler[inner] = _simplify_node(inner, self._simpler, self._poles)
            new[part] = self._simpler[part]
            if part in self._poles:
                poles.add(part)
        return new[expression]

    def find_vanishing(self, expression: Expr, state: str) -> Expr:
        """See `vanishes`."""
        rest = self.pin(expression, state, 0.0)
        self._find_symbols(rest)
        sign, zero = find_signs(rest, self._non_negative, self._signs), self._zero
        for part in walk_new(rest, zero):
            inner = [zero[arg] for arg in part.args]
            if part.op == "constant" or all(sign[part]):
                result = ONE if all(sign[part]) else ZERO
            elif part.op == "mul":
                result = _join_with_or(*inner)
            elif part.op == "pow":
                # A Hill exponent is a parameter, and positive in any model that is finite at zero.
                result = ZERO if part.args[1].op == "constant" and part.args[1].value <= 0 else inner[0]
            elif part.op == "div" or part.op in _KEEP_ZERO:
                result = inner[0]
            elif part.op in ("add", "sub", "min", "max", "where"):
                result = _join_with_and(*inner[-2:])
                if part.op == "where" and not self._symbols[part.args[0]] & self._varying:
                    result = choose(part.args[0], inner[1], inner[2])
            else:
                result = ZERO
            if part.op != "constant" and not self._symbols[part] & self._varying and result is not ONE:
                result = apply("eq", part, 0)
            zero[part] = result
        return zero[rest]


def _trace_gains(rates: Mapping[str, Expr], non_negative: Collection[str]) -> dict[str, int]:
    """For each state, those in which its rate may increase, a bit for each."""
    whole, bits = node("entries", tuple(rates.values())), {name: 1 << n for n, name in enumerate(rates)}
    sign = find_signs(whole, non_negative)
    found: dict[Expr, tuple[int, int]] = {}  # the states in which a node may rise, and may fall

    def scale(trend: tuple[int, int], factor: Expr) -> tuple[int, int]:
        up, down = sign[factor]
        return trend if up else trend[::-1] if down else (trend[0] | trend[1],) * 2

    for part in walk(whole):
        trends = [found[arg] for arg in part.args]
        if part.op == "symbol":
            trends = [(bits.get(part.value, 0), 0)]
        elif part.op in CONDITIONS or part.op == "floor":
            trends = []
        elif part.op in ("sub", "neg"):
            trends[-1] = trends[-1][::-1]
        elif part.op in ("mul", "div"):
            by_second = scale(trends[1], part.args[0])
            trends = [scale(trends[0], part.args[1]), by_second if part.op == "mul" else by_second[::-1]]
        elif part.op not in _RISING and not (part.op == "pow" and all(sign[arg][0] for arg in part.args)):
            trends += [trend[::-1] for trend in trends]
        found[part] = reduce(lambda a, b: (a[0] | b[0], a[1] | b[1]), trends, (0, 0))
    return {name: found[rate][0] for name, rate in rates.items()}


def find_amplified(rates: Mapping[str, Expr], non_negative: Collection[str]) -> set[str]:
    """The states that may feed their own growth, directly or through others, as algae and their spores do."""
    reach = list(_trace_gains(rates, non_negative).values())
    for place in range(len(reach)):  # Warshall's closure
        reach = [sources | reach[place] if sources >> place & 1 else sources for sources in reach]
    return {name for place, name in enumerate(rates) if reach[place] >> place & 1}
