"""Plots of states over time: many members as a fan, or one run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.calendar import to_model_time
from bloomrisk.outputs.entries import list_numbered_dims, list_own_dims, split_entries
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.levels import draw_levels, find_levels
from bloomrisk.outputs.plots.multiples import draw_axis, draw_maps, draw_multiples, find_mapped_dim
from bloomrisk.outputs.plots.style import (
    GREY,
    choose_line_style,
    draw_key,
    label_variable,
    make_panels,
    wrap_plain,
)
from bloomrisk.outputs.plots.subsample import DrawnRuns, read_runs
from bloomrisk.outputs.wording import shorten_text, split_scenarios
from bloomrisk.results.access import list_names, read_quantity, read_study
from bloomrisk.results.derived import tidy_results
from bloomrisk.results.series import SeriesAxes

_MOST_RUNS, _FEWEST_RUNS = 4096, 100
_MOST_VALUES = 2**22
_MOST_PANELS = 8
_SHARES = [0.05, 0.25, 0.5, 0.75, 0.95]


@parts.mark_doubt
def fan(results: xr.Dataset, state: str, *, log: bool | None = None, ax: Any = None) -> Any:
    """The median of a kept state over time, the bands that hold 50% and 90% of runs, and events' thresholds.

    A value over many layers is drawn as a depth-time map of its median, and one over groups in a panel each.

    Parameters
    ----------
    results : xarray.Dataset
        What `br.run` or `br.open_results` gave.
    state : str
        A kept value, an output for each year or layer, or an expression over them.
    log : bool, optional
        Whether the scale is logarithmic. By default it follows the values.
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
    >>> ax = br.plot.fan(results, "O")
    """
    results = tidy_results(results)
    values = read_quantity(results, state)
    if not (numbered := list_numbered_dims(values)):
        kept = list_names(results, "state")
        hint = f"Kept states: {', '.join(kept)}." if kept else "To keep states, give [time] a save_every."
        raise InputError(f"plot.fan: {shown(state)} does not vary in time. {hint}")
    along, entries, levels = numbered[0], SeriesAxes.of(values), find_levels(results, state)
    width = entries.count * results.sizes.get("scenario", 1)
    runs = read_runs(results, {"": values}, min(max(_MOST_VALUES // width, _FEWEST_RUNS), _MOST_RUNS))
    if not runs.is_ok.any():
        return parts.explain(
            make_panels(ax, 1 if ax is None else np.size(ax))[0], f"No member ran to the end. {runs.remark()}"
        )
    spread = _find_quantiles(runs, entries)
    if down := find_mapped_dim(values, along):
        medians = spread.sel(share=0.5) if "scenario" in values.dims else spread.sel(share=0.5, scenario="")
        is_log = parts.spans_decades(medians.values, 300) if log is None else log
        drawn = draw_maps(medians, along, down, ax, label_variable(values, 28), log=is_log)
        remark = "The median of the runs. " * (runs.total > 1) + runs.remark()
    else:
        ends = _to_model_times(results, values["time"].values) if along == "time" else (0, 0)

        def draw(part: xr.DataArray, panel: Axes) -> None:
            key = _draw_fans(panel, part, along)
            shown_values = part.sel(share=[0.05, 0.5, 0.95]).values
            if _is_logarithmic(shown_values, [level.value for level in levels]) if log is None else log:
                parts.as_logarithmic(panel, "y")
            draw_axis(panel, values[along])
            _finish(panel, values)
            draw_key(panel, key | draw_levels(panel, levels, "y", ends))

        drawn, remark = draw_multiples(spread, list_own_dims(values, along), ax, draw), runs.remark()
    parts.add_remark(np.ravel(drawn)[-1], remark)
    return drawn


def _find_quantiles(runs: DrawnRuns, entries: SeriesAxes) -> xr.DataArray:
    """Over scenario, share and the entries. NaN under a scenario in which no run ended well."""
    found = np.full((len(runs.scenarios), len(_SHARES), entries.count), np.nan)
    for own, paths, is_ok in zip(found, runs.values[""], runs.is_ok, strict=True):
        if is_ok.any():
            own[:] = np.quantile(paths[is_ok], _SHARES, axis=0, method="inverted_cdf")
    coords = entries.coords | {"scenario": runs.scenarios, "share": _SHARES}
    shaped = found.reshape(*found.shape[:2], *entries.sizes.values())
    return xr.DataArray(shaped, coords, ("scenario", "share", *entries.sizes))


def _draw_fans(ax: Axes, spread: xr.DataArray, along: str) -> dict[str, Artist]:
    """Each scenario's median. Bands would hide each other, so only the first scenario has them.

    The others' spread stands beside the plot, as it is at the end.
    """
    x, key, wide = spread[along].values, dict[str, Artist](), dict[str, Artist]()
    is_spread = bool((spread.sel(share=0.05) < spread.sel(share=0.95)).any())
    for place, (scenario, part) in enumerate(split_scenarios(spread)):
        if part.isnull().all():
            continue
        style, (lowest, lower, median, upper, highest) = choose_line_style(place), part.values
        (line,) = ax.plot(x, median, linewidth=1.8, marker="o" if len(x) < 4 else "", **style)
        key |= {name: line} if (name := scenario or "median" * is_spread) else {}
        if is_spread and not wide:
            if not scenario:
                wide["50% of runs"] = parts.draw_band(ax, x, lower, upper, style["color"], 0.3)
            text = "90% of runs" + f", {shorten_text(scenario, 14)}" * (spread.sizes["scenario"] > 1)
            wide[text] = parts.draw_band(ax, x, lowest, highest, style["color"], 0.15)
        if is_spread and spread.sizes["scenario"] > 1:
            look = {"transform": ax.get_yaxis_transform(), "clip_on": False, "color": style["color"]}
            at, last = 1.025 + place * min(0.022, 0.15 / spread.sizes["scenario"]), part.values[:, -1]
            ax.plot([at] * 3, last[::2], marker="o", markevery=[1], markersize=4, linewidth=2, **look)
            wide["90% at the end"] = Line2D([], [], color=GREY, marker="|", markersize=9, linewidth=0, mew=2)
    return key | wide


def simulate(
    run: xr.Dataset, /, states: str | Sequence[str] | None = None, *, log: bool = False, ax: Any = None
) -> list[Axes]:
    """One run over time, a panel a state or group. A state over many layers is a depth-time map.

    Parameters
    ----------
    run : xarray.Dataset
        What `br.simulate` or `br.rerun` gave.
    states : str or sequence of str, optional
        The values to draw; by default the first eight.
    log : bool
        Whether the scale is logarithmic.
    ax : Axes or sequence of Axes, optional
        One for each panel. By default, a new figure.

    Returns
    -------
    list of Axes
        The panels.

    Examples
    --------
    >>> import bloomrisk as br
    >>> len(br.plot.simulate(br.simulate("lake_oxygen", range(50)), ["P", "O"]))
    2
    """
    if not isinstance(run, xr.Dataset) or "time" not in run.dims or run.sizes.get("member", 1) > 1:
        raise InputError(
            "plot.simulate draws one run over time, as br.simulate and br.rerun give it. "
            "For the results of a study, use plot.fan, or pick a member with .sel(member=0)."
        )
    run = run.isel(member=0, missing_dims="ignore")
    varying = [str(name) for name, variable in run.data_vars.items() if "time" in variable.dims]
    asked = varying if states is None else [states] if isinstance(states, str) else list(states)
    for name in asked or [""]:
        if name not in varying:
            raise InputError(f"states: this run has no state {shown(name)}. {suggest(str(name), varying)}")
    every = [each for name in asked for each in _list_panels(run[name])]
    chosen = every[: _MOST_PANELS if states is None else max(len(asked), 2 * _MOST_PANELS)]
    found = make_panels(ax, len(chosen), stacked=True)
    for panel, (entry, values) in zip(found, chosen, strict=True):
        if down := find_mapped_dim(values, "time"):
            draw_maps(values, "time", down, panel, label_variable(values, 22), log=log)
        else:
            _draw_run(panel, run, values, log=log, has_key=panel is found[0])
        if entry:
            panel.set_title(wrap_plain(entry), loc="left", fontsize="medium")
        if ax is None:
            panel.label_outer()
    if len(every) > len(chosen):
        parts.add_remark(found[-1], f"The first {len(chosen)} of {len(every)} states.")
    return found


def _list_panels(values: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """A map has room for one scenario and one replicate."""
    if not (down := find_mapped_dim(values, "time")):
        yield from split_entries(values, values, "time")
        return
    for scenario, whole in split_scenarios(values.isel(replicate=0, missing_dims="ignore")):
        for entry, part in split_entries(whole, whole, "time", down):
            yield ", ".join(filter(None, [scenario, entry])), part


def _draw_run(ax: Axes, run: xr.Dataset, values: xr.DataArray, *, log: bool, has_key: bool) -> None:
    key, time = dict[str, Artist](), run["time"].values
    for place, (scenario, part) in enumerate(split_scenarios(values)):
        paths = part.transpose("time", ...).values.reshape(len(time), -1)[:, :20]  # over replicates
        lines = ax.plot(
            time, paths, linewidth=1.6 if paths.shape[1] == 1 else 0.6, **choose_line_style(place)
        )
        key |= {scenario: lines[0]} if scenario and has_key else {}
    if log:
        parts.as_logarithmic(ax, "y")
    parts.draw_time_axis(ax, run["time"])
    if "study" in run.attrs:
        key |= draw_levels(ax, find_levels(run, str(values.name)), "y", _to_model_times(run, time))
    _finish(ax, values, 22)
    draw_key(ax, key)


def _is_logarithmic(values: np.ndarray, levels: list[float]) -> bool:
    """Whether the curves, or a threshold such as that of extinction, would be lost along the bottom."""
    values = values[np.isfinite(values)]
    if not values.size or values.min() <= 0:
        return False
    is_low = any(0 < level < 0.005 * values.max() for level in levels)
    return is_low or bool(values.max() > 300 * np.median(values))


def _to_model_times(results: xr.Dataset, time: np.ndarray) -> tuple[float, float]:
    """The first and last of these times, as a study's windows count them."""
    ends, clock = time[[0, -1]], read_study(results).clock
    first, last = to_model_time(ends, clock.start, clock.unit) if clock and clock.start else ends
    return float(first), float(last)


def _finish(ax: Axes, values: xr.DataArray, width: int = 28) -> None:
    ax.set_ylabel(label_variable(values, width))
    parts.thin_ticks(ax.yaxis)
    parts.draw_grid(ax)
