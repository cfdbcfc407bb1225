"""How far to believe a ranking: what the output's values imply, and what the indices themselves show."""

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.notes import Cause, Note, Severity, format_share
from bloomrisk.samplers import Design
from bloomrisk.sensitivity.choice import BY_ORDER
from bloomrisk.sensitivity.estimates import IndexEstimates
from bloomrisk.sensitivity.summary import OutputSummary
from bloomrisk.solvers import Status

HEAVY_KURTOSIS = 20  # normal 3, exponential 9, lognormal with a gsd of 2 about 20
FEW_EVENTS = 30


def explain_undefined(name: str, summary: OutputSummary, method: str, statuses: Array) -> dict[str, Array]:
    """Each reason why no index of this output exists, and the series for which it holds."""
    reasons = {}
    excluded = statuses[Status.EXCLUDED]
    if excluded and method in ("sobol", "efast", "given_data"):
        reasons[
            f"A constraint excluded {format_share(excluded / statuses.sum())} of the members, so the "
            "parameters "
            'now depend on each other and have no Sobol indices. Rank with method="shapley", or make one '
            "parameter an expression of the other so that the constraint always holds."
        ] = np.ones_like(summary.is_constant)
    reasons[f"No member has a value of {name}."] = summary.count + summary.infinite == 0
    reasons[f"{name} is infinite for every member: what it times never happens, so it is censored."] = (
        summary.count == 0
    )
    value = f" ({summary.least[0]:.6g} for every member)" if len(summary.least) == 1 else ""
    reasons[f"{name} is constant{value}, up to rounding, so its indices are undefined."] = summary.is_constant
    if method not in BY_ORDER:
        reasons[
            f'{_say_censored(name, summary)} It has no mean or variance. Rank it with method="delta", which '
            f'needs only its order, or rank whether it happens by some time T: "{name} < T".'
        ] = summary.infinite > 0
    return reasons


def _say_censored(name: str, summary: OutputSummary) -> str:
    share = format_share(np.max(summary.infinite / np.maximum(summary.count + summary.infinite, 1)))
    return f"{name} is censored: it is infinite, as a time never reached is, for {share} of the members."


def warn_of_values(
    name: str, summary: OutputSummary, method: str, design: Design, has_answer: Array
) -> list[Note]:
    """Warnings that follow from the output's distribution."""
    warnings = []
    if (has_answer & (summary.infinite > 0)).any():
        warnings.append(
            Note(
                f"{_say_censored(name, summary)} They count as tied, beyond all others, and not as numbers.",
                Cause.UNDEFINED,
            )
        )
    is_event = has_answer & (summary.jump > 0) & (summary.infinite == 0)
    if is_event.any():
        upper = (summary.mean - summary.least)[is_event] / (summary.most - summary.least)[is_event]
        rarer = np.minimum(upper, 1 - upper) * summary.count[is_event]
        if (rarer / max(design.rows_per_base / 2, 1)).min() < FEW_EVENTS:
            warnings.append(
                Note(
                    f"The rarer value of {name} is in only {rarer.min():.0f} of the members, so its indices "
                    "rest on few cases. Raise n, or rank the quantity that the event is a threshold of.",
                    Cause.FEW_MEMBERS,
                )
            )
    is_heavy = has_answer & ~is_event & (summary.kurtosis > HEAVY_KURTOSIS)
    if is_heavy.any() and method not in BY_ORDER:
        when = summary.count_series(is_heavy)
        logarithm = f'"log10({name})", or ' if (summary.least[is_heavy] > 0).all() else ""
        other = 'with method="pawn"' if design.is_random_sample else "an event on it"
        warnings.append(
            Note(
                f"{name} is heavy-tailed{when} (kurtosis {summary.kurtosis[is_heavy].max():.0f}): a few "
                "extreme members make most of its variance, and the intervals may be too narrow. Rank "
                f"{logarithm}{other}.",
                Cause.METHOD,
            )
        )
    return warnings


def warn_of_solver(name: str, summary: OutputSummary, rtol: float, has_answer: Array) -> list[Note]:
    is_within = has_answer & (summary.sd < rtol * np.abs(summary.mean)) & (summary.infinite == 0)
    if not is_within.any():
        return []
    when = summary.count_series(is_within)
    return [
        Note(
            f"{name} varies by less than the solver's tolerance (rtol = {rtol:g}){when}, so its indices may "
            "rank solver error. Lower rtol under [solver] and see whether they stay.",
            Cause.ACCURACY,
        )
    ]


def get_strengths(estimates: IndexEstimates) -> Array:
    """The index to rank by, as (3, series, factor); for a correlation, its size."""
    name, index = next(iter(estimates.indices.items()))
    value, low, high = index[-1]
    return np.where(value < 0, [-value, -high, -low], index[-1]) if name == "prcc" else index[-1]


def find_ranks_and_ties(estimates: IndexEstimates) -> tuple[Array, Array]:
    """By (series, factor): the place in the ranking, from 1, and whether the interval meets the next one."""
    value, low, high = get_strengths(estimates)
    order = np.argsort(-value, axis=-1, kind="stable")
    places = order.argsort(axis=-1)
    meets = np.take_along_axis(low, order, -1)[:, :-1] <= np.take_along_axis(high, order, -1)[:, 1:]
    tied = np.take_along_axis(np.pad(meets, ((0, 0), (0, 1))), places, -1)
    return np.where(np.isnan(value), np.nan, places + 1), tied


def explain_indices(estimates: IndexEstimates, labels: list[str]) -> list[Note]:
    """What a reader may wonder at in the indices. None of it is a fault."""
    notes, names = [], np.array(labels)
    values = {name: index[-1, 0] for name, index in estimates.indices.items()}
    for name in ("S1", "S2", "shapley", "delta"):
        if name in values and (is_negative := values[name] < -1e-12).any():
            which = ", ".join(names[is_negative.any(axis=0).reshape(len(names), -1).any(axis=1)])
            notes.append(
                Note(
                    f"{name} is negative for {'pairs among ' * (name == 'S2')}{which}. The true index "
                    "cannot be: this is sampling error around a value near 0, kept so as not to bias the "
                    "estimates.",
                    Cause.FEW_MEMBERS,
                    Severity.REMARK,
                )
            )
    if "ST" in values and (is_above := values["S1"] > values["ST"] + 1e-12).any():
        notes.append(
            Note(
                f"S1 is above ST for {', '.join(names[is_above.any(axis=0)])}. The true one cannot be: the "
                "two are estimated apart, and sampling error exceeds the little that interactions add.",
                Cause.FEW_MEMBERS,
                Severity.REMARK,
            )
        )
    if len(estimates.inert_level) == 1:
        notes += _explain_ties(estimates, names)
    return notes


def _explain_ties(estimates: IndexEstimates, names: Array) -> list[Note]:
    (places,), _ = find_ranks_and_ties(estimates)
    if np.isnan(places).any():
        return []
    name, (size, low, high) = next(iter(estimates.indices)), get_strengths(estimates)[:, 0]
    level = estimates.inert_level[0]
    runs: list[list[int]] = []
    for at in places.argsort():  # Each must overlap all of its set, or a chain would join unlike ones.
        if runs and high[at] >= low[runs[-1]].max():
            runs[-1].append(at)
        else:
            runs.append([at])
    notes = []
    if sets := ["(" + ", ".join(names[run]) + ")" for run in runs if len(run) > 1 and size[run[0]] > level]:
        notes.append(
            Note(
                f"More members could change the order within each of these sets, whose intervals of {name} "
                f"overlap: {' '.join(sets)}.",
                Cause.FEW_MEMBERS,
                Severity.REMARK,
            )
        )
    if (is_inert := size <= level).any():
        notes.append(
            Note(
                f"No more than the level of {name} that an inert parameter would reach ({level:.2g}): "
                f"{', '.join(names[is_inert])}.",
                Cause.METHOD,
                Severity.REMARK,
            )
        )
    return notes
