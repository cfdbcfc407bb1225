"""A readable rule for where in parameter space an event happens."""

from functools import partial

import numpy as np
import xarray as xr

from bloomrisk.arguments import check_count, check_share
from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown
from bloomrisk.notes import Cause, Note, finish_answer, format_share, make_notes
from bloomrisk.results.entries import get_input, has_input
from bloomrisk.results.reader import read_inputs
from bloomrisk.results.series import SeriesAxes, label_notes
from bloomrisk.risk.counting import RandomSample, UnitChunk, ValueReader
from bloomrisk.risk.probabilities import check_timeless_event
from bloomrisk.risk.rule_search import fit_box
from bloomrisk.risk.shares import Shares

FEWEST_EVENTS = 10  # in the half that the rule is fitted to
MOST_FITTED = 2**21  # values: members x parameters

Limits = dict[str, tuple[float, float]]


def rule(results: xr.Dataset, event: str, *, max_conditions: int = 3, confidence: float = 0.95) -> xr.Dataset:
    """A few limits on the parameters that mark out where an event happens.

    The rule is fitted to half of the base points and scored on the other half.

    Parameters
    ----------
    results : xarray.Dataset
        What `run`, `open_results` or `import_runs` gave.
    event : str
        An event's name, or a condition over outputs and parameters.
    max_conditions : int
        The most limits that the rule may have.
    confidence : float
        The level of the intervals.

    Returns
    -------
    xarray.Dataset
        The `rule` as text, and its limits `above` and `below` over `parameter`. `precision` is the share of
        members within it that have the event, and `coverage` the share of all events within it.

    Examples
    --------
    >>> import bloomrisk as br
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 60, "save_every": 20}}
    >>> study["parameters"] = {"q": {"spread": 0.5}, "h": {"spread": 0.1}}
    >>> study["outputs"] = {"peak": "max(P)"}
    >>> results = br.run(study)
    >>> br.rule(results, "peak > 2.5").rule.item()
    'q > ...'
    """
    confidence = check_share(confidence, "confidence", 0.95)
    conditions = check_count(max_conditions, "max_conditions", 1, 10)
    whole = RandomSample(results)
    results = whole.results
    names = [name for name in whole.design.names if has_input(results, name)]
    if not names:
        raise InputError(
            "A rule is about uncertain parameters, and these results have none. Give one a range."
        )
    read = check_timeless_event(whole, event)
    parts = [results.isel(scenario=index) for index in range(len(whole.scenarios))] or [results]
    found = [
        _fit_rules(RandomSample(part), whole.axes, read, names, event, conditions, confidence)
        for part in parts
    ]
    answer = xr.concat([each for each, _, _ in found], "scenario") if whole.scenarios else found[0][0]
    labels = [str(label) for label in whole.scenarios] or [""]
    told = [note.under(label) for label, (_, notes, _) in zip(labels, found, strict=True) for note in notes]
    told += [
        Note(
            f"A rule's limits on {name} are on its values before any scenario changes them. "
            + get_input(results, name).attrs["comment"].removeprefix("As sampled. "),
            Cause.STUDY,
        )
        for name in names
        if "comment" in get_input(results, name).attrs
    ]
    if lost := [name for name in whole.design.names if name not in names]:
        told.append(Note(f"These results have lost {', '.join(lost)}, so no rule can use it.", Cause.METHOD))
    return finish_answer(
        answer,
        told,
        [why.under(label) for label, (_, _, reasons) in zip(labels, found, strict=True) for why in reasons],
        kind="rule",
        event=event,
        method="the box with the best F1 score on half of the base points, scored on the other half",
        confidence=confidence,
    )


def _fit_rules(
    sample: RandomSample,
    axes: SeriesAxes,
    read: ValueReader,
    names: list[str],
    event: str,
    conditions: int,
    confidence: float,
) -> tuple[xr.Dataset, list[Note], list[Note]]:
    """One scenario's rule for each series of the event, their notes, and why any is missing."""
    rules, notes, reasons = [], [], []
    for place in axes.list_places():
        rule, told, why = _fit_rule(
            sample, partial(_read_entry, read, place), names, event, conditions, confidence
        )
        rules.append(rule)
        notes.append(told)
        reasons.append(make_notes([why], Cause.UNDEFINED))
    for dim, size in reversed(axes.sizes.items()):
        rules = [xr.concat(rules[first : first + size], dim) for first in range(0, len(rules), size)]
    labels = [axes.name_place(place) for place in axes.list_places()]
    return rules[0].assign_coords(axes.coords), label_notes(labels, notes), label_notes(labels, reasons)


def _read_entry(read: ValueReader, place: dict[str, int], part: xr.Dataset) -> xr.DataArray:
    return read(part).isel(place)


def _fit_rule(
    sample: RandomSample, read: ValueReader, names: list[str], event: str, conditions: int, confidence: float
) -> tuple[xr.Dataset, list[Note], str]:
    sample.inspect(read)
    columns, outcomes = _read_fitting_half(sample, names, read)
    limits: Limits = {}
    if min(outcomes.sum(), (~outcomes).sum()) < FEWEST_EVENTS:
        reason = (
            f"{shown(event)} happened in {outcomes.sum():,} of the {len(outcomes):,} members that a rule "
            f"would be fitted to. It takes {FEWEST_EVENTS} with the event and {FEWEST_EVENTS} without: raise "
            "n."
        )
    else:
        limits = {names[j]: pair for j, pair in fit_box(columns, outcomes, conditions).items()}
        reason = f"No limit on a parameter marks out {shown(event)}: it is spread over all their ranges."
        if outcomes.mean() > 0.5:
            reason = (
                f"{shown(event)} happens in {format_share(outcomes.mean())} of the members, and no limits on "
                f"parameters mark it out better than none. Ask where it does not: {shown(f'not ({event})')}."
            )
    overall = sample.start_shares()
    precision, coverage = (Shares((1, 1), 1, sample.design.crowding) for _ in range(2))
    for chunk in sample.read_chunks(read, len(limits) + 1):
        hits, unknown, held_out = (
            chunk.values == 1,
            np.isnan(chunk.values) & chunk.counted,
            ~_is_fitted(chunk),
        )
        inside = held_out.copy()
        for name, (above, below) in limits.items():
            values = _read_by_run(sample, chunk, name)[:, None, None]
            inside &= (values > above) & (values <= below)
        chunk.add_to(overall, hits)
        total = chunk.by_unit
        precision.add(total(hits & inside), total(unknown & inside), total(chunk.counted & inside))
        # A failed member counts as an event whose side is open, which spans both extremes.
        coverage.add(total(hits & inside), total(unknown & held_out), total((hits | unknown) & held_out))

    variables: dict[str, object] = {}
    scores = {}
    for name, shares in ("precision", precision), ("coverage", coverage):
        scores[name] = [value.item() if limits else np.nan for value in shares.estimate(confidence)]
        variables |= dict(zip((name, f"{name}_low", f"{name}_high"), scores[name], strict=True))
    text = " and ".join(_write_limit(name, *pair) for name, pair in limits.items())
    variables["rule"] = text
    variables["sentence"] = text and (
        f"{text}: {format_share(scores['precision'][0])} of these have {shown(event)}, and they are "
        f"{format_share(scores['coverage'][0])} of all that do."
    )
    for side, (name, fill) in enumerate([("above", -np.inf), ("below", np.inf)]):
        variables[name] = ("parameter", [limits[each][side] if each in limits else fill for each in names])
    answer = xr.Dataset(variables, {"parameter": names})
    if "scenario" in sample.results.coords:
        answer = answer.assign_coords(scenario=sample.results["scenario"].variable)
    notes = sample.describe_members(overall, event)
    if limits and not scores["precision"][1] > overall.certain.share.item():
        notes.append(
            Note(
                f"On the members held out, the rule for {shown(event)} does no better than chance.",
                Cause.FEW_MEMBERS,
            )
        )
    if limits:
        reason = (
            "No member held out lies within the rule: raise n." if np.isnan(scores["precision"][0]) else ""
        )
    return answer, notes, reason


def _read_fitting_half(
    sample: RandomSample, names: list[str], read: ValueReader
) -> tuple[list[Array], Array]:
    """The inputs and outcomes to fit to. Of a large study, the first so many that hold enough events."""
    most = max(MOST_FITTED // len(names), 20_000)
    columns, outcomes = [], []
    for chunk in sample.read_chunks(read, 4 * len(names)):
        used = (_is_fitted(chunk) & ~np.isnan(chunk.values)).ravel()
        columns.append([_read_by_run(sample, chunk, name)[used] for name in names])
        outcomes.append(chunk.values.ravel()[used] == 1)
        size, events = sum(map(len, outcomes)), sum(each.sum() for each in outcomes)
        # A table may be sorted, so its first rows are no fair sample.
        is_enough = size >= most and min(events, size - events) >= 500 and not sample.design.table
        if is_enough or size >= 16 * most:
            break
    return [np.concatenate(parts) for parts in zip(*columns, strict=True)], np.concatenate(outcomes)


def _is_fitted(chunk: UnitChunk) -> Array:
    """Every other unit: rows that share a base point must not lie on both sides."""
    runs = np.arange(len(chunk.values))
    unit = runs if chunk.starts is None else np.searchsorted(chunk.starts, runs, "right") - 1
    return ((chunk.first + unit) % 2 == 0)[:, None, None]


def _read_by_run(sample: RandomSample, chunk: UnitChunk, name: str) -> Array:
    return np.repeat(read_inputs(sample.results, [name], chunk.members)[0], sample.replicates)


def _write_limit(name: str, above: float, below: float) -> str:
    if np.isinf(above):
        return f"{name} < {below:.15g}"
    return f"{name} > {above:.15g}" if np.isinf(below) else f"{above:.15g} < {name} < {below:.15g}"
