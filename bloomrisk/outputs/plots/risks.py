"""Plots of probabilities, and of the limit that keeps one under a given risk."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bloomrisk.errors import InputError
from bloomrisk.outputs.entries import list_numbered_dims, list_own_dims, split_entries
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.levels import Level, draw_levels
from bloomrisk.outputs.plots.multiples import draw_axis, draw_maps, draw_multiples, find_mapped_dim
from bloomrisk.outputs.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    SIZE,
    SKY,
    choose_line_style,
    draw_key,
    label,
    label_variable,
    make_axes,
    wrap_plain,
)
from bloomrisk.outputs.wording import (
    read_difference,
    split_scenarios,
    word_chance,
    word_estimate,
    word_level,
    word_points,
)

_BOUNDS = ("probability", "low", "high")
_MOST_ROWS = 60


@parts.mark_doubt
def probability(*answers: xr.Dataset, ax: Any = None) -> Any:
    """Probabilities as bars with their intervals: one for each answer given and each of its scenarios.

    Parameters
    ----------
    *answers : xarray.Dataset
        What `br.probability` gave. One with `per_member=True` is drawn as a histogram of the members' risks.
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
    >>> ax = br.plot.probability(br.probability(results, "low < 2"))
    """
    for answer in answers or [None]:
        parts.expect_answer(answer, "probability", "probability", "comparison", "member_probability")
    if any("member" in answer.dims for answer in answers):
        if len(answers) > 1:
            raise InputError("plot.probability draws a per_member answer by itself. Pass just that one.")
        return draw_multiples(answers[0], list_own_dims(answers[0]["probability"]), ax, _draw_own_risks)
    if len(answers) == 1 and (along := _find_axis(answers[0])):
        return _draw_along(answers[0], along, ax, f"probability of {answers[0].attrs['event']}")
    rows = _list_rows(answers)
    ax = make_axes(ax, (SIZE[0], parts.choose_height(len(rows), 0.45)))
    value, low, high = ([float(part[name]) for _, part in rows] for name in _BOUNDS)
    places = np.arange(len(rows)) + 0.15
    ax.barh(places, value, 0.36, color=SKY)
    whiskers = ax.hlines(places, low, high, color=INK, linewidth=1.4)
    ax.set_xlim(0, min(1.15 * np.fmax.reduce([*high, 0]) or 1, 1))
    _write_values(ax, [word_chance(part) for _, part in rows])
    parts.label_rows(ax, [wrap_plain(name, 20) for name, _ in rows])
    parts.as_percent(ax.xaxis)
    is_one_event = len(answers) == 1 and bool(answers[0]["probability"].dims)
    ax.set_xlabel(
        wrap_plain(f"probability of {answers[0].attrs['event']}" if is_one_event else "probability", 30)
    )
    draw_key(ax, {word_level(answers[0]): whiskers})
    return ax


def rare_probability(*answers: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Small probabilities with their intervals, on a logarithmic scale. An upper bound alone is an arrow.

    Parameters
    ----------
    *answers : xarray.Dataset
        What `br.rare_probability` gave.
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
    >>> ax = br.plot.rare_probability(br.rare_probability(study, "min(O) < 1"))
    """
    for answer in answers or [None]:
        parts.expect_answer(answer, "rare_probability", "rare_probability", "probability")
    rows = _list_rows(answers)
    ax = make_axes(ax, (SIZE[0], parts.choose_height(len(rows), 0.45)))
    value, low, high = table = np.array([[float(part[name]) for _, part in rows] for name in _BOUNDS])
    if not (table > 0).any():
        return parts.explain(ax, answers[0].attrs.get("reason") or "The probability is 0.")
    left = 10.0 ** math.floor(math.log10(table[table > 0].min()) - 0.5)
    right = min(10.0 ** math.ceil(math.log10(table[table > 0].max()) + 0.5), 1)
    places = np.arange(len(rows)) + 0.15
    whiskers = ax.hlines(places, np.maximum(low, left), high, color=BLUE, linewidth=2)
    ax.plot(value[value > 0], places[value > 0], "o", color=BLUE, clip_on=False)
    ax.plot(np.full(np.sum(low == 0), left), places[low == 0], "<", color=BLUE, clip_on=False)
    ax.set_xlim(left, right)
    parts.as_logarithmic(ax, "x")
    _write_values(
        ax, [f"{v:.2g} ({a:.2g} to {b:.2g})" if v > 0 else f"at most {b:.2g}" for v, a, b in table.T]
    )
    parts.label_rows(ax, [wrap_plain(name, 20) for name, _ in rows])
    ax.set_xlabel("probability")
    draw_key(ax, {word_level(answers[0]): whiskers})
    return ax


@parts.mark_doubt
def compare(answer: xr.Dataset, *, ax: Any = None) -> Any:
    """How far each scenario moves an event's probability from the baseline's, with the paired interval.

    Parameters
    ----------
    answer : xarray.Dataset
        What `br.compare` gave.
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
    >>> study |= {"scenarios": {"today": {}, "half": {"q": "q/2"}}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"n": 64}})
    >>> ax = br.plot.compare(br.compare(results, "low < 2"))
    """
    parts.expect_answer(answer, "compare", "comparison")
    baseline = answer.attrs["baseline"]
    others = answer if "scenario" in answer.dims else answer.expand_dims("scenario")
    others = others.isel(scenario=others["scenario"].values != baseline)
    if not others.sizes["scenario"]:
        return parts.explain(make_axes(ax), f"No scenario but {baseline} is left to compare.")
    if along := _find_axis(answer):
        return draw_multiples(
            answer, list_own_dims(answer["probability"], along), ax, partial(_draw_changes, along)
        )
    rows = _list_rows([others])
    ax = make_axes(ax, (SIZE[0], parts.choose_height(len(rows), 0.45)))
    changes = [read_difference(part) for _, part in rows]
    table = 100 * np.array(changes).T
    places = np.arange(len(rows)) + 0.15
    ax.barh(places, table[0], 0.36, color=SKY)
    whiskers = ax.hlines(places, table[1], table[2], color=INK, linewidth=1.4)
    _write_values(ax, ["{}{} ({})".format("+" * (each[0] > 0), *word_points(*each)) for each in changes])
    parts.label_rows(ax, [wrap_plain(name, 20) for name, _ in rows])
    parts.draw_zero_line(ax)
    parts.thin_ticks(ax.xaxis)
    ax.set_xlabel(wrap_plain(f"change in the probability of {answer.attrs['event']} from {baseline}", 32, 3))
    ax.set_xlabel(f"{ax.get_xlabel()}\n(percentage points)")
    draw_key(ax, {word_level(answer): whiskers})
    return ax


@parts.mark_doubt
def risk_over_time(answer: xr.Dataset, *, ax: Any = None) -> Any:
    """The probability that a condition holds at each time, or has held by then.

    Parameters
    ----------
    answer : xarray.Dataset
        What `br.risk_over_time` gave.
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
    >>> study |= {"time": {"end": 100, "save_every": 10, "keep": ["O"]}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"n": 64}})
    >>> ax = br.plot.risk_over_time(br.risk_over_time(results, "O < 2"))
    """
    parts.expect_answer(answer, "risk_over_time", "risk_over_time")
    when = "by then" if answer.attrs["cumulative"] else "at that time"
    return _draw_along(answer, "time", ax, f"probability of {answer.attrs['condition']} {when}")


@parts.mark_doubt
def exceedance(answer: xr.Dataset, *, ax: Any = None) -> Any:
    """The probability that an output is above each level.

    Parameters
    ----------
    answer : xarray.Dataset
        What `br.exceedance` gave.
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
    >>> ax = br.plot.exceedance(br.exceedance(results, "low"))
    """
    return draw_exceedance(answer, [], ax)


def draw_exceedance(answer: xr.Dataset, levels: list[Level], ax: Any) -> Any:
    parts.expect_answer(answer, "exceedance", "exceedance")
    like = answer["probability"]
    if "level" in like.dims and (down := find_mapped_dim(like, "level")):
        level = answer["level"].rename(answer.attrs["output"])
        drawn = draw_maps(like, "level", down, ax, "probability of a higher value", top=1)
        for panel in np.ravel(drawn):
            panel.set_xlabel(label_variable(level))
        return drawn
    return draw_multiples(answer, list_own_dims(like, "level"), ax, partial(_draw_exceedance, levels))


def _draw_exceedance(levels: list[Level], answer: xr.Dataset, ax: Axes) -> Axes:
    level = answer["level"]
    key = _draw_curves(ax, answer, "level", _BOUNDS)
    if level.size > 1 and parts.spans_decades(level.values):
        parts.as_logarithmic(ax, "x")
    parts.thin_ticks(ax.xaxis)
    key |= draw_levels(ax, levels, "x")
    ax.set_xlabel(
        label(answer.attrs["output"], level.attrs.get("units", ""), level.attrs.get("long_name", ""))
    )
    ax.set_ylabel("probability of a higher value")
    draw_key(ax, key)
    return ax


@parts.mark_doubt
def safe_limit(answer: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The risk against the parameter, the accepted risk, and the limit where they cross.

    Parameters
    ----------
    answer : xarray.Dataset
        What `br.safe_limit` gave.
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
    >>> ax = br.plot.safe_limit(br.safe_limit(study, "q", "min(O) < 2", risk=0.1, n=64))
    """
    parts.expect_answer(answer, "safe_limit", "safe_limit")
    return draw_limit(answer, make_axes(ax), has_numbers=True)


def draw_limit(answer: xr.Dataset, ax: Axes, *, has_numbers: bool) -> Axes:
    trial, risk = answer["trial"], answer.attrs["risk"]
    curves = _draw_curves(ax, answer, "trial", ("probability", "probability_low", "probability_high"))
    key: dict[str, Artist] = {}
    # The crossing must be seen, however far the risk climbs beyond it.
    ax.set_ylim(0, min(max(ax.get_ylim()[1], 1.2 * risk), 12 * risk))
    if parts.spans_decades(trial.values, 8):
        parts.as_logarithmic(ax, "x")
    key[f"accepted risk, {100 * risk:g}%"] = ax.axhline(risk, color=GREY, linestyle="--", linewidth=1)
    for place, (scenario, part) in enumerate(split_scenarios(answer)):
        value, low, high = (float(part[name]) for name in ("value", "low", "high"))
        colour, lead = choose_line_style(place)["color"], f"{scenario}: " if scenario else ""
        if not math.isnan(value):
            ax.hlines(risk, low, high, color=colour, linewidth=4)
            (dot,) = ax.plot(value, risk, "o", color=colour, markeredgecolor="white", markersize=8)
            numbers = "{}limit {} ({})".format(lead, *word_estimate(value, low, high))
            key[numbers if has_numbers else scenario or "limit"] = curves.get(scenario, dot)
            if not scenario and (side := answer.attrs["safe_side"]):
                end = float(trial.min() if side == "below" else trial.max())
                key["safe side"] = ax.axvspan(end, value, color=GREEN, alpha=0.12, linewidth=0)
            continue
        crossings = np.ravel(part["crossings"] if "crossings" in part else answer.attrs["crossings"])
        (dots,) = ax.plot(
            crossings, np.full(len(crossings), risk), "o", color=colour, markerfacecolor="white"
        )
        key[lead + ("no single limit" if np.isfinite(crossings).any() else "no crossing")] = curves.get(
            scenario, dots
        )
    ax.margins(x=0)
    parts.thin_ticks(ax.xaxis)
    described = trial.attrs.get("units", ""), trial.attrs.get("long_name", "")
    ax.set_xlabel(label(answer.attrs["parameter"], *described))
    ax.set_ylabel(wrap_plain(f"probability of {answer.attrs['event']}", 30))
    draw_key(ax, key)
    return ax


def _list_rows(answers: tuple[xr.Dataset, ...] | list[xr.Dataset]) -> list[tuple[str, xr.Dataset]]:
    rows = []
    for answer in answers:
        event = "" if answer["probability"].dims and len(answers) == 1 else answer.attrs["event"]
        for entry, whole in split_entries(answer, answer["probability"]):
            rows += [
                (", ".join(filter(None, [event, entry, name])), part) for name, part in split_scenarios(whole)
            ]
        if len(rows) > _MOST_ROWS and (dims := list_own_dims(answer["probability"])):
            raise InputError(
                f"These make too many bars. Pick one {dims[0]} first, as in .isel({dims[0]}=-1)."
            )
    return rows


def _find_axis(answer: xr.Dataset) -> str | None:
    """The years or layers of an answer, if they are enough for a curve."""
    return next((dim for dim in list_numbered_dims(answer["probability"]) if answer.sizes[dim] > 2), None)


def _draw_along(answer: xr.Dataset, along: str, ax: Any, text: str) -> Any:
    like = answer["probability"]
    if along in like.dims and (down := find_mapped_dim(like, along)):
        top = float(like.fillna(0).max()) or 1
        return draw_maps(like, along, down, ax, wrap_plain(text, 26, 3), top=top)

    def draw(part: xr.Dataset, panel: Axes) -> None:
        key = _draw_curves(panel, part, along, _BOUNDS)
        draw_axis(panel, answer[along])
        panel.set_ylabel(wrap_plain(text, 26, 4))
        draw_key(panel, key)

    return draw_multiples(answer, list_own_dims(like, along), ax, draw)


def _draw_changes(along: str, answer: xr.Dataset, ax: Axes) -> None:
    x, key, baseline = answer[along].values, {}, answer.attrs["baseline"]
    ax.axhline(0, color=GREY, linewidth=0.8)
    for place, (scenario, part) in enumerate(split_scenarios(answer)):
        if scenario != baseline:
            value, low, high = (100 * part[f"difference{end}"].values for end in ("", "_low", "_high"))
            parts.draw_band(ax, x, low, high, choose_line_style(place)["color"], 0.22)
            (key[scenario or "change"],) = ax.plot(x, value, **choose_line_style(place))
    draw_axis(ax, answer[along])
    ax.set_ylabel(
        wrap_plain(f"change in the risk of {answer.attrs['event']} from {baseline} (points)", 26, 4)
    )
    parts.draw_grid(ax)
    draw_key(ax, key)


def _write_values(ax: Axes, texts: list[str]) -> None:
    """Each row's numbers, above its bar."""
    place = {"transform": ax.get_yaxis_transform(), "va": "bottom", "fontsize": "small"}
    backing = {"facecolor": "white", "linewidth": 0, "pad": 0.5}  # or the zero line would strike them out
    for row, text in enumerate(texts):
        ax.text(0.015, row - 0.08, text, color=INK, bbox=backing, **place)  # type: ignore[arg-type]


def _draw_curves(ax: Axes, answer: xr.Dataset, dim: str, names: tuple[str, str, str]) -> dict[str, Artist]:
    """A probability with its interval along `dim`, for each scenario."""
    if dim not in answer.dims:
        raise InputError(f"This answer holds one {dim} only, which makes no curve. Pass it before selecting.")
    key: dict[str, Artist] = {}
    for place, (scenario, part) in enumerate(split_scenarios(answer.sortby(dim))):
        tried = np.isfinite(part[names[2]].values)
        x, value, low, high = (part[name].values[tried] for name in (dim, *names))
        style = choose_line_style(place)
        shade = parts.draw_band(ax, x, low, high, style["color"], 0.22)
        (line,) = ax.plot(x, value, marker="o" if len(x) < 6 else "", **style)
        key |= {scenario: line} if scenario else {"estimate": line, word_level(answer): shade}
    top = min(ax.get_ylim()[1], 1.02) if (answer[names[2]] > 0).any() else 1.02
    ax.set_ylim(-0.01 * top, top)
    parts.as_percent(ax.yaxis)
    parts.draw_grid(ax)
    return key


def _draw_own_risks(answer: xr.Dataset, ax: Axes) -> Axes:
    # With k replicates a risk is one of k + 1 values, and each bin must hold equally many of them.
    replicates = max(int(answer["members"].max()), 1)
    step = -(-(replicates + 1) // 26)
    edges = (np.arange(0, replicates + step + 1, step) - 0.5) / replicates
    key: dict[str, Artist] = {}
    for place, (scenario, part) in enumerate(split_scenarios(answer)):
        risks = part["probability"].values
        counts, _ = np.histogram(risks[~np.isnan(risks)], edges)
        steps = ax.stairs(counts / len(risks), edges, fill=not scenario, **choose_line_style(place))
        key |= {scenario: steps} if scenario else {}
    parts.as_percent(ax.xaxis)
    parts.as_percent(ax.yaxis)
    ax.set_xlabel(wrap_plain(f"a parameter set's own risk of {answer.attrs['event']}", 44))
    ax.set_ylabel("share of parameter sets")
    draw_key(ax, key)
    if unknown := int(answer["probability"].isnull().sum()):
        parts.add_remark(ax, f"{unknown:,} have no risk: they failed, or break a constraint.")
    return ax
