"""The Falling Creek example, on the real inflow file as it was published."""

import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

import bloomrisk as br
from tests.support import ROOT, lake_file

INFLOW = "FCR_weir_inflow_2013_2019_20220104_allfractions_2poolsDOC.csv"
SCRIPT = str(ROOT / "examples" / "falling_creek.py")


def rates(y, _, flushing, inflow, temperature):
    nutrient, algae = y
    uptake = 0.6 * 1.07 ** (temperature - 20) * nutrient / (10 + nutrient) * algae
    return [flushing * (inflow - nutrient) - uptake + 0.9 * 0.1 * algae, uptake - (0.1 + flushing) * algae]


def test_the_trajectory_is_that_of_scipy_restarted_every_day():
    days = pd.read_csv(lake_file(INFLOW), parse_dates=["time"])
    phosphorus = 30.974 * (days.PHS_frp + days.OGM_dop + days.OGM_dopr + days.OGM_pop)
    expected = [[15, 5]]
    for drivers in list(zip(86400 * days.FLOW / 0.61 / 322007, phosphorus, days.TEMP, strict=True))[:-1]:
        expected.append(odeint(rates, expected[-1], [0, 1], drivers, rtol=1e-11, atol=1e-13)[-1])

    study = br.Study(runpy.run_path(SCRIPT)["study"](lake_file(INFLOW))).replace(
        parameters={"load": 1, "growth": 0.6, "loss": 0.1, "recycled": 0.9},
        time={"save_every": 1},
        sampling=None,
    )
    for tolerance, error in [(1e-6, 1e-4), (1e-10, 1e-7)]:
        run = br.run(study.replace(solver={"rtol": tolerance, "atol": tolerance / 1000})).isel(member=0)
        np.testing.assert_array_equal(run.time, days.time)
        np.testing.assert_allclose(np.column_stack([run.N, run.A]), expected, rtol=error)


def test_the_script_runs_and_says_that_it_is_not_calibrated(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [SCRIPT, str(lake_file(INFLOW)), "--report", str(tmp_path / "a.html")])
    runpy.run_path(SCRIPT, run_name="__main__")
    assert "not calibrated" in capsys.readouterr().out
    assert (tmp_path / "a.html").stat().st_size


def test_without_the_file_it_says_where_to_look(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [SCRIPT, "absent.csv"])
    with pytest.raises(SystemExit):
        runpy.run_path(SCRIPT, run_name="__main__")
    assert "where to get the file" in capsys.readouterr().err
