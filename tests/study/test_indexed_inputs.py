"""Studies of models with dimensions, against the same studies written out."""

import numpy as np
import pytest
import xarray as xr

import bloomrisk as br
from bloomrisk.results.access import get_input, read_quantity
from bloomrisk.study.starter import write_starter_study
from tests.models.indexing.lakes import INDEXED, WRITTEN_OUT, column
from tests.support import ROOT

COMMON = {"seed": 1, "time": {"end": 20, "save_every": 10}, "sampling": {"method": "saltelli", "n": 64}}
STUDY = COMMON | {
    "model": INDEXED,
    "parameters": {"mu": {"spread": 0.2}},
    "initial": {"N[2]": {"spread": 0.5}},
    "outputs": {"peak": "max(algae)"},
    "events": {"bloom": "peak > 1.3", "anywhere": "greatest(peak) > 1.3"},
}


@pytest.fixture(scope="module")
def indexed():
    return br.run(STUDY)


@pytest.fixture(scope="module")
def plain():
    inputs = {
        "parameters": {"mu_D": {"spread": 0.2}, "mu_C": {"spread": 0.2}},
        "initial": {"N2": {"spread": 0.5}},
    }
    outputs = {"top": "max(D1 + C1)", "bottom": "max(D2 + C2)"}
    return br.run(COMMON | inputs | {"model": WRITTEN_OUT, "outputs": outputs})


def test_inputs_and_outputs_gain_the_dimension(indexed, plain):
    assert indexed.B.dims == ("member", "group", "layer", "time")
    np.testing.assert_array_equal(indexed.mu.T, [plain.mu_D, plain.mu_C])
    np.testing.assert_array_equal(indexed.N_initial.T, [np.ones(plain.sizes["member"]), plain.N2_initial])
    np.testing.assert_allclose(indexed.peak.T, [plain.top, plain.bottom], rtol=1e-9)
    np.testing.assert_array_equal(indexed.anywhere, indexed.bloom.max("layer"))


@pytest.mark.filterwarnings("ignore:.*happened in no member")
def test_risks_and_rankings_are_those_of_each_entry(indexed, plain):
    risk = float(br.probability(plain, "top > 1.3").probability)
    assert 0 < risk < 1
    assert float(br.probability(indexed, "bloom").probability.sel(layer=1)) == risk
    assert float(br.probability(indexed, "peak[1] > 1.3").probability) == risk
    ranking = br.rank(indexed, "peak").ST.sel(
        layer=2, parameter=["mu[diatoms]", "mu[greens]", "N[2]_initial"]
    )
    right = br.rank(plain, "bottom").ST.sel(parameter=["mu_D", "mu_C", "N2_initial"])
    np.testing.assert_allclose(ranking, right, atol=1e-6)


def test_an_entry_is_found_in_results_that_were_turned_or_cut(indexed):
    right = indexed.mu.values[:, 1]
    for changed in (indexed.transpose("group", ...), indexed.sel(group="greens"), indexed.isel(group=[1, 0])):
        np.testing.assert_array_equal(get_input(changed, 'mu["greens"]'), right)
    with pytest.raises(br.InputError, match="hold no"):
        get_input(indexed.sel(group="greens"), "mu[diatoms]")


def test_a_store_grows_and_a_member_is_run_again(indexed, tmp_path):
    br.run(STUDY | {"sampling": {"method": "saltelli", "n": 32}}, out=tmp_path / "lake")
    stored = br.run(STUDY, out=tmp_path / "lake", workers=2)
    xr.testing.assert_equal(stored.load(), indexed)
    np.testing.assert_array_equal(br.rerun(stored, 7).B, indexed.B[7])
    with pytest.raises(br.InputError, match=r"parameters.m"):
        br.run(STUDY | {"parameters": {"mu": {"spread": 0.2}, "m": [0.3, 0.2]}}, out=tmp_path / "lake")


def test_the_design_goes_out_and_comes_back(indexed, tmp_path):
    table = {"sampling": {"file": br.export_design(STUDY, tmp_path / "design.csv")}}
    np.testing.assert_array_equal(
        br.run(STUDY | table | {"parameters": {}, "initial": {}}).peak, indexed.peak
    )


GROWTH = column('[parameters]; v = { value = [1, 2, 3], over = "layer" }; [equations]; P = "v"')
ASKED = {"model": GROWTH, "seed": 1, "time": {"end": 1}, "outputs": {"gain": "final(P) - P_initial"}}
RAMP = {"times": [0, 1], "values": [0, 4], "interpolation": "linear"}


@pytest.mark.parametrize(
    ("keys", "right"),
    [
        ({"parameters": {"v": 5, "v[2]": 0}}, [5, 0, 5]),
        ({"parameters": {"v": "share*v", "share": 2}}, [2, 4, 6]),
        ({"parameters": {"v": "10*v[1] + v", "v[1]": 5}}, [5, 52, 53]),
        ({"parameters": {"v": [5, "2*v", "v[1] + v[2]"]}}, [5, 4, 9]),
        ({"scenarios": {"s": {"v": "10*v[1] + v", "v[1]": 5}}}, [[5, 52, 53]]),
        ({"parameters": {"v": "2*t*z", "z": "layer - 0.5"}}, [0.5, 1.5, 2.5]),
        ({"parameters": {"v": "z", "z": {"value": [3, 1, 2], "over": "layer"}}}, [3, 1, 2]),
        ({"forcing": {"v": RAMP}}, [2, 2, 2]),
        ({"forcing": {"v": RAMP}, "parameters": {"v": "v/layer"}}, [2, 1, 2 / 3]),
        ({"forcing": {"warm": RAMP}, "parameters": {"v": ["warm", "warm/2", 0]}}, [2, 1, 0]),
        ({"tables": {"area": {"x": [1, 3], "y": [9, 5]}}, "parameters": {"v": "area(layer)"}}, [9, 7, 5]),
        ({"tables": {"ramp": {"x": [0, 1], "y": [0, 4]}}, "parameters": {"v[1]": "ramp(t)"}}, [2, 2, 3]),
        ({"pulses": {"dose": {"state": "P[3]", "at": [0.5], "add": 4}}}, [1, 2, 7]),
        ({"scenarios": {"s": {"v": "v/sum(v)"}}}, [[1 / 6, 2 / 6, 3 / 6]]),
        ({"scenarios": {"s": {"v[1]": 0}, "u": {"v": [3, 2, 1]}}}, [[0, 2, 3], [3, 2, 1]]),
    ],
)
def test_a_study_sets_entries(keys, right):
    np.testing.assert_allclose(br.run(ASKED | keys).gain.isel(member=0), right, atol=1e-9)


def test_a_column_of_members_sets_one_entry_or_all(tmp_path):
    (tmp_path / "members.csv").write_text("v[2],v,P\n1,5,0\n2,6,3\n")
    results = br.run(ASKED | {"sampling": {"file": tmp_path / "members.csv"}})
    np.testing.assert_allclose(results.gain, [[5, 1, 5], [6, 2, 6]])
    np.testing.assert_array_equal(results.P_initial, [[0] * 3, [3] * 3])


def test_a_question_meets_the_models_entries_in_results_that_were_cut_or_relabelled():
    results = br.run(ASKED | {"pulses": {"dose": {"state": "P", "at": [0.5], "add": "layer^2"}}})
    for part, right in [({}, [1, 4, 9]), ({"layer": [3, 1]}, [9, 1]), ({"layer": 2}, 4)]:
        assert read_quantity(results.sel(part), "gain - v")[0].values == pytest.approx(right)
    assert read_quantity(results.sel(layer=[1, 2]), "sum(gain*v)/sum(v)").item() == pytest.approx(14 / 3)
    depths = results.assign_coords(layer=[0.5, 1.5, 2.5])
    assert read_quantity(depths, "2*gain").sel(layer=1.5).item() == pytest.approx(12)
    with pytest.raises(br.InputError, match="different entries for layer"):
        read_quantity(depths, "gain - v")


def test_a_distribution_draws_each_entry_and_may_differ_between_them():
    keys = {"v": {"dist": "uniform", "low": [0, 10, 20], "high": [1, 11, 21]}}
    drawn = br.run(ASKED | {"parameters": keys, "sampling": {"method": "sobol", "n": 256}}).v
    np.testing.assert_allclose(drawn.mean("member"), [0.5, 10.5, 20.5], atol=0.01)
    np.testing.assert_allclose(np.corrcoef(drawn.T), np.eye(3), atol=0.1)


@pytest.mark.parametrize(("noise", "covariance"), [("1", np.eye(3)), ({"wind": "1"}, np.ones((3, 3)))])
def test_noise_is_each_entrys_own_unless_it_is_named(noise, covariance):
    results = br.run(ASKED | {"noise": {"P": noise}, "sampling": {"method": "random", "n": 2000}})
    np.testing.assert_allclose(np.cov(results.gain.T), covariance, atol=0.13)


def test_a_safe_limit_takes_one_entry():
    study = ASKED | {"parameters": {"v": {"dist": "uniform", "low": 0, "high": 1}}}
    study |= {"events": {"high": "sum(gain) > 2", "each": "gain > 1"}}
    limit = br.safe_limit(study, "v[2]", "high", risk=0.125, bounds=(0, 1))
    assert float(limit.value) == pytest.approx(0.5, abs=0.02)  # two uniforms pass 2 - v with chance v^2/2
    with pytest.raises(br.InputError, match=r"Pick an entry, as in 'v\[3\]'"):
        br.safe_limit(study, "v", "high", risk=0.1, bounds=(0, 1))
    with pytest.raises(br.InputError, match="has a value for each layer"):
        br.safe_limit(study, "v[2]", "each", risk=0.1, bounds=(0, 1))


def test_the_starter_study_is_valid(tmp_path):
    (tmp_path / "column.toml").write_text(INDEXED.text)
    text = write_starter_study(tmp_path / "column.toml")
    (tmp_path / "study.toml").write_text(text.replace("# N =", "N ="))
    study = br.Study(tmp_path / "study.toml")
    assert study.dims["final_B"] == ("group", "layer")
    assert (study.fixed["N[1]_initial"], study.fixed["N[2]_initial"]) == (1, 2)


def test_the_example_lake_loses_its_oxygen_from_the_bottom_up():
    study = br.Study(ROOT / "examples" / "layered_lake.toml").replace(sampling={"method": "lhs", "n": 4})
    lowest = br.run(study).lowest
    assert (lowest.sel(layer=1) > 5).all()
    assert (lowest.sel(layer=12) < 2).all()
    assert (lowest.sel(layer=7).diff("scenario") > 0).all()
