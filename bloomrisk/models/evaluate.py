"""Expressions on NumPy arrays. A condition is 1 or 0, or NaN where what it compares is unknown."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bloomrisk.models.expression import Expr, walk
from bloomrisk.models.tables import LOOKUPS


def _comparison(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _truth(a: Any) -> Any:
    return np.abs(np.sign(a))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "lt": _comparison(np.less),
    "le": _comparison(np.less_equal),
    "eq": _comparison(np.equal),
    "ne": _comparison(np.not_equal),
    # One false side settles `and`, and one true side `or`, even if the other is unknown.
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0.0, _truth(a) * _truth(b)),
    "or": lambda a, b: np.where((_truth(a) == 1) | (_truth(b) == 1), 1.0, _truth(a) + _truth(b)),
    "not": lambda a: 1 - _truth(a),
    "where": lambda c, a, b: np.where(np.isnan(c), np.nan, np.where(c != 0, a, b)),
    "min": np.minimum,
    "max": np.maximum,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    **{name: getattr(np, name) for name in ("abs", "floor", "mod", "exp", "log", "log10", "sqrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh")},
    **{op: lambda x, table, op=op: table.evaluate(op, x) for op in LOOKUPS},
}


def evaluate_all(expressions: Sequence[Expr], values: Mapping[Any, Any]) -> list[NDArray[np.float64]]:
    """`values` gives symbols by name, and may give any node (a reducer's call, say) by the node itself."""
    parts = list(walk(*expressions, until=values.__contains__))
    uses = Counter([*expressions, *(arg for part in parts if part not in values for arg in part.args)])
    found: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for part in parts:
            if part in values:
                found[part] = np.asarray(values[part], dtype=float)
            elif part.op == "symbol":
                found[part] = np.asarray(values[part.value], dtype=float)
            elif part.op == "constant":
                found[part] = np.float64(part.value)
            elif part.op == "table":
                found[part] = part.value
            else:
                found[part] = OPERATIONS[part.op](*(found[arg] for arg in part.args))
                for arg in part.args:
                    uses[arg] -= 1
                    if not uses[arg]:
                        del found[arg]
    return [np.asarray(found[expression], dtype=float) for expression in expressions]


def evaluate(expression: Expr, values: Mapping[Any, Any]) -> NDArray[np.float64]:
    return evaluate_all([expression], values)[0]
