"""Morris's elementary effects: the change in the output over a step, per whole range of a parameter."""

from collections.abc import Iterator

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.notes import Cause, Note, format_share
from bloomrisk.results.reader import Reader
from bloomrisk.samplers import Design, patterns
from bloomrisk.samplers.design import list_few_values
from bloomrisk.sensitivity.estimates import (
    IndexEstimates,
    find_student_reach,
    list_nested_sizes,
    stack_bounds,
)
from bloomrisk.sensitivity.summary import OutputSummary


def estimate(output: Reader, summary: OutputSummary, design: Design, confidence: float) -> IndexEstimates:
    sizes = list_nested_sizes(design.n, output.series, smallest=4)
    sums = np.zeros((len(sizes), 2, 5, output.series, len(design.factors)))  # powers 0 to 4 of e and |e|
    done, origin = 0, None
    with np.errstate(all="ignore"):
        for piece in output.pieces(design.rows_per_base):
            rows = summary.standardise(piece).mean(axis=1).reshape(-1, design.rows_per_base, output.series)
            effects = find_elementary_effects(rows, design, done)
            effects = np.stack([effects, np.abs(effects)], axis=1)
            if origin is None:  # sums about a typical effect lose nothing when the effects all agree
                origin = np.nan_to_num(np.nansum(effects, axis=0) / np.isfinite(effects).sum(axis=0))
            for level, part in enumerate(
                np.split(effects - origin, np.maximum(np.array(sizes[:-1]) - done, 0))
            ):
                sums[level] += _sum_powers(part)
            done += len(rows)
        assert origin is not None
        levels = [_add_intervals(level, origin, confidence) for level in sums.cumsum(axis=0)]
    scale = np.where(summary.sd > 0, summary.sd, 1)[:, None]
    indices = {name: np.stack([level[name] for level in levels]) * scale for name in levels[0]}
    estimates = IndexEstimates(indices, sizes, np.zeros(output.series), warnings=[*_warn_of_unseen(design)])

    if groups := [i for i, members in enumerate(design.factors.values()) if len(members) > 1]:
        indices["mu"][..., groups] = indices["sigma"][..., groups] = np.nan
        estimates.gaps.append("A group moves in mixed directions, so it has mu_star but no mu or sigma.")
    counts = sums[:, 0, 0].sum(axis=0)
    estimates.undefined["Some parameter has fewer than two elementary effects. Raise n."] = (
        counts.min(axis=1) < 2
    )
    if (lost := 1 - counts.mean(axis=1).min(where=summary.count > 0, initial=design.n) / design.n) > 0:
        estimates.warnings.append(
            Note(
                f"{format_share(lost)} of the steps begin or end at a member with no value, and were left "
                "out: the effects are those among the members that ran.",
                Cause.FAILED,
            )
        )
    return estimates


def find_elementary_effects(rows: Array, design: Design, first: int) -> Array:
    """From trajectories `first` onward as (trajectory, step, series) to (trajectory, series, factor)."""
    trajectory = np.arange(first, first + len(rows))
    order = patterns.draw_morris_order(design.seed, len(design.factors), trajectory)
    changes = np.take_along_axis(np.diff(rows, axis=1), order.T[:, :, None], axis=1)
    moves = np.array(patterns.find_morris_moves(design.seed, design.morris_counts, trajectory))
    steps = np.empty(order.shape)
    for step, members in zip(steps, design.factors.values(), strict=True):
        usual = [name for name in members if name not in design.listed]
        at = design.names.index((usual or members)[0])
        to_the_ends = all(design.distributions[name].fills_its_range for name in usual)
        levels = design.morris_counts[at] or patterns.MORRIS_LEVELS
        before, after = patterns.space_levels(moves[:, at], levels, to_the_ends)
        step[:] = after - before if levels > 1 else 1
    return changes.swapaxes(1, 2) / steps.T[:, None, :]


def _warn_of_unseen(design: Design) -> Iterator[Note]:
    """Where an input could pass for inert only because the design does not try it properly."""
    for name, values in design.morris_values.items():
        count = len(list_few_values(design.distributions[name]))
        if name in design.listed and design.n < count:
            text = f"{name} has {count} values, and with n = {design.n} some may not be tried."
            yield Note(f"{text} Raise n to {count} or more.", Cause.FEW_MEMBERS)
        elif name not in design.listed and count:
            text = f"These results are from a release whose Morris design passed over values of {name}."
            yield Note(f"{text} Its effect may be missed. Run the study again.", Cause.METHOD)
        elif name not in design.listed and values[0] == values[-1]:
            text = f"All four levels of {name} are {values[0]:g}, so the design cannot show its effect."
            yield Note(f'{text} List its values as a choice, or use method = "saltelli".', Cause.METHOD)


def _sum_powers(values: Array) -> Array:
    is_known = np.isfinite(values)
    values = np.where(is_known, values, 0)
    squares = values * values
    powers = is_known, values, squares, squares * values, squares * squares
    return np.stack([power.sum(axis=0) for power in powers], axis=1)


def _add_intervals(sums: Array, origin: Array, confidence: float) -> dict[str, Array]:
    count = sums[0, 0]
    mean, second, third, fourth = (sums[:, power] / count for power in range(1, 5))
    variance = np.maximum(second - mean**2, 0)
    skew = third - 3 * mean * second + 2 * mean**3
    tails = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    reach = find_student_reach(confidence, count)
    half = reach * np.sqrt(variance / (count - 1))
    # Effects are often skewed, and a mean then errs further on one side (the first Edgeworth term).
    shift = np.clip(np.nan_to_num(skew / variance) * (2 * reach**2 + 1) / (6 * count), -half, half)
    mean = mean + origin
    low, high = mean - half + np.minimum(shift, 0), mean + half + np.maximum(shift, 0)
    sigma = np.sqrt(variance[0] * count / (count - 1))
    kurtosis = np.clip(np.nan_to_num(tails[0] / variance[0] ** 2), 1, count)
    factor = np.exp(reach / 2 * np.sqrt((kurtosis - (count - 3) / (count - 1)) / (count - 1)))
    return {
        "mu_star": stack_bounds(np.maximum(mean[1], 0), low[1], high[1], 0, np.inf),
        "mu": np.stack([mean[0], low[0], high[0]]),
        "sigma": np.stack([sigma, sigma / factor, sigma * factor]),
    }
