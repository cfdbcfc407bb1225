"""The control variate against exact indices, and against the plain estimates on the same runs."""

from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr

from benchmarks.coverage_sobol import Problem, event, g_function, ishigami, lognormal, product_indices
from bloomrisk.sensitivity import control_variate
from tests.sensitivity.helpers import NORMAL, UNIT, assert_known, quietly, results_of


def compare_errors(problem, seeds, n=1024):
    """The error with the control variate over that without it, for each index."""
    runs, errors = [problem.results(n, seed) for seed in range(seeds)], []
    for most in (8192, 0):
        with patch.object(control_variate, "MOST_BASE_POINTS", most):
            answers = [quietly(results) for results in runs]
        misses = ([each[name] - truth for each in answers] for name, truth in problem.truth.items())
        errors.append([np.sqrt(np.nanmean(np.square(each))) for each in misses])
    return np.divide(*errors)


@pytest.mark.parametrize(
    ("problem", "seeds", "most"),
    [
        (ishigami(second_order=True), 2, 0.02),
        (g_function(), 3, 0.7),
        (lognormal(), 3, 0.1),
        (event(0.2), 8, 0.8),
    ],
)
def test_it_takes_out_most_of_the_error(problem, seeds, most):
    assert compare_errors(problem, seeds).max() < most


def test_it_does_no_harm_where_a_polynomial_cannot_follow():
    ripples = Problem(
        lambda x: np.prod(1 + np.sin(40 * np.pi * x), axis=0), [UNIT] * 3, product_indices([0.5] * 3)
    )
    assert compare_errors(ripples, 8, 256).max() < 1.1


def test_groups_choices_and_more_inputs_than_the_polynomial_takes():
    laws = [{"dist": "choice", "values": [-1, 1]}, *[NORMAL] * 29]
    results = results_of(
        lambda x: x[0] * x[1] + x[2] + 0.01 * x[3:].sum(axis=0), laws, n=256, groups={"pair": ["x1", "x2"]}
    )
    parts = np.array([1, 1, *[1e-4] * 27])
    for name in ("S1", "ST"):
        np.testing.assert_allclose(quietly(results)[name], parts / parts.sum(), atol=0.003)


def test_a_product_of_many_inputs_in_groups_and_pairs():
    slopes = np.linspace(2, 0.5, 6)
    v = slopes / 2 / np.tanh(slopes / 2) - 1
    v = np.r_[(1 + v[0]) * (1 + v[1]) - 1, v[2:]]
    options = {"n": 512, "second_order": True, "groups": {"pair": ["x1", "x2"]}}
    answer, truth = (
        quietly(results_of(lambda x: np.exp(slopes @ x), [UNIT] * 6, **options)),
        product_indices(v),
    )
    for name, exact in (truth | {"S2": np.outer(truth["S1"], v) + np.diag([np.nan] * 5)}).items():
        assert_known(answer, name, exact, 1e-3)


def test_series_in_several_blocks_each_get_their_own_indices():
    results = results_of(np.add.reduce, [UNIT] * 2, n=256)
    slopes = xr.DataArray(np.linspace(0, 3, 20), dims="time")
    path = results["x1"] + slopes * results["x2"]
    path[5, 3] = np.nan  # This time has to do without.
    with patch.object(control_variate, "VALUES_A_BLOCK", 4096):
        answer = quietly(results.assign(y=path)).sel(parameter="x1")
    truth = 1 / (1 + slopes.values**2)
    assert_known(answer.drop_isel(time=3), "ST", np.delete(truth, 3), 1e-3)
    assert_known(answer.isel(time=[3]), "ST", truth[[3]], 0.1)
    assert answer["S1_overall"] == pytest.approx(20 / (1 / truth).sum(), abs=0.003)
