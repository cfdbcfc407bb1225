"""States, parameters and definitions that are declared with `over`."""

from collections.abc import Iterator, Mapping
from typing import Any

from bloomrisk.errors import InputError, shown
from bloomrisk.models.entries import Axes
from bloomrisk.models.expression import Expr, node
from bloomrisk.models.indexing.assigning import cut_entries
from bloomrisk.models.indexing.broadcasting import count_along
from bloomrisk.models.indexing.dimensions import index_name, list_names, read_over
from bloomrisk.models.names import check_name
from bloomrisk.models.parser import parse

_VALUE_KEYS = {"states": "initial", "parameters": "value"}


def declare_entries(
    tables: Mapping[str, Mapping[str, Any]], dimensions: Axes, limits: Mapping[str, int], source: str
) -> tuple[dict[str, dict[str, Any]], dict[str, Expr]]:
    """These tables under checked names, with a key for each entry; and what each indexed name stands for."""
    homes = dict.fromkeys(dimensions, "dimensions")
    indexed = {dim: count_along(dim, labels) for dim, labels in dimensions.items()}
    plain: dict[str, dict[str, Any]] = {table: {} for table in tables}
    for table, entries in tables.items():
        declared: list[tuple[str, Any, Axes]] = []
        count, limit = len(entries), limits.get(table, len(entries))
        for written, entry in entries.items() if count <= limit else ():
            name = check_name(written, f"{source}: {table}")
            where = f"{source}: {table}.{name}"
            if name in homes:
                raise InputError(f"{where}: '{name}' is already a name under [{homes[name]}]. Rename one.")
            homes[name] = table
            axes = _find_axes(entry, _VALUE_KEYS[table], dimensions, where) if table in _VALUE_KEYS else {}
            declared.append((name, entry, axes))
            if axes:
                indexed[name] = index_name(name, axes)
                count += len(indexed[name].args) - 1
                if count > limit:
                    break
        if count > limit:
            each = ", counting each entry" * (count > len(entries))
            raise InputError(f"{source}: it has {count:,} {table}{each}; the limit is {limit:,}.")
        for name, entry, axes in declared:
            if isinstance(entry, Mapping) and table in _VALUE_KEYS:
                entry = {key: item for key, item in entry.items() if key != "over"}
            if not axes:
                plain[table][name] = entry
                continue
            keys = _cut_keys(entry, _VALUE_KEYS[table], axes, f"{source}: {table}.{name}")
            plain[table] |= zip(list_names(indexed[name]), keys, strict=True)
            if table == "states":
                indexed[f"{name}_initial"] = index_name(f"{name}_initial", axes)
    return plain, indexed


def _find_axes(entry: Any, value_key: str, dimensions: Axes, where: str) -> Axes:
    if isinstance(entry, Mapping) and "over" in entry:
        return read_over(entry["over"], dimensions, where)
    value = entry.get(value_key) if isinstance(entry, Mapping) else entry
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        raise InputError(
            f"{where} = {shown(entry)}: a list needs a dimension to run over. Declare one under "
            f'[dimensions], and write {{ {value_key} = [...], over = "{next(iter(dimensions), "layer")}" }}.'
        )
    return {}


def _cut_keys(keys: Mapping[str, Any], value_key: str, axes: Axes, where: str) -> Iterator[dict[str, Any]]:
    if value_key not in keys:
        raise InputError(f"{where}.{value_key} is missing. Add it.")
    if value_key == "value" and isinstance(keys["value"], str):
        raise InputError(
            f"{where}.value = {shown(keys['value'])}: give a number or a list of numbers, without quotes. "
            "An expression belongs under [definitions]."
        )
    cut = [key for key in (value_key, "min", "max") if key in keys]
    for row in zip(*(cut_entries(keys[key], axes, f"{where}.{key}") for key in cut), strict=True):
        yield {**keys, **{key: part.typed for key, part in zip(cut, row, strict=True)}}


def parse_definition(value: Any, over: Any, dimensions: Axes, where: str) -> Expr:
    """A definition takes its dimensions from the names in it. With `over`, it may also be a list."""
    if over is None or not (axes := read_over(over, dimensions, where)):
        _find_axes(value, "value", dimensions, where)
        return parse(value, where)
    parts = list(cut_entries(value, axes, where))
    parsed = {
        place: parse(typed, place) for place, typed in {part.where: part.typed for part in parts}.items()
    }
    return node("over", tuple(parsed[part.where] for part in parts), tuple(axes.items()))
