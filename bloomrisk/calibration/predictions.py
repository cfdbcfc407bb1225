"""What members predict at the times of the observations, errors included."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from bloomrisk.array_basics import Array
from bloomrisk.calibration.error_filter import forecast_errors
from bloomrisk.calibration.likelihood import Comparison
from bloomrisk.study.observations import Observation, ObservedSeries

# Which earlier values a prediction knows: none, those that were fitted, or all.
Lead = Literal["alone", "hindcast", "next"]


@dataclass(frozen=True)
class Prediction:
    """For one series. Arrays run over (member, time), and are NaN where a run failed."""

    observation: Observation
    series: ObservedSeries
    model: Array  # `of`, in the data's units
    mean: Array  # these two are of a measurement, on the errors' scale
    sd: Array

    def draw(self, rng: np.random.Generator) -> Array:
        """A measurement for each member and time, in the data's units. Each time's is drawn by itself."""
        return self.observation.restore(self.mean + self.sd * rng.standard_normal(self.mean.shape))

    def standardise(self) -> Array:
        """How many sds each observed value, or detection limit, lies above its prediction."""
        observed = self.observation.transform(self.series.values[: self.mean.shape[1]])
        return (observed - self.mean) / self.sd

    def locate_observed(self) -> Array:
        """For each time, the predicted chance of a measurement below the observed one."""
        chances = ndtr(self.standardise())
        with np.errstate(invalid="ignore"):
            return np.nansum(chances, axis=0) / np.isfinite(chances).sum(axis=0)


def make_prediction(comparison: Comparison, lead: Lead) -> Prediction:
    seen = {"alone": 0, "hindcast": int(comparison.series.fitted.sum()), "next": comparison.count}[lead]
    with np.errstate(all="ignore"):
        errors = comparison.compute_errors()
        forecast = forecast_errors(errors, comparison.times, comparison.below, comparison.sizes, seen)
        mean, sd = comparison.scale_model() + forecast.mean, np.sqrt(forecast.variance)
    return Prediction(
        comparison.observation,
        comparison.series,
        comparison.model.T,
        mean.T,
        np.broadcast_to(sd, mean.shape).T,
    )


def draw_measurements(comparison: Comparison, rng: np.random.Generator) -> Array:
    """A new record (time, member) in the data's units, whose errors persist as the real ones do."""
    sizes = comparison.sizes
    lasting, white = rng.standard_normal((2, *comparison.model.shape))
    if sizes.timescale is not None:
        for row, gap in enumerate(np.diff(comparison.times), 1):
            kept = np.exp(-gap / sizes.timescale)
            lasting[row] = kept * lasting[row - 1] + np.sqrt(1 - kept**2) * lasting[row]
    errors = np.sqrt(sizes.lasting_variance) * lasting + np.sqrt(sizes.white_variance) * white
    return comparison.observation.restore(comparison.scale_model() + errors)
