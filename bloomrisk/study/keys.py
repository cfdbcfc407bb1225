"""The keys of a study file, each declared once, and the first look at them: shape, size and names."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from bloomrisk.errors import InputError, shown
from bloomrisk.files import TABLE_KEYS
from bloomrisk.files.measurements import PICKING_KEYS
from bloomrisk.models.expression import Expr, symbols
from bloomrisk.models.names import normalise_name
from bloomrisk.models.parser import parse
from bloomrisk.models.pulses import OPERATIONS, is_formula
from bloomrisk.models.schema import Count, Table, validate_keys
from bloomrisk.models.table_keys import MAX_TABLES
from bloomrisk.solvers import SolverOptions
from bloomrisk.study.reducers import CALLS
from bloomrisk.study.safe_limits import LimitKeys

MAX_SCENARIOS = 200
LABEL_KEYS = ("unit", "description")
# What these pick is compared in their place. The last two are the reader's own account.
SOURCE_KEYS = ("file", "data", *PICKING_KEYS, "gaps", "fill", "below_detection", "read", "notes")

_MODEL_TABLES = ("states", "equations", "definitions")


@dataclass(frozen=True)
class Declared:
    """How a key of `StudyFile` is treated. By default, any change to it stops a run from resuming."""

    limit: int | None = None  # on its entries
    has_names: bool = False  # its entries' names stand in expressions, so they get their normal form
    formulas: tuple[str, ...] = ()  # an entry's keys that hold expressions: "value" if bare, "*" for all
    has_calls: bool = False  # these may call reducers
    counts: bool = True  # for resuming
    ignored: tuple[str, ...] = ()  # an entry's keys that do not count
    remarks: tuple[str, ...] = ()  # an entry's keys that hold free text, unless an input bears that name
    is_ordered: bool = False  # the order of its entries counts


_INPUTS: dict[str, Any] = {"has_names": True, "formulas": ("value",), "ignored": LABEL_KEYS}
_NOTHING: Any = {}  # Pydantic copies it. Older releases would mix up the tables that shared one Field.
Entries = dict[str, Any]


class CalibrationKeys(Table):
    until: Any = None


class StudyFile(Table):
    """Checking, limits, saving, `replace`, the starter and the comparison for resuming follow from this."""

    title: Annotated[str, Field(max_length=300), Declared(counts=False)] = ""
    model: Any
    seed: Annotated[Count, Field(ge=0, lt=2**63)] | None = None
    time: Entries | None = None
    parameters: Annotated[Entries, Declared(5000, **_INPUTS)] = _NOTHING
    initial: Annotated[Entries, Declared(500, **_INPUTS)] = _NOTHING
    forcing: Annotated[
        dict[str, Entries], Declared(100, has_names=True, formulas=("sd", "timescale"), ignored=SOURCE_KEYS)
    ] = _NOTHING
    tables: Annotated[
        Entries, Declared(MAX_TABLES, has_names=True, ignored=("file", *TABLE_KEYS, *LABEL_KEYS))
    ] = _NOTHING
    noise: Annotated[Entries, Declared(500, has_names=True, formulas=("*",))] = _NOTHING
    pulses: Annotated[
        dict[str, Entries],
        Declared(100, formulas=("rate", "at", "every", "when", *OPERATIONS), is_ordered=True),
    ] = _NOTHING
    observations: Annotated[
        dict[str, Entries],
        Declared(
            100,
            has_names=True,
            formulas=("of", "sd", "timescale", "white_sd"),
            ignored=(*SOURCE_KEYS, *LABEL_KEYS, "times", "values", "below_limit", "records"),
        ),
    ] = _NOTHING
    calibration: CalibrationKeys = Field(default_factory=CalibrationKeys)
    sampling: Entries = _NOTHING
    outputs: Annotated[Entries, Declared(1000, has_calls=True, **_INPUTS)] = _NOTHING
    events: Annotated[Entries, Declared(1000, has_calls=True, **_INPUTS)] = _NOTHING
    solver: SolverOptions = Field(default_factory=SolverOptions)
    scenarios: Annotated[
        dict[str, Entries],
        Declared(MAX_SCENARIOS, formulas=("*",), remarks=("description",), is_ordered=True),
    ] = _NOTHING
    safe_limits: Annotated[dict[str, LimitKeys], Declared(20, counts=False)] = _NOTHING


def list_declarations() -> dict[str, Declared]:
    return {
        key: next((item for item in field.metadata if isinstance(item, Declared)), Declared())
        for key, field in StudyFile.model_fields.items()
    }


def read_keys(content: Mapping[str, Any], source: str) -> StudyFile:
    """The study's tables, with every name in its normal form."""
    if table := next((key for key in _MODEL_TABLES if key in content), None):
        raise InputError(
            f"{source}: [{table}] belongs in a model file, not in a study. Keep the model in a file of its "
            'own and name it in the study, model = "pond.toml"; `bloomrisk new pond.toml` writes such a '
            "study."
        )
    if "model" not in content and not set(content) - set(StudyFile.model_fields):
        hidden = [key for key, item in content.items() if isinstance(item, Mapping) and "model" in item]
        advice = f"Move it from [{hidden[0]}] to" if hidden else 'Put a line like model = "lake_oxygen" at'
        raise InputError(f"{source}: model is missing. {advice} the top, above the first [table].")
    for table in ("time", "sampling", "solver"):
        if isinstance(entries := content.get(table), Mapping) and "seed" in entries:
            raise InputError(f"{source}: {table}.seed: move the seed to the top, above the first [table].")
    declarations = list_declarations()
    for table, limit in ((table, each.limit) for table, each in declarations.items()):
        if limit and isinstance(entries := content.get(table), Mapping) and len(entries) > limit:
            raise InputError(f"{source}: [{table}] has {len(entries):,} entries; the limit is {limit:,}.")
    file = validate_keys(StudyFile, dict(content), source)
    tables = {
        table: _normalise_keys(getattr(file, table), f"{source}: {table}")
        for table, declared in declarations.items()
        if declared.has_names
    }
    tables["scenarios"] = {
        label: _normalise_keys(changes, f"{source}: scenarios.{label}")
        for label, changes in file.scenarios.items()
    }
    return file.model_copy(update=tables)


def _normalise_keys(entries: Mapping[str, Any], where: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for written, entry in entries.items():
        if normalise_name(written) in found:
            raise InputError(f"{where}: {shown(written)} is given twice, in two spellings. Remove one.")
        found[normalise_name(written)] = entry
    return found


def locate_file(folder: Path, entry: object) -> Path:
    """The file that a study names. Windows' backslashes work everywhere."""
    return folder / os.path.expanduser(str(entry).replace("\\", "/"))


def find_used_names(file: StudyFile, inputs: Collection[str], source: str) -> set[str]:
    """Every name that an expression in the study uses, apart from in that name's own entry."""
    used: set[str] = set()
    for table, declared in list_declarations().items():
        for name, entry in getattr(file, table).items() if declared.formulas else ():
            keys = dict(entry) if isinstance(entry, Mapping | Table) else {"value": entry}
            if table in ("parameters", "initial") and not keys.keys() & {"value", "dist", "spread"}:
                keys = {"value": entry}  # one for each label
            keys = {key: item for key, item in keys.items() if key not in declared.remarks or key in inputs}
            for key in keys if "*" in declared.formulas else declared.formulas:
                where = f"{source}: {table}.{name}" + f".{key}" * (key != "value")
                own = name if key == "value" else key if "*" in declared.formulas else None
                for part in _find_formulas(keys.get(key)):
                    calls = CALLS if declared.has_calls else ()
                    used |= symbols(part if isinstance(part, Expr) else parse(part, where, calls)) - {own}
    return used


def find_names_in(entry: Any) -> set[str]:
    parts = (part if isinstance(part, Expr) else parse(part, "") for part in _find_formulas(entry))
    return {name for part in parts for name in symbols(part)}


def _find_formulas(entry: Any) -> Iterator[str | Expr]:
    """The entry itself, or the expressions in its lists or among its distribution's keys."""
    if isinstance(entry, Mapping):
        entry = [part for key, part in entry.items() if key not in ("dist", "name", "over", *LABEL_KEYS)]
    parts = entry if isinstance(entry, list | tuple) else [entry]
    for part in parts:
        if isinstance(part, Mapping | list | tuple):
            yield from _find_formulas(part)
        elif is_formula(part) or isinstance(part, Expr):
            yield part
