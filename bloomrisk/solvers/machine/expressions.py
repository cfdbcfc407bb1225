"""A model's expressions on a machine, with the same meaning as `models.evaluate` gives them."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from bloomrisk.models.evaluate import Evaluation
from bloomrisk.models.expression import COMPARISONS, ZERO, Expr, find_dependents, walk
from bloomrisk.models.tables import LOOKUPS
from bloomrisk.solvers.machine.base import Machine, Value
from bloomrisk.solvers.machine.elementary import FUNCTIONS, signed_power
from bloomrisk.solvers.machine.lookups import emit_lookup

_LARGEST_MULTIPLIED_POWER = 32
_CALLS_TOGETHER = 4
_MOST_INLINED = 800


class _Truth(NamedTuple):
    """A condition. Where a NaN was compared, it is neither true nor false."""

    true: Value
    false: Value


def _to_truth(item: Value | _Truth) -> _Truth:
    return item if isinstance(item, _Truth) else _Truth(abs(item) > 0, item.equals(0))


def _number(item: Value | _Truth) -> Value:
    if isinstance(item, Value):
        return item
    m = item.true.machine
    return m.select(item.true, 1.0, m.select(item.false, 0.0, math.nan))


def _compare(op: str, a: Value, b: Value) -> _Truth:
    if op in ("lt", "le"):
        return _Truth(a < b, a >= b) if op == "lt" else _Truth(a <= b, a > b)
    same, different = a.equals(b), (a < b) | (a > b)
    return _Truth(same, different) if op == "eq" else _Truth(different, same)


def _is_multiplied(part: Expr) -> bool:
    """Whether it is a power that a few products and a root give."""
    if part.op != "pow" or part.args[1].op != "constant":
        return False
    return abs(part.args[1].value) <= _LARGEST_MULTIPLIED_POWER and part.args[1].value % 0.5 == 0


def _multiply_out_power(base: Value, exponent: float) -> Value:
    if exponent < 0:
        return 1 / _multiply_out_power(base, -exponent)
    if exponent % 1:
        root = base.machine.apply("sqrt", base)
        return root if exponent < 1 else root * _multiply_out_power(base, exponent - 0.5)
    if exponent <= 1:
        return base if exponent else base.machine.value(1.0)
    half = _multiply_out_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def _emit_operation(m: Machine, part: Expr, args: list[Any]) -> Value | _Truth:
    match part.op:
        case "and" | "or":
            a, b = map(_to_truth, args)
            both = part.op == "and"
            return (
                _Truth(a.true & b.true, a.false | b.false)
                if both
                else _Truth(a.true | b.true, a.false & b.false)
            )
        case "not":
            return _Truth(*reversed(_to_truth(args[0])))
        case "where":
            condition = _to_truth(args[0])
            return m.select(
                condition.true, _number(args[1]), m.select(condition.false, _number(args[2]), math.nan)
            )
    if part.op in LOOKUPS:
        return emit_lookup(part.op, _number(args[0]), args[1])
    first, last = _number(args[0]), _number(args[-1])
    if part.op in COMPARISONS:
        return _compare(part.op, first, last)
    if part.op in ("min", "max"):
        return m.select(first.is_nan(), first, (m.minimum if part.op == "min" else m.maximum)(first, last))
    if _is_multiplied(part):
        return _multiply_out_power(first, part.args[1].value)
    operands = (first, last)[: len(args)]
    if part.op not in FUNCTIONS:
        return m.apply(part.op, *operands)
    result = m.own_functions().get(part.op, FUNCTIONS[part.op])(*operands)
    if part.op == "pow":
        return signed_power(first, last, result, part.args[0].op == "max" and ZERO in part.args[0].args)
    return result


def _in_bundles(expressions: Sequence[Expr], varying: set[Expr]) -> list[list[Expr]]:
    """The nodes in an order to compute them, with calls that do not need each other's results together."""
    order = list(walk(*expressions, until=lambda part: part not in varying))
    depth: dict[Expr, int] = {}
    calls: dict[tuple[int, str], list[Expr]] = defaultdict(list)
    for part in order:
        depth[part] = max((depth.get(arg, 0) for arg in part.args), default=0)
        if part in varying and part.op in FUNCTIONS and not _is_multiplied(part):
            depth[part] += 1
            calls[depth[part], part.op].append(part)
    bundles = [
        same[first : first + _CALLS_TOGETHER]
        for _, same in sorted(calls.items())
        for first in range(0, len(same), _CALLS_TOGETHER)
    ]
    done: set[Expr] = set()
    planned: list[list[Expr]] = []
    for bundle in [*bundles, []]:
        needed = [arg for call in bundle for arg in call.args] if bundle else expressions
        before = [p for p in walk(*needed, until=lambda p: p in done or p not in varying) if p not in done]
        planned += [*([part] for part in before), bundle]
        done.update(before, bundle)
    return planned[:-1]


@lru_cache(maxsize=256)
def _plan(
    expressions: tuple[Expr, ...], names: frozenset[str]
) -> tuple[list[list[Expr]], set[Expr], set[Expr]]:
    varying = find_dependents(set(names), *expressions)
    # Arithmetic on time alone is never fused, so that a switch falls exactly where its formula says.
    fusable = find_dependents(set(names - {"t"}), *expressions)
    products = {part for part in fusable if part.op == "mul"}
    return _in_bundles(expressions, varying), varying, products


@lru_cache(maxsize=256)
def measure_code(expressions: tuple[Expr, ...], names: frozenset[str]) -> tuple[int, tuple[str, ...]]:
    """Roughly how many instructions the expressions take, and those of the names that they use."""
    varying = find_dependents(set(names), *expressions)
    used = {part.value for part in varying if part.op == "symbol"}
    return sum(30 if part.op in FUNCTIONS else 1 for part in varying), tuple(sorted(used))


@dataclass(frozen=True)
class _Formulas:
    expressions: tuple[Expr, ...]
    names: tuple[str, ...]

    def __call__(self, m: Machine, arguments: list[Value], /) -> list[Value]:
        return _emit_in_place(m, self.expressions, dict(zip(self.names, arguments, strict=True)))


def emit(
    m: Machine, expressions: Sequence[Expr], scope: Mapping[str, Value], most_inlined: int = _MOST_INLINED
) -> list[Value]:
    """The expressions' values. Each largest part that uses no name in `scope` becomes an input.

    Code of more than `most_inlined` instructions is compiled by itself, and called.
    """
    size, names = measure_code(tuple(expressions), frozenset(scope))
    if size <= most_inlined:
        return _emit_in_place(m, expressions, scope)
    return m.call(_Formulas(tuple(expressions), names), [scope[name] for name in names])


def _emit_in_place(m: Machine, expressions: Sequence[Expr], scope: Mapping[str, Value]) -> list[Value]:
    order, varying, products = _plan(tuple(expressions), frozenset(scope))
    found: dict[Expr, Any] = {}
    numbers: dict[Expr, Any] = dict.fromkeys(expressions)
    for part, *others in order:
        if others:
            calls = [
                partial(_emit_operation, m, call, [found[arg] for arg in call.args])
                for call in (part, *others)
            ]
            found.update(zip((part, *others), m.side_by_side(calls), strict=True))
        elif part.op == "constant":
            found[part] = m.value(part.value)
        elif part.op == "table":
            found[part] = part.value
        elif part not in varying:
            found[part] = m.input(part)
        elif part.op == "symbol":
            found[part] = scope[part.value]
        elif part.op in ("add", "sub") and products.intersection(part.args):
            left, right = part.args
            product, other = (right, left) if right in products else (left, right)
            a, b, c = (_number(found[item]) for item in (*product.args, other))
            if part.op == "sub":
                a, c = (-a, c) if product is right else (a, -c)
            found[part] = m.fma(a, b, c)
        else:
            found[part] = _emit_operation(m, part, [found[arg] for arg in part.args])
        for made in (part, *others):
            if made in numbers:  # at once, since a CPU has few registers for conditions
                numbers[made] = _number(found[made])
    return [numbers[expression] for expression in expressions]


def make_provider(values: Mapping[str, Any], size: int) -> Callable[[list[Expr]], list[Any]]:
    """Computes the inputs that `emit` asked for, from the members' parameters."""

    def provide(expressions: list[Expr]) -> list[Any]:
        evaluation, has_power = _prepare_inputs(tuple(expressions))
        given = {name: np.asarray(values[name], dtype=float) for name in evaluation.keys.values()}
        if any(value.shape not in ((), (size,)) for value in given.values()):
            raise ValueError(f"every value must be one number, or {size} of them")
        # NumPy rounds a power differently when the exponent is a lone number. So that a member's result
        # depends neither on its block nor on which values it shares, powers always get whole arrays.
        if has_power:
            given = {
                name: np.ascontiguousarray(value) if value.size > 1 else np.full(max(size, 2), value)
                for name, value in given.items()
            }
        return [row[:size] if row.ndim else row for row in evaluation(given)]

    return provide


@lru_cache(maxsize=64)
def _prepare_inputs(expressions: tuple[Expr, ...]) -> tuple[Evaluation, bool]:
    evaluation = Evaluation(expressions)
    return evaluation, any(part.op == "pow" for part in evaluation.parts)
