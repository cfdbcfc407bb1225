"""A fit in the layout that ArviZ reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array, cut_spans
from bloomrisk.calibration.error_filter import compute_log_densities, forecast_errors
from bloomrisk.calibration.likelihood import Comparison, Likelihood
from bloomrisk.calibration.predictions import draw_measurements
from bloomrisk.calibration.summary import find_fitted_study, note_filtering
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError
from bloomrisk.notes import raise_notes
from bloomrisk.study.study import Study
from bloomrisk.version import __version__

_MOST_VALUES = 2**27  # in each of the two groups that run over draws and observations: 1 GB


def to_arviz(results: xr.Dataset) -> xr.DataTree:
    """Give a fit to ArviZ, for its diagnostics, plots and comparisons of models.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a study with `[observations]`, or with `posterior` under `[sampling]`.

    Returns
    -------
    xarray.DataTree
        The groups `posterior` and `prior`, and with observations `observed_data`, `posterior_predictive`
        and `log_likelihood`, for the fitted values. Each `chain` is one population of draws. Where errors
        are correlated, a value's log likelihood is conditional on the values before it.

    Examples
    --------
    >>> import bloomrisk as br
    >>> data = {"of": "O", "times": [5, 10, 20, 40], "values": [5.9, 4.7, 3.9, 3.7], "sd": 0.5}
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 40}, "sampling": {"n": 256}}
    >>> prior = {"h": {"dist": "uniform", "low": 0.02, "high": 0.5}}
    >>> tree = br.to_arviz(br.run(study | {"parameters": prior, "observations": {"oxygen": data}}))
    >>> dict(tree["log_likelihood"]["oxygen"].sizes)
    {'chain': 16, 'draw': 16, 'oxygen_time': 4}
    """
    study = find_fitted_study(results)
    fit, chains = study.fit, study.design.populations
    assert fit
    size = study.design.size // chains * chains
    names = [name for name in fit.prior.names if name in study.design.table]
    if clash := {"chain", "draw"} & {*names, *study.observations}:
        raise InputError(f"ArviZ keeps the name '{min(clash)}' for itself. Rename it in the study.")
    groups = {
        "posterior": _deal_inputs(study, names, study.design.rows(0, size), chains),
        "prior": _deal_inputs(study, names, fit.prior.with_n(size).rows(0, size), 1),
    }
    groups |= _compare_draws(study, size, chains) if study.observations else {}
    attrs = {"inference_library": "bloomrisk", "inference_library_version": __version__}
    attrs_of_fit = {"converged": int(fit.converged), "verdict": fit.verdict, "log_evidence": fit.log_evidence}
    groups["posterior"].attrs = attrs_of_fit
    raise_notes([*fit.doubt, *note_filtering(results)])
    tree = xr.DataTree.from_dict({name: group.assign_attrs(attrs) for name, group in groups.items()})
    tree.attrs = attrs | attrs_of_fit
    return tree


def _deal(values: Array, chains: int) -> Array:
    """From (member, ...) to (chain, draw, ...)."""
    return values.reshape(-1, chains, *values.shape[1:]).swapaxes(0, 1)


def _label_draws(variables: Mapping[str, Any], size: int, chains: int) -> xr.Dataset:
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(size // chains)})


def _deal_inputs(study: Study, names: list[str], members: Mapping[str, Array], chains: int) -> xr.Dataset:
    variables = {
        name: (("chain", "draw"), _deal(members[name], chains), study.labels[name].to_attrs())
        for name in names
    }
    return _label_draws(variables, len(members[names[0]]), chains)


def _compare_draws(study: Study, size: int, chains: int) -> dict[str, xr.Dataset]:
    assert study.clock
    fitted = sum(series.fitted.sum() for each in study.observations.values() for series in each.series)
    if fitted * size > _MOST_VALUES:
        raise InputError(
            f"{size:,} draws at {fitted:,} observed values are too many to hold for ArviZ. Fit the study "
            f"with n = {_MOST_VALUES // fitted:,} or less under [sampling]."
        )
    rng = np.random.default_rng([study.seed, 0xA2B])
    densities, repeats = np.empty((2, size, fitted))
    with Executor() as executor:
        likelihood = Likelihood(study, executor)
        for span in cut_spans(0, size, likelihood.most_compared):
            comparisons = likelihood.compare(study.design.rows(span.start, span.stop))
            densities[span.start : span.stop] = np.vstack([*map(_compute_densities, comparisons)]).T
            repeats[span.start : span.stop] = np.vstack([draw_measurements(c, rng) for c in comparisons]).T
    owners = np.repeat([each.observation.name for each in comparisons], [each.count for each in comparisons])
    observed, predicted, scored = xr.Dataset(), _label_draws({}, size, chains), _label_draws({}, size, chains)
    for name in dict.fromkeys(owners.tolist()):
        data = _list_observed(study, [each for each in comparisons if each.observation.name == name])
        observed[name], dims = data, ("chain", "draw", *data.dims)
        predicted[name] = xr.DataArray(_deal(repeats[:, owners == name], chains), data.coords, dims)
        scored[name] = xr.DataArray(_deal(densities[:, owners == name], chains), data.coords, dims)
    return {"observed_data": observed, "posterior_predictive": predicted, "log_likelihood": scored}


def _compute_densities(comparison: Comparison) -> Array:
    """Their sum over time is the log likelihood."""
    with np.errstate(all="ignore"):
        errors, below = comparison.compute_errors(), comparison.below
        forecast = forecast_errors(errors, comparison.times, below, comparison.sizes, comparison.count)
        return compute_log_densities(errors, below, forecast) + comparison.compute_log_stretch()[:, None]


def _list_observed(study: Study, comparisons: list[Comparison]) -> xr.DataArray:
    """Over time. With layers or groups, their series lie end to end, and coordinates tell them apart."""
    assert study.clock
    observation, counts = comparisons[0].observation, [each.count for each in comparisons]
    name, axes = observation.name, list(comparisons[0].series.index)
    dim = f"{name}_value" if axes else f"{name}_time"
    times = np.concatenate([each.times for each in comparisons])
    coords: dict[str, Any] = {
        dim: np.arange(len(times)),
        f"{name}_time": (dim, *study.clock.coordinate(times)),
    }
    for axis in axes:
        coords[f"{name}_{axis}"] = dim, np.repeat([each.series.index[axis] for each in comparisons], counts)
    if (below := np.concatenate([each.below for each in comparisons])).any():
        coords[f"{name}_below_limit"] = dim, below
    values = np.concatenate([each.series.values[: each.count] for each in comparisons])
    return xr.DataArray(values, coords, dim, attrs=observation.label.to_attrs())
