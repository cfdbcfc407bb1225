"""How a study differs from the one behind some results."""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from bloomrisk.errors import InputError, shown
from bloomrisk.files import parse_toml
from bloomrisk.models.parser import parse
from bloomrisk.models.python.fingerprint import is_outdated
from bloomrisk.study.keys import is_formula, list_declarations, read_keys
from bloomrisk.study.reducers import CALLS
from bloomrisk.study.serialise import read_loaded
from bloomrisk.study.study import Study

_ABSENT = object()


def list_differences(stored: Mapping[str, Any], study: Study) -> list[str]:
    """What keeps the stored members from being the first members of this study, key by key.

    Comments, spacing, labels, the names of files, `precision` and spelt-out defaults do not count.
    """
    attrs = study.to_attrs()
    old, new = (_read_meaning(each, study.cases[0].inputs.names) for each in (stored, attrs))
    found = list(_compare_values(old, new, ""))
    before, after = _read_design(stored), _read_design(attrs)
    if found:
        return found + [f"sampling.n was {before['n']}, and is now {after['n']}"] * (
            before["n"] != after["n"]
        )
    if before["table"] != after["table"]:
        return [f"sampling.{'posterior' if study.fit else 'file'} holds other members"]
    if before["distributions"] != after["distributions"]:
        return ["the uncertain parameters are in another order, which gives them other values"]
    if before.get("listed", []) != after["listed"]:
        return ["they are from a release whose Morris design passed over some values of a choice"]
    if reordered := [
        table for table, names in _list_orders(old).items() if names != _list_orders(new)[table]
    ]:
        return [f"the {table} are in another order" for table in reordered]
    if before["n"] > after["n"]:
        return [f"sampling.n was {before['n']}, and is now {after['n']}; results can grow but not shrink"]
    if before["n"] < after["n"] and study.prior:
        return [f"sampling.n was {before['n']}, and is now {after['n']}, which takes a new fit"]
    if before["n"] < after["n"] and not study.design.extends:
        return [
            f"sampling.n was {before['n']}, and is now {after['n']}, and a design of the kind "
            f"{study.design.method} cannot be extended"
        ]
    return []


def _read_design(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """As the study states it: without what a fit has added."""
    design = json.loads(attrs["design"])
    if "fit" not in attrs:
        return design
    fit = json.loads(attrs["fit"])
    if "posterior" not in json.loads(attrs["study"]).get("sampling", {}):
        return fit["prior"]
    return design | {"table": [column for column in design["table"] if column[0] in fit["learnt"]]}


def _read_meaning(attrs: Mapping[str, Any], inputs: Collection[str]) -> dict[str, Any]:
    file, loaded = read_keys(json.loads(attrs["study"]), "").model_dump(), read_loaded(attrs)
    meaning = {}
    for table, declared in list_declarations().items():
        if declared.counts and table != "model":
            ignored = {*declared.ignored, *(key for key in declared.remarks if key not in inputs)}
            meaning[table] = entries = {} if file[table] is None else file[table]
            for name, entry in entries.items() if isinstance(entries, dict) else ():
                if isinstance(entry, dict):
                    entry = entry | loaded.get(table, {}).get(name, {})
                    kept = {key: item for key, item in entry.items() if key not in ignored}
                    entries[name] = kept["value"] if declared.has_names and [*kept] == ["value"] else kept
    design = _read_design(attrs)
    keys = ("method", "second_order", "groups", "correlations", "replicates")
    meaning["sampling"] = {key: design[key] for key in keys}
    if "model_function" in attrs:
        return {"model": json.loads(attrs["model_function"])} | meaning
    model = parse_toml(attrs["model_text"], "model")
    unused = ("study", "description", "citation")
    return {"model": {key: value for key, value in model.items() if key not in unused}} | meaning


def _list_orders(meaning: Mapping[str, Any]) -> dict[str, list[str]]:
    """The tables whose order can change the results: pulses at one time act in turn, for one."""
    ordered = [table for table, declared in list_declarations().items() if declared.is_ordered]
    return {table: list(meaning[table]) for table in ordered} | {
        "model's pulses": list(meaning["model"].get("pulses", ())),
        "model's states": list(meaning["model"].get("states", ())),
        "model's parameters": list(meaning["model"]["parameters"] if "code" in meaning["model"] else ()),
    }


def _compare_values(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        if key == "model" and old.get("name") != new.get("name"):
            yield f"model was {_show_value(old.get('name'))}, and is now {_show_value(new.get('name'))}"
            return
        for name in dict.fromkeys([*old, *new]):
            yield from _compare_values(
                old.get(name, _ABSENT), new.get(name, _ABSENT), f"{key}.{name}".lstrip(".")
            )
    elif old != new and not _is_same_formula(old, new):
        if key == "model.code":
            if not is_outdated(old):  # Then some members are run again instead.
                yield "the model's function has other code, or reads other numbers"
        elif isinstance(old, list) and isinstance(new, list) and len(old) + len(new) > 16:
            yield f"{key} are not the same"
        else:
            yield f"{key} was {_show_value(old)}, and is now {_show_value(new)}"


def _is_same_formula(old: Any, new: Any) -> bool:
    if not (is_formula(old) and is_formula(new)):  # As sums, 2015-10-11 and 2015-11-10 are equal.
        return False
    try:
        return parse(old, "", CALLS) is parse(new, "", CALLS)
    except InputError:
        return False


def _show_value(value: Any) -> str:
    return "not given" if value is _ABSENT or value is None else shown(value)
