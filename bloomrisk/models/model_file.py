"""Read and check a model file."""

import math
from collections.abc import Collection, Mapping
from functools import partial, reduce
from pathlib import Path
from typing import Any

from pydantic import Field

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files import parse_toml
from bloomrisk.models.delays import check_delays, check_lags, locate_delays, name_expressions
from bloomrisk.models.entries import list_entries
from bloomrisk.models.expression import (
    Expr,
    apply,
    is_condition,
    pause_collection,
    substitute,
    symbol,
    symbols,
    walk,
)
from bloomrisk.models.indexing.assigning import EntryReader, assign_keys, require_plain
from bloomrisk.models.indexing.broadcasting import Broadcaster
from bloomrisk.models.indexing.declaring import declare_entries, parse_definition
from bloomrisk.models.indexing.dimensions import read_dimensions
from bloomrisk.models.names import check_known, expand, normalise_name, strip_labels
from bloomrisk.models.noise import check_noise, read_noise
from bloomrisk.models.parser import call_parts, parse
from bloomrisk.models.parts import Label, ModelParts, Quantity
from bloomrisk.models.pulses import read_pulses
from bloomrisk.models.schema import Bound, Number, Table, validate_keys
from bloomrisk.models.starts import Awaited, add_starts, set_starts_aside
from bloomrisk.models.table_keys import append_rows, read_lookups
from bloomrisk.models.tables import Lookup, make_leaf, name_table

LIMITS = {"states": 2000, "parameters": 5000, "definitions": 5000}


class _Described(Table):
    unit: str = ""
    description: str = ""


class _Bounded(_Described):
    min: Bound = -math.inf
    max: Bound = math.inf
    plausible: tuple[Number, Number] | None = None


class _State(_Bounded):
    value: Number = Field(alias="initial")


class _Parameter(_Bounded):
    value: Number
    choices: tuple[Number, ...] = ()


class _Definition(_Described):
    value: Any
    over: Any = None


class _File(Table):
    name: str = ""
    description: str = ""
    citation: str = ""
    time_unit: str = "day"
    constraints: list[str] = Field(default_factory=list)
    dimensions: dict[str, Any] = Field(default_factory=dict)
    states: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, Any] = Field(default_factory=dict)
    definitions: dict[str, Any] = Field(default_factory=dict)
    tables: dict[str, Any] = Field(default_factory=dict)
    stored_tables: dict[str, dict[str, Any]] = Field(default_factory=dict)
    equations: dict[str, Any] = Field(default_factory=dict)
    noise: dict[str, Any] = Field(default_factory=dict)
    pulses: dict[str, Any] = Field(default_factory=dict)
    regimes: dict[str, Any] = Field(default_factory=dict)
    study: dict[str, Any] = Field(default_factory=dict)


def _read_quantity(table: str, entry: Any, where: str) -> Quantity:
    if isinstance(entry, str):
        raise InputError(
            f"{where} = {shown(entry)}: give a number, without quotes and with a decimal point. "
            "An expression belongs under [definitions]."
        )
    if not isinstance(entry, Mapping):
        return Quantity(Quantity(0).check(entry, where))
    quantity = Quantity(**dict(validate_keys(_State if table == "states" else _Parameter, entry, where)))
    if not quantity.min <= quantity.max:
        raise InputError(f"{where}: min = {quantity.min:g} is above max = {quantity.max:g}. Swap them.")
    if not isinstance(entry.get("initial"), Awaited):
        quantity.check(quantity.value, where)
    if quantity.plausible:
        low, high = (quantity.check(end, f"{where}.plausible") for end in quantity.plausible)
        if low >= high:
            raise InputError(
                f"{where}.plausible = [{low:g}, {high:g}]: give the lower end, then a higher one."
            )
    return quantity


def read_quantities(tables: Mapping[str, Mapping[str, Any]], source: str) -> dict[str, dict[str, Quantity]]:
    return {
        table: {
            name: _read_quantity(table, entry, f"{source}: {table}.{name}")
            for name, entry in tables[table].items()
        }
        for table in ("states", "parameters")
    }


def _normalise_states(entries: Mapping[str, Any], states: Collection[str], where: str) -> dict[str, Any]:
    """In the order of the states."""
    order = {name: place for place, name in enumerate(dict.fromkeys(map(strip_labels, states)))}
    found: dict[str, Any] = {}
    for written, text in entries.items():
        name = normalise_name(written)
        if strip_labels(name) not in order:
            raise InputError(
                f"{where}: {shown(written)} is not under [states]. Each key here is the bare name of a "
                f"state. {suggest(name, order)}"
            )
        if name in found:
            raise InputError(f"{where}: '{name}' is given twice. Remove one.")
        found[name] = text
    return dict(sorted(found.items(), key=lambda item: order[strip_labels(item[0])]))


def _refer_to_starts(condition: Expr, states: Collection[str], where: str) -> Expr:
    """A constraint or a regime: a state means its start, but inside `stable(...)` its equilibrium."""
    if "t" in symbols(condition):
        raise InputError(f"{where}: this cannot depend on the time t. Use parameters and starts alone.")
    calls = [part for part in walk(condition) if part.op == "call"]
    for call in calls:
        _, args, keywords = call_parts(call)
        if keywords or len(args) > 1 or not all(map(is_condition, args)) or set(walk(*args)) & set(calls):
            raise InputError(
                f"{where}: stable(...) takes one condition on the states, such as stable(P > 0)."
            )
    starts = {name: symbol(f"{name}_initial") for name in states}
    return substitute(condition, {**starts, **{call: call for call in calls}})


@pause_collection()
def read_model(
    text: str, source: str, folder: Path = Path(), given: Mapping[str, Lookup] | None = None
) -> ModelParts:
    """`folder` holds the files that its tables name. The tables in `given` join or replace its own."""
    content = parse_toml(text, source)
    if "model" in content:
        raise InputError(f"{source} has the key 'model', so it is a study. Give the model that it names.")
    file = validate_keys(_File, content, source)
    dimensions = read_dimensions(file.dimensions, source)
    declared = {table: getattr(file, table) for table in LIMITS}
    tables, indexed = declare_entries(declared, dimensions, LIMITS, source)
    tables["states"], starts = set_starts_aside(tables["states"])
    states, parameters = read_quantities(tables, source).values()
    if not (states or parameters or file.definitions or file.equations):
        raise InputError(f"{source}: the model is empty. Add [states], [parameters] and [equations].")
    entries = {
        name: validate_keys(
            _Definition, e if isinstance(e, dict) else {"value": e}, f"{source}: definitions.{name}"
        )
        for name, e in tables["definitions"].items()
    }
    written = {
        "definitions": {name: entry.value for name, entry in entries.items()},
        "equations": _normalise_states(file.equations, states, f"{source}: equations"),
        "noise": _normalise_states(file.noise, states, f"{source}: noise"),
        "pulses": file.pulses,
        "regimes": file.regimes,
    }
    rates = assign_keys(written["equations"], indexed, lambda key: f"{source}: equations.{key}")
    if missing := [name for name in states if name not in rates]:
        name = (
            missing[0] if strip_labels(missing[0]) in map(strip_labels, rates) else strip_labels(missing[0])
        )
        raise InputError(f"{source}: equations.{name} is missing. Give its rate, or 0 if it is constant.")

    lookups = read_lookups(
        file.tables, {*states, *parameters, *indexed, *entries}, folder, source, file.stored_tables
    )
    from_files = {normalise_name(name) for name, keys in file.tables.items() if "file" in keys} - {
        *file.stored_tables
    }
    text = append_rows(text, {name: table for name, table in lookups.items() if name in from_files}, source)
    lookups |= given or {}
    leaves = {name_table(name): make_leaf(table) for name, table in lookups.items()}

    known = [*states, *parameters, *(f"{name}_initial" for name in states), *(["t"] if states else [])]
    parsed = {
        name: parse_definition(entry.value, entry.over, dimensions, f"{source}: definitions.{name}")
        for name, entry in entries.items()
    }
    meanings = indexed | expand(parsed | leaves, known, f"{source}: definitions", indexed)
    definitions = {name: meanings[name] for name in parsed}
    allowed = dict.fromkeys([*known, *meanings])

    broadcaster = Broadcaster()

    def read_at(typed: Any, where: str, calls: tuple[str, ...] = ()) -> Expr:
        expression = parse(typed, where, calls)
        check_known(expression, allowed, where)
        return broadcaster.write(expression, meanings, where)

    def read_condition(typed: Any, key: str, calls: tuple[str, ...] = ()) -> Expr:
        condition, where = read_at(typed, f"{source}: {key}", calls), f"{source}: {key} = {shown(typed)}"
        if not is_condition(condition):
            raise InputError(f"{where}: this must be a condition, such as 'a < b'.")
        if key == "constraints":  # It must hold for every entry.
            condition = reduce(partial(apply, "and"), list_entries(condition))
        return _refer_to_starts(require_plain(condition, "a regime", where), states, where)

    read_entry = EntryReader(lambda part: read_at(part.typed, part.where), indexed)
    model = ModelParts(
        name=file.name or source.replace("\\", "/").rpartition("/")[2].removesuffix(".toml"),
        source=source,
        text=text,
        states=states,
        parameters=parameters,
        description=file.description,
        citation=file.citation,
        time_unit=file.time_unit,
        dimensions=dimensions,
        indexed=indexed,
        definitions=definitions,
        tables=lookups,
        equations={name: read_entry(name, rates[name]) for name in states},
        noise=read_noise(written["noise"], states, indexed, read_at, source),
        pulses=read_pulses(file.pulses, states, indexed, read_at, source),
        constraints={typed: read_condition(typed, "constraints") for typed in file.constraints},
        regimes={
            name: read_condition(typed, f"regimes.{name}", ("stable",))
            for name, typed in file.regimes.items()
        },
        written={
            table: {name: typed if isinstance(typed, dict) else str(typed) for name, typed in texts.items()}
            for table, texts in written.items()
        },
        labels={name: Label(entry.unit, entry.description) for name, entry in entries.items()},
        starter=file.study,
    )
    model = add_starts(model, starts, read_entry)
    check_noise(model, model.noise, {"t", *states}, f"{source}: noise")
    delays = locate_delays(name_expressions(model))
    check_delays(delays, {"t", *states}, f"{source}: ")
    check_lags(delays, model.values() if delays else {}, f"{source}: ")
    return model
