"""Errors that persist in time, with independent ones beside them: a Kalman filter, on arrays.

Arrays run over (time, member). No sum or product mixes members, so none depends on its block.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import erfcx, log_ndtr

from bloomrisk.array_basics import Array

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_FAR = 30  # sds; a limit further above the model than this says nothing


@dataclass(frozen=True)
class ErrorSizes:
    """One number for each member. Without a `timescale` nothing persists."""

    lasting_variance: Array
    white_variance: Array
    timescale: Array | None


@dataclass(frozen=True)
class ErrorForecast:
    """The law of each error given those seen before it, and of the lasting part after the last seen.

    The first two have a single row where they are the same at all times.
    """

    mean: Array
    variance: Array
    last_mean: Array
    last_variance: Array


def forecast_errors(errors: Array, times: Array, below: Array, sizes: ErrorSizes, seen: int) -> ErrorForecast:
    """The filter sees the first `seen` errors. Of those `below`, it knows only that they are less.

    After such a one the lasting error is not quite normal. The normal with its mean and variance stands in.
    """
    lasting, white = sizes.lasting_variance, sizes.white_variance
    mean, variance = np.zeros_like(lasting), lasting
    if sizes.timescale is None or not seen:
        return ErrorForecast(mean[None], (lasting + white)[None], mean, variance)
    lost = -np.expm1(np.diff(times, prepend=-np.inf)[:, None] / -sizes.timescale)
    kept, renewed = 1 - lost, lost * (2 - lost) * lasting
    means, variances, last = np.empty_like(lost), np.empty_like(lost), (mean, variance)
    for row, is_below in enumerate(below.tolist()):
        mean = np.multiply(kept[row], mean, out=means[row])
        variance = kept[row] * kept[row] * variance + renewed[row]
        total = np.add(variance, white, out=variances[row])
        if row < seen:
            gain, surprise = variance / total, errors[row] - mean
            if is_below:
                surprise, doubt = _truncate_above(surprise, total)
                last = mean, variance = mean + gain * surprise, gain * (white + gain * doubt)
            else:
                last = mean, variance = mean + gain * surprise, gain * white
    return ErrorForecast(means, variances, *last)


def _truncate_above(limit: Array, variance: Array) -> tuple[Array, Array]:
    """The mean and variance of a centred normal, given that it is below `limit`."""
    sd = np.sqrt(variance)
    score = np.minimum(limit / sd, _FAR)
    ratio = math.sqrt(2 / math.pi) / erfcx(score / -math.sqrt(2))
    return -sd * ratio, variance * np.clip(1 - ratio * (ratio + score), 0, 1)


def compute_log_densities(errors: Array, below: Array, forecast: ErrorForecast) -> Array:
    """Of each error given those before it; for those `below`, the log of the chance of that."""
    sd = np.sqrt(forecast.variance)
    scores = (errors - forecast.mean) / sd
    densities = -0.5 * scores * scores - np.log(sd) - _LOG_ROOT_TWO_PI
    if below.any():
        densities[below] = log_ndtr(scores[below])
    return densities


def compute_log_likelihood(errors: Array, times: Array, below: Array, sizes: ErrorSizes) -> Array:
    forecast = forecast_errors(errors, times, below, sizes, len(times))
    # Row by row: NumPy would sum a lone member's terms in another order, and round them otherwise.
    return reduce(np.add, compute_log_densities(errors, below, forecast))
