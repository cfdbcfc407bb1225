"""Which input each column of a table gives."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, find_nearest, shown, suggest
from bloomrisk.files import DataTable
from bloomrisk.files.units import note_other_unit
from bloomrisk.models import Model
from bloomrisk.models.names import strip_labels
from bloomrisk.study.inputs import is_valid

ROW_LABELS = ("", "member", "id", "run", "index", "row", "noise_key", "unnamed: 0")


def list_spellings(model: Model, others: Iterable[str]) -> dict[str, str]:
    """The input that each header may stand for. An indexed name stands for all its entries."""
    names = {name: name for name in [*model.inputs, *map(strip_labels, model.inputs), *others]}
    return names | {state: f"{state}_initial" for state in [*model.states, *model.list_states()]}


def match_columns(
    table: DataTable,
    spellings: Mapping[str, str],
    model: Model,
    units: Mapping[str, str],
    labels: Collection[str | None] = (),
) -> dict[str, str]:
    """Each input's header. A column of numbers that gives no input is noted, and so is a wrong unit."""
    headers = {table.find(spelling): spelling for spelling in spellings}
    matched: dict[str, str] = {}
    for header in table.columns:
        if header not in headers:
            if header.lower() not in ROW_LABELS and header not in labels and table.has_numbers(header):
                _note_unknown(table, header, spellings, model)
            continue
        name = spellings[headers[header]]
        if name in model.indexed and header.startswith(f"{headers[header]}["):
            raise InputError(
                f"{table.where}: the column {shown(header)} is no entry of {headers[header]}. "
                + suggest(header, [each for each in spellings if strip_labels(each) == headers[header]])
            )
        if name in matched:
            raise InputError(f"{table.where}: two columns give {name}. Remove one.")
        matched[name] = header
        subject = f"{table.where}: the column {shown(header)}"
        table.notes += note_other_unit(subject, table.find_unit(headers[header]), name, units.get(name, ""))
    if not matched:
        raise InputError(
            f"{table.where} has no column named after a parameter. Give it a header row with such names. "
            + suggest("", model.list_parameters())
        )
    return matched


def check_range(table: DataTable, header: str, name: str, values: Array, model: Model) -> None:
    """Missing values pass."""
    declared = model.inputs.get(name)
    if declared and not (valid := is_valid(values, declared) | np.isnan(values)).all():
        row = int(valid.argmin())
        declared.check(values[row], f"{table.place(header, row)}: {name}")


def list_text_columns(table: DataTable, taken: Iterable[str]) -> list[str]:
    others = [header for header in table.columns if header not in {*taken}]
    return [header for header in others if table.columns.count(header) == 1 and table.has_words(header)]


def _note_unknown(table: DataTable, header: str, spellings: Mapping[str, str], model: Model) -> None:
    unknown = (
        f"{table.where}: the column {shown(header)} is no parameter or start of {model.name}, "
        "and no expression in the study uses it."
    )
    absent = [name for name in spellings if not table.find(name)]
    if find_nearest(header, absent):
        raise InputError(f"{unknown} Rename or remove it. {suggest(header, absent)}")
    table.notes.append(f"{unknown} It is left out. If it was meant as an input, rename it.")
