"""Rankings of real runs: reference studies, time, scenarios, noise, constraints and stores."""

import numpy as np
import pytest
import xarray as xr

import bloomrisk as br
from bloomrisk.sensitivity import METHODS, rank_by_best_method
from tests.sensitivity.helpers import assert_known, quietly
from tests.support import reference

TANK = """
name = "tank"
constraints = ["a < limit"]
[states]
x = 0.0
[parameters]
a = 1.0
b = 1.0
c = { value = 1.0, description = "does nothing" }
k = 0.0
limit = 10.0
[equations]
x = "a + b*t - k*x"
"""


def uniform(low=0, high=1):
    return {"dist": "uniform", "low": low, "high": high}


def tank(*, parameters=None, out=None, **keys):
    study = {
        "model": br.Model.from_text(TANK, "tank.toml"),
        "seed": 1,
        "time": {"end": 4, "save_every": 1},
        "parameters": {"a": uniform(), "b": uniform(), "c": uniform()} | (parameters or {}),
        "outputs": {"last": "final(x)"},
    }
    return br.run(study | keys, out=out, workers=1, progress=False)


@pytest.mark.parametrize("item", [each for each in reference("studies") if each.id.startswith("lake_oxygen")])
def test_lake_oxygen_reference(item):
    study = {
        "model": item["model"],
        "seed": 1,
        "time": {"end": item["end"]},
        "parameters": item["fixed"] | {name: uniform(*ends) for name, ends in item["uniform"].items()},
        "initial": item["initial"],
        "sampling": {"n": 4096},
        "outputs": item["outputs"],
    }
    results = br.run(study, progress=False)
    for output, known in item["sobol"].items():
        answer = quietly(results, output).sel(parameter=list(known["ST"]))
        for name in ("S1", "ST"):
            np.testing.assert_allclose(answer[name], list(known[name].values()), atol=known["tolerance"])


def test_indices_over_time_follow_the_closed_form():
    answer = br.rank(tank(sampling={"n": 4096}), "x")
    t = answer.time.values[1:, None]
    shares = np.hstack([t**2, t**4 / 4, 0 * t])
    assert answer.ST.dims == ("time", "parameter")
    assert_known(answer.isel(time=slice(1, None)), "ST", shares / shares.sum(axis=1, keepdims=True), 0.01)
    assert answer.ST.isel(time=0).isnull().all()
    assert answer.attrs["reason"].startswith("At 1 of 5 times: x is constant")
    assert answer.description.sel(parameter="c") == "does nothing"


@pytest.mark.parametrize("method", METHODS)
def test_stored_results_by_time_and_scenario_rank_as_each_part_does_in_memory(method, tmp_path):
    design = {"sobol": "saltelli", "morris": "morris", "efast": "efast"}.get(method, "lhs")
    keys = {"sampling": {"method": design, "n": 256}, "scenarios": {"today": {}, "flushed": {"k": 2}}}
    whole = quietly(tank(out=tmp_path / "out", **keys), "x", method=method)
    part = quietly(tank(**keys).sel(scenario="flushed"), "last", method=method)
    assert whole[whole.attrs["index"]].dims == ("scenario", "time", "parameter")
    for name in whole.data_vars.keys() & part.data_vars.keys():
        np.testing.assert_allclose(whole[name].sel(scenario="flushed", time=4), part[name], atol=1e-6)


def test_a_reason_names_the_scenario_that_it_holds_for():
    answer = quietly(tank(scenarios={"today": {}, "off": {"a": 0, "b": 0}}), "last")
    assert answer.attrs["reason"].startswith("Under off: last is constant")
    assert answer.ST.notnull().all("parameter").values.tolist() == [True, False]


@pytest.mark.parametrize("replicates", [1, 3])
def test_noise_has_its_own_row_and_does_not_leak(replicates):
    # Variances at t = 4: 16/12 from a, 64/12 from b and 4 from the noise.
    results = tank(noise={"x": "1"}, sampling={"n": 4096, "replicates": replicates}, time={"end": 4})
    answer = quietly(results, "last")
    assert answer.parameter.values.tolist() == ["a", "b", "c", "noise"]
    assert_known(answer, "ST", [0.125, 0.5, 0, 0.375], 0.03)
    assert answer.ST.sel(parameter="c") == 0


def test_with_nothing_uncertain_only_the_noise_can_be_ranked():
    fixed = {"a": 1, "b": 1, "c": 1}
    answer = quietly(tank(parameters=fixed, noise={"x": "1"}, sampling={"n": 16}), "last")
    assert answer.ST.to_series().to_dict() == {"noise": 1}
    with pytest.raises(br.InputError, match="nothing to rank"):
        br.rank(tank(parameters=fixed), "last")


@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
def test_a_constraint_leaves_no_sobol_indices_but_shapley_effects():
    results = tank(parameters={"limit": 0.99})
    answer = br.rank(results, "last")
    assert answer.ST.isnull().all()
    assert "constraint" in answer.attrs["reason"]
    assert "failed" not in answer.attrs["notes"]
    assert_known(br.rank(results, "last", method="shapley"), "shapley", [0.197, 0.803, 0], 0.02)
    plain = tank(parameters={"limit": 0.5}, sampling={"method": "sobol"})
    assert br.rank(plain, "last").attrs["method"] == "shapley"


def test_first_time_is_censored():
    results = tank(outputs={"full": "first_time(x > 6)"})
    assert "censored" in quietly(results, "full").attrs["reason"]
    assert rank_by_best_method(results, "full")["rank"].values.tolist() == [2, 1, 3]
    assert quietly(results, "full < 4").ST.notnull().all()


def test_an_output_that_varies_only_by_solver_error_is_flagged():
    results = tank(parameters={"a": 1, "b": 0, "k": 1}, initial={"x": uniform()}, time={"end": 20})
    with pytest.warns(br.BloomriskWarning, match="solver's tolerance"):
        br.rank(results, "last")


def test_results_read_back_from_netcdf_rank_the_same(tmp_path):
    results = tank()
    results.to_netcdf(tmp_path / "results.nc", engine="h5netcdf")
    with xr.open_dataset(tmp_path / "results.nc", engine="h5netcdf") as stored:
        xr.testing.assert_identical(br.rank(stored, "last"), br.rank(results, "last"))
