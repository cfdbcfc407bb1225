"""`where`: the rows of a long table that make up one series."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from numbers import Real
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown
from bloomrisk.files.numbers import is_missing, is_number, normalise_cell, to_numbers
from bloomrisk.files.table import DataTable, tidy_label
from bloomrisk.files.writing import spell_toml_key, spell_toml_value

_MOST_LISTED = 12


def read_conditions(conditions: Any) -> dict[str, Any]:
    example = '{ variable = "DO", depth = [15, 20] }'
    if not isinstance(conditions, Mapping) or not all(isinstance(name, str) for name in conditions):
        raise InputError(f"where = {shown(conditions)} must name columns, as in where = {example}.")
    conditions = dict(_join_dotted_names(conditions))
    for name, wanted in conditions.items():
        entries = _list_entries(wanted)
        at = f"where.{name} = {shown(wanted)}"
        if not entries or not all(
            isinstance(entry, str | Real | date) and entry == entry for entry in entries
        ):
            raise InputError(f"{at}: give a value, a range or a list of words, as in where = {example}.")
        if any(isinstance(entry, str) for entry in entries):
            continue
        if len(entries) > 2 or len({isinstance(entry, date) for entry in entries}) > 1:
            raise InputError(
                f"{at}: a list of numbers is a range, with two ends. To pick single values, put each in "
                f"quotes: {spell_toml_value([str(entry) for entry in entries[:_MOST_LISTED]])}."
            )
        if (str(entries[0]) > str(entries[-1])) if isinstance(entries[0], date) else entries[0] > entries[-1]:
            raise InputError(f"{at}: a range goes from low to high. Write {spell_toml_value(entries[::-1])}.")
    return conditions


def _join_dotted_names(conditions: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML takes a column's name such as Depth.Value, unless it is quoted, for a table within a table."""
    for name, wanted in conditions.items():
        if isinstance(wanted, Mapping) and wanted:
            yield from ((f"{name}.{rest}", inner) for rest, inner in _join_dotted_names(wanted))
        else:
            yield name, wanted


def pick_rows(table: DataTable, conditions: Mapping[str, Any], left_out: dict[str, int]) -> DataTable:
    """The rows that meet every condition. The others are counted in `left_out`, under the first they fail."""
    earlier = ""
    for name, wanted in conditions.items():
        entries = _list_entries(wanted)
        texts, codes = table.labels(name)
        if isinstance(entries[0], date) and isinstance(entries[-1], date):
            days = table.dates(name).astype("M8[D]")
            first, last = (np.datetime64(str(entry)[:10]) for entry in (entries[0], entries[-1]))
            picked = (days >= first) & (days <= last)
        else:
            picked = _match_labels(table, name, texts, codes, entries)[codes]
        if not picked.any():
            raise InputError(
                f"{table.where}: no row{earlier} has {name} = {spell_toml_value(wanted)}. "
                f"The column holds {list_found(texts)}. Change the key `where`."
            )
        if not picked.all():
            left_out[f"{name} is not {_describe_condition(entries)}"] = int((~picked).sum())
            table = table.select(np.flatnonzero(picked))
        earlier += f"{' and' if earlier else ' with'} {name} = {spell_toml_value(wanted)}"
    return table


def list_found(texts: Sequence[str]) -> str:
    """A column's distinct values, for a message."""
    try:
        found = [
            f"{number:g}" for number in sorted({float(text.replace(",", ".")) for text in texts if text})
        ]
        if len(found) > _MOST_LISTED:
            return f"{len(found)} values from {found[0]} to {found[-1]}"
    except ValueError:
        found = [spell_toml_value(text[:60]) for text in texts[: _MOST_LISTED + 1]]
    more = f" and {len(texts) - _MOST_LISTED} more" if len(found) > _MOST_LISTED else ""
    return (", ".join(found[:_MOST_LISTED]) or "nothing") + more


def suggest_where(conditions: Mapping[str, Any], name: str, text: str) -> str:
    """The key that also picks this value of this column."""
    entries = {
        spell_toml_key(key): spell_toml_value(wanted) for key, wanted in conditions.items() if key != name
    }
    is_plain = text.replace(".", "", 1).isdigit() and (text[0] != "0" or not text[1:2].isdigit())
    entries[spell_toml_key(name)] = (
        text if is_plain and text[0] != "." != text[-1] else spell_toml_value(text)
    )
    return f"where = {{ {', '.join(f'{key} = {value}' for key, value in entries.items())} }}"


def _list_entries(wanted: Any) -> list[Any]:
    wanted = wanted.tolist() if hasattr(wanted, "tolist") else wanted
    return list(wanted) if isinstance(wanted, list | tuple) else [wanted]


def _describe_condition(entries: list[Any]) -> str:
    if len(entries) == 2 and not any(isinstance(entry, str) for entry in entries):
        return f"{entries[0]} to {entries[1]}"
    return " or ".join(map(spell_toml_value, entries))


def _match_labels(table: DataTable, name: str, texts: list[str], codes: Array, entries: list[Any]) -> Array:
    """Which of a column's distinct texts are wanted."""

    def place(index: int) -> str:
        return table.place(name, int(np.argmax(codes == index)))

    words = [tidy_label(entry) for entry in entries if isinstance(entry, str)]
    ranges: list[Any] = (
        [(entries[0], entries[-1])] if not words else [(x, x) for x in entries if isinstance(x, Real)]
    )
    # A spreadsheet drops the zeros of site 05427718, and of depth 4.0.
    ranges += [
        (x, x)
        for word in words
        if is_number(word.replace(",", "."))
        for x in to_numbers([word.replace(",", ".")], ".", {"."}, str)
    ]
    wanted = np.array([text in words or ("" in words and is_missing(text)) for text in texts])
    if ranges:
        numbers = np.array(table.read_label_numbers(texts, place))
        for low, high in ranges:
            wanted |= (numbers >= low - 1e-12 * abs(low)) & (numbers <= high + 1e-12 * abs(high))
        doubtful = [index for index, number in enumerate(numbers) if math.isnan(number) and not words]
    else:
        folded = {normalise_cell(word) for word in words}
        alike = np.array([normalise_cell(text) in folded for text in texts])
        if not wanted.any():
            wanted = alike
        doubtful = np.flatnonzero(alike & ~wanted).tolist()
        doubtful += [index for index, text in enumerate(texts) if not text and not wanted[index]]
    # An empty cell may be a merged one, or mean "as above".
    if doubtful and wanted.any():
        found = " or ".join(
            shown(texts[index]) if texts[index] else "an empty cell" for index in doubtful[:5]
        )
        table.caution(
            f"{place(doubtful[0])}: {np.isin(codes, doubtful).sum():,} row(s) with {found} here were left "
            "out. If they belong to the series, correct them or add them to the key `where`."
        )
    return wanted
