"""A date is a date wherever an expression can stand, and nothing that looks like one is a sum."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import bloomrisk as br
from bloomrisk.models.calendar import Calendar
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.parser import parse
from tests.small_studies import TANK, run, tank

TIME = {"start": date(2015, 1, 1), "end": date(2017, 1, 1)}


def compute(text, unit="day"):
    return evaluate(Calendar(TIME["start"], unit).bind(parse(text, "x"), "x"), {"t": 400, "a": 1})


def still(text=TANK, **changes):
    keys = {"time": TIME, "parameters": {"k": 0, "q": 0}, "initial": {"x": 0}, "sampling": {}, "events": {}}
    return tank(text, **keys | changes)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2016-01-01", 365),
        ("t-2016-01-01", 35),
        ("2016–03–01 - 2016-02-01", 29),
        ("2015-01-02T06:00", 1.25),
        ("2015-01-02 18:00:00", 1.75),
        ("2014-12-31", -1),
        ("2016 - 01 - 01", 2014),
        ("1000-50-20", 930),
        ("a*2000/10/20", 10),
        ("3600/24/6", 25),
        ("2016-10", 2006),
    ],
)
def test_spellings(text, expected):
    assert compute(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        *("2016-1-1", "2016/01/01", "2016/12/31", "31/12/2016", "1/6/2016", "01-06-2016", "1.6.2016"),
        *("01/06/16", "2016-02-30", "2016-31-12", "2016-01-1", "2016-06", "06-01", "2016.01.01"),
    ],
)
def test_a_near_miss_is_refused(text):
    with pytest.raises(br.InputError, match=r"a date|no date"):
        parse(f"where(t > {text}, 1, 0)", "x")


LATE = TANK.replace('"q - outflow"', '"where(t >= 2016-01-01, 1, 0)"')
PLACES = [
    {"text": LATE},
    {"parameters": {"k": 0, "q": "t >= 2016-01-01"}},
    {"parameters": {"k": 0, "q": "t >= opening", "opening": date(2016, 1, 1)}},
    {"scenarios": {"late": {"q": "where(t < 2016-01-01, q, 1)"}}},
    {"initial": {"x": "2016-01-02"}},
    {"pulses": {"add": {"state": "x", "at": "2016-01-01 + 30", "add": "t - 2015-01-30"}}},
    {"outputs": {"last": "integral(1, start=2016-01-01)"}},
    {"outputs": {"last": "at(t, 2016-01-02)"}},
    {"outputs": {"last": "duration(t > 2016-01-01)"}},
]


@pytest.mark.parametrize("keys", PLACES)
def test_everywhere_it_is_that_time_and_needs_a_start(keys):
    assert run(still(**keys))["last"].item() == pytest.approx(366)
    with pytest.raises(br.InputError, match="needs a date to start on"):
        br.Study(still(time={"end": 731}, **keys))


def test_a_model_follows_a_changed_start():
    study = br.Study(still(LATE)).replace(time={"start": date(2015, 12, 1)})
    assert run(study)["last"].item() == pytest.approx(366)
    with pytest.raises(br.InputError, match="needs a date to start on"):
        br.simulate(br.Model.from_text(LATE), [0, 1])


@pytest.mark.filterwarnings("ignore:.*happened in no member")
def test_a_question_put_to_results_has_the_calendar():
    study = still(outputs={"when": "first_time(t >= 400)"}, sampling={"method": "random", "n": 8})
    results = run(study | {"parameters": {"k": {"spread": 0.1}}})
    for text, expected in [("when < 2016-02-01", 0), ("when < 2016-02-10", 1), ("month(when) == 2", 1)]:
        assert br.probability(results, text)["probability"] == expected


@pytest.mark.parametrize(("unit", "length"), [("day", 1), ("hour", 1 / 24), ("year", 365.25)])
@pytest.mark.parametrize("time", ["t", "t + 0*k"])
def test_no_day_of_the_calendar_is_stepped_over(unit, length, time):
    rate = f"(day_of_year({time}) == 366) + 10*(month({time}) == 2) + 100*(year({time}) == 2016)"
    study = still(f'time_unit = "{unit}"\n' + TANK, parameters={"k": 0, "q": rate})
    assert run(study)["last"].item() * length == pytest.approx(1 + 570 + 36_600, rel=1e-7)


def test_kept_fields_are_those_of_the_time_coordinate():
    fields = {"y": "year(t)", "m": "month(t)", "d": "day_of_year(t)"}
    time = TIME | {"start": date(2015, 11, 20), "save_every": 0.5, "keep": [*fields]}
    found = run(still(time=time, parameters=fields | {"q": "m + d"})).isel(member=0)
    stamps = pd.DatetimeIndex(found.time)
    np.testing.assert_array_equal(
        [found.y, found.m, found.d], [stamps.year, stamps.month, stamps.day_of_year]
    )
