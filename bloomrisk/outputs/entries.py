"""Answers that run over years, layers or groups, taken apart for tables and plots."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from bloomrisk.outputs.wording import Labelled, space_positions
from bloomrisk.results.series import SeriesAxes

if TYPE_CHECKING:
    import xarray as xr


def split_entries(
    data: Labelled, like: xr.DataArray, *along: str, most: int | None = None
) -> Iterator[tuple[str, Labelled]]:
    """A label such as "greens, year 2031" and a part of the data, for each entry of `like`.

    The parts keep their scenarios, members and the dimensions `along`. With no others there is one part,
    whose label is empty. With `most`, only so many are given, evenly spaced.
    """
    axes = SeriesAxes.of(like, along)
    places = list(axes.list_places())
    for at in space_positions(len(places), most or len(places) + 1):
        yield axes.name_place(places[at]), data.isel(places[at], missing_dims="ignore")


def say_left_out(like: xr.DataArray, *along: str, most: int) -> str:
    """What `split_entries` passes over, if anything."""
    axes = SeriesAxes.of(like, along)
    shown = len(space_positions(axes.count, most))
    return f"{shown} of {axes.count:,} {axes.noun}; --csv saves them all." * (shown < axes.count)


def list_own_dims(like: xr.DataArray, *along: str) -> list[str]:
    return list(SeriesAxes.of(like, along).sizes)


def list_numbered_dims(like: xr.DataArray, *along: str) -> list[str]:
    """Those of its own dimensions along which a line means something, time first and then years."""
    dims = [dim for dim in list_own_dims(like, *along) if like[dim].dtype.kind in "iufM"]
    return sorted(dims, key=lambda dim: (dim != "time", dim != "year", -like.sizes[dim]))
