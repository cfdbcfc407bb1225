"""A bifurcation diagram as one table, a row for each of its points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.dynamics.balance import Floats
from bloomrisk.dynamics.labels import check_free
from bloomrisk.models.indexing.gathering import spread_entries
from bloomrisk.notes import read_notes, write_notes

if TYPE_CHECKING:
    import xarray as xr

_EMPTY = {"stable": False, "leading_real_part": np.nan, "branch": "", "regime": "", "bifurcation_label": ""}


def tabulate_diagram(diagram: xr.Dataset) -> xr.Dataset:
    """What `branches` found, over `kind`: the bifurcations, the equilibria, the cycles and the sweeps."""
    import xarray as xr

    diagram = spread_entries(diagram)
    names = [diagram.attrs["parameter"], *diagram["state"].values.tolist()]
    check_free(names, ["kind"], diagram.attrs["model"])
    columns: dict[str, list[Any]] = {name: [] for name in ["kind", *names, *_EMPTY]}
    for values, x, others in _list_parts(diagram):
        exists = ~np.isnan(x).any(axis=1)
        cells: dict[str, Any] = dict(zip(names, [values, *x.T], strict=True)) | _EMPTY | others
        for name, column in cells.items():
            columns[name] += np.broadcast_to(column, len(x))[exists].tolist()
    variables = {name: ("kind", np.array(column, object)) for name, column in columns.items()}
    return xr.Dataset(variables, attrs=write_notes(read_notes(diagram.attrs)))


def _list_parts(diagram: xr.Dataset) -> Iterator[tuple[Floats, Floats, dict[str, Any]]]:
    """The parameter's values, the states (row, state) and the other columns, for each group of rows."""
    kind, label, value, x = (
        diagram[f"bifurcation_{part}"].values for part in ("kind", "label", "value", "state")
    )
    yield value, x, {"kind": kind, "bifurcation_label": label}
    for number in range(diagram.sizes["branch"]):
        branch = diagram.isel(branch=number)
        x = np.stack([branch[state].values for state in diagram["state"].values], axis=1)
        own = {name: branch[name].values for name in ("stable", "leading_real_part", "regime")}
        yield diagram[diagram.attrs["parameter"]].values, x, {"kind": "equilibrium", "branch": number, **own}
    attractors = {f"cycle_{end}": diagram[f"cycle_{end}"] for end in ("min", "max")} | {
        f"sweep_{direction}_{end}": diagram[f"sweep_{end}"].sel(direction=direction)
        for direction in ("up", "down")
        for end in ("min", "max")
    }
    for name, extremes in attractors.items():
        yield diagram["step_value"].values, extremes.values, {"kind": name, "stable": True}
