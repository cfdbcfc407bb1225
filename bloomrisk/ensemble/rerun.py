"""One stored member run again, with its whole trajectory."""

from __future__ import annotations

from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.ensemble.run_block import check_runnable, run_block
from bloomrisk.errors import InputError, shown, warn
from bloomrisk.models import Model, load_model
from bloomrisk.results.access import read_design, read_study
from bloomrisk.results.build import in_memory
from bloomrisk.results.outcome import make_outcome_attrs
from bloomrisk.solvers import Status
from bloomrisk.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

_INTERVALS = 500


def rerun(
    results: xr.Dataset | str | PathLike[str],
    member: int,
    *,
    save_every: float | None = None,
    model: Model | None = None,
) -> xr.Dataset:
    """The member's inputs, outputs and events, and every state over `time`, from the same noise as before.

    Parameters
    ----------
    results : xarray.Dataset or path
        Results, or their folder.
    member : int
        The member's number.
    save_every : float, optional
        By default the times are those of the results, or about 500 if they have none.
    model : Model, optional
        Needed only for a Python function in another session, since results hold no code.

    Returns
    -------
    xarray.Dataset
        Like the results, for this one member.

    Examples
    --------
    >>> import bloomrisk as br
    >>> results = br.run({"model": "lake_oxygen", "time": {"end": 10}, "outputs": {"peak": "max(P)"}})
    >>> br.rerun(results, 0, save_every=1)["P"].shape
    (11,)
    """
    if isinstance(results, str | PathLike):
        from bloomrisk.results.store.open_save import open_results

        results = open_results(results)
    study = read_study(results)
    if model is not None:
        study = Study.from_attrs(results.attrs, load_model(model))
    check_runnable(study)
    if study.design.listed != read_design(results).listed:
        raise InputError(
            "These results are from a release whose Morris design gave a choice other values, so their "
            "members cannot be made again. Run the study anew, or give a member's values to simulate."
        )
    index = _check_member(member, study.design.size)
    changes: dict[str, Any] = {}
    if study.clock:
        every = study.clock.save_every or _round_interval(study.clock.end / _INTERVALS)
        keep = [*study.model.list_states(), *study.keep]
        changes["time"] = {"save_every": every if save_every is None else save_every, "keep": keep}
    if "noise_step" in results.attrs:
        changes["solver"] = {"noise_step": float(results.attrs["noise_step"])}
    whole = study.replace(**changes)
    arrays, tally = run_block(whole, range(index, index + 1))
    again = in_memory(whole, arrays, range(index, index + 1)).isel(member=0)
    again.attrs |= make_outcome_attrs(whole, tally, [])
    _compare_with_stored(again, results, index, study)
    return again


def _check_member(member: Any, size: int) -> int:
    number = member.item() if getattr(member, "ndim", None) == 0 else member
    if isinstance(number, bool) or not isinstance(number, Integral) or not 0 <= int(number) < size:
        raise InputError(f"member = {shown(number)}: give a whole number from 0 to {size - 1}.")
    return int(number)


def _round_interval(most: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten."""
    exponent = int(np.floor(np.log10(most)))
    return max(step for digit in (1, 2, 5) if (step := float(f"{digit}e{exponent}")) <= most * (1 + 1e-9))


def _compare_with_stored(again: xr.Dataset, results: xr.Dataset, index: int, study: Study) -> None:
    if "member" not in results.indexes or index not in results.indexes["member"] or "status" not in results:
        return
    stored = results[[name for name in [*study.texts, "status"] if name in results]].sel(member=index).load()
    if (stored["status"] == Status.PENDING).any():
        return
    dims = ("scenario", "replicate", *study.dimensions)
    labels = {dim: stored[dim].values for dim in dims if dim in stored.coords and dim in again.coords}
    if not all(np.isin(each, again[dim].values).all() for dim, each in labels.items()):
        return  # They were renamed.
    again = again.sel(labels)
    for name, before in stored.data_vars.items():
        if dict(before.sizes) != dict(again[name].sizes) or before.dtype.kind not in "biuf":
            continue  # It was derived with xarray.
        if not np.allclose(again[name].transpose(*before.dims), before, rtol=1e-3, atol=1e-7, equal_nan=True):
            warn(
                f"Member {index} does not give its stored {name}. It was run with another model, version or "
                "kind of processor, and is sensitive to that, or the results were edited."
            )
            return
