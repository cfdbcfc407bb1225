"""Values over layers, groups or years: a panel for each entry, or a map."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bloomrisk.errors import InputError
from bloomrisk.outputs.entries import list_numbered_dims
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.style import INK, SHADES, SIZE, make_axes, make_panels, wrap_plain
from bloomrisk.results.series import SeriesAxes

MOST_PANELS = 12
FEWEST_MAPPED = 7  # entries; fewer get a panel each


def find_mapped_dim(like: xr.DataArray, *along: str) -> str | None:
    """The dimension, such as layer, that has too many entries for panels and an order that suits a map."""
    return next((dim for dim in list_numbered_dims(like, *along) if like.sizes[dim] >= FEWEST_MAPPED), None)


def draw_multiples(
    data: Any, dims: Sequence[str], ax: Any, draw: Callable[[Any, Axes], Any], height: float = SIZE[1]
) -> Any:
    """`draw(part, panel)` for each entry of `dims`. Gives the list of panels, or without `dims` one Axes."""
    if not dims:
        draw(data, ax := make_axes(ax, (SIZE[0], height)))
        return ax
    entries = SeriesAxes({dim: data.sizes[dim] for dim in dims}, {dim: data[dim].variable for dim in dims})
    if entries.count > MOST_PANELS:
        dim = max(dims, key=lambda dim: data.sizes[dim])
        raise InputError(
            f"This plot would have {entries.count:,} panels, one for each {' and '.join(dims)}, and the "
            f"limit is {MOST_PANELS}. Pick some first, as in .isel({dim}=[0, -1])."
        )
    found = make_panels(ax, entries.count, height=0.75 * height, width=4.3)
    for panel, place in zip(found, entries.list_places(), strict=True):
        draw(data.isel(place), panel)
        panel.set_title(wrap_plain(entries.name_place(place), 40), loc="left", fontsize="medium", color=INK)
    if ax is None:
        parts.drop_repeated_keys(found)
    return found


def draw_maps(
    values: xr.DataArray,
    across: str,
    down: str,
    ax: Any,
    text: str,
    *,
    log: bool = False,
    top: float = math.nan,
) -> Any:
    """A map for each scenario and other entry, all on one scale. With `top`, it is of shares up to that."""
    known = values.values[np.isfinite(values.values) & ((values.values > 0) | (not log))]
    ends = (0, top) if top > 0 else (known.min(), known.max()) if known.size else (1, 1)
    norm = (LogNorm if log else Normalize)(*ends)

    def draw(part: xr.DataArray, panel: Axes) -> None:
        cells = part.transpose(down, across).sortby([down, across])
        x, y = cells[across].values, cells[down].values
        mesh = panel.pcolormesh(
            x, y, cells.values, norm=norm, cmap=SHADES, shading="nearest", rasterized=True
        )
        # As an inset it keeps to its panel, in a figure of the user's too.
        bar = panel.figure.colorbar(mesh, cax=panel.inset_axes((1.03, 0, 0.04, 1)), label=text)
        if top > 0:
            parts.as_percent(bar.ax.yaxis)
        elif log:
            parts.as_logarithmic(bar.ax, "y")
        draw_axis(panel, part[across])
        _number_axis(panel.yaxis, part[down])
        if down != "year" and not panel.yaxis_inverted():  # The first layer is the surface.
            panel.invert_yaxis()

    return draw_multiples(values, [str(dim) for dim in values.dims if dim not in (across, down)], ax, draw)


def draw_axis(ax: Axes, along: xr.DataArray) -> None:
    """The x axis, along time or another dimension."""
    if along.name == "time" or along.dtype.kind == "M":
        parts.draw_time_axis(ax, along)
    else:
        _number_axis(ax.xaxis, along)
        ax.margins(x=0.02)


def _number_axis(axis: Any, along: xr.DataArray) -> None:
    axis.set_major_locator(
        MaxNLocator(6, steps=[1, 2, 5, 10], integer=along.dtype.kind in "iu", min_n_ticks=1)
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    unit = along.attrs.get("units", "")
    axis.set_label_text(wrap_plain(f"{along.name} ({unit})" if unit else along.name))


def check_single(like: xr.DataArray, plot: str, *along: str) -> None:
    """For a plot that draws one time, layer or year."""
    for dim in SeriesAxes.of(like, along).sizes:
        raise InputError(
            f"plot.{plot} draws one {dim}, and {like.name} varies in {dim}. Pick one {dim} first, as in "
            f".isel({dim}=-1)."
        )
