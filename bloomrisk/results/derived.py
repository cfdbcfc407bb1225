"""Results that were reshaped with xarray, put back in the form that the answers read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bloomrisk.errors import InputError
from bloomrisk.results.access import design_of
from bloomrisk.results.series import RUN_DIMS

if TYPE_CHECKING:
    import xarray as xr


def tidy_results(results: xr.Dataset) -> xr.Dataset:
    """The results with one status for each run, and one value of each input for each member.

    `resample`, `groupby` and `where` spread every variable over time, those that have none too.
    """
    names = [name for name in ("status", *design_of(results).names) if name in results.data_vars]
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
    return results.assign(gathered) if gathered else results
