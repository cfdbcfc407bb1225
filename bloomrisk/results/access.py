"""Reading a results Dataset: its study, its design and what can be computed from its variables."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.calendar import needs_calendar, to_model_time
from bloomrisk.models.entries import get_axes, list_entries
from bloomrisk.models.expression import Expr, constant, is_condition, substitute, symbol, symbols
from bloomrisk.models.indexing.broadcasting import write_entries
from bloomrisk.models.indexing.dimensions import index_name
from bloomrisk.models.names import normalise_name, strip_labels
from bloomrisk.models.parser import parse
from bloomrisk.notes import Note
from bloomrisk.results.build import FORMAT_VERSION, ORDER, assemble_results, make_member_index
from bloomrisk.results.entries import (
    cut_to_results,
    evaluate_over,
    get_input,
    has_input,
    index_variables,
    read_axes,
)
from bloomrisk.samplers import Design
from bloomrisk.solvers import Status
from bloomrisk.study.fitted import FitRecord
from bloomrisk.study.reducers import CALLS, find_calls
from bloomrisk.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

__all__ = [
    "assemble_results",
    "get_input",
    "has_input",
    "is_intact",
    "list_names",
    "read_design",
    "read_quantity",
    "read_study",
    "require_finished",
]

_STUDY_ATTRS = (
    "study",
    "study_source",
    "design",
    "model",
    "model_text",
    "model_function",
    "series",
    "loaded",
    "fit",
)


def check_format(attrs: Mapping[str, Any], where: str) -> None:
    version = attrs.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        raise InputError(
            f"{where} has format_version {shown(version)}, which is newer than this bloomrisk reads "
            f"({FORMAT_VERSION}). Upgrade it: pip install --upgrade bloomrisk."
        )


def _read_attrs(results: Any) -> Mapping[str, Any]:
    if not hasattr(results, "data_vars"):
        raise InputError(
            f"results must be the Dataset that run or open_results gives, got a {type(results).__name__}."
        )
    if "design" not in results.attrs:
        raise InputError(
            "This Dataset does not say which design it comes from: it is not from bloomrisk, or an operation "
            "dropped its attributes. Use the results as run gave them, or import_runs for runs made "
            "elsewhere."
        )
    check_format(results.attrs, "This Dataset")
    if spans := [name for name, item in results.variables.items() if item.dtype.kind == "m"]:
        raise InputError(
            f"{shown(spans[0])} has been read as a span of time, not as numbers in its unit. Open the copy "
            "with decode_timedelta=False."
        )
    return results.attrs


def read_design(results: xr.Dataset) -> Design:
    return _parse_design(_read_attrs(results)["design"])


def read_study(results: xr.Dataset) -> Study:
    attrs = _read_attrs(results)
    if "study" not in attrs:
        raise InputError("These runs were made elsewhere, so they hold no study or model.")
    return _study(tuple((key, attrs[key]) for key in _STUDY_ATTRS if key in attrs))


@lru_cache(maxsize=4)
def _parse_design(text: str) -> Design:
    return Design.from_json(json.loads(text))


def _study(attrs: tuple[tuple[str, str], ...]) -> Study:
    # A Python model is looked up afresh, as it may have come or gone since the last call.
    return Study.from_attrs(dict(attrs)) if "model_function" in dict(attrs) else _study_of_text(attrs)


@lru_cache(maxsize=4)
def _study_of_text(attrs: tuple[tuple[str, str], ...]) -> Study:
    return Study.from_attrs(dict(attrs))


def list_names(results: xr.Dataset, *roles: str) -> list[str]:
    """The variables with these roles (parameter, initial, output, event, state), in the study's order."""
    order = results.attrs.get(ORDER, results.attrs.get("variables", ""))  # as plain Zarr and 1.0 have it
    listed = [name for name in order.split() if name in results.data_vars]
    ordered = dict.fromkeys([*listed, *map(str, results.data_vars)])
    return [name for name in ordered if results[name].attrs.get("role") in roles]


def list_inputs(results: xr.Dataset) -> list[str]:
    """The sampled inputs that the results still hold, as `get_input` takes them: entry by entry."""
    held = [name for name in read_design(results).names if has_input(results, name)]
    owners = set(map(strip_labels, held))
    renamed = [name for name in list_names(results, "parameter", "initial") if name not in owners]
    return held + [name for name in renamed if not read_axes(results[name])]


def read_doubt(results: xr.Dataset) -> list[Note]:
    """What every answer must say, if these members come from a fit that has not converged."""
    fit = None if results.attrs.get("converged", 1) else FitRecord.from_attrs(results.attrs)
    return fit.doubt if fit else []


def require_finished(results: xr.Dataset) -> None:
    attrs = _read_attrs(results)
    pending = int((results["status"] == Status.PENDING).sum()) if "status" in results else 0
    if pending or not attrs.get("finished", 1):
        missing = f": {pending:,} of {results['status'].size:,} runs are missing" if pending else ""
        raise InputError(
            f"These results are unfinished{missing}. Run the same study into the same folder again; "
            "it computes only what is missing."
        )


def is_intact(results: xr.Dataset) -> bool:
    """Whether all the design's members are there, in order. A choice of scenarios or times is fine."""
    design = read_design(results)
    if results.sizes.get("member") != design.size or results.sizes.get("replicate", 1) != design.replicates:
        return False
    if "member" in results.indexes and not results.indexes["member"].equals(make_member_index(design.size)):
        return False
    # Masking with `where` leaves holes in the status, and turns it into floats.
    if "status" in results and results["status"].dtype.kind == "f" and bool(results["status"].isnull().any()):
        return False
    # The labels may have been renumbered after a shuffle, so the values have the last word.
    for start in {0, max(design.size - 256, 0)}:
        rows = design.rows(start, min(start + 256, design.size))
        held = (get_input(results, name) for name in rows if has_input(results, name))
        for column in islice((column for column in held if column.dims == ("member",)), 2):
            name, found = str(column.name), column[start : start + 256].values
            if not np.allclose(found, rows[name], rtol=1e-6, atol=1e-9 * np.abs(rows[name]).max()):
                return False
    return True


def read_quantity(results: xr.Dataset, name_or_expression: str) -> xr.DataArray:
    """A variable by its name, or an expression over variables, parameters and definitions.

    An expression is NaN where the member failed, and has the role `event` if it is a condition. It is
    lazy where the results are.
    """
    _read_attrs(results)
    text = name_or_expression
    if not isinstance(text, str):
        raise InputError(f'Give a name or an expression as text, such as "peak > 4", not {shown(text)}.')
    if (name := normalise_name(text.strip())) in _list_answers(results):
        return _read_numbers(results, name)
    expression = parse(text, "The expression", CALLS)
    if "study" in results.attrs and (
        find_calls(expression)
        or needs_calendar(expression)
        or not symbols(expression) <= set(_list_answers(results))
    ):
        study = read_study(results)
        array = _with_study(results, study, study.calendar.bind(expression, shown(text)), text)
    else:
        array = _evaluate_expression(
            results, write_entries(expression, index_variables(results), shown(text)), text
        )
    is_event = is_condition(expression) or array.attrs["role"] == "event"
    return array.rename(text).assign_attrs(role="event" if is_event else "output", expression=text)


def _read_numbers(results: xr.Dataset, name: str) -> xr.DataArray:
    if (kind := results[name].dtype.kind) not in "biuf":
        days = f'({name} - results.time[0]) / np.timedelta64(1, "D")'
        raise InputError(
            f"{shown(name)} holds {'dates or durations' if kind in 'Mm' else 'no plain numbers'}. "
            f"Turn it into numbers first{f', as in {days}' * (kind == 'M')}."
        )
    return results[name]


def _list_answers(results: xr.Dataset) -> list[str]:
    """The variables that mean the same with or without the study at hand."""
    return [str(name) for name in results.data_vars if "comment" not in results[name].attrs]


def _with_study(results: xr.Dataset, study: Study, expression: Expr, text: str) -> xr.DataArray:
    import xarray as xr

    # A reducer is available if the study saved just that one.
    asked = study.outputs | study.events
    saved = {
        formula: entry
        for name, whole in asked.items()
        if name in results and find_calls(whole)
        for formula, entry in zip(
            list_entries(whole), list_entries(index_name(name, get_axes(whole))), strict=True
        )
        if find_calls(formula)
    }
    constants = {
        name: formula for name, formula in asked.items() if not find_calls(formula) and name not in results
    }
    # Outside reducers, a variable at hand means itself, though the study may know its name as well.
    held = {
        name: f"_held_{name}"
        for name in symbols(expression) & {*_list_answers(results)} - {*study.design.names}
    }
    results = results.assign({mark: _read_numbers(results, name) for name, mark in held.items()})
    marks = {name: symbol(mark) for name, mark in held.items()}
    expression = substitute(expression, marks | {call: call for call in find_calls(expression)})
    used = symbols(expression)
    declared = study.model.meanings | constants
    meanings = index_variables(results) | {
        name: cut_to_results(declared[name], results) for name in used & declared.keys()
    }
    expression = substitute(write_entries(expression, meanings, shown(text)), saved)
    if study.clock and "t" in symbols(expression) and "time" in results.coords:
        times, start = results["time"].values, study.clock.start
        t = to_model_time(times, start, study.clock.unit) if start else times
        results = results.assign(t=results["time"].copy(data=t).variable.to_base_variable())

    def under(index: int) -> Expr:
        inputs = study.cases[index].inputs
        sources = {here: symbol(name) for here, name in inputs.given.items()}
        sources |= {name: constant(value) for name, value in inputs.fixed.items()}
        return substitute(substitute(substitute(expression, inputs.bindings), inputs.derived), sources)

    formulas = {label: under(index) for index, label in enumerate(study.scenarios or [""])}
    if len(set(formulas.values())) == 1:
        return _evaluate_expression(results, under(0), text)
    if "scenario" not in results.coords:
        raise InputError(
            f"{shown(text)} differs between scenarios, and these results do not say which they hold."
        )
    labels = [str(label) for label in results["scenario"].values.ravel()]
    if strange := [label for label in labels if label not in formulas]:
        raise InputError(
            f"{shown(text)} differs between scenarios, and the study has none called {shown(strange[0])}: "
            f"it has {', '.join(formulas)}. Ask before you rename them, and rename them in the answer."
        )
    if "scenario" not in results.dims:
        return _evaluate_expression(results, formulas[labels[0]], text)
    parts = [
        _evaluate_expression(results.isel(scenario=[at]), formulas[label], text)
        for at, label in enumerate(labels)
    ]
    return xr.concat(xr.broadcast(*parts, exclude=["scenario"]), "scenario").transpose("scenario", ...)


def _evaluate_expression(results: xr.Dataset, expression: Expr, text: str) -> xr.DataArray:
    if calls := find_calls(expression):
        raise InputError(
            f"{shown(text)}: the results do not hold this {calls[0].value[0]}(...), and a reducer is "
            "computed during the run. Add it to the study's [outputs], and run again."
        )
    for name in sorted(symbols(expression)):
        if name not in results.data_vars and (name := strip_labels(name)) not in results.data_vars:
            known = [str(each) for each in results.data_vars if each != "status" and str(each)[0] != "_"]
            is_state = "study" in results.attrs and name in read_study(results).model.list_states()
            hint = "To keep a state, give [time] a save_every." if is_state else suggest(name, known)
            raise InputError(f"The results hold no {shown(name)}. {hint}")
        _read_numbers(results, name)

    array = evaluate_over(results, expression)
    return array.assign_attrs(role="event" if is_condition(expression) else "output")
