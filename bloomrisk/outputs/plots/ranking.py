"""Plots of a ranking: what `br.rank` returns."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bloomrisk.errors import InputError, shown
from bloomrisk.outputs.causes import clip_shares, says_name
from bloomrisk.outputs.entries import list_numbered_dims, list_own_dims
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.draws import draw_pairs
from bloomrisk.outputs.plots.multiples import FEWEST_MAPPED, check_single, draw_axis, draw_multiples
from bloomrisk.outputs.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    SIZE,
    SKY,
    VERMILION,
    choose_line_style,
    draw_key,
    make_axes,
    wrap_plain,
)
from bloomrisk.outputs.wording import listed, split_scenarios, word_level
from bloomrisk.sensitivity.overall import pool_ranking

_AXIS_NAMES = {
    "ST": "share of the variance, with interactions (ST)",
    "S1": "share of the variance, alone (S1)",
    "mu_star": "mean size of the effect (μ*)",
    "shapley": "share of the variance (Shapley effect)",
    "pawn": "shift of the distribution (PAWN)",
    "delta": "shift of the density (δ)",
    "prcc": "partial rank correlation (PRCC)",
}


@parts.mark_doubt
def rank(ranking: xr.Dataset, /, *, top: int = 12, ax: Any = None) -> Any:
    """The `top` parameters as bars with their intervals; over time, years or layers, as lines.

    Parameters
    ----------
    ranking : xarray.Dataset
        What `br.rank` gave.
    top : int
        How many parameters to show.
    ax : Axes or sequence of Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes or list of Axes
        A list where layers, groups or years get panels of their own.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ranges = {name: {"dist": "uniform", "low": 0.1, "high": 0.5} for name in "qh"}
    >>> study = {"model": "lake_oxygen", "seed": 1, "parameters": ranges, "time": {"end": 100}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"n": 64}})
    >>> ax = br.plot.rank(br.rank(results, "low"))
    """
    parts.expect_answer(ranking, "rank", "ranking")
    like, remark = ranking[ranking.attrs["index"]], ""
    dims, numbered = list_own_dims(like, "parameter"), list_numbered_dims(like, "parameter")
    if math.prod(like.sizes[dim] for dim in dims if dim not in numbered[:1]) >= FEWEST_MAPPED:
        remark = f"Over all {listed([f'{dim}s' for dim in dims])} together, weighted by variance."
        ranking, dims, numbered = pool_ranking(ranking), [], []
    order, ranking = find_strongest(ranking, top), clip_shares(ranking)
    if numbered:
        ranking = (
            ranking if ranking.sizes.get("scenario", 1) > 1 else parts.pick_one_scenario(ranking, "rank")
        )
        dims = [dim for dim in ("scenario", *dims) if dim in ranking.dims and dim != numbered[0]]
        return draw_multiples(ranking, dims, ax, partial(_draw_along, numbered[0], order[: len(COLOURS)]))
    each = max(choose_row_height(ranking, top), 0.14 * ranking.sizes.get("scenario", 2))
    height = parts.choose_height(len(order), each) * (1.3 if dims else 1)
    return draw_multiples(ranking, dims, ax, partial(_draw_bars, order, remark), height)


def _draw_bars(order: np.ndarray, remark: str, ranking: xr.Dataset, ax: Axes) -> Axes:
    index = ranking.attrs["index"]
    if "scenario" in ranking.dims:
        bars = [
            (name, part, index, COLOURS[i % 7]) for i, (name, part) in enumerate(split_scenarios(ranking))
        ]
    elif index == "ST":
        bars = [("in all (ST)", ranking, "ST", BLUE), ("alone (S1)", ranking, "S1", SKY)]
    else:
        bars = [("", ranking, index, BLUE)]
    if ranking[index].isnull().all():
        return _explain_undefined(ax, ranking)

    key: dict[str, Artist] = {}
    thickness = 0.76 / len(bars)
    for place, (name, part, variable, colour) in enumerate(bars):
        value, low, high = (part[variable + end].values[order] for end in ("", "_low", "_high"))
        rows = np.arange(len(order)) + (place - (len(bars) - 1) / 2) * thickness
        drawn = ax.barh(rows, value, thickness, color=colour)
        whiskers = ax.hlines(rows, low, high, color=INK, linewidth=1.2)
        if name:
            key[name + ("" if np.isfinite(value).any() else " (undefined)")] = drawn[0]
    key[word_level(ranking)] = whiskers
    inert = 0 if "scenario" in ranking.dims else float(ranking.get("inert_level", 0))
    if inert > 0.02 * float(abs(ranking[index]).max()):  # far enough from zero to be seen
        for level in (inert, -inert) if index == "prcc" else (inert,):
            key["reached by chance"] = ax.axvline(level, color=VERMILION, linestyle=":")
    parts.label_rows(ax, [_name_row(ranking, position) for position in order])
    parts.draw_zero_line(ax)
    parts.thin_ticks(ax.xaxis)
    if index != "mu_star":
        ax.set_xlim(None if index == "prcc" else 0, min(ax.get_xlim()[1], 1))
    ax.set_xlabel("share of the variance" if bars[-1][2] != index else wrap_plain(_name_axis(ranking), 30))
    draw_key(ax, key)
    _say_left_out(ax, ranking, order, remark)
    return ax


def morris(ranking: xr.Dataset, /, *, top: int = 12, ax: Axes | None = None) -> Axes:
    """The size of each parameter's effect against its spread. High up, the effect is curved or joint.

    Parameters
    ----------
    ranking : xarray.Dataset
        What `br.rank` gave for a Morris design.
    top : int
        How many parameters to show.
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
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"method": "morris", "n": 64}})
    >>> ax = br.plot.morris(br.rank(results, "low"))
    """
    ranking = _with(ranking, "morris", "sigma", 'a study with method = "morris" under [sampling]')
    ax, order = make_axes(ax), find_strongest(ranking, top)
    size, low, high, spread = (
        ranking[name].values[order] for name in ("mu_star", "mu_star_low", "mu_star_high", "sigma")
    )
    if np.isnan(size).all():
        return _explain_undefined(ax, ranking)
    key: dict[str, Artist] = {word_level(ranking): ax.hlines(spread, low, high, color=BLUE)}
    ax.plot(size, spread, "o", color=BLUE)
    reach = 1.15 * float(np.nanmax([high, size, spread])) or 1.0
    key["spread equals size"] = ax.plot([0, reach], [0, reach], color=GREY, linestyle=":")[0]
    named: list[complex] = []
    for position, point in zip(order, (size + 1j * spread) / reach, strict=True):
        if np.isfinite(point) and all(abs(point - other) > 0.06 for other in named):
            named.append(point)
            name = wrap_plain(ranking["parameter"].values[position], 16, 1)
            ax.annotate(name, (point.real * reach, point.imag * reach), (3, 4), textcoords="offset points")
    ends = (-0.02 * reach, reach)
    ax.set(xlim=ends, ylim=ends, xlabel=wrap_plain(_name_axis(ranking), 40))
    ax.set_ylabel(wrap_plain(_name_axis(ranking, "spread of the effect (σ)"), 28))
    parts.thin_ticks(ax.xaxis)
    parts.thin_ticks(ax.yaxis)
    draw_key(ax, key)
    if len(named) < ranking.sizes["parameter"]:
        parts.add_remark(ax, f"{len(named)} of {ranking.sizes['parameter']} parameters are named.")
    return ax


def pairs(ranking: xr.Dataset, /, *, top: int | None = None, ax: Any = None) -> Any:
    """The `top` pairs of parameters: by their second-order Sobol index, or as a posterior ties them together.

    Parameters
    ----------
    ranking : xarray.Dataset
        What `br.rank` gave for a design with `second_order`, for bars with intervals. Or calibrated results,
        for a panel of draws for each pair.
    top : int, optional
        How many pairs to show. By default 10 bars, or 6 panels.
    ax : Axes or sequence of Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes or list of Axes
        One Axes for a ranking, and a list for results.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ranges = {name: {"dist": "uniform", "low": 0.1, "high": 0.5} for name in "qh"}
    >>> study = {"model": "lake_oxygen", "seed": 1, "parameters": ranges, "time": {"end": 100}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"second_order": True, "n": 64}})
    >>> ax = br.plot.pairs(br.rank(results, "low"))
    """
    if isinstance(ranking, xr.Dataset) and "fit" in ranking.attrs:
        _check_top(top := (6 if ax is None else np.size(ax)) if top is None else top)
        return draw_pairs(ranking, top, ax)
    ranking = _with(ranking, "pairs", "S2", "a study with second_order = true under [sampling]")
    _check_top(top := 10 if top is None else top)
    first, second = np.triu_indices(ranking.sizes["parameter"], 1)
    value, low, high = (ranking["S2" + end].values[first, second] for end in ("", "_low", "_high"))
    order = np.argsort(-value, kind="stable")[:top]
    ax = make_axes(ax, (SIZE[0], parts.choose_height(len(order), 0.28)))
    if np.isnan(value).all():
        return _explain_undefined(ax, ranking)
    rows, names = np.arange(len(order)), ranking["parameter"].values
    ax.barh(rows, value[order], 0.65, color=SKY)
    whiskers = ax.hlines(rows, low[order], high[order], color=INK, linewidth=1.2)
    parts.label_rows(ax, [wrap_plain(f"{names[first[i]]} × {names[second[i]]}", 24) for i in order])
    parts.draw_zero_line(ax)
    parts.thin_ticks(ax.xaxis)
    ax.set_xlabel("share of the variance,\ntogether only (S2)")
    draw_key(ax, {word_level(ranking): whiskers})
    if len(order) < len(value):
        parts.add_remark(ax, f"The strongest {len(order)} of {len(value):,} pairs.")
    return ax


@parts.mark_doubt
def convergence(ranking: xr.Dataset, /, *, top: int = 5, ax: Axes | None = None) -> Axes:
    """How the indices of the `top` parameters settle as the sample grows.

    Parameters
    ----------
    ranking : xarray.Dataset
        What `br.rank` gave.
    top : int
        How many parameters to show.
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
    >>> ax = br.plot.convergence(br.rank(results, "low"))
    """
    ranking = _with(ranking, "convergence", "convergence", "the ranking of an output or an event")
    ax, order, sizes = make_axes(ax), find_strongest(ranking, top), ranking["n"].values
    if ranking["convergence"].isnull().all():
        return _explain_undefined(ax, ranking)
    _draw_lines(ax, ranking, "convergence", sizes, order, marker="o")
    parts.as_logarithmic(ax, "x")
    ticks = sizes[::-1][:: -(-len(sizes) // 5)]
    ax.set_xticks(ticks, [f"{int(size):,}" for size in ticks])
    ax.set_xlabel("sample size n")
    _say_left_out(ax, ranking, order)
    return ax


def _draw_along(dim: str, order: np.ndarray, ranking: xr.Dataset, ax: Axes) -> Axes:
    index = ranking.attrs["index"]
    if ranking[index].isnull().all():
        return _explain_undefined(ax, ranking)
    _draw_lines(ax, ranking, index, ranking[dim].values, order, marker="o" * (ranking.sizes[dim] < 4))
    draw_axis(ax, ranking[dim])
    _say_left_out(ax, ranking, order)
    return ax


def _draw_lines(
    ax: Axes, ranking: xr.Dataset, variable: str, x: np.ndarray, order: np.ndarray, marker: str = ""
) -> None:
    """A line with its interval for each of these parameters."""
    value, low, high = (
        ranking[variable + end].transpose("parameter", ...).values for end in ("", "_low", "_high")
    )
    key: dict[str, Artist] = {}
    for place, position in enumerate(order):
        # Where the colours suffice, a parameter has the same one in every chart.
        style = choose_line_style(position if len(value) <= len(COLOURS) else place)
        parts.draw_band(ax, x, low[position], high[position], style["color"], 0.16)
        (line,) = ax.plot(x, value[position], marker=marker, markersize=3, **style)
        key[str(ranking["parameter"].values[position])] = line
    # One wild early interval must not flatten the lines.
    least, most = min(np.nanmin(value[order]), 0), max(np.nanmax(value[order]), 0)
    room, (bottom, ceiling) = 0.3 * (most - least) or 1, ax.get_ylim()
    ax.set_ylim(min(max(bottom, least - room / 3), 0), min(ceiling, most + room))
    if ranking.attrs["index"] not in ("mu_star", "prcc"):
        ax.set_ylim(-0.01, min(ax.get_ylim()[1], 1.01))
    ax.set_ylabel(wrap_plain(_name_axis(ranking), 26))
    parts.thin_ticks(ax.yaxis)
    parts.draw_grid(ax)
    draw_key(ax, key)


def find_strongest(ranking: xr.Dataset, top: int) -> np.ndarray:
    """The positions of the `top` parameters, by their largest index at any time and in any scenario."""
    _check_top(top)
    if "parameter" not in ranking.dims:
        raise InputError("This ranking has no dimension `parameter`. Select with a list: parameter=['q'].")
    index = ranking.attrs["index"]
    values = ranking[index].transpose("parameter", ...).values.reshape(ranking.sizes["parameter"], -1)
    return np.argsort(-np.fmax.reduce(abs(values) if index == "prcc" else values, axis=1), kind="stable")[
        :top
    ]


def _check_top(top: int) -> None:
    if isinstance(top, bool) or not isinstance(top, int | np.integer) or top < 1:
        raise InputError(f"top = {shown(top)}: give how many to draw, 1 or more.")


def _with(ranking: xr.Dataset, plot: str, variable: str, source: str) -> xr.Dataset:
    parts.expect_answer(ranking, plot, "ranking", call="rank")
    if variable not in ranking:
        raise InputError(f"plot.{plot} needs `{variable}`, which this ranking lacks. It comes from {source}.")
    check_single(ranking[ranking.attrs["index"]].rename("this ranking"), plot, "parameter")
    return clip_shares(parts.pick_one_scenario(ranking, plot))


def choose_row_height(ranking: xr.Dataset, top: int) -> float:
    """In inches, so that the longest name fits."""
    return (
        0.44 if any(_name_row(ranking, at).count("\n") > 1 for at in find_strongest(ranking, top)) else 0.34
    )


def _name_axis(ranking: xr.Dataset, name: str = "") -> str:
    index = ranking.attrs["index"]
    unit = ranking[index].attrs.get("units", "")
    return (name or _AXIS_NAMES[index]) + (f", in {unit}" if unit else "")


def _name_row(ranking: xr.Dataset, position: int) -> str:
    name = str(ranking["parameter"].values[position])
    about = str(ranking["description"].values[position]) if "description" in ranking.coords else ""
    return wrap_plain(about if says_name(about, name) else f"{name}: {about}" if about else name, 26, 3)


def _explain_undefined(ax: Axes, ranking: xr.Dataset) -> Axes:
    return parts.explain(ax, ranking.attrs.get("reason") or "These indices are undefined.")


def _say_left_out(ax: Axes, ranking: xr.Dataset, order: np.ndarray, remark: str = "") -> None:
    count = ranking.sizes["parameter"]
    parts.add_remark(
        ax, (f"The strongest {len(order)} of {count} parameters. " * (len(order) < count) + remark).strip()
    )
