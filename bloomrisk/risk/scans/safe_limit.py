"""The largest load, or the smallest aeration, that keeps an event's probability under a given risk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.arguments import check_count, check_share
from bloomrisk.array_basics import Array
from bloomrisk.dynamics.bifurcations import scan_grid
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError, shown
from bloomrisk.notes import Cause, Note, finish_answer, format_share
from bloomrisk.risk.scans.level_search import ESTIMATE, HIGH, Crossing, RiskCurve
from bloomrisk.risk.scans.scan import Scan, ask_event, make_study, plan_scan
from bloomrisk.risk.scans.trials import Trials
from bloomrisk.study.study import Study, StudyLike

SCAN = 25
EXACT_SCAN = 257  # With nothing uncertain a trial is one run, so the scan can be fine.
DEFAULT_N = 4096
EVENTS_AT_LIMIT = 50  # how many members should have the event where its probability is `risk`
MOST_CHOSEN_N = 2**20


def safe_limit(
    study: "StudyLike | xr.Dataset",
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

    Parameters
    ----------
    study : path, dict, Study or xarray.Dataset
        A study; or results, whose study and any posterior draws are then used.
    parameter : str
        A parameter or a start.
    event : str
        An event of the study, or a condition.
    risk : float
        The largest acceptable probability.
    bounds : (float, float), optional
        By default the parameter's range in the study, else its plausible one.
    n : int, optional
        The members, the same at every trial value. By default enough to measure `risk`, or all the draws
        of a posterior.
    confidence : float
        The level of the intervals.
    workers, client : optional
        Where the members run, as for `run`.

    Returns
    -------
    xarray.Dataset
        `value`, `low` and `high`, and the curve that was explored, over `trial`. `attrs["safe_side"]` is
        "below" or "above". With no crossing or several the value is NaN: see `attrs["crossings"]`.

    Examples
    --------
    >>> import bloomrisk as br
    >>> pond = br.Model.from_text('states.P = 0\\nparameters = {q = 1, k = 1}\\nequations.P = "q - k*P"')
    >>> k = {"dist": "uniform", "low": 1, "high": 2}
    >>> study = {"model": pond, "seed": 1, "time": {"end": 20}, "parameters": {"k": k}}
    >>> round(br.safe_limit(study, "q", "max(P) > 2", risk=0.05, bounds=(1, 4))["value"].item(), 1)
    2.1
    """
    risk, confidence = check_share(risk, "risk", 0.05), check_share(confidence, "confidence", 0.95)
    study = make_study(study, None, None, True, workers=workers, client=client)
    scan = plan_limit(study, parameter, event, risk, bounds, n)
    ((parameter, (low, high)),) = scan.bounds.items()
    with Executor(workers, client) as executor:
        risks = _KnownRisks(scan, executor, parameter, confidence)
        grid = scan_grid(low, high, EXACT_SCAN if scan.is_exact else SCAN)
        limits = [
            _find_limit(RiskCurve(partial(risks.look_up, index), risk), grid, parameter, event)
            for index in range(len(study.cases))
        ]
    labels = list(study.scenarios) or [""]
    notes = scan.notes + risks.describe_members(event)
    notes += [note.under(label) for label, limit in zip(labels, limits, strict=True) for note in limit.notes]
    sides = {limit.side for limit in limits} - {""}
    return finish_answer(
        _tabulate_limits(limits, risks, scan),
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
        members=scan.design.size,
        runs=risks.runs,
        seed=study.seed,
        method="the trial values at which the probability's interval holds the risk",
        confidence=confidence,
    )


def plan_limit(
    study: Study,
    parameter: str,
    event: str,
    risk: float,
    bounds: Sequence[float] | None,
    n: int | None = None,
) -> Scan:
    size = study.design.n if study.fit else DEFAULT_N
    size = size if n is None else check_count(n, "n", 16, 2**30)
    scan = ask_event(plan_scan(study, {"parameter": (parameter, bounds)}, size), event)
    if scan.design.populations and (size > scan.design.n or scan.design.n * min(risk, 1 - risk) < 10):
        text = (
            f"The limit rests on {scan.design.n:,} draws, of the fit's {study.design.n:,}. For a narrower "
            "interval, raise n under [sampling] in the fit."
        )
        scan = replace(scan, notes=[*scan.notes, Note(text, Cause.FEW_MEMBERS)])
    if not scan.is_exact and not scan.design.table:
        scan = replace(scan, design=scan.design.with_n(_choose_members(study, risk, n)))
    return scan


def _choose_members(study: Study, risk: float, n: int | None) -> int:
    if n is None:
        n = math.ceil(EVENTS_AT_LIMIT / min(risk, 1 - risk))
        if n > MOST_CHOSEN_N:
            raise InputError(
                f"risk = {risk:g} takes about {n:,} members at each of some 50 trial values. If that is "
                f"meant, pass n = {n}; or fix the parameter and ask rare_probability at a few values."
            )
        is_given = "n" in study.file.sampling and study.design.is_random_sample
        n = max(n, study.design.n if is_given else DEFAULT_N)
    return 1 << (check_count(n, "n", 16, 2**30) - 1).bit_length()


class _KnownRisks:
    """The event's probability at trial values, under every scenario. No value is run twice."""

    def __init__(self, scan: Scan, executor: Executor, parameter: str, confidence: float) -> None:
        self.parameter, self._confidence = parameter, confidence
        # A scenario that sets the parameter itself has one risk at all trial values, so it runs only once.
        cases = scan.study.cases
        self._moving = [at for at, case in enumerate(cases) if parameter in case.inputs.given.values()]
        self._all = Trials(scan, executor)
        self._rest = Trials(scan, executor, self._moving) if 0 < len(self._moving) < len(cases) else None
        self._rows: dict[float, Array] = {}
        self.runs = self._failed = self._excluded = 0

    def look_up(self, scenario: int, values: Array) -> Array:
        """A row (probability, low, high) for each value."""
        if self._rest and not self._rows:
            self._rows[float(values[0])] = self._estimate(self._all, values[:1])[0]
        if new := [value for value in values.tolist() if value not in self._rows]:
            rows = self._estimate(self._rest or self._all, np.array(new))
            if self._rest:
                moving, rows = rows, np.stack([next(iter(self._rows.values()))] * len(new))
                rows[:, self._moving] = moving
            self._rows.update(zip(new, rows, strict=True))
        return np.array([self._rows[value][scenario] for value in values.tolist()])

    def _estimate(self, trials: Trials, values: Array) -> Array:
        risks = trials.estimate_risks({self.parameter: values}, self._confidence)
        self.runs += risks.failed.size * trials.scan.design.size
        self._failed += int(risks.failed.sum())
        self._excluded += int(risks.excluded.sum())
        return np.concatenate(risks[:3], axis=-1)

    def describe_members(self, event: str) -> list[Note]:
        notes = []
        if self._failed:
            text = (
                f"For {self._failed:,} of {self.runs:,} runs {shown(event)} is unknown: they failed, or gave "
                "no number. The interval allows for the event in all of them, or in none."
            )
            notes.append(Note(text, Cause.FAILED))
        if self._excluded:
            text = (
                f"{self._excluded:,} of {self.runs:,} members break a constraint and were not run. At each "
                "trial value the probability is conditional on the constraint."
            )
            notes.append(Note(text, Cause.EXCLUDED))
        if blank := [value for value, row in self._rows.items() if np.isnan(row[:, 0]).any()]:
            text = (
                f"No member gave an outcome at {len(blank)} trial values of {self.parameter}, from "
                f"{min(blank):.4g} to {max(blank):.4g}. Nothing is known of the risk there."
            )
            notes.append(Note(text, Cause.FAILED))
        return notes


@dataclass(frozen=True)
class _Limit:
    curve: RiskCurve
    crossings: list[Crossing]
    reason: str = ""
    notes: tuple[Note, ...] = ()

    @property
    def side(self) -> str:
        return "" if self.reason else "below" if self.crossings[0].rising else "above"


def _find_limit(curve: RiskCurve, grid: Array, parameter: str, event: str) -> _Limit:
    curve.visit(grid)
    curve.probe_turns()
    limit = _Limit(curve, curve.find_crossings())
    x, gaps = curve.list_known()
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
        return replace(limit, reason=_describe_crossings(limit.crossings, subject, level, parameter))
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


def _describe_crossings(crossings: list[Crossing], subject: str, level: str, parameter: str) -> str:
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


def _tabulate_limits(limits: list[_Limit], risks: _KnownRisks, scan: Scan) -> xr.Dataset:
    tried = np.unique(np.concatenate([limit.curve.trials for limit in limits]))
    curves = np.stack([risks.look_up(index, tried) for index in range(len(limits))])
    described = scan.describe_input(risks.parameter)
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
    if not scan.study.scenarios:
        return answer.isel(scenario=0)
    # Attributes have no dimensions, so each scenario's side and crossings are variables too.
    crossings = np.full((len(limits), max(len(limit.crossings) for limit in limits) or 1), np.nan)
    for row, limit in zip(crossings, limits, strict=True):
        row[: len(limit.crossings)] = [crossing.value for crossing in limit.crossings]
    return answer.assign_coords(scenario=list(scan.study.scenarios)).assign(
        safe_side=("scenario", [limit.side for limit in limits]),
        crossings=(("scenario", "crossing"), crossings),
    )
