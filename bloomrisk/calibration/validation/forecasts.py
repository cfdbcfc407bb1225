"""Each predictor's forecast of the withheld values of one series, scored value by value."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.calibration.likelihood import Comparison
from bloomrisk.calibration.predictions import Lead, make_prediction
from bloomrisk.calibration.validation import baselines
from bloomrisk.calibration.validation.scores import score_values
from bloomrisk.errors import InputError
from bloomrisk.models.calendar import Calendar, Season
from bloomrisk.study.study import Study

LEADS: tuple[Lead, ...] = ("hindcast", "next")
PREDICTORS = ("model", "prior", "climatology", "persistence")
_DRAWS = 8192  # for each value, unless that passes the next limit
_MOST_DRAWS = 2**23
_MOST_CASES = 400


@dataclass
class Trial:
    """Arrays run over the withheld values of one series."""

    times: Array
    observed: Array
    is_limit: Array
    years: Array
    follows: Array  # whether the value before it is of the same season
    failed: dict[str, float] = field(default_factory=dict)  # the share of runs, by predictor
    scores: dict[tuple[str, str], dict[str, Array]] = field(default_factory=dict)  # by lead and predictor
    has_climate: bool = True  # False if the record is too short to tell the seasons apart


def try_forecasts(study: Study, posterior: Comparison, prior: Comparison, rng: np.random.Generator) -> Trial:
    assert study.clock
    observation, series, withheld = posterior.observation, posterior.series, ~posterior.series.fitted
    years = _number_years(series.times, observation.season, study.clock.calendar)
    follows = np.r_[False, (np.diff(years) == 0) | (observation.season is None)]
    times, values, below = series.times[withheld], series.values[withheld], series.below[withheld]
    trial = Trial(times, values, below, years[withheld], follows[withheld])
    count = max(min(_DRAWS, _MOST_DRAWS // len(series.times)), 64)
    state = study.model.states.get(series.of.value) if series.of.op == "symbol" else None
    lowest = min(state.min, series.values[series.fitted].min(initial=np.inf)) if state else -np.inf

    def score(lead: str, predictor: str, draws: Array) -> None:
        draws = np.where(np.isfinite(draws), np.maximum(draws, lowest), np.nan)
        trial.scores[lead, predictor] = score_values(draws, trial.observed, trial.is_limit)

    for predictor, comparison in ("model", posterior), ("prior", prior):
        trial.failed[predictor] = float(np.isnan(comparison.model[withheld]).any(axis=0).mean())
        for lead in LEADS:
            # The prior's hindcast has seen nothing of the lake.
            prediction = make_prediction(
                comparison, "alone" if (predictor, lead) == ("prior", LEADS[0]) else lead
            )
            draws = [prediction.draw(rng)[:, withheld] for _ in range(max(count // len(prediction.mean), 1))]
            score(lead, predictor, np.vstack(draws))
    trial.has_climate, climate, persistence = _forecast_baselines(posterior, study.clock.calendar, count // 8)
    score("hindcast", "climatology", climate)
    score("next", "climatology", climate)
    score("next", "persistence", persistence)
    return trial


def _number_years(times: Array, season: Season | None, calendar: Calendar) -> Array:
    """A season that spans New Year belongs to the year in which it ends."""
    try:
        years = calendar.list_years(times[-1])
    except InputError:  # Its time has no calendar.
        return np.zeros(len(times), int)
    is_split = season is not None and season.first > season.last
    starts = calendar.count_days(years, *(season.first if season and is_split else (1, 1)))
    return years[0] - (not is_split) + np.searchsorted(calendar.to_time(starts - 1e-9), times, "right")


def _forecast_baselines(comparison: Comparison, calendar: Calendar, count: int) -> tuple[bool, Array, Array]:
    """Whether they come from earlier years; then climatology and persistence over (draw, withheld value)."""
    observation, series = comparison.observation, comparison.series
    values = observation.transform(np.where(series.below, series.values / 2, series.values))
    now = np.flatnonzero(~series.fitted)
    before = np.maximum(now - 1, 0)
    past = _read_earlier_years(comparison, series.times[now], calendar)
    has_climate = bool((np.isfinite(past).sum(axis=1) >= baselines.FEWEST_YEARS).all())
    if has_climate:
        pairs = _read_earlier_years(comparison, series.times[np.stack([now, before])], calendar)
        is_long = np.isfinite(pairs).all(axis=0).sum(axis=1) >= baselines.FEWEST_YEARS
        climate = baselines.forecast_climate(past, count)
        persistence = np.where(is_long, baselines.forecast_persistence(pairs, values[before], count), climate)
    else:  # All the fitted values stand in for those years, each with the one before it.
        fitted = values[series.fitted]
        some = np.unique(np.linspace(0, len(fitted) - 1, min(len(fitted), _MOST_CASES)).astype(int))
        pairs = np.stack([fitted[some], np.r_[np.nan, fitted][some]])[:, None].repeat(len(now), axis=1)
        climate = baselines.forecast_climate(pairs[0], count)
        persistence = baselines.forecast_persistence(pairs, values[before], count)
    return has_climate, observation.restore(climate), observation.restore(persistence)


def _read_earlier_years(comparison: Comparison, times: Array, calendar: Calendar) -> Array:
    """As `look_back`, on the errors' scale. There are no years without a record, or without a calendar."""
    visits, values = comparison.series.record
    values = comparison.observation.transform(values)
    if (is_known := np.isfinite(values)).any():
        with suppress(InputError):
            return baselines.look_back((visits[is_known], values[is_known]), times, calendar)
    return np.empty((*times.shape, 0))
