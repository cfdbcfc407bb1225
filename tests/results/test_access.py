import numpy as np
import pytest
import xarray as xr

from bloomrisk import InputError
from bloomrisk.results.access import (
    assemble_results,
    is_intact,
    list_names,
    read_design,
    read_quantity,
    read_study,
)
from bloomrisk.results.store.open_save import open_results, save_results
from bloomrisk.study.study import Study
from tests.small_studies import assert_same, run, tank


@pytest.fixture(scope="module")
def results():
    return run(tank(scenarios={"now": {}, "half": {"q": "q/2"}}))


def test_the_study_and_design_come_back(results):
    assert read_design(results) == read_study(results).design == Study(tank()).design
    assert list_names(results, "output", "event") == ["last", "high"]
    with pytest.raises(InputError, match="does not say which design"):
        read_design(results.drop_attrs())


def test_a_condition_may_use_variables_saved_reducers_and_the_model(results):
    for text in ("last > 3", "final(x) > 3", "last > 3 + mode", "not not high"):
        found = read_quantity(results, text)
        np.testing.assert_array_equal(found, results["high"])
        assert found.attrs["role"] == "event"
    np.testing.assert_array_equal(
        read_quantity(results, "x > 2 and t > 3"), (results["x"] > 2) & (results["time"] > 3)
    )


def test_a_parameter_in_an_expression_has_its_scenarios_value(results):
    level = results["q"] / results["k"]
    np.testing.assert_allclose(read_quantity(results, "level"), [level, level / 2])
    np.testing.assert_array_equal(read_quantity(results.sel(scenario="half"), "q > 0.5"), results["q"] > 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lst", "Did you mean 'last'"),
        ("max(x) > 1", "Add it to the study's"),
        (3, "as text"),
        ("last >", "ends after"),
    ],
)
def test_what_the_results_cannot_give_is_refused(results, text, message):
    with pytest.raises(InputError, match=message):
        read_quantity(results, text)


def test_filtered_or_shuffled_results_are_not_intact(results):
    shuffled = results.isel(member=np.random.default_rng(0).permutation(64))
    assert is_intact(results)
    assert is_intact(results.sel(scenario="half", time=[0, 5]))
    assert not is_intact(results.isel(member=slice(32)))
    assert not is_intact(shuffled)
    assert not is_intact(shuffled.assign_coords(member=range(64)))
    assert not is_intact(results.where(results["q"] > 0.5))


def test_runs_made_elsewhere_are_assembled_and_saved(tmp_path):
    design = Study(tank()).design
    y = np.where(np.arange(64) == 5, np.nan, design.rows(0, 64)["q"])
    results = assemble_results(design, {"y": y})
    assert (results.attrs["failed"], is_intact(results)) == (1, True)
    xr.testing.assert_equal(read_quantity(results, "y > 1"), (results["y"] > 1).where(results["y"].notnull()))
    save_results(results, tmp_path)
    assert_same(open_results(tmp_path), results)
    with pytest.raises(InputError, match="holds results already"):
        save_results(results, tmp_path)
    with pytest.raises(InputError, match="made elsewhere"):
        run(tank(), out=tmp_path)
