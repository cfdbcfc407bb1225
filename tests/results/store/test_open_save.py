import json
import os
import pickle
import shutil
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk
from bloomrisk import BloomriskWarning, InputError
from bloomrisk.ensemble.rerun import rerun
from bloomrisk.results.access import read_study
from bloomrisk.results.store import open_save
from bloomrisk.results.store.open_save import open_results
from tests.small_studies import assert_same, forced_tank, noisy_tank, run, tank

FIXTURES = Path(__file__).parent / "fixtures"  # Every later release must open these, unchanged.


def test_a_store_holds_what_memory_does_and_plain_xarray_opens_it(tmp_path):
    changes = {
        "noise": {"x": "0.1"},
        "sampling": {"n": 8, "replicates": 3},
        "outputs": {"last": "log(final(x)-3)"},
    }
    study = forced_tank(tmp_path, scenarios={"now": {}, "halb μ": {"share": 0.5}}, **changes)
    expected, stored = run(study), run(study, out=tmp_path / "a/b", block_size=7)
    assert stored["x"].chunks[1] == (7, 7, 7, 7, 4)
    assert_same(stored, expected)
    assert_same(open_results(tmp_path / "a/b"), expected)
    assert_same(open_results(tmp_path / "a/b/ensemble.zarr"), expected)
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(tmp_path / "a/b/ensemble.zarr").load()
    xr.testing.assert_equal(plain, expected)
    assert plain.attrs["format_version"] == 1
    stored.to_netcdf(tmp_path / "copy.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "copy.nc"), expected)


def test_copies_and_the_store_itself_are_not_taken_for_a_results_folder(out, tmp_path):
    results = open_results(out)
    results.to_netcdf(tmp_path / "copy.nc")
    results.to_zarr(tmp_path / "copy/ensemble.zarr", consolidated=False)
    with pytest.raises(InputError, match=r"xarray\.open_dataset"):
        open_results(tmp_path / "copy.nc")
    with pytest.raises(InputError, match=r"xarray\.open_zarr"):
        open_results(tmp_path / "copy")
    with pytest.raises(InputError, match="left alone"):
        run(tank(), out=tmp_path / "copy")
    with pytest.raises(InputError, match="Give that folder instead"):
        run(tank(), out=out / "ensemble.zarr")


def test_a_newer_format_is_refused_clearly(out):
    root = out / "ensemble.zarr/zarr.json"
    document = json.loads(root.read_text())
    document["attributes"]["format_version"] = 2
    root.write_text(json.dumps(document))
    for call in (lambda: open_results(out), lambda: run(tank(), out=out, overwrite=True)):
        with pytest.raises(InputError, match=r"format_version 2, which is newer.*Upgrade"):
            call()


def test_the_store_of_format_1_still_opens():
    results = open_results(FIXTURES / "format_1")
    assert (results.attrs["format_version"], results.attrs["finished"]) == (1, 1)
    assert results["scenario"].values.tolist() == ["now", "half"]
    assert results["time"].dt.day.values.tolist() == [1, 6, 11]
    level, k = results["q"] * xr.DataArray([1, 0.5], dims="scenario") / results["k"], results["k"]
    np.testing.assert_allclose(results["last"].T, level + (1 - level) * np.exp(-10 * k), rtol=1e-5)
    np.testing.assert_allclose(rerun(results, 11)["x"], results["x"].sel(member=11), rtol=1e-5)
    assert bloomrisk.probability(results, "last > 1")["probability"].sizes == {"scenario": 2}


def test_the_store_of_release_1_0_is_never_extended_by_other_numerics(tmp_path):
    folder = shutil.copytree(FIXTURES / "format_1", tmp_path / "old")
    study = read_study(open_results(folder))
    with pytest.raises(bloomrisk.InputError, match=r"begun by bloomrisk 1\.0\.0.*members may differ"):
        run(study.replace(sampling={"n": 2 * study.design.n}), out=folder)
    assert open_results(folder).equals(open_results(FIXTURES / "format_1"))


def test_series_tables_noise_and_replicates_of_format_1_still_open():
    results = open_results(FIXTURES / "format_1_forced")
    assert results["share"].values.tolist() == [0.5, 1, 2]
    # With k = 0 the tank adds up its inflow, which is 1, 2, 0, 1 on its four days.
    for found in (results, run(read_study(results))):
        np.testing.assert_allclose(found["last"].T, [[3, 5, 9]] * 2, rtol=1e-3)
    assert (results["last"][:, 0] != results["last"][:, 1]).all()


def test_a_python_model_and_its_failures_of_format_1_still_open():
    results = open_results(FIXTURES / "format_1_function")
    assert results["status"].values.tolist() == np.where(results["a"] > 0.5, 7, 1).tolist()
    np.testing.assert_array_equal(results["y"], results["a"].where(results["a"] <= 0.5) ** 2)
    assert (results.attrs["failed"], read_study(results).model.parameters["a"].max) == (4, 1)
    with pytest.warns(BloomriskWarning, match="4 of 8"):
        assert bloomrisk.probability(results, "y < a")["probability"] == 1


@pytest.fixture(scope="module")
def in_memory_and_stored(tmp_path_factory):
    study = noisy_tank(
        sampling={"method": "random", "n": 50, "replicates": 2}, scenarios={"now": {}, "low": {"load": 0.1}}
    )
    folder = tmp_path_factory.mktemp("stored")
    with_dask = run(study, out=folder, block_size=3)
    with mock.patch.object(open_save, "_has_default_client", return_value=True):
        return run(study), with_dask, open_results(folder)


def indices(size):
    place = st.integers(-size, size - 1)
    # xarray raises on an empty reversed slice of any lazy array.
    slices = st.slices(size).filter(lambda part: range(size)[part] or (part.step or 1) > 0)
    return place | slices | st.lists(place, max_size=8).map(lambda found: np.array(found, int))


@settings(max_examples=150)
@given(st.fixed_dictionaries({"member": indices(50)}, optional={"scenario": indices(2), "time": indices(5)}))
def test_any_selection_from_a_store_is_that_from_memory(in_memory_and_stored, selection):
    expected, *stored = in_memory_and_stored
    for results in stored:
        for name in ("x", "load", "status"):
            wanted = expected[name].variable.isel(selection, missing_dims="ignore")
            found = results[name].variable.isel(selection, missing_dims="ignore")
            np.testing.assert_array_equal(found.values, wanted.values, strict=True)


def test_light_blocks_share_a_dask_task_and_the_values_can_be_changed(in_memory_and_stored):
    _, with_dask, without = in_memory_and_stored
    assert with_dask.chunks["member"] == (6,) * 8 + (2,)
    for results in (with_dask, without):
        column = pickle.loads(pickle.dumps(results))["load"].compute()
        column[0] = -1
        assert results["load"][0] > 0


@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_bytes(b"")])
def test_a_damaged_coordinate_is_never_read(out, damage):
    damage(out / "ensemble.zarr/time/c/0")
    with pytest.raises(InputError, match="is damaged or missing"):
        open_results(out)


def test_a_folders_name_is_no_pattern_or_address(tmp_path):
    name = "lake [1] #2 %20" + "::zip" * (os.name != "nt")
    assert_same(run(tank(), out=tmp_path / name), run(tank()))
