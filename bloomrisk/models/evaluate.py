"""Expressions on NumPy arrays. A condition is 1 or 0, or NaN where what it compares is unknown."""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bloomrisk.errors import InputError
from bloomrisk.models.calendar import FIELDS
from bloomrisk.models.expression import Expr, walk
from bloomrisk.models.tables import LOOKUPS


def _make_comparison(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _to_truth(a: Any) -> Any:
    return np.abs(np.sign(a))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "lt": _make_comparison(np.less),
    "le": _make_comparison(np.less_equal),
    "eq": _make_comparison(np.equal),
    "ne": _make_comparison(np.not_equal),
    # One false side settles `and`, and one true side `or`, even if the other is unknown.
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0.0, _to_truth(a) * _to_truth(b)),
    "or": lambda a, b: np.where((_to_truth(a) == 1) | (_to_truth(b) == 1), 1.0, _to_truth(a) + _to_truth(b)),
    "not": lambda a: 1 - _to_truth(a),
    "where": lambda c, a, b: np.where(np.isnan(c), np.nan, np.where(c != 0, a, b)),
    "delay": lambda x, lag, before, t: np.where(lag > 0, before, x),  # at the start: a run knows the rest
    "min": np.minimum,
    "max": np.maximum,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    **{name: getattr(np, name) for name in ("abs", "floor", "mod", "exp", "log", "log10", "sqrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh")},
    **{op: lambda x, table, op=op: table.evaluate(op, x) for op in LOOKUPS},
}


class Evaluation:
    """Expressions put in order once, for any number of calls. The nodes `given` come with the values."""

    def __init__(self, expressions: Sequence[Expr], given: Container[Any] = ()) -> None:
        self.parts = list(walk(*expressions, until=given.__contains__))
        self.keys: dict[Expr, Any] = {part: part for part in self.parts if part in given}
        self.keys |= {part: part.value for part in self.parts if part.op == "symbol" and part not in given}
        last_uses = {arg: part for part in self.parts if part not in given for arg in part.args}
        spent: dict[Expr, list[Expr]] = {}
        for arg in last_uses.keys() - set(expressions):
            spent.setdefault(last_uses[arg], []).append(arg)
        self._expressions = expressions
        self._literals: dict[Expr, Any] = {
            part: np.float64(part.value) for part in self.parts if part.op == "constant"
        }
        self._literals |= {part: part.value for part in self.parts if part.op == "table"}
        if unbound := [part for part in self.parts if part.op in ("date", *FIELDS) and part not in self.keys]:
            raise InputError(
                f"{unbound[0].value or f'{unbound[0].op}(...)'} needs a calendar, and there is none here. "
                "Use it in a study whose [time] has a start date."
            )
        self._steps = [
            (part, OPERATIONS[part.op], spent.get(part, ()))
            for part in self.parts
            if part not in self.keys and part not in self._literals
        ]

    def __call__(self, values: Mapping[Any, Any]) -> list[NDArray[np.float64]]:
        found = self._literals | {part: np.asarray(values[key], float) for part, key in self.keys.items()}
        with np.errstate(all="ignore"):
            for part, operation, spent in self._steps:
                found[part] = operation(*map(found.__getitem__, part.args))
                for arg in spent:
                    del found[arg]
        return [np.asarray(found[expression], float) for expression in self._expressions]


def evaluate_all(expressions: Sequence[Expr], values: Mapping[Any, Any]) -> list[NDArray[np.float64]]:
    """`values` gives symbols by name, and may give any node (a reducer's call, say) by the node itself."""
    return Evaluation(expressions, values)(values) if expressions else []


def evaluate(expression: Expr, values: Mapping[Any, Any]) -> NDArray[np.float64]:
    return evaluate_all([expression], values)[0]
