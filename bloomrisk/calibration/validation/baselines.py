"""Forecasts that need no model: climatology, and the persistence of the last value's anomaly.

Values are on the errors' scale. A forecast is Student's t, given as evenly spaced quantiles.
"""

import numpy as np
from scipy.special import stdtr, stdtrit

from bloomrisk.array_basics import Array
from bloomrisk.models.calendar import Calendar

FEWEST_YEARS = 3  # A slope and a spread take three.
_MOST_YEARS = 200
_FARTHEST = 6  # where the t is cut off: undoing a logarithm would leave its tails without a mean


def look_back(record: tuple[Array, Array], times: Array, calendar: Calendar) -> Array:
    """The record on the same day of earlier years, over (..., time, year). NaN where it does not reach.

    `times` runs over (..., time). All its rows go back by the same numbers of years.
    """
    days = 365.25 if calendar.start else 365
    year = calendar.to_time(days)
    nearest = np.maximum((np.atleast_2d(times).min(axis=0) - record[0][-1]) // year, 1)
    back = nearest[:, None] + np.arange(min(np.ptp(record[0]) // year + 2, _MOST_YEARS))
    return np.interp(times[..., None] - calendar.to_time(np.round(days * back)), *record, np.nan, np.nan)


def forecast_climate(past: Array, count: int) -> Array:
    """`count` quantiles over (quantile, time), from earlier values over (time, case)."""
    cases, mean, anomalies = _centre(past)
    return _spread_out(mean, (anomalies**2).sum(axis=1), cases, cases - 1, count)


def forecast_persistence(pairs: Array, before: Array, count: int) -> Array:
    """The climate, shifted by as much of the anomaly of the value `before` as lasted in the past.

    `pairs` holds the earlier values over (time, case), and then the values before those.
    """
    past, past_before = pairs
    is_known = np.isfinite(past + past_before)
    cases, mean, anomalies = _centre(np.where(is_known, past, np.nan))
    _, usual, earlier = _centre(np.where(is_known, past_before, np.nan))
    slope = np.nan_to_num((anomalies * earlier).sum(axis=1) / (earlier**2).sum(axis=1)).clip(0, 1)
    squares = ((anomalies - slope[:, None] * earlier) ** 2).sum(axis=1)
    return _spread_out(mean + slope * (before - usual), squares, cases, cases - 2, count)


def _centre(past: Array) -> tuple[Array, Array, Array]:
    cases = np.isfinite(past).sum(axis=1)
    mean = np.nansum(past, axis=1) / cases
    return cases, mean, np.nan_to_num(past - mean[:, None])


def _spread_out(centre: Array, squares: Array, cases: Array, freedom: Array, count: int) -> Array:
    distinct, which = np.unique(freedom.astype(float), return_inverse=True)
    tail, shares = stdtr(distinct, -_FARTHEST), (np.arange(count)[:, None] + 0.5) / count
    scores = stdtrit(distinct, tail + shares * (1 - 2 * tail))
    return centre + np.sqrt(squares / freedom * (1 + 1 / cases)) * scores[:, which]
