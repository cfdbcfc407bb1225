"""Where along one parameter the system tips, when the other parameters are uncertain."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import bdtr

from bloomrisk.arguments import check_count, check_share
from bloomrisk.array_basics import Array, cut_spans
from bloomrisk.dynamics.balance import Values, check_no_pulses, make_balance
from bloomrisk.dynamics.bifurcations import Family, find_bifurcations, find_changes, scan_grid
from bloomrisk.dynamics.regimes import find_broken_constraints
from bloomrisk.dynamics.search import QUICK
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError, shown
from bloomrisk.models import Model
from bloomrisk.notes import Cause, Note, finish_answer, format_share
from bloomrisk.risk.scans.scan import MOST_MEMBERS, Scan, ask_event, make_study, plan_scan
from bloomrisk.risk.scans.trials import Trials
from bloomrisk.risk.shares import Shares
from bloomrisk.study.study import StudyLike

SCAN = 65
EXACT_SCAN = 513  # With nothing uncertain there is one member, so the scan can be fine.
_MOST_REPEATS = 4  # of one kind of threshold in one member


@dataclass
class _Found:
    """For some members under one scenario."""

    thresholds: list[tuple[int, float, str]] = field(default_factory=list)  # member, value, label
    counted: list[int] = field(default_factory=list)  # those that meet the constraints somewhere
    unsure: set[int] = field(default_factory=set)  # those whose outcome is unknown somewhere


def threshold(
    study: "StudyLike | Model | xr.Dataset",
    parameter: str,
    event: str | None = None,
    *,
    bounds: Sequence[float] | None = None,
    n: int = 1024,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    workers: int | None = None,
    client: Any = None,
) -> xr.Dataset:
    """The distribution of the values of `parameter` at which the system tips, over `n` members.

    Parameters
    ----------
    study : path, dict, Study, Model or xarray.Dataset
        A study, a model, or results, whose study and any posterior draws are then used.
    parameter : str
        A parameter or a start.
    event : str, optional
        A regime, an event or a condition. A threshold is a value at which it starts or ends as the
        parameter rises. Without it, a threshold is a bifurcation of a stable equilibrium.
    bounds : (float, float), optional
        By default the parameter's range in the study, else its plausible one.
    n : int
        The members.
    quantiles : list of float
        Which to give, of each threshold among the members that have it.
    parameters, initial : dict, optional
        Changes to the study, as in its tables of these names.
    confidence : float
        The level of the intervals.
    workers, client : optional
        Where the members run, as for `run`.

    Returns
    -------
    xarray.Dataset
        Over `threshold`: the `share` of members that have it and its `value` at each `quantile`, both with
        intervals, and each member's own `member_value`.

    Examples
    --------
    >>> import bloomrisk as br
    >>> br.threshold("chemostat", "sigma0", "cycles", bounds=(1, 20))["threshold"].item()
    'cycles starts'
    """
    confidence = check_share(confidence, "confidence", 0.95)
    if not isinstance(quantiles, list | tuple | np.ndarray) or not len(quantiles):
        raise InputError(f"quantiles = {shown(quantiles)}: give a list of shares, such as [0.05, 0.5, 0.95].")
    levels = np.unique([check_share(level, "Each of quantiles", 0.5) for level in quantiles])
    study = make_study(study, parameters, initial, True, workers=workers, client=client)
    scan = plan_scan(study, {"parameter": (parameter, bounds)}, check_count(n, "n", 1, MOST_MEMBERS))
    scan = scan.drop_noise() if event is None else ask_event(scan, event)
    ((name, (low, high)),) = scan.bounds.items()
    size, cases = scan.design.size, range(len(scan.study.cases))
    grid = scan_grid(low, high, EXACT_SCAN if scan.is_exact else SCAN)
    with Executor(workers, client) as executor:
        if event is None:
            for each in scan.study.cases:  # A study that has no equilibria is refused before any work.
                check_no_pulses(each.lasting, study.source)
                make_balance(study.model, study.source, each.bindings, study.file.forcing)
            parts = [
                executor.map(_find_bifurcations, (scan, case, grid), cut_spans(0, size, 256))
                for case in cases
            ]
        else:
            trials = Trials(scan, executor)
            parts = [
                [_find_switches(trials, case, grid, span, event) for span in cut_spans(0, size, 4096)]
                for case in cases
            ]

    labels, members, counted, repeated = _tabulate_thresholds(parts, size)
    answer = _summarise_thresholds(scan, labels, members, counted, levels, confidence)
    span, notes = f"for {name} from {low:.4g} to {high:.4g}", list(scan.notes)
    if partial := [
        f"'{label}' ({format_share(share)})"
        for label, share in answer["share"].min("scenario").to_series().items()
        if share < 1
    ]:
        notes.append(
            Note(
                f"Only some members have these thresholds {span}, and their quantiles describe those members "
                f"alone: {', '.join(partial)}. The others may have them beyond these bounds.",
                Cause.BOUNDS,
            )
        )
    if excluded := int((~counted).sum()):
        notes.append(
            Note(
                f"{excluded:,} of {counted.size:,} members break a constraint throughout, and are left out.",
                Cause.EXCLUDED,
            )
        )
    if unsure := sum(len(part.unsure) for case in parts for part in case):
        notes.append(
            Note(
                f"For {unsure:,} of {counted.size:,} members the outcome is unknown over a part of the "
                "range: runs failed, or gave no number. A threshold in or at the edge of such a part is "
                "not found.",
                Cause.FAILED,
            )
        )
    if repeated:
        notes.append(
            Note(
                f"In some members a change recurs over {_MOST_REPEATS} times. The later ones are not listed.",
                Cause.METHOD,
            )
        )
    subject = (
        "No stable equilibrium bifurcates" if event is None else f"{shown(event)} neither starts nor ends"
    )
    scenarios = list(scan.study.scenarios)
    return finish_answer(
        answer.assign_coords(scenario=scenarios) if scenarios else answer.isel(scenario=0),
        notes,
        "" if labels else f"{subject} {span}, in any member. Try wider bounds.",
        kind="threshold",
        model=scan.study.model.name,
        parameter=name,
        bounds=[low, high],
        seed=scan.study.seed,
        method="bisection" if scan.is_exact else "bisection in each member; order-statistic intervals",
        confidence=confidence,
        **({} if event is None else {"event": event}),
    )


def _find_bifurcations(shared: tuple[Scan, int, Array], span: range) -> _Found:
    scan, number, grid = shared
    study, (name,) = scan.study, scan.bounds
    case, rows = study.cases[number], scan.design.rows(span.start, span.stop)

    def values_at(members: Array, at: Array) -> Values:
        return case.inputs.values({key: column[members] for key, column in rows.items()} | {name: at})

    members = np.arange(len(span))
    scanned = values_at(np.repeat(members, len(grid)), np.tile(grid, len(span)))
    broken = np.zeros(len(span) * len(grid), bool)
    for where in find_broken_constraints(study.model, scanned).values():
        broken |= where
    members = members[~broken.reshape(len(span), -1).all(axis=1)]
    family = Family(study.model, make_balance(study.model, study.source, case.bindings), values_at)
    points = find_bifurcations(family, members, grid, QUICK)[0] if len(members) else []
    found = [(span[point.member], point.value, point.label) for point in points if point.matters]
    return _Found(found, [span[member] for member in members])


def _find_switches(trials: Trials, case: int, grid: Array, span: range, event: str) -> _Found:
    found, counted = _Found(), set()

    def run_event(members: Array, at: Array) -> Array:
        events, allowed = trials.run(members, dict.fromkeys(trials.scan.bounds, at))
        counted.update(np.unique(members[allowed[:, case]]).tolist())
        found.unsure.update(np.unique(members[allowed[:, case] & np.isnan(events[:, case, 0])]).tolist())
        return events[:, case, 0]

    changes = find_changes(run_event, np.array(span), grid, precision=1e-8)
    for member, value, rises in zip(
        changes.member.tolist(), changes.value.tolist(), changes.rises, strict=True
    ):
        found.thresholds.append((member, value, f"{event} {'starts' if rises else 'ends'}"))
    found.counted = sorted(counted)
    return found


def _tabulate_thresholds(parts: list[list[_Found]], size: int) -> tuple[list[str], Array, Array, bool]:
    """The labels by their median; the values (scenario, threshold, member); who counts; if any were cut."""
    tables: dict[str, Array] = {}
    counted, seen = np.zeros((len(parts), size), bool), Counter[tuple[int, int, str]]()
    for case, part in ((case, part) for case, each in enumerate(parts) for part in each):
        counted[case, part.counted] = True
        for member, value, label in sorted(part.thresholds):
            seen[case, member, label] += 1
            if (repeat := seen[case, member, label]) <= _MOST_REPEATS:
                label += f" ({repeat})" * (repeat > 1)
                if label not in tables:
                    tables[label] = np.full(counted.shape, np.nan)
                tables[label][case, member] = value
    labels = sorted(tables, key=lambda label: np.nanmedian(tables[label]))
    values = np.reshape([tables[label] for label in labels], (len(labels), *counted.shape)).swapaxes(0, 1)
    return labels, values, counted, max(seen.values(), default=0) > _MOST_REPEATS


def _widen_for_populations(ends: Array, values: Array, levels: Array, scan: Scan, confidence: float) -> Array:
    """Woodruff's interval: that of the share of draws below each quantile, read back as values."""
    has, shares = ~np.isnan(values), Shares(levels.shape, scan.design.populations, scan.design.crowding)
    below = values[:, None] <= ends[0]
    shares.add(below, np.zeros_like(below), np.broadcast_to(has[:, None], below.shape))
    share, low, high = shares.estimate(confidence)
    low, high = np.quantile(values[has], np.clip([levels + low - share, levels + high - share], 0, 1))
    return np.array([ends[0], np.minimum(ends[1], low), np.maximum(ends[2], high)])


def _enclose_quantiles(values: Array, levels: Array, confidence: float, bounds: tuple[float, float]) -> Array:
    """Each quantile with the two order statistics that enclose it, or the bounds if members are too few."""
    if not len(values):
        return np.full((3, len(levels)), np.nan)
    ordered, tail = np.r_[bounds[0], np.sort(values), bounds[1]], (1 - confidence) / 2
    below = bdtr(np.arange(len(values) + 1)[:, None], len(values), levels)
    lower, upper = (below <= tail).sum(axis=0), (below < 1 - tail).sum(axis=0) + 1
    return np.array([np.quantile(values, levels), ordered[lower], ordered[upper]])


def _summarise_thresholds(
    scan: Scan, labels: list[str], members: Array, counted: Array, levels: Array, confidence: float
) -> xr.Dataset:
    ((name, bounds),) = scan.bounds.items()
    table, has = np.empty((3, *members.shape[:2], len(levels))), ~np.isnan(members)
    for case, row in np.ndindex(members.shape[:2]):
        table[:, case, row] = _enclose_quantiles(
            members[case, row][has[case, row]], levels, confidence, bounds
        )
        if scan.design.populations and has[case, row].any():
            ends = table[:, case, row]
            ends[:] = _widen_for_populations(ends, members[case, row], levels, scan, confidence)
    if scan.is_exact:
        table[1:] = table[0]
    chances: Sequence[Array] = np.empty((3, *members.shape[:2]))  # type: ignore[assignment]
    if labels:
        shares = Shares(members.shape[:2], scan.design.scrambles, scan.design.crowding)
        hits = has.transpose(2, 0, 1)
        shares.add(hits, np.zeros_like(hits), np.broadcast_to(counted.T[:, :, None], hits.shape))
        chances = shares.estimate(confidence, exact=scan.is_exact)
    dims, label = ("scenario", "threshold"), scan.describe_input(name)
    variables: dict[str, Any] = {"member_value": ((*dims, "member"), members, label)}
    variables |= {
        key: ((*dims, "quantile"), each, label)
        for key, each in zip(("value", "low", "high"), table, strict=True)
    }
    variables |= {
        key: (dims, each) for key, each in zip(("share", "share_low", "share_high"), chances, strict=True)
    }
    return xr.Dataset(variables, {"threshold": np.array(labels, str), "quantile": levels})
