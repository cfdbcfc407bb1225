"""`[tables]`, in a model or a study: points that are typed in, or the columns of a file."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files import TABLE_KEYS, TableOptions, read_table
from bloomrisk.files.text import MAX_TEXT_BYTES
from bloomrisk.models.names import check_name
from bloomrisk.models.parser import is_function
from bloomrisk.models.schema import Number, Table, validate_keys
from bloomrisk.models.tables import MAX_ROWS, Lookup

MAX_TABLES = 100
_KEYS = ("x", "y", "repeat", "file", "unit", "description", *TABLE_KEYS)


class _Points(Table):
    x: list[Number]
    y: list[Number]
    repeat: Annotated[Number, Field(gt=0)] | None = None
    unit: str = ""
    description: str = ""


def read_lookups(
    entries: Mapping[str, Any],
    taken: Collection[str],
    folder: Path,
    source: str,
    stored: Mapping[str, Any] | None = None,
) -> dict[str, Lookup]:
    """`stored` holds the columns of files that were read before. `taken` are the names in use."""
    if len(entries) > MAX_TABLES:
        raise InputError(f"{source}: it has {len(entries):,} tables; the limit is {MAX_TABLES}.")
    tables: dict[str, Lookup] = {}
    for written, keys in entries.items():
        name = check_name(written, f"{source}: tables")
        where = f"{source}: tables.{name}"
        if is_function(name) or name in taken or name in tables:
            raise InputError(
                f"{where}: '{name}' is already the name of "
                f"{'a function' if is_function(name) else 'a value'}. Call the table {name}_table."
            )
        if not isinstance(keys, Mapping):
            raise InputError(f"{where} = {shown(keys)}: give its points, as in {{ x = [0, 1], y = [0, 5] }}.")
        if unknown := [str(key) for key in keys if key not in _KEYS]:
            raise InputError(f"{where}: unknown key {shown(unknown[0])}. {suggest(unknown[0], _KEYS)}")
        if "file" in keys:
            columns = (stored or {}).get(name) or _read_columns(keys, folder, where)
            keys = {key: keys[key] for key in keys if key in _Points.model_fields} | columns
        elif isinstance(keys.get("x"), str):
            raise InputError(
                f"{where}.x = {shown(keys['x'])}: give a list of numbers, or add the key `file`."
            )
        points = validate_keys(_Points, keys, where)
        tables[name] = Lookup.through(points.x, points.y, points.repeat, where)
    return tables


def _read_columns(keys: Mapping[str, Any], folder: Path, where: str) -> dict[str, list[float]]:
    names = {axis: keys.get(axis, axis) for axis in "xy"}
    for key, value in {"file": keys["file"], **names}.items():
        if not isinstance(value, str | Path):
            what = "a path" if key == "file" else "with a file, give the name of a column"
            raise InputError(f"{where}.{key} = {shown(value)}: {what}, in quotes.")
    options = TableOptions.from_keys(keys, where)
    try:
        path = folder / Path(str(keys["file"]).replace("\\", "/")).expanduser()
        table = read_table(path, options, names.values())
        if len(table) > MAX_ROWS:
            raise InputError(f"{table.where} has more than the limit of {MAX_ROWS:,} rows. Thin it.")
        if unnamed := [axis for axis in "xy" if axis not in keys and not table.find(axis)]:
            listed = ", ".join(table.columns[:30])
            raise InputError(f"{table.where}: name a column with the key `{unnamed[0]}`, one of: {listed}.")
        if table.has_dates(names["x"]):
            raise InputError(
                f"{table.where}: the column {shown(names['x'])} holds dates or text, and a table needs "
                "numbers. A dated series belongs under [forcing] in the study."
            )
        x, y = (table.numbers(name) for name in names.values())
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    # A hypsograph is often listed from the surface down.
    way = -1 if (np.diff(x) < 0).all() else 1
    return {"x": x[::way].tolist(), "y": y[::way].tolist()}


def write_points(table: Lookup) -> dict[str, Any]:
    """The keys that give this table with no file."""
    return {"x": list(table.x), "y": list(table.y)} | ({"repeat": table.repeat} if table.repeat else {})


def append_rows(text: str, tables: Mapping[str, Lookup], source: str) -> str:
    """A model's text with the rows of these tables' files, so that it needs no file from then on."""
    for name, table in tables.items():
        text += (
            f"\n# The rows that were read for the table {name}. Remove them to read its file "
            f"again.\n[stored_tables.{json.dumps(name, ensure_ascii=False)}]\nx = {list(table.x)}\ny = "
            f"{list(table.y)}\n"
        )
    if tables and len(text) > MAX_TEXT_BYTES:
        raise InputError(
            f"{source}: with the rows of its tables, the model passes the limit of "
            f"{MAX_TEXT_BYTES / 1e6:.0f} MB. Thin the tables, or move them to the study."
        )
    return text
