import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.risk.rule_search import fit_box
from tests.risk.studies import formula, holds, quiet


def test_a_box_is_found_in_round_numbers_and_an_inert_parameter_left_out():
    results = br.run(formula(names="xyz", method="saltelli", events={"collapse": "x > 0.7 and y < 0.4"}))
    answer = br.rule(results, "collapse")
    assert sorted(answer.rule.item().split(" and ")) == ["x > 0.7", "y < 0.4"]
    assert (answer.precision, answer.coverage) == (1, 1)
    assert answer.above.values.tolist() == [0.7, -np.inf, -np.inf]
    assert "100% of these have 'collapse'" in answer.sentence.item()
    assert br.rule(results, "collapse", max_conditions=1).rule.item().count("<") <= 1


def test_the_scores_are_those_of_the_rule_as_written():
    answer = br.rule(br.run(formula(n=8192, events={"high": "x + y > 1.4"})), "high")
    a, b = answer.above.values
    both = (1 - a) * (1 - b) - (1.4 - a - b) ** 2 / 2
    assert holds(answer, both / ((1 - a) * (1 - b)), "precision_")
    assert holds(answer, both / 0.18, "coverage_")
    assert min(answer.precision, answer.coverage) > 0.75


@quiet
def test_a_rule_fitted_to_chance_scores_as_chance():
    rng = np.random.default_rng(3)
    table = {f"x{i}": rng.random(400) for i in range(30)} | {"hit": rng.random(400) < 0.15}
    answer = br.rule(br.import_runs(table, outputs=["hit"]), "hit", max_conditions=6)
    assert answer.precision_low < 0.15
    assert "no better than chance" in answer.attrs["notes"]


def test_too_few_events_give_a_reason():
    answer = br.rule(br.run(formula(n=64, events={"high": "x > 0.95"})), "high")
    assert np.isnan(answer.precision)
    assert "raise n" in answer.attrs["reason"]


def test_a_choice_a_band_and_scenarios():
    choice = {"dist": "choice", "values": [0, 1, 2]}
    changes = {"today": {}, "later": {"q": 0.3}}
    study = formula(
        parameters={"y": choice}, events={"hit": "y == 2 and 0.2 < x - q < 0.5"}, scenarios=changes
    )
    answer = br.rule(br.run(study), "hit")
    assert answer.above.sel(parameter="x").values == pytest.approx([0.2, 0.5], abs=0.02)
    assert answer.below.sel(parameter="x").values == pytest.approx([0.5, 0.8], abs=0.02)
    assert (answer.above.sel(parameter="y") == 1.5).all()


@settings(max_examples=15)
@given(st.floats(0.05, 0.97), st.integers(-9, 9), st.sampled_from([0, 1e4]))
def test_a_threshold_is_found_at_any_scale(cut, exponent, offset):
    x, other = np.random.default_rng(0).random((2, 2000))
    scale = 10.0**exponent
    box = fit_box([other, (x + offset) * scale], x > cut, 3)
    assert list(box) == [1]
    assert box[1][0] / scale - offset == pytest.approx(cut, abs=0.025)


def test_a_common_event_with_no_box_points_to_its_opposite():
    results, event = br.run(formula()), "x > 0.2 or y > 0.2"
    assert f"not ({event})" in br.rule(results, event).attrs["reason"]
    np.testing.assert_allclose(br.rule(results, f"not ({event})").below, 0.2, atol=0.03)
