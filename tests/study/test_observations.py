import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

import bloomrisk as br
from bloomrisk.cli import main
from bloomrisk.study.differences import list_differences

VISITS = """date,depth,value
2014-06-01,9,5
2015-01-20,9,11
2015-05-01,9,8
2015-05-01,1,10
2015-07-31,9,<0.5
2016-06-01,9,
2016-06-30 14:00,9,4
2016-07-01,9,3
"""
TIME = {"start": date(2015, 1, 1), "end": date(2016, 12, 31)}


def make_study(observation, time=TIME, **tables):
    keys = {"model": "lake_oxygen", "seed": 1, "time": time, "parameters": {"q": {"spread": 0.5}}}
    return br.Study(keys | {"observations": {"oxygen": {"of": "O"} | observation}} | tables)


@pytest.fixture
def visits(tmp_path):
    (tmp_path / "visits.csv").write_text(VISITS)
    return {"file": tmp_path / "visits.csv", "where": {"depth": 9}, "season": ["05-01", "07-31"]}


def test_a_file_is_put_on_the_clock_and_split_after_the_day_of_until(visits):
    study = make_study(visits, calibration={"until": date(2016, 6, 30)})
    visits["file"].unlink()
    for each in (study, br.Study.from_attrs(study.to_attrs()), study.replace(seed=2)):
        (series,) = each.observations["oxygen"].series
        np.testing.assert_allclose(series.times, [120, 211, 546 + 14 / 24, 547])
        assert series.values.tolist() == [8, 0.5, 4, 3]
        assert series.below.tolist() == [False, True, False, False]
        assert series.fitted.tolist() == [True, True, True, False]
        assert series.record[1].tolist() == [5, 11, 8, 0.25, 4]
        assert any("the first at 2014-06-01, lie outside the run" in note for note in each.notes)


@pytest.mark.parametrize(
    ("start", "season", "kept"),
    [
        (None, ["02-28", "03-01"], [58, 59, 424]),
        (None, ["12-01", "01-31"], [0, 364.5]),
        (date(2016, 1, 1), ["02-29", "02-29"], [59]),
    ],
)
def test_a_season_of_numeric_times_follows_the_calendar(start, season, kept):
    keys = {"times": [0, 58, 59, 60, 364.5, 424], "values": [1] * 6, "season": season}
    study = make_study(keys, {"start": start, "end": 500})
    assert study.observations["oxygen"].series[0].times.tolist() == kept


def test_a_table_in_memory_travels_with_the_study():
    data = pd.Series([8.0, 6.0], pd.to_datetime(["2015-02-01", "2015-03-01"]))
    study = make_study({"data": data}, forcing={"x": {"times": [0, 800], "values": [1, 2]}})
    again = br.Study.from_attrs(json.loads(json.dumps(study.to_attrs())))
    assert again.observations["oxygen"].series[0].values.tolist() == [8, 6]


def test_other_values_stop_a_resume_and_another_file_name_does_not(visits):
    stored = make_study(visits).to_attrs()
    copy = visits["file"].with_name("copy.csv")
    copy.write_text(VISITS + "2016-07-02,1,9\n")
    assert not list_differences(stored, make_study(visits | {"file": copy}))
    copy.write_text(VISITS.replace("9,8", "9,7"))
    assert "observations.oxygen" in list_differences(stored, make_study(visits | {"file": copy}))[0]


@pytest.mark.parametrize(
    ("keys", "tables", "message"),
    [
        ({"times": [1, 900]}, {}, "1 of 2 observations, the first at 2017-06-19, lie outside the run"),
        ({"values": [1, 0], "error": "lognormal"}, {}, "logarithm.*the first is 0, at 2015-01-03.*offset"),
        ({"values": [1, -1], "error": "sqrt", "offset": 0.5}, {}, "root"),
        ({"error": "log"}, {}, "'normal', 'lognormal' or 'sqrt'"),
        ({"sd": 0}, {}, "above 0"),
        ({"sd": "0.1*O"}, {}, "varies in time"),
        ({"sd": {"dist": "uniform", "low": 0, "high": 1}}, {}, "give the distribution a name"),
        ({"sd": "sigma"}, {}, "sigma"),
        ({"of": "Ox"}, {}, "Did you mean 'O'"),
        ({"fill": 1}, {}, "unknown key 'fill'"),
        ({"season": ["06-01", "06-30"]}, {}, "out of season"),
        ({"below_limit": [True]}, {}, "below_limit has 1"),
        ({}, {"calibration": {"until": 0.5}}, "nothing is left to fit"),
        ({"times": ["2015-01-02", "2015-01-03"]}, {"time": {"end": 9}}, "Add start = 2015-01-02"),
        ({}, {"time": None}, r"\[time\]"),
    ],
)
def test_bad_observations_are_named_before_anything_runs(keys, tables, message):
    with pytest.raises(br.InputError, match=message):
        make_study({"times": [1, 2], "values": [8, 7]} | keys, **tables)


def test_check_says_what_was_read(visits, capsys):
    study = visits["file"].with_name("study.toml")
    study.write_text(
        'model = "lake_oxygen"\n[time]\nstart = 2015-01-01\nend = 2016-12-31\n[parameters]\n'
        'q = { spread = 0.5 }\n[observations.oxygen]\nof = "O"\nfile = "visits.csv"\nwhere = { depth = 9 }\n'
    )
    with pytest.raises(SystemExit):
        main(["check", str(study), "--workers", "1"])
    said = " ".join(capsys.readouterr().out.split())
    for fact in [
        "5 values from 2015-01-20 to 2016-07-01; 0.5 to 11",
        "visits.csv: 6 of 8 rows used",
        "1 left out, as depth is not 9",
        "1 left out, as the value is missing",
    ]:
        assert fact in said
