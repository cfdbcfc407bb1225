"""Results made straight from a function, with no model or solver."""

import warnings

import numpy as np

import bloomrisk as br
from benchmarks.coverage_sobol import NORMAL, UNIT, Problem

__all__ = ["NORMAL", "UNIT", "assert_known", "inputs", "quietly", "results_of", "salib_problem"]


def results_of(function, distributions, method="saltelli", n=1024, seed=1, **options):
    """With the parameters x1, x2, ... and the output y."""
    return Problem(function, distributions, {}).results(n, seed, method, **options)


def quietly(results, output="y", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", br.BloomriskWarning)
        return br.rank(results, output, **options)


def inputs(results):
    return np.array([results[name].values for name in results.data_vars if name.startswith("x")]).T


def salib_problem(results):
    count = inputs(results).shape[1]
    return {"num_vars": count, "names": [f"x{i + 1}" for i in range(count)], "bounds": [[0, 1]] * count}


def assert_known(answer, name, truth, tolerance):
    """The estimate is near the truth, and its interval, if stretched by half, holds it."""
    is_known = ~np.isnan(truth)
    value, low, high = (answer[name + end].values[is_known] for end in ("", "_low", "_high"))
    truth = np.asarray(truth)[is_known]
    np.testing.assert_allclose(value, truth, atol=tolerance)
    assert ((low <= value) & (value <= high)).all()
    assert ((1.5 * low - value / 2 - 1e-6 <= truth) & (truth <= 1.5 * high - value / 2 + 1e-6)).all()
