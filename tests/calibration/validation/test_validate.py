"""`validate` on a lake whose truth is known."""

import csv
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bloomrisk as br
from bloomrisk.cli import main

MODEL = '[states]\nx = { initial = 0 }\n[parameters]\nlevel = 0\nrise = 0\n[equations]\nx = "rise/365"'
TIMES = np.array([365 * year + day for year in range(24) for day in range(130, 260, 10)], float)
LATE = TIMES > 365 * 12
SD = 0.5
FEW = {"parameters": {"level": {"dist": "normal", "mean": 10, "sd": 3}, "rise": 0.3}}


def make_values(rise):
    return 10 + rise * TIMES / 365 + np.random.default_rng(4).normal(0, SD, len(TIMES))


def make_study(values, /, **keys):
    data = {"of": "level + x", "times": TIMES.tolist(), "values": values.tolist(), "sd": SD}
    return {
        "model": br.Model.from_text(MODEL),
        "seed": 1,
        "time": {"end": 365 * 24},
        "parameters": {"level": {"dist": "normal", "mean": 10, "sd": 3}}
        | {"rise": {"dist": "normal", "mean": 0, "sd": 1}},
        "observations": {"lake": {key: each for key, each in (data | keys).items() if each is not None}},
        "calibration": {"until": 365 * 12},
        "sampling": {"n": 1024},
    }


def run(study):
    with warnings.catch_warnings(action="ignore", category=br.BloomriskWarning):
        return br.run(study, workers=1)


@cache
def fit_rising():
    return run(make_study(make_values(0.3), season=["05-01", "09-30"]))


def test_the_true_model_scores_as_theory_says():
    answer = br.validate(fit_rising())
    scores = answer.sel(observation="lake", lead="hindcast")
    assert scores["crps"].sel(predictor="model") == pytest.approx(SD / np.pi**0.5, rel=0.12)
    assert scores["coverage"].sel(predictor="model") == pytest.approx(0.9, abs=0.05)
    assert scores["bias"].sel(predictor="climatology") == pytest.approx(-0.3 * 12, abs=0.2)
    assert scores["skill_low"].sel(predictor="climatology") > 0.8
    assert scores["skill"].sel(predictor="prior") > 0.8
    assert scores["crps"].sel(predictor="persistence").isnull()
    # A season's first visit has none before it.
    assert answer["count"].sel(observation="lake", predictor="model").values.tolist() == [156, 144]
    assert answer.attrs["passed"] == 1
    assert "was better than climatology, and its intervals held" in answer.attrs["verdict"]


def test_no_withheld_value_reaches_the_fit_or_a_hindcast():
    values = make_values(0.3)
    first, second = (run(make_study(values + shift * LATE, sd=None) | FEW) for shift in (0, 7))
    for name in ("level", "lake_sd", "lake_timescale"):
        xr.testing.assert_equal(first[name], second[name])
    bias = br.validate(first)["bias"] - br.validate(second)["bias"]
    assert bias.sel(lead="hindcast").dropna("predictor").values == pytest.approx(7, abs=1e-9)


def test_a_lake_that_changes_gets_the_unwelcome_verdict():
    answer = br.validate(run(make_study(np.where(LATE, make_values(0), make_values(0.3)))))
    assert "no better than climatology" in answer.attrs["verdict"]
    assert "too narrow" in answer.attrs["verdict"]
    assert answer.attrs["passed"] == 0


def test_one_withheld_year_has_no_interval_and_says_why():
    study = make_study(make_values(0.3)) | {"calibration": {"until": 365 * 23}}
    answer = br.validate(run(study))
    assert answer["skill_low"].isnull().all()
    assert "lie in one year" in answer.attrs["notes"]


def test_refusals():
    study = make_study(make_values(0))
    with pytest.raises(br.InputError, match="seen every observation"):
        br.validate(run(study | {"calibration": {}}))
    with pytest.raises(br.InputError, match="another fit"):
        br.validate(run(study | {"sampling": {"posterior": fit_rising()}}))


def test_the_command_saves_the_table_and_the_plot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    br.run(make_study(make_values(0.3)), out="fit", workers=1)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["validate", "fit", "--csv", "scores.csv", "--plot", "scores.svg"])
    assert "better than climatology" in capsys.readouterr().out
    with open("scores.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [(row["lead"], row["predictor"]) for row in rows[:2]] == [
        ("hindcast", "model"),
        ("hindcast", "prior"),
    ]
    assert float(rows[0]["crps"]) == br.validate(br.open_results("fit"))["crps"].values.flat[0]
    assert (tmp_path / "scores.svg").stat().st_size


def test_a_layer_that_was_first_measured_in_the_withheld_years_is_named_and_left_out():
    layered = "[dimensions]\nlayer = 2\n" + MODEL.replace("initial = 0", 'initial = 0, over = "layer"')
    rows = pd.DataFrame({"time": TIMES, "value": make_values(0.3)})
    table = pd.concat([rows.assign(layer=1), rows[LATE].assign(layer=2)])
    study = make_study(TIMES, times=None, values=None, data=table, column="value")
    with pytest.warns(br.BloomriskWarning, match=r"Not scored.*lake\[2\]"):
        answer = br.validate(run(study | {"model": br.Model.from_text(layered)}))
    assert answer["count"].values.flat[0] == LATE.sum()
    assert answer.attrs["passed"] == 1
