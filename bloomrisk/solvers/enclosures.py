"""Interval arithmetic on expressions: bounds on a value over a stretch of time, from bounds on its inputs.

This is how a brief switch or excursion is found without sampling, which could always miss a briefer one.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache, reduce

from bloomrisk.models.expression import COMPARISONS, CONDITIONS, ONE, ZERO, Expr, apply, symbol, walk
from bloomrisk.solvers.machine import Machine, Value, emit

Range = tuple[Expr, Expr]
_RISING = ("exp", "log", "log10", "sqrt", "tanh", "asin", "atan", "floor")


def find_switches(expressions: Iterable[Expr], among: Collection[Expr], kinks: bool) -> tuple[Expr, ...]:
    """Whole-numbered expressions that change wherever one of the nodes in `among` jumps (or bends)."""
    found = []
    for part in walk(*expressions):
        if part not in among:
            continue
        if part.op in COMPARISONS or part.op == "floor":
            found.append(part)
        elif part.op == "mod":
            found.append(apply("floor", part.args[0] / part.args[1]))
        elif kinks and part.op == "lookup":
            found.append(apply("lookup_piece", *part.args))
        elif kinks and part.op in ("abs", "min", "max"):
            found.append(apply("lt", part.args[0], ZERO if part.op == "abs" else part.args[1]))
    return tuple(dict.fromkeys(found))


def _is_square(part: Expr) -> bool:
    base, other = part.args if part.op in ("mul", "pow") else (None, ONE)
    return other is base if part.op == "mul" else other.op == "constant" and other.value % 2 == 0


def find_centres(expressions: Iterable[Expr], among: Collection[Expr]) -> tuple[Expr, ...]:
    """Conditions that change in the middle of each bell or sigmoid, of which its tails give no warning."""
    middles = []
    for part in walk(*expressions):
        if part not in among:
            continue
        if part.op == "tanh":
            middles.append(part.args[0])
        elif part.op == "exp":
            middles += [inner.args[0] for inner in walk(*part.args) if inner in among and _is_square(inner)]
        elif part.op == "div" and part.args[1].op == "add":
            middles += [term.args[0] for term in part.args[1].args if term in among and term.op == "exp"]
    return tuple(apply("lt", middle, ZERO) for middle in dict.fromkeys(middles))


def has_moved(m: Machine, before: Iterable[Value], after: Iterable[Value]) -> Value:
    """Where any switch has another value. An undefined one has not."""
    return m.any_of([(a < b) | (a > b) for a, b in zip(before, after, strict=True)])


def _span_values(values: Iterable[Expr]) -> Range:
    distinct = list(dict.fromkeys(values))
    low, high = (reduce(lambda a, b, op=op: apply(op, a, b), distinct) for op in ("min", "max"))  # type: ignore[misc]
    return low, high


def _span_corners(op: str, a: Range, b: Range) -> Range:
    return _span_values(apply(op, x, y) for x in a for y in b)


def _open_where(doubt: Expr, bounds: Range) -> Range:
    return apply("where", doubt, -math.inf, bounds[0]), apply("where", doubt, math.inf, bounds[1])


def _spans_zero(a: Range) -> Expr:
    return apply("and", apply("lt", a[0], 0), apply("lt", 0, a[1]))


def _enclose_quotient(a: Range, b: Range) -> Range:
    return (
        _span_corners("div", a, b)
        if b[0] is b[1]
        else _open_where(_spans_zero(b), _span_corners("div", a, b))
    )


def _enclose_magnitude(a: Range) -> Range:
    return apply("max", apply("max", a[0], -a[1]), 0), apply("max", -a[0], a[1])


def _enclose_truth(part: Expr, a: Range) -> Range:
    if part.op in CONDITIONS:
        return a
    low, high = _enclose_magnitude(a)
    return apply("lt", 0, low), apply("lt", 0, high)


def _passes(a: Range, phase: float, period: float) -> Expr:
    low, high = (apply("floor", (end - phase) * (1 / period)) for end in a)
    return apply("lt", low, high)


def _enclose_wave(op: str, a: Range) -> Range:
    low, high = _span_values(apply(op, end) for end in a)
    if op == "tan":
        return _open_where(_passes(a, math.pi / 2, math.pi), (low, high))
    crest = math.pi / 2 if op == "sin" else 0.0
    trough_inside, crest_inside = (_passes(a, phase, 2 * math.pi) for phase in (crest + math.pi, crest))
    return apply("where", trough_inside, -1, low), apply("where", crest_inside, 1, high)


def _enclose_table(op: str, a: Range, leaf: Expr) -> Range:
    ends, slopes = (apply(op, a[0], leaf), apply(op, a[1], leaf)), leaf.value.pieces.slope
    if op == "lookup_piece":
        return ends
    straight = apply("eq", *(apply("lookup_piece", end, leaf) for end in a))
    low, high = _span_values(ends)
    if op == "lookup_slope":
        return apply("where", straight, low, slopes.min()), apply("where", straight, high, slopes.max())
    # To pass its ends and come back, a line has to both rise and fall.
    reach = min(slopes.max(), -slopes.min())
    margin = apply("where", straight, 0, (a[1] - a[0]) * reach) if reach else ZERO
    return apply("max", low - margin, min(leaf.value.y)), apply("min", high + margin, max(leaf.value.y))


def _enclose_node(part: Expr, args: list[Range]) -> Range:
    a, b, op = args[0], args[-1], part.op
    match op:
        case "add" | "min" | "max":
            return apply(op, a[0], b[0]), apply(op, a[1], b[1])
        case "sub":
            return a[0] - b[1], a[1] - b[0]
        case "neg" | "acos":
            return apply(op, a[1]), apply(op, a[0])
        case "mul":
            return _span_corners(op, a, b)
        case "div":
            return _enclose_quotient(a, b)
        case "pow":
            middle = apply("where", _spans_zero(a), 0, a[0])
            return _span_values(x**y for x in (a[:1] if a[0] is a[1] else (*a, middle)) for y in b)
        case "abs":
            return _enclose_magnitude(a)
        case "lt" | "le":
            return apply(op, a[1], b[0]), apply(op, a[0], b[1])
        case "eq" | "ne":
            always = apply("and", apply("le", a[1], b[0]), apply("le", b[1], a[0]))
            ever = apply("and", apply("le", a[0], b[1]), apply("le", b[0], a[1]))
            return (always, ever) if op == "eq" else (apply("not", ever), apply("not", always))
        case "and" | "or":
            a, b = _enclose_truth(part.args[0], a), _enclose_truth(part.args[1], b)
            return apply(op, a[0], b[0]), apply(op, a[1], b[1])
        case "not":
            always, ever = _enclose_truth(part.args[0], a)
            return apply("not", ever), apply("not", always)
        case "where":
            always, ever = _enclose_truth(part.args[0], a)
            low, high = (
                apply("where", always, x, apply("where", ever, apply(pick, x, y), y))
                for pick, x, y in zip(("min", "max"), args[1], b, strict=True)
            )
            return low, high
        case "mod":
            first, last = (apply("floor", end) for end in _enclose_quotient(a, b))
            inside, whole, same = _span_corners(op, a, b), _span_values([ZERO, *b]), apply("eq", first, last)
            return apply("where", same, inside[0], whole[0]), apply("where", same, inside[1], whole[1])
        case "lookup" | "lookup_slope" | "lookup_piece":
            return _enclose_table(op, a, b[0])
        case "sin" | "cos" | "tan":
            return _enclose_wave(op, a)
        case "sqrt" | "log" | "log10":  # a loose lower bound must not leave the domain
            return apply(op, apply("max", a[0], 0)), apply(op, a[1])
    assert op in _RISING, op
    return apply(op, a[0]), apply(op, a[1])


@lru_cache(maxsize=256)
def write_enclosures(expressions: tuple[Expr, ...], names: frozenset[str]) -> tuple[Expr, ...]:
    """Each expression's lower and upper bound, in terms of `_low name` and `_high name`."""
    found: dict[Expr, Range] = {}
    for part in walk(*expressions):
        args = [found[arg] for arg in part.args]
        if part.op == "symbol" and part.value in names:
            found[part] = symbol(f"_low {part.value}"), symbol(f"_high {part.value}")
        elif all(low is high for low, high in args):
            found[part] = part, part
        elif part.op == "mul" and part.args[0] is part.args[1]:
            low, high = _enclose_magnitude(args[0])
            found[part] = low * low, high * high
        else:
            found[part] = _enclose_node(part, args)
    return tuple(end for expression in expressions for end in found[expression])


def enclose(
    m: Machine,
    expressions: Sequence[Expr],
    ranges: Mapping[str, tuple[Value, Value]],
    fixed: Mapping[str, Value],
) -> list[tuple[Value, Value]]:
    """For each expression, a lower and an upper bound while the names in `ranges` stay within theirs."""
    scope = dict(fixed)
    for name, (low, high) in ranges.items():
        scope[f"_low {name}"], scope[f"_high {name}"] = low, high
    ends = emit(m, write_enclosures(tuple(expressions), frozenset(ranges)), scope)
    return list(zip(ends[0::2], ends[1::2], strict=True))


def is_unchanging(m: Machine, bounds: Iterable[tuple[Value, Value]]) -> Value:
    """Where all these bounds have closed on one value. Undefined ones count as closed."""
    return ~m.any_of([low < high for low, high in bounds])


def as_condition(expression: Expr) -> Expr:
    return expression if expression.op in CONDITIONS or expression is ONE else apply("ne", expression, 0)
