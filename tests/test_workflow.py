import warnings

import numpy as np
import pytest
import xarray as xr

import bloomrisk as br
from tests.risk.studies import UNIT, formula, quiet

TABLES = {"outputs": {"total": "x + 2*y"}, "events": {"high": "total > 2"}}


def widest(results):
    risk, rankings = br.probability(results, "high"), [br.rank(results, name) for name in ("total", "high")]
    widths = [each[f"{index}_high"] - each[f"{index}_low"] for each in rankings for index in ("S1", "ST")]
    return max(float(width.max()) for width in [risk.high - risk.low, *widths]) / 2


@quiet
def test_n_doubles_until_every_interval_is_narrow_and_no_further():
    results = br.run(formula(method="saltelli", n=64, sampling={"precision": 0.03}, **TABLES))
    n = results.sizes["member"] // 4
    xr.testing.assert_equal(results, br.run(formula(method="saltelli", n=n, **TABLES)))
    assert results.attrs["half_width"] == widest(results) < 0.03
    assert widest(br.run(formula(method="saltelli", n=n // 2, **TABLES))) >= 0.03


def test_no_member_runs_twice_and_the_cap_is_named():
    seen = []

    def lake(p):
        seen.append(np.size(p["x"]))
        return {"level": p["x"]}

    model = br.Model.from_function(lake, parameters={"x": 0.5}, outputs=["level"])
    sampling = {"method": "random", "n": 32, "precision": 0.001, "max_n": 200}
    seen.clear()
    with pytest.warns(br.BloomriskWarning, match="not reached.*n = 128 is as far as max_n = 200"):
        results = br.run(
            {"model": model, "parameters": {"x": UNIT}, "sampling": sampling, "events": {"up": "level > 0.5"}}
        )
    assert sum(seen) == results.sizes["member"] == 128


@quiet
def test_failures_that_no_n_can_outweigh_stop_the_doubling():
    tables = {"outputs": {"root": "sqrt(x - 0.25)"}, "events": {"high": "y > 0.5"}}
    results = br.run(formula(method="saltelli", n=64, sampling={"precision": 0.01}, **tables))
    assert results.sizes["member"] == 64 * 4
    assert "More members would not help" in results.attrs["notes"]


@quiet
def test_a_folder_grows_and_a_second_run_finds_it_done(tmp_path):
    study = formula(
        method="saltelli", n=256, seed=None, sampling={"precision": 0.001, "max_n": 512}, **TABLES
    )
    first = br.run(study, out=tmp_path).load()
    assert first.sizes["member"] == 2048
    xr.testing.assert_equal(br.run(study, out=tmp_path), first)
    xr.testing.assert_equal(br.open_results(tmp_path), first)


def test_a_folder_keeps_the_last_verdict_on_its_precision(tmp_path):
    def study(**sampling):
        return formula(n=256, sampling=sampling, **TABLES)

    for _ in range(2):
        with pytest.warns(br.BloomriskWarning, match="not reached") as caught:
            results = br.run(study(precision=0.001, max_n=256), out=tmp_path)
        assert len(caught) == 1
        for stored in br.open_results(tmp_path), xr.open_zarr(tmp_path / "ensemble.zarr"):
            assert stored.attrs["notes"] == str(caught[0].message)
            assert stored.attrs["half_width"] == results.attrs["half_width"] > 0.001
    for sampling in {}, {"precision": 0.001, "max_n": 256}, {"precision": 0.5}:
        with warnings.catch_warnings(record=True, action="always") as caught:
            results = br.run(study(**sampling), out=tmp_path)
        stored = br.open_results(tmp_path)
        assert stored.attrs == results.attrs
        assert ("half_width" in stored.attrs) == bool(sampling)
        assert ("not reached" in stored.attrs["notes"]) == bool(caught) == ("max_n" in sampling)
