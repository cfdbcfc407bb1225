"""Exact derivatives. Jumps (`floor`, conditions) count as flat."""

import math
from collections.abc import Callable

from bloomrisk.models.calendar import FIELDS
from bloomrisk.models.expression import CONDITIONS, ONE, ZERO, Expr, apply, walk


def plus(a: Expr, b: Expr) -> Expr:
    return b if a is ZERO else a if b is ZERO else a + b


def minus(a: Expr, b: Expr) -> Expr:
    return a if b is ZERO else -b if a is ZERO else a - b


def times(a: Expr, b: Expr) -> Expr:
    return ZERO if ZERO in (a, b) else b if a is ONE else a if b is ONE else a * b


def over(a: Expr, b: Expr) -> Expr:
    return a if a is ZERO or b is ONE else a / b


def choose(condition: Expr, a: Expr, b: Expr) -> Expr:
    return a if a is b else apply("where", condition, a, b)


# The slope of f at x, given x and f(x).
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda x, f: f,
    "log": lambda x, f: 1 / x,
    "log10": lambda x, f: (1 / math.log(10)) / x,
    "sqrt": lambda x, f: 0.5 / f,
    "sin": lambda x, f: apply("cos", x),
    "cos": lambda x, f: -apply("sin", x),
    "tan": lambda x, f: 1 + f * f,
    "tanh": lambda x, f: 1 - f * f,
    "asin": lambda x, f: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, f: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, f: 1 / (1 + x * x),
    "abs": lambda x, f: apply("where", apply("lt", x, 0), -1, 1),
}


def _differentiate_power(power: Expr, d_base: Expr, d_exponent: Expr) -> Expr:
    base, exponent = power.args
    lower = exponent - 1
    by_base = times(times(exponent, ONE if lower is ZERO else base if lower is ONE else base**lower), d_base)
    # 0^n stays 0 as n changes, although log(0) is infinite.
    by_exponent = choose(apply("eq", power, 0), ZERO, power * apply("log", base))
    return plus(by_base, times(by_exponent, d_exponent))


def apply_chain_rule(part: Expr, slopes: list[Expr]) -> Expr:
    """A node's slope, from those of its arguments."""
    if part.op in CONDITIONS or part.op in ("floor", *FIELDS) or all(slope is ZERO for slope in slopes):
        return ZERO
    a, b, da, db = part.args[0], part.args[-1], slopes[0], slopes[-1]
    match part.op:
        case "add":
            return plus(da, db)
        case "sub":
            return minus(da, db)
        case "neg":
            return -da
        case "mul":
            return plus(times(da, b), times(a, db))
        case "div":
            return over(minus(da, times(part, db)), b)
        case "pow":
            return _differentiate_power(part, da, db)
        case "where":
            return choose(a, slopes[1], db)
        case "min":
            return choose(apply("le", a, b), da, db)
        case "max":
            return choose(apply("le", b, a), da, db)
        case "lookup":
            return times(apply("lookup_slope", a, b), da)
        case "lookup_slope" | "lookup_piece" | "delay":
            return ZERO
        case "mod":
            return minus(da, times(apply("floor", a / b), db))
    return times(_SLOPES[part.op](a, part), da)


def derivatives(expressions: list[Expr], name: str) -> list[Expr]:
    slope: dict[Expr, Expr] = {}
    for part in walk(*expressions):
        if part.op == "symbol":
            slope[part] = ONE if part.value == name else ZERO
        else:
            slope[part] = apply_chain_rule(part, [slope[arg] for arg in part.args])
    return [slope[expression] for expression in expressions]


def derivative(expression: Expr, name: str) -> Expr:
    return derivatives([expression], name)[0]
