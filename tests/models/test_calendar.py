"""The calendar's arithmetic, against pandas and Python's own dates."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from bloomrisk import InputError
from bloomrisk.models.calendar import Calendar, Season, read_season
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import TIME


@pytest.mark.parametrize("unit", ["second", "hour", "day", "week", "month", "year"])
@pytest.mark.parametrize("start", [date(1699, 3, 1), date(2016, 2, 29)])
def test_every_day_has_its_year_month_and_number(start, unit):
    calendar, days = Calendar(start, unit), np.arange(88_000)
    dates = pd.date_range(start, periods=len(days), unit="s")
    for field, expected in [("year", dates.year), ("month", dates.month), ("day_of_year", dates.day_of_year)]:
        for part in (0, 0.99999):
            found = evaluate(calendar.write_field(field, TIME), {"t": calendar.to_time(days + part)})
            assert np.array_equal(found, expected)


def test_with_no_start_years_have_365_days():
    usual, days = pd.date_range("2015-01-01", "2015-12-31"), np.arange(3650)
    for field, expected in [("year", days // 365 + 1), ("month", np.tile(usual.month, 10))]:
        assert np.array_equal(evaluate(Calendar(None, "day").write_field(field, TIME), {"t": days}), expected)
    assert Calendar(None, "year").list_seasons(Season(), 2.5) == {1: (0, 1), 2: (1, 2)}
    assert Calendar(None, "month").list_seasons(Season(), 24) == {1: (0, 12), 2: (12, 24)}


def test_a_season_holds_both_days_and_belongs_to_the_year_in_which_it_ends():
    start = date(2015, 1, 1)

    def days(*day):
        return (date(*day) - start).days

    winters = Calendar(start, "day").list_seasons(read_season(["12-01", "02-29"], ""), days(2018, 2, 28))
    assert winters == {
        2016: (days(2015, 12, 1), days(2016, 3, 1)),
        2017: (days(2016, 12, 1), days(2017, 3, 1)),
    }
    leap_days = Calendar(start, "day").list_seasons(read_season(["02-29", "02-29"], ""), 2200)
    assert [*leap_days] == [2016, 2020]


def test_anniversaries_keep_their_day_and_hour():
    times = Calendar(date(2016, 1, 1), "hour").list_anniversaries(59 * 24 + 6, 5 * 365 * 24)
    stamps = pd.Timestamp("2016-01-01") + pd.to_timedelta(times, "h")
    assert [*stamps.strftime("%y-%m-%d %H")] == [f"{y}-02-{28 + (y % 4 == 0)} 06" for y in range(16, 21)]
    assert Calendar(None, "day").list_anniversaries(10, 740) == [10, 375, 740]


@pytest.mark.parametrize("season", ["summer", ["06-01"], ["06-01", "31-08"], ["06/01", "08/31"], [6, 8]])
def test_a_bad_season_is_refused(season):
    with pytest.raises(InputError, match="month-day"):
        read_season(season, "season")
