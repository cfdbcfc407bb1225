"""Which part of a table of a file serves which entry: `P = 1`, `P = [1, 2, 3]` and `"P[3]" = 1`."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.entries import Axes, get_axes
from bloomrisk.models.expression import Expr, node, symbol
from bloomrisk.models.indexing.broadcasting import quote_label, take_entry, write_entries
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import normalise_name, split_entry, strip_labels

_LIST_KEYS = ("values", "weights", "labels", "quantiles", "args")  # of a distribution, for any one entry


class Part(NamedTuple):
    typed: Any
    where: str
    key: str = ""  # under which it stands in its table


def select_entries(key: str, indexed: Mapping[str, Expr], where: str) -> Expr:
    """The entries that a key names: all of `B`, some with `B[greens]`, or one. A plain name is its own."""
    name, labels = split_entry(normalise_name(key))
    if not labels:
        return indexed.get(name) or symbol(name)
    return write_entries(node("pick", (symbol(name), *map(quote_label, labels)), ()), indexed, where)


def _list_parts(value: Any, axes: Axes, where: str) -> list[Any] | None:
    """Its parts along the first axis, or None if it serves all entries as it is."""
    (dim, labels), *rest = axes.items()
    if (dims := getattr(value, "dims", ())) and hasattr(value, "coords"):  # xarray's go by name
        if set(dims) & set(axes) and not set(dims) <= set(axes):
            raise InputError(f"{where} is over {shown(dims)}. Give it the dimensions {' and '.join(axes)}.")
        if dim in dims:
            rows = list(value.transpose(dim, ...))
            value = dict(zip(value[dim].values.tolist(), rows, strict=True)) if dim in value.coords else rows
        else:
            value = [value] * len(labels) if set(dims) <= set(axes) else list(value)
    elif hasattr(value, "iloc"):  # pandas'
        is_labelled = any(isinstance(label, str) for label in value.index) or set(value.index) == set(labels)
        rows = [value.iloc[place] for place in range(len(value))]
        value = dict(zip(value.index, rows, strict=True)) if is_labelled else rows
    elif getattr(value, "ndim", 0) or isinstance(value, tuple | range):
        value = list(value)
    if isinstance(value, Mapping):
        if value.keys() & ({"dist", "spread"} - set(labels)):
            return _cut_distribution(value, axes, where)
        given = {normalise_name(str(label)): part for label, part in value.items()}
        known = list(map(str, labels))
        if unknown := [label for label in given if label not in known]:
            raise InputError(f"{where}: {shown(unknown[0])} is no {dim}. {suggest(unknown[0], known)}")
        if missing := [label for label in known if label not in given]:
            raise InputError(
                f"{where} has no value for the {dim} {shown(missing[0])}. Give one for each, or set single "
                f'entries by keys such as "x[{labels[0]}]".'
            )
        return [given[label] for label in known]
    if isinstance(value, list) and len(value) != len(labels):
        nested = f", each a number or a list over {rest[0][0]}" if rest else ""
        raise InputError(
            f"{where} has {len(value):,} values, but the dimension {dim} has {len(labels):,} entries. Give "
            f"one value for all, or a list of {len(labels):,}{nested}."
        )
    return value if isinstance(value, list) else None


def _cut_distribution(keys: Mapping[str, Any], axes: Axes, where: str) -> list[Any] | None:
    """A distribution for each entry, where keys such as `mean` are lists."""
    if keys.get("dist") == "scipy":
        return None
    columns = {
        key: parts
        for key, value in keys.items()
        if key not in _LIST_KEYS and (parts := _list_parts(value, axes, f"{where}.{key}"))
    }
    return [
        {**keys, **dict(zip(columns, row, strict=True))} for row in zip(*columns.values(), strict=True)
    ] or None


def cut_entries(value: Any, axes: Axes, where: str) -> Iterator[Part]:
    """The part of a list, or of a table by label, for each entry in turn. Anything else serves them all."""
    parts = _list_parts(value, axes, where) if axes else None
    if parts is None:
        yield from itertools.repeat(Part(value, where), math.prod(map(len, axes.values())))
        return
    (_, labels), *rest = axes.items()
    for label, part in zip(labels, parts, strict=True):
        yield from cut_entries(part, dict(rest), f"{where}[{label}]")


def nest_entries(value: Any, axes: Axes, change: Callable[[Any], Any]) -> Any:
    """As lists within lists, which need no labels, with `change` applied to each part."""
    parts = _list_parts(value, axes, "") if axes else None
    if parts is None:
        return change(value)
    return [nest_entries(part, dict(list(axes.items())[1:]), change) for part in parts]


def assign_keys(
    entries: Mapping[str, Any],
    indexed: Mapping[str, Expr],
    locate: Callable[[str], str],
    whole: Collection[str] = (),
) -> dict[str, Part]:
    """The part for each plain name. A key for some entries, such as `P[1]`, comes before one for more.

    `locate` gives a key's place in the file. The values of the keys in `whole` are not cut.
    """
    found: dict[str, Part] = {}
    owners: dict[str, set[str]] = {}
    for key, value in entries.items():
        where = locate(key)
        target = select_entries(key, indexed, where)
        names = list_names(target)
        parts = (
            [Part(value, where)] * len(names) if key in whole else cut_entries(value, get_axes(target), where)
        )
        own = set(names)
        for name, part in zip(names, parts, strict=True):
            if name not in owners or own < owners[name]:
                found[name], owners[name] = part._replace(key=key), own
            elif not owners[name] < own:
                raise InputError(
                    f"{where}: '{name}' is given twice, here and by {shown(found[name].key)}. Remove one."
                )
    return found


def list_served(parts: Mapping[str, Part], part: Part) -> list[str]:
    """The entries that take their value from this part."""
    return [name for name, other in parts.items() if other.where == part.where]


def read_place(name: str, indexed: Mapping[str, Expr]) -> dict[str, int | str]:
    """An entry's label along each of its dimensions."""
    owner, labels = split_entry(name)
    return dict(zip(get_axes(indexed[owner]), labels, strict=True)) if labels else {}


def fit_to_name(value: Expr, name: str, indexed: Mapping[str, Expr], where: str) -> Expr:
    """What a value means for this plain name: its entry with the same labels."""
    owner = strip_labels(name).removesuffix("_initial")
    return take_entry(value, read_place(name, indexed), f"'{owner}'", where)


class EntryReader:
    """Reads the expression for each entry. One that serves many is written out once."""

    def __init__(self, read: Callable[[Part], Expr], indexed: Mapping[str, Expr]) -> None:
        self._read, self._indexed = read, indexed
        self._found: dict[str, Expr] = {}

    def __call__(self, name: str, part: Part) -> Expr:
        if part.where not in self._found:
            self._found[part.where] = self._read(part)
        return fit_to_name(self._found[part.where], name, self._indexed, part.where)


def require_plain(value: Expr, owner: str, where: str) -> Expr:
    return take_entry(value, {}, owner, where)
