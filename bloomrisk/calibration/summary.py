"""The posterior as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.notes import Cause, Note, finish_answer
from bloomrisk.results.access import is_intact, read_study
from bloomrisk.study.study import Study

if TYPE_CHECKING:
    import xarray as xr


def find_fitted_study(results: xr.Dataset) -> Study:
    """The study behind these results, which must have a fit."""
    study = read_study(results)
    if not study.fit:
        raise InputError(
            "These results hold no posterior, as their study was not fitted to anything. Add [observations] "
            "to it, and run it again."
        )
    return study


def note_filtering(results: xr.Dataset) -> list[Note]:
    text = "These results were filtered, but this answer is from all the fit's draws."
    return [] if is_intact(results) else [Note(text, Cause.METHOD)]


def posterior(results: xr.Dataset) -> xr.Dataset:
    """Say what the observations showed of each uncertain input, and how far to trust the fit.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a study with `[observations]`, or with `posterior` under `[sampling]`.

    Returns
    -------
    xarray.Dataset
        Over `parameter`: `mean`, `sd`, `median`, and `low` and `high`, which hold the central 90%. `learnt`
        is the share of the prior's width that the data took away, from 0 to 1; `prior_low` and `prior_high`
        hold the prior's central 90%; and `mean_error` is the sampling error of the mean. `attrs["notes"]`
        starts with the verdict, and `attrs["converged"]` is 1 or 0.

    Examples
    --------
    >>> import bloomrisk as br
    >>> data = {"of": "O", "times": [5, 10, 20, 40], "values": [5.9, 4.7, 3.9, 3.7], "sd": 0.5}
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 40}, "sampling": {"n": 256}}
    >>> prior = {"h": {"dist": "uniform", "low": 0.02, "high": 0.5}}
    >>> table = br.posterior(br.run(study | {"parameters": prior, "observations": {"oxygen": data}}))
    >>> table.attrs["converged"], bool(table["learnt"].sel(parameter="h") > 0.5)
    (1, True)
    """
    import xarray as xr

    study = find_fitted_study(results)
    fit, design = study.fit, study.design
    assert fit
    names = [name for name in fit.prior.names if name in design.table]
    draws = np.array([design.table[name] for name in names])
    groups = [draws[:, first :: design.scrambles].mean(axis=1) for first in range(design.scrambles)]
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=1)
    prior_low, prior_high = np.array(
        [fit.prior.distributions[name].quantile([0.05, 0.95]) for name in names]
    ).T
    columns = {
        "mean": draws.mean(axis=1),
        "sd": draws.std(axis=1, ddof=1),
        "median": median,
        "low": low,
        "high": high,
        "learnt": np.array([fit.learnt[name] for name in names]),
        "prior_low": prior_low,
        "prior_high": prior_high,
        "mean_error": np.std(groups, axis=0, ddof=1) / np.sqrt(len(groups)),
    }
    answer = xr.Dataset(
        {key: ("parameter", column) for key, column in columns.items()},
        {
            "parameter": np.array(names, str),
            "unit": ("parameter", [study.labels[name].unit for name in names]),
        },
    )
    return finish_answer(
        answer,
        [*fit.notes, *note_filtering(results)],
        kind="posterior",
        verdict=fit.verdict,
        converged=int(fit.converged),
        log_evidence=fit.log_evidence,
        log_evidence_error=fit.log_evidence_error,
        draws=design.size,
        runs=fit.runs,
    )
