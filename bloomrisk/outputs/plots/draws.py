"""Plots of a posterior: each input against its prior, and inputs in pairs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bloomrisk.calibration.summary import find_fitted_study
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.dots import POINTS, draw_dots, label_axis
from bloomrisk.outputs.plots.style import (
    BLUE,
    GREY,
    INK,
    PALE,
    SIZE,
    draw_key,
    label_variable,
    make_axes,
    make_panels,
    wrap_plain,
)
from bloomrisk.outputs.wording import number, word_interval
from bloomrisk.samplers import Distribution
from bloomrisk.sensitivity.sample_method import rank_in_unit

_MOST_PANELS = 12
_MOST_ROWS = 30
_BINS = 60
_NARROWEST = 0.1  # of the axis, for the posterior; the prior is cut off instead


def posterior(
    results: xr.Dataset, parameters: str | Sequence[str] | None = None, *, ax: Any = None
) -> list[Axes]:
    """What the observations taught: each input's posterior over its prior.

    Parameters
    ----------
    results : xarray.Dataset
        Calibrated results, for a histogram of each input; or what `br.posterior` gave, for one panel with
        the central 90% of each.
    parameters : str or sequence of str, optional
        The inputs to draw; by default the twelve, or in one panel the thirty, of which most was learnt.
    ax : Axes or sequence of Axes, optional
        One for each panel. By default, a new figure.

    Returns
    -------
    list of Axes
        The panels.

    Examples
    --------
    >>> import bloomrisk as br
    >>> data = {"of": "O", "times": [5, 10, 20, 40], "values": [5.9, 4.7, 3.9, 3.7], "sd": 0.5}
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 40}, "sampling": {"n": 256}}
    >>> study["parameters"] = {"h": {"dist": "uniform", "low": 0.02, "high": 0.5}}
    >>> len(br.plot.posterior(br.run(study | {"observations": {"oxygen": data}})))
    1
    """
    if is_table := isinstance(results, xr.Dataset) and "prior_low" in results and "status" not in results:
        learnt = results["learnt"].to_series().to_dict()
    else:
        study, draws = find_fitted_study(results), read_posterior(results)
        assert study.fit
        learnt, priors = {name: study.fit.learnt[name] for name in draws}, study.fit.prior.distributions
    most = _MOST_ROWS if is_table else _MOST_PANELS
    names = list(learnt) if len(learnt) <= most else sorted(learnt, key=lambda name: -learnt[name])
    chosen = parts.choose_names(parameters, names, "parameters", most)
    if is_table:
        found = [make_axes(ax, (SIZE[0], parts.choose_height(len(chosen), 0.3)))]
        _draw_intervals(found[0], results.sel(parameter=chosen))
    else:
        found = make_panels(ax, len(chosen), height=2.3)
        for panel, name in zip(found, chosen, strict=True):
            _draw_marginal(panel, draws[name], priors[name])
        if ax is None:
            parts.drop_repeated_keys(found)
    if parameters is None and len(names) > len(chosen):
        parts.add_remark(found[-1], f"The {len(chosen)} of {len(names)} inputs of which most was learnt.")
    parts.flag_doubt(found[0], results)
    return found


def read_posterior(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """All the fit's draws of each input, however the results were filtered."""
    study = find_fitted_study(results)
    assert study.fit
    table, labels = study.design.table, study.labels
    return {
        name: xr.DataArray(table[name], name=name, attrs=labels[name].to_attrs() if name in labels else {})
        for name in study.fit.prior.names
        if name in table
    }


def _draw_marginal(ax: Axes, draws: xr.DataArray, prior: Distribution) -> None:
    shares = (np.arange(2**14) + 0.5) / 2**14
    before, after, text = prior.quantile(shares), draws.values, label_variable(draws, 32)
    key: dict[str, Artist] = {}
    if len(values := np.unique(np.r_[before, after])) <= _BINS:  # a choice, or a count
        for name, each, colour, shift in ("prior", before, GREY, -0.2), ("posterior", after, BLUE, 0.2):
            heights = (each[:, None] == values).mean(axis=0)
            key[name] = ax.bar(np.arange(len(values)) + shift, heights, 0.4, color=colour)[0]
        words = dict(zip(prior.spec.get("values", ()), prior.spec.get("labels") or (), strict=False))
        ticks = range(0, len(values), -(-len(values) // 8))
        ax.set_xticks(ticks, [wrap_plain(words.get(values[at], number(values[at])), 10) for at in ticks])
        parts.as_percent(ax.yaxis)
    else:
        is_logarithmic = after.min() > 0 and parts.spans_decades(prior.quantile([0.005, 0.5, 0.995]), 5)
        if is_logarithmic := bool(is_logarithmic and before.min() > 0):
            before, after = np.log(before), np.log(after)
        edges, is_cut = _choose_edges(before, after)
        densities = (
            np.diff(np.interp(edges, before, shares, 0, 1)),
            np.histogram(after, edges)[0] / len(after),
        )
        edges = np.exp(edges) if is_logarithmic else edges
        key["prior"] = ax.stairs(densities[0], edges, color=INK, linestyle="--", baseline=None, zorder=3)
        key["posterior"] = ax.stairs(densities[1], edges, color=BLUE, alpha=0.75, fill=True)
        if is_logarithmic:
            parts.as_logarithmic(ax, "x")
        parts.thin_ticks(ax.xaxis, 4)
        ax.set(yticks=[], ylim=(0, None), xlim=(edges[0], edges[-1]))
        ax.spines["left"].set_visible(False)
        text += f"\nprior: 90% from {word_interval(*prior.quantile([0.05, 0.95]))}" * is_cut
    ax.set_xlabel(text)
    draw_key(ax, key)


def _choose_edges(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, bool]:
    """Bins over both samples, and whether the prior had to be cut off for the posterior to have a shape."""
    (first, last), (low, high) = (np.quantile(each, [0.002, 0.998]) for each in (before, after))
    room = (high - low or last - first) * (1 / _NARROWEST - 1) / 2
    start, end = min(low, max(first, low - room)), max(high, min(last, high + room))
    is_cut = np.mean((before < start) | (before > end)) > 0.1
    return np.linspace(start, end, int(_BINS * (1 + (high - low < (end - start) / 4))) + 1), bool(is_cut)


def _draw_intervals(ax: Axes, table: xr.Dataset) -> None:
    """Each input on the scale of its own prior, whose central 90% runs from 0 to 1."""
    ends = table[["prior_low", "prior_high", "low", "median", "high"]].to_array().values
    is_logarithmic = (ends > 0).all(axis=0) & (ends[1] > 20 * ends[0])
    scaled = np.where(is_logarithmic, np.log(np.where(ends > 0, ends, 1)), ends)
    low, median, high = (scaled[2:] - scaled[0]) / np.where(scaled[1] > scaled[0], scaled[1] - scaled[0], 1)
    rows = np.arange(len(median))
    key: dict[str, Artist] = {"prior, 90%": ax.barh(rows, 1, 0.55, color=PALE)[0]}
    key["posterior, 90%"] = ax.hlines(rows, low, high, color=BLUE, linewidth=3)
    (key["median"],) = ax.plot(median, rows, "|", color=INK, markersize=9, markeredgewidth=1.5)
    parts.label_rows(ax, [wrap_plain(name, 20) for name in table["parameter"].values])
    ax.set_xlim(min(low.min(), 0) - 0.04, max(high.max(), 1) + 0.04)
    ax.set_xticks([0, 1], ["low end", "high end"])
    ax.set_xlabel("place in the prior's range")
    draw_key(ax, key)


def draw_pairs(results: xr.Dataset, top: int, ax: Any) -> list[Axes]:
    """The `top` pairs of inputs that the posterior ties together most closely."""
    draws = list(read_posterior(results).values())
    if len(draws) < 2:
        return [parts.explain(make_panels(ax, 1)[0], "Only one input was fitted, so there are no pairs.")]
    with np.errstate(invalid="ignore", divide="ignore"):
        links = np.nan_to_num(np.corrcoef([rank_in_unit(each.values) for each in draws]))
    every = sorted(zip(*np.triu_indices(len(draws), 1), strict=True), key=lambda pair: -abs(links[pair]))
    found = make_panels(ax, len(every[:top]))
    for panel, (i, j) in zip(found, every, strict=False):
        dots = draw_dots(panel, draws[i].values[:POINTS], draws[j].values[:POINTS], BLUE, alpha=0.3)
        label_axis(panel, "x", draws[i].values, label_variable(draws[i], 32))
        label_axis(panel, "y", draws[j].values, label_variable(draws[j], 26))
        draw_key(panel, {f"rank correlation {round(links[i, j], 2) + 0.0:.2f}": dots})
    if len(every) > top:
        parts.add_remark(found[-1], f"The {top} most correlated of {len(every):,} pairs.")
    parts.flag_doubt(found[0], results)
    return found
