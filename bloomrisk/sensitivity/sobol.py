"""Sobol indices from a Saltelli design.

The estimators are ratios of sums over base points, kept apart by scramble; a jackknife over the scrambles
gives the error. The plain sums are SALib's, and are blended with those of the control variates.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.notes import Cause, Note, format_share
from bloomrisk.results.reader import Reader
from bloomrisk.samplers import Design
from bloomrisk.sensitivity.control_variate import correct_sums
from bloomrisk.sensitivity.estimates import (
    IndexEstimates,
    compute_jackknife_error,
    find_student_reach,
    list_nested_sizes,
    stack_bounds,
)
from bloomrisk.sensitivity.pick_freeze import Sums, sum_rows
from bloomrisk.sensitivity.summary import OutputSummary

MOST_LEFT_OUT = 0.05
FEW_BASE_POINTS = 64


def estimate(output: Reader, summary: OutputSummary, design: Design, confidence: float) -> IndexEstimates:
    sizes = list_nested_sizes(design.n, output.series)
    pieces = output.pieces(design.rows_per_base * design.scrambles)
    # An undefined series is blanked afterwards; its NaNs and infinities may pass through here.
    with np.errstate(all="ignore"):
        sums = _sum_nested(map(summary.standardise, pieces), design, sizes)
        levels = [_add_intervals([_split_sums(level)], summary.jump, confidence) for level in sums[:-1]]
        # A surrogate would speak for the members that have no value, too.
        is_sound = (summary.missing + summary.infinite == 0) & ~summary.is_constant
        sources = [sums[-1]]
        for own in correct_sums(output, summary, design, is_sound):
            flags = {key: _spread_over_factors(is_sound[None], part) for key, part in own.items()}
            sources.append({key: np.where(flags[key], own[key], sums[-1].get(key, 0)) for key in own})
        levels.append(_add_intervals([*map(_split_sums, sources)], summary.jump, confidence))
    # An inert parameter leaves AB equal to A, so that both estimators give exactly 0.
    estimates = IndexEstimates(
        {name: np.stack([level[name] for level in levels]) for name in levels[0]},
        sizes,
        np.zeros(output.series),
    )
    if output.axes.sizes:
        with np.errstate(all="ignore"):
            estimates.overall = _pool_series(sources, summary, confidence)
    left_out = design.n - sums[-1]["count"].sum(axis=0) // output.replicates
    left_out[summary.count == 0] = 0
    told = f"{left_out.max():,.0f} of {design.n:,} base points ({format_share(left_out.max() / design.n)})"
    too_many = left_out > MOST_LEFT_OUT * design.n
    if too_many.any():
        estimates.undefined[
            f"{told} have a member that failed or has no value. Past {MOST_LEFT_OUT:.0%}, Sobol indices of "
            'the rest would mislead. Mend the cause, or rank those that ran with method="shapley".'
        ] = too_many
    elif left_out.any():
        estimates.warnings.append(
            Note(f"{told} have a member that failed or has no value, and were left out.", Cause.FAILED)
        )
    if design.n < FEW_BASE_POINTS:
        estimates.warnings.append(
            Note(
                f"With n = {design.n} the indices are rough, and their intervals may be too narrow. Raise "
                "n, or "
                'screen a slow model with method = "morris".',
                Cause.FEW_MEMBERS,
            )
        )
    no_variance = ~np.isfinite(levels[-1]["ST"][0]).all(axis=-1)
    estimates.undefined["Too few members differ from the rest to estimate a variance. Raise n."] = no_variance
    return estimates


def _sum_nested(pieces: Iterable[Array], design: Design, sizes: list[int]) -> list[Sums]:
    """The sums by scramble over the first base points, for each of `sizes`."""
    nested: list[Sums] = []
    total: Sums = {}
    done = 0
    for piece in pieces:
        rows = piece.reshape(-1, design.scrambles, design.rows_per_base, *piece.shape[1:])
        cuts = [(size - done) // design.scrambles for size in sizes if size > done]
        for part in np.split(rows, [cut for cut in cuts if cut < len(rows)]):
            sums = sum_rows(part, len(design.factors), design.second_order)
            total = {key: total.get(key, 0) + sums[key] for key in sums}
            done += len(part) * design.scrambles
            if done in sizes:
                nested.append(total)
    return nested


def _sum_of_squares(sums: Sums) -> Array:
    """The output's variance over A and B, times the number of base points."""
    centred = (sums["squares"] - sums["values"] ** 2 / (2 * sums["count"])) / 2
    return np.where(centred > 1e-12 * sums["squares"], centred, np.nan)


def _spread_over_factors(by_series: Array, like: Array) -> Array:
    return by_series.reshape(by_series.shape + (1,) * (like.ndim - by_series.ndim))


def _split_sums(sums: Sums) -> tuple[Sums, Sums]:
    """Over all scrambles, and over all but each. `squares` becomes the sum about the mean."""
    whole = {key: part.sum(axis=0) for key, part in sums.items()}
    others = {key: whole[key] - part for key, part in sums.items()}
    return whole | {"squares": _sum_of_squares(whole)}, others | {"squares": _sum_of_squares(others)}


def _pool_series(sources: list[Sums], summary: OutputSummary, confidence: float) -> dict[str, Array]:
    """The indices of all series as one: their summed partial variances over their summed variance."""
    splits = [_split_sums(sums) for sums in sources]
    weights = np.where(np.isfinite(splits[0][0]["squares"]), summary.weights, 0)
    used = weights > 0

    def pool(part: Array, axis: int, counts: Any = 1) -> Array:
        kept = np.nan_to_num(np.compress(used, part * counts, axis))
        return np.expand_dims(np.tensordot(kept, weights[used], (axis, 0)), axis)

    def pool_sums(sums: Sums, axis: int) -> Sums:
        counts = sums["count"].max() / sums["count"]  # The series may rest on unlike numbers of base points.
        return {key: pool(part, axis, _spread_over_factors(counts, part)) for key, part in sums.items()}

    pooled = [(pool_sums(whole, 0), pool_sums(others, 1)) for whole, others in splits]
    jump = np.sqrt(pool(summary.jump**2, 0))
    indices = {name: index[:, 0] for name, index in _add_intervals(pooled, jump, confidence).items()}
    if "S2" in indices:
        indices["S2"][:, np.eye(indices["S2"].shape[-1], dtype=bool)] = np.nan
    return indices


def _add_intervals(sources: list[tuple[Sums, Sums]], jump: Array, confidence: float) -> dict[str, Array]:
    """From the plain sums, split by `_split_sums`, and those with the control variate if there are any."""
    plain, others = sources[0]
    reach = find_student_reach(confidence, len(others["squares"]))
    # What one more base point at which an event flips would add: the step of a count.
    flip = jump**2 / plain["squares"]
    # Where a few far-out base points make most of a surrogate's error, another sample would have others.
    misses = (np.sqrt(each["squared_misses"]) / each["misses"] for each, _ in sources if "misses" in each)
    doubt = 0.05 + np.fmin(np.fmax.reduce([np.zeros_like(flip), *misses]), 1)

    def ratio(key: str) -> tuple[Array, Array]:
        found = [
            [sums[key] / _spread_over_factors(sums["squares"], sums[key]) for sums in each]
            for each in sources
        ]
        value, error = _blend(found, _spread_over_factors(doubt, found[0][0]))
        return value, reach * error

    total, half = ratio("total")
    total = np.maximum(total, 0)
    # A mean of squares errs more the larger it is, and is skewed like a count: hence a score interval.
    step = np.fmax(half**2 / np.maximum(total, half / reach), reach**2 * flip[:, None] / 2)
    indices = {"ST": _bound_index(total, half, _score_reach(half, step))}
    for name, key in (("S1", "first"), ("S2", "second")):
        if key in plain:
            value, half = ratio(key)
            wide = np.hypot(half, reach**2 * _spread_over_factors(flip, value) / 2)
            # No flip that was missed could take the true index under 0.
            indices[name] = _bound_index(value, np.clip(value, half, wide), wide, least=-np.inf)
    return indices


def _blend(estimates: list[list[Array]], doubt: Array) -> tuple[Array, Array]:
    """The mixture of these that differs least between scrambles, and its standard error.

    Each estimate comes with those that leave out one scramble. One that would do harm gets no share.
    The error grows by the share `doubt` where the first gives way to the others, but not past its own.
    """
    (value, others), fitted, kept = estimates[0], 0, 1
    for next_value, next_others in estimates[1:]:
        spread, change = (each - each.mean(axis=0) for each in (others, next_others - others))
        share = np.clip(-(spread * change).sum(axis=0) / (change**2).sum(axis=0), 0, 1)
        value = np.where(share > 0, value + share * (next_value - value), value)
        others = np.where(share > 0, others + share * (next_others - others), others)
        kept *= 1 - np.nan_to_num(share)
        fitted += (share > 0) & (share < 0.9)
    # A share that was chosen for the least spread flatters it, and has an error of its own.
    error = compute_jackknife_error(others) * (1 + fitted / max(len(others) - 3, 1) + (1 - kept) * doubt)
    return value, np.minimum(error, compute_jackknife_error(estimates[0][1]))


def _score_reach(half: Array, step: Array) -> Array:
    return step / 2 + np.hypot(half, step / 2)


def _bound_index(value: Array, below: Array, above: Array, least: Any = 0) -> Array:
    # Where one scramble holds all the variance there is no error estimate, and nothing is ruled out.
    is_open = np.isnan(below + above) & ~np.isnan(value)
    return stack_bounds(
        value, np.where(is_open, 0, value - below), np.where(is_open, 1, value + above), least
    )
