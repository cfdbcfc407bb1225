"""What every ranking says about itself, and what it refuses."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import bloomrisk as br
from benchmarks.coverage_sobol import ishigami
from bloomrisk.sensitivity import METHODS, locate_failures, rank_by_best_method
from bloomrisk.sensitivity.summary import summarise
from bloomrisk.solvers import Status
from tests.sensitivity.helpers import NORMAL, UNIT, quietly, results_of

DESIGNS = {"sobol": "saltelli", "morris": "morris", "efast": "efast"}


def ranked(function, method, n=512):
    answer = quietly(results_of(function, [UNIT] * 3, DESIGNS.get(method, "lhs"), n), method=method)
    return answer, answer[answer.attrs["index"]]


def curved(x):
    return x[0] + 2 * x[1] ** 2 + x[0] * x[2]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-12), (0, 1e-250), (0, 1e250)])
def test_indices_do_not_depend_on_the_outputs_origin_or_unit(method, shift, scale):
    (expected, index), (answer, _) = (
        ranked(curved, method),
        ranked(lambda x: shift + scale * curved(x), method),
    )
    for end in ("", "_low", "_high"):
        unit = scale if method == "morris" else 1
        np.testing.assert_allclose(answer[index.name + end] / unit, expected[index.name + end], atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: 0 * x[0], "constant"),
        (lambda x: np.sin(9 * x[0]) ** 2 + np.cos(9 * x[0]) ** 2, r"constant (1 for every member)"),
        (lambda x: np.nan * x[0], "No member has a value"),
        (lambda x: np.inf + x[0], "never happens"),
    ],
)
def test_an_answer_that_does_not_exist_is_nan_with_its_reason(method, function, reason):
    answer, _ = ranked(function, method)
    assert reason in answer.attrs["reason"]
    for name in answer.attrs["indices"].split():
        assert all(answer[name + end].isnull().all() for end in ("", "_low", "_high"))


@pytest.mark.parametrize("method", METHODS)
def test_a_censored_time_is_never_used_as_a_number(method):
    answer, index = ranked(lambda x: np.where(x[0] < 0.6, x[0] + 0.1 * x[1], np.inf), method)
    if method in ("pawn", "delta", "prcc"):
        _, capped = ranked(lambda x: np.where(x[0] < 0.6, x[0] + 0.1 * x[1], 99), method)
        np.testing.assert_array_equal(index, capped)
        assert "censored" in answer.attrs["warnings"]
    else:
        assert index.isnull().all()
        assert "censored" in answer.attrs["reason"]


def test_the_automatic_ranking_of_a_censored_time_turns_to_delta():
    answer = rank_by_best_method(results_of(lambda x: np.where(x[1] < 0.6, x[1], np.inf), [UNIT] * 2), "y")
    assert (answer.attrs["method"], answer["rank"].values.tolist()) == ("delta", [2, 1])


@pytest.mark.parametrize("method", METHODS)
def test_every_ranking_settles_narrows_with_confidence_and_writes_to_netcdf(method, tmp_path):
    results = results_of(curved, [UNIT] * 3, DESIGNS.get(method, "lhs"), 1024)
    answer, narrow = quietly(results, method=method), quietly(results, method=method, confidence=0.6)
    name = answer.attrs["index"]
    np.testing.assert_array_equal(answer.convergence[-1], answer[name])
    widths = (answer.convergence_high - answer.convergence_low).sum("parameter")
    assert widths[0] > widths[-1] > (narrow[f"{name}_high"] - narrow[f"{name}_low"]).sum()
    answer.to_netcdf(tmp_path / "ranking.nc", engine="h5netcdf")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "ranking.nc", engine="h5netcdf"), answer)


def test_ties_and_the_inert_level_are_named():
    answer = quietly(results_of(lambda x: x[0] + 3 * x[1] + x[2], [UNIT] * 4))
    assert answer["rank"].values[[1, 3]].tolist() == [1, 4]
    assert answer.tied_with_next.values.tolist() == (answer["rank"] == 2).values.tolist()
    assert "(x1, x3)" in answer.attrs["notes"] or "(x3, x1)" in answer.attrs["notes"]
    assert "inert parameter would reach (0): x4." in answer.attrs["notes"]


def test_impossible_estimates_are_kept_and_explained_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        answers = [br.rank(ishigami().results(256, seed), "y") for seed in range(10)]
    assert any(each.S1[2] < 0 for each in answers)
    assert any(each.S1[1] > each.ST[1] for each in answers)
    for answer in answers:
        assert ("S1 is negative for x3" in answer.attrs["notes"]) == (answer.S1[2] < 0)
        assert ("S1 is above ST" in answer.attrs["notes"]) == (answer.S1 > answer.ST).any()


def test_a_heavy_tail_gets_a_warning_and_a_suggestion_that_works():
    results = results_of(lambda x: np.exp(2 * x[0] + x[1]), [NORMAL] * 2)
    with pytest.warns(br.BloomriskWarning, match=r'heavy-tailed.*"log10\(y\)"'):
        br.rank(results, "y")
    answer = quietly(results, "log10(y)")
    np.testing.assert_allclose(answer.ST, [0.8, 0.2], atol=0.02)
    assert not answer.attrs["warnings"]


def test_a_rare_event_is_not_called_heavy_tailed():
    told = quietly(results_of(lambda x: x[0] > 0.995, [UNIT] * 2)).attrs["warnings"]
    assert "rest on few cases" in told
    assert "heavy" not in told


def test_failures_at_random_are_not_given_a_place():
    results = results_of(curved, [UNIT] * 3)
    assert locate_failures(results) == ""
    results["status"][np.random.default_rng(0).choice(5120, 30, replace=False)] = Status.STEP_LIMIT
    assert "No one parameter" in locate_failures(results)
    assert "members failed (30 step limit)" in quietly(results).attrs["warnings"]


def test_failures_in_a_corner_are_placed_by_both_parameters():
    results = results_of(lambda x: np.where((x[0] > 0.8) & (x[2] < 0.3), np.nan, x[1]), [UNIT] * 3, "lhs")
    answer = quietly(results)
    assert "x1 >= 0.8" in answer.attrs["warnings"]
    assert "x3 <= 0.2" in answer.attrs["warnings"]
    assert "holds among those that have one" in answer.attrs["warnings"]
    assert answer.S1[1] > 0.99


def test_members_that_ran_but_have_no_value_are_told_apart_from_failures():
    results = results_of(curved, [UNIT] * 3)
    results["y"] = results.y.where(results.x2 < 0.995).assign_attrs(reason="They cycle.")
    assert (
        "ran but have no value (NaN). They cycle. They lie mostly at x2" in quietly(results).attrs["warnings"]
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda results: results.isel(member=slice(0, 1280)),
        lambda results: results.where(results.y > 1, drop=True),
        lambda results: results.where(results.y > 1),
        lambda results: results.sortby("y"),
        lambda results: results.sortby("y").assign_coords(member=results.member),
        lambda results: results.isel(member=np.r_[:900, 901:1500, 900, 1500:2560]).drop_vars("member"),
    ],
)
def test_filtered_or_shuffled_rows_are_refused(change):
    with pytest.raises(br.InputError, match="filtered, shuffled"):
        br.rank(change(results_of(curved, [UNIT] * 3, n=512)), "y")


def test_part_of_a_plain_sample_is_ranked_as_a_table():
    results = results_of(lambda x: x[0], [UNIT] * 2, "lhs", 4096)
    answer = quietly(results.where(results.x1 > results.x2, drop=True))
    assert answer.attrs["method"] == "shapley"
    assert "filtered or shuffled" in answer.attrs["warnings"]
    np.testing.assert_allclose(answer.shapley, [0.875, 0.125], atol=0.02)  # x2 alone explains a quarter of x1


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("lhs", {"method": "sobol"}, 'needs members laid out by method = "saltelli".*given_data'),
        ("sobol", {"method": "sobol"}, 'needs members laid out by method = "saltelli"'),
        ("saltelli", {"method": "morris"}, 'method = "morris"'),
        ("morris", {"method": "pawn"}, "needs a plain random sample"),
        ("efast", {"method": "shapley"}, "needs a plain random sample"),
        ("grid", {}, "A grid is no random sample"),
        ("lhs", {"method": "shaply"}, "Did you mean 'shapley'"),
        ("lhs", {"confidence": 95}, "write 0.95"),
        ("lhs", {"output": "Y"}, "Did you mean 'y'"),
        ("lhs", {"output": ["y"]}, "expected a name"),
    ],
)
def test_questions_that_the_design_cannot_answer(design, options, message):
    with pytest.raises(br.InputError, match=message):
        br.rank(results_of(sum, [UNIT] * 2, design, 128), **{"output": "y"} | options)


def test_unfinished_results_are_refused():
    results = results_of(sum, [UNIT] * 2)
    results["status"][-5:] = Status.PENDING
    with pytest.raises(br.InputError, match="unfinished"):
        br.rank(results, "y")


@given(
    values=arrays(float, 40, elements=st.integers(-50, 50) | st.sampled_from([np.nan, np.inf])),
    cuts=st.sets(st.integers(1, 39), max_size=6),
)
def test_moments_merged_from_pieces_are_those_of_the_whole(values, cuts):
    values[:2] = 0.5, 7
    summary, finite = summarise(np.split(values[:, None], sorted(cuts))), values[np.isfinite(values)]
    expected = finite.mean(), finite.std(), stats.kurtosis(finite, fisher=False), np.isnan(values).sum()
    found = summary.mean, summary.sd, summary.kurtosis, summary.missing
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-9)


@pytest.mark.parametrize("design", ["saltelli", "lhs"])
def test_the_rounding_left_in_a_balance_is_not_ranked(design):
    answer = quietly(
        results_of(lambda x: 1e3 * (x[0] + x[1]) / 3 - x[0] / 3e-3 - x[1] / 3e-3, [UNIT] * 2, design)
    )
    assert answer.S1.isnull().all()
    assert "up to rounding" in answer.attrs["reason"]
    assert quietly(results_of(lambda x: 1e-16 * (x[0] > 0.5), [UNIT] * 2, design)).S1[0] > 0.9


def test_a_range_never_holds_fewer_members_than_failed_in_it():
    answer = quietly(results_of(lambda x: np.where(x[0] < 0.003, np.nan, x[1]), [UNIT] * 2, "lhs", 50_000))
    assert "100% of them, against 0.30% of all members" in answer.attrs["warnings"]


def test_a_tiny_saltelli_design_gets_a_warning():
    assert "With n = 16" in quietly(results_of(lambda x: x[0], [UNIT] * 2, "saltelli", 16)).attrs["warnings"]
