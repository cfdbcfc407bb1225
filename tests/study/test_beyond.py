"""Forcings past their data, against Python's own dates. A day's value spells its date, as in 20150314."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.outputs.terminal.readings import describe_beyond
from tests.small_studies import TANK, assert_same, run, tank


def spell(day):
    return day.year * 10_000 + day.month * 100 + day.day


def series(first, last, beyond, every="D", value=spell, **keys):
    days = [stamp.date() for stamp in pd.date_range(first, last, freq=every)]
    return {"times": days, "values": [value(day) for day in days], "beyond": beyond} | keys


def forced(start, end, text=TANK, **changes):
    keys = {"parameters": {"k": 0}, "initial": {"x": 0}, "sampling": {}, "events": {}}
    time = {"start": start, "end": end, "save_every": 1, "keep": [*changes["forcing"]]}
    return tank(text, **keys | {"time": time} | changes)


def move(day, year):
    return date(year, day.month, 28 if (day.month, day.day) == (2, 29) and year % 4 else day.day)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.dates(date(2009, 12, 25), date(2011, 6, 1)),
    st.integers(730, 1500),
    st.dates(date(2003, 1, 1), date(2018, 1, 1)),
    st.sampled_from(["repeat", "resample"]),
)
def test_every_day_is_measured_or_the_same_date_of_a_whole_year(first, length, start, beyond):
    last = first + timedelta(length)
    whole = [y for y in range(2009, 2020) if first <= date(y, 1, 1) and date(y, 12, 31) <= last]
    forcing = {"q": series(first, last, beyond)}
    found = run(forced(start, 2200, forcing=forcing, sampling={"method": "random", "n": 3}))
    for path, total in zip(found.q.values[:, :-1], found["last"].values, strict=True):
        chosen = {}
        for day, value in zip((start + timedelta(n) for n in range(2200)), path, strict=True):
            if first <= day <= last:
                assert value == spell(day)
            else:
                in_turn = whole[(day.year - whole[0]) % len(whole)]
                year = in_turn if beyond == "repeat" else chosen.setdefault(day.year, int(value // 10_000))
                assert year in whole
                assert value == spell(move(day, year))
        assert total == pytest.approx(path.sum(), rel=1e-12)


@pytest.mark.parametrize(("unit", "days"), [("day", 1), ("hour", 1 / 24), ("year", 365.25)])
def test_a_year_is_a_year_in_any_unit(unit, days):
    outputs = {name: {"value": f"{name}(q)", "each": "year"} for name in ("min", "max")}
    outputs = {"low": outputs["min"], "high": outputs["max"]}
    study = forced(
        date(2030, 1, 1),
        date(2035, 1, 1),
        f'time_unit = "{unit}"\n' + TANK,
        forcing={"q": series("2015", "2017-12-31", "repeat")},
        outputs=outputs | {"last": "integral(mod(q, 100) == 28)"},
    )
    del study["time"]["save_every"], study["time"]["keep"]
    found = run(study).isel(member=0)
    years = np.array([2015, 2016, 2017, 2015, 2016]) * 10_000
    np.testing.assert_array_equal([found.low, found.high], [years + 101, years + 1231])
    assert found["last"] * days == pytest.approx(61)


def test_one_year_of_monthly_values_is_joined_round_new_year():
    times, values = 14 + np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30]), np.arange(12.0) ** 2
    forcing = {"q": {"times": times, "values": values, "interpolation": "linear", "beyond": "repeat"}}
    study = forced(None, 1000, forcing=forcing)
    expected = np.interp(np.arange(1001), times, values, period=365)
    np.testing.assert_allclose(run(study).q[0], expected, rtol=1e-12)
    sampled = br.Study(study).cases[0].problem.forcing["forcing.q"].sample(np.arange(1001.0))
    np.testing.assert_allclose(sampled, expected, rtol=1e-12)


def test_a_lone_water_year_repeats():
    found = run(forced(date(2019, 1, 1), 800, forcing={"q": series("2014-10-01", "2015-09-30", "repeat")}))
    days = [stamp.date() for stamp in pd.DatetimeIndex(found.time)]
    assert [*found.q[0]] == [spell(move(day, 2015 - (day.month > 9))) for day in days]


def weather(**changes):
    forcing = {
        "q": series("2000", "2004-12-31", "resample", "MS", lambda day: day.year),
        "warmth": series("2001", "2006-12-31", "resample", "D", lambda day: day.year),
    }
    outputs = {
        "inflow": {"value": "max(q)", "each": "year"},
        "heat": {"value": "mean(warmth)", "each": "year"},
    }
    keys = {"time": {"start": date(2010, 1, 1), "end": date(2016, 1, 1)}, "forcing": forcing}
    keys |= {"outputs": outputs, "sampling": {"method": "random", "n": 600}, "parameters": {"k": 0.1}}
    return tank(**keys | {"events": {"wet": "inflow[2012] > 2003"}} | changes)


def test_members_draw_common_years_evenly_and_independently():
    study = br.Study(weather(scenarios={"a": {}, "b": {"k": 0.2}}))
    assert [*describe_beyond(study, "q")] == [
        "past the data: the years 2001 to 2004, drawn for each member and year"
    ]
    found = run(study)
    np.testing.assert_allclose(found.heat, found.inflow, rtol=1e-12)
    np.testing.assert_array_equal(*found.inflow)
    years, counts = np.unique(found.inflow[0], return_counts=True)
    assert [*years] == [2001, 2002, 2003, 2004]
    assert np.abs(counts - 900).max() < 4 * 26
    assert np.abs(np.corrcoef(found.inflow[0].T) - np.eye(6)).max() < 0.16
    assert not np.array_equal(run(study.replace(seed=2)).inflow, found.inflow)
    with pytest.raises(br.InputError, match="resampled forcing"):
        br.rare_probability(study, "wet")


def test_a_members_years_survive_blocks_reruns_the_stiff_method_and_a_longer_run(tmp_path):
    study = br.Study(weather(sampling={"method": "random", "n": 12, "replicates": 2}))
    found = run(study)
    assert not np.array_equal(*found.inflow.transpose("replicate", ...))
    assert_same(run(study, out=tmp_path, block_size=5), found)
    np.testing.assert_array_equal(br.rerun(tmp_path, 7).inflow, found.inflow[7])
    longer = study.replace(
        time={"start": date(2008, 6, 1), "end": date(2018, 1, 1)}, solver={"method": "stiff"}
    )
    np.testing.assert_array_equal(run(longer).inflow.sel(year=found.year), found.inflow)
    with pytest.raises(br.InputError, match="beyond"):
        run(study.replace(forcing={"q": weather()["forcing"]["q"] | {"beyond": "repeat"}}), out=tmp_path)


def test_nothing_is_random_until_the_data_end():
    time = {"start": date(2002, 1, 1), "end": date(2005, 1, 1)}
    study = br.Study(weather(time=time, events={}))
    assert not study.is_random
    longer = study.replace(time={"end": date(2005, 1, 2)})
    assert longer.is_random
    assert not longer.change_problems(end=study.clock.end).is_random


def test_a_year_that_was_not_measured_is_not_used():
    whole = series("2001", "2005-12-31", "repeat", "7D", gaps="bridge")
    kept = [at for at, day in enumerate(whole["times"]) if not date(2003, 3, 1) < day < date(2003, 10, 1)]
    forcing = {"q": whole | {key: [whole[key][at] for at in kept] for key in ("times", "values")}}
    found = run(forced(date(2006, 7, 1), date(2010, 7, 2), forcing=forcing))
    assert [*found.q[0, ::365] // 10_000] == [2001, 2002, 2004, 2005, 2001]
    assert "leaves out 2003" in found.attrs["notes"]


@pytest.mark.parametrize(
    ("forcing", "message"),
    [
        ({"q": series("2015", "2015-09-30", "repeat")}, "cover only 2015-01-01 to 2015-09-30"),
        ({"q": series("2015", "2016", "cycle")}, "repeat"),
        ({"q": series("2015", "2016", "resample"), "w": series("2017", "2018", "resample")}, "no whole one"),
        ({"q": series("2015", "2016", "repeat", value=lambda day: None if day.day == 9 else 1)}, "a gap"),
    ],
)
def test_mistakes_are_named(forcing, message):
    with pytest.raises(br.InputError, match=message):
        br.Study(forced(date(2020, 1, 1), 400, forcing=forcing))
