"""Rules, maps, delays and tables in a study, with what else a study does."""

import math
from datetime import date

import numpy as np
import pytest
from scipy.special import erf

import bloomrisk as br
from tests.solvers.drivers.test_reference_models import load
from tests.solvers.drivers.test_rules_firing import TANK
from tests.support import ROOT

CLOCK = br.Model.from_text("states.x = 0\nparameters.k = 1\nequations.x = 'k'")


def make(model, end, outputs, time=(), **more):
    return {"model": model, "seed": 1, "time": {"end": end, **dict(time)}, "outputs": outputs, **more}


def test_yearly_pulses_and_rules_follow_the_calendar():
    pulses = {
        "spring": {"state": "x", "at": [date(1996, 4, 1)], "every": "year", "set": 0},
        "june": {"state": "x", "when": "month(t) == 6", "add": 0},
    }
    each = {"springs": 'count("spring")', "junes": 'count("june")', "longest": "max(x)"}
    outputs = {name: {"value": text, "each": "year"} for name, text in each.items()}
    found = br.run(make(CLOCK, date(2001, 1, 1), outputs, {"start": date(1995, 1, 1)}, pulses=pulses))
    assert found.springs.values.tolist() == [[0, 1, 1, 1, 1, 1]]
    assert found.junes.values.tolist() == [[1] * 6]
    assert found.longest.values[0] == pytest.approx([365, 456, 365, 365, 365, 366])


def test_a_study_with_a_rule_is_extended_and_rerun_and_has_a_safe_limit(tmp_path):
    study = make(
        TANK,
        20,
        {"refills": 'count("refill")'},
        parameters={"k": {"dist": "uniform", "low": 0.1, "high": 0.5}},
        events={"often": "refills >= 4"},
        scenarios={"now": {}, "early": {"low": 5}},
    )
    br.run(study | {"sampling": {"method": "sobol", "n": 32}}, out=tmp_path / "out")
    study["sampling"] = {"method": "sobol", "n": 64}
    found = br.run(study, out=tmp_path / "out", workers=2)
    assert (found.refills == np.floor(20 * found.k.values / np.log([[5], [2]]))).all()
    assert (br.rerun(tmp_path / "out", 40).refills == found.refills[:, 40]).all()
    limit = br.safe_limit(study | {"scenarios": {}}, "low", "often", risk=0.25, bounds=(1, 5), n=256)
    assert float(limit["value"]) == pytest.approx(10 * math.exp(-20 * 0.4 / 4), rel=0.02)


@pytest.mark.parametrize("timing", [{"when": "P > 1"}, {"every": 7}])
def test_equilibria_refuse_a_studys_rules_and_maps(timing):
    study = make("lake_oxygen", 10, {}, pulses={"cut": {"state": "P", "multiply": 0.1, **timing}})
    for ask in (
        lambda: br.run(study | {"outputs": {"rest": "steady(P)"}}),
        lambda: br.threshold(study, "q", bounds=(0.01, 1)),
        lambda: br.regime_map(study, "q", "b", x_bounds=(0.1, 1), y_bounds=(0.1, 1), cells=2),
    ):
        with pytest.raises(br.InputError, match=r"pulses\.cut .* would leave it out"):
            ask()


@pytest.mark.filterwarnings("ignore:.*cannot be traced")
def test_a_function_that_runs_on_numpy_takes_rules_and_delays():
    model = br.Model.from_function(
        lambda t, y, k: [-k * y[0] * erf(10 + y[0])], states={"V": 10}, parameters={"k": 0.3}
    )
    rule = {"refill": {"state": "V", "when": "V < 2", "set": 10}}
    found = br.run(make(model, 7, {"last": "final(V)"}, pulses=rule))
    assert found["last"].item() == pytest.approx(50 * math.exp(-2.1), rel=1e-5)
    found = br.run(make(model, 2, {"last": "final(V)"}, parameters={"k": "0.1*delay(V, 1, 10)"}))
    assert found["last"].item() == pytest.approx(10 * math.exp(math.exp(-1) - 2), rel=1e-5)


def test_a_negative_lag_is_named_in_a_single_run_and_in_a_late_member(tmp_path):
    model = br.Model.from_text("states.y = 1\nparameters.lag = 1\nequations.y = '-delay(y, lag, 1)'")
    with pytest.raises(br.InputError, match=r"equations\.y: the lag .* comes to -1"):
        br.simulate(model, [2], parameters={"lag": -1})
    (tmp_path / "lags.csv").write_text("lag\n" + "1\n" * 299 + "-1\n")
    sampling = {"method": "table", "file": tmp_path / "lags.csv"}
    with pytest.warns(br.BloomriskWarning, match=r"a negative lag, in equations\.y"):
        found = br.run(make(model, 2, {"last": "final(y)"}, sampling=sampling))
    assert (found["last"].isnull() == (found.lag < 0)).all()


def test_a_studys_tables_serve_every_expression_and_travel_with_the_results(tmp_path):
    (tmp_path / "ramp.csv").write_text("x,y\n0,0\n10,20\n")
    study = make(
        CLOCK,
        10,
        {"last": "final(x)", "read": "max(ramp(x))", "plain": "ramp(depth)"},
        tables={"ramp": {"file": tmp_path / "ramp.csv"}},
        parameters={"k": "ramp(t)", "depth": 2},
        initial={"x": "ramp(depth)"},
        pulses={"drop": {"state": "x", "when": "ramp(t) > 10", "add": "-ramp(3)"}},
    )
    found = br.run(study, out=tmp_path / "out").load()
    assert [found[name].item() for name in study["outputs"]] == pytest.approx([98, 20, 4])
    (tmp_path / "ramp.csv").write_text("x,y\n0,0\n10,30\n")
    with pytest.raises(br.InputError, match="ramp"):
        br.run(study, out=tmp_path / "out")
    (tmp_path / "ramp.csv").unlink()
    assert br.rerun(tmp_path / "out", 0)["last"].item() == found["last"].item()


def test_a_studys_table_replaces_the_models_own():
    model = br.Model.from_text("states.x = 0\nequations.x = 'f(t)'\ntables.f = { x = [0, 1], y = [1, 1] }")
    study = br.Study(make(model, 2, {"last": "final(x)"}, tables={"f": {"x": [0, 2], "y": [0, 6]}}))
    found = br.run(study)
    assert found["last"].item() == br.rerun(found, 0)["last"].item() == pytest.approx(6)
    assert br.run(study.replace(tables=None))["last"].item() == pytest.approx(2)


def test_the_examples_do_what_they_say():
    small = {"sampling": {"method": "sobol", "n": 16}}
    aerated = br.run(br.Study(ROOT / "examples" / "aeration.toml").replace(**small))
    planned = aerated.sel(scenario="as_planned")
    assert planned.O.min() > 2 - 1e-6
    assert (planned.peak < aerated.peak.sel(scenario="no_aerator")).all()
    # The reference value is that of 100,000 paths of the map on NumPy.
    known, lake = load("discrete_map")[1]["with_noise"], br.Study(ROOT / "examples" / "shallow_lake.toml")
    lake = lake.replace(
        parameters=None, sampling={"method": "random", "n": 20_000}, time={"save_every": None}
    )
    tipped = br.run(lake.replace(events={"tipped": "last > 0.54454"}, safe_limits=None)).tipped
    assert float(tipped.mean()) == pytest.approx(known["tipped_in_year_99"], abs=0.012)
