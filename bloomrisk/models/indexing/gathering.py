"""Between a variable for each entry, such as `P[3]`, and one variable over the dimensions."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.models.entries import get_axes
from bloomrisk.models.expression import Expr
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import name_entry, strip_labels

if TYPE_CHECKING:
    import xarray as xr


def gather_entries(answer: xr.Dataset, indexed: Mapping[str, Expr]) -> xr.Dataset:
    """With the entries of each indexed name as one variable, whose last dimensions are its own."""
    import xarray as xr

    variables: dict[str, Any] = {}
    coords: dict[Any, Any] = dict(answer.coords.variables)
    for key, first in answer.data_vars.items():
        name = strip_labels(str(key))
        if name == key:
            variables[name] = first.variable
        elif name not in variables:
            axes = get_axes(indexed[name])
            stacked = np.stack([answer[entry].values for entry in list_names(indexed[name])], axis=-1)
            values = stacked.reshape(*first.shape, *map(len, axes.values()))
            variables[name] = ((*first.dims, *axes), values, first.attrs | {"over": " ".join(axes)})
            coords |= {dim: list(labels) for dim, labels in axes.items()}
    return xr.Dataset(variables, coords, answer.attrs)


def spread_entries(answer: xr.Dataset) -> xr.Dataset:
    """The reverse, for tables with a column an entry. A dimension that the user has picked from stays so."""
    import xarray as xr

    variables: dict[Any, Any] = {}
    spread: set[str] = set()
    for name, array in answer.data_vars.items():
        dims = [dim for dim in array.attrs.get("over", "").split() if dim in array.coords]
        if not dims:
            variables[name] = array.variable
            continue
        spread.update(dims)
        labels = [np.atleast_1d(array[dim].values).tolist() for dim in dims]
        whole = array.variable.set_dims([*dims, *(dim for dim in array.dims if dim not in dims)])
        attrs = {key: item for key, item in array.attrs.items() if key != "over"}
        for place in product(*(range(len(each)) for each in labels)):
            entry = name_entry(str(name), [each[at] for each, at in zip(labels, place, strict=True)])
            variables[entry] = (whole.dims[len(dims) :], whole[place].values, attrs)
    coords = {name: item for name, item in answer.coords.variables.items() if name not in spread}
    return xr.Dataset(variables, coords, answer.attrs)
