import json
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bloomrisk import BloomriskWarning, InputError
from bloomrisk.errors import warn
from bloomrisk.models.calendar import to_dates, to_model_time
from bloomrisk.models.forcing import Record, read_series

pytestmark = pytest.mark.filterwarnings("error")

START = date(2015, 1, 1)
ROWS = [f"2015-01-{day:02},{day}" for day in range(1, 11)]


@pytest.fixture
def series(tmp_path):
    def series(rows, end=9, start=START, unit="day", **keys):
        (tmp_path / "inflow.csv").write_text("\n".join(["date,flow", *rows]))
        where = "study.toml: forcing.inflow"
        data = read_series("inflow", {"file": "inflow.csv", **keys}, tmp_path, where)
        found = Record(json.loads(json.dumps(data, allow_nan=False)), start, unit, where).fit_to_run(end)
        for note in found.notes:
            warn(note)
        return found

    return series


def test_dates_count_from_the_start_in_the_models_unit(series):
    found = series(ROWS, start=date(2015, 1, 3), end=36, unit="hours")
    assert (found.times.tolist(), found.values.tolist()) == ([0, 24, 48], [3, 4, 5])


def test_numeric_times_are_model_times(series):
    found = series(["-1,5", "2.5,6", "9,7"], start=None, interpolation="linear")
    assert (found.times.tolist(), found.interpolation) == ([-1, 2.5, 9], "linear")


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (ROWS, {"end": 10.5}, "past the data, which cover 2015-01-01 to 2015-01-10"),
        (ROWS, {"end": 9.5, "interpolation": "linear"}, "to 2015-01-10 12:00:00, past the data"),
        (ROWS, {"start": date(2014, 12, 31)}, "past the data.*add beyond"),
        (["2015-01-01,NA", *ROWS[1:]], {"gaps": "bridge"}, "cover 2015-01-02 to"),
        (ROWS, {"start": None}, "Add start = 2015-01-01"),
        ([*ROWS, "2015-01-02,7"], {}, "row 12.*'2015-01-02' is a duplicate of row 3"),
        ([*ROWS[:3], "2015-01-04,", *ROWS[4:]], {}, 'no value at 2015-01-04.*gaps = "bridge"'),
        (["42005,1", "42050,2"], {}, 'date_format = "excel"'),
        (["2015-01-01,NA", "2015-02-01,"], {}, "no values"),
        (ROWS, {"colum": "flow"}, "Did you mean 'column'"),
        (ROWS, {"column": "flw"}, "Did you mean 'flow'"),
        (ROWS, {"interpolation": "cubic"}, "step, linear"),
        (ROWS, {"time": 1}, "in quotes"),
        (ROWS, {"file": "inflw.csv"}, "Did you mean 'inflow.csv'"),
    ],
)
def test_refusals_name_the_study_key_and_the_fix(series, rows, keys, message):
    with pytest.raises(InputError, match=f"^study.toml: forcing.inflow.*{message}"):
        series(rows, **keys)


@pytest.mark.parametrize("unit", ["scaled time", "ms"])
def test_dates_need_a_unit_of_known_length(series, unit):
    with pytest.raises(InputError, match=f"time_unit = '{unit}'"):
        series(ROWS, unit=unit)


def test_a_daily_step_value_covers_its_own_day(series):
    with pytest.warns(BloomriskWarning, match="held for its own interval"):
        found = series(ROWS, end=10)
    assert (found.times[-2:].tolist(), found.values[-2:].tolist()) == ([9, 10], [10, 10])


def test_gaps_are_bridged_on_request_and_ignored_outside_the_run(series):
    rows = [*ROWS[:3], "2015-01-04,NA", *ROWS[4:]]
    with pytest.warns(BloomriskWarning, match="holds the value before"):
        assert series(rows, end=5, gaps="bridge").times.tolist() == [0, 1, 2, 4, 5]
    found = series(rows, end=3)
    assert (found.times.tolist(), found.values[:3].tolist()) == ([0, 1, 2, 3], [1, 2, 3])
    with pytest.raises(InputError, match="gap"):
        series(rows, end=2.5, interpolation="linear")


def test_absent_rows_of_a_regular_series_get_a_note(series):
    with pytest.warns(BloomriskWarning, match="no rows between 2015-01-03 and 2015-01-06"):
        assert series(ROWS[:3] + ROWS[5:]).notes
    assert not series(ROWS[:3] + ROWS[5:], gaps="bridge").notes
    assert not series([f"2015-{month:02}-01,1" for month in range(1, 13)], end=300).notes


def test_order_and_repeats(series):
    assert series(ROWS[::-1]).values.tolist() == list(range(1, 11))
    with pytest.warns(BloomriskWarning, match="out of order"):
        assert series(ROWS[5:] + ROWS[:5]).values.tolist() == list(range(1, 11))
    with pytest.warns(BloomriskWarning, match="counts once"):
        assert series([ROWS[0], *ROWS]).values.tolist() == list(range(1, 11))


@given(
    st.dates(date(1000, 1, 1), date(3000, 1, 1)),
    st.integers(0, 40_000),
    st.sampled_from(["h", "day", "year"]),
)
def test_dates_and_model_times_are_inverses(start, days, unit):
    later = start + timedelta(days)
    assert to_model_time(later, start, "day") == days
    found = to_dates([to_model_time(later, start, unit)], start, unit)[0]
    assert abs(found - np.datetime64(later)) <= np.timedelta64(1, "us")


def test_fill_stands_for_missing_values_after_scaling(series):
    found = series(["2015-01-01,", "2015-01-02,2", "2015-01-03,NA", "2015-01-04,4"], end=3, scale=10, fill=7)
    assert found.values.tolist() == [7, 20, 7, 40]


def test_a_value_below_detection_needs_its_share_of_the_limit(series):
    rows = ["2015-01-01,1", "2015-01-02,<0.4", "2015-01-03,3"]
    with pytest.raises(InputError, match=r"row 3.*<0\.4.*below_detection = 0\.5"):
        series(rows, end=2)
    assert series(rows, end=2, below_detection=0.5, scale=10).values.tolist() == [10, 2, 30]
