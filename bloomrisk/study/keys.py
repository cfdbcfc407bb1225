"""The keys of a study file, and the first look at them: shape, size and names."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from bloomrisk.errors import InputError, shown
from bloomrisk.models.expression import Expr, symbols
from bloomrisk.models.names import normalised
from bloomrisk.models.parser import parse
from bloomrisk.models.schema import Count, Table, validated
from bloomrisk.study.caps import MAX_ENTRIES

REDUCERS = ("final", "at", "max", "min", "mean", "integral", "time_of_max", "duration", "first_time")
CALLS = (*REDUCERS, "steady", "recovery_rate", "regime")  # the last three ask about equilibria, with no run

_MODEL_TABLES = ("states", "equations", "definitions")


class StudyFile(Table):
    model: Any
    seed: Annotated[Count, Field(ge=0, lt=2**63)] | None = None
    time: dict[str, Any] | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    initial: dict[str, Any] = Field(default_factory=dict)
    sampling: dict[str, Any] = Field(default_factory=dict)
    outputs: dict[str, Any] = Field(default_factory=dict)
    events: dict[str, Any] = Field(default_factory=dict)
    solver: dict[str, Any] = Field(default_factory=dict)
    forcing: dict[str, dict[str, Any]] = Field(default_factory=dict)
    noise: dict[str, Any] = Field(default_factory=dict)
    pulses: dict[str, dict[str, Any]] = Field(default_factory=dict)
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)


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
    for table, limit in MAX_ENTRIES.items():
        if isinstance(entries := content.get(table), Mapping) and len(entries) > limit:
            raise InputError(f"{source}: [{table}] has {len(entries):,} entries; the limit is {limit:,}.")
    file = validated(StudyFile, dict(content), source)
    tables = {
        table: _normal_keys(getattr(file, table), f"{source}: {table}")
        for table in ("parameters", "initial", "outputs", "events", "forcing", "noise")
    }
    tables["scenarios"] = {
        label: _normal_keys(changes, f"{source}: scenarios.{label}")
        for label, changes in file.scenarios.items()
    }
    return file.model_copy(update=tables)


def _normal_keys(entries: Mapping[str, Any], where: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for written, entry in entries.items():
        if normalised(written) in found:
            raise InputError(f"{where}: {shown(written)} is given twice, in two spellings. Remove one.")
        found[normalised(written)] = entry
    return found


def file_in(folder: Path, entry: object) -> Path:
    """The file that a study names. Windows' backslashes work everywhere."""
    return folder / os.path.expanduser(str(entry).replace("\\", "/"))


def is_formula(entry: Any) -> bool:
    """Whether an entry is an expression, as opposed to a number or a date, in quotes or not."""
    return isinstance(entry, str) and not re.fullmatch(r"[\d\s./:+-]*(T[\d:.]+)?", entry)


def names_used(file: StudyFile, source: str) -> set[str]:
    """Every name that an expression in the study uses, apart from in that name's own entry."""
    used: set[str] = set()
    for table, name, entry in _entries(file):
        if isinstance(entry, str):
            calls = CALLS if table in ("outputs", "events") else ()
            entry = parse(entry, f"{source}: {table}.{name}", calls)
        if isinstance(entry, Expr):
            used |= symbols(entry) - {name}
    return used


def _entries(file: StudyFile) -> Iterator[tuple[str, str, Any]]:
    for table in ("parameters", "initial", "noise", "outputs", "events"):
        for name, entry in getattr(file, table).items():
            yield table, name, entry.get("value") if isinstance(entry, Mapping) else entry
    for label, changes in file.scenarios.items():
        yield from ((f"scenarios.{label}", name, entry) for name, entry in changes.items())
    for name, keys in file.forcing.items():
        yield from (("forcing", f"{name}.{key}", keys.get(key)) for key in ("sd", "timescale"))
    for name, keys in file.pulses.items():
        for key in ("rate", "at", "add", "multiply"):
            entry = keys.get(key)
            if isinstance(entry, Mapping):
                entry = [part for label, part in entry.items() if label not in ("dist", "name")]
            parts = entry if isinstance(entry, list | tuple) else [entry]
            yield from (("pulses", f"{name}.{key}", part) for part in parts if is_formula(part))
