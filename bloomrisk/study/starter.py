"""A commented study file that runs as it is, for any model."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import PurePath
from typing import Any

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.files.writing import spell_toml_key, spell_toml_value
from bloomrisk.models import Model, Quantity, load_model
from bloomrisk.models.delays import name_expressions
from bloomrisk.models.entries import get_axes
from bloomrisk.models.expression import symbols
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import strip_labels
from bloomrisk.study.keys import list_declarations

_MOST_UNCERTAIN = 20
_MOST_ASKED = 8
_MOST_ENTRIES = 5
_ADVICE = {
    "time": "How long each member runs. save_every keeps trajectories; without it only outputs are kept.",
    "parameters": (
        "A number, an expression in quotes, or a distribution: uniform, loguniform, normal, lognormal,\n"
        "triangular, beta, gamma or choice. Those not named keep the model's value."
    ),
    "initial": "Where the states start, in the same forms.",
    "sampling": (
        'method = "saltelli" gives probabilities and Sobol indices from n x (uncertain inputs + 2) members.\n'
        '"sobol" gives probabilities from n. Double n to narrow the intervals; members already run are kept.'
    ),
    "outputs": (
        "One number a member. Reducers: final, at, max, min, mean, integral, time_of_max, duration and\n"
        'first_time; start= and end= set a window, as in "max(x, start=100)".'
    ),
    "events": "Conditions over the outputs. Each gets a probability and a ranking.",
    "scenarios": "The same members, run under each of these changes.",
}


def write_starter_study(model: str | PathLike[str] | Model, path: str | PathLike[str] | None = None) -> str:
    """The text of a study. `path` is how it should name the model's file, if not as it was given here."""
    model = load_model(model)
    if not model.text:
        raise InputError(f"{model.name} is a Python function, which a study file cannot name. Use a dict.")
    tables = dict(model.starter or _guess_study(model))
    name = model.source if path is None else PurePath(path).as_posix()
    lines = [
        *_write_comment(
            f"A study of {model.name}{': ' + _join_lines(model.description) if model.description else ''}"
        ),
        *_write_comment("Try it with `bloomrisk check`, and run it with `bloomrisk run`."),
        "",
        f"model = {spell_toml_value(name.replace(chr(92), '/'))}",
        f"seed = {spell_toml_value(tables.pop('seed', 1))}  # the same seed gives the same results",
    ]
    for key in [key for key in list_declarations() if isinstance(tables.get(key), str)]:
        lines.append(f"{key} = {spell_toml_value(tables.pop(key))}")
    for table in dict.fromkeys([*list_declarations(), *tables]):
        entries = tables.get(table, {})
        if not isinstance(entries, Mapping):
            raise InputError(f"{model.source}: study.{table} must be a table, such as [study.{table}].")
        body = list(_write_entries(table, entries, model))
        if body:
            advice = _ADVICE.get(table, "")
            if table == "outputs" and not model.states:
                advice = "One number a member: any expression over the parameters and definitions."
            lines += ["", f"[{table}]", *_write_comment(advice), *body]
    return "\n".join(lines) + "\n"


def _write_entries(table: str, entries: Mapping[str, Any], model: Model) -> Iterator[str]:
    quantities = {"parameters": model.parameters, "initial": model.states}.get(table, {})
    declared = {strip_labels(name): item for name, item in quantities.items()}
    for key, value in entries.items():
        remark = _write_remark(declared.get(strip_labels(key)))
        yield f"{spell_toml_key(key)} = {spell_toml_value(value)}{remark}"
    for key, item in declared.items():
        if key not in map(strip_labels, entries):
            whole = model.write_out(key)
            values = np.reshape(
                [quantities[name].value for name in list_names(whole)], [*map(len, get_axes(whole).values())]
            )
            value = values.tolist() if np.ptp(values) else item.value
            value = model.written.get("starts", {}).get(key, value)
            yield f"# {spell_toml_key(key)} = {spell_toml_value(value)}{_write_remark(item)}"
    if table == "events" and not entries and (first := next(iter(_guess_study(model)["outputs"]), None)):
        yield (
            f"# too_high = {spell_toml_value(f'{first} > 1')}"
            if not model.starter
            else '# name = "output > level"'
        )


def _write_remark(item: Quantity | None) -> str:
    if item is None:
        return ""
    words = [item.description, f"[{item.unit}]" if item.unit not in ("", "1") else ""]
    return f"  # {text}" if (text := _join_lines(" ".join(words))) else ""


def _guess_study(model: Model) -> dict[str, Any]:
    """A first question for a model whose file asks none."""
    used = symbols(*name_expressions(model).values())
    # Ranges that were made up could break a constraint, and that leaves no Sobol indices.
    constrained = symbols(*model.constraints.values())
    ranges = _make_uniform(
        {name: item.plausible for name, item in model.parameters.items() if item.plausible}
    )
    ranges = ranges or _make_uniform(
        {
            name: span
            for name, item in model.parameters.items()
            if name in used and name not in constrained and (span := _span_around(item))
        }
    )
    starts = _make_uniform({name: item.plausible for name, item in model.states.items() if item.plausible})
    is_random = model.noise or any(pulse.is_random for pulse in model.pulses.values())
    taken = {*model.states, *model.parameters, *model.meanings}

    def free(name: str) -> str:
        name = name[-90:].lstrip("_0123456789")
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    if model.states:
        asked = [(kind, state) for state in model.list_states() for kind in ("final", "max")]
        outputs = {free(f"{kind}_{state}"): f"{kind}({state})" for kind, state in asked[:_MOST_ASKED]}
    else:
        names = [*(model.definitions or model.list_parameters())]
        outputs = {free(f"{name}_value"): name for name in names[-_MOST_ASKED:]}
    return {
        "time": {"end": 100, "save_every": 2} if model.states else {},
        "parameters": ranges,
        "initial": starts,
        "sampling": {"method": "saltelli", "n": 512} if ranges or starts or is_random else {},
        "outputs": outputs,
    }


def _span_around(item: Quantity) -> tuple[float, float] | None:
    low, high = sorted(float(f"{item.value * factor:.4g}") for factor in (0.8, 1.2))
    low, high = max(low, item.min), min(high, item.max)
    return (low, high) if low < high and math.isfinite(high - low) and not item.choices else None


def _make_uniform(ranges: Mapping[str, tuple[float, float]]) -> dict[str, Any]:
    # The many entries of a layered input would crowd out all other inputs.
    counts = Counter(map(strip_labels, ranges))
    listed = [item for item in ranges.items() if counts[strip_labels(item[0])] <= _MOST_ENTRIES][
        :_MOST_UNCERTAIN
    ]
    return {name: {"dist": "uniform", "low": low, "high": high} for name, (low, high) in listed}


def _write_comment(text: str) -> list[str]:
    return [f"# {line}" for line in text.splitlines()]


def _join_lines(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
