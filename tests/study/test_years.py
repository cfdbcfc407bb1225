"""Outputs for each year and season, against closed forms and Python's own dates."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk as br
from tests.small_studies import assert_same, noisy_tank, run, tank, uniform

START = date(2015, 1, 1)
SUMMER, WINTER = ["06-01", "08-31"], ["12-01", "02-29"]


def days(*day):
    return (date(*day) - START).days


def yearly(value, season=None):
    return {"value": value, "each": "year"} | ({"season": season} if season else {})


def clock(**changes):
    """x is q times the days since the start."""
    keys = {"time": {"start": START, "end": date(2021, 1, 1)}, "initial": {"x": 0}, "events": {}}
    keys |= {"parameters": {"k": 0, "q": uniform(1, 2)}, "sampling": {"method": "random", "n": 20}}
    return tank(**keys | changes)


def test_every_reducer_starts_afresh_each_summer():
    wave = "sin(2*pi*(day_of_year(t) - 200)/400) + t/1e9"
    texts = ["mean(x)", "max(x)", "min(x)", "final(x)", "integral(1)", "time_of_max(x)"]
    texts += [
        "duration(month(t) == 7)",
        "first_time(month(t) == 8)",
        f"day_of_year(time_of_max({wave}) - 0.5)",
    ]
    found = run(clock(outputs={f"a{i}": yearly(text, SUMMER) for i, text in enumerate(texts)}))
    years = range(2015, 2021)
    first, august, after = (np.array([days(year, month, 1) for year in years]) for month in (6, 8, 9))
    assert (found.a0.dims, [*found.year]) == (("member", "year"), [*years])
    for name, expected in {"a0": (first + after) / 2, "a1": after, "a2": first, "a3": after}.items():
        np.testing.assert_allclose(found[name], np.outer(found.q, expected), rtol=1e-9)
    last = [243 + (year % 4 == 0) for year in years]
    for name, expected in {"a4": 92, "a5": after, "a6": 31, "a7": august, "a8": last}.items():
        np.testing.assert_allclose(found[name], np.broadcast_to(expected, (20, 6)), rtol=1e-9)


def test_what_jumps_at_midnight_belongs_to_the_new_year():
    outputs = {"top": yearly("max(x)"), "low": yearly("min(x)"), "end": yearly("final(x)")}
    outputs |= {"number": yearly("max(year(t))"), "later": yearly("max(t >= 2017-01-01)")}
    pulses = {"add": {"state": "x", "at": [date(year, 1, 1) for year in range(2015, 2022)], "add": 1}}
    found = run(clock(parameters={"k": 0, "q": 0}, sampling={}, outputs=outputs, pulses=pulses)).isel(
        member=0
    )
    assert [*found.top] == [*found.low] == [*found.end] == [1, 2, 3, 4, 5, 6]
    assert [*found.number] == [*found.year]
    assert [*found.later] == [0, 0, 1, 1, 1, 1]


def test_outputs_of_yearly_outputs_use_their_own_years():
    outputs = {"summer": yearly("mean(x)/q", SUMMER), "winter": yearly("integral(1)", WINTER)}
    outputs |= {"bad": "sum(summer > 1000)", "dark": "sum(winter)", "one": "summer[2016]"}
    outputs |= {"share": yearly("max(x)/whole"), "whole": "max(x)", "late": "sum((year > 2018)*(summer > 0))"}
    events = {"high": "summer > 1000", "ever": "greatest(high)", "leap": yearly("integral(1) > 365.5")}
    results = run(clock(outputs=outputs, events=events))
    found = results.isel(member=3)
    np.testing.assert_allclose(found.winter, [np.nan, 91, 90, 90, 90, 91])
    assert [found.bad, found.dark, found.one, found.late] == pytest.approx([3, 452, days(2016, 7, 17), 2])
    assert ([*found.high], found.ever, [*found.leap]) == ([0, 0, 0, 1, 1, 1], 1, [0, 1, 0, 0, 0, 1])
    assert found.share[0] == pytest.approx(365 / days(2021, 1, 1))
    assert not results.attrs["notes"]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.dates(date(1895, 1, 1), date(2005, 1, 1)), st.lists(st.integers(0, 365), min_size=2, max_size=2))
def test_a_season_has_the_days_that_a_count_by_hand_gives(start, ends):
    first, last = (f"{date(2000, 1, 1) + timedelta(end):%m-%d}" for end in ends)
    counts = {}
    for day in (start + timedelta(n) for n in range(-400, 3700)):
        stamp = f"{day:%m-%d}"
        if first <= stamp <= last if first <= last else not last < stamp < first:
            counts.setdefault(day.year + (last < first <= stamp), []).append((day - start).days)
    whole = {year: own for year, own in counts.items() if own[0] >= 0 and own[-1] < 3300}
    study = br.Study(
        clock(time={"start": start, "end": 3300}, outputs={"a": yearly("max(x)", [first, last])})
    )
    assert study.dimensions["year"] == tuple(whole)
    (reducer,) = study.cases[0].problem.reducers
    assert reducer.seasons == tuple((own[0], own[-1] + 1) for own in whole.values())


def test_with_no_start_years_count_from_one():
    found = run(clock(time={"end": 1000}, outputs={"a": yearly("integral(1)"), "b": yearly("max(month(t))")}))
    assert ([*found.year], [*found.a[0]], [*found.b[0]]) == ([1, 2], pytest.approx([365, 365]), [12, 12])


def test_a_year_lost_by_a_day_is_remarked_on():
    study = br.Study(clock(time={"start": START, "end": date(2017, 12, 31)}, outputs={"a": yearly("max(x)")}))
    assert study.dimensions == {"year": (2015, 2016)}
    assert "leaves out the year 2017" in study.notes[0]


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_with_noise_it_equals_the_same_windows_written_out(method, tmp_path):
    outputs = {"each": yearly("max(x)", ["01-03", "01-20"]), "second": "max(x, start=367, end=385)"}
    keys = {"time": {"end": 730}, "outputs": outputs, "events": {}, "solver": {"method": method}}
    keys |= {"scenarios": {"a": {}, "b": {"load": "load/2"}}, "sampling": {"n": 8, "replicates": 2}}
    found = run(noisy_tank(**keys))
    assert found.each.dims == ("scenario", "member", "replicate", "year")
    np.testing.assert_array_equal(found.each.sel(year=2), found.second)
    if method == "explicit":
        assert_same(run(noisy_tank(**keys), out=tmp_path, block_size=4), found)
        np.testing.assert_array_equal(br.rerun(tmp_path, 5).each, found.each.isel(member=5))


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"a": {"value": "max(x)", "season": SUMMER}}, 'add each = "year"'),
        ({"a": {"value": "max(x)", "each": "month"}}, 'write each = "year"'),
        ({"a": {"value": "max(x)", "eahc": "year"}}, "Did you mean 'each'"),
        ({"a": yearly("at(x, 5)")}, "`season` sets the times"),
        ({"a": yearly("max(x, start=5)")}, "`season` sets the times"),
        ({"a": "max(x)", "b": yearly("2*a")}, "there is none"),
        ({"a": yearly("max(x)"), "b": yearly("2*a", SUMMER)}, "there is none"),
        ({"a": yearly("max(x)"), "b": "mean(a)"}, "Over the years, write"),
        ({"a": yearly("max(x)"), "b": "a[2030]"}, "2015 to 2020"),
        ({"year": yearly("max(x)")}, "dimension year"),
    ],
)
def test_mistakes_are_named(outputs, message):
    with pytest.raises(br.InputError, match=message):
        br.Study(clock(outputs=outputs))
