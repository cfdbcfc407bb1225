"""The largest load, or the smallest aeration, that keeps an event's probability under a given risk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.arguments import checked_count, checked_share, checked_text
from bloomrisk.array_basics import Array
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError, shown
from bloomrisk.models.parts import Label
from bloomrisk.notes import Cause, Note, finish_answer, format_share
from bloomrisk.risk.scans.fixed_inputs import Trials, trial_bounds, trial_design, trial_parameter
from bloomrisk.risk.scans.level_search import ESTIMATE, HIGH, Crossing, Curve, scan_values
from bloomrisk.study.study import Study

SCAN = 25
EXACT_SCAN = 257  # With nothing uncertain a trial is one run, so the scan can be fine.
DEFAULT_N = 4096
EVENTS_AT_LIMIT = 50  # how many members should have the event where its probability is `risk`
MOST_CHOSEN_N = 2**20


def safe_limit(
    study: Any,
    parameter: str,
    event: str,
    *,
    risk: float,
    bounds: Sequence[float] | None = None,
    n: int | None = None,
    confidence: float = 0.95,
    workers: int | None = None,
    client: Any = None,
) -> xr.Dataset:
    """Where the event's probability crosses `risk` as `parameter` is fixed at trial values.

    Gives `value`, `low` and `high`, and the curve that was explored, over `trial`. `attrs["safe_side"]`
    is "below" or "above". With no crossing or several the value is NaN: see `attrs["crossings"]`.
    `bounds` defaults to the parameter's range in the study, else to its plausible range. Every trial
    runs the same `n` members; by default enough to measure `risk`.
    """
    risk, confidence = checked_share(risk, "risk", 0.05), checked_share(confidence, "confidence", 0.95)
    study, name = Study(study).add_event(checked_text(event, "event", "peak > 4"))
    parameter = trial_parameter(study, checked_text(parameter, "parameter", "q"))
    low, high = trial_bounds(study, parameter, bounds)
    design, notes = trial_design(study, parameter)
    if (design.names or design.noisy) and not design.table:
        design = design.with_n(_members(study, risk, n))
    with Executor(workers, client) as executor:
        trials = Trials(study, parameter, name, design, executor, confidence)
        scan = scan_values(low, high, EXACT_SCAN if trials.is_exact else SCAN)
        limits = [
            _find(Curve(partial(trials.risk_at, index), risk), scan, parameter, event)
            for index in range(len(study.scenarios) or 1)
        ]
    labels = list(study.scenarios) or [""]
    notes += trials.notes(event)
    notes += [note.under(label) for label, limit in zip(labels, limits, strict=True) for note in limit.notes]
    sides = {limit.side for limit in limits} - {""}
    return finish_answer(
        _dataset(limits, trials),
        notes,
        [
            Note(limit.reason, Cause.UNDEFINED).under(label)
            for label, limit in zip(labels, limits, strict=True)
            if limit.reason
        ],
        kind="safe_limit",
        event=event,
        parameter=parameter,
        risk=risk,
        bounds=[low, high],
        safe_side=sides.pop() if len(sides) == 1 else "",
        crossings=[crossing.value for limit in limits for crossing in limit.crossings],
        members=design.size,
        runs=trials.runs,
        seed=study.seed,
        method="the trial values at which the probability's interval holds the risk",
        confidence=confidence,
    )


def _members(study: Study, risk: float, n: int | None) -> int:
    if n is None:
        n = math.ceil(EVENTS_AT_LIMIT / min(risk, 1 - risk))
        if n > MOST_CHOSEN_N:
            raise InputError(
                f"risk = {risk:g} takes about {n:,} members at each of some 50 trial values. If that is "
                f"meant, pass n = {n}; or fix the parameter and ask rare_probability at a few values."
            )
        is_given = "n" in study.file.sampling and study.design.is_random_sample
        n = max(n, study.design.n if is_given else DEFAULT_N)
    return 1 << (checked_count(n, "n", 16, 2**30) - 1).bit_length()


@dataclass(frozen=True)
class _Limit:
    curve: Curve
    crossings: list[Crossing]
    reason: str = ""
    notes: tuple[Note, ...] = ()

    @property
    def side(self) -> str:
        return "" if self.reason else "below" if self.crossings[0].rising else "above"


def _find(curve: Curve, scan: Array, parameter: str, event: str) -> _Limit:
    curve.visit(scan)
    curve.probe_turns()
    limit = _Limit(curve, curve.crossings())
    x, gaps = curve.known()
    subject, level = f"the probability of {shown(event)}", format_share(curve.level)
    if len(x) < 2:
        return replace(limit, reason="At the trial values every member failed or broke a constraint.")
    span = f"for {parameter} from {x[0]:.4g} to {x[-1]:.4g}"
    if not limit.crossings:
        reach = gaps[:, ESTIMATE] + curve.level
        is_safe = gaps[0, ESTIMATE] <= 0
        reason = (
            f"There is no crossing: {subject} stays {'under' if is_safe else 'above'} {level} {span} "
            f"(it runs from {format_share(reach.min())} to {format_share(reach.max())}). Try wider bounds."
        )
        if is_safe and (gaps[:, HIGH] > 0).any():
            reason += f" Its interval reaches {level}, so the range is not shown to be safe."
        return replace(limit, reason=reason)
    if len(limit.crossings) > 1:
        return replace(limit, reason=_several(limit.crossings, subject, level, parameter))
    crossing, notes = limit.crossings[0], []
    if not curve.is_monotone():
        notes.append(
            Note(
                f"Risk is not monotone: {subject} both rises and falls {span}. It crosses {level} once "
                "there, but may cross again beyond these bounds.",
                Cause.BOUNDS,
            )
        )
    if crossing.open_ended:
        notes.append(
            Note(
                "The limit's interval runs into an end of the range, and may go on beyond it. Widen the "
                f"bounds of {parameter}, or raise n.",
                Cause.BOUNDS,
            )
        )
    safe = x < crossing.low if crossing.rising else x > crossing.high
    if (doubtful := x[safe & (gaps[:, HIGH] > 0)]).size:
        notes.append(
            Note(
                f"On the safe side too, near {parameter} = {doubtful[len(doubtful) // 2]:.4g}, {subject} "
                f"may be above {level}: its interval reaches that far.",
                Cause.FEW_MEMBERS,
            )
        )
    return replace(limit, notes=tuple(notes))


def _several(crossings: list[Crossing], subject: str, level: str, parameter: str) -> str:
    places = [f"{each.value:.4g} ({each.low:.4g} to {each.high:.4g})" for each in crossings[:6]]
    stretches = [f"below {crossings[0].value:.4g}"] if crossings[0].rising else []
    for each, following in zip(crossings, [*crossings[1:], None], strict=True):
        if not each.rising:
            start = f"{each.value:.4g}"
            stretches.append(f"from {start} to {following.value:.4g}" if following else f"above {start}")
    return (
        f"Risk is not monotone, so no single limit is safe: {subject} crosses {level} {len(crossings)} "
        f"times, at {parameter} = {', '.join(places)}. It is under {level} {' and '.join(stretches[:4])}. "
        "For one limit, pass bounds that hold one crossing."
    )


def _dataset(limits: list[_Limit], trials: Trials) -> xr.Dataset:
    tried = np.unique(np.concatenate([limit.curve.trials for limit in limits]))
    curves = np.stack([trials.risk_at(index, tried) for index in range(len(limits))])
    described = trials.study.labels.get(trials.parameter, Label()).to_attrs()
    variables: dict[str, Any] = {
        key: (
            "scenario",
            [np.nan if each.reason else getattr(each.crossings[0], key) for each in limits],
            described,
        )
        for key in ("value", "low", "high")
    }
    for column, key in enumerate(("probability", "probability_low", "probability_high")):
        variables[key] = (("scenario", "trial"), curves[..., column])
    answer = xr.Dataset(variables, {"trial": ("trial", tried, described)})
    if not trials.study.scenarios:
        return answer.isel(scenario=0)
    # Attributes have no dimensions, so each scenario's side and crossings are variables too.
    crossings = np.full((len(limits), max(len(limit.crossings) for limit in limits) or 1), np.nan)
    for row, limit in zip(crossings, limits, strict=True):
        row[: len(limit.crossings)] = [crossing.value for crossing in limit.crossings]
    return answer.assign_coords(scenario=list(trials.study.scenarios)).assign(
        safe_side=("scenario", [limit.side for limit in limits]),
        crossings=(("scenario", "crossing"), crossings),
    )
