"""Inputs with dimensions. Each entry is an input of its own, and results hold them together again."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from bloomrisk.errors import InputError
from bloomrisk.models import Model
from bloomrisk.models.entries import Axes, get_axes
from bloomrisk.models.expression import Expr, symbols
from bloomrisk.models.indexing.assigning import select_entries
from bloomrisk.models.indexing.dimensions import index_name, list_names, read_over
from bloomrisk.models.names import expand, normalise_name, strip_labels
from bloomrisk.models.parser import parse
from bloomrisk.study.keys import StudyFile


def index_helpers(model: Model, file: StudyFile, source: str) -> Model:
    """The model, knowing which of the study's own parameters and forcings have dimensions."""
    own = {*model.dimensions, *map(strip_labels, [*model.states, *model.inputs])}
    indexed = {name: entries for name, entries in model.indexed.items() if name in own}
    formulas = {}
    for name, entry in file.parameters.items():
        where = f"{source}: parameters.{name}"
        keys = entry if isinstance(entry, Mapping) else {"value": entry}
        if "over" in keys:
            axes = read_over(keys["over"], model.dimensions, where)
            if strip_labels(name) in own:
                _check_same_axes(name, axes, indexed, where)
            elif axes:
                indexed[name] = index_name(name, axes)
        elif model.dimensions and strip_labels(name) not in own and isinstance(keys.get("value"), str):
            formulas[name] = parse(keys["value"], where)
    formulas = {name: formula for name, formula in formulas.items() if name == strip_labels(name)}
    # Names that are not defined are refused later, when all are known.
    known = symbols(*formulas.values())
    for name, value in expand(formulas, known, f"{source}: parameters", model.meanings | indexed).items():
        if get_axes(value):
            indexed[name] = index_name(name, get_axes(value))
    return model if indexed == model.indexed else replace(model, indexed=indexed)


def _check_same_axes(name: str, axes: Axes, indexed: Mapping[str, Expr], where: str) -> None:
    declared = get_axes(select_entries(name, indexed, where))
    if list(axes) != list(declared):
        has = f"over {' and '.join(declared)}" if declared else "without a dimension"
        raise InputError(
            f"{where}.over: the model declares '{name}' {has}. Remove `over` here, or change it in the model."
        )


def list_uncertain(name: Any, uncertain: Collection[str], model: Model, where: str) -> list[Any]:
    """The uncertain entries of an input or of a state's start. Any other name is left to its reader."""
    if not isinstance(name, str) or strip_labels(normalise_name(name)) not in model.indexed:
        return [normalise_name(name) if isinstance(name, str) else name]
    entries = list_names(select_entries(name, model.indexed, where))
    return [each for each in entries if each in uncertain or f"{each}_initial" in uncertain] or entries[:1]
