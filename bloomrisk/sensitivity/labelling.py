"""Puts the estimates of all scenarios into one labelled Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array
from bloomrisk.results.entries import get_input, has_input
from bloomrisk.results.series import SeriesAxes
from bloomrisk.samplers import NOISE
from bloomrisk.sensitivity.diagnostics import find_ranks_and_ties
from bloomrisk.sensitivity.estimates import IndexEstimates

SUFFIXES = ("", "_low", "_high")
LONG_NAMES = {
    "S1": "first-order index",
    "ST": "total index",
    "S2": "second-order index",
    "mu_star": "mean size of the elementary effects",
    "mu": "mean of the elementary effects",
    "sigma": "standard deviation of the elementary effects",
    "shapley": "Shapley effect",
    "pawn": "PAWN index (median over slices)",
    "pawn_max": "PAWN index (largest over slices)",
    "delta": "Borgonovo's delta",
    "prcc": "partial rank correlation",
    "inert_level": "level that an inert parameter would reach",
    "rank": "place in the ranking",
    "tied_with_next": "cannot be told apart from the next in the ranking",
    "convergence": "the leading index from the first part of the sample",
}
IN_OUTPUT_UNITS = ("mu_star", "mu", "sigma")


def label_estimates(
    parts: list[IndexEstimates],
    factors: dict[str, tuple[str, ...]],
    results: xr.Dataset,
    values: xr.DataArray,
) -> xr.Dataset:
    """Over (scenario,) the output's own dimensions and parameter, from one part for each scenario."""
    first, labels = parts[0], list(factors)
    leading = next(iter(first.indices))
    axes = SeriesAxes.of(values)
    variables: dict[str, Any] = {}

    def add(name: str, dims: tuple[str, ...], arrays: list[Array]) -> None:
        array = np.stack(arrays)
        if dims[0] == "series":
            dims = (*axes.sizes, *dims[1:])
            array = array.reshape(len(parts), *axes.sizes.values(), *array.shape[2:])
        variables[name] = (("scenario", *dims), array, {"long_name": LONG_NAMES.get(name, name)})

    # Usual order in tables: the first-order index before the total.
    names = sorted(first.indices, key=lambda name: name != "S1")
    for name in names:
        dims = ("series", "parameter", "parameter_2")[: first.indices[name].ndim - 2]
        for bound, suffix in enumerate(SUFFIXES):
            add(name + suffix, dims, [part.indices[name][-1, bound] for part in parts])
        units = (
            {"units": values.attrs["units"]} if name in IN_OUTPUT_UNITS and "units" in values.attrs else {}
        )
        variables[name][2].update(units)
        if axes.sizes:
            for bound, suffix in enumerate(SUFFIXES):
                add(f"{name}_overall{suffix}", dims[1:], [part.overall[name][bound] for part in parts])
            long_name = f"{LONG_NAMES[name]}, over all {axes.noun}"
            variables[f"{name}_overall"][2].update(units, long_name=long_name)
    add("inert_level", ("series",), [part.inert_level for part in parts])
    places, ties = zip(*map(find_ranks_and_ties, parts), strict=True)
    add("rank", ("series", "parameter"), list(places))
    add("tied_with_next", ("series", "parameter"), list(ties))
    descriptions = [_describe_factor(label, members, results) for label, members in factors.items()]
    coords: dict[str, Any] = {"parameter": labels, "description": ("parameter", descriptions)}
    if "S2" in first.indices:
        coords["parameter_2"] = labels
    if not axes.sizes:
        coords["n"] = first.sizes
        for bound, suffix in enumerate(SUFFIXES):
            add(
                f"convergence{suffix}",
                ("n", "parameter"),
                [part.indices[leading][:, bound, 0] for part in parts],
            )
    answer = xr.Dataset(variables, coords, {"index": leading, "indices": " ".join(names)})
    answer = answer if "scenario" in values.dims else answer.squeeze("scenario")
    scenarios = {"scenario": values["scenario"].variable} if "scenario" in values.coords else {}
    return answer.assign_coords(scenarios | axes.coords)


def _describe_factor(label: str, members: tuple[str, ...], results: xr.Dataset) -> str:
    if label == NOISE:
        return "the model's own randomness"
    if members != (label,):
        return ", ".join(members)
    return get_input(results, label).attrs.get("long_name", "") if has_input(results, label) else ""
