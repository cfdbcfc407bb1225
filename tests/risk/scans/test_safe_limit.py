import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

import bloomrisk as br
from bloomrisk.dynamics.bifurcations import scan_grid
from bloomrisk.risk.scans.level_search import RiskCurve
from tests.risk.studies import NORMAL, UNIT, formula, growth, holds, quiet


def limit(event, *, risk=0.05, bounds=(0, 6), **tables):
    return br.safe_limit(formula(NORMAL, n=4096, **tables), "q", event, risk=risk, bounds=bounds)


@pytest.mark.parametrize(
    ("event", "side", "sign"), [("q + x + y > 3", "below", 1), ("q + x + y < 3", "above", -1)]
)
def test_a_limit_from_either_side(event, side, sign, tmp_path):
    answer = limit(event)
    assert holds(answer, 3 + sign * math.sqrt(2) * ndtri(0.05))
    assert answer.high - answer.low < 0.12
    assert answer.attrs["safe_side"] == side
    assert answer.attrs["crossings"] == [answer.value]
    assert answer.probability.values == pytest.approx(
        ndtr(sign * (answer.trial.values - 3) / 2**0.5), abs=0.01
    )
    answer.to_netcdf(tmp_path / "limit.nc")


def test_two_crossings_give_no_value():
    answer = limit("abs(q - 3 + 0.3*x) > 1.5")
    assert np.isnan([answer.value, answer.low, answer.high]).all()
    reach = 1.5 + 0.3 * ndtri(0.05)
    assert answer.attrs["crossings"] == pytest.approx([3 - reach, 3 + reach], abs=0.01)
    assert "not monotone" in answer.attrs["reason"]
    assert answer.attrs["safe_side"] == ""


def test_a_dip_between_two_trial_values_is_found():
    assert len(limit("abs(q - 3.11 + 0.1*x) > 0.21").attrs["crossings"]) == 2


@pytest.mark.parametrize(
    ("event", "words"), [("q + x > 20", "stays under 5"), ("q + x > 0", "stays above 5")]
)
def test_no_crossing(event, words, tmp_path):
    answer = limit(event)
    assert np.isnan(answer.value)
    assert answer.attrs["crossings"] == []
    assert words in answer.attrs["reason"]
    answer.to_netcdf(tmp_path / "limit.nc")


def test_one_crossing_of_a_curve_that_turns_is_given_with_a_warning():
    with pytest.warns(br.BloomriskWarning, match="not monotone"):
        answer = limit("x > 0.5*(q - 4.5)^2")
    assert holds(answer, 4.5 - math.sqrt(-2 * ndtri(0.05)))


def test_with_nothing_else_uncertain_it_is_the_threshold():
    answer = br.safe_limit(growth(), "r", "max(X) > 3", risk=0.05)
    assert answer.attrs["bounds"] == [0, 1]
    assert [answer.low, answer.high] == pytest.approx([math.log(3) / 4] * 2, rel=1e-5)
    assert answer.value.attrs["units"] == "1/day"


def test_a_start_can_be_limited_and_bounds_fall_back_on_plausible():
    answer = br.safe_limit(growth(), "X", "max(X) > 100", risk=0.1, bounds=(0.1, 10))
    assert holds(answer, 100 * math.exp(-4 * 0.9))
    assert br.safe_limit(growth(parameters={}), "r", "max(X) > 3", risk=0.1).attrs["bounds"] == [0, 2]


def test_a_noisy_model():
    study = growth(noise={"X": "0.5*X"}, time={"end": 1})
    answer = br.safe_limit(study, "r", "final(X) < 1", risk=0.2, n=1024)
    assert holds(answer, 0.125 - 0.5 * ndtri(0.2))
    assert answer.attrs["safe_side"] == "above"


@quiet
def test_failed_members_widen_the_interval_to_both_extremes():
    answer = limit("q + x > 3", risk=0.2, outputs={"root": "sqrt(y - log(0.2))"})
    failing = ndtr(math.log(0.2))
    assert holds(answer, 3 + ndtri((0.2 - failing) / (1 - failing)))
    assert holds(answer, 3 + ndtri(0.2 / (1 - failing)))
    assert "they failed" in answer.attrs["notes"]


@quiet
def test_trial_values_that_break_a_constraint_are_passed_over():
    answer = limit("q + x > 3", constraint="q < 4")
    assert holds(answer, 3 + ndtri(0.05))
    assert "Nothing is known of the risk there" in answer.attrs["notes"]


@quiet
def test_scenarios_correlations_expressions_and_workers():
    changes = {"today": {}, "treated": {"z": -1}, "fixed": {"q": 0}}
    sampling = {"correlations": [["q", "x", 0.7], ["x", "y", 0.5]], "groups": {"both": ["q", "x"]}}
    study = formula(NORMAL, "qxy", sampling=sampling, scenarios=changes, n=4096)
    answer = br.safe_limit(study, "q", "q + x + y + z > 3", risk=0.1, workers=1)
    truth = 3 + math.sqrt(2 + 4 * math.sin(math.pi / 12)) * ndtri(0.1)
    assert holds(answer.isel(scenario=[0, 1]), np.array([truth, truth + 1]))
    assert answer.safe_side.values.tolist() == ["below", "below", ""]
    assert "Under fixed: There is no crossing" in answer.attrs["reason"]
    xr.testing.assert_identical(br.safe_limit(study, "q", "q + x + y + z > 3", risk=0.1, workers=2), answer)
    assert holds(limit("q + x > 3", parameters={"q": "2*load", "load": UNIT}), 3 + ndtri(0.05))


@quiet
def test_in_the_chemostat_too_little_and_too_much_feed_lose_the_predator():
    study = {"model": "chemostat", "seed": 1, "time": {"end": 200}, "parameters": {"K": {"spread": 0.3}}}
    answer = br.safe_limit(study, "sigma0", "min(v) < 1e-5", risk=0.5, bounds=(0.5, 9), n=64)
    starved, crashed = answer.attrs["crossings"]
    assert np.isnan(answer.value)
    assert 1.5 < starved < 1.976
    assert crashed == pytest.approx(5.71, abs=0.1)


@pytest.mark.parametrize(
    ("parameter", "options", "message"),
    [
        ("R", {}, "Did you mean 'r'"),
        ("r", {"risk": 5}, "write 0.05"),
        ("r", {"risk": 1e-7}, "rare_probability"),
        ("r", {"bounds": (2, 1)}, "lower end"),
        ("r", {"bounds": 3}, "two numbers"),
        ("r", {"bounds": (0, math.inf)}, "finite"),
        ("X", {"bounds": (-1, 1)}, "valid range"),
        ("X", {}, "no plausible range"),
    ],
)
def test_refusals(parameter, options, message):
    with pytest.raises(br.InputError, match=message):
        br.safe_limit(
            growth(initial={"X": 1}, noise={"X": "X"}), parameter, "max(X) > 3", **{"risk": 0.05} | options
        )


@given(st.floats(0.15, 0.85), st.floats(1e-4, 0.05), st.sampled_from([-1, 1]))
def test_the_interval_is_where_the_band_holds_the_level(root, band, slope):
    curve = RiskCurve(lambda x: 0.5 + slope * (x[:, None] - root) + [0, -band, 2 * band], 0.5)
    curve.visit(scan_grid(0, 1, 25))
    (crossing,) = curve.find_crossings()
    ends = sorted([root + slope * band, root - 2 * slope * band])
    assert [crossing.low, crossing.value, crossing.high] == pytest.approx([ends[0], root, ends[1]])
    assert crossing.rising == (slope > 0)


def test_wiggles_within_the_band_are_one_crossing():
    curve = RiskCurve(lambda x: (x + 0.03 * np.sin(200 * x))[:, None] + [0, -0.08, 0.08], 0.5)
    curve.visit(np.linspace(0, 1, 201))
    (crossing,) = curve.find_crossings()
    assert crossing.low < 0.45 < crossing.value < 0.55 < crossing.high
    assert curve.is_monotone()
