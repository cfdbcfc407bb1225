"""Morris and eFAST."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.analyze import fast as salib_fast
from SALib.analyze import morris as salib_morris
from scipy.special import ndtri

from benchmarks.coverage_sobol import borehole, g_function, ishigami, lognormal
from bloomrisk.results.access import assemble_results, read_design
from bloomrisk.samplers import Design
from bloomrisk.samplers.patterns import EFAST_CURVES
from bloomrisk.sensitivity.efast import find_band_powers
from tests.sensitivity.helpers import NORMAL, UNIT, assert_known, inputs, quietly, results_of, salib_problem

RANGES = [{"dist": "uniform", "low": low, "high": high} for low, high in ((0, 1), (0, 2), (-5, 5), (0, 1))]


def linear(x):
    return 2 * x[0] - 3 * x[1] + 0.5 * x[2]


def test_morris_effects_of_a_linear_model_are_coefficient_times_range():
    answer = quietly(results_of(linear, RANGES, "morris", 20))
    for name, truth in {"mu": [2, -6, 5, 0], "mu_star": [2, 6, 5, 0], "sigma": [0] * 4}.items():
        for end in ("", "_low", "_high"):
            np.testing.assert_allclose(answer[name + end], truth, atol=1e-12)
    assert answer["rank"].values.tolist() == [3, 1, 2, 4]


def test_morris_agrees_with_salib():
    results = g_function().results(200, 0, "morris")
    ours = quietly(results)
    theirs = salib_morris.analyze(salib_problem(results), inputs(results), results.y.values, 400, seed=1)
    for name in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-12)
    np.testing.assert_allclose((ours.mu_star_high - ours.mu_star_low) / 2, theirs["mu_star_conf"], rtol=0.2)


def test_morris_stays_finite_on_unbounded_distributions():
    answer = quietly(results_of(linear, [NORMAL] * 3, "morris", 20))
    np.testing.assert_allclose(answer.mu / answer.mu[0], [1, -1.5, 0.25])


def test_morris_does_not_visit_a_cut_far_out_in_a_tail():
    results = results_of(sum, [NORMAL | {"low": -100, "high": 100}, UNIT], "morris", 20)
    np.testing.assert_allclose(np.unique(results.x1), ndtri([1 / 8, 3 / 8, 5 / 8, 7 / 8]))


def test_a_morris_group_has_only_mu_star():
    answer = quietly(results_of(linear, RANGES, "morris", 20, groups={"pair": ["x1", "x4"]}))
    np.testing.assert_allclose(answer.mu_star, [2, 6, 5])
    np.testing.assert_allclose(answer.mu, [np.nan, -6, 5])


def test_morris_leaves_out_only_the_steps_that_touch_a_failure():
    def failing(x):
        return np.where((x[0] == 1) & (x[3] == 1), np.nan, linear(x))

    answer = quietly(results_of(failing, RANGES, "morris", 200))
    np.testing.assert_allclose(answer.mu, [2, -6, 5, 0], atol=1e-12)
    assert "of the steps begin or end at a member with no value" in answer.attrs["warnings"]
    assert "x1 >= 1" in answer.attrs["warnings"]


@pytest.mark.parametrize(
    ("problem", "tolerance"),
    [(ishigami(), 0.02), (g_function(), 0.02), (borehole(), 0.01), (lognormal(), 0.1)],
)
def test_efast_known_answers(problem, tolerance):
    answer = quietly(problem.results(1024, 0, "efast"))
    for name, truth in problem.truth.items():
        assert_known(answer, name, truth, tolerance)


@pytest.mark.parametrize("problem", [ishigami(), g_function()])
def test_efast_knows_how_much_spills_into_an_inert_parameter(problem):
    distributions = [*problem.distributions, UNIT]
    answer = quietly(results_of(lambda x: problem.function(x[:-1]), distributions, "efast"))
    assert 0 < answer.ST[-1] <= answer.inert_level < 0.1
    assert answer.ST_low[-1] == 0


@pytest.mark.filterwarnings("ignore:FAST confidence")
def test_efast_agrees_with_salib_on_every_round_of_curves():
    results = ishigami().results(1025, 0, "efast")
    rounds = results.y.values.reshape(EFAST_CURVES, 3, 1025)
    theirs = [salib_fast.analyze(salib_problem(results), y.ravel(), num_resamples=2) for y in rounds]
    whole, first, total = find_band_powers(rounds[0, ..., None, None], 3)[:, :3, 0].T
    np.testing.assert_allclose([first / whole, total / whole], [theirs[0]["S1"], theirs[0]["ST"]], atol=1e-12)
    for name in ("S1", "ST"):
        np.testing.assert_allclose(
            quietly(results)[name], np.mean([each[name] for each in theirs], 0), atol=0.005
        )


def test_efast_keeps_noise_out_of_the_indices():
    answer = quietly(results_of(lambda x: x[0] * 12**0.5 + x[2], [UNIT] * 2, "efast", noisy=True))
    np.testing.assert_allclose(answer.S1, [0.5, 0], atol=0.02)
    assert answer.ST.isnull().all()
    assert "noise" in answer.attrs["warnings"]
    assert "ST is undefined" in answer.attrs["reason"]


def test_efast_has_no_answer_with_a_failed_member():
    answer = quietly(results_of(lambda x: np.where(x[0] > 0.99, np.nan, x[1]), [UNIT] * 2, "efast"))
    assert answer.S1.isnull().all()
    assert "every member of a curve" in answer.attrs["reason"]


def test_efast_owns_up_to_its_bias_on_a_jump():
    answer = quietly(results_of(lambda x: 5.0 * (x[0] > 0.97) + 12**0.5 * x[1], [UNIT] * 3, "efast", 2049))
    truth = np.array([0.7275, 1, 0]) / 1.7275
    assert answer.S1[0] < truth[0] - 0.2
    for name in ("S1", "ST"):
        assert ((answer[f"{name}_low"] <= truth) & (truth <= answer[f"{name}_high"])).all()
    assert 0.05 < answer.ST[2] <= answer.inert_level
    assert "may be biased" in answer.attrs["warnings"]
    assert not quietly(g_function().results(1024, 0, "efast")).attrs["warnings"]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(2, 9), st.integers(0, 1000), st.data())
def test_morris_sees_any_way_in_which_a_choice_matters(count, seed, data):
    """With four levels, the middle one of five was never drawn, and 0 and 2 never met 1 or 3."""
    special = list(data.draw(st.sets(st.integers(0, count - 1), min_size=1, max_size=count - 1)))
    choice = {"dist": "choice", "values": list(range(count)), "weights": [100] + [1] * (count - 1)}
    results = results_of(lambda x: 100 * np.isin(x[0], special) + x[1], [choice, UNIT], "morris", 32, seed)
    assert len(np.unique(results["x1"][: 3 * count])) == count
    assert quietly(results)["mu_star"].values[0] > 10


def test_morris_gives_a_count_or_a_choice_the_effect_of_its_whole_range():
    coin = {"dist": "scipy", "name": "bernoulli", "args": [0.05], "keywords": {}}
    laws = [{"dist": "choice", "values": [4, 0, 2, 1, 3]}, coin, UNIT]
    answer = quietly(results_of(lambda x: x[0] - 2 * x[1] + 3 * x[2], laws, "morris", 16))
    np.testing.assert_allclose(answer[["mu", "sigma"]].to_array(), [[4, -2, 3], [0, 0, 0]], atol=1e-6)


def test_morris_says_when_its_design_cannot_see_an_effect():
    many = {"dist": "choice", "values": list(range(9))}
    seldom = {"dist": "scipy", "name": "poisson", "args": [0.05], "keywords": {}}
    warnings = quietly(results_of(np.add.reduce, [many, seldom], "morris", 4)).attrs["warnings"]
    assert "x1 has 9 values" in warnings
    assert "All four levels of x2 are 0" in warnings


def test_a_morris_design_of_release_1_0_keeps_its_members_and_gets_a_warning():
    stored = read_design(
        results_of(np.add.reduce, [{"dist": "choice", "values": [0, 1, 2, 3, 4]}], "morris", 16)
    )
    old = Design.from_json({key: item for key, item in stored.to_json().items() if key != "listed"})
    values = old.rows(0, old.size)["x1"]
    assert set(values) == {0, 1, 3, 4}
    assert "passed over values of x1" in quietly(assemble_results(old, {"y": values})).attrs["warnings"]
