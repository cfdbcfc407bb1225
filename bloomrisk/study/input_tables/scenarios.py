"""`file` under `[scenarios]`: a scenario from each row. From here on they are as if they had been typed."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, hold_warnings, shown
from bloomrisk.files import TABLE_KEYS, DataTable, TableOptions, read_table
from bloomrisk.files.dates import is_date
from bloomrisk.files.numbers import is_missing, is_number
from bloomrisk.models import Model
from bloomrisk.models.expression import symbols
from bloomrisk.models.names import strip_labels
from bloomrisk.models.parser import parse
from bloomrisk.study.input_tables.columns import (
    check_range,
    list_spellings,
    list_text_columns,
    match_columns,
)
from bloomrisk.study.inputs import list_units
from bloomrisk.study.keys import MAX_SCENARIOS, StudyFile, find_used_names, locate_file

_NAME_HEADERS = re.compile(r"(scenario|name|lake|site|id)([ _]?(id|no|number|code))?", re.IGNORECASE)


def split_file_keys(content: Mapping[str, Any]) -> tuple[Mapping[str, Any], dict[str, Any]]:
    """The study with an empty scenario to hold the file's place, and the keys that say how to read it."""
    entries = content.get("scenarios")
    if not isinstance(entries, Mapping) or isinstance(entries.get("file", {}), Mapping):
        return content, {}  # a table of changes is a scenario, whatever its name
    keys = {
        key: entries[key] for key in ("file", *TABLE_KEYS) if not isinstance(entries.get(key, {}), Mapping)
    }
    typed: dict[str, Any] = {
        label: {} if label == "file" else entries[label] for label in entries if label not in [*keys][1:]
    }
    return {**content, "scenarios": typed}, keys


def add_scenario_rows(
    file: StudyFile, keys: Mapping[str, Any], model: Model, folder: Path, source: str
) -> tuple[StudyFile, dict[str, Any]]:
    """The study with the file's scenarios, and an account of what was read."""
    where = f"{source}: scenarios.file"
    if not isinstance(keys["file"], str | Path):
        raise InputError(f'{where} = {shown(keys["file"])}: give the name of a file, like "lakes.csv".')
    spellings = list_spellings(model, file.parameters)
    known = {*map(strip_labels, spellings), *model.meanings, *file.forcing, "t"}
    undeclared = find_used_names(file, spellings, source) - known - {*file.outputs, *file.events, *spellings}
    options = TableOptions.from_keys(keys, f"{source}: scenarios")
    try:
        with hold_warnings():  # They stay among the table's notes.
            table = read_table(
                locate_file(folder, keys["file"]), options, [*spellings, *undeclared], has_named_rows=True
            )
            if len(table) + len(file.scenarios) - 1 > MAX_SCENARIOS:
                raise InputError(
                    f"{table.where} has {len(table):,} rows, and a study may have {MAX_SCENARIOS} scenarios. "
                    "Split the file."
                )
            if name := next(filter(table.find, sorted(undeclared)), None):
                raise InputError(
                    f"{table.where}: a scenario changes parameters, and the column {shown(name)} is none. "
                    f"Add it under [parameters], with a value for where no row gives one: {name} = 1."
                )
            rows, headers = _read_rows(table, spellings, known, file, model)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    scenarios: dict[str, Any] = {}
    for label, entries in file.scenarios.items():
        scenarios |= rows if label == "file" else {label: entries}
    account = {"source": Path(table.where).name, "labels": [*rows], "inputs": [*headers]}
    return file.model_copy(update={"scenarios": scenarios}), account | {"notes": table.notes}


def _read_rows(
    table: DataTable, spellings: Mapping[str, str], known: Collection[str], file: StudyFile, model: Model
) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
    about = None if "description" in spellings else table.find("description")
    naming = _choose_naming_column(table, {*filter(None, map(table.find, spellings))}, about)
    headers = match_columns(table, spellings, model, list_units(file, model), labels=(naming, about))
    rows: dict[str, dict[str, Any]] = {}
    texts, codes = table.labels(naming)
    for row, label in enumerate(texts[code] for code in codes):
        if not label or label in rows or (label in file.scenarios and label != "file"):
            fault = f"{shown(label)} is the name of another scenario too" if label else "the name is missing"
            raise InputError(f"{table.place(naming, row)}: {fault}. Give each a name of its own.")
        rows[label] = {}
    for name, header in headers.items():
        cells = _read_cells(table, header, name, known, model)
        for changes, cell in zip(rows.values(), cells, strict=True):
            changes |= {} if cell is None else {name: cell}
    for changes, text in zip(
        rows.values(), table.texts(about) if about and about != naming else (), strict=False
    ):
        changes |= {"description": text} if text else {}
    return rows, headers


def _choose_naming_column(table: DataTable, taken: Collection[str], about: str | None) -> str:
    texts = list_text_columns(table, taken)
    numbered = [header for header in table.columns if header not in taken and _NAME_HEADERS.fullmatch(header)]
    if found := [*(header for header in texts if header != about), *numbered, *texts]:
        return found[0]
    raise InputError(f"{table.where} has no column of text to name the scenarios. Add one, headed `name`.")


def _read_cells(
    table: DataTable, header: str, name: str, known: Collection[str], model: Model
) -> list[float | str | None]:
    """Numbers, dates and expressions, as a study file has them; None where the input stays as it is."""
    texts = table.texts(header)
    cells: dict[int, Any] = {row: text for row, text in enumerate(texts) if _is_formula(text, known)}
    if dated := [row for row, text in enumerate(texts) if is_date(text) and not is_number(text)]:
        days = table.select(np.array(dated)).dates(header)
        cells |= zip(dated, np.datetime_as_string(days, "auto").tolist(), strict=True)
    if plain := [row for row in range(len(texts)) if row not in cells]:
        part = table.select(np.array(plain))
        values = part.numbers(header, missing=True)
        check_range(part, header, name, values, model)
        cells |= {row: value for row, value in zip(plain, values.tolist(), strict=True) if value == value}
    if empty := [row for row in plain if row not in cells]:
        table.notes.append(
            f"{table.place(header, empty[0])} has no value ({len(empty):,} such in the column), so the "
            f"study's own holds there. If that is meant, write {name} in the cell."
        )
    return [cells.get(row) for row in range(len(texts))]


def _is_formula(text: str, known: Collection[str]) -> bool:
    """A lone unknown word, such as ND, is a code; and 3-5 is no sum."""
    if is_missing(text) or is_number(text):
        return False
    try:
        return bool({*map(strip_labels, symbols(parse(text, "")))} & {*known})
    except InputError:
        return False
