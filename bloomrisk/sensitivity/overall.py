"""One index for the whole of an output that runs over time, layers or years."""

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array
from bloomrisk.sensitivity.diagnostics import find_ranks_and_ties
from bloomrisk.sensitivity.estimates import IndexEstimates
from bloomrisk.sensitivity.labelling import IN_OUTPUT_UNITS, SUFFIXES
from bloomrisk.sensitivity.summary import OutputSummary

MOST_UNRANKED = 0.01  # of the summed variance


def add_overall(estimates: IndexEstimates, summary: OutputSummary, has_answer: Array) -> None:
    """Gives the estimates their `overall`, where the method has not.

    Each series counts by its variance. Morris's effects hold the output's scale already, so theirs is a
    plain mean. The bounds are averaged likewise, which holds however the series' errors are correlated.
    """
    is_whole = has_answer.any() and summary.weights[~has_answer].sum() <= MOST_UNRANKED
    is_whole = is_whole and not (summary.infinite > 0)[~has_answer & ~summary.is_constant].any()
    for name, index in estimates.indices.items():
        weights = summary.weights[has_answer]
        if name in IN_OUTPUT_UNITS or not weights.any():
            weights = np.ones_like(weights)
        value, low, high = bounds = index[-1][:, has_answer]
        if name == "prcc":  # A sign that changes over time must not cancel.
            bounds = np.where(value < 0, [-value, -high, -low], bounds)
        if not is_whole:
            estimates.overall[name] = np.full_like(index[-1][:, 0], np.nan)
        elif name not in estimates.overall:
            estimates.overall[name] = np.average(bounds, axis=1, weights=weights)


def list_entry_dims(ranking: xr.Dataset) -> list[str]:
    """The dimensions that a ranking has from its output, such as time or layer."""
    dims = ranking[ranking.attrs["index"]].dims
    return [str(dim) for dim in dims if dim not in ("scenario", "parameter")]


def pool_ranking(ranking: xr.Dataset) -> xr.Dataset:
    """A ranking over time, layers or years as a plain one, of its overall indices. A plain one as it is."""
    if not (dims := list_entry_dims(ranking)):
        return ranking
    index = ranking.attrs["index"]
    names = {
        f"{name}_overall{end}": name + end for name in ranking.attrs["indices"].split() for end in SUFFIXES
    }
    pooled = ranking[list(names)].rename(names)
    bounds = np.array([pooled[index + end].values.reshape(-1, pooled.sizes["parameter"]) for end in SUFFIXES])
    places = find_ranks_and_ties(IndexEstimates({index: bounds[None]}, [], np.empty(0)))
    for name, values in zip(("rank", "tied_with_next"), places, strict=True):
        pooled[name] = (pooled[index].dims, values.reshape(pooled[index].shape), ranking[name].attrs)
    return pooled.assign(inert_level=ranking["inert_level"].mean(dims))
