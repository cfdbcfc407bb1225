"""Plots of where in parameter space an event happens, or members fail."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from bloomrisk import risk
from bloomrisk.errors import InputError, shown
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.dots import (
    MOST_RUNS,
    POINTS,
    draw_dots,
    label_axis,
    pick_inputs,
    read_timeless,
    thin_positions,
)
from bloomrisk.outputs.plots.style import (
    GREY,
    INK,
    SKY,
    VERMILION,
    draw_key,
    label_variable,
    make_axes,
    wrap_plain,
)
from bloomrisk.outputs.plots.subsample import pick_fair_members, read_runs
from bloomrisk.outputs.wording import choose_phrase
from bloomrisk.results.access import is_intact, read_design
from bloomrisk.results.entries import get_input
from bloomrisk.results.reader import Reader, is_shuffled
from bloomrisk.solvers import Status


@parts.mark_doubt
def rule(results: xr.Dataset, event: str | xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Members with and without an event, over the two parameters that part them best, and the rule's box.

    Parameters
    ----------
    results : xarray.Dataset
        What `br.run` or `br.open_results` gave.
    event : str or xarray.Dataset
        A name, a condition, or the answer of `br.rule`. Morris, eFAST and grid designs get no box.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        For `br.plot.save`, or to change further.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ranges = {name: {"dist": "uniform", "low": 0.1, "high": 0.5} for name in "qh"}
    >>> study = {"model": "lake_oxygen", "seed": 1, "parameters": ranges, "time": {"end": 100}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"n": 64}})
    >>> ax = br.plot.rule(results, "low < 2")
    """
    design, answer = read_design(results), None
    results = parts.pick_one_scenario(results, "rule")
    if isinstance(event, xr.Dataset):
        parts.expect_answer(event, "rule", "rule")
        answer, event = event, str(event.attrs["event"])
        picked = {
            dim: results[dim].item()
            for dim in answer["precision"].dims
            if dim in results.coords and not results[dim].ndim
        }
        answer = parts.pick_one_scenario(answer.sel(picked), "rule")
    elif design.is_random_sample:
        answer = risk.rule(results, event)
    values, inputs = read_timeless(results, event, "rule"), pick_inputs(results)
    if values.attrs.get("role") != "event":
        raise InputError(
            f"plot.rule: {shown(event)} is no event. Compare it with a level, or use plot.scatter."
        )
    limits: dict[str, tuple[float, float]] = {}
    if answer is not None:
        ends = zip(*(answer[name].values.tolist() for name in ("parameter", "above", "below")), strict=True)
        limits = {name: (above, below) for name, above, below in ends if np.isfinite([above, below]).any()}

    most = min(MOST_RUNS, 2**21 // len(inputs))
    runs = read_runs(results, {"": values} | {name: get_input(results, name) for name in inputs}, most)
    columns = {name: array[0, :, 0] for name, array in runs.values.items()}
    outcome = np.where(runs.is_ok[0], columns.pop(""), np.nan)
    hits, misses = np.flatnonzero(outcome == 1), np.flatnonzero(outcome == 0)
    # The same share of both kinds is drawn, unless too few events would be left to see.
    share = min(POINTS / max(len(hits) + len(misses), 1), 1)
    is_boosted = share < 1 and 0 < share * len(hits) < 50
    about = choose_phrase(event, values.attrs.get("long_name", ""), 44)
    happening = f"runs with {about if event in results else event}"
    groups = {
        "other runs": thin_positions(misses, round(share * len(misses))),
        happening: thin_positions(hits, 200 if is_boosted else round(share * len(hits))),
    }
    ax = make_axes(ax)
    drawn, key = _draw_groups(ax, results, columns, groups, first=limits)
    if limits:
        box = np.array([ax.get_xlim(), ax.get_ylim()])
        ax.set(xlim=tuple(box[0]), ylim=tuple(box[1]))
        for side, name in zip(box, drawn, strict=False):
            side[:] = np.clip(limits.get(name, side), side.min(), side.max())
        outline = Rectangle(tuple(box[:, 0]), *np.diff(box).ravel(), fill=False, color=INK, lw=1.6, zorder=3)
        key["the rule"] = ax.add_patch(outline)
        outline.set_clip_on(False)
    draw_key(ax, key)
    count = sum(map(len, groups.values()))
    said = [f"{count:,} of {runs.total:,} runs."] * (count < runs.total)
    said += ["Runs with the event are drawn more densely."] * is_boosted
    said += [f"The rule also limits {name}." for name in limits if name not in drawn]
    said += ["Runs with no outcome are left out."] * bool(np.isnan(outcome).any())
    parts.add_remark(ax, " ".join(said))
    return ax


def failures(results: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Members that failed or were excluded in any run, over the two parameters that set them apart best.

    Parameters
    ----------
    results : xarray.Dataset
        What `br.run` or `br.open_results` gave.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        For `br.plot.save`, or to change further.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ranges = {name: {"dist": "uniform", "low": 0.1, "high": 0.5} for name in "qh"}
    >>> study = {"model": "lake_oxygen", "seed": 1, "parameters": ranges, "time": {"end": 100}}
    >>> study |= {"solver": {"max_steps": 40}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"n": 64}})
    >>> ax = br.plot.failures(results)
    """
    inputs, usual = pick_inputs(results), pick_fair_members(results, POINTS)
    status, ax = results["status"], make_axes(ax)
    # Every kind of failure has a higher code than `excluded`, which has a higher one than `ok`.
    worst = np.fmax.reduce(Reader(status).read(), axis=(1, 2, 3))
    is_first_fair, picked, said = (
        is_shuffled(read_design(results), is_intact(results)),
        {"ran well": usual[worst[usual] == Status.OK]},
        [],
    )
    for kind, flags in (("excluded", worst == Status.EXCLUDED), ("failed", worst > Status.EXCLUDED)):
        if count := int(flags.sum()):
            members = np.flatnonzero(flags)
            # Of a large group, the same fair part as of the others. Of a small one, more.
            if flags[usual].sum() >= 100:
                picked[kind] = usual[flags[usual]]
            else:
                picked[kind] = thin_positions(members[: 20 * POINTS] if is_first_fair else members, 200)
            said.append(f"{len(picked[kind]):,} of {count:,} {kind}")
    if not said:
        return parts.explain(ax, "No member failed or was excluded.")
    members = np.unique(np.concatenate(list(picked.values())))
    runs = read_runs(results, {name: get_input(results, name) for name in inputs}, 1, members)
    columns = {name: array[0, :, 0] for name, array in runs.values.items()}
    groups = {kind: np.searchsorted(members, chosen) for kind, chosen in picked.items()}
    draw_key(ax, _draw_groups(ax, results, columns, groups)[1])
    parts.add_remark(ax, f"Shown: {', '.join(said)}, and {len(picked['ran well']):,} other members.")
    return ax


def _draw_groups(
    ax: Axes,
    results: xr.Dataset,
    columns: Mapping[str, np.ndarray],
    groups: Mapping[str, np.ndarray],
    first: Mapping[str, object] | None = None,
) -> tuple[list[str], dict[str, Artist]]:
    """Groups of members over the inputs that set the last group apart from the first."""
    usual, *_, marked = groups.values()
    gaps = {name: _measure_gap(column[usual], column[marked]) for name, column in columns.items()}
    drawn = sorted(columns, key=lambda name: (name not in (first or ()), -gaps[name]))[:2]
    looks = [(SKY, "o"), (GREY, "s"), (VERMILION, "x")]
    key: dict[str, Artist] = {}
    for place, (kind, members) in enumerate(groups.items()):
        colour, marker = looks[-1 if place == len(groups) - 1 else place]
        if len(drawn) == 1:
            y = place + np.random.default_rng(0).uniform(-0.3, 0.3, len(members))
        else:
            y = columns[drawn[1]][members]
        size = 6 if max(map(len, groups.values())) < 150 else 3.5
        key[kind] = draw_dots(ax, columns[drawn[0]][members], y, colour, marker, size, alpha=0.75)
    for axis, name in zip("xy", drawn, strict=False):
        label_axis(
            ax, axis, columns[name], label_variable(get_input(results, name), 36 if axis == "x" else 28)
        )
    if len(drawn) == 1:
        ax.set_yticks(range(len(groups)), [wrap_plain(kind, 12) for kind in groups])
        ax.set_ylim(-0.5, len(groups) - 0.5)
    return drawn, key


def _measure_gap(one: np.ndarray, other: np.ndarray) -> float:
    """The Kolmogorov-Smirnov distance. SciPy's takes a second to import."""
    if not len(one) or not len(other):
        return 0.0
    pooled = np.concatenate([one, other])
    below = [np.searchsorted(np.sort(each), pooled, side="right") / len(each) for each in (one, other)]
    return float(abs(below[0] - below[1]).max())
