import json
import sys
import types

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk import BloomriskWarning, InputError, Model
from bloomrisk.ensemble import progress
from bloomrisk.ensemble.cost import estimate_cost
from bloomrisk.ensemble.evaluator import Evaluator
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.ensemble.rerun import rerun
from bloomrisk.solvers import Status
from bloomrisk.study.study import Study
from tests.small_studies import (
    TANK,
    assert_same,
    calls,
    forced_tank,
    formula,
    logged_study,
    noisy_tank,
    run,
    tank,
    uniform,
)


def exact(q, k, t, start=1):
    return q / k + (start - q / k) * np.exp(-k * t)


def test_the_dataset_holds_the_closed_form_and_describes_itself():
    outputs = {"last": "final(x)", "average": "mean(x, start=2)", "gap": "last - level", "mid": "at(x, 1/k)"}
    results = run(tank(initial={"x": uniform(0, 2)}, outputs=outputs))
    q, k, start = results["q"], results["k"], results["x_initial"]
    assert list(results.data_vars) == ["q", "k", "x_initial", *outputs, "high", "x", "status"]
    assert dict(results.sizes) == {"member": 80, "time": 5}
    xr.testing.assert_allclose(results["x"], exact(q, k, results["time"], start), rtol=2e-5)
    np.testing.assert_allclose(results["gap"], (start - q / k) * np.exp(-10 * k), atol=1e-5)
    np.testing.assert_allclose(results["mid"], exact(q, k, 1 / k, start), rtol=2e-5)
    average = q / k + (start - q / k) * (np.exp(-2 * k) - np.exp(-10 * k)) / (8 * k)
    np.testing.assert_allclose(results["average"], average, rtol=2e-5)
    np.testing.assert_array_equal(results["high"], exact(q, k, 10, start) > 3)
    assert results["last"].attrs["units"] == results["x"].attrs["units"] == "mg/L"
    assert results["q"].attrs["long_name"] == "load"
    flags = results["status"].attrs
    assert dict(zip(flags["flag_meanings"].split(), flags["flag_values"], strict=True))["ok"] == 1
    assert (results.attrs["model_text"], results.attrs["seed"], results.attrs["notes"]) == (TANK, 1, "")
    assert "numpy" in json.loads(results.attrs["versions"])


def test_results_go_to_netcdf_as_they_are_and_can_be_run_again_from_it(tmp_path):
    changes = {"noise": {"x": "0.1"}, "sampling": {"n": 4, "replicates": 2}}
    results = run(forced_tank(tmp_path, scenarios={"now": {}, "halb μ": {"share": 0.5}}, **changes))
    assert results["x"].dims == ("scenario", "member", "replicate", "time")
    assert str(results["time"].values[1])[:16] == "2015-01-03T12:00"
    results.to_netcdf(tmp_path / "results.nc")
    loaded = xr.load_dataset(tmp_path / "results.nc")
    xr.testing.assert_identical(loaded, results)
    assert_same(run(Study.from_attrs(loaded.attrs)), results)


@pytest.mark.parametrize("make", [tank, noisy_tank, formula])
@settings(max_examples=6)
@given(block_size=st.integers(1, 70), workers=st.integers(1, 3))
def test_results_do_not_depend_on_blocks_or_workers(make, block_size, workers):
    study = Study(make(scenarios={"one": {}, "two": {}}))
    assert_same(run(study, block_size=block_size, workers=workers), run(study, block_size=1000, workers=1))


def test_expressions_and_helpers_set_parameters_and_starts():
    parameters = {"share": uniform(0.5, 2), "q": "share * k", "k": uniform(0.1, 0.5)}
    results = run(tank(parameters=parameters, initial={"x": "2 * level"}))
    share, k = results["share"], results["k"]
    np.testing.assert_allclose(results["last"], exact(share * k, k, 10, 2 * share), rtol=1e-5)


def test_a_parameter_may_vary_in_time_and_be_reduced():
    parameters = {"q": "ramp", "ramp": "slope * t", "slope": uniform(0, 1), "k": 0}
    results = run(tank(parameters=parameters, outputs={"last": "final(x)", "load": "integral(q)"}))
    np.testing.assert_allclose(results["load"], 50 * results["slope"], rtol=1e-6)
    np.testing.assert_allclose(results["last"], 1 + 50 * results["slope"], rtol=1e-6)


def test_scenarios_change_the_same_members():
    scenarios = {
        "now": {},
        "fixed": {"q": 0.1},
        "half": {"q": "q/2", "x_initial": 0},
        "stop": {"q": "q*(t<5)"},
    }
    results = run(tank(scenarios=scenarios))
    q, k = results["q"], results["k"]
    expected = [exact(q, k, 10), exact(0.1, k, 10), exact(q / 2, k, 10, 0), exact(0, k, 5, exact(q, k, 5))]
    assert results["scenario"].values.tolist() == list(scenarios)
    np.testing.assert_allclose(results["last"], expected, rtol=3e-5)


def test_scenarios_share_their_noise_and_replicates_do_not():
    changes = {"parameters": {"k": 0}, "noise": {"x": 1}, "scenarios": {"a": {"q": 0}, "b": {"q": 1}}}
    last = run(tank(sampling={"n": 8, "replicates": 256}, **changes))["last"]
    np.testing.assert_allclose(last.sel(scenario="b") - last.sel(scenario="a"), 10, rtol=1e-6)
    assert len(np.unique(last.sel(scenario="a"))) == 8 * 256
    assert last.sel(scenario="a").var("replicate").mean() == pytest.approx(10, rel=0.12)


def test_pulses_at_dates():
    pulses = {"harvest": {"state": "x", "at": ["2015-01-06"], "multiply": "kept"}}
    time = {"start": "2015-01-01", "end": 10}
    results = run(tank(time=time, parameters={"kept": uniform(0, 1)}, pulses=pulses))
    expected = exact(0.5, 0.2, 5, results["kept"] * exact(0.5, 0.2, 5))
    np.testing.assert_allclose(results["last"], expected, rtol=1e-5)


def test_a_pulses_time_and_the_distribution_of_its_size_may_be_uncertain():
    pulses = {"harvest": {"state": "x", "at": ["day"], "multiply": 0}}
    results = run(tank(parameters={"day": uniform(0, 10)}, pulses=pulses))
    np.testing.assert_allclose(results["last"], exact(0.5, 0.2, 10 - results["day"], 0), rtol=1e-5)

    def storms(scale):
        pulses = {"storm": {"state": "x", "rate": 1, "add": {"dist": "gamma", "shape": 2, "scale": scale}}}
        parameters = {"q": 0, "size": uniform(1, 2)}
        return run(tank(parameters=parameters, initial={"x": 0}, pulses=pulses, events={"big": "size > 1"}))

    uncertain = storms("size/2")
    np.testing.assert_allclose(uncertain["last"], storms(1)["last"] * uncertain["size"] / 2, rtol=1e-5)
    with pytest.raises(InputError, match=r"pulses\.storm\.add\.scale: must be above 0"):
        storms("size - 1.5")


def test_members_that_break_a_constraint_are_excluded_and_counted():
    with pytest.warns(BloomriskWarning, match="excluded .*'k < q'.* an expression of the other"):
        br.run(tank('constraints = ["k < q"]' + TANK))
    results = run(tank('constraints = ["k < q"]' + TANK), block_size=7)
    broken = results["k"] >= results["q"]
    assert results.attrs["excluded"] == broken.sum() > 0 == results.attrs["failed"]
    np.testing.assert_array_equal(results["status"] == Status.EXCLUDED, broken)
    expected = exact(results["q"], results["k"], results["time"]).where(~broken)
    xr.testing.assert_allclose(results["x"], expected, rtol=2e-5)
    np.testing.assert_array_equal(results["high"].isnull(), broken)


def test_a_member_that_blows_up_fails_alone():
    text = '[states]\nx = 1\n[parameters]\nk = 1\n[equations]\nx = "k*x^2"'
    parameters = {"k": {"dist": "choice", "values": [0.05, 0.5]}}
    results = run(tank(text, parameters=parameters, events={"high": "last > 3 or k > 0"}))
    blows = (results["k"] > 0.1).values
    assert results.attrs["failed"] == blows.sum() > 0
    assert f"{blows.sum()} of 48 members failed" in results.attrs["notes"]
    np.testing.assert_allclose(results["last"], np.where(blows, np.nan, 2), rtol=1e-5)
    np.testing.assert_array_equal(results["high"].isnull(), blows)
    assert results["x"][blows, -1].isnull().all()


def test_vanished_populations_are_counted_and_are_no_failure():
    text = '[states]\nx = {initial = 1, min = 0}\n[parameters]\nk = 1\n[equations]\nx = "-k*x"'
    results = run(tank(text, parameters={"k": {"dist": "choice", "values": [1, 100]}}))
    assert results.attrs["vanished"] == (results["k"] == 100).sum() > 0 == results.attrs["failed"]
    assert "a population vanished" in results.attrs["notes"]


def test_an_undefined_output_is_explained():
    results = run(tank(outputs={"last": "sqrt(final(x) - 2)"}))
    undefined = (exact(results["q"], results["k"], 10) < 2).sum().item()
    assert (
        results["last"].attrs["reason"].startswith(f"last has no value (NaN) for {undefined} of 64 members")
    )
    assert results["high"].isnull().sum() == undefined
    assert results.attrs["failed"] == 0


def test_a_rare_value_outside_its_range_fails_its_member():
    parameters = {"q": "0.999 - u", "u": uniform(0, 1)}
    results = run(tank(parameters=parameters, sampling={"method": "grid", "n": 4096}))
    np.testing.assert_array_equal(results["status"] == Status.OUT_OF_BOUNDS, results["u"] > 0.999)
    assert results.attrs["failed"] > 0


def test_a_formula_needs_no_time_and_fails_where_it_is_not_a_number():
    results = run(formula(outputs={"y": "sqrt(total - 0.5)", "total": "total"}, events={"big": "y > 1"}))
    total = results["a"] + results["b"]
    np.testing.assert_array_equal(results["total"], total.where(total >= 0.5))
    np.testing.assert_array_equal(results["status"] == Status.OK, total >= 0.5)


def test_equilibria_need_no_run():
    results = run(tank(time=None, outputs={"last": "steady(x)", "pace": "recovery_rate()"}))
    np.testing.assert_allclose(results["last"], results["q"] / results["k"])
    np.testing.assert_allclose(results["pace"], results["k"])


def test_a_black_box_that_raises_fails_that_member_alone():
    def box(p):
        if p["a"] > 0.8:
            raise RuntimeError("no convergence")
        return {"y": p["a"] ** 2}

    model = Model.from_function(box, parameters={"a": 0.5}, outputs=["y"])
    content = formula(model=model, parameters={"a": uniform(0, 1)}, outputs={"z": "y + a"})
    results = run(content, block_size=5)
    a = results["a"].where(results["a"] <= 0.8)
    np.testing.assert_allclose([results["y"], results["z"]], [a**2, a**2 + a])
    assert f"member {a.isnull().argmax('member').item()}, gave" in results.attrs["notes"]
    assert "no convergence" in results.attrs["notes"]


def test_earlier_members_are_kept_and_not_run_again(tmp_path):
    log = tmp_path / "log"
    grown = run(logged_study(log, 50), earlier=run(logged_study(log, 20)))
    assert len(calls(log)) == 50
    assert_same(grown, run(logged_study(log, 50)))
    with pytest.raises(InputError, match="seed was 1, and is now 2"):
        run(logged_study(log, 60) | {"seed": 2}, earlier=grown)


def test_the_half_step_check_warns_of_a_long_step_only():
    text = '[states]\nx = 1\n[parameters]\nk = 2\n[equations]\nx = "-k*x"\n[noise]\nx = "1"'
    study = tank(text, parameters={}, sampling={"n": 1024}, outputs={"last": "final(x)^2"}, time={"end": 9})
    assert run(study).attrs["half_step_moved"] == 0
    with pytest.warns(BloomriskWarning, match=r"noise step, 0\.9, is too long.* mean of last went from"):
        assert br.run(study | {"solver": {"noise_step": 0.9}}).attrs["half_step_moved"]


def test_chosen_members_equal_the_designs():
    study = Study(noisy_tank(scenarios={"a": {}, "b": {"k": 0.3}}))
    size = study.design.size
    with Executor(2) as executor:
        chosen = Evaluator(study, executor).run(study.design.rows(0, size), study.design.keys(0, size))
        varied = Evaluator(Study(tank(parameters={})), executor).run({"q": np.arange(3.0)})
    np.testing.assert_array_equal(chosen.values["last"], run(study)["last"])
    np.testing.assert_allclose(varied.values["last"][0], exact(np.arange(3), 0.2, 10), rtol=1e-5)


@pytest.mark.parametrize("make", [tank, noisy_tank])
@pytest.mark.parametrize("time", [{"end": 10}, {"end": 10, "save_every": 2.5}])
def test_a_member_runs_again_alone_and_gives_its_stored_values(make, time):
    results = run(
        make(time=time, outputs={"last": "final(x)", "peak": "max(x)"}, scenarios={"a": {}, "b": {"k": 1}})
    )
    again, stored = rerun(results, 37), results.sel(member=37)
    for name in stored.data_vars:
        np.testing.assert_array_equal(again[name], stored[name])
    np.testing.assert_allclose(again["x"].isel(time=-1), stored["last"], rtol=1e-12)
    assert again.sizes["time"] == (5 if "save_every" in time else 501)


def test_rerun_refuses_an_absent_member_and_notices_other_values():
    results = run(tank())
    with pytest.raises(InputError, match="member = 64: give a whole number from 0 to 63"):
        rerun(results, 64)
    results["last"][3] += 1
    with pytest.warns(BloomriskWarning, match="does not give its stored last"):
        rerun(results, 3)


def test_rerun_asks_for_a_function_that_is_not_at_hand(tmp_path):
    study = logged_study(tmp_path / "log", 4)
    results = run(study)
    assert rerun(results, 2)["y"] == results["y"][2]
    results.attrs["model_function"] = results.attrs["model_function"].replace('"code": "', '"code": "0')
    with pytest.raises(InputError, match="results hold no code"):
        rerun(results, 2)
    assert rerun(results, 2, model=study["model"])["y"] == results["y"][2]


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"workers": 1.5}, {"progress": "yes"}, {"out": 3}, {"client": 3}, {"out": ""}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        run(formula(), **options)


def test_the_estimate_matches_the_store(tmp_path):
    study = tank(sampling={"n": 4096}, time={"end": 10, "save_every": 0.1})
    guess = estimate_cost(study, workers=2)
    run(study, out=tmp_path, workers=2)
    written = sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())
    assert (guess.members, guess.pilot_failed) == (16384, 0)
    assert guess.disk_bytes == pytest.approx(written, rel=0.1)


def test_progress_goes_to_standard_error_only_when_asked(capsys):
    run(formula())
    assert capsys.readouterr() == ("", "")
    run(formula(), progress=True)
    assert capsys.readouterr().err.splitlines()[-1].startswith("100% 64 of 64 members in")


def test_progress_shows_the_time_left_in_a_notebook(monkeypatch):
    shown, now = [], [0.0]
    handle = types.SimpleNamespace(update=lambda data, raw: shown.append(data["text/html"]))
    shell = types.SimpleNamespace(get_ipython=lambda: types.SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(
        sys.modules, "IPython.display", types.SimpleNamespace(display=lambda *_, **__: handle)
    )
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: now[0]))
    with progress.Progress(100, None, done=20) as bar:
        now[0] = 10
        bar.advance(20)
    assert shown[0].startswith('<progress value="0.4000"')
    assert shown[0].endswith("40 of 100 members, 30 s left")


def test_progress_draws_a_bar_in_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(formula(), progress=True)
    assert "━" in capsys.readouterr().err
