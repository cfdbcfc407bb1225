"""Whether the errors behave as the fit assumed."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import bdtr, ndtr, ndtri

from bloomrisk.array_basics import Array
from bloomrisk.calibration.likelihood import Comparison, Likelihood
from bloomrisk.calibration.predictions import make_prediction
from bloomrisk.notes import Cause, Note, Severity

_MOST_DRAWS = 512
_FEWEST_PAIRS = 5


def describe_residuals(likelihood: Likelihood, members: Mapping[str, Array], seed: int) -> list[Note]:
    """A note for each observation. Its layers or groups are pooled."""
    count, rng = min(_MOST_DRAWS, likelihood.most_compared), np.random.default_rng([seed, 0xE55])
    grouped: dict[str, list[Comparison]] = {}
    for each in likelihood.compare({name: column[:count] for name, column in members.items()}):
        grouped.setdefault(each.observation.name, []).append(each)
    return [_describe_observation(name, comparisons, rng) for name, comparisons in grouped.items()]


def _describe_observation(name: str, comparisons: list[Comparison], rng: np.random.Generator) -> Note:
    observation, inside, scores = comparisons[0].observation, 0, []
    for each in comparisons:
        places = make_prediction(each, "alone").locate_observed()
        # A value below detection agrees with any band that reaches below its limit.
        inside += int(((places > 0.05) & ((places < 0.95) | each.below)).sum())
        ahead = np.median(make_prediction(each, "next").standardise(), axis=0)
        hidden = ndtri(np.maximum(ndtr(ahead) * rng.random(len(ahead)), 1e-300))
        scores.append(np.where(each.below, hidden, ahead))
    count, pairs = sum(map(len, scores)), sum(len(each) - 1 for each in scores)
    text = f"{inside:,} of the {count:,} fitted values of {name} ({inside / count:.0%}) lie in the 90% band."
    faults = []
    if inside < 0.8 * count and bdtr(inside, count, 0.9) < 0.002:
        faults.append(
            "That is too few: the errors are larger than the fit allows, or the model misses something."
        )
    if pairs >= _FEWEST_PAIRS and (spread := sum(each @ each for each in scores)) > 0:
        # About zero, not about their mean, since a steady bias is the longest-lasting error of all.
        correlation = sum(each[1:] @ each[:-1] for each in scores) / spread
        beyond = " beyond what the timescale explains" if observation.timescale else ""
        text += f" Successive residuals correlate by {correlation:.2f}{beyond}."
        if correlation > max(2.6 / math.sqrt(pairs), 0.2):
            faults.append(
                "So the errors persist more than the fit assumed, and its intervals are too narrow. "
                + (
                    "Let the timescale be longer, or look for a process that the model lacks."
                    if observation.timescale
                    else "Add a `timescale`, or remove `sd` to have both estimated."
                )
            )
    return Note(" ".join([text, *faults]), Cause.FIT, Severity.WARNING if faults else Severity.REMARK)
