"""Plots of a fit beside its observations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bloomrisk.calibration.fit_table import tabulate_fit
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.style import (
    BLUE,
    GREY,
    INK,
    PALE,
    SKY,
    VERMILION,
    draw_key,
    label,
    make_panels,
    wrap_plain,
)

_MOST_PANELS = 8
_LONG_GAP = 4  # times the usual one: the table says nothing of the lake in between


def fit(
    results: xr.Dataset, observations: str | Sequence[str] | None = None, *, ax: Any = None
) -> list[Axes]:
    """The observations, with the fitted model's median and the band in which 90% of them should lie.

    Parameters
    ----------
    results : xarray.Dataset
        What `br.run` or `br.open_results` gave for a study with `[observations]`.
    observations : str or sequence of str, optional
        The series to draw; by default the first eight.
    ax : Axes or sequence of Axes, optional
        One for each series. By default, a new figure.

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
    >>> len(br.plot.fit(br.run(study | {"observations": {"oxygen": data}})))
    1
    """
    return _draw_series(results, observations, ax, draw_fit)


def residuals(
    results: xr.Dataset, observations: str | Sequence[str] | None = None, *, ax: Any = None
) -> list[Axes]:
    """How far each observation lies from its prediction, in sds. A sound fit leaves no pattern in them.

    Each prediction knows the values before it, so errors that the fit allows to last are taken out.

    Parameters
    ----------
    results : xarray.Dataset
        What `br.run` or `br.open_results` gave for a study with `[observations]`.
    observations : str or sequence of str, optional
        The series to draw; by default the first eight.
    ax : Axes or sequence of Axes, optional
        One for each series. By default, a new figure.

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
    >>> len(br.plot.residuals(br.run(study | {"observations": {"oxygen": data}})))
    1
    """
    return _draw_series(results, observations, ax, draw_residuals)


def _draw_series(results: xr.Dataset, asked: Any, ax: Any, draw: Callable[..., Axes]) -> list[Axes]:
    tables = tabulate_fit(results)
    chosen = parts.choose_names(asked, list(tables), "observations", _MOST_PANELS)
    found = make_panels(ax, len(chosen), stacked=True)
    for panel, name in zip(found, chosen, strict=True):
        draw(tables[name], name, ax=panel)
        if ax is None:
            panel.label_outer()
    if ax is None:
        parts.drop_repeated_keys(found)
    is_cut = asked is None and len(tables) > len(chosen)
    parts.add_remark(found[-1], f"The first {len(chosen)} of {len(tables)} series. " * is_cut)
    parts.flag_doubt(found[0], results)
    return found


def draw_fit(table: xr.Dataset, name: str, *, ax: Axes) -> Axes:
    """One series of `tabulate_fit`."""
    time, key = table["time"].values, dict[str, Artist]()
    gaps = np.diff(time).astype(float)
    cuts = np.flatnonzero(gaps > _LONG_GAP * (np.median(gaps) if len(gaps) else 0)) + 1
    for stretch in np.split(np.arange(len(time)), cuts):
        x, median = time[stretch], table["median"].values[stretch]
        (key["median"],) = ax.plot(x, median, color=BLUE, linewidth=1.3, marker="_" if len(x) == 1 else "")
        for text, start, colour in ("90% of measurements", "", SKY), ("90%, model alone", "model_", BLUE):
            low, high = (table[start + end].values[stretch] for end in ("low", "high"))
            if len(x) > 1:
                key[text] = parts.draw_band(ax, x, low, high, colour, 0.3)
            else:
                ax.vlines(x, low, high, color=colour, alpha=0.3, linewidth=4)
    shown = table[["observed", "low", "high"]].to_array().values
    if table.attrs["error"] == "lognormal" and parts.spans_decades(shown, 8):
        parts.as_logarithmic(ax, "y")
    ax.set_ylabel(label(name, table.attrs.get("units", ""), table.attrs.get("long_name", ""), 22))
    return _draw_values(ax, table, "observed", key)


def draw_residuals(table: xr.Dataset, name: str, *, ax: Axes) -> Axes:
    """One series of `tabulate_fit`. A value below its detection limit has no residual."""
    ax.axhline(0, color=GREY, linewidth=0.8)
    key: dict[str, Any] = {"95% should lie here": ax.axhspan(-1.96, 1.96, color=SKY, alpha=0.2, linewidth=0)}
    reach = 1.1 * np.fmax.reduce([3, *abs(table["residual"].values[np.isfinite(table["residual"].values)])])
    ax.set(ylim=(-reach, reach), ylabel=wrap_plain(f"residual of {name} (sd)", 22, 3))
    return _draw_values(ax, table, "residual", key)


def _draw_values(ax: Axes, table: xr.Dataset, column: str, key: dict[str, Any]) -> Axes:
    time, values, fitted, below = (table[name].values for name in ("time", column, "fitted", "below"))
    size, own = float(np.interp(len(time), [50, 400], [4.5, 2.5])), dict[str, Artist]()
    for text, flags, marker, colour, face in [
        ("fitted" if not fitted.all() else "observed", fitted & ~below, "o", INK, INK),
        ("withheld", ~fitted & ~below, "o", VERMILION, "none"),
        ("below detection", fitted & below, "v", INK, INK),
        ("withheld, below detection", ~fitted & below, "v", VERMILION, "none"),
    ]:
        if (flags := flags & np.isfinite(values)).any():
            look: dict[str, Any] = {
                "markersize": size,
                "color": colour,
                "markerfacecolor": face,
                "markeredgewidth": 0.8,
            }
            (own[text],) = ax.plot(time[flags], values[flags], marker, rasterized=len(time) > 2000, **look)
    if not fitted.all():
        first = int(fitted.argmin())
        start = time[first] - (time[first] - time[max(first - 1, 0)]) / 2
        ax.axvspan(start, time[-1], color=PALE, alpha=0.6, linewidth=0, zorder=0)
    parts.draw_time_axis(ax, table["time"])
    ax.margins(x=0.015)
    parts.thin_ticks(ax.yaxis)
    parts.draw_grid(ax)
    draw_key(ax, own | key)
    return ax
