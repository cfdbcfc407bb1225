"""`[dimensions]` and `over`: an indexed name stands for plain ones, such as `P[3]` and `B[greens,3]`."""

import itertools
import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.entries import Axes, Labels, bundle_entries, list_entries
from bloomrisk.models.expression import Expr, symbol
from bloomrisk.models.names import check_name, name_entry, normalise_name

MAX_DIMENSIONS = 20
MAX_LENGTH = 1000  # of a dimension
MAX_ENTRIES = 5000  # of a name that is declared with `over`

# Results and answers have these of their own.
_TAKEN = frozenset(
    {"year", "parameter", "other", "level", "quantile", "threshold", "trial", "observation", "lead"}
    | {"predictor", "chain", "draw", "probability", "low", "high", "events", "members", "failed", "excluded"}
)


def read_dimensions(entries: Any, source: str) -> Axes:
    if not isinstance(entries, Mapping):
        raise InputError(f"{source}: dimensions = {shown(entries)}: give a table, such as {{ layer = 40 }}.")
    if len(entries) > MAX_DIMENSIONS:
        raise InputError(f"{source}: it has {len(entries):,} dimensions; the limit is {MAX_DIMENSIONS}.")
    dimensions = {}
    for written, entry in entries.items():
        name = check_name(written, f"{source}: dimensions")
        if name in _TAKEN:
            raise InputError(
                f"{source}: dimensions.{name}: results and answers use the name '{name}' themselves. "
                f"Choose another name, such as '{'layer' if name == 'level' else name + '_1'}'."
            )
        dimensions[name] = _read_labels(entry, f"{source}: dimensions.{name}")
    return dimensions


def _read_labels(entry: Any, where: str) -> Labels:
    """A count, or the names of the entries."""
    is_count = isinstance(entry, Integral) and not isinstance(entry, bool)
    is_list = isinstance(entry, list | tuple) and all(isinstance(label, str) for label in entry)
    if not is_count and not is_list:
        raise InputError(
            f"{where} = {shown(entry)}: give a whole number without quotes, or a list of names, such as "
            '["diatoms", "greens"]. Depths and sizes belong in a parameter or a definition over this '
            "dimension."
        )
    if not 1 <= (length := int(entry) if is_count else len(entry)) <= MAX_LENGTH:
        raise InputError(f"{where} has {length:,} entries. Give from 1 to the limit of {MAX_LENGTH:,}.")
    if is_count:
        return tuple(range(1, length + 1))
    labels = tuple(normalise_name(label).strip() for label in entry)
    for label in labels:
        is_plain = label.isprintable() and not set(label) & set("[],='\"‘’“”")
        if not 0 < len(label) <= 50 or label.isdecimal() or not is_plain:
            raise InputError(
                f"{where}: {shown(label)} cannot name an entry. Use up to 50 characters, not only digits, "
                "and no commas, quotes, equals signs or square brackets."
            )
        if labels.count(label) > 1:
            raise InputError(f"{where}: {shown(label)} is listed twice. Remove one.")
    return labels


def read_over(over: Any, dimensions: Axes, where: str) -> Axes:
    names = [over] if isinstance(over, str) else over
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"{where}.over = {shown(over)}: give a dimension's name in quotes, or a list of them."
        )
    axes: Axes = {}
    for name in map(normalise_name, names):
        if name not in dimensions:
            hint = suggest(name, dimensions) if dimensions else "Declare it there, as in layer = 40."
            raise InputError(f"{where}.over: {shown(name)} is not under the model's [dimensions]. {hint}")
        if name in axes:
            raise InputError(
                f"{where}.over names '{name}' twice. For a matrix, declare a second dimension with the same "
                "entries."
            )
        axes[name] = dimensions[name]
    if (size := math.prod(map(len, axes.values()))) > MAX_ENTRIES:
        raise InputError(
            f"{where} has {size:,} entries; the limit is {MAX_ENTRIES:,}. Use shorter dimensions."
        )
    return axes


def index_name(name: str, axes: Axes) -> Expr:
    """What an indexed name stands for."""
    return bundle_entries(axes, (symbol(name_entry(name, at)) for at in itertools.product(*axes.values())))


def list_names(indexed: Expr) -> list[str]:
    return [entry.value for entry in list_entries(indexed)]
