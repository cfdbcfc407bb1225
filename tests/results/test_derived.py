"""Results that were renamed or reshaped with xarray give the right answer, or say what to do."""

import numpy as np
import pytest
import xarray as xr

import bloomrisk as br
from tests.outputs.studies import results_of

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


@pytest.fixture(scope="module")
def results():
    return results_of("scenarios")


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r.rename(k="washout"),
        lambda r: r.assign_coords(scenario=["A", "B", "C"]),
        lambda r: r.set_coords("left"),
        lambda r: r.transpose(),
        lambda r: r[["left", "status"]],
        lambda r: r.mean("time", keep_attrs=True),
    ],
)
def test_a_change_that_keeps_the_runs_keeps_the_ranking(results, change):
    np.testing.assert_array_equal(br.rank(change(results), "left")["ST"], br.rank(results, "left")["ST"])
    assert br.rerun(change(results), 3)["x"].notnull().all()


@pytest.mark.parametrize(
    ("change", "asked", "advice"),
    [
        (lambda r: r.assign_coords(scenario=["A", "B", "C"]), "left*k", "Ask before you rename"),
        (lambda r: r.sum("scenario", keep_attrs=True), "left", "Derive only"),
        (lambda r: r.diff("scenario"), "left", "Derive only"),
        (lambda r: r.assign(when=r["x"].astype("datetime64[D]")), "when", "dates"),
        (lambda r: r.assign(left=r["left"].mean("member")), "left", "one value for all members"),
        (lambda r: r.isel(time=[]), "x", "no time left"),
        (lambda r: r.stack(z=["scenario", "time"]), "x", "unstack"),
        (lambda r: r.rename(time="parameter"), "x", "Rename it"),
    ],
)
def test_any_other_is_refused_with_the_way_out(results, change, asked, advice):
    with pytest.raises(br.InputError, match=advice):
        br.rank(change(results), asked)


def test_a_new_variable_hides_the_studys_value_of_that_name(results):
    own = results.assign(load=results["left"])
    xr.testing.assert_equal(br.probability(own, "load > k"), br.probability(own, "left > k"))


def test_a_rule_names_the_inputs_that_it_could_not_use(results):
    assert "lost k" in br.rule(results.rename(k="washout"), "lingers").attrs["notes"]
