"""Plots of states over time: many members as a fan, or one run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.calendar import to_model_time
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.levels import draw_levels, levels_of
from bloomrisk.outputs.plots.style import axes, label_of, legend, line_style, panels
from bloomrisk.outputs.plots.subsample import read_runs
from bloomrisk.outputs.wording import by_scenario
from bloomrisk.results.access import names, quantity, study_of

_MOST_RUNS, _FEWEST_RUNS = 4096, 100
_MOST_VALUES = 2**22
_MOST_PANELS = 8


def fan(results: xr.Dataset, state: str, *, log: bool | None = None, ax: Axes | None = None) -> Axes:
    """The median of a kept state over time, the bands that hold 50% and 90% of runs, and events' thresholds.

    Parameters
    ----------
    results : xarray.Dataset
        What `br.run` or `br.open_results` gave.
    state : str
        A kept value, or an expression over kept values.
    log : bool, optional
        Whether the scale is logarithmic. By default it follows the values.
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
    >>> study |= {"time": {"end": 100, "save_every": 10, "keep": ["O"]}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"n": 64}})
    >>> ax = br.plot.fan(results, "O")
    """
    values = quantity(results, state)
    if "time" not in values.dims:
        kept = names(results, "state")
        hint = f"Kept states: {', '.join(kept)}." if kept else "To keep states, give [time] a save_every."
        raise InputError(f"plot.fan: {shown(state)} does not vary in time. {hint}")
    width = values.sizes["time"] * results.sizes.get("scenario", 1)
    runs = read_runs(results, {"": values}, min(max(_MOST_VALUES // width, _FEWEST_RUNS), _MOST_RUNS))
    ax, time = axes(ax), values["time"].values
    if not runs.is_ok.any():
        return parts.explain(ax, f"No member ran to the end. {runs.remark()}")

    key: dict[str, Artist] = {}
    wide: dict[str, Artist] = {}
    drawn = []
    for place, (scenario, paths, is_ok) in enumerate(
        zip(runs.scenarios, runs.values[""], runs.is_ok, strict=True)
    ):
        if not is_ok.any():
            continue
        style, shares = line_style(place), [0.05, 0.25, 0.5, 0.75, 0.95]
        lowest, lower, median, upper, highest = np.quantile(
            paths[is_ok], shares, axis=0, method="inverted_cdf"
        )
        drawn += [lowest, median, highest]
        is_spread = bool((lowest != highest).any())
        name = scenario or ("median" if is_spread else "")
        (line,) = ax.plot(time, median, linewidth=1.8, marker="o" if len(time) < 4 else "", **style)
        key |= {name: line} if name else {}
        if is_spread and not scenario:
            key["50% of runs"] = parts.band(ax, time, lower, upper, style["color"], 0.3)
        if is_spread:
            wide.setdefault("90% of runs", parts.band(ax, time, lowest, highest, style["color"], 0.15))
    levels = levels_of(results, state)
    if _is_logarithmic(np.concatenate(drawn), [level.value for level in levels]) if log is None else log:
        parts.as_logarithmic(ax, "y")
    parts.time_axis(ax, results["time"])
    key |= wide | draw_levels(ax, levels, "y", _model_times(results, time))
    _finish(ax, values)
    legend(ax, key)
    parts.remark(ax, runs.remark())
    return ax


def simulate(
    run: xr.Dataset, /, states: str | Sequence[str] | None = None, *, log: bool = False, ax: Any = None
) -> list[Axes]:
    """One run over time, a panel a state.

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
    chosen = (
        varying[:_MOST_PANELS] if states is None else [states] if isinstance(states, str) else list(states)
    )
    for name in chosen or [""]:
        if name not in varying:
            raise InputError(f"states: this run has no state {shown(name)}. {suggest(str(name), varying)}")
    found, time = panels(ax, len(chosen), stacked=True), run["time"].values
    for panel, name in zip(found, chosen, strict=True):
        key: dict[str, Artist] = {}
        for place, (scenario, part) in enumerate(by_scenario(run[name])):
            paths = part.transpose("time", ...).values.reshape(len(time), -1)[:, :20]  # over replicates
            lines = panel.plot(
                time, paths, linewidth=1.6 if paths.shape[1] == 1 else 0.6, **line_style(place)
            )
            key |= {scenario: lines[0]} if scenario and panel is found[0] else {}
        if log:
            parts.as_logarithmic(panel, "y")
        parts.time_axis(panel, run["time"])
        if "study" in run.attrs:
            key |= draw_levels(panel, levels_of(run, name), "y", _model_times(run, time))
        _finish(panel, run[name], 22)
        legend(panel, key)
        if ax is None:
            panel.label_outer()
    if states is None and len(varying) > len(chosen):
        parts.remark(found[-1], f"The first {len(chosen)} of {len(varying)} states.")
    return found


def _is_logarithmic(values: np.ndarray, levels: list[float]) -> bool:
    """Whether the curves, or a threshold such as that of extinction, would be lost along the bottom."""
    values = values[np.isfinite(values)]
    if not values.size or values.min() <= 0:
        return False
    is_low = any(0 < level < 0.005 * values.max() for level in levels)
    return is_low or bool(values.max() > 300 * np.median(values))


def _model_times(results: xr.Dataset, time: np.ndarray) -> tuple[float, float]:
    """The first and last of these times, as a study's windows count them."""
    ends, clock = time[[0, -1]], study_of(results).clock
    first, last = to_model_time(ends, clock.start, clock.unit) if clock and clock.start else ends
    return float(first), float(last)


def _finish(ax: Axes, values: xr.DataArray, width: int = 28) -> None:
    ax.set_ylabel(label_of(values, width))
    parts.few_ticks(ax.yaxis)
    parts.grid(ax)
