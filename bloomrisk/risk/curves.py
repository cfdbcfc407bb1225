"""Probabilities along an axis: over time, and over the levels that an output may exceed."""

from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.arguments import check_share, check_text
from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown
from bloomrisk.models.calendar import to_model_time
from bloomrisk.models.expression import Expr, node, substitute
from bloomrisk.models.names import normalise_name
from bloomrisk.models.parser import call_parts, parse
from bloomrisk.notes import Cause, Note, finish_answer
from bloomrisk.results.access import read_quantity, read_study
from bloomrisk.risk.counting import RandomSample, ValueReader
from bloomrisk.risk.shares import Shares
from bloomrisk.study.clock import Clock
from bloomrisk.study.reducers import CALLS
from bloomrisk.study.study import Study

TIMES = 101  # where the study saved none
LEVELS = 50
TAIL_LEVELS = 12
MOST_LEVELS = 10_000


def risk_over_time(
    results: xr.Dataset, event: str, *, cumulative: bool = False, confidence: float = 0.95
) -> xr.Dataset:
    """The probability that a condition holds at each time, or has held by then.

    Parameters
    ----------
    results : xarray.Dataset
        What `run`, `open_results` or `import_runs` gave.
    event : str
        A condition on kept states ("O < 2"), an event of the form max(P) > 4 or min(O) < 2, or an output
        that is a `first_time`. The last is always cumulative, and misses nothing between saved times.
    cumulative : bool
        Whether to ask if the condition has held by each time.
    confidence : float
        The level of the intervals.

    Returns
    -------
    xarray.Dataset
        What `probability` gives, over `time`.

    Examples
    --------
    >>> import bloomrisk as br
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 60, "save_every": 20}}
    >>> study["parameters"] = {"q": {"spread": 0.5}, "h": {"spread": 0.1}}
    >>> study["outputs"] = {"peak": "max(P)"}
    >>> results = br.run(study)
    >>> br.risk_over_time(results, "P > 2.5").time.values.tolist()
    [0.0, 20.0, 40.0, 60.0]
    """
    confidence = check_share(confidence, "confidence", 0.95)
    sample, name = RandomSample(results), normalise_name(check_text(event, "event", "O < 2").strip())
    results, study = sample.results, read_study(results)
    if not study.clock:
        raise InputError(f"{study.source} has no [time], so its risk does not vary in time. Use probability.")
    condition, window = _find_condition(study, name) if name in study.events else (event, {})
    first = name if _is_first_time(study.outputs.get(name)) else None
    if cumulative and not first:
        first = _find_saved_first_time(study, results, condition, window)
    if "time" in results.dims:
        coordinate = results["time"].variable
        start = study.clock.start
        times = to_model_time(coordinate.values, start, study.clock.unit) if start else coordinate.values
    else:
        times = np.linspace(0, study.clock.end, TIMES)
        coordinate = xr.Variable("time", *study.clock.coordinate(times))

    notes, typed = [], {key: _write_time(end.value, study.clock) for key, end in window.items()}
    if first:
        shares = _tally_levels(sample, lambda part: part[first], times, np.less_equal)
    else:
        ends = [window[key].value if key in window else fill for key, fill in (("start", 0), ("end", np.inf))]
        shares = _tally_states(sample, condition, (times >= ends[0]) & (times <= ends[1]), cumulative)
        if cumulative:
            exact = f"first_time({condition}" + "".join(f", {k}={v}" for k, v in typed.items()) + ")"
            notes.append(
                Note(
                    f"{shown(condition)} was looked at only at the saved times, so a brief spell between "
                    f"them is missed. For the exact curve, add an output {shown(exact)}.",
                    Cause.METHOD,
                )
            )
    for key, end in typed.items():  # Outside its window the event cannot happen, whatever the state does.
        condition += f" and t {'>=' if key == 'start' else '<='} {end}"
    return finish_answer(
        sample.label(sample.estimate(shares, confidence), sample.axes.add_axis("time", coordinate)),
        sample.describe_members(shares, event) + notes,
        sample.explain_if_empty(shares, event),
        kind="risk_over_time",
        event=event,
        condition=condition,
        cumulative=int(bool(cumulative or first)),
        method=sample.method,
        confidence=confidence,
    )


def _write_time(time: float, clock: Clock) -> str:
    """As an expression has it: a date where the study has dates, unless it falls within a day."""
    if clock.start and 0 <= time <= clock.end:
        (moment,), _ = clock.coordinate(np.array([time]))
        if moment == (day := moment.astype("datetime64[D]")):
            return str(day)
    return f"{time:g}"


def _tally_levels(sample: RandomSample, read: ValueReader, levels: Array, passes: np.ufunc) -> Shares:
    """For each series of the values, the runs that pass each level."""
    sample.inspect(read)
    shares = sample.start_shares(len(levels))
    for chunk in sample.read_chunks(read, len(levels)):
        hits = passes(chunk.values[..., None], levels).reshape(*chunk.values.shape[:2], -1)
        unknown = np.isnan(chunk.values)
        chunk.add_to(shares, hits, unknown.repeat(len(levels), axis=-1) if sample.axes.sizes else unknown)
    return shares


def _tally_states(sample: RandomSample, condition: str, watched: Array, cumulative: bool) -> Shares:
    read = sample.make_event_reader(condition)
    if "time" not in sample.inspect(read).dims:
        raise InputError(
            f"{shown(condition)} does not vary in time. Give a condition on a kept state, such as "
            '"O < 2", or the name of an output that is a first_time(...).'
        )
    shares = sample.start_shares()
    for chunk in sample.read_chunks(read):
        values = chunk.values.reshape(*chunk.values.shape[:2], -1, len(watched))
        hits, unknown = (values == 1) & watched, np.isnan(values)
        if cumulative:
            hits = np.logical_or.accumulate(hits, axis=-1)
            unknown = np.logical_or.accumulate(unknown, axis=-1) & ~hits
        chunk.add_to(shares, hits.reshape(chunk.values.shape), unknown.reshape(chunk.values.shape))
    return shares


def _is_first_time(formula: Expr | None) -> bool:
    return formula is not None and formula.op == "call" and formula.value[0] == "first_time"


def _find_condition(study: Study, event: str) -> tuple[str, dict[str, Expr]]:
    """For an event that says that a level is passed at some time: that passing, and the window for it."""
    formula = study.events[event]
    names = {each: name for name, each in study.model.definitions.items()}

    def text(part: Expr) -> str | None:
        return (
            repr(part.value)
            if part.op == "constant"
            else part.value
            if part.op == "symbol"
            else names.get(part)
        )

    if formula.op in ("lt", "le"):
        small, large = formula.args
        for call, level, reducer, sign in [(small, large, "min", "<"), (large, small, "max", ">")]:
            if call.op == "call" and call.value[0] == reducer:
                _, (watched,), window = call_parts(call)
                if text(watched) and text(level) and all(end.op == "constant" for end in window.values()):
                    return f"{text(watched)} {sign}{'=' * (formula.op == 'le')} {text(level)}", window
    raise InputError(
        f"The event {event} = {shown(study.texts[event])} is about a whole run, and has no value at each "
        "time. "
        'Give a condition on a kept state, such as "O < 2", or the name of an output that is a '
        "first_time(...)."
    )


def _find_saved_first_time(
    study: Study, results: xr.Dataset, condition: str, window: dict[str, Expr]
) -> str | None:
    """The output that holds when this condition was first met, if the study has one."""
    formula = substitute(
        study.calendar.bind(parse(condition, "event", CALLS), "event"), study.model.definitions
    )
    wanted = node("call", (formula, *window.values()), ("first_time", tuple(window)))
    return next((name for name, each in study.outputs.items() if each is wanted and name in results), None)


def exceedance(
    results: xr.Dataset, output: str, *, levels: Any = None, confidence: float = 0.95
) -> xr.Dataset:
    """The probability that an output is above each of some levels.

    Parameters
    ----------
    results : xarray.Dataset
        What `run`, `open_results` or `import_runs` gave.
    output : str
        An output, or an expression over outputs and parameters.
    levels : list of float, optional
        By default they span the output's values, and are closer in its upper tail.
    confidence : float
        The level of the intervals.

    Returns
    -------
    xarray.Dataset
        What `probability` gives, over `level`.

    Examples
    --------
    >>> import bloomrisk as br
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 60, "save_every": 20}}
    >>> study["parameters"] = {"q": {"spread": 0.5}, "h": {"spread": 0.1}}
    >>> study["outputs"] = {"peak": "max(P)"}
    >>> results = br.run(study)
    >>> br.exceedance(results, "peak", levels=[0, 1000]).probability.values.tolist()
    [1.0, 0.0]
    """
    confidence = check_share(confidence, "confidence", 0.95)
    sample = RandomSample(results)
    check_text(output, "output", "peak")

    def read(part: xr.Dataset) -> xr.DataArray:
        return read_quantity(part, output)

    example = sample.inspect(read)
    if "time" in example.dims:
        raise InputError(
            f"{shown(output)} varies in time. Pick one time with results.sel(time=...), or give the study an "
            f"output such as {shown(f'max({output})')}."
        )
    sample.axes.check_free("level")
    levels = _choose_levels(sample, read) if levels is None else _check_levels(levels)
    shares = _tally_levels(sample, read, levels, np.greater)
    notes, study = (
        sample.describe_members(shares, output),
        read_study(results) if "study" in results.attrs else None,
    )
    if study and study.clock and _is_first_time(study.outputs.get(output)) and levels.max() > study.clock.end:
        notes.append(
            Note(
                f"The run ends at {study.clock.end:g}, and {shown(output)} is censored there. Past that "
                "level the probability is only an upper bound.",
                Cause.BOUNDS,
            )
        )
    described = {key: example.attrs[key] for key in ("units", "long_name") if key in example.attrs}
    axes = sample.axes.add_axis("level", xr.Variable("level", levels, described))
    return finish_answer(
        sample.label(sample.estimate(shares, confidence), axes),
        notes,
        sample.explain_if_empty(shares, output),
        kind="exceedance",
        output=output,
        method=sample.method,
        confidence=confidence,
    )


def _check_levels(levels: Any) -> Array:
    try:
        values = np.atleast_1d(np.asarray(levels, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not 0 < len(values) <= MOST_LEVELS or np.isnan(values).any():
        raise InputError(
            f"levels must be a list of 1 to {MOST_LEVELS:,} numbers, like [2, 4], got {shown(levels)}."
        )
    return values


def _choose_levels(sample: RandomSample, read: ValueReader) -> Array:
    """Evenly spaced quantiles, and more in the upper tail, where the risk is."""
    size = sample.results.sizes["member"] * sample.replicates * (len(sample.scenarios) or 1)
    # A stride that shared a factor with the rows of a base point would see only some of their roles.
    stride = 1 + size * sample.axes.count // 2**20 * sample.design.rows_per_base
    kept, largest = [], []
    for chunk in sample.read_chunks(read):
        kept.append(chunk.values[::stride][np.isfinite(chunk.values[::stride])])
        largest.append(chunk.values.max(initial=-np.inf, where=np.isfinite(chunk.values)))
    values = np.concatenate(kept)
    if not len(values):
        return np.zeros(1)
    tail = 1 - np.geomspace(1 / LEVELS, min(1 / len(values), 1 / LEVELS), TAIL_LEVELS)
    shares = np.append(np.linspace(0, 1, LEVELS, endpoint=False), tail)
    return np.unique(np.append(np.quantile(values, shares, method="lower"), max(largest)))
