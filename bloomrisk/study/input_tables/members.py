"""`file` under `[sampling]`: a member from each row."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown
from bloomrisk.files import DataTable, TableOptions, read_table
from bloomrisk.files.picking import list_found
from bloomrisk.files.writing import spell_toml_value
from bloomrisk.models import Model
from bloomrisk.models.indexing.assigning import assign_keys
from bloomrisk.study.input_tables.columns import (
    ROW_LABELS,
    check_range,
    list_spellings,
    list_text_columns,
    match_columns,
)
from bloomrisk.study.inputs import is_valid
from bloomrisk.study.keys import MAX_SCENARIOS, locate_file


def read_members(
    keys: Mapping[str, Any],
    model: Model,
    helpers: Collection[str],
    units: Mapping[str, str],
    folder: Path,
    source: str,
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The table of members by input, and notes on it. A column may also be named after a helper."""
    spellings, options = list_spellings(model, helpers), TableOptions.from_keys(keys, f"{source}: sampling")
    try:
        table = read_table(locate_file(folder, keys["file"]), options, spellings)
        matched = match_columns(table, spellings, model, units)
        parts = assign_keys(matched, model.indexed, lambda name: f"{table.where}: {name}")
        headers = {name: part.typed for name, part in parts.items()}
        columns = {name: table.numbers(header) for name, header in headers.items()}
        for name, values in columns.items():
            check_range(table, headers[name], name, values, model)
    except InputError as error:
        raise InputError(f"{source}: sampling.file: {error}") from None
    return columns, [*table.notes, *_note_names(table, headers.values(), str(keys["file"]))]


def _note_names(table: DataTable, taken: Collection[str], file: str) -> list[str]:
    """Rows that each have a name are lakes or measures, which were hardly meant to be pooled."""
    for header in list_text_columns(table, taken) if 1 < len(table) <= MAX_SCENARIOS else ():
        names = table.labels(header)[0]
        if header.lower() not in ROW_LABELS and len(names) == len(table) and all(names):
            return [
                f"{table.where}: the column {shown(header)} names each row ({list_found(names)}), but "
                "members have no names, and every answer pools them. For an answer for each, make them "
                f"scenarios: put file = {spell_toml_value(file)} under [scenarios], in place of [sampling]."
            ]
    return []


def check_members(
    table: Mapping[str, np.ndarray], model: Model, helpers: Collection[str], source: str
) -> None:
    """A table that was read for one model must suit the model that replaces it."""
    declared = model.inputs
    for name, column in table.items():
        where = f"{source}: sampling.file: {name}"
        if name in declared:
            declared[name].check(column[is_valid(column, declared[name]).argmin()], where)
        elif name not in helpers:
            raise InputError(f"{where} is no parameter or start of {model.name}. Give another file.")
