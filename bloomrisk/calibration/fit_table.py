"""The fit beside the data, series by series, for plots."""

import warnings

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array
from bloomrisk.calibration.likelihood import Likelihood
from bloomrisk.calibration.predictions import Prediction, make_prediction
from bloomrisk.calibration.summary import find_fitted_study
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError

_MOST_DRAWS = 1024
_REPEATS = 8  # errors drawn for each member


def tabulate_fit(results: xr.Dataset) -> dict[str, xr.Dataset]:
    """For each series, over `time`: what was `observed`, and whether it was `below` a limit or `fitted`.

    `median`, `low` and `high` (90%) are of a measurement, and `model_low` and `model_high` of the model
    alone. `residual` is in sds of the prediction from the values before, and NaN below a limit.
    """
    study = find_fitted_study(results)
    if not study.observations:
        raise InputError("These results have their draws from another fit. Ask that fit's own results.")
    assert study.clock
    with Executor() as executor:
        members = study.design.rows(0, min(study.design.size, _MOST_DRAWS))
        comparisons = Likelihood(study, executor, with_withheld=True).compare(members)
    tables, rng = {}, np.random.default_rng(study.seed)
    for each in comparisons:
        columns = _list_columns(make_prediction(each, "alone"), make_prediction(each, "next"), rng)
        tables[each.series.title(each.observation.name)] = xr.Dataset(
            {name: ("time", column) for name, column in columns.items()},
            {"time": ("time", *study.clock.coordinate(each.series.times))},
            each.observation.label.to_attrs()
            | {"of": each.observation.text, "error": each.observation.error},
        )
    return tables


def _list_columns(alone: Prediction, ahead: Prediction, rng: np.random.Generator) -> dict[str, Array]:
    series, measurements = alone.series, np.vstack([alone.draw(rng) for _ in range(_REPEATS)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # where every run has failed
        low, median, high = np.nanquantile(measurements, [0.05, 0.5, 0.95], axis=0)
        model_low, model_high = np.nanquantile(alone.model, [0.05, 0.95], axis=0)
        residual = np.where(series.below, np.nan, np.nanmedian(ahead.standardise(), axis=0))
    data = {"observed": series.values, "below": series.below, "fitted": series.fitted}
    band = {"median": median, "low": low, "high": high, "model_low": model_low, "model_high": model_high}
    return data | band | {"residual": residual}
