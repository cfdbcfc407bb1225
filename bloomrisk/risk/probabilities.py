"""The probability of an event, and how it differs between scenarios."""

import numpy as np
import xarray as xr

from bloomrisk.arguments import check_share
from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.notes import Cause, Note, finish_answer
from bloomrisk.results.access import read_doubt
from bloomrisk.risk.counting import RandomSample, ValueReader
from bloomrisk.risk.shares import PairedChanges, divide_or_nan
from bloomrisk.samplers.binomial import bound_binomial


def probability(
    results: xr.Dataset, event: str, *, per_member: bool = False, confidence: float = 0.95
) -> xr.Dataset:
    """How likely an event is.

    Parameters
    ----------
    results : xarray.Dataset
        What `run`, `open_results` or `import_runs` gave.
    event : str
        An event's name, or a condition over outputs and parameters.
    per_member : bool
        For a study with `replicates`: each parameter set's own risk, over `member`.
    confidence : float
        The level of the intervals.

    Returns
    -------
    xarray.Dataset
        `probability`, `low` and `high`, and the counts behind them: `events`, `members`, `failed` and
        `excluded`. They run over `scenario` and the event's own dimensions.

    Examples
    --------
    >>> import bloomrisk as br
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 60, "save_every": 20}}
    >>> study["parameters"] = {"q": {"spread": 0.5}, "h": {"spread": 0.1}}
    >>> study["outputs"] = {"peak": "max(P)"}
    >>> results = br.run(study)
    >>> answer = br.probability(results, "peak > 2.5")
    >>> bool(0 < answer.low < answer.probability < answer.high < 1)
    True
    """
    confidence = check_share(confidence, "confidence", 0.95)
    sample = RandomSample(results, random=not per_member)
    read = check_timeless_event(sample, event)
    if per_member:
        return _estimate_own_risks(sample, read, event, confidence)
    shares = sample.start_shares()
    for chunk in sample.read_chunks(read):
        chunk.add_to(shares, chunk.values == 1)
    estimates = sample.estimate(shares, confidence)
    notes = sample.describe_members(shares, event) + sample.describe_scarcity(
        shares, event, estimates["high"]
    )
    return finish_answer(
        sample.label(estimates),
        notes,
        sample.explain_if_empty(shares, event),
        kind="probability",
        event=event,
        method=sample.method,
        confidence=confidence,
    )


def check_timeless_event(sample: RandomSample, event: str) -> ValueReader:
    read = sample.make_event_reader(event)
    if "time" in sample.inspect(read).dims:
        raise InputError(
            f"{shown(event)} varies in time, so it has a probability at each time. Ask risk_over_time for "
            "that, or give the study an event with a reducer, such as max(P) > 4."
        )
    return read


def _estimate_own_risks(sample: RandomSample, read: ValueReader, event: str, confidence: float) -> xr.Dataset:
    if sample.replicates < 2:
        raise InputError(
            "per_member: each parameter set was run once, which tells nothing of its own risk. On a noisy "
            "model, add a line like replicates = 100 under [sampling]."
        )
    shape = (len(sample.scenarios) or 1, sample.axes.count, sample.results.sizes["member"])
    events, members, counted = np.zeros((3, *shape), np.int64)
    for chunk in sample.read_chunks(read):
        for total, flags in (
            (events, chunk.values == 1),
            (members, chunk.values >= 0),
            (counted, np.broadcast_to(chunk.counted, chunk.values.shape)),
        ):
            by_member = flags.reshape(-1, sample.replicates, *shape[:2]).sum(axis=1)
            total[..., chunk.members] = by_member.transpose(1, 2, 0)
    failed = counted - members
    variables = {
        "probability": divide_or_nan(events, members),
        "low": bound_binomial(events, counted, confidence, upper=False),
        "high": bound_binomial(events + failed, counted, confidence, upper=True),
        "events": events,
        "members": members,
        "failed": failed,
        "excluded": sample.replicates - counted,
    }
    note = (
        f"For {failed.sum():,} runs {shown(event)} is unknown: they failed, or gave no number. Each "
        "interval allows for the event in all of them, or in none."
    )
    return finish_answer(
        sample.label(variables, sample.axes.add_axis("member", sample.results["member"].variable)),
        read_doubt(sample.results) + [Note(note, Cause.FAILED)] * bool(failed.any()),
        "" if members.all() else "A member that breaks a constraint, or whose runs all failed, has no risk.",
        kind="member_probability",
        event=event,
        method="binomial (Clopper-Pearson) over replicates",
        confidence=confidence,
    )


def compare(
    results: xr.Dataset, event: str, *, baseline: str | None = None, confidence: float = 0.95
) -> xr.Dataset:
    """What each scenario does to the probability of an event.

    Every scenario runs the same members with the same noise, so the difference is taken member by
    member and is known far better than either probability.

    Parameters
    ----------
    results : xarray.Dataset
        What `run`, `open_results` or `import_runs` gave.
    event : str
        An event's name, or a condition over outputs and parameters.
    baseline : str, optional
        The scenario to compare with. By default the first.
    confidence : float
        The level of the intervals.

    Returns
    -------
    xarray.Dataset
        What `probability` gives, with `difference`, `difference_low` and `difference_high`.

    Examples
    --------
    >>> import bloomrisk as br
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 60, "save_every": 20}}
    >>> study["parameters"] = {"q": {"spread": 0.5}, "h": {"spread": 0.1}}
    >>> study["outputs"] = {"peak": "max(P)"}
    >>> study["scenarios"] = {"today": {}, "cut": {"q": "0.7*q"}}
    >>> results = br.run(study)
    >>> bool(br.compare(results, "peak > 2.5").difference_high.sel(scenario="cut") < 0)
    True
    """
    confidence = check_share(confidence, "confidence", 0.95)
    sample = RandomSample(results)
    labels = [str(label) for label in sample.scenarios]
    if len(labels) < 2:
        raise InputError(
            "There is nothing to compare: these results hold fewer than two scenarios. Add [scenarios] to "
            "the study, with lines like today = {} and half_load = { q = 0.25 }."
        )
    baseline = labels[0] if baseline is None else baseline
    if baseline not in labels:
        raise InputError(
            f"baseline: there is no scenario {shown(baseline)}. {suggest(str(baseline), labels)}"
        )
    read = check_timeless_event(sample, event)
    base, shares, shape = labels.index(baseline), sample.start_shares(), (len(labels), sample.axes.count)
    least, most = (PairedChanges(shape, sample.scrambles, sample.design.crowding) for _ in range(2))
    change, pairs = np.zeros((2, *shape))
    for chunk in sample.read_chunks(read):
        chunk.add_to(shares, chunk.values == 1)
        after, before = chunk.values, chunk.values[:, [base]]
        paired = chunk.counted & chunk.counted[:, [base]]
        change += np.nansum(after - before, axis=0)
        pairs += np.isfinite(after - before).sum(axis=0)
        # Unknown outcomes are set to make the change as small as it can be, then as large.
        for changes, unknown in (least, 0), (most, 1):
            step = np.nan_to_num(after, nan=unknown) - np.nan_to_num(before, nan=1 - unknown)
            flags = (step > 0) & paired, (step < 0) & paired, paired
            gains, losses, counts = map(chunk.by_unit, flags)
            changes.add(gains, losses, counts, chunk.first, chunk.ends(*flags))
    differences: dict[str, Array] = {
        "difference": divide_or_nan(change, pairs),
        "difference_low": least.net.share if sample.is_exact else least.bound(confidence, upper=False),
        "difference_high": most.net.share if sample.is_exact else most.bound(confidence, upper=True),
    }
    estimates = sample.estimate(shares, confidence)
    for values in differences.values():
        values[base] = 0
        values[np.isnan(estimates["high"]) & (shares.certain.counts > 0)] = np.nan
    notes = sample.describe_members(shares, event)
    if (pairs < np.maximum(shares.known, shares.known[base])).any():
        notes.append(
            Note(
                "Each difference is taken among the members that ran under both of its scenarios.",
                Cause.METHOD,
            )
        )
    return finish_answer(
        sample.label(estimates | differences),
        notes,
        sample.explain_if_empty(shares, event)
        or ("" if pairs.all() else "No member ran under both scenarios."),
        kind="comparison",
        event=event,
        baseline=baseline,
        method=f"paired; {sample.method}",
        confidence=confidence,
    )
