"""What the plots of members in parameter space share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.multiples import check_single
from bloomrisk.results.access import list_inputs, read_quantity

POINTS = 1500
MOST_RUNS = 16384  # behind a trend, and searched for a seldom event


def draw_dots(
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


def label_axis(ax: Axes, axis: str, values: np.ndarray, text: str, skew: float = 8) -> None:
    if parts.spans_decades(values, skew):
        parts.as_logarithmic(ax, axis)
    parts.thin_ticks(getattr(ax, f"{axis}axis"))
    ax.set(**{f"{axis}label": text})


def thin_positions(positions: np.ndarray, most: int) -> np.ndarray:
    if len(positions) <= most:
        return positions
    return np.sort(np.random.default_rng(0).choice(positions, most, replace=False))


def read_timeless(results: xr.Dataset, name: str, plot: str) -> xr.DataArray:
    values = read_quantity(results, name)
    check_single(values, plot)
    return values


def pick_inputs(results: xr.Dataset, asked: Sequence[str] | None = None) -> list[str]:
    inputs = list_inputs(results)
    if not inputs:
        raise InputError("This plot is over uncertain parameters, and these results have none.")
    for name in [] if asked is None else list(asked) or [""]:
        if name not in inputs:
            raise InputError(f"parameters: {shown(name)} was not sampled. {suggest(str(name), inputs)}")
    return inputs if asked is None else list(asked)
