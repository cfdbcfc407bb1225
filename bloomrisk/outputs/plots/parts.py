"""Pieces that several plots are made of."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bloomrisk.errors import InputError
from bloomrisk.outputs.plots.style import GREY, INK, PALE, plain

_MOST_BAND_POINTS = 400


def expect(answer: object, plot: str, *kinds: str, call: str = "") -> None:
    """Refuse anything but the answer that this plot draws."""
    kind = answer.attrs.get("kind") if isinstance(answer, xr.Dataset) else None
    if kind not in kinds:
        is_results = isinstance(answer, xr.Dataset) and "status" in answer
        got = f"a {kind} answer" if kind else "results" if is_results else type(answer).__name__
        raise InputError(
            f"plot.{plot} draws the answer of br.{call or plot}, and got {got}. "
            f"Write br.plot.{plot}(br.{call or plot}(...))."
        )


def one_scenario(answer: xr.Dataset, plot: str) -> xr.Dataset:
    if "scenario" not in answer.dims:
        return answer
    if answer.sizes["scenario"] > 1:
        first = str(answer["scenario"].values[0])
        raise InputError(f"plot.{plot} draws one scenario. Pick it first, as in .sel(scenario={first!r}).")
    return answer.isel(scenario=0)


def explain(ax: Axes, reason: str) -> Axes:
    """Say why there is nothing to draw, in place of empty axes."""
    ax.text(0.5, 0.5, plain(reason, 46, 9), ha="center", va="center", color=INK, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def remark(ax: Axes, text: str) -> None:
    """A small line under the x label, for what the picture leaves out."""
    if not text:
        return
    place: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center"}
    ax.annotate(plain(text, 58, 3), (0.5, 0), (0, -3), va="top", fontsize="x-small", color=INK, **place)


def grid(ax: Axes, axis: Any = "y") -> None:
    ax.grid(axis=axis, color=PALE, linewidth=0.6)
    ax.set_axisbelow(True)


def few_ticks(axis: Any) -> None:
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))


def as_percent(axis: Any, unit: str = "%") -> None:
    few_ticks(axis)
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}{unit}".replace("-", "−")))


def as_logarithmic(ax: Axes, which: str) -> None:
    """A log scale with plain labels: Matplotlib's own are mathematics, which is slow to typeset."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    locator: Any = axis.get_major_locator()
    locator.set_params(numticks=6)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.minorticks_off()


def spans_decades(values: np.ndarray, skew: float = 25) -> bool:
    """Whether a linear axis would crush most of these values against zero."""
    finite = values[np.isfinite(values)]
    if not finite.size or finite.min() <= 0:
        return False
    lowest, median, highest = np.quantile(finite, [0, 0.5, 1])
    return bool(highest > 50 * lowest and highest > skew * median)


def time_axis(ax: Axes, time: xr.DataArray) -> None:
    if time.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        ax.set_xlabel("date")
    else:
        few_ticks(ax.xaxis)
        unit = time.attrs.get("units", "")
        ax.set_xlabel(plain("time" if not unit else unit if "time" in unit else f"time ({unit})"))
    ax.margins(x=0)


def band(ax: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, alpha: float) -> Artist:
    """Shade between two curves. A long series is thinned to its envelope, so that no spike is lost."""
    if len(x) > _MOST_BAND_POINTS:
        starts = np.linspace(0, len(x), _MOST_BAND_POINTS // 2, endpoint=False).astype(int)
        x = x[np.column_stack([starts, np.append(starts[1:], len(x)) - 1]).ravel()]
        low, high = np.fmin.reduceat(low, starts).repeat(2), np.fmax.reduceat(high, starts).repeat(2)
    return ax.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)


def rows_axis(ax: Axes, labels: Sequence[str]) -> None:
    """Named rows, the first at the top. The labels must be plain already."""
    ax.set_yticks(range(len(labels)), labels, fontsize="small", linespacing=1.0)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    grid(ax, "x")


def height_for(rows: int, each: float = 0.36) -> float:
    return 1.3 + each * max(rows, 2)


def level_of(answer: xr.Dataset) -> str:
    return f"{100 * answer.attrs.get('confidence', 0.95):g}% interval"


def zero_line(ax: Axes) -> None:
    ax.axvline(0, color=GREY, linewidth=0.8)
