from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.analyze import sobol as salib_sobol

import bloomrisk as br
from benchmarks.coverage_sobol import borehole, event, g_function, ishigami, lognormal, measure, noisy
from bloomrisk.results import reader
from tests.sensitivity.helpers import NORMAL, UNIT, assert_known, quietly, results_of, salib_problem


@pytest.mark.parametrize(
    "problem", [ishigami(second_order=True), g_function(), borehole(), event(0.2), noisy()]
)
def test_known_answers(problem):
    answer = quietly(problem.results(2**14, 0))
    for name, truth in problem.truth.items():
        assert_known(answer, name, truth, 0.02)


def test_borehole_with_normal_and_lognormal_inputs():
    radii = [
        {"dist": "normal", "mean": 0.1, "sd": 0.0161812},
        {"dist": "lognormal", "median": np.exp(7.71), "gsd": np.exp(1.0056)},
    ]
    answer = quietly(
        replace(borehole(), distributions=radii + borehole().distributions[2:]).results(2**13, 0)
    )
    assert_known(answer, "S1", [0.663707, 2e-6, 0, 0.094880, 6e-6, 0.094880, 0.090649, 0.021938], 0.01)
    assert_known(answer, "ST", [0.694129, 3e-6, 0, 0.106120, 9e-6, 0.106120, 0.102788, 0.025129], 0.01)


def test_groups():
    groups = {"one": ["x1", "x3"], "two": ["x2", "x4"], "rest": ["x5", "x6", "x7", "x8"]}
    answer = quietly(g_function().results(2**11, 0, groups=groups))
    assert answer.parameter.values.tolist() == list(groups)
    assert answer.description.values[0] == "x1, x3"
    assert_known(answer, "S1", [0.747760, 0.186807, 0.000286], 0.01)
    assert_known(answer, "ST", [0.812882, 0.251854, 0.000420], 0.01)


def test_a_correlated_set_has_indices_as_one_group_only():
    options = {"correlations": [["x2", "x3", 6 / np.pi * np.arcsin(0.25)]]}
    grouped = results_of(sum, [NORMAL] * 3, n=4096, groups={"pair": ["x2", "x3"]}, **options)
    assert_known(quietly(grouped), "ST", [0.25, 0.75], 0.01)
    apart = results_of(sum, [NORMAL] * 3, **options)
    for method in (None, "sobol", "given_data"):
        with pytest.raises(br.InputError, match=r"'x2' and 'x3' are correlated.*shapley.*groups"):
            br.rank(apart, "y", method=method)
    assert_known(quietly(apart, method="shapley"), "shapley", [0.25, 0.375, 0.375], 0.02)


def test_without_a_control_variate_estimates_are_salibs_on_the_same_outputs():
    results = g_function().results(64, 0, second_order=True)
    ours = quietly(results)
    theirs = salib_sobol.analyze(salib_problem(results), results.y.values, num_resamples=2, seed=1)
    for name in ("S1", "ST"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-12)
    upper = np.triu_indices(8, 1)
    np.testing.assert_allclose(ours.S2.values[upper], theirs["S2"][upper], atol=1e-12)
    np.testing.assert_array_equal(ours.S2.values, ours.S2.values.T)


def test_intervals_hold_the_truth_and_are_not_wide():
    """The short form of benchmarks/coverage_sobol.py."""
    cases = [(ishigami(), 256), (borehole(), 128), (lognormal(), 256), (event(0.2), 256), (noisy(), 256)]
    covered, widths = zip(*(measure(problem, n, range(40)) for problem, n in cases), strict=True)
    assert np.mean([case.mean() for case in covered]) >= 0.93
    assert min(case.mean() for case in covered) >= 0.89
    assert max(np.median(case) for case in widths) < 2


def test_an_inert_parameter_of_a_noisy_model_gets_exactly_zero():
    answer = quietly(results_of(lambda x: x[0] + x[2], [NORMAL] * 2, n=4096, noisy=True))
    assert answer.parameter.values.tolist() == ["x1", "x2", "noise"]
    assert answer.ST.values[1] == answer.ST_high.values[1] == answer.inert_level == 0
    assert answer.ST.values[2] == pytest.approx(0.5, abs=0.04)


def test_an_event_that_a_parameter_was_never_seen_to_flip_keeps_an_upper_bound():
    answer = quietly(results_of(lambda x: x[0] + 1e-6 * x[1] > 0.5, [UNIT] * 2))
    assert answer.ST.values[1] == 0
    exact = (1 - 0.025 ** (1 / 1024)) / 2 / 0.25  # Clopper-Pearson for no flip in 1024
    assert exact <= answer.ST_high.values[1] < 1.5 * exact


def test_convergence_is_the_ranking_of_the_smaller_studies():
    answer = quietly(ishigami().results(1024, 5))
    assert answer.n.values.tolist() == [64, 128, 256, 512, 1024]
    for n in (64, 1024):
        own = quietly(ishigami().results(n, 5))
        np.testing.assert_allclose(answer.convergence.sel(n=n), own.ST)
        np.testing.assert_allclose(answer.convergence_high.sel(n=n), own.ST_high)


def test_base_points_with_a_failed_row_are_left_out_whole():
    results = results_of(lambda x: np.where(x[1] > 0.99, np.nan, x[0] + x[1] * x[2]), [UNIT] * 3)
    with pytest.warns(br.BloomriskWarning) as caught:
        answer = br.rank(results, "y")
    rows = results.y.values.reshape(-1, 5)
    kept = rows[~np.isnan(rows).any(axis=1)]
    theirs = salib_sobol.analyze(salib_problem(results), kept.ravel(), False, num_resamples=2, seed=1)
    np.testing.assert_allclose(answer.ST, theirs["ST"])
    assert "They lie mostly at x2 >= 0.99" in str(caught[0].message)
    assert f"{1024 - len(kept)} of 1,024 base points" in answer.attrs["notes"]
    assert "reason" not in answer.attrs


def test_past_five_percent_of_base_points_there_are_no_indices():
    answer = quietly(results_of(lambda x: np.where(x[1] < 0.04, np.nan, x[0]), [UNIT] * 3))
    assert answer[["S1", "ST", "ST_low", "ST_high", "convergence"]].isnull().to_dataarray().all()
    assert "Past 5%" in answer.attrs["reason"]
    assert "x2 <= 0.0" in answer.attrs["notes"]


@pytest.mark.parametrize("n", [1, 2, 8, 16])
def test_tiny_designs_give_wide_intervals_and_no_crash(n):
    answer = quietly(results_of(sum, [UNIT] * 2, n=n))
    assert (answer.ST_high - answer.ST_low > 0.3).all()


@settings(max_examples=15, deadline=None)
@given(read=st.integers(1, 3000), piece=st.integers(1, 3000), chunk=st.integers(100, 2000))
def test_the_pieces_in_which_results_are_read_do_not_matter(read, piece, chunk):
    results = ishigami(second_order=True).results(256, 0)
    expected = quietly(results)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "READ_VALUES", read)
        patch.setattr(reader, "PIECE_VALUES", piece)
        answer = quietly(results.assign(y=results.y.chunk(member=chunk)))
    for name in expected.data_vars:
        np.testing.assert_allclose(answer[name], expected[name], atol=1e-12)
