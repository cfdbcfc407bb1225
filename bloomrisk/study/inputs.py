"""`[parameters]`, `[initial]` and `[scenarios]`: what each input is, and how a member gets its value."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files.units import note_other_unit
from bloomrisk.models import Label, Model, Quantity
from bloomrisk.models.calendar import Calendar
from bloomrisk.models.entries import get_axes
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import ZERO, Expr, constant, substitute, symbol, symbols
from bloomrisk.models.indexing.assigning import EntryReader, Part, assign_keys, list_served
from bloomrisk.models.indexing.broadcasting import write_entries
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import check_known, check_name, expand, strip_labels
from bloomrisk.models.parser import parse
from bloomrisk.samplers import Distribution, parse_distribution
from bloomrisk.study.keys import StudyFile

# A number, a distribution, an expression, or a column of the table of members.
Input = float | Distribution | Expr | np.ndarray
Values = dict[str, Any]  # name -> a number, or an array over members

_ANY_NUMBER = Quantity(math.nan)


def name_key(name: str) -> str:
    """Where an input stands in a study file."""
    return f"initial.{name.removesuffix('_initial')}" if name.endswith("_initial") else f"parameters.{name}"


def name_forcing(name: str, inputs: Collection[str]) -> str:
    """What stands for a forcing in the solver. One that bears an input's name leaves that to the input."""
    return f"forcing.{name}" if name in inputs else name


def tie_forcing(
    inputs: dict[str, Input], forcing: Collection[str], model: Model, source: str
) -> dict[str, Input]:
    """The inputs, with each parameter that bears a forcing's name driven by it."""
    tied: dict[str, Input] = {}
    for name in model.parameters:
        if (key := strip_labels(name)) in forcing:
            entry = inputs.get(name, symbol(name))
            if not (isinstance(entry, Expr) and name in symbols(entry)):
                raise InputError(
                    f"{source}: the forcing {key} drives the parameter of that name, so it cannot also be "
                    f'given a value. Remove one, or scale the forcing: {key} = "share * {key}".'
                )
            driven = symbol(name_forcing(key, forcing))
            tied[name] = substitute(entry, dict.fromkeys(list_names(model.write_out(key)), driven))
    return inputs | tied


def read_inputs(
    file: StudyFile, model: Model, calendar: Calendar, used: Collection[str], source: str
) -> tuple[dict[str, Input], dict[str, Label]]:
    """The inputs that the study sets, entry by entry, and the labels that it gives them.

    A parameter that the model lacks must be among the names `used`.
    """
    entries, parameters, states = {}, model.list_parameters(), model.list_states()
    for key, entry in file.parameters.items():
        if strip_labels(key) not in parameters:
            _check_helper(strip_labels(key), model, used, source)
        is_keyed = isinstance(entry, Mapping) and "over" in entry
        entries[key] = {name: item for name, item in entry.items() if name != "over"} if is_keyed else entry
    for key, entry in file.initial.items():
        if (name := strip_labels(key)) not in states:
            hint = "Move it to [parameters]." if name in parameters else suggest(name, states)
            raise InputError(f"{source}: initial.{key}: {model.name} has no state {shown(name)}. {hint}")
        entries[f"{key}_initial"] = entry
    labels = {}
    for key, entry in entries.items():
        entries[key], labels[key] = split_label(entry, f"{source}: {name_key(key)}")
    parts = assign_keys(entries, model.indexed, lambda key: f"{source}: {name_key(key)}")

    def recall_own(formula: Expr, names: list[str]) -> Expr:
        return formula if strip_labels(names[0]) in file.forcing else model.recall_own(formula, names)

    inputs = _read_parts(parts, model, calendar, recall_own)
    return inputs, {name: labels[part.key] for name, part in parts.items() if any(labels[part.key])}


def _read_parts(
    parts: Mapping[str, Part], model: Model, calendar: Calendar, recall: Callable[[Expr, list[str]], Expr]
) -> dict[str, Input]:
    """`recall` puts in what the names that an expression sets mean within it."""
    indexed = {name: entries for name, entries in model.meanings.items() if get_axes(entries)}

    def read(part: Part) -> Expr:
        formula = calendar.bind(parse(part.typed, part.where), part.where)
        return recall(write_entries(formula, indexed, part.where), list_served(parts, part))

    read_entry, declared = EntryReader(read, model.indexed), model.inputs
    inputs: dict[str, Input] = {}
    for name, part in parts.items():
        entry = read_entry(name, part) if isinstance(part.typed, str | date) else part.typed
        where = part.where if name == part.key else f"{part.where} (for {name})"
        inputs[name] = _read_input(entry, declared.get(name, _ANY_NUMBER), where)
    return inputs


def list_units(file: StudyFile, model: Model) -> dict[str, str]:
    """Of each input, and of each indexed one as a whole. The model's word counts before the study's."""
    typed = file.parameters | {f"{state}_initial": entry for state, entry in file.initial.items()}
    units = {name: str(entry.get("unit", "")) for name, entry in typed.items() if isinstance(entry, Mapping)}
    declared = model.parameters | {f"{name}_initial": state for name, state in model.states.items()}
    for name, item in declared.items():
        units |= dict.fromkeys([name, strip_labels(name)], item.unit) if item.unit else {}
    return units


def note_relabelled(labels: Mapping[str, Label], units: Mapping[str, str], source: str) -> list[str]:
    """A `unit` in the study only labels the results: the model takes the numbers in its own."""
    given = {strip_labels(name): label.unit for name, label in labels.items()}
    return [
        note
        for name, unit in given.items()
        for note in note_other_unit(
            f"{source}: {name_key(name)}", unit, f"the model's {name}", units.get(name, "")
        )
    ]


def split_label(entry: Any, where: str) -> tuple[Any, Label]:
    """An entry without its `unit` and `description`; `{ value = x }` is x."""
    if not isinstance(entry, Mapping):
        return entry, Label()
    rest = dict(entry)
    label = Label(rest.pop("unit", ""), rest.pop("description", ""))
    for key, text in label._asdict().items():
        if not isinstance(text, str):
            raise InputError(f"{where}.{key} = {shown(text)}: give text in quotes.")
    return rest["value"] if rest.keys() == {"value"} else rest, label


def _check_helper(name: str, model: Model, used: Collection[str], source: str) -> None:
    where = f"{source}: parameters.{name}"
    state = name.removesuffix("_initial")
    if name in model.dimensions:
        raise InputError(f"{where}: '{name}' is a dimension. Set its size in the model's [dimensions].")
    if state in model.list_states():
        raise InputError(f"{where}: '{state}' is a state. Set its start under [initial], as {state} = ...")
    if name in model.definitions or name in model.outputs:
        raise InputError(
            f"{where}: {model.name} computes '{name}' from its parameters, so a study cannot set it. "
            "Set those instead."
        )
    if name not in used:
        raise InputError(
            f"{where}: {model.name} has no parameter {shown(name)}, and no expression in the study uses it. "
            f"{suggest(name, model.list_parameters())}"
        )
    check_name(name, f"{source}: parameters")


def is_distribution(entry: Any) -> bool:
    """Whether an entry is meant as one: a table of keys, or one of SciPy's."""
    return isinstance(entry, Mapping | Distribution) or hasattr(entry, "ppf") or hasattr(entry, "icdf")


def _read_input(entry: Any, declared: Quantity, where: str) -> Input:
    if isinstance(entry, Expr):
        return entry if symbols(entry) else declared.check(evaluate_all([entry], {})[0], where)
    if isinstance(entry, list | tuple):
        raise InputError(
            f"{where} = {shown(entry)}: a list can mean several things. For a range write "
            '{ dist = "uniform", low = ..., high = ... }, and for a set { dist = "choice", values = [...] }.'
        )
    if is_distribution(entry):
        distribution = parse_distribution(entry, where, None if declared is _ANY_NUMBER else declared.value)
        _check_support(distribution, declared, where)
        return distribution
    return declared.check(entry, where)


def _check_support(distribution: Distribution, declared: Quantity, where: str) -> None:
    if distribution.spec["dist"] == "choice":
        for value in distribution.spec["values"]:
            declared.check(value, f"{where}.values")
        return
    if declared.choices:
        raise InputError(
            f"{where} must be {declared.valid}, so it cannot be {distribution.description}. "
            f'Write {{ dist = "choice", values = [{", ".join(f"{c:g}" for c in declared.choices)}] }}.'
        )
    low, high = distribution.support
    ends = {"low": declared.min} if low < declared.min else {}
    ends |= {"high": declared.max} if high > declared.max else {}
    if ends:
        fix = "Set " + " and ".join(f"{key} = {end:g}" for key, end in ends.items())
        if distribution.spec["dist"] in ("scipy", "tabulated"):
            fix = "Use a distribution with the low and high ends that it needs"
        raise InputError(
            f"{where}: the distribution ({distribution.description}) reaches from {low:g} to {high:g}, "
            f"outside the valid range: the value must be {declared.valid}. {fix}, or narrow it further."
        )


def read_changes(
    label: str,
    entries: Mapping[str, Any],
    model: Model,
    calendar: Calendar,
    known: Collection[str],
    source: str,
) -> dict[str, float | Expr]:
    """What one scenario sets."""
    if not label.strip() or len(label) > 100 or not label.isprintable():
        raise InputError(
            f"{source}: scenarios: {shown(label)} cannot be a name. Use 1 to 100 plain characters."
        )
    names, typed = dict.fromkeys(map(strip_labels, known)), {}
    for key, entry in entries.items():
        where, name = f"{source}: scenarios.{label}.{key}", strip_labels(key)
        if name in names:
            typed[key] = entry
        elif key != "description":
            hint = (
                f"For its start, write {name}_initial{key[len(name) :]}."
                if name in model.list_states()
                else suggest(name, [*names, "description"])
            )
            raise InputError(f"{where}: a scenario sets parameters and starts, and this is neither. {hint}")
        elif not isinstance(entry, str):
            raise InputError(f"{where} = {shown(entry)}: give text in quotes.")

    def recall_unchanged(formula: Expr, own: list[str]) -> Expr:
        """In its own change, a name means the value that it has without the scenario."""
        return substitute(formula, {name: symbol(f"_{name}") for name in own})

    parts = assign_keys(typed, model.indexed, lambda key: f"{source}: scenarios.{label}.{key}")
    changes = {}
    for name, change in _read_parts(parts, model, calendar, recall_unchanged).items():
        if not isinstance(change, float | Expr):
            key = strip_labels(name)
            raise InputError(
                f"{parts[name].where}: every scenario runs the same members, so it cannot have a "
                f'distribution of its own. Scale the study\'s value, {key} = "0.5 * {key}", or name another '
                "uncertain parameter."
            )
        changes[name] = change
    return changes


@dataclass(frozen=True)
class Inputs:
    """Every parameter and start under one scenario."""

    fixed: dict[str, float]
    given: dict[str, str]  # name here -> the study's name, for each value that a member may bring
    derived: dict[str, Expr]  # constant in time, from the two above
    bindings: dict[str, Expr]  # varying in time
    keys: dict[str, str]  # where each expression stands in the file

    @property
    def names(self) -> set[str]:
        return {*self.fixed, *self.given, *self.derived, *self.bindings}

    def values(self, members: Mapping[str, Any]) -> Values:
        """All that is constant in time, for members with these values of the study's inputs."""
        values: Values = self.fixed | {
            here: members[name] for here, name in self.given.items() if name in members
        }
        for name, value in zip(self.derived, evaluate_all([*self.derived.values()], values), strict=True):
            values[name] = value if value.ndim else float(value)
        return values


def resolve_inputs(
    inputs: Mapping[str, Input],
    changes: Mapping[str, float | Expr],
    scenario: str,
    model: Model,
    forcing: Mapping[str, float | None],
    source: str,
) -> Inputs:
    """Order the study's inputs, with one scenario's changes, by what they depend on.

    `forcing` has each one's value at the start, or None where that is random.
    """
    entries = dict(inputs)
    given = {name: name for name in inputs if name not in changes}
    keys = {name: name_key(name) for name in inputs}
    recalled = symbols(*(change for change in changes.values() if isinstance(change, Expr)))
    for name, change in changes.items():
        if f"_{name}" in recalled:
            entries[f"_{name}"], given[f"_{name}"], keys[f"_{name}"] = inputs[name], name, keys[name]
        entries[name], keys[name] = change, f"scenarios.{scenario}.{name}"

    moving = {*model.states, *forcing, *(["t"] if model.states else [])}
    formulas = {name: entry for name, entry in entries.items() if isinstance(entry, Expr)}
    meanings = {name: item for name, item in model.meanings.items() if name not in model.indexed}
    known = dict.fromkeys([*entries, *sorted(moving), *meanings])
    for name, formula in formulas.items():
        check_known(formula, known, f"{source}: {keys[name]}")
        formulas[name] = substitute(formula, meanings)
    table = f"{source}: {f'scenarios.{scenario}' if changes else 'parameters'}"
    if own := [name for name in formulas if formulas[name] is model.starts.get(name.removeprefix("_"))]:
        # The model's starts cannot know that a study makes a parameter vary, so they take its first value.
        others = expand({name: formulas[name] for name in formulas if name not in own}, known, table)
        firsts = {name: constant(value) for name, value in forcing.items() if value is not None}
        firsts |= {"t": ZERO} | {state: symbol(f"{state}_initial") for state in model.states}
        formulas |= {name: substitute(substitute(formulas[name], others), firsts) for name in own}
    whole = expand(formulas, known, table)
    varying = {name: formulas[name] for name in formulas if symbols(whole[name]) & moving}
    for name in varying:
        if name in own:
            raise InputError(
                f"{source}: the model works out {name.lstrip('_')} from the forcing "
                f"'{min(symbols(whole[name]) & moving)}', which is random at the start of the run. Give that "
                "state a start under [initial]."
            )
        if name.endswith("_initial"):
            raise InputError(
                f"{source}: {keys[name]}: a start cannot depend on "
                f"'{min(symbols(whole[name]) & moving)}', which varies in time. Use numbers, parameters "
                "and other starts (P_initial)."
            )
    return Inputs(
        fixed={name: entry for name, entry in entries.items() if isinstance(entry, float)},
        given={here: name for here, name in given.items() if here not in formulas},
        derived={name: whole[name] for name in formulas if name not in varying},
        bindings=expand(varying, known, table),
        keys={name: keys[name] for name in formulas},
    )


def is_valid(value: Any, declared: Quantity) -> np.ndarray:
    if declared.choices:
        return np.isin(value, declared.choices)
    return np.isfinite(value) & (value >= declared.min) & (value <= declared.max)
