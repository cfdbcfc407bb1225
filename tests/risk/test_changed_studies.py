"""Questions that change a study on the way must neither lose nor invent an input."""

import numpy as np
import pandas as pd
import pytest

import bloomrisk as br

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
TANK = """
[states]
P = { initial = 0, min = 0 }
[parameters]
q = { value = 1, min = 0, max = 5 }
k = 1
[equations]
P = "q - k*P"
[regimes]
rich = "q > k"
"""
STUDY = {
    "model": br.Model.from_text(TANK),
    "seed": 1,
    "time": {"end": 40, "save_every": 10},
    "parameters": {"q": {"dist": "uniform", "low": 0, "high": 2}, "level": 0.5},
    "sampling": {"method": "sobol", "n": 512},
    "events": {"high": "final(P) > level", "late": "max(P, start=25) > 1"},
}


def test_a_misspelt_parameter_is_refused_in_a_change_too():
    with pytest.raises(br.InputError, match="no parameter 'K'"):
        br.Study(STUDY).replace(parameters={"K": 2})
    with pytest.raises(br.InputError, match="no parameter 'K'"):
        br.threshold(STUDY, "q", "high", parameters={"K": 2})
    with pytest.raises(br.InputError, match="no parameter 'q'"):
        br.Study(STUDY).replace(model=br.Model.from_text(TANK.replace("q =", "r =").replace('"q', '"r')))


def test_a_helper_that_only_an_event_uses_does_not_stop_a_regime():
    assert br.threshold(STUDY, "q", "rich").value.values == pytest.approx(1)


def test_a_table_follows_a_change_of_sheet_and_must_suit_a_new_model(tmp_path):
    with pd.ExcelWriter(tmp_path / "members.xlsx") as book:
        for sheet, loads in {"A": [1, 3], "B": [2, 4]}.items():
            pd.DataFrame({"q": loads}).to_excel(book, sheet_name=sheet)
    study = br.Study(STUDY | {"sampling": {"file": tmp_path / "members.xlsx", "sheet": "A"}})
    assert br.run(study.replace(sampling={"sheet": "B"})).q.values.tolist() == [2, 4]
    with pytest.raises(br.InputError, match="q = 3 is outside"):
        study.replace(model=br.Model.from_text(TANK.replace("max = 5", "max = 2")))


def test_answers_say_or_allow_for_what_a_scenario_changes():
    study = STUDY | {"scenarios": {"today": {}, "half": {"q": "q/2"}}}
    results = br.run(study)
    curve = br.exceedance(results, "q", levels=[0.5])
    assert curve.probability.values.ravel() == pytest.approx([0.75, 0.5], abs=0.01)
    assert "before any scenario changes them" in br.rule(results, "high").attrs["notes"]
    assert "These scenarios change q" in br.threshold(study, "q", "high").attrs["notes"]


def test_a_risk_over_time_names_the_window_of_its_event():
    results = br.run(STUDY)
    curve = br.risk_over_time(results, "late")
    assert curve.probability.values == pytest.approx([0, 0, 0, 0.5, 0.5], abs=0.01)
    same = br.risk_over_time(results, curve.attrs["condition"])
    assert np.array_equal(same.probability, curve.probability)
    assert "start=25" in br.risk_over_time(results, "late", cumulative=True).attrs["notes"]


def test_simulate_checks_a_parameter_that_is_an_expression():
    with pytest.raises(br.InputError, match="q = -1 is outside"):
        br.simulate(STUDY["model"], [1], parameters={"q": "-k"})
    constrained = br.Model.from_text('constraints = ["k < 2", "q < 9"]' + TANK)
    with pytest.raises(br.InputError, match="k < 2"):
        br.simulate(constrained, [1], parameters={"q": "1 + sin(t)", "k": 3})
