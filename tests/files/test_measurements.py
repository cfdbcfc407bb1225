"""Monitoring files as agencies, loggers and laboratories write them. All values here are made up."""

import itertools
import re
import tomllib
import tracemalloc
import zipfile
from datetime import date, datetime, timedelta
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel

from bloomrisk import BloomriskWarning, InputError, Study
from bloomrisk.files import columns, sheets
from bloomrisk.files.dates import to_datetimes
from bloomrisk.files.measurements import MeasurementTable
from tests.small_studies import tank
from tests.support import lake_file

pytestmark = pytest.mark.filterwarnings("error")

DAYS = np.arange("2015-06-13", "2015-06-16", dtype="M8[D]")
LONG = "date,variable,depth,value\n" + "".join(
    f"{day},{variable},{depth},{size * (n + 1) + depth}\n"
    for n, day in enumerate(DAYS)
    for variable, size in [("DO", 10), ("TP", 100)]
    for depth in (0, 1, 5)
)
DEPTH = "ActivityDepthHeightMeasure.MeasureValue"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measurements")

    def read(text=None, for_fitting=False, **keys):
        if text is not None:
            (folder / "table.csv").write_text(text, encoding="utf-8")
            keys["file"] = "table.csv"
        return MeasurementTable(keys, folder, ["x"]).read(for_fitting=for_fitting)

    return read


def daily(*cells):
    return "date,x\n" + "".join(f"{DAYS[0] + n},{cell}\n" for n, cell in enumerate(cells))


def suggested(message, key):
    """The key that a message tells its reader to add."""
    return tomllib.loads(re.search(rf'{key} = (\{{.*?\}}|\[.*?\]|".*?"|-?[\d.e+]*\d)', str(message))[0])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("year,month,day,x\n2015,6,13,1\n2015,6,14,2\n2015,6,15,3", {}),
        ("d,m,y,x\n13,Jun,2015,1\n14,Jun,2015,2\n15,Jun,2015,3", {"time": ["y", "m", "d"]}),
        ("year,doy,x\n2015,164,1\n2015,165,2\n2015,166,3", {}),
        ("year,doy,x\n2015,164,1\n2015,165,2\n2015,166,3", {"time": "doy"}),
        ("a,b,x\n2015,164,1\n2015,165,2\n2015,166,3", {"time": ["a", "b"]}),
        (
            "Date,Time,x\n13.06.2015,00:00,1\n14.06.2015,0:00,2\n14.06.2015,24:00,3",
            {"time": ["Date", "Time"]},
        ),
        ("sampled,site,x\n2015-06-13,A,1\n2015-06-14,A,2\n2015-06-15,A,3", {}),
        (
            '"TOA5","weir","CR300","12"\n"TIMESTAMP","RECORD","x"\n"TS","RN","m^3/s"\n"","","Avg"\n'
            '"2015-06-13 00:00:00",0,1\n"2015-06-14 00:00:00",1,2\n"2015-06-15 00:00:00",2,3',
            {},
        ),
        (
            "# USGS\n#\ndatetime\tx\tx_cd\n20d\t14n\t10s\n"
            "2015-06-13\t1\tA\n2015-06-14\t2\tA\n2015-06-15\t3\tP",
            {},
        ),
        (
            "date,site,x\n2015-06-13,Süd,1\n2015-06-14,Su\u0308d,2\n2015-06-15,Süd,3",
            {"where": {"site": "Süd"}},
        ),
        ("date,x\n2015-06-13,1\ndate,x\n2015-06-14,2\n2015-06-15,3", {}),
        ("date,x,unit\n2015-06-13,1,mg/L\n2015-06-14,2,mg/l\n2015-06-15,3,ppm", {"combine": "mean"}),
        (daily(0.001, 0.002, 0.003), {"scale": 1000}),
        (daily(1, 2, 3, "spilt"), {"exclude": [date(2015, 6, 16)]}),
        (daily(1, 2, 3, "Ice", -999, ""), {"missing": ["Ice", -999]}),
        (None, {"times": [date(2015, 6, day) for day in (13, 14, 15)], "values": [1, 2, 3]}),
        (None, {"times": DAYS, "values": np.arange(1, 4)}),
        (None, {"data": pd.Series([1, 2, 3], pd.DatetimeIndex(DAYS, tz="Europe/Berlin"))}),
        (None, {"data": pd.DataFrame({"when": pd.DatetimeIndex(DAYS), "flow": [1, 2, 3]})}),
        (
            None,
            {
                "data": xr.DataArray([[0, 1], [0, 2], [0, 3]], {"time": DAYS, "depth": [1, 9]}),
                "where": {"depth": 9},
            },
        ),
    ],
)
def test_every_layout_gives_the_same_series(read, text, keys):
    found = read(text, for_fitting=True, **keys)
    np.testing.assert_array_equal(found.times, DAYS)
    np.testing.assert_allclose(found.values, [1, 2, 3])


def test_several_rows_a_day_take_their_times_from_the_next_column(read):
    found = read("Date,Time,x\n2015-06-13,00:00,1\n2015-06-13,12:30,2", time="Date")
    assert found.times.tolist() == [datetime(2015, 6, 13), datetime(2015, 6, 13, 12, 30)]


@pytest.mark.parametrize(("how", "first"), [("mean", 12), ("median", 11), ("min", 10), ("max", 15)])
def test_a_long_table_is_picked_and_combined(read, how, first):
    found = read(LONG, where={"variable": "DO", "depth": [0, 5]}, combine=how)
    assert found.values.tolist() == [first, first + 10, first + 20]
    assert (found.rows, found.left_out) == (18, {'variable is not "DO"': 9})


def test_following_the_messages_leads_to_one_series(read):
    keys = {"column": "value"}
    for found in ['"DO", "TP"', "0, 1, 5"]:
        with pytest.raises(InputError, match=found) as error:
            read(LONG, **keys)
        keys |= suggested(error.value, "where")
    assert read(LONG, **keys).values.tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LONG, {"column": "value", "combine": "mean"}, "more than one 'variable'"),
        (LONG, {"where": {"variable": "Chl"}}, 'no row has variable = "Chl". The column holds "DO", "TP"'),
        (LONG, {"where": {"depth": [5, 0]}}, r"Write \[0, 5\]"),
        (LONG, {"where": {"depth": [0, 1, 5]}}, "a list of numbers is a range"),
        (LONG, {"where": {"variable": "DO", "depth": 0}, "combine": "sum"}, "Choose from: mean"),
        (
            "time,depth,x\n" + "".join(f"{day} 10:0{n},{4 * n},{9 - n}\n" for day in DAYS for n in range(3)),
            {},
            "more than one 'depth', which holds 0, 4, 8",
        ),
        ("year,month,day,x\n2015,2,29,1", {}, "2015-02 has no day 29"),
        ("year,day,x\n2015,2,1\n2015,3,1", {}, "days of each year, or of the run"),
        (daily(1, "Ice", "Eqp"), {}, r'missing = \["Ice", "Eqp"\]'),
        ("Date,Time,x\n42128,06:00,1", {"time": ["Date", "Time"]}, 'date_format = "excel"'),
        (daily(1, "<LOD"), {}, "does not give the detection limit"),
        (daily(1, 2), {"exclude": [3]}, "List the days as dates"),
        (daily(1, 2), {"scale": 0}, "other than 0"),
        (daily(1, 2), {"values": [1]}, "both give the measurements"),
        (None, {"times": [1, 2], "values": [1]}, "times has 2, values has 1"),
        (None, {"times": [1, date(2015, 1, 1)], "values": [1, 2]}, "all dates or all numbers"),
        (None, {"times": [1, 1], "values": [1, 2]}, "combine"),
        (None, {"data": [1, 2]}, "give a pandas Series"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_the_fix(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_values_below_detection_keep_their_limit(read):
    found = read(daily("<0.005", "< 0.01", 0.02), scale=1000)
    assert (found.values.tolist(), found.below.tolist()) == ([5, 10, 20], [True, True, False])
    both = read("t,x\n1,<2\n1,<4\n2,5\n2,7", combine="mean")
    assert (both.values.tolist(), both.below.tolist()) == ([3, 6], [True, False])
    with pytest.warns(BloomriskWarning, match="only some rows are below"):
        assert read("t,x\n1,<2\n1,5", combine="mean").values.tolist() == [3]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("t,remark_cd,result_va\n1,<,2\n2,,5", "result_va"),
        ("t,TN_flag,TP (mg/L),TP_flag\n1,,2,<\n2,<,5,", "TP"),
    ],
)
def test_a_sign_in_a_column_of_its_own_marks_a_value_below_detection(read, text, column):
    assert read(text, for_fitting=True, column=column).below.tolist() == [True, False]
    with pytest.warns(BloomriskWarning, match="row 2.*the limit was used"):
        assert read(text, column=column).values.tolist() == [2, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,ResultMeasure/MeasureUnitCode\n1,2,mg/L\n2,5,ug/L", 'holds "mg/L", "ug/L"'),
        ("t,x,ResultDetectionConditionText\n1,2,\n2,5,\n3,,Not Detected", "row 4.*may be too high"),
        ("t,x\n1,2\n2,5\n\nSource: the county, provisional data", "row 5 holds only a remark"),
    ],
)
def test_what_an_agency_says_beside_the_values_is_passed_on(read, text, message):
    with pytest.warns(BloomriskWarning, match=message):
        assert read(text, for_fitting=True).values.tolist() == [2, 5]


@pytest.mark.parametrize("code", [-99, -9999, -999999, 9999, 999.9, -9.99, -6999, 32767, 9.97e36])
def test_a_code_for_no_value_gets_a_warning_whose_key_works(read, code):
    with pytest.warns(BloomriskWarning, match="was read as a number") as caught:
        read(daily(1, 2, code, 4))
    found = read(daily(1, 2, code, 4), **suggested(caught[0].message, "missing"))
    np.testing.assert_array_equal(found.values, [1, 2, np.nan, 4])


def test_nines_among_like_values_and_among_times_are_numbers(read):
    assert read(daily(80, 99, 104, 91)).values.max() == 104
    assert read("t,x\n0,1\n9999,2").times.tolist() == [0, 9999]


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3), st.floats(0, 50)), min_size=1, max_size=30))
def test_picking_and_combining_agree_with_pandas(read, rows):
    frame = pd.DataFrame([(0, 1, 0.5), *rows], columns=["t", "depth", "x"])
    found = read(frame.to_csv(index=False), where={"depth": [1, 2]}, combine="median", missing=[])
    expected = frame[frame.depth.between(1, 2)].groupby("t").x.median()
    np.testing.assert_array_equal([found.times, found.values], [expected.index, expected])


def test_memory_follows_a_files_size(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [("t", "x"), *enumerate(range(100, 180))]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 16_384).number_format = "0.0"  # as formatting whole rows does
    book.save(tmp_path / "wide.xlsx")
    tracemalloc.start()
    read(daily(1, 2))
    read(file=tmp_path / "wide.xlsx")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_workbook_that_counts_from_1904(read, tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["date", "x"])
    for day in range(3):
        book.active.append([to_excel(date(2015, 6, 13) + timedelta(day), CALENDAR_MAC_1904), day])
    book.save(tmp_path / "mac.xlsx")
    for date_format in ("excel", "excel1904"):
        np.testing.assert_array_equal(read(file=tmp_path / "mac.xlsx", date_format=date_format).times, DAYS)


def save_formulas(path, *saved):
    """As libraries do: with these as the results of the first formulas, and the last for all the rest."""
    book = openpyxl.Workbook()
    for row in [("t", "flow", "x", "next"), (0, 2, "=2*B2", "=A2+1"), (1, 3, "=2*B3", "=A3+1")]:
        book.active.append(row)
    book.active["D3"].number_format = "yyyy-mm-dd"
    book.save(plain := path.with_name("plain.xlsx"))
    results = itertools.chain(saved, itertools.repeat(saved[-1]))
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(results)}</v>", old.read(name).decode())
            new.writestr(name, text)


def test_a_zero_among_formulas_that_were_given_results_is_doubted(read, tmp_path):
    save_formulas(tmp_path / "a.xlsx", "4", "0")
    with pytest.warns(UserWarning, match="may not be their results"):
        read(file=tmp_path / "a.xlsx")


@pytest.mark.parametrize("saved", ["", "0"])
def test_formulas_that_were_never_calculated_are_not_zeros(read, tmp_path, saved):
    save_formulas(tmp_path / "a.xlsx", saved)
    with pytest.raises(InputError, match="never calculated"):
        read(file=tmp_path / "a.xlsx")
    assert read(file=tmp_path / "a.xlsx", column="flow").values.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("lake", "name", "time", "column", "where"),
    [
        ("mendota", "ntl1_v9_1_chem.csv", "sampledate", "totpuf_sloh", {"depth": [0, 4]}),
        ("mendota", "USGS_Windsor_ALL.txt", "datetime", "154888_00665_00003", {}),
        ("mendota", "USGS_Pheasant_ALL.txt", "datetime", "154983_00060_00003", {}),
        (
            "falling_creek",
            "FCR_weir_inflow_2013_2019_20220104_allfractions_2poolsDOC.csv",
            "time",
            "OGM_dop",
            {},
        ),
        ("falling_creek", "totalNP.csv", "DateTime", "TOT_tp", {"Depth": [0, 1.6]}),
        ("falling_creek", "CleanedObsOxy.csv", "DateTime", "OXY_oxy", {"Depth": [8, 9]}),
        *(
            (
                lake,
                f"wq_data_{lake.title()}.csv",
                "ActivityStartDate",
                "ResultMeasureValue",
                {"CharacteristicName": "Temperature, water", DEPTH: [15, 17]},
            )
            for lake in ("mendota", "sparkling")
        ),
    ],
)
def test_real_files_read_unedited(read, lake, name, time, column, where):
    path = lake_file(name, lake)
    frame = pd.read_csv(path, sep="\t", comment="#")[1:] if "USGS" in name else pd.read_csv(path)
    for header, wanted in where.items():
        frame = frame[frame[header] == wanted if isinstance(wanted, str) else frame[header].between(*wanted)]
    expected = frame[column].astype(float).groupby(pd.to_datetime(frame[time])).mean().dropna()
    found = read(for_fitting=True, file=path, column=column, where=where, combine="mean")
    np.testing.assert_array_equal(found.times, expected.index)
    np.testing.assert_allclose(found.values, expected, rtol=1e-12, atol=1e-15)


def test_a_dotted_column_needs_no_quotes_in_toml(read):
    keys = tomllib.loads("where = { Depth.Value = 5 }")
    assert read("t,Depth.Value,x\n0,1,7\n0,5,8", **keys).values.tolist() == [8]


@pytest.mark.parametrize("remembered", [0, 10**6])
def test_a_file_is_split_once_for_all_its_series_and_an_edit_is_seen(tmp_path, monkeypatch, remembered):
    monkeypatch.setattr(sheets, "_REMEMBERED_BYTES", remembered)
    forcing = {name: {"file": tmp_path / "a.csv"} for name in "qk"}
    with mock.patch.object(columns, "SheetColumns", wraps=columns.SheetColumns) as split:
        for count in (1, 2):
            (tmp_path / "a.csv").write_text(f"t,q,k\n0,{count},3\n10,5,6")
            series = Study(tank(parameters={}, forcing=forcing)).series
            assert (series["q"]["values"], series["k"]["values"]) == ([count, 5], [3, 6])
            assert split.call_count == count


@settings(max_examples=25)
@given(
    st.integers(1, 450), st.dictionaries(st.integers(0, 449), st.sampled_from(["\n", "# a\n", ",,\n", "two"]))
)
def test_rows_keep_their_numbers_across_blocks(read, count, oddities):
    lines = [
        f'{n},{n % 7},"a\nb"\n' if oddities.get(n) == "two" else f"{oddities.get(n, '')}{n},{n % 7},\n"
        for n in range(count)
    ]
    text = "t,x,remark\n" + "".join(lines)
    assert read(text).values.tolist() == [n % 7 for n in range(count)]
    with pytest.raises(InputError, match=f"row {len(text.splitlines()) + 1}, column 'x'"):
        read(f"{text}{count},1 kg,\n")


@settings(max_examples=25)
@given(
    st.lists(st.datetimes(datetime(1000, 1, 1)), min_size=1, max_size=5), st.sampled_from([10, 16, 19, 26])
)
def test_iso_dates_mean_the_same_on_the_quick_path(moments, length):
    cells = [moment.isoformat(timespec="microseconds")[:length] for moment in moments]
    expected = [datetime.fromisoformat(cell) for cell in cells]
    assert to_datetimes(cells, None, str).tolist() == expected
    assert to_datetimes([f" {cell}" for cell in cells], None, str).tolist() == expected
