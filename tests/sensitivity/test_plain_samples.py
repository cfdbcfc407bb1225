"""The methods that work from any plain sample."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
import xarray as xr
from SALib.analyze import delta as salib_delta
from SALib.analyze import pawn as salib_pawn
from scipy import stats

import bloomrisk as br
from benchmarks.coverage_sobol import Problem, event, g_function, ishigami, lognormal, measure
from bloomrisk.results.access import assemble_results
from bloomrisk.samplers import make_design
from bloomrisk.sensitivity import rank_by_best_method
from bloomrisk.sensitivity.shapley import Shapley
from tests.sensitivity.helpers import NORMAL, UNIT, assert_known, inputs, quietly, results_of, salib_problem

DELTA = [0.387354, 0.201562, 0.089019, 0]
PAWN = [0.317815, 0.167748, 0.074851, 0]


def linear(x):
    return 3 * x[0] + 2 * x[1] + x[2]


def correlated(rho):
    truth = np.array([1, 1 + 2 * rho + 1.5 * rho**2, 4 + 2 * rho - 1.5 * rho**2]) / (6 + 4 * rho)
    options = {"correlations": [["x2", "x3", 6 / np.pi * np.arcsin(rho / 2)]]}
    return Problem(lambda x: x[0] + x[1] + 2 * x[2], [NORMAL] * 3, {"shapley": truth}, options)


def shapley_by_enumeration(worth, count):
    effects = np.zeros(count)
    orders = list(permutations(range(count)))
    for order in orders:
        for place, player in enumerate(order):
            effects[player] += worth(list(order[: place + 1])) - worth(list(order[:place]))
    return effects / len(orders)


def table_of(columns, y):
    return assemble_results(make_design("table", list(columns), [], table=columns, seed=0), {"y": y})


@pytest.fixture(scope="module")
def normal_sample():
    return results_of(linear, [NORMAL] * 4, "random", 2**16)


@pytest.mark.parametrize("design", ["sobol", "lhs", "random", "saltelli"])
@pytest.mark.parametrize("problem", [ishigami(), g_function(), event(0.2)])
def test_given_data_known_answers(problem, design):
    assert_known(
        quietly(problem.results(2**14, 0, design), method="given_data"), "S1", problem.truth["S1"], 0.02
    )


def test_given_data_takes_each_value_of_a_choice_apart():
    choice = {"dist": "choice", "values": [0, 1, 2], "weights": [0.98, 0.01, 0.01]}
    results = results_of(lambda x: 10 * (x[0] == 1) + x[1], [choice, NORMAL], "sobol", 2**13)
    assert_known(quietly(results), "S1", [0.99 / 1.99, 1 / 1.99], 0.02)


def test_given_data_agrees_with_salib_and_says_what_it_misses():
    results = ishigami().results(2**14, 0, "lhs")
    theirs = [
        salib_delta.sobol_first(results.y.values, x, np.linspace(0, 2**14, 49)) for x in inputs(results).T
    ]
    np.testing.assert_allclose(quietly(results).S1, theirs, atol=0.01)
    with pytest.warns(br.BloomriskWarning, match="comes from interactions"):
        br.rank(results_of(lambda x: x[0] * x[1], [NORMAL] * 2, "lhs"), "y")


def test_pawn_known_answer_and_salib(normal_sample):
    answer = quietly(normal_sample, method="pawn")
    assert_known(answer, "pawn", PAWN, 0.012)
    assert_known(answer, "pawn_max", [0.611522, 0.386141, 0.188470, 0], 0.02)
    few = results_of(linear, [NORMAL] * 4, "random", 12_000)
    theirs, ours = (
        salib_pawn.analyze(salib_problem(few), inputs(few), few.y.values),
        quietly(few, method="pawn"),
    )
    np.testing.assert_allclose([ours.pawn, ours.pawn_max], [theirs["median"], theirs["maximum"]], atol=0.003)


def test_delta_known_answer_and_salib(normal_sample):
    answer = quietly(normal_sample, method="delta")
    assert_known(answer, "delta", DELTA, 0.012)
    y = normal_sample.y.values[:10_000]
    grid, slices = np.linspace(y.min(), y.max(), 100), np.linspace(0, len(y), 23)
    theirs = [salib_delta.calc_delta(y, grid, x[: len(y)], slices) for x in inputs(normal_sample).T[:3]]
    np.testing.assert_allclose(answer.delta[:3], theirs, atol=0.025)


def test_delta_of_an_event():
    # Knowing x1 settles the event, which moves 2 p (1 - p) of the probability on average.
    answer = quietly(results_of(lambda x: x[0] > 0.7, [UNIT] * 2, "lhs", 8000), method="delta")
    assert_known(answer, "delta", [0.42, 0], 0.025)


def test_prcc_is_the_correlation_of_the_ranks_residuals():
    results = results_of(lambda x: np.exp(x[0]) - 2 * x[1] + x[0] * x[2], [UNIT] * 4, "lhs", 500)
    ranks, y = stats.rankdata(inputs(results), axis=0), stats.rankdata(results.y)
    expected = []
    for i in range(4):
        others, both = np.c_[np.ones(500), np.delete(ranks, i, axis=1)], np.c_[ranks[:, i], y]
        expected.append(np.corrcoef((both - others @ np.linalg.lstsq(others, both)[0]).T)[0, 1])
    answer = quietly(results, method="prcc")
    np.testing.assert_allclose(answer.prcc, expected, atol=1e-6)
    assert answer.prcc[1] < 0
    assert answer["rank"].values[3] == 4


def test_prcc_where_one_parameter_fixes_the_order_and_where_nothing_is_monotone():
    exact = quietly(results_of(lambda x: -(x[0] ** 3), [UNIT] * 2, "lhs"), method="prcc")
    np.testing.assert_allclose(exact.prcc, [-1, 0], atol=1e-6)
    bowl = quietly(results_of(lambda x: (x[0] - 0.5) ** 2, [UNIT] * 2, "lhs"), method="prcc")
    assert "Monotone trends explain only" in bowl.attrs["warnings"]


@pytest.mark.parametrize("method", ["pawn", "delta", "prcc"])
def test_methods_by_order_ignore_a_monotone_transform(method):
    results = results_of(linear, [NORMAL] * 3, "lhs")
    np.testing.assert_allclose(
        quietly(results, "exp(y)", method=method)[method], quietly(results, method=method)[method]
    )


@pytest.mark.parametrize("rho", [0, 0.5, 0.9, -0.5])
def test_shapley_known_answers(rho):
    problem = correlated(rho)
    answer = quietly(problem.results(8192, 0, "sobol"), method=None if rho else "shapley")
    assert_known(answer, "shapley", problem.truth["shapley"], 0.005)
    assert answer.shapley.sum() == pytest.approx(1)


def test_shapley_shares_an_interaction_equally():
    truth = (ishigami().truth["S1"] + ishigami().truth["ST"]) / 2
    assert_known(quietly(ishigami().results(8192, 0, "lhs"), method="shapley"), "shapley", truth, 0.015)


def test_shapley_of_a_nonlinear_output_and_an_event_under_correlation():
    """x4 is not in the formula, and matters only as a stand-in for x1."""
    covariance, c = np.eye(4), np.array([0.4, 0.3, 0.2, 0])
    covariance[0, 3] = covariance[3, 0] = 0.8

    def share(known):
        link = (covariance @ c)[known]
        return link @ np.linalg.solve(covariance[np.ix_(known, known)], link) / (c @ covariance @ c)

    options = {"correlations": [["x1", "x4", 6 / np.pi * np.arcsin(0.4)]]}
    results = results_of(lambda x: np.exp(c @ x), [NORMAL] * 4, "sobol", 2**14, **options)
    smooth = shapley_by_enumeration(lambda known: np.expm1(share(known) * 0.29) / np.expm1(0.29), 4)
    assert_known(quietly(results), "shapley", smooth, 0.01)
    sharp = shapley_by_enumeration(lambda known: 2 / np.pi * np.arcsin(min(share(known), 1)), 4)
    assert_known(quietly(results, "y > 1"), "shapley", sharp, 0.025)


def test_shapley_with_too_many_parameters_to_enumerate():
    c = np.linspace(0, 1, 13)
    results = results_of(lambda x: c @ x + x[0] * x[1] * x[2], [NORMAL] * 13, "sobol", 4096)
    truth = (c**2 + (np.arange(13) < 3) / 3) / (c @ c + 1)
    assert_known(quietly(results, method="shapley"), "shapley", truth, 0.025)


def test_shapley_of_groups_and_noise():
    results = results_of(sum, [NORMAL] * 3, "sobol", 8192, 2, noisy=True, groups={"pair": ["x1", "x3"]})
    answer = quietly(results, method="shapley")
    assert answer.parameter.values.tolist() == ["pair", "x2", "noise"]
    assert_known(answer, "shapley", [0.5, 0.25, 0.25], 0.02)
    assert (answer.shapley_high - answer.shapley_low < 0.05).all()


def test_effects_too_weak_to_be_found_one_by_one_are_not_taken_for_noise():
    """Each of 45 products explains 0.2% of the variance."""

    def products(x):
        return (x[:10].sum(axis=0) ** 2 - (x[:10] ** 2).sum(axis=0)) / 2 / 450**0.5 + 0.9**0.5 * x[10]

    answer = quietly(results_of(products, [NORMAL] * 10, "random", 2048, noisy=True), method="shapley")
    assert answer.shapley[-1] > 0.93
    assert 0.7 < answer.shapley_low[-1] < 0.9


def test_shapley_effects_over_time_are_each_times_own():
    results = results_of(sum, [UNIT] * 3, "sobol", 2048)
    turn = xr.DataArray(np.linspace(0, np.pi / 2, 150), dims="time")
    a, b, c = (12**0.5 * (results[name] - 0.5) for name in ("x1", "x2", "x3"))
    answer = quietly(results.assign(y=np.cos(turn) * a + np.sin(turn) * b * c), method="shapley")
    truth = np.column_stack([np.cos(turn) ** 2, *[np.sin(turn) ** 2 / 2] * 2])
    assert_known(answer, "shapley", truth, 0.02)


def test_a_cap_on_the_members_used_is_told(monkeypatch):
    monkeypatch.setattr(Shapley, "most_members", lambda *_: 512)
    assert "uses 512 of the 1,024" in quietly(correlated(0.5).results(1024, 0, "sobol")).attrs["warnings"]


def test_a_sorted_table_with_dependent_and_constant_columns():
    a, b = np.random.default_rng(0).normal(size=(2, 4000))
    a.sort()
    results = table_of({"a": a, "b": 0.6 * a + 0.8 * b, "fixed": np.ones(4000)}, a)
    answer = rank_by_best_method(results, "y")
    assert answer.parameter.values.tolist() == ["a", "b"]
    assert "one value in all these members: fixed" in answer.attrs["warnings"]
    assert_known(answer, "shapley", [0.82, 0.18], 0.02)
    np.testing.assert_allclose(answer.convergence.sel(parameter="a"), 0.82, atol=0.06)
    assert "'a' and 'b' are correlated" in quietly(results, method="pawn").attrs["warnings"]


@pytest.mark.parametrize("method", ["given_data", "shapley", "pawn", "delta", "prcc"])
def test_the_smallest_samples(method):
    too_few = quietly(results_of(linear, [UNIT] * 3, "lhs", 19), method=method)
    assert "at least 20 members" in too_few.attrs["reason"]
    answer = quietly(results_of(linear, [UNIT] * 3, "lhs", 21), method=method)
    assert np.isfinite(answer[answer.attrs["index"] + "_high"]).all()


@pytest.mark.parametrize(
    ("method", "problem"),
    [
        ("given_data", replace(lognormal(), truth={"S1": lognormal().truth["S1"]})),
        ("pawn", Problem(linear, [NORMAL] * 4, {"pawn": PAWN})),
        ("delta", Problem(linear, [NORMAL] * 4, {"delta": DELTA})),
        ("shapley", correlated(0.5)),
    ],
)
def test_intervals_hold_the_truth(method, problem):
    assert measure(problem, 1024, range(30), "random", method)[0].mean() >= 0.9


@pytest.mark.parametrize("method", ["given_data", "shapley", "pawn", "delta", "prcc"])
def test_inert_parameters_stay_under_the_inert_level_and_a_weak_one_does_not(method):
    answer = quietly(results_of(linear, [NORMAL] * 33, "random", 8192), method=method)
    is_above = np.abs(answer[answer.attrs["index"]]) > answer.inert_level
    assert is_above[:3].all()
    assert is_above[3:].sum() <= 5


def test_shapley_takes_no_pattern_of_sobol_points_for_dependence():
    def product(x):
        return (2 * x[3] - 1) * (2 * x[7] - 1) * (2 * x[11] - 1)

    answer = quietly(results_of(product, [UNIT] * 20, "sobol", 2048), method="shapley")
    assert np.abs(np.delete(answer.shapley.values, [3, 7, 11])).max() < answer.inert_level
    assert answer.shapley[[3, 7, 11]].sum() == pytest.approx(1, abs=0.02)
