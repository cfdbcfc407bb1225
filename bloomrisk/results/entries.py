"""Entries of the variables that have dimensions of their own, under names such as `mu[greens]`."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.entries import Axes, bundle_entries, get_axes, list_entries
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import Expr, symbols
from bloomrisk.models.indexing.broadcasting import take_entry
from bloomrisk.models.indexing.dimensions import index_name
from bloomrisk.models.names import normalise_name, split_entry, strip_labels
from bloomrisk.solvers import Status

if TYPE_CHECKING:
    import xarray as xr

_COMMON = ("scenario", "member", "replicate", "time")


def read_axes(array: xr.DataArray) -> Axes:
    """In the model's order, however the array was transposed."""
    dims = dict.fromkeys([*array.attrs.get("over", "").split(), *map(str, array.dims)])
    return {
        dim: tuple(array[dim].values.tolist()) for dim in dims if dim in array.dims and dim not in _COMMON
    }


def index_variables(results: xr.Dataset) -> dict[str, Expr]:
    """What the name of each variable with dimensions stands for."""
    found = {str(name): read_axes(array) for name, array in results.data_vars.items()}
    return {name: index_name(name, axes) for name, axes in found.items() if axes}


def cut_to_results(value: Expr, results: xr.Dataset) -> Expr:
    """A value of the model, at only those of its entries that were selected from the results."""
    axes = get_axes(value)
    held = {dim: np.atleast_1d(results[dim].values).tolist() for dim in axes if dim in results.coords}
    held = {dim: labels for dim, labels in held.items() if set(labels) <= set(axes[dim])}
    kept = axes | {dim: tuple(labels) for dim, labels in held.items()}
    places = (dict(zip(kept, labels, strict=True)) for labels in product(*kept.values()))
    return bundle_entries(
        {dim: labels for dim, labels in kept.items() if dim not in held or dim in results.dims},
        (take_entry(value, place, "", "") for place in places),
    )


def _locate_entry(results: xr.Dataset, name: str) -> tuple[str, dict[str, int]] | None:
    """Its variable and its place there. The results may have been cut down or transposed."""
    if name in results.data_vars:
        return name, {}
    owner, labels = split_entry(name)
    if owner not in results.data_vars:
        return None
    array, place = results[owner], dict[str, int]()
    dims = list(read_axes(array))
    if len(dims) < len(labels):  # An entry of it was selected.
        dims = array.attrs.get("over", "").split()
    if len(dims) != len(labels):
        return None
    for dim, label in zip(dims, labels, strict=True):
        # As text, since users put depths in place of the layers' numbers.
        held = [*map(str, np.atleast_1d(array[dim].values).tolist())] if dim in array.coords else []
        if str(label) not in held:
            return None
        place |= {dim: held.index(str(label))} if dim in array.dims else {}
    return owner, place


def has_input(results: xr.Dataset, name: str) -> bool:
    return _locate_entry(results, normalise_name(name)) is not None


def get_input(results: xr.Dataset, name: str) -> xr.DataArray:
    """A sampled input over `member`, by its name in the design: `q`, `mu[greens]` or `P[3]_initial`."""
    name = normalise_name(name)
    if (found := _locate_entry(results, name)) is None:
        known = [str(each) for each in results.data_vars if each != "status"]
        raise InputError(f"The results hold no {shown(name)}. {suggest(name, known)}")
    array = results[found[0]]
    if name == found[0]:
        return array
    entry = array.isel(found[1]).drop_vars(array.attrs.get("over", "").split(), errors="ignore").rename(name)
    entry.attrs = {key: item for key, item in array.attrs.items() if key != "over"}
    if "long_name" in entry.attrs:
        entry.attrs["long_name"] += f" ({', '.join(map(str, split_entry(name)[1]))})"
    return entry


def evaluate_over(results: xr.Dataset, formula: Expr) -> xr.DataArray:
    """A formula of the results' variables and their entries. It is NaN where the member failed."""
    import xarray as xr

    places = {name: _locate_entry(results, name) for name in sorted(symbols(formula))}
    located = {name: found for name, found in places.items() if found}
    for name in places.keys() - located.keys():
        raise InputError(f"These results hold only a part of {strip_labels(name)}, without {name}.")
    owners = {owner: list(place) for owner, place in located.values()}
    axes = get_axes(formula)

    def compute(status: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        whole: Mapping[str, Any] = dict(zip(owners, arrays, strict=True))
        values = {name: whole[owner][..., *place.values()] for name, (owner, place) in located.items()}
        is_sound, *columns = np.broadcast_arrays(
            status == Status.OK, *evaluate_all(list_entries(formula), values)
        )
        stacked = np.where(is_sound[..., None], np.stack(columns, -1), np.nan)
        return stacked.reshape(*is_sound.shape, *map(len, axes.values()))

    status = results["status"] if "status" in results else xr.DataArray(int(Status.OK))
    array = xr.apply_ufunc(
        compute,
        status,
        *(results[owner] for owner in owners),
        input_core_dims=[[], *owners.values()],
        output_core_dims=[list(axes)],
        exclude_dims={dim for dims in owners.values() for dim in dims},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: len(axes[dim]) for dim in axes}, "allow_rechunk": True},
        keep_attrs=False,
    )
    array = array.assign_coords({dim: list(labels) for dim, labels in axes.items()})
    return array.transpose(..., *axes, "time") if axes and "time" in array.dims else array
