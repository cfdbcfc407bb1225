"""One run of a model."""

from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bloomrisk.errors import InputError, shown, suggest, warn
from bloomrisk.models import Model, load_model
from bloomrisk.models.calendar import Calendar
from bloomrisk.models.dating import date_model
from bloomrisk.models.delays import check_lags
from bloomrisk.models.entries import get_axes
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import Expr, symbols
from bloomrisk.models.indexing.assigning import EntryReader, Part, list_served
from bloomrisk.models.indexing.broadcasting import write_entries
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import check_known, expand, normalise_name
from bloomrisk.models.parser import parse
from bloomrisk.models.parts import write_unit
from bloomrisk.models.python.adopt import confirm_trace
from bloomrisk.models.schema import validate_keys
from bloomrisk.notes import Cause, Note, raise_notes, read_notes, write_notes
from bloomrisk.solvers.drivers.pulses import list_pulse_ranges
from bloomrisk.solvers.drivers.sizes import check_size_distributions, check_sizes_are_constant
from bloomrisk.solvers.problem import Problem, SolverOptions
from bloomrisk.solvers.solve import solve
from bloomrisk.solvers.status import Status


def _check_times(times: ArrayLike) -> NDArray[np.float64]:
    try:
        given = np.atleast_1d(np.asarray(times))
        found = given.astype(float) if given.dtype.kind in "iufO" else np.empty(0)
    except (TypeError, ValueError):
        found = np.empty(0)
    if found.ndim != 1 or not found.size or not np.isfinite(found).all():
        raise InputError(f"times = {shown(times)}: give a list of finite numbers, such as range(366).")
    if found[0] < 0 or (np.diff(found) <= 0).any():
        raise InputError(f"times = {shown(times)}: they must increase, and none may be before the start, 0.")
    return found


def _parse_bindings(model: Model, texts: Mapping[str, Part]) -> dict[str, Expr]:
    calendar = Calendar(None, model.time_unit)
    tables = {name: leaf for name, leaf in model.meanings.items() if name not in model.definitions}
    known = dict.fromkeys(["t", *model.parameters, *model.list_parameters(), *model.dimensions])
    known |= dict.fromkeys(tables.keys() - model.indexed.keys())

    def read(part: Part) -> Expr:
        formula = calendar.bind(parse(part.typed, part.where), part.where)
        check_known(formula, known, part.where)
        return model.recall_own(write_entries(formula, tables, part.where), list_served(texts, part))

    read_entry = EntryReader(read, model.indexed)
    parsed = {name: read_entry(name, part) for name, part in texts.items()}
    return expand(parsed, known, "parameters")


def _check_keep(keep: Any, model: Model) -> dict[str, Expr]:
    names = model.list_states() if keep is None else [keep] if isinstance(keep, str) else keep
    if not isinstance(names, Collection) or not len(names):
        raise InputError(f"keep = {shown(keep)}: give a list of names, or leave it out to get every state.")
    known = [*model.list_states(), *model.definitions, *model.list_parameters()]
    names = [normalise_name(str(name)) for name in names]
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"keep: {shown(unknown[0])} is not a state, definition or parameter of {model.name}. "
            f"{suggest(unknown[0], known)}"
        )
    return {name: model.write_out(name) for name in names}


def _check_drivers(problem: Problem, values: Mapping[str, float]) -> None:
    check_lags(problem.delays, values)
    timed = {name for name, formula in problem.bindings.items() if "t" in symbols(formula)}
    check_sizes_are_constant(problem.pulses, problem.varying | timed)
    check_size_distributions(problem.pulses, values)
    for where, expression, valid in list_pulse_ranges(problem):
        valid.check(float(evaluate(expression, values)), where)


def simulate(
    model: str | PathLike[str] | Model,
    times: ArrayLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    keep: Sequence[str] | None = None,
    rtol: float = 1e-6,
    atol: float = 1e-9,
    seed: int | None = None,
) -> xr.Dataset:
    """Run a model once, from a start at time 0.

    Parameters
    ----------
    model : str, path or Model
        A built-in model's name, a model file, or a model.
    times : array_like
        The times to report, increasing, in the model's unit of time.
    parameters : mapping, optional
        Values in place of the model's own. A text is an expression, which may use `t`. An indexed name
        takes one value for all its entries or a list, and a key such as `"mu[greens]"` sets one entry.
    initial : mapping, optional
        Starts of states, in place of the model's own.
    keep : list of str, optional
        What to report: states, definitions and parameters. By default, every state.
    rtol, atol : float
        The relative and absolute error allowed in a step.
    seed : int, optional
        Fixes the path of a model with noise.

    Returns
    -------
    xarray.Dataset
        Each kept value over its dimensions and `time`. If the run fails there is a warning,
        values are NaN from there on, and `attrs["status"]` says why.

    Examples
    --------
    >>> import bloomrisk as br
    >>> decay = br.Model.from_text("states.C = 100\\nparameters.k = 0.1\\nequations.C = '-k*C'")
    >>> br.simulate(decay, [0, 10], parameters={"k": 0.2}).C.values.round(2).tolist()
    [100.0, 13.53]
    """
    model, saved = load_model(model), _check_times(times)
    if not model.states:
        raise InputError(f"{model.source} has no states, so there is nothing to simulate. Use it in a study.")
    model = date_model(model, Calendar(None, model.time_unit))
    kept = _check_keep(keep, model)
    given = model.assign_inputs("parameters", parameters)
    bindings = _parse_bindings(
        model, {name: part for name, part in given.items() if isinstance(part.typed, str)}
    )
    values = model.values({name: part.typed for name, part in given.items() if name not in bindings}, initial)
    at_start = {name: float(evaluate(formula, values | {"t": 0.0})) for name, formula in bindings.items()}
    model.values({name: value for name, value in at_start.items() if "t" not in symbols(bindings[name])})
    values |= model.compute_starts(values | at_start, model.name_starts(initial))
    model.check_constraints(values | at_start)
    if (confirmed := confirm_trace(model, saved[-1], values | at_start)) is not model:
        model = confirmed
        warn(model.note)
    options = validate_keys(SolverOptions, {"rtol": rtol, "atol": atol}, "simulate")
    problem = Problem(model, saved[-1], saved, kept, bindings=bindings, options=options)
    values |= at_start
    _check_drivers(problem, values)

    attrs: dict[str, Any] = {"model": model.name, "notes": ""}
    if seed is not None and not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
        raise InputError(f"seed = {shown(seed)}: give a whole number from 0 up.")
    if problem.is_random:
        attrs["seed"] = int(np.random.default_rng().integers(2**31) if seed is None else seed)
    solution = solve(problem, values, 1, np.array([attrs.get("seed", 0)], np.uint64))
    status = Status(solution.status[0])
    attrs["status"] = status.name.lower()
    if status is not Status.OK:
        attrs["reason"] = f"{status.meaning} {solution.errors.get(0, '')}".strip()
        failure = f"The run of {model.name} failed, and its states are NaN from then on. {attrs['reason']}"
        attrs |= write_notes([Note(failure, Cause.FAILED)])
        raise_notes(read_notes(attrs))
    variables, coords = {}, {"time": ("time", saved, {"units": write_unit(model.time_unit)})}
    for name, formula in kept.items():
        axes = get_axes(formula)
        label = model.labels.get(name) or (model.states | model.parameters)[list_names(formula)[0]]
        path = solution.trajectories[name][0].reshape(*map(len, axes.values()), -1)
        described = {"units": write_unit(label.unit), "long_name": label.description}
        described |= {"over": " ".join(axes)} if axes else {}
        variables[name] = ((*axes, "time"), path, described)
        coords |= {dim: (dim, np.array(labels), {}) for dim, labels in axes.items()}
    return xr.Dataset(variables, coords, attrs)
