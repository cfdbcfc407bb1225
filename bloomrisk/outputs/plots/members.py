"""Plots of members in parameter space: an output against its inputs, where an event happens, failures."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from bloomrisk import risk
from bloomrisk.ensemble.results import design_of, names, quantity
from bloomrisk.errors import BloomriskWarning, InputError, shown, suggest
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.levels import draw_levels, levels_of
from bloomrisk.outputs.plots.sample import Runs, fair_members, is_shuffled, read_runs
from bloomrisk.outputs.plots.style import (
    GREY,
    INK,
    SKY,
    VERMILION,
    axes,
    label_of,
    legend,
    line_style,
    panels,
    plain,
)
from bloomrisk.outputs.wording import by_strength
from bloomrisk.sensitivity import rank, suitable_methods
from bloomrisk.solvers import Status

_POINTS = 1500
_MOST_RUNS = 16384  # behind a trend, and searched for a seldom event
_BINS = 16


def scatter(
    results: xr.Dataset, output: str, parameters: str | Sequence[str] | None = None, *, ax: Any = None
) -> Any:
    """An output against each of `parameters`, by default the leading three, with its running median.

    For an event, the share of runs that have it. One name gives one Axes, and anything else a list.
    """
    values = _timeless(results, output, "scatter")
    if parameters is None:
        chosen = _leading(results, output)[: 3 if ax is None else np.size(ax)]
    else:
        chosen = _checked_inputs(results, [parameters] if isinstance(parameters, str) else parameters)
    runs = read_runs(results, {"": values} | {name: results[name] for name in chosen}, _MOST_RUNS)
    found = panels(ax, len(chosen))
    for panel, name in zip(found, chosen, strict=True):
        _against(panel, results, values, runs, name)
    return found[0] if isinstance(parameters, str) else found


def rule(results: xr.Dataset, event: str | xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Members with and without an event, over the two parameters that part them best, and the rule's box.

    `event` is a name, a condition, or the answer of `br.rule`. Morris, eFAST and grid designs get no box.
    """
    design, answer = design_of(results), None
    results = parts.one_scenario(results, "rule")
    if isinstance(event, xr.Dataset):
        parts.expect(event, "rule", "rule")
        answer, event = event, str(event.attrs["event"])
        if "scenario" in answer.dims and "scenario" in results.coords:
            answer = answer.sel(scenario=results["scenario"].item())
        answer = parts.one_scenario(answer, "rule")
    elif design.is_random_sample:
        answer = risk.rule(results, event)
    values, inputs = _timeless(results, event, "rule"), _checked_inputs(results)
    if values.attrs.get("role") != "event":
        raise InputError(
            f"plot.rule: {shown(event)} is no event. Compare it with a level, or use plot.scatter."
        )
    limits: dict[str, tuple[float, float]] = {}
    if answer is not None:
        ends = zip(*(answer[name].values.tolist() for name in ("parameter", "above", "below")), strict=True)
        limits = {name: (above, below) for name, above, below in ends if np.isfinite([above, below]).any()}

    most = min(_MOST_RUNS, 2**21 // len(inputs))
    runs = read_runs(results, {"": values} | {name: results[name] for name in inputs}, most)
    columns = {name: array[0, :, 0] for name, array in runs.values.items()}
    outcome = np.where(runs.is_ok[0], columns.pop(""), np.nan)
    hits, misses = np.flatnonzero(outcome == 1), np.flatnonzero(outcome == 0)
    # The same share of both kinds is drawn, unless too few events would be left to see.
    share = min(_POINTS / max(len(hits) + len(misses), 1), 1)
    is_boosted = share < 1 and 0 < share * len(hits) < 50
    groups = {
        "other runs": _some(misses, round(share * len(misses))),
        f"runs with {event}": _some(hits, 200 if is_boosted else round(share * len(hits))),
    }
    ax = axes(ax)
    drawn, key = _two_kinds(ax, results, columns, groups, first=limits)
    if limits:
        box = np.array([ax.get_xlim(), ax.get_ylim()])
        ax.set(xlim=tuple(box[0]), ylim=tuple(box[1]))
        for side, name in zip(box, drawn, strict=False):
            side[:] = np.clip(limits.get(name, side), side.min(), side.max())
        outline = Rectangle(tuple(box[:, 0]), *np.diff(box).ravel(), fill=False, color=INK, lw=1.6, zorder=3)
        key["the rule"] = ax.add_patch(outline)
        outline.set_clip_on(False)
    legend(ax, key)
    count = sum(map(len, groups.values()))
    said = [f"{count:,} of {runs.total:,} runs."] * (count < runs.total)
    said += ["Runs with the event are drawn more densely."] * is_boosted
    said += [f"The rule also limits {name}." for name in limits if name not in drawn]
    said += ["Runs with no outcome are left out."] * bool(np.isnan(outcome).any())
    parts.remark(ax, " ".join(said))
    return ax


def failures(results: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Members that failed or were excluded in any run, over the two parameters that set them apart best."""
    inputs, usual = _checked_inputs(results), fair_members(results, _POINTS)
    status, ax = results["status"], axes(ax)
    # Every kind of failure has a higher code than `excluded`, which has a higher one than `ok`.
    worst = status.max([dim for dim in status.dims if dim != "member"]).compute(scheduler="threads").values
    is_first_fair, picked, said = is_shuffled(results), {"ran well": usual[worst[usual] == Status.OK]}, []
    for kind, flags in (("excluded", worst == Status.EXCLUDED), ("failed", worst > Status.EXCLUDED)):
        if count := int(flags.sum()):
            members = np.flatnonzero(flags)
            # Of a large group, the same fair part as of the others. Of a small one, more.
            if flags[usual].sum() >= 100:
                picked[kind] = usual[flags[usual]]
            else:
                picked[kind] = _some(members[: 20 * _POINTS] if is_first_fair else members, 200)
            said.append(f"{len(picked[kind]):,} of {count:,} {kind}")
    if not said:
        return parts.explain(ax, "No member failed or was excluded.")
    members = np.unique(np.concatenate(list(picked.values())))
    runs = read_runs(results, {name: results[name] for name in inputs}, 1, members)
    columns = {name: array[0, :, 0] for name, array in runs.values.items()}
    groups = {kind: np.searchsorted(members, chosen) for kind, chosen in picked.items()}
    legend(ax, _two_kinds(ax, results, columns, groups)[1])
    parts.remark(ax, f"Shown: {', '.join(said)}, and {len(picked['ran well']):,} other members.")
    return ax


def leading_inputs(results: xr.Dataset, ranking: xr.Dataset) -> list[str]:
    """The sampled inputs in the order of a ranking: a group gives its members, and the noise none."""
    factors, labels = design_of(results).factors, ranking["parameter"].values
    order = by_strength(ranking.isel(scenario=0, missing_dims="ignore"))
    return [name for at in order for name in factors.get(labels[at], [str(labels[at])]) if name in results]


def _leading(results: xr.Dataset, output: str) -> list[str]:
    inputs = _checked_inputs(results)
    if methods := suitable_methods(design_of(results)):
        # Filtered members have no ranking, and can be drawn all the same.
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("ignore", BloomriskWarning)
            return leading_inputs(results, rank(results, output, method=methods[0]))
    return inputs


def _against(ax: Axes, results: xr.Dataset, values: xr.DataArray, runs: Runs, name: str) -> None:
    is_event, key, left_out = values.attrs.get("role") == "event", {}, 0
    xs, ys = runs.values[name][..., 0], np.where(runs.is_ok, runs.values[""][..., 0], np.nan)
    if not np.isfinite(ys).any():
        parts.explain(ax, f"{values.name} has no finite value to draw. {runs.remark()}")
        return
    for place, (scenario, x, y) in enumerate(zip(runs.scenarios, xs, ys, strict=True)):
        style, known = line_style(place), np.flatnonzero(~np.isnan(y))
        if not is_event:
            dots = _some(known, _POINTS // len(xs))
            _dots(ax, x[dots], y[dots], style["color"] if scenario else SKY, alpha=0.3 if scenario else 0.5)
            left_out = max(left_out, int((runs.is_ok[place] & ~np.isfinite(y)).sum()))
        trend = _trend(x[known], y[known], np.mean if is_event else _median)
        (key[scenario or "running median"],) = ax.plot(
            *trend, marker="o", markersize=3, linewidth=1.8, **style
        )
    if is_event:
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
        parts.as_percent(ax.yaxis)
        ax.set_ylabel(plain(f"share of runs with {values.name}", 28))
        key.pop("running median", None)
    else:
        _scale(ax, "y", ys.ravel(), label_of(values, 28), skew=25)
    _scale(ax, "x", xs[0], label_of(results[name], 36))
    parts.grid(ax)
    legend(ax, key | ({} if is_event else draw_levels(ax, levels_of(results, str(values.name)), "y")))
    said = [runs.remark()]
    said += [f"{_POINTS:,} runs are drawn."] * (not is_event and ys.size > _POINTS)
    said += [f"{left_out:,} are infinite (never) or undefined, and not drawn." * bool(left_out)]
    said.append(f"{name} is shown as sampled; a scenario changes it." * ("comment" in results[name].attrs))
    parts.remark(ax, " ".join(filter(None, said)))


def _median(values: np.ndarray) -> float:
    return np.quantile(values, 0.5, method="inverted_cdf")  # no interpolation between infinite times


def _trend(x: np.ndarray, y: np.ndarray, middle: Any) -> tuple[list[float], list[float]]:
    """The middle of y at each distinct x, or within bins of equally many runs."""
    distinct, bins = np.unique(x, return_inverse=True)
    if len(distinct) > 2 * _BINS:
        count = min(_BINS, max(len(x) // 50, 2))
        bins = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x, side="right")
    groups = [bins == each for each in np.unique(bins)]
    return [float(np.median(x[group])) for group in groups], [float(middle(y[group])) for group in groups]


def _two_kinds(
    ax: Axes,
    results: xr.Dataset,
    columns: Mapping[str, np.ndarray],
    groups: Mapping[str, np.ndarray],
    first: Mapping[str, object] | None = None,
) -> tuple[list[str], dict[str, Artist]]:
    """Groups of members over the inputs that set the last group apart from the first."""
    usual, *_, marked = groups.values()
    gaps = {name: _gap(column[usual], column[marked]) for name, column in columns.items()}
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
        key[kind] = _dots(ax, columns[drawn[0]][members], y, colour, marker, size, alpha=0.75)
    for axis, name in zip("xy", drawn, strict=False):
        _scale(ax, axis, columns[name], label_of(results[name], 36 if axis == "x" else 28))
    if len(drawn) == 1:
        ax.set_yticks(range(len(groups)), [plain(kind, 12) for kind in groups])
        ax.set_ylim(-0.5, len(groups) - 0.5)
    return drawn, key


def _gap(one: np.ndarray, other: np.ndarray) -> float:
    """The Kolmogorov-Smirnov distance. SciPy's takes a second to import."""
    if not len(one) or not len(other):
        return 0.0
    pooled = np.concatenate([one, other])
    below = [np.searchsorted(np.sort(each), pooled, side="right") / len(each) for each in (one, other)]
    return float(abs(below[0] - below[1]).max())


def _dots(
    ax: Axes, x: np.ndarray, y: np.ndarray, colour: str, marker: str = "o", size: float = 3.5, *, alpha: float
) -> Artist:
    edge = 0.9 if marker == "x" else 0
    # As a picture, the points take the same room in a file however many there are.
    look: dict[str, Any] = {
        "markersize": size,
        "markeredgewidth": edge,
        "alpha": alpha,
        "rasterized": len(x) > 200,
    }
    return ax.plot(x, y, marker, color=colour, **look)[0]


def _scale(ax: Axes, axis: str, values: np.ndarray, text: str, skew: float = 8) -> None:
    if parts.spans_decades(values, skew):
        parts.as_logarithmic(ax, axis)
    parts.few_ticks(getattr(ax, f"{axis}axis"))
    ax.set(**{f"{axis}label": text})


def _some(positions: np.ndarray, most: int) -> np.ndarray:
    if len(positions) <= most:
        return positions
    return np.sort(np.random.default_rng(0).choice(positions, most, replace=False))


def _timeless(results: xr.Dataset, name: str, plot: str) -> xr.DataArray:
    values = quantity(results, name)
    if "time" in values.dims:
        raise InputError(
            f"plot.{plot}: {shown(name)} varies in time. Pick one time first, as in results.isel(time=-1)."
        )
    return values


def _checked_inputs(results: xr.Dataset, asked: Sequence[str] | None = None) -> list[str]:
    design_of(results)
    inputs = names(results, "parameter", "initial")
    if not inputs:
        raise InputError("This plot is over uncertain parameters, and these results have none.")
    for name in [] if asked is None else list(asked) or [""]:
        if name not in inputs:
            raise InputError(f"parameters: {shown(name)} was not sampled. {suggest(str(name), inputs)}")
    return inputs if asked is None else list(asked)
