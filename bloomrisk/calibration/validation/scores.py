"""How good forecasts were, with intervals from resampling whole years."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, stdtrit

from bloomrisk.array_basics import Array
from bloomrisk.samplers.binomial import bound_binomial

LEVEL = 0.9  # of the forecasts' intervals, and of the scores'
SCORES = ("crps", "coverage", "bias", "rmse", "nse", "kge", "skill")
_TAIL = (1 - LEVEL) / 2
_RESAMPLES = 4000
_MOST_WEIGHTS = 4_000_000


def score_values(draws: Array, observed: Array, is_limit: Array) -> dict[str, Array]:
    """For each time: the CRPS of the draws (draw, time), their median, and whether their band held the value.

    Draws that are NaN have no part in it. Where `is_limit`, the true value is at most the observed one.
    """
    # Below a limit all values look alike, so no forecast gains or loses by what it says of them.
    floor = np.where(is_limit, observed, np.minimum(observed, observed[is_limit].min(initial=np.inf)))
    draws = np.sort(np.maximum(draws, floor) if is_limit.any() else draws, axis=0)
    count, times = np.isfinite(draws).sum(axis=0), np.arange(len(observed))
    ranks, errors = np.arange(len(draws))[:, None], draws - observed
    crps = np.nansum(abs(errors) - errors * (2 * ranks + 1 - count) / count, axis=0) / count
    low, median, high = (
        (draws[np.floor(place).astype(int), times] + draws[np.ceil(place).astype(int), times]) / 2
        for place in np.multiply.outer([_TAIL, 0.5, 1 - _TAIL], np.maximum(count - 1, 0))
    )
    inside = np.where(count > 0, (low <= observed) & (observed <= high), np.nan)
    return {"crps": crps, "inside": inside, "median": median}


def summarise_scores(
    scored: Mapping[str, Array], model_crps: Array, observed: Array, years: Array
) -> dict[str, float]:
    """Each of `SCORES` with its `_low` and `_high`, from what `score_values` gave."""
    _, year_of = np.unique(years, return_inverse=True)
    count, centre = year_of.max() + 1, observed.mean()
    said, seen = scored["median"] - centre, observed - centre
    terms = [np.ones(len(seen)), scored["crps"], model_crps, scored["inside"], (said - seen) ** 2]
    terms += [said, seen, said * said, seen * seen, said * seen]
    totals = np.column_stack([np.bincount(year_of, term) for term in terms])
    # One fixed seed: every predictor meets the same resamples, and the same results give the same table.
    shape = np.full(count, 1 / count)
    weights = np.random.default_rng(0).multinomial(count, shape, min(_RESAMPLES, _MOST_WEIGHTS // count))
    best, resampled = (
        _compute_scores(totals.sum(axis=0), centre),
        _compute_scores((weights @ totals).T, centre),
    )
    # Plain percentiles are too narrow with few years. These are moved out as far as Student's t would go.
    tail = ndtr(stdtrit(count - 1, _TAIL) * np.sqrt(count / (count - 1)))
    summary: dict[str, float] = {}
    for name in SCORES:
        value, values = best[name] if np.isfinite(best[name]) else np.nan, resampled[name]
        has_interval = count > 1 and np.isfinite(values).mean() > 1 - _TAIL
        ends = np.quantile(values[np.isfinite(values)], [tail, 1 - tail]) if has_interval else [np.nan] * 2
        summary |= {name: float(value), f"{name}_low": ends[0], f"{name}_high": ends[1]}
    if count > 1:  # Resampling finds no doubt where every value was inside, so binomial bounds join in.
        inside, size = np.nansum(scored["inside"]), np.array(len(seen))
        low, high = (bound_binomial(inside, size, LEVEL, upper=upper) for upper in (False, True))
        summary["coverage_low"] = float(np.minimum(summary["coverage_low"], low))
        summary["coverage_high"] = float(np.maximum(summary["coverage_high"], high))
    return summary


def _compute_scores(totals: Array, centre: float) -> dict[str, Array]:
    crps, model_crps, inside, squares, said, seen, said_twice, seen_twice, both = totals[1:] / totals[0]
    said_variance, seen_variance = (
        np.where(twice - once**2 > 1e-12 * twice, twice - once**2, np.nan)  # Less is rounding.
        for once, twice in [(said, said_twice), (seen, seen_twice)]
    )
    ratios = [
        (both - said * seen) / np.sqrt(said_variance * seen_variance),
        np.sqrt(said_variance / seen_variance),
        (said + centre) / (seen + centre),
    ]
    return {
        "crps": crps,
        "coverage": inside,
        "bias": said - seen,
        "rmse": np.sqrt(squares),
        "nse": 1 - squares / seen_variance,
        "kge": 1 - np.sqrt(sum((ratio - 1) ** 2 for ratio in ratios)),
        "skill": 1 - model_crps / crps,
    }
