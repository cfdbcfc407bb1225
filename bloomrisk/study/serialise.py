"""A study as plain data, so that it travels with its results. No code is ever stored or loaded."""

import dataclasses
import json
from collections.abc import Mapping
from datetime import date
from pathlib import PurePath
from typing import Any, cast
from weakref import WeakValueDictionary

import numpy as np

from bloomrisk.models import Model, Quantity
from bloomrisk.models.entries import get_axes
from bloomrisk.models.expression import Expr
from bloomrisk.models.indexing.assigning import nest_entries, select_entries
from bloomrisk.models.indexing.broadcasting import count_along
from bloomrisk.models.indexing.dimensions import index_name
from bloomrisk.models.names import normalise_name, strip_labels
from bloomrisk.models.python.fingerprint import take_fingerprint
from bloomrisk.models.schema import Table
from bloomrisk.samplers import Design, Distribution, parse_distribution
from bloomrisk.study.fitted import FitRecord
from bloomrisk.study.inputs import Input, is_distribution, name_key
from bloomrisk.study.keys import LABEL_KEYS, StudyFile
from bloomrisk.study.sampling import FILE_KEYS

# table -> entry -> what its file held, as a dict of plain data
Loaded = dict[str, dict[str, dict[str, Any]]]

# Python models that this process has run, by their description, so that their results can be rerun.
_live_models: WeakValueDictionary[str, Model] = WeakValueDictionary()


@dataclasses.dataclass(frozen=True)
class Attached:
    """What a study's files held, where these are not to be read again."""

    model: Model | None = None
    loaded: Loaded = dataclasses.field(default_factory=dict)
    table: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    helpers: frozenset[str] = frozenset()  # checked before, though the expression that used one may be gone
    fit: FitRecord | None = None  # whose draws the table holds
    lender: Mapping[str, Any] | None = None  # the attributes of the results that `posterior` names

    def drop_changed(self, changes: Mapping[str, Any], content: Mapping[str, Any]) -> "Attached":
        """What still holds after these changes to the study."""
        reset = {
            *(changes.get("parameters") or ()),
            *(f"{name}_initial" for name in changes.get("initial") or ()),
        }
        reset = set(map(normalise_name, reset))
        table = {
            name: column for name, column in self.table.items() if not {name, strip_labels(name)} & reset
        }
        if self.table and not table and "file" in content.get("sampling", ()):
            # With its last column replaced, the table has only its length left to give.
            rows = len(next(iter(self.table.values())))
            kept = {key: value for key, value in content["sampling"].items() if key == "replicates"}
            content["sampling"].clear()
            content["sampling"].update(kept, method="random", n=rows)
        if "file" in (changes.get("scenarios") or ()):  # The rows of the file before go with it.
            for label in self.loaded.get("scenarios", {}).get("file", {}).get("labels", ()):
                if label not in changes["scenarios"]:
                    content.get("scenarios", {}).pop(label, None)
        keeps_fit = (
            "posterior" not in (changes.get("sampling") or ()) and changes.get("sampling", 1) is not None
        )
        fit = self.fit if keeps_fit else None
        if fit and self.lender and changes.keys() - {"seed", "title", "outputs", "events", "scenarios"}:
            fit = None  # Borrowed draws must meet the observations anew.
        return Attached(
            None if "model" in changes else self.model,
            {
                key: {name: data for name, data in entries.items() if name not in (changes.get(key) or ())}
                for key, entries in self.loaded.items()
            },
            {} if set(FILE_KEYS) & set(changes.get("sampling") or ()) else table,
            self.helpers,
            fit,
            self.lender if keeps_fit else None,
        )


def merge_changes(file: StudyFile, changes: Mapping[str, Any]) -> dict[str, Any]:
    """See `Study.replace`. A start may be changed among the parameters, as `P_initial`."""
    content = to_plain(file)
    for key, change in changes.items():
        if change is None:
            content.pop(key, None)
        elif not isinstance(change, Mapping):
            content[key] = change
        else:
            for name, value in change.items():
                name = normalise_name(str(name)) if key in ("parameters", "initial") else name
                table, entry = name_key(name).split(".", 1) if key == "parameters" else (key, name)
                if table in ("parameters", "initial"):  # A whole input replaces what was set for its entries.
                    for old in [old for old in content.get(table, ()) if old != entry == strip_labels(old)]:
                        del content[table][old]
                if value is None:
                    content.get(table, {}).pop(entry, None)
                else:
                    content.setdefault(table, {})[entry] = value
    return content


def settle_keys(
    file: StudyFile, seed: int, inputs: Mapping[str, Input], pulses: Mapping[str, Any], model: Model
) -> StudyFile:
    """The study's keys as plain data, with each distribution in the form that can be read again."""
    tables = {table: getattr(file, table) for table in ("forcing", "observations")}
    for table, entries in tables.items():  # What a pandas object held is among the loaded data.
        tables[table] = {
            name: keys | {"data": "a table in memory"} if "data" in keys else keys
            for name, keys in entries.items()
        }
    if hasattr(file.sampling.get("posterior"), "data_vars"):
        tables["sampling"] = file.sampling | {"posterior": "results in memory"}
    if model.indexed:
        tables["parameters"] = _nest_inputs(file.parameters, model)
        tables["initial"] = _nest_inputs(file.initial, model)
        tables["scenarios"] = {
            label: _nest_inputs(entries, model) for label, entries in file.scenarios.items()
        }
    spec = to_plain(file.model_copy(update=tables)) | {"seed": seed}
    for table, suffix in (("parameters", ""), ("initial", "_initial")):
        for name, entry in spec.get(table, {}).items():
            if isinstance(found := inputs.get(name + suffix), Distribution):
                label = entry if isinstance(entry, dict) else {}
                spec[table][name] = found.spec | {
                    key: label[key] for key in ("unit", "description") if key in label
                }
    for name, pulse in pulses.items():
        typed = spec.get("pulses", {}).get(pulse.key or name, {})
        is_own = pulse.key and isinstance(typed.get(pulse.operation), dict)  # It may differ between entries.
        if isinstance(pulse.size, Distribution) and not is_own:
            typed[pulse.operation] = pulse.size.spec
    return file.model_validate(spec)


def _nest_inputs(entries: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Those with dimensions as plain lists in the entries' order, so that no label is lost."""

    def settle(part: Any) -> Any:
        return (
            parse_distribution(part, "").spec
            if is_distribution(part) and not isinstance(part, Mapping)
            else part
        )

    nested = dict(entries)
    for key, entry in entries.items():
        if axes := get_axes(select_entries(key, model.indexed, key)):
            keys = dict(entry) if isinstance(entry, Mapping) else {"value": entry}
            about = {name: keys.pop(name) for name in (*LABEL_KEYS, "over") if name in keys}
            value = nest_entries(keys["value"] if keys.keys() == {"value"} else keys, axes, settle)
            nested[key] = (
                (dict(value) if isinstance(value, Mapping) else {"value": value}) | about if about else value
            )
    return nested


def to_plain(value: Any) -> Any:
    """A copy that JSON and TOML can hold, of the keys that were given."""
    if isinstance(value, Table):
        given = {key: to_plain(item) for key, item in value if key in value.model_fields_set}
        return {key: item for key, item in given.items() if item not in (None, {})}
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[us]"))
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    if isinstance(value, list | tuple | range | set | frozenset) or hasattr(value, "__array__"):
        return [to_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bytes):  # which the checks take for text
        return value.decode(errors="replace")
    if isinstance(value, Model):
        return value.name
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, str | int | float | Expr | None):
        return value
    return float(value) if hasattr(value, "__float__") else str(value)


def to_attrs(file: StudyFile, source: str, model: Model, loaded: Loaded, design: Design) -> dict[str, Any]:
    attrs = {
        "study": json.dumps(to_plain(file), default=repr, ensure_ascii=False),
        "study_source": source,
        "seed": file.seed,
        "design": json.dumps(design.to_json()),
        "model": model.name,
        "model_text": model.text,
    }
    if not model.text:
        attrs["model_function"] = description = _describe_model(model)
        if not is_stand_in(model):
            _live_models[description] = model
    others = {table: entries for table, entries in loaded.items() if entries and table != "forcing"}
    data = {"series": loaded.get("forcing"), "loaded": others}
    return attrs | {key: json.dumps(entries) for key, entries in data.items() if entries}


def read_loaded(attrs: Mapping[str, Any]) -> Loaded:
    return {"forcing": json.loads(attrs.get("series", "{}"))} | json.loads(attrs.get("loaded", "{}"))


def from_attrs(attrs: Mapping[str, Any], model: Model | None) -> tuple[dict[str, Any], str, Attached]:
    if model is None and "model_function" in attrs:
        model = _live_models.get(description := attrs["model_function"])
        if model is None or _describe_model(model) != description:  # A value that it reads has changed.
            model = _make_stand_in(description)
    model = model or dataclasses.replace(
        Model.from_text(attrs["model_text"], attrs["model"]), name=attrs["model"]
    )
    table = Design.from_json(json.loads(attrs["design"])).table
    content = json.loads(attrs["study"])
    helpers = frozenset([*content.get("parameters", ()), *table])
    attached = Attached(model, read_loaded(attrs), table, helpers, FitRecord.from_attrs(attrs))
    return content, attrs["study_source"], attached


def _describe_model(model: Model) -> str:
    """A model made of Python code, but for the code, of which only a fingerprint is kept."""
    if isinstance(model.function, _Absent):
        return model.function.description
    quantities = {
        table: {name: _list_stated_fields(item) for name, item in getattr(model, table).items()}
        for table in ("states", "parameters")
    }
    code = take_fingerprint(getattr(model.function, "function", None), model.list_parameters())
    named = {key: getattr(model, key) for key in ("name", "time_unit", "outputs")}
    if model.dimensions:
        own = [name for name in (*model.list_states(), *model.list_parameters()) if name in model.indexed]
        named |= {
            "dimensions": model.dimensions,
            "over": {name: [*get_axes(model.indexed[name])] for name in own},
        }
    return json.dumps(named | quantities | {"code": code})


def _list_stated_fields(quantity: Quantity) -> dict[str, Any]:
    """Without its defaults: JSON has no infinite bounds, and a later field must not make a model another."""
    found = dataclasses.asdict(quantity)
    return {
        item.name: found[item.name]
        for item in dataclasses.fields(quantity)
        if found[item.name] != item.default
    }


@dataclasses.dataclass(frozen=True)
class _Absent:
    """Stands in for a function that results cannot hold."""

    description: str


def is_stand_in(model: Model) -> bool:
    return isinstance(model.function, _Absent)


def _make_stand_in(description: str) -> Model:
    data = json.loads(description)

    def quantity(fields: dict[str, Any]) -> Quantity:
        fields.update({key: tuple(item) for key, item in fields.items() if isinstance(item, list)})
        return Quantity(**fields)

    states, parameters = (
        {name: quantity(item) for name, item in data[table].items()} for table in ("states", "parameters")
    )
    dimensions = {dim: tuple(labels) for dim, labels in data.get("dimensions", {}).items()}
    indexed = {dim: count_along(dim, labels) for dim, labels in dimensions.items()}
    for name, dims in data.get("over", {}).items():
        for each in [name, f"{name}_initial"] if name in map(strip_labels, states) else [name]:
            indexed[each] = index_name(each, {dim: dimensions[dim] for dim in dims})
    return Model(
        name=data["name"],
        source=data["name"],
        text="",
        states=states,
        parameters=parameters,
        time_unit=data["time_unit"],
        dimensions=dimensions,
        indexed=indexed,
        function=cast(Any, _Absent(description)),
        outputs=tuple(data["outputs"]),
    )
