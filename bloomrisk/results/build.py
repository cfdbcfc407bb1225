"""Putting the results Dataset together."""

from __future__ import annotations

import json
import platform
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.models import Label
from bloomrisk.notes import Cause, Note, make_notes, write_notes
from bloomrisk.samplers import Design
from bloomrisk.solvers import Status
from bloomrisk.study.study import Study
from bloomrisk.study.variables import make_attrs, make_status_attrs
from bloomrisk.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
ORDER = "variable_order"  # not `variables`, which would displace those of a NetCDF 3 file
UNFINISHED = "These results are unfinished: members with the status `pending` have not run."


class _Attributes(dict[Any, Any]):
    def __missing__(self, key: str) -> Any:
        if key != "variables":
            raise KeyError(key)
        return self[ORDER]

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(ORDER if key == "variables" else key, default)


def keep_old_attr_name(results: xr.Dataset) -> xr.Dataset:
    """Programs for release 1.0 read attrs["variables"]. It answers, though a writer does not see it."""
    results._attrs = _Attributes(results.attrs)  # The setter of `attrs` would make a plain dict of it.
    return results


@cache
def _list_versions() -> str:
    libraries = {
        name: metadata.version(name) for name in ("numpy", "scipy", "llvmlite", "xarray", "dask", "zarr")
    }
    return json.dumps({"bloomrisk": __version__, "python": platform.python_version(), **libraries})


def make_study_attrs(study: Study) -> dict[str, Any]:
    """The attributes of results that have yet to be computed."""
    return (
        _format_attrs(study.variables)
        | study.to_attrs()
        | {"finished": 0}
        | write_notes([Note(UNFINISHED, Cause.UNFINISHED)])
    )


def _format_attrs(names: Iterable[str]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "versions": _list_versions(), ORDER: " ".join(names)}


def make_coordinates(study: Study) -> dict[str, Any]:
    """All but `member`."""
    coords: dict[str, Any] = {}
    if study.scenarios:
        coords["scenario"] = ("scenario", np.array(study.scenarios, object))
    if study.design.replicates > 1:
        coords["replicate"] = ("replicate", np.arange(study.design.replicates))
    for dim, labels in study.dimensions.items():
        coords[dim] = (dim, np.array(labels, object if isinstance(labels[0], str) else np.int64))
    if study.clock and study.keep:
        coords["time"] = ("time", *study.clock.coordinate(study.clock.save_times))
    return coords


def make_member_index(size: int) -> Any:
    """A range, which takes no memory however many members there are."""
    import pandas as pd

    return pd.RangeIndex(size, name="member")


def in_memory(study: Study, arrays: Mapping[str, np.ndarray], members: range | None = None) -> xr.Dataset:
    import xarray as xr

    variables = {name: (item.dims, arrays[name], dict(item.attrs)) for name, item in study.variables.items()}
    index = make_member_index(study.design.size) if members is None else list(members)
    return xr.Dataset(variables, {"member": index} | make_coordinates(study), make_study_attrs(study))


def assemble_results(
    design: Design,
    outputs: Mapping[str, Any],
    events: Mapping[str, Any] | None = None,
    status: Any = None,
    *,
    study: Study | None = None,
    labels: Mapping[str, Label] | None = None,
    notes: Iterable[str] = (),
) -> xr.Dataset:
    """Results from runs made elsewhere: one value a member of `design` for each output and event.

    Without `status`, a member whose outputs are all NaN has failed.
    """
    import xarray as xr

    labels, texts = {**(study.labels if study else {}), **(labels or {})}, study.texts if study else {}
    inputs = design.rows(0, design.size)
    roles = {name: "initial" if name.endswith("_initial") else "parameter" for name in inputs}
    roles |= dict.fromkeys(outputs, "output") | dict.fromkeys(events or {}, "event")
    arrays = {
        name: np.asarray(array, float) for name, array in {**inputs, **outputs, **(events or {})}.items()
    }
    if status is None:
        has_failed = np.all([np.isnan(arrays[name]) for name in outputs or events or ()], axis=0)
        status = np.where(has_failed, Status.NOT_A_NUMBER, Status.OK)
    status = np.asarray(status, np.uint8)
    variables = {
        name: ("member", arrays[name], make_attrs(role, labels.get(name, Label()), texts.get(name, "")))
        for name, role in roles.items()
    } | {"status": ("member", status, make_status_attrs())}
    attrs = _format_attrs(variables) | (study.to_attrs() if study else {})
    attrs |= {
        "design": json.dumps(design.to_json()),
        "seed": design.seed,
        "finished": 1,
        "failed": int(np.count_nonzero(status > Status.EXCLUDED)),
        "excluded": int(np.count_nonzero(status == Status.EXCLUDED)),
        "vanished": 0,
    } | write_notes(make_notes(notes, Cause.DATA))
    return xr.Dataset(variables, {"member": make_member_index(design.size)}, attrs)
