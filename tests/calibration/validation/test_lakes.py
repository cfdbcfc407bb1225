"""The real lakes' files, read as published. `benchmarks/real_lakes.py` has the whole fits."""

import pytest

import bloomrisk as br
from tests.calibration.validation.lakes import COUNTS, ROWS, TRIAL, make_lake_study


@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
@pytest.mark.parametrize("case", TRIAL)
def test_the_baselines_score_as_in_an_independent_trial(case):
    """They owe nothing to the model, so a constant stands in for it."""
    study = make_lake_study(case)
    study = {key: study[key] for key in ("seed", "time", "observations", "calibration")}
    study["model"] = br.Model.from_text('[states]\nx = { initial = 1, min = 0 }\n[equations]\nx = "0"')
    study["initial"] = {"x": {"dist": "uniform", "low": 1, "high": 100}}
    next(iter(study["observations"].values())).update(of="x", sd=1)
    scores = br.validate(br.run(study | {"sampling": {"n": 256}})).isel(observation=0)
    found = [float(scores["crps"].sel(lead=lead, predictor=who)) for lead, who in ROWS[2:]]
    assert found == pytest.approx(TRIAL[case][2:], rel=0.02)
    assert scores["count"].sel(predictor="model").values.tolist() == COUNTS[case]
