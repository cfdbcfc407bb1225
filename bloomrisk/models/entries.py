"""A value with dimensions, as one node that holds a plain expression for each of its entries."""

import math
from collections.abc import Iterable, Mapping

from bloomrisk.models.expression import Expr, constant, node

Labels = tuple[int | str, ...]
Axes = dict[str, Labels]  # dimension -> its labels

LEFT_OUT = constant(math.nan)  # an entry that does not exist, such as a season that the run does not cover


def bundle_entries(axes: Mapping[str, Labels], entries: Iterable[Expr]) -> Expr:
    """`entries` are in C order. With no axes, this is the one entry itself."""
    args = tuple(entries)
    return node("entries", args, tuple(axes.items())) if axes else args[0]


def list_entries(expression: Expr) -> tuple[Expr, ...]:
    return expression.args if expression.op == "entries" else (expression,)


def get_axes(expression: Expr) -> Axes:
    return dict(expression.value) if expression.op == "entries" else {}
