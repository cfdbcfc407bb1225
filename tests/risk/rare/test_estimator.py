import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import bloomrisk as br
from benchmarks.coverage_risk import RARE, rare_probabilities
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.parser import parse
from bloomrisk.risk.rare.ways import split_into_ways
from tests.risk.studies import NORMAL, formula, growth, holds, quiet


def is_close(answer, truth):
    """Within four of its own standard errors, which are under 15%."""
    return bool(answer.variation < 0.15) and abs(math.log(answer.probability / truth)) < 4 * answer.variation


@quiet
@pytest.mark.parametrize("label", RARE)
def test_known_answers(label):
    truth, value, low, high = rare_probabilities(1, label)[label]
    assert 0.6 * truth < value < 1.6 * truth
    assert value / 1.5 < low < value < high < 1.6 * value


def test_the_four_branch_closed_form_is_the_published_value():
    assert RARE["four branches"][-1] == pytest.approx(2.222795066e-3)


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        # The likelier way looks the farther off until it is all but reached.
        ("min(5.5 - x, 1000*(4 - y)) < 0", ndtr(-5.5) + ndtr(-4)),
        ("x > 4 or x + 0.001*y > 4", ndtr(-4)),
        ("not (abs(x) < 4.5 and y < 40)", 2 * ndtr(-4.5)),
        ("3 < x < 3.001", ndtr(-3) - ndtr(-3.001)),
        ("x > 0", 0.5),
    ],
)
def test_compound_conditions(event, truth):
    assert is_close(br.rare_probability(formula(NORMAL), event), truth)


conditions = st.recursive(
    st.sampled_from(["x < y", "min(x, y) >= 0", "abs(x) > z", "max(x, z) < 1", "x == y", "z != 0"]),
    lambda parts: st.one_of(
        st.builds("({} and {})".format, parts, parts),
        st.builds("({} or {})".format, parts, parts),
        st.builds("(not {})".format, parts),
        st.builds("where({}, {}, {})".format, parts, parts, parts | st.sampled_from("01")),
    ),
    max_leaves=8,
)


@given(conditions)
def test_the_ways_add_up_to_the_event(text):
    values = dict(zip("xyz", np.mgrid[-2:3, -2:3, -2:3].reshape(3, -1), strict=True))
    event, reached = parse(text, "event"), np.zeros(125, bool)
    for way in split_into_ways(event, {}):
        reached |= np.all([np.broadcast_to(evaluate(each.truth, values), 125) for each in way], axis=0)
    assert (reached == evaluate(event, values)).all()


def test_correlated_and_discrete_inputs():
    rho = 2 * math.sin(math.pi * 0.6 / 6)
    study = formula(NORMAL, sampling={"correlations": [["x", "y", 0.6]]})
    assert is_close(br.rare_probability(study, "x + y > 9"), ndtr(-9 / math.sqrt(2 + 2 * rho)))
    study = formula(NORMAL, parameters={"y": {"dist": "choice", "values": [0, 1, 2], "weights": [90, 9, 1]}})
    truth = 0.9 * ndtr(-6) + 0.09 * ndtr(-5) + 0.01 * ndtr(-4)
    assert is_close(br.rare_probability(study, "x + y > 6"), truth)


@pytest.mark.parametrize(
    "event", ["max(X) > exp(2)", "duration(X > exp(1)) > 2", "first_time(X > exp(1)) < 2"]
)
def test_reducers_that_are_flat_for_nearly_all_members(event):
    answer = br.rare_probability(growth(parameters={"r": NORMAL | {"sd": 0.1}}), event)
    assert is_close(answer, ndtr(-5))
    assert answer.runs < 400_000


def test_a_duration_that_is_zero_for_all_but_one_in_millions():
    answer = br.rare_probability(growth(parameters={"r": NORMAL | {"sd": 0.1}}), "duration(X > exp(2)) > 0")
    assert is_close(answer, ndtr(-5))


@quiet
def test_a_constraint_makes_it_conditional():
    answer = br.rare_probability(formula(NORMAL, constraint="x > 0"), "x > 4.5")
    assert is_close(answer, 2 * ndtr(-4.5))
    assert "conditional" in answer.attrs["notes"]


@quiet
@pytest.mark.parametrize(
    ("root", "known", "unknown"),
    [
        ("sqrt(4.1 - x)", ndtr(-4) - ndtr(-4.1), ndtr(-4.1)),  # beyond the event's edge
        ("sqrt(abs(x - 3.6) - 0.1)", ndtr(-4), ndtr(-3.5) - ndtr(-3.7)),  # on the way there
        ("sqrt(y + 2)", ndtr(-4) * ndtr(2), ndtr(-2)),  # anywhere
    ],
)
def test_failed_members_widen_the_interval_to_both_extremes(root, known, unknown):
    answer = br.rare_probability(formula(NORMAL, outputs={"root": root}), "x > 4")
    assert is_close(answer, known / (1 - unknown))
    assert known + unknown < 1.05 * answer.high < 3 * (known + unknown)
    assert "they failed" in answer.attrs["notes"]


def test_an_event_that_cannot_happen_gets_an_upper_bound():
    with pytest.warns(br.BloomriskWarning, match="never reached"):
        answer = br.rare_probability(formula(), "x + y > 2.5")
    assert answer.probability == 0 < answer.high < 1e-9


def test_a_plateau_that_hides_the_event_is_owned_up_to():
    with pytest.warns(br.BloomriskWarning, match="no member came nearer"):
        answer = br.rare_probability(formula(NORMAL), "where(x > 5.5, 7, 2) > 3", max_runs=200_000)
    assert holds(answer, ndtr(-5.5))
    assert answer.runs <= 200_000


def test_the_variation_is_met_or_the_budget_named():
    assert br.rare_probability(formula(NORMAL), "x > 4", variation=0.04).variation < 0.04
    with pytest.warns(br.BloomriskWarning, match="Raise max_runs"):
        assert br.rare_probability(formula(NORMAL), "x > 5", max_runs=10_000).runs <= 10_000


def test_scenarios_and_any_number_of_workers_and_any_design():
    tables = {"scenarios": {"today": {}, "worse": {"q": 1}}, "events": {"high": "q + x > 4"}}
    answer = br.rare_probability(formula(NORMAL, **tables), "high", workers=1)
    assert is_close(answer.sel(scenario="today"), ndtr(-4))
    assert is_close(answer.sel(scenario="worse"), ndtr(-3))
    other = br.rare_probability(formula(NORMAL, method="morris", n=4, **tables), "high", workers=2)
    xr.testing.assert_identical(other, answer)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({"noise": {"X": "0.1*X"}}, {}, "cannot take a noisy model.*Use probability"),
        ({"parameters": {}}, {}, "nothing is uncertain"),
        ({}, {"variation": 15}, "write 0.15"),
        ({}, {"max_runs": 10}, "max_runs must be"),
    ],
)
def test_refusals(tables, options, message):
    with pytest.raises(br.InputError, match=message):
        br.rare_probability(growth(**tables), "max(X) > 50", **options)


@pytest.mark.parametrize(("constraint", "factor"), [(None, 1), ("x > 0", 2)])
def test_a_rare_choice_that_no_slope_points_to_is_found_in_the_tails(constraint, factor):
    spill = {"dist": "choice", "values": [0, 20], "weights": [1, 1e-6]}
    study = formula(NORMAL, "xy", constraint=constraint, parameters={"z": spill})
    with pytest.warns(br.BloomriskWarning) as caught:
        answer = br.rare_probability(study, "x + y + z > 9")
    assert any("sample of the tails" in str(each.message) for each in caught)
    assert holds(answer, 1e-6 + factor * ndtr(-9 / 2**0.5))
    assert answer.high < 2 * answer.low


def test_failures_that_only_the_tails_meet_widen_the_interval():
    study = formula(NORMAL, "xy", outputs={"level": "x + 0*sqrt(where(y > 4.9, -1, 1))"})
    with pytest.warns(br.BloomriskWarning, match="is unknown"):
        answer = br.rare_probability(study, "level > 6")
    assert answer.low < ndtr(-6)
    assert answer.high == pytest.approx(ndtr(-4.9), rel=0.5)
