import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from SALib.util import read_param_file, scale_samples

import bloomrisk as br
from bloomrisk.samplers import parse_distribution

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")

UNIT = {"dist": "uniform", "low": 0, "high": 1}
MODEL = br.Model.from_text('[parameters]\nx = 0\ny = 1\nk = 3\n[definitions]\nf = "x + k*y"')
STUDY = {
    "model": MODEL,
    "seed": 5,
    "parameters": {"x": UNIT, "y": UNIT},
    "sampling": {"n": 256},
    "outputs": {"level": "f", "half": "level/2"},
    "events": {"high": "half > k/2"},
}


@pytest.fixture
def runs(tmp_path):
    path = br.export_design(STUDY, tmp_path / "design.csv")
    table = pd.read_csv(path, converters={"x": float, "y": float})
    return table.assign(level=table.x + 3 * table.y)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("dist", "bounds"),
    [
        ("unif", [-1, 2]),
        ("logunif", [0.01, 5]),
        ("norm", [3, 0.5]),
        ("lognorm", [-1, 0.7]),
        ("truncnorm", [0, 2, 1.5, 0.8]),
        ("triang", [1, 3, 0.25]),
        ("triang", [3, 0.25]),
        ("weibull", [1.5, 2]),
        ("weibull", [1.5, 2, 7]),
    ],
)
def test_each_distribution_is_the_one_salib_draws_from(dist, bounds):
    problem = {"num_vars": 1, "names": ["x"], "bounds": [bounds], "dists": [dist]}
    u = np.linspace(0.01, 0.99, 21)
    ours = parse_distribution(br.from_salib(problem)["x"], "x").quantile(u)
    assert ours == pytest.approx(scale_samples(u[:, None].copy(), problem).ravel())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x 0 1.5\ny  -2 2\n", "utf-8"),
        ("# name,low,high\r\nx, 0, 1.5,,\r\n\r\ny,-2,2,NA,unif\r\n", "utf-8-sig"),
        ("name;low;high\nx;0;1,5\ny;−2;2\n", "utf-16"),
        ("sep=,\nLake parameters\nx,0,1.5\ny,-2,2\n", "utf-8"),
        ("x\t0\t1.5\ny\t-2\t2", "cp1252"),
    ],
)
def test_parameter_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "clean.txt").write_text("x,0,1.5\ny,-2,2\n")
    (tmp_path / "saved.txt").write_bytes(text.encode(encoding))
    assert br.from_salib(tmp_path / "saved.txt") == br.from_salib(read_param_file(tmp_path / "clean.txt"))


def test_a_row_of_totals_is_pointed_out(tmp_path):
    (tmp_path / "p.txt").write_text("x,0,1\ny,1,2\nTotal,1,3\n")
    with pytest.warns(br.BloomriskWarning, match="line 3: 'Total' was read as a parameter"):
        br.from_salib(tmp_path / "p.txt")


def test_groups_are_not_lost_in_silence():
    with pytest.warns(br.BloomriskWarning, match=r"groups = \{ 'load' = \['a', 'b'\] \}"):
        br.from_salib({"names": ["a", "b", "c"], "bounds": [[0, 1]] * 3, "groups": ["load", "load", "c"]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dist": ["norm"]}, "Did you mean 'dists'"),
        ({"dists": ["normal"]}, "Did you mean 'norm'"),
        ({"bounds": [[1, 0]]}, "must be below"),
        ({"bounds": [[0, 1, 2]]}, r"must be \[low, high\]"),
        ({"bounds": [0, 1]}, "one entry for each"),
        ({"num_vars": 2}, "num_vars"),
        ({"names": ["a", "a "], "bounds": [[0, 1]] * 2}, "there twice"),
    ],
)
def test_bad_problems(change, message):
    with pytest.raises(br.InputError, match=message):
        br.from_salib({"names": ["a"], "bounds": [[0, 1]]} | change)


def test_names_are_those_that_the_same_columns_get_on_import():
    written = ["P load (kg/day)", "k[1]", "k[2]", "2nd rate", "t", "max(P)", "half-life", "µ max"]
    expected = ["P_load", "k_1", "k_2", "x2nd_rate", "t_1", "max_P", "half_life", "μ_max"]
    with pytest.warns(br.BloomriskWarning, match=r"'P load \(kg/day\)' is P_load, 'k\[1\]' is k_1"):
        assert list(br.from_salib({"names": written, "bounds": [[0, 1]] * 8})) == expected
    table = dict(zip([*written, "y"], np.random.default_rng(1).random((9, 20)), strict=True))
    with pytest.warns(br.BloomriskWarning, match="is called k_1 here"):
        assert list(br.import_runs(table, outputs=["y"]))[:8] == expected


@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
def test_runs_under_salibs_names_are_matched_with_the_design(tmp_path):
    study = {"seed": 1, "parameters": br.from_salib({"names": ["k[1]", "k[2]"], "bounds": [[0, 1]] * 2})}
    design = pd.read_csv(br.export_design(study | {"sampling": {"n": 16}}, tmp_path / "design.csv"))
    runs = {"k[1]": design.k_1, "k[2]": design.k_2, "y": design.k_1 * 2}
    results = br.import_runs(runs, study | {"sampling": {"n": 16}})
    assert [results[name].attrs["role"] for name in ("k_1", "y")] == ["parameter", "output"]
    with pytest.raises(br.InputError, match=r"column 'k\[1\]'.* is not what"):
        br.import_runs(runs, study | {"seed": 2, "sampling": {"n": 16}})


def test_a_plain_name_keeps_its_own_distribution():
    with pytest.warns(br.BloomriskWarning, match="'a b' is a_b_1"):
        table = br.from_salib({"names": ["a b", "a_b"], "bounds": [[5, 6], [0, 1]]})
    assert table["a_b"] == UNIT


def test_a_problem_made_from_a_data_frame():
    frame = pd.DataFrame({"low": 0, "high": 1, "group": [np.nan, np.nan, 1, 1]}, index=[*"abcd"])
    problem = {"names": frame.index, "bounds": frame[["low", "high"]].values, "groups": frame.group}
    with pytest.warns(br.BloomriskWarning, match=r"groups = \{ '1.0' = \['c', 'd'\] \}"):
        assert br.from_salib(problem | {"dists": []}) == dict.fromkeys("abcd", UNIT)


@pytest.mark.parametrize("mark", ",;\t ")
def test_numbered_groups_and_names_with_spaces_in_a_file(tmp_path, mark):
    rows = [['"P load"', "0.2", "1.5", "1"], ["h", "0.1", "0.3", "1"], ["b", "0.3", "0.5", "2"]]
    (tmp_path / "p.txt").write_text("".join(mark.join(row) + "\n" for row in rows))
    with pytest.warns(br.BloomriskWarning) as caught:
        table = br.from_salib(tmp_path / "p.txt")
    assert table["P_load"] == {"dist": "uniform", "low": 0.2, "high": 1.5}
    sampling = tomllib.loads(str(caught[-1].message).partition("[sampling]: ")[2])
    assert sampling == {"groups": {"1": ["P_load", "h"]}}
    br.export_design({"seed": 1, "parameters": table, "sampling": sampling | {"n": 16}}, tmp_path / "d.csv")


def test_a_third_number_that_may_be_no_group_is_pointed_out(tmp_path):
    (tmp_path / "p.txt").write_text("x,0,1,5\n")
    with pytest.warns(br.BloomriskWarning, match="third number was read as its group"):
        br.from_salib(tmp_path / "p.txt")
    (tmp_path / "p.txt").write_text("x,0,1,0.5\n")
    with pytest.raises(br.InputError, match="line 1"):
        br.from_salib(tmp_path / "p.txt")


def test_decimal_commas_between_commas_are_refused(tmp_path):
    (tmp_path / "p.txt").write_text("x,0,5,1,5\n")
    with pytest.raises(br.InputError, match=r"line 1.*decimals with a point"):
        br.from_salib(tmp_path / "p.txt")


@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
@given(st.text('x1 ,;\t."#-e\n', max_size=30))
def test_any_parameter_file_gives_a_table_or_a_message(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzzed.txt"
    path.write_text("a,0,1\n" + text)
    try:
        table = br.from_salib(path)
    except br.InputError:
        return
    assert table["a"] == UNIT


def test_a_round_trip_gives_the_answers_of_a_run(runs, tmp_path):
    own = br.run(STUDY)
    runs.sample(frac=1, random_state=1).to_csv(tmp_path / "runs.csv", index=False, sep=";", decimal=",")
    for table in tmp_path / "runs.csv", runs[["level"]], runs[["member", "level"]][::-1].set_index("member"):
        results = br.import_runs(table, STUDY)
        xr.testing.assert_equal(results, own)
    xr.testing.assert_equal(br.rank(results, "level"), br.rank(own, "level"))
    xr.testing.assert_equal(br.probability(results, "high"), br.probability(own, "high"))


def test_our_own_formula_never_stands_in_for_a_missing_column(runs):
    results = br.import_runs(runs.rename(columns={"level": "other"}), STUDY)
    assert "other" in results
    assert "level" not in results
    assert "left out: level, half, high" in results.attrs["notes"]


def test_absent_and_empty_rows_have_failed(runs):
    runs.loc[3, "level"] = np.nan
    results = br.import_runs(runs.drop([7, 8]), STUDY)
    assert np.flatnonzero(results.status != 1).tolist() == [3, 7, 8]
    assert br.probability(results, "high").failed == 3


def test_rounded_inputs_pass_and_another_designs_do_not(runs):
    assert br.import_runs(runs.round({"x": 4, "y": 4}), STUDY).x.equals(br.run(STUDY).x)
    with pytest.raises(br.InputError, match="is not what study gives member 0"):
        br.import_runs(runs, STUDY | {"seed": 6})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda runs: runs.assign(member=runs.member + 1), "count from 0"),
        (lambda runs: pd.concat([runs, runs[:1]]), "member 0 is there twice"),
        (lambda runs: runs[["level"]][:-1], "Keep the design's column"),
        (lambda runs: runs.drop(columns="level"), "holds no output"),
        (lambda runs: runs.assign(level=np.nan), "'level' is empty"),
        (lambda runs: runs.assign(high=2), "no outcome of an event"),
        (lambda runs: runs.assign(level=["crash", *runs.level[1:]]), "'crash' is no number"),
    ],
)
def test_tables_that_do_not_fit_the_design(runs, spoil, message):
    with pytest.raises(br.InputError, match=message):
        br.import_runs(spoil(runs), STUDY)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": None}, "seed is missing"),
        ({"scenarios": {"a": {}}}, "scenarios"),
        ({"parameters": {}}, "no design"),
    ],
)
def test_studies_that_cannot_be_exported(tmp_path, change, message):
    with pytest.raises(br.InputError, match=message):
        br.export_design(STUDY | change, tmp_path / "design.csv")
    assert not list(tmp_path.iterdir())


def test_a_study_needs_no_model_and_exports_its_expressions(tmp_path):
    parameters = {"x": UNIT, "μ": UNIT, "load": "2*x"}
    study = {"seed": 1, "parameters": parameters, "events": {"high": "peak > 2"}}
    table = pd.read_csv(br.export_design(study, tmp_path / "design.csv"))
    results = br.import_runs(table.assign(peak=table.load + table["μ"]), study)
    assert br.rank(results, "peak").S1.values == pytest.approx([0.8, 0.2], abs=0.02)
    assert br.probability(results, "high").probability == pytest.approx(0.25, abs=0.01)


def test_members_that_break_a_constraint_are_excluded(runs):
    study = STUDY | {"model": br.Model.from_text('constraints = ["x < y"]\n' + MODEL.text)}
    assert br.import_runs(runs, study).status.equals(br.run(study).status)


def test_any_table_of_runs_can_be_ranked(tmp_path):
    a, b = np.random.default_rng(1).random((2, 2000))
    table = {
        "Run": range(2000),
        "lake": "Erken",
        "P load (kg/day)": a,
        "b": b,
        "depth": 4,
        "Peak [mg/L]": 2 * a + b,
    }
    pd.DataFrame(table).to_excel(tmp_path / "runs.xlsx", index=False)
    results = br.import_runs(tmp_path / "runs.xlsx", outputs=["peak"], events={"high": "peak > depth/2"})
    assert list(results.data_vars) == ["P_load", "b", "peak", "high", "status"]
    assert (results.P_load.units, results.peak.units) == ("kg/day", "mg/L")
    assert br.rank(results, "peak", method="given_data").S1.values == pytest.approx([0.8, 0.2], abs=0.04)
    risk = br.probability(results, "high")
    assert risk.low < 0.25 < risk.high


def test_saltelli_rows_without_their_study_are_noticed(runs):
    assert "no independent runs" in br.import_runs(runs, outputs=["level"]).attrs["notes"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "say which columns are outputs"),
        ({"outputs": ["levl"]}, "Did you mean 'level'"),
        ({"output": ["level"]}, "Did you mean 'outputs'"),
        ({"outputs": ["level"], "inputs": ["level"]}, "used twice"),
        ({"outputs": ["level"], "events": {"high": "level"}}, "must be a condition"),
        ({"outputs": ["level"], "events": {"high": "peak > 1"}}, "hold no 'peak'"),
    ],
)
def test_bad_arguments(runs, options, message):
    with pytest.raises(br.InputError, match=message):
        br.import_runs(runs, **options)
