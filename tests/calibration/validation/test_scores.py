"""Scores and baselines against closed forms and textbook formulas."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bloomrisk.calibration.validation import baselines
from bloomrisk.calibration.validation.scores import score_values, summarise_scores
from bloomrisk.calibration.validation.verdict import judge_hindcast
from bloomrisk.models.calendar import Calendar

pytestmark = pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")  # as `validate` does

NORMAL = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
numbers = st.floats(-100, 100)


def test_a_normal_forecast_has_its_closed_form_crps():
    z = np.array([-3, -1.7, -0.2, 0, 1.6])
    scored = score_values(5 + 2 * NORMAL + 0 * z, 5 + 2 * z, np.zeros(5, bool))
    exact = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert scored["crps"] == pytest.approx(exact, rel=1e-3)
    assert scored["inside"].tolist() == [0, 0, 1, 1, 1]
    assert scored["median"] == pytest.approx(5)


@given(st.lists(numbers, min_size=1, max_size=12), numbers, st.integers(0, 3))
def test_crps_is_the_pairwise_formula_of_the_runs_that_did_not_fail(draws, value, failed):
    x = np.array(draws)
    exact = abs(x - value).mean() - abs(x[:, None] - x).mean() / 2
    scored = score_values(np.r_[[np.nan] * failed, x][:, None], np.array([value]), np.array([False]))
    assert scored["crps"][0] == pytest.approx(exact, abs=1e-9)


def test_a_forecast_wholly_under_a_detection_limit_is_perfect():
    scored = score_values(np.hstack([NORMAL - 10, NORMAL + 10]), np.ones(2), np.ones(2, bool))
    assert scored["crps"] == pytest.approx([0, 9 - np.pi**-0.5], abs=1e-3)
    assert scored["inside"].tolist() == [1, 0]


def test_the_hydrologists_scores():
    rng = np.random.default_rng(1)
    seen = 1e6 + rng.normal(size=60)
    said = 1e6 + 0.8 * (seen - 1e6) + rng.normal(0.3, 0.5, 60)
    scored = {"crps": np.full(60, 2.0), "inside": np.arange(60) < 45, "median": said}
    found = summarise_scores(scored, np.full(60, 1.5), seen, np.arange(60) // 6)
    parts = [np.corrcoef(said, seen)[0, 1], said.std() / seen.std(), said.mean() / seen.mean()]
    assert found["kge"] == pytest.approx(1 - np.linalg.norm(np.array(parts) - 1))
    assert found["nse"] == pytest.approx(1 - ((said - seen) ** 2).mean() / seen.var())
    assert found["rmse"] == pytest.approx(((said - seen) ** 2).mean() ** 0.5)
    assert found["bias"] == pytest.approx((said - seen).mean())
    assert (found["skill"], found["coverage"]) == (0.25, 0.75)


def test_values_that_were_all_inside_do_not_prove_that_all_will_be():
    ones = np.ones(20)
    found = summarise_scores({"crps": ones, "inside": ones, "median": ones}, ones, ones, np.arange(20) // 4)
    assert (found["coverage_low"], found["coverage_high"]) == pytest.approx((0.05 ** (1 / 20), 1))


def test_intervals_hold_the_truth_when_a_years_values_move_together():
    rng, years, held = np.random.default_rng(2), np.arange(80) // 10, 0
    for _ in range(300):
        seen = rng.normal(size=80)
        said = seen + 0.5 + rng.normal(size=8)[years]
        found = summarise_scores({"crps": 1 + 0 * seen, "inside": years, "median": said}, seen, seen, years)
        held += found["bias_low"] <= 0.5 <= found["bias_high"]
    assert 0.85 <= held / 300 <= 0.95


def test_the_record_is_read_on_the_same_day_of_each_year_that_it_covers():
    days = np.arange(100.0, 1500)
    past = baselines.look_back((days, days), np.array([3000.0]), Calendar(date(2000, 1, 1), "day"))[0]
    assert past[np.isfinite(past)].tolist() == [3000 - round(365.25 * back) for back in (5, 6, 7)]


def test_persistence_is_a_regression_on_the_last_anomaly():
    rng = np.random.default_rng(3)
    before = rng.normal(size=40)
    after = 2 + 0.6 * before + rng.normal(0, 0.3, 40)
    line = stats.linregress(before, after)
    spread = np.std(after - line.intercept - line.slope * before, ddof=2) * (1 + 1 / 40) ** 0.5
    shares = (np.arange(10) + 0.5) / 10
    found = baselines.forecast_persistence(np.array([[after], [before]]), np.array([1.5]), 10)[:, 0]
    assert found == pytest.approx(stats.t.ppf(shares, 38, line.intercept + 1.5 * line.slope, spread), 1e-4)
    usual = stats.t.ppf(shares, 39, after.mean(), after.std(ddof=1) * (1 + 1 / 40) ** 0.5)
    assert baselines.forecast_climate(after[None], 10)[:, 0] == pytest.approx(usual, 1e-4)


@pytest.mark.parametrize(
    ("skill", "coverage", "failed", "words", "passed"),
    [
        ((0.3, 0.1, 0.5), 0.88, 0, "was better than climatology, and its intervals held", True),
        ((0.3, 0.1, 0.5), 0.6, 0, "better than climatology, but its intervals are too narrow", False),
        ((0.1, -0.1, 0.3), 0.9, 0, "no better than climatology, but its intervals held", False),
        ((-0.3, -0.5, -0.1), 0.6, 0, "no better than climatology", False),
        ((0.3, np.nan, np.nan), 0.9, 0, "one year is too few", False),
        ((0.3, 0.1, 0.5), 0.9, 0.2, "failed in too many runs", False),
    ],
)
def test_the_verdict(skill, coverage, failed, words, passed):
    against = dict(zip(["skill", "skill_low", "skill_high"], skill, strict=True))
    model = {"coverage": coverage, "coverage_high": coverage + 0.1, "rmse": 2}
    verdict = judge_hindcast(model | {"bias": -0.5, "bias_low": -0.8, "bias_high": -0.2}, against, failed)
    biased = judge_hindcast(model | {"bias": -1.5, "bias_low": -1.8, "bias_high": -1.2}, against, 0)
    assert "ran too" not in verdict.gist
    assert biased.gist.endswith("it ran too low")
    assert words in verdict.gist
    assert verdict.passed is passed
