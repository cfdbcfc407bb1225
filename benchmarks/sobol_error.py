"""The error of Sobol indices for the same number of runs: `br.rank` beside `scipy.stats.sobol_indices`.

    python benchmarks/sobol_error.py [seeds] [n]

The error is the root mean square over seeds and parameters, against exact indices. "Plain" is ours without
the control variate, which shows that it does no harm where a polynomial fits badly.
"""

import sys
import time
import warnings
from unittest.mock import patch

import numpy as np
from coverage_sobol import (
    UNIT,
    Problem,
    borehole,
    corner,
    event,
    g_function,
    ishigami,
    lognormal,
    product_indices,
)
from scipy import stats

import bloomrisk as br
from bloomrisk.samplers import parse_distribution


class Marginal:
    def __init__(self, spec):
        self.ppf = parse_distribution(spec, "x").quantile


def ripples():
    """Too quick for a polynomial to follow."""
    sizes = np.array([0.9, 0.6, 0.3, 0.1])
    return Problem(
        lambda x: np.prod(1 + sizes[:, None] * np.sin(40 * np.pi * x), axis=0),
        [UNIT] * 4,
        product_indices(sizes**2 / 2),
    )


CASES = {
    "smooth: Ishigami": ishigami(),
    "smooth: borehole": borehole(),
    "smooth: lognormal": lognormal(),
    "kinks: G function": g_function(),
    "kinks: G, 6 equal inputs": g_function([0] * 6),
    "kinks: G, 50 inputs": g_function(np.arange(50)),
    "event of 20%": event(0.2),
    "event of 2%": event(0.02),
    "event of a corner": corner(),
    "ripples": ripples(),
}


def rank_ours(problem, n, seed):
    answer = br.rank(problem.results(n, seed), "y")
    return answer["S1"].values, answer["ST"].values


def rank_plainly(problem, n, seed):
    with patch("bloomrisk.sensitivity.sobol.correct_sums", return_value=[]):
        return rank_ours(problem, n, seed)


def rank_by_scipy(problem, n, seed):
    answer = stats.sobol_indices(
        func=lambda x: problem.function(x).astype(float),
        n=n,
        dists=[Marginal(spec) for spec in problem.distributions],
        rng=seed,
    )
    return answer.first_order, answer.total_order


def main(seeds=100, n=1024):
    warnings.simplefilter("ignore", br.BloomriskWarning)
    print(f"n = {n}, {seeds} seeds{'S1: error':>19}{'/SciPy':>8}{'/plain':>8}", end="")
    print(f"{'ST: error':>12}{'/SciPy':>8}{'/plain':>8}{'ms a call':>11}")
    for name, problem in CASES.items():
        truth, errors = np.array([problem.truth["S1"], problem.truth["ST"]]), []
        for call in rank_plainly, rank_by_scipy, rank_ours:
            start = time.process_time()
            found = np.array([call(problem, n, seed) for seed in range(seeds)])
            errors.append(np.sqrt(np.nanmean((found - truth) ** 2, axis=(0, 2))))
        columns = (
            f"{own:12.5f}{own / peer:8.2f}{own / plain:8.2f}" for plain, peer, own in np.transpose(errors)
        )
        print(f"{name:26}{''.join(columns)}{1000 * (time.process_time() - start) / seeds:11.0f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
