"""Fits whose answers are known: six reference problems, and a straight line with closed forms."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

import bloomrisk as br

PROBLEMS = json.loads((Path(__file__).parents[1] / "reference" / "calibration" / "problems.json").read_text())

# x = q t, until `extra` is set. With a normal prior on q, all that follows is normal too.
LINE = """
name = "line"
[states]
x = { initial = 0, unit = "mg/L" }
[parameters]
q = { value = 1, unit = "mg/L/day" }
extra = 0
[equations]
x = "q + extra"
"""
TIMES = np.array([0.5, 1.0, 2.5, 3.0, 4.5, 6.0, 6.2, 8.0, 9.5, 10.0])
VALUES = np.array([0.2, 1.1, 3.6, 3.9, 5.0, 7.7, 7.8, 9.1, 12.2, 13.1])
PRIOR_MEAN, PRIOR_SD, SD, TIMESCALE = 1.0, 0.5, 0.6, 3.0


def make_reference_study(name, seed=1):
    problem = PROBLEMS[name]
    model, priors = problem["model"], problem["priors"]
    return {
        "model": br.Model.from_text(model) if "\n" in model else model,
        "seed": seed,
        "time": {"end": max(each["times"][-1] for each in problem["observations"])},
        "parameters": {key: prior for key, prior in priors.items() if not key.endswith("_initial")},
        "initial": {key[:-8]: prior for key, prior in priors.items() if key.endswith("_initial")},
        "observations": {f"{each['of']}_seen": each for each in problem["observations"]},
    }


def measure_misses(results, name):
    """The worst error of a mean in posterior sds, the worst relative one of an sd, and the log evidence's."""
    known = PROBLEMS[name]["posterior"]
    draws = {key: np.prod([results[part].values for part in key.split("*")], axis=0) for key in known}
    return (
        max(abs(draws[key].mean() - mean) / sd for key, (mean, sd) in known.items()),
        max(abs(draws[key].std() / sd - 1) for key, (_, sd) in known.items()),
        abs(results.attrs["log_evidence"] - PROBLEMS[name]["log_evidence"]),
    )


def line(observed=None, **changes):
    """From day 10 on, `later` is added to the load. An entry of `observed` that is None is left out."""
    data = {"of": "x", "times": TIMES.tolist(), "values": VALUES.tolist(), "sd": SD, "timescale": TIMESCALE}
    return {
        "model": br.Model.from_text(LINE),
        "seed": 1,
        "time": {"end": 12},
        "parameters": {
            "q": {"dist": "normal", "mean": PRIOR_MEAN, "sd": PRIOR_SD},
            "later": 0,
            "extra": "where(t > 10, later, 0)",
        },
        "observations": {"lake": {k: v for k, v in (data | (observed or {})).items() if v is not None}},
        "sampling": {"n": 1024},
    } | changes


def run(study, **options):
    with warnings.catch_warnings(action="ignore", category=br.BloomriskWarning):
        return br.run(study, **options)


@cache
def fit_line():
    outputs = {"modelled": "final(x)", "real": "final(lake)"}
    return run(line(outputs=outputs, events={"high": "real > 15.5"}, sampling={"n": 4096}))


def compute_covariance(first, second):
    """Of the lake at two sets of times, before any observation."""
    return PRIOR_SD**2 * np.outer(first, second) + SD**2 * np.exp(
        -np.abs(np.subtract.outer(first, second)) / TIMESCALE
    )


def solve_line(end=12.0):
    """The posterior laws of q and of the lake at `end`, and the log evidence, by conditioning a normal."""
    among, surprise = compute_covariance(TIMES, TIMES), VALUES - PRIOR_MEAN * TIMES

    def condition(mean, variance, with_data):
        gain = np.linalg.solve(among, with_data)
        return stats.norm(mean + gain @ surprise, np.sqrt(variance - gain @ with_data))

    return (
        condition(PRIOR_MEAN, PRIOR_SD**2, PRIOR_SD**2 * TIMES),
        condition(PRIOR_MEAN * end, (PRIOR_SD * end) ** 2 + SD**2, compute_covariance(TIMES, [end])[:, 0]),
        stats.multivariate_normal(cov=among).logpdf(surprise),
    )
