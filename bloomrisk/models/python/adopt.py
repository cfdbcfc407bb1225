"""Models from users' Python functions."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from bloomrisk.errors import InputError, shown, warn
from bloomrisk.models.entries import get_axes
from bloomrisk.models.expression import Expr, symbol
from bloomrisk.models.indexing.declaring import declare_entries
from bloomrisk.models.indexing.dimensions import read_dimensions
from bloomrisk.models.model_file import LIMITS, read_model, read_quantities
from bloomrisk.models.names import normalise_name
from bloomrisk.models.parts import ModelParts
from bloomrisk.models.python.branching import can_slide, follow_branches
from bloomrisk.models.python.calling import PythonFunction
from bloomrisk.models.python.namespace import prepare_for_tracing
from bloomrisk.models.python.obstacles import locate_obstacle
from bloomrisk.models.python.returns import order_results, read_labels
from bloomrisk.models.python.signature import find_shuffled_unpacking, names_its_parameters, read_order
from bloomrisk.models.python.tracing import (
    Traced,
    Untraceable,
    make_traced_array,
    to_expression,
)
from bloomrisk.models.python.trial import RateTrial, find_generators, is_random
from bloomrisk.models.python.writing import write_model_file

AnyModel = TypeVar("AnyModel", bound=ModelParts)


@dataclass(frozen=True)
class Origin:
    """The function behind a traced model, kept so that each study can check the trace over its own ranges."""

    wrapper: PythonFunction
    trial: RateTrial  # as it was when it was traced
    untraced: list[Any] = field(default_factory=list)  # kept alive, so that their results can be rerun

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # Workers need only the text.


def _trace_rates(wrapper: PythonFunction, model: ModelParts, plain_python: bool = False) -> dict[str, Expr]:
    y = make_traced_array([Traced(symbol(name)) for name in model.states])
    t, *values = (Traced(symbol(name), in_numpy=name.endswith("]")) for name in ("t", *model.parameters))
    try:
        tracing = replace(wrapper, function=prepare_for_tracing(wrapper.function, plain_python))
        result = tracing.call(t, y, values, make_traced_array)
        rates = order_results(
            [result] if isinstance(result, Traced) else result, wrapper.results, wrapper.axes
        )
        return {name: to_expression(rate) for name, rate in zip(model.states, rates, strict=True)}
    except (Exception, Untraceable) as error:
        cause = error if isinstance(error, Untraceable) else f"it raised {type(error).__name__} on a stand-in"
        place = locate_obstacle(error)
        raise Untraceable(f"at {place}, {cause}" if place else str(cause)) from None


def _leave_untraced(model: AnyModel, trial: RateTrial, obstacle: str) -> AnyModel:
    batched = trial.works_batched()
    how = "batched on NumPy" if batched else "on NumPy, called for one member at a time"
    note = f"{model.source} cannot be traced into the kernel ({obstacle}). It runs {how}, more slowly."
    function = replace(trial.wrapper, batched=batched)
    return replace(model, function=function, note=note, text="", equations={}, definitions={}, origin=None)


def _try_rates(wrapper: PythonFunction, model: ModelParts) -> RateTrial:
    start, values = (
        np.array([item.value for item in table.values()]) for table in (model.states, model.parameters)
    )
    try:
        wrapper.rates_of_one(0.0, start, values)
    except Exception as error:
        form = ", ".join(wrapper.order + "p" * ("p" not in wrapper.order))
        raise InputError(
            f"{model.source}: calling it as f({form}) at the start failed with {type(error).__name__}: "
            f"{error}. It must return one rate for each state. Name its time t, wherever that stands."
        ) from error
    trial = RateTrial(wrapper, model)
    if is_random(wrapper.function, trial.is_repeatable):
        raise InputError(
            f"{model.source} draws random numbers or remembers its last call, so it gives different rates "
            "for the same arguments and has no solution. Put random terms under [noise], [forcing] or "
            "[pulses] in the study, and make a memory a state."
        )
    return trial


def _adopt_rates(wrapper: PythonFunction, model: ModelParts) -> ModelParts:
    trial = _try_rates(wrapper, model)

    def read_trace(equations: Mapping[str, Expr]) -> ModelParts:
        traced = read_model(write_model_file(model, equations), model.source)
        if mismatch := trial.find_trace_mismatch(traced.equations):
            raise Untraceable(mismatch)
        return replace(traced, origin=Origin(wrapper, trial))

    try:
        return read_trace(_trace_rates(wrapper, model))
    except Untraceable as error:
        obstacle = str(error)
    with suppress(Untraceable):
        equations = follow_branches(lambda: _trace_rates(wrapper, model, plain_python=True))
        if can_slide(equations, trial):
            note = (
                f"{model.source} cannot be traced as it stands ({obstacle}). As a rate jumps with its own "
                "state, it was traced along each branch instead. The model's text shows the equations."
            )
            return replace(read_trace(equations), note=note)
    return _leave_untraced(model, trial, obstacle)


def confirm_trace(model: AnyModel, end: float, members: Mapping[str, Any]) -> AnyModel:
    """The model to run up to `end`, for these values: the function itself, if its trace is wrong there."""
    if not (origin := model.origin):
        return model
    old = origin.trial
    with np.errstate(all="ignore"):
        if not old.is_repeatable():
            note = (
                f"{model.source} has changed since the model was made from it, or a value that it uses has. "
                "The model still has the old equations: for the new ones, call Model.from_function again."
            )
            return replace(model, note=note, origin=None)
        trial = RateTrial(origin.wrapper, model, end, members)
        mismatch = trial.find_trace_mismatch(model.equations) if np.isfinite(trial.rates).any() else ""
        if not mismatch:
            return model
        origin.untraced.append(_leave_untraced(model, trial, mismatch))
        return origin.untraced[-1]


def _try_black_box(wrapper: PythonFunction, model: ModelParts) -> tuple[list[str], bool]:
    """The names of its results, and whether they are random."""
    values, names = np.array([item.value for item in model.parameters.values()]), list(wrapper.results)
    if names and find_generators(wrapper.function) is None:
        return names, False  # A run may take hours, so none is made without need.
    advice = "Name its results with outputs=[...]"
    try:
        result = wrapper.call(None, None, values.tolist())
    except Exception as error:
        if names:
            return names, False
        raise InputError(
            f"{model.source}: calling it as f(p) failed with {type(error).__name__}: {error}. {advice}; "
            "or, if it is a right-hand side f(t, y, p), give states={...}."
        ) from error
    if not (names := names or list(read_labels(result) or ())):
        raise InputError(f"{model.source} returned {shown(result)}. {advice}, or return a dict.")
    named = replace(wrapper, results=tuple(names))
    try:
        first = np.array(order_results(result, names), float).ravel()
        return names, is_random(
            wrapper.function, lambda: np.array_equal(first, named.outputs(values), equal_nan=True)
        )
    except Exception:  # Each member will fail in the same way, and say why.
        return names, False


def _adopt_black_box(wrapper: PythonFunction, model: ModelParts) -> ModelParts:
    names, random = _try_black_box(wrapper, model)
    given: dict[str, Any] = {
        "parameters": dict.fromkeys(wrapper.parameters, 0),
        "outputs": dict.fromkeys(names),
    }
    checked = declare_entries(given, model.dimensions, {}, model.source)[0]["outputs"]
    if len(checked) != len(names):
        raise InputError(f"{model.source}: outputs = {shown(names)} has a name twice. Remove one.")
    note = (
        f"{model.source} draws random numbers of its own, so the same arguments can give other results. "
        "Probabilities hold, but the seed does not repeat them, and a ranking counts that noise towards "
        "every parameter. Make the draw an uncertain parameter, or seed the function's generator inside it."
    )
    function = replace(wrapper, results=tuple(names))
    return replace(model, function=function, outputs=tuple(checked), note=note if random else "")


def _warn_of_unpacking(wrapper: PythonFunction, source: str) -> None:
    order = wrapper.order + "p" * ("p" not in wrapper.order and not wrapper.by_keyword)
    for key, table, names in [("y", "states", wrapper.results), ("p", "parameters", wrapper.parameters)]:
        if key in order and (written := find_shuffled_unpacking(wrapper.function, order.index(key), names)):
            warn(
                f"{source} unpacks its {table} as {', '.join(written)}, but gets them in the order of "
                f"{table}=, which is {', '.join(names)}. Put the two in the same order."
            )


def adopt_function(
    function: Callable[..., Any],
    states: Mapping[str, Any],
    parameters: Mapping[str, Any],
    outputs: Sequence[str] | None,
    name: str | None,
    time_unit: str,
    dimensions: Mapping[str, Any],
) -> ModelParts:
    if not callable(function):
        raise InputError(f"function = {shown(function)}: give a Python function.")
    name = str(name or getattr(function, "__name__", "function").strip("<>"))
    source = f"the function {name}"
    for key, table in [("states", states), ("parameters", parameters)]:
        if not isinstance(table, Mapping):
            raise InputError(f"{source}: {key} = {shown(table)}: give a dict from each name to its value.")
    if states and outputs:
        raise InputError(f"{source}: give states (for rates) or outputs (for a black box), not both.")
    axes = read_dimensions(dimensions, source)
    tables, indexed = declare_entries({"states": states, "parameters": parameters}, axes, LIMITS, source)
    tables = read_quantities(tables, source)
    model = ModelParts(
        name,
        source,
        "",
        tables["states"],
        tables["parameters"],
        description=(getattr(function, "__doc__", None) or "").strip().partition("\n")[0],
        time_unit=str(time_unit),
        dimensions=axes,
        indexed=indexed,
    )
    order = read_order(function, states, parameters) if states else ""
    by_keyword = names_its_parameters(function, order, [*map(normalise_name, parameters)])
    # The function knows its names as they were typed; the model knows them in their normal form.
    results = tuple(states or ([outputs] if isinstance(outputs, str) else outputs or ()))
    over = {
        key: get_axes(indexed[normalise_name(key)])
        for key in (*states, *parameters)
        if normalise_name(key) in indexed
    }
    wrapper = PythonFunction(function, tuple(parameters), results, by_keyword, order, axes=over)
    with np.errstate(all="ignore"):
        model = _adopt_rates(wrapper, model) if states else _adopt_black_box(wrapper, model)
    _warn_of_unpacking(wrapper, source)
    if model.note:
        warn(model.note)
    return model
