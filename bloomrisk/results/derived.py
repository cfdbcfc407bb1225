"""Results that were reshaped with xarray, put back in the form that the answers read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bloomrisk.errors import InputError
from bloomrisk.results.access import read_design
from bloomrisk.results.series import RUN_DIMS
from bloomrisk.solvers import Status

if TYPE_CHECKING:
    import xarray as xr


def tidy_results(results: xr.Dataset) -> xr.Dataset:
    """The results with one status for each run, and one value of each input for each member.

    `resample`, `groupby` and `where` spread every variable over time, those that have none too.
    """
    inputs = read_design(results).names
    results = results.reset_coords(
        [
            name
            for name, each in results.coords.items()
            if "member" in each.dims and name not in results.indexes
        ]
    )
    _check_dimensions(results)
    names = [name for name in ("status", *inputs) if name in results.data_vars]
    gathered = {}
    for name in names if "member" in results.dims else ():
        values = results[name]
        if spread := [dim for dim in values.dims if dim not in RUN_DIMS]:
            least, most = (each.compute() for each in (values.min(spread), values.max(spread)))
            if (least < most).any():
                raise InputError(
                    f"In these results `{name}` varies along {spread[0]}, which no run makes it do. If that "
                    'is a renamed dimension, call it "scenario" or "replicate" again. Otherwise change only '
                    "the variable that you ask about, as in results.assign(x=...)."
                )
            gathered[name] = least.assign_attrs(values.attrs)
    results = results.assign(gathered) if gathered else results
    if "status" in names and "member" in results.dims:
        _check_status(results)
    return results


def _check_dimensions(results: xr.Dataset) -> None:
    for dim, size in results.sizes.items():
        if not size and dim != "member":
            raise InputError(f"These results have no {dim} left. Check the selection that made them.")
        if dim in results.indexes and results.indexes[dim].nlevels > 1:
            raise InputError(f"These results were stacked. Undo that first: results.unstack({dim!r}).")


def _check_status(results: xr.Dataset) -> None:
    """Arithmetic on a whole Dataset changes its status too, and would pass for failures or missing runs."""
    status, attrs = results["status"], results.attrs
    is_changed = status.dtype.kind == "f" and bool((status % 1 > 0).any())
    if attrs.get("finished", 1) and results.sizes["member"] > attrs.get("failed", 0) + attrs.get(
        "excluded", 0
    ):
        parts = status.isel(member=slice(1024), missing_dims="ignore"), status
        is_changed |= not any((part == Status.OK).any() for part in parts) and bool(status.notnull().any())
    if is_changed:
        raise InputError(
            "These results were summed, subtracted, averaged or scaled as a whole, which has changed their "
            "`status` too. Derive only the variable that you ask about, as in "
            'results.assign(gain=results["y"].isel(scenario=1) - results["y"].isel(scenario=0)).'
        )
