"""Models from users' Python functions."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown, warn
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import Expr, symbol
from bloomrisk.models.model_file import declare_names, read_model
from bloomrisk.models.names import normalised
from bloomrisk.models.parts import ModelParts, Quantity
from bloomrisk.models.python.calling import Array, PythonFunction, in_order
from bloomrisk.models.python.tracing import (
    Traced,
    Untraceable,
    expression_of,
    traced_array,
    with_tracing_numpy,
)
from bloomrisk.models.python.writing import write_model_file


def _names_its_parameters(function: Callable[..., Any], leading: int, parameters: Sequence[str]) -> bool:
    try:
        arguments = list(inspect.signature(function).parameters.values())[leading:]
    except (TypeError, ValueError):
        return False
    if arguments and arguments[0].kind is inspect.Parameter.VAR_KEYWORD:
        return True
    named = {argument.name for argument in arguments}
    return set(parameters) <= named and named != {"p"} and (bool(parameters) or not arguments)


def _trace_rates(wrapper: PythonFunction) -> dict[str, Expr]:
    y = traced_array([Traced(symbol(normalised(name))) for name in wrapper.results])
    values = [Traced(symbol(normalised(name))) for name in wrapper.parameters]
    try:
        result = replace(wrapper, function=with_tracing_numpy(wrapper.function)).call(
            (Traced(symbol("t")), y), values
        )
        rates = in_order([result] if isinstance(result, Traced) else result, wrapper.results)
    except Exception as error:
        raise Untraceable(f"tracing it raised {type(error).__name__}: {shown(str(error))}") from None
    return {normalised(name): expression_of(rate) for name, rate in zip(wrapper.results, rates, strict=True)}


class _Trial:
    """The function's own answers at a few points near the start, to check any faster way of calling it."""

    def __init__(self, wrapper: PythonFunction, model: ModelParts) -> None:
        count = len(model.states) + 7  # never the number of states, which could hide a mixed-up axis
        random = np.random.default_rng(0)

        def near(quantities: Mapping[str, Quantity]) -> Array:
            rows = [
                np.full(count, item.value)
                if item.choices
                else np.clip((item.value or 0.1) * random.uniform(0.8, 1.2, count), item.min, item.max)
                for item in quantities.values()
            ]
            return np.array(rows).reshape(len(rows), count)

        self.t, self.y, self.values = random.uniform(0, 1, count), near(model.states), near(model.parameters)
        self.rates, _ = wrapper.rates(self.t, self.y, self.values)

    def agrees(self, rates: Any) -> bool:
        known = np.isfinite(self.rates)
        scale = np.abs(np.where(known, self.rates, 0)).max(axis=1, keepdims=True)
        return bool(known.any() and (np.abs(rates - self.rates) <= 1e-9 * scale)[known].all())


def _adopt_rates(wrapper: PythonFunction, model: ModelParts) -> ModelParts:
    start, values = (
        np.array([item.value for item in table.values()]) for table in (model.states, model.parameters)
    )
    try:
        first, second = (wrapper.rates_of_one(0.0, start, values) for _ in range(2))
    except Exception as error:
        raise InputError(
            f"{model.source}: calling it as f(t, y, p) at the start failed with "
            f"{type(error).__name__}: {error}. It must return one rate for each state."
        ) from error
    if not np.array_equal(first, second, equal_nan=True):
        raise InputError(
            f"{model.source} gives different rates for the same arguments, so it has no solution. "
            "Put random terms under [noise], [forcing] or [pulses] in the study."
        )
    trial = _Trial(wrapper, model)
    try:
        equations = _trace_rates(wrapper)
        point = dict(
            zip(["t", *model.states, *model.parameters], [trial.t, *trial.y, *trial.values], strict=True)
        )
        if not trial.agrees(np.broadcast_arrays(trial.t, *evaluate_all([*equations.values()], point))[1:]):
            raise Untraceable("its trace gave other numbers than the function itself")
    except Untraceable as obstacle:
        try:
            batched = trial.agrees(wrapper.rates_of_all(trial.t, trial.y, trial.values))
        except Exception:
            batched = False
        how = "batched on NumPy" if batched else "on NumPy, called for one member at a time"
        note = f"{model.source} cannot be traced into the kernel ({obstacle}). It runs {how}, more slowly."
        warn(note)
        return replace(model, function=replace(wrapper, batched=batched), note=note)
    heading = {"name": model.name, "description": model.description, "time_unit": model.time_unit}
    return read_model(write_model_file(heading, model.states, model.parameters, equations), model.source)


def _find_output_names(wrapper: PythonFunction, model: ModelParts) -> list[str]:
    advice = "Name its results with outputs=[...]"
    try:
        result = wrapper.call((), [item.value for item in model.parameters.values()])
    except Exception as error:
        raise InputError(
            f"{model.source}: calling it as f(p) failed with {type(error).__name__}: {error}. {advice}; "
            "or, if it is a right-hand side f(t, y, p), give states={...}."
        ) from error
    if not isinstance(result, Mapping):
        raise InputError(f"{model.source} returned {shown(result)}. {advice}, or return a dict.")
    return list(result)


def adopt_function(
    function: Callable[..., Any],
    states: Mapping[str, Any],
    parameters: Mapping[str, Any],
    outputs: Sequence[str] | None,
    name: str | None,
    time_unit: str,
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
    given = {"states": states, "parameters": parameters}
    tables = declare_names(given, source)
    model = ModelParts(
        name,
        source,
        "",
        tables["states"],
        tables["parameters"],
        description=(getattr(function, "__doc__", None) or "").strip().partition("\n")[0],
        time_unit=str(time_unit),
    )
    by_keyword = _names_its_parameters(function, 2 if states else 0, list(model.parameters))
    # The function knows its names as they were typed; the model knows them in their normal form.
    wrapper = PythonFunction(function, tuple(parameters), tuple(states), by_keyword)
    with np.errstate(all="ignore"):
        if states:
            return _adopt_rates(wrapper, model)
        names = [outputs] if isinstance(outputs, str) else list(outputs or _find_output_names(wrapper, model))
    checked = declare_names({**given, "outputs": dict.fromkeys(names)}, source)["outputs"]
    if len(checked) != len(names):
        raise InputError(f"{source}: outputs = {shown(names)} has a name twice. Remove one.")
    return replace(model, function=replace(wrapper, results=tuple(names)), outputs=tuple(checked))
