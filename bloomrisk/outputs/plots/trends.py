"""The plot of an output against its inputs."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bloomrisk.errors import BloomriskWarning, InputError
from bloomrisk.outputs.causes import order_by_strength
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
from bloomrisk.outputs.plots.levels import draw_levels, find_levels
from bloomrisk.outputs.plots.style import (
    SKY,
    choose_line_style,
    draw_key,
    label_variable,
    make_panels,
    wrap_plain,
)
from bloomrisk.outputs.plots.subsample import DrawnRuns, read_runs
from bloomrisk.results.access import read_design
from bloomrisk.results.entries import get_input, has_input
from bloomrisk.sensitivity import list_suitable_methods, rank

_BINS = 16


@parts.mark_doubt
def scatter(
    results: xr.Dataset, output: str, parameters: str | Sequence[str] | None = None, *, ax: Any = None
) -> Any:
    """An output against each of `parameters`, by default the leading three, with its running median.

    Parameters
    ----------
    results : xarray.Dataset
        What `br.run` or `br.open_results` gave.
    output : str
        An output. For an event, the share of runs that have it is drawn.
    parameters : str or sequence of str, optional
        The inputs along the x axes.
    ax : Axes or sequence of Axes, optional
        One for each panel. By default, a new figure.

    Returns
    -------
    Axes or list of Axes
        One Axes for one name, and otherwise a list.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ranges = {name: {"dist": "uniform", "low": 0.1, "high": 0.5} for name in "qh"}
    >>> study = {"model": "lake_oxygen", "seed": 1, "parameters": ranges, "time": {"end": 100}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"n": 64}})
    >>> ax = br.plot.scatter(results, "low", "q")
    """
    values = read_timeless(results, output, "scatter")
    if parameters is None:
        chosen = _pick_leading(results, output)[: 3 if ax is None else np.size(ax)]
    else:
        chosen = pick_inputs(results, [parameters] if isinstance(parameters, str) else parameters)
    runs = read_runs(results, {"": values} | {name: get_input(results, name) for name in chosen}, MOST_RUNS)
    found = make_panels(ax, len(chosen))
    for panel, name in zip(found, chosen, strict=True):
        _draw_against(panel, results, values, runs, name)
    return found[0] if isinstance(parameters, str) else found


def list_leading_inputs(results: xr.Dataset, ranking: xr.Dataset) -> list[str]:
    """The sampled inputs in the order of a ranking: a group gives its members, and the noise none."""
    factors, labels = read_design(results).factors, ranking["parameter"].values
    order = order_by_strength(ranking.isel(scenario=0, missing_dims="ignore"))
    return [
        name
        for at in order
        for name in factors.get(labels[at], [str(labels[at])])
        if has_input(results, name)
    ]


def _pick_leading(results: xr.Dataset, output: str) -> list[str]:
    inputs = pick_inputs(results)
    if methods := list_suitable_methods(read_design(results)):
        # Filtered members have no ranking, and can be drawn all the same.
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("ignore", BloomriskWarning)
            return list_leading_inputs(results, rank(results, output, method=methods[0]))
    return inputs


def _draw_against(ax: Axes, results: xr.Dataset, values: xr.DataArray, runs: DrawnRuns, name: str) -> None:
    is_event, key, left_out = values.attrs.get("role") == "event", {}, 0
    xs, ys = runs.values[name][..., 0], np.where(runs.is_ok, runs.values[""][..., 0], np.nan)
    if not np.isfinite(ys).any():
        parts.explain(ax, f"{values.name} has no finite value to draw. {runs.remark()}")
        return
    for place, (scenario, x, y) in enumerate(zip(runs.scenarios, xs, ys, strict=True)):
        style, known = choose_line_style(place), np.flatnonzero(~np.isnan(y))
        if not is_event:
            dots = thin_positions(known, POINTS // len(xs))
            draw_dots(
                ax, x[dots], y[dots], style["color"] if scenario else SKY, alpha=0.3 if scenario else 0.5
            )
            left_out = max(left_out, int((runs.is_ok[place] & ~np.isfinite(y)).sum()))
        trend = _compute_trend(x[known], y[known], np.mean if is_event else _take_median)
        (key[scenario or "running median"],) = ax.plot(
            *trend, marker="o", markersize=3, linewidth=1.8, **style
        )
    if is_event:
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
        parts.as_percent(ax.yaxis)
        ax.set_ylabel(wrap_plain(f"share of runs with {values.name}", 28))
        key.pop("running median", None)
    else:
        label_axis(ax, "y", ys.ravel(), label_variable(values, 28), skew=25)
    label_axis(ax, "x", xs[0], label_variable(get_input(results, name), 36))
    parts.draw_grid(ax)
    draw_key(ax, key | ({} if is_event else draw_levels(ax, find_levels(results, str(values.name)), "y")))
    said = [runs.remark()]
    said += [f"{POINTS:,} runs are drawn."] * (not is_event and ys.size > POINTS)
    said += [f"{left_out:,} are infinite (never) or undefined, and not drawn." * bool(left_out)]
    said.append(
        f"{name} is shown as sampled; a scenario changes it." * ("comment" in get_input(results, name).attrs)
    )
    parts.add_remark(ax, " ".join(filter(None, said)))


def _take_median(values: np.ndarray) -> float:
    return np.quantile(values, 0.5, method="inverted_cdf")  # no interpolation between infinite times


def _compute_trend(x: np.ndarray, y: np.ndarray, middle: Any) -> tuple[list[float], list[float]]:
    """The middle of y at each distinct x, or within bins of equally many runs."""
    distinct, bins = np.unique(x, return_inverse=True)
    if len(distinct) > 2 * _BINS:
        count = min(_BINS, max(len(x) // 50, 2))
        bins = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x, side="right")
    groups = [bins == each for each in np.unique(bins)]
    return [float(np.median(x[group])) for group in groups], [float(middle(y[group])) for group in groups]
