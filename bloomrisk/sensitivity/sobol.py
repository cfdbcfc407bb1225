"""Sobol indices from a Saltelli design.

The estimators are SALib's: Saltelli's for the first and second order, Jansen's for the total. Each is
a ratio of sums over base points, kept apart by scramble; a jackknife over the scrambles gives the error.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.notes import Cause, Note, format_share
from bloomrisk.results.reader import Reader
from bloomrisk.samplers import Design
from bloomrisk.sensitivity.estimates import (
    IndexEstimates,
    find_student_reach,
    jackknife_error,
    list_nested_sizes,
    stack_bounds,
)
from bloomrisk.sensitivity.summary import OutputSummary

MOST_LEFT_OUT = 0.05
FEW_BASE_POINTS = 64
Sums = dict[str, Array]


def estimate(output: Reader, summary: OutputSummary, design: Design, confidence: float) -> IndexEstimates:
    sizes = list_nested_sizes(design.n, output.series)
    pieces = output.pieces(design.rows_per_base * design.scrambles)
    # An undefined series is blanked afterwards; its NaNs and infinities may pass through here.
    with np.errstate(all="ignore"):
        sums = _nested_sums(map(summary.standardise, pieces), design, sizes)
        levels = [_add_intervals(*_split_sums(level), summary.jump, confidence) for level in sums]
    # An inert parameter leaves AB equal to A, so that both estimators give exactly 0.
    estimates = IndexEstimates(
        {name: np.stack([level[name] for level in levels]) for name in levels[0]},
        sizes,
        np.zeros(output.series),
    )
    if output.axes.sizes:
        with np.errstate(all="ignore"):
            estimates.overall = _pool_series(sums[-1], summary, confidence)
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


def _nested_sums(pieces: Iterable[Array], design: Design, sizes: list[int]) -> list[Sums]:
    """The sums by scramble over the first base points, for each of `sizes`."""
    nested: list[Sums] = []
    total: Sums = {}
    done = 0
    for piece in pieces:
        rows = piece.reshape(-1, design.scrambles, design.rows_per_base, *piece.shape[1:])
        cuts = [(size - done) // design.scrambles for size in sizes if size > done]
        for part in np.split(rows, [cut for cut in cuts if cut < len(rows)]):
            sums = _sums(part, len(design.factors), design.second_order)
            total = {key: total.get(key, 0) + sums[key] for key in sums}
            done += len(part) * design.scrambles
            if done in sizes:
                nested.append(total)
    return nested


def _sums(rows: Array, factors: int, second_order: bool) -> Sums:
    """From (point, scramble, role, replicate, series) to sums as (scramble, series, ...)."""
    count = np.full((rows.shape[1], rows.shape[4]), rows.shape[0] * rows.shape[3])
    if np.isnan(rows.sum()):
        is_whole = ~np.isnan(rows).any(axis=(2, 3), keepdims=True)
        rows, count = np.where(is_whole, rows, 0), is_whole.sum(axis=(0, 2, 3)) * rows.shape[3]
    a, b, ab = rows[:, :, 0], rows[:, :, -1], rows[:, :, 1 : factors + 1]
    change = ab - a[:, :, None]
    sums = {
        "count": count,
        "values": (a + b).sum(axis=(0, 2)),
        "squares": (a * a + b * b).sum(axis=(0, 2)),
        "first": np.einsum("psrt,psfrt->stf", b, change),
        "total": np.einsum("psfrt,psfrt->stf", change, change) / 2,
    }
    if second_order:
        # Points and replicates last, as the inner axis of a matrix product.
        ba, ab = (x.transpose(1, 4, 2, 0, 3) for x in (rows[:, :, factors + 1 : -1], ab))
        ba, ab = (np.ascontiguousarray(x).reshape(*x.shape[:3], -1) for x in (ba, ab))
        closed = ba @ ab.swapaxes(-1, -2) - (a * b).sum(axis=(0, 2))[..., None, None]
        pairs = np.triu(closed - sums["first"][..., :, None] - sums["first"][..., None, :], 1)
        sums["second"] = pairs + pairs.swapaxes(-1, -2) + np.diag(np.full(factors, np.nan))
    return sums


def _sum_of_squares(sums: Sums) -> Array:
    """The output's variance over A and B, times the number of base points."""
    centred = (sums["squares"] - sums["values"] ** 2 / (2 * sums["count"])) / 2
    return np.where(centred > 1e-12 * sums["squares"], centred, np.nan)


def _over_factors(by_series: Array, like: Array) -> Array:
    return by_series.reshape(by_series.shape + (1,) * (like.ndim - by_series.ndim))


def _split_sums(sums: Sums) -> tuple[Sums, Sums]:
    """Over all scrambles, and over all but each. `squares` becomes the sum about the mean."""
    whole = {key: part.sum(axis=0) for key, part in sums.items()}
    others = {key: whole[key] - part for key, part in sums.items()}
    return whole | {"squares": _sum_of_squares(whole)}, others | {"squares": _sum_of_squares(others)}


def _pool_series(sums: Sums, summary: OutputSummary, confidence: float) -> dict[str, Array]:
    """The indices of all series as one: their summed partial variances over their summed variance."""
    whole, others = _split_sums(sums)
    weights = np.where(np.isfinite(whole["squares"]), summary.weights, 0)
    used = weights > 0

    def pool(part: Array, axis: int) -> Array:
        kept = np.nan_to_num(np.compress(used, part, axis))
        return np.expand_dims(np.tensordot(kept, weights[used], (axis, 0)), axis)

    jump = np.sqrt(pool(summary.jump**2, 0))
    whole, others = (
        {key: pool(part, axis) for key, part in each.items()} for axis, each in enumerate((whole, others))
    )
    indices = {name: index[:, 0] for name, index in _add_intervals(whole, others, jump, confidence).items()}
    if "S2" in indices:
        indices["S2"][:, np.eye(indices["S2"].shape[-1], dtype=bool)] = np.nan
    return indices


def _add_intervals(whole: Sums, others: Sums, jump: Array, confidence: float) -> dict[str, Array]:
    squares, other_squares = whole["squares"], others["squares"]
    reach = find_student_reach(confidence, len(other_squares))
    # What one more base point at which an event flips would add: the step of a count.
    flip = jump**2 / squares

    def ratio(key: str) -> tuple[Array, Array]:
        error = jackknife_error(others[key] / _over_factors(other_squares, others[key]))
        return whole[key] / _over_factors(squares, whole[key]), reach * error

    total, half = ratio("total")
    # A mean of squares errs more the larger it is, and is skewed like a count: hence a score interval.
    step = np.fmax(half**2 / total, reach**2 * flip[:, None] / 2)
    indices = {"ST": _interval(total, half, _score_reach(half, step))}
    for name, key in (("S1", "first"), ("S2", "second")):
        if key in whole:
            value, half = ratio(key)
            wide = np.hypot(half, reach**2 * _over_factors(flip, value) / 2)
            # No flip that was missed could take the true index under 0.
            indices[name] = _interval(value, np.clip(value, half, wide), wide, least=-np.inf)
    return indices


def _score_reach(half: Array, step: Array) -> Array:
    return step / 2 + np.hypot(half, step / 2)


def _interval(value: Array, below: Array, above: Array, least: Any = 0) -> Array:
    # Where one scramble holds all the variance there is no error estimate, and nothing is ruled out.
    is_open = np.isnan(below + above) & ~np.isnan(value)
    return stack_bounds(
        value, np.where(is_open, 0, value - below), np.where(is_open, 1, value + above), least
    )
