import contextlib
import csv
import math
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bloomrisk import BloomriskWarning, InputError, RunError
from bloomrisk.files import TableOptions, read_table, write_csv

CLEAN = "date,load\n2015-01-02,1234.5\n2015-01-13,-0.25\n2015-02-03,1.125\n"
DATES = [datetime(2015, 1, 2), datetime(2015, 1, 13), datetime(2015, 2, 3)]
LOADS = [1234.5, -0.25, 1.125]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(text, expect=("date", "load"), **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(path, TableOptions.from_keys(options, "study.toml"), expect)

    return read


def column(*cells):
    return "x\tother\n" + "".join(f"{cell}\t1\n" for cell in cells)


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.replace("load", "load (µg/L)").encode("cp1252"),
    "spaces": CLEAN.replace(",", "   "),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Inflow, weir 2\n\n" + CLEAN,
    "metadata": "Date,2020-01-01\nRows,3\n" + CLEAN,
    "comments": "# by hand\n# " + CLEAN + "# the end\n",
    "group names": "when,\n" + CLEAN,
    "headers": CLEAN.replace("date,load", " DATE , Load\xa0"),
    "empty rows": CLEAN.replace("\n", "\n,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "notes": CLEAN.replace("load", "load,note").replace("5\n", '5,"a; b\nc, d"\n'),
    "typography": CLEAN.replace("-0", "−0").replace("1234", "１２３４"),
    "Fortran": CLEAN.replace("1234.5", "1.2345D+03"),
}


@pytest.mark.parametrize("expect", [("date", "load"), ()])
@pytest.mark.parametrize("name", SAME)
@pytest.mark.filterwarnings("error")
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, name, expect):
    table = read(SAME[name], expect)
    assert table.dates("date").tolist() == DATES
    assert table.numbers("load").tolist() == LOADS


@pytest.mark.parametrize("text", [CLEAN.replace("load\n", "load\n,kg/m3\n"), CLEAN + "Total,1235.375\n"])
def test_units_and_totals_are_skipped_with_a_note(read, text):
    with pytest.warns(BloomriskWarning, match="was skipped"):
        assert read(text).numbers("load").tolist() == LOADS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,load\n", "no rows of values"),
        ("1,2\n3,4\n", "no row of column names"),
        (CLEAN.replace("load", "lode"), "no column 'load'. Did you mean 'lode'"),
        (CLEAN.replace(".", ","), "row 2 has more values than"),
        ("load other\n1 5 6\n2 7 8\n", "more values than"),
        ("x,load,note\n1,2,\n1,1,234.5,\n", "row 3 has more values than"),
        ("load,Load ,load\n1,2,3\n", "2 columns could be 'load'"),
        ('load,note\n1,"open\n2,b\n3,c\n', "row 2: a quote"),
        ("load\nNA\n1\n", r"row 2, column 'load': the value is missing \('NA'\)"),
        ("load\n#DIV/0!\n1\n", "spreadsheet error"),
        ("load\n1\n<0.5\n", "detection limit"),
        ("load\n1\n1_0\n", "not a number"),
        ("load\n1\n10³\n", "not a number"),
        ("load\n1\n1e999\n", "infinite"),
        ("load;x\n0,5;1\n0.25;1\n", "decimal mark of this column"),
        ("load;x\n0,5;1\n1.250;1\n", "could be 1.250 or 1250"),
        (b"\xd0\xcf\x11\xe0", r"Save it as \.xlsx"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_a_faulty_file_says_where_and_why(read, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text).numbers("load")
    assert "table.csv" in str(caught.value)


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_an_ambiguous_mark_is_settled_by_its_key_or_by_another_column(read, mark, other):
    text = f"x;y\n1{mark}250;1\n"
    with pytest.raises(InputError, match="decimal = "):
        read(text).numbers("x")
    assert read(text, decimal=mark).numbers("x")[0] == 1.25
    assert read(text, decimal=other).numbers("x")[0] == 1250
    assert read(f"{text}2;0{mark}5\n").numbers("x")[0] == 1.25


def test_a_lone_column_with_decimal_commas(read):
    assert read("x\n0,5\n2\n1,25\n").numbers("x").tolist() == [0.5, 2, 1.25]
    assert read("x,y\n0,5\n1,25\n").numbers("y").tolist() == [5, 25]


def test_missing_values_and_their_codes(read):
    text = column(1, "NA", "", "-9999", "n.d.", "Inf")
    values = read(text.replace("n.d.", "#N/A"), missing=-9999).numbers("x", missing=True, infinite=True)
    np.testing.assert_array_equal(values, [1, *[math.nan] * 4, math.inf])
    with pytest.warns(BloomriskWarning, match=r'missing = \["n.d.", -9999\]'):
        assert math.isnan(read(text, missing="n.d.").numbers("x", missing=True, infinite=True)[4])


def test_a_total_with_no_label_gets_a_note(read):
    with pytest.warns(BloomriskWarning, match="row 7.*sum of the rows above"):
        read(column(1.5, 2, 3, 4, 5, 15.5)).numbers("x")


def test_names_that_differ_by_case_are_kept_apart(read):
    assert read("K,k\n1,2\n", ["k", "K"]).numbers("k")[0] == 2
    assert read("K (mg/L),q\n1,2\n", ["k", "K"]).find("k") is None
    assert read("K,q\n1,2\n", ["k"]).find("k") == "K"
    with pytest.raises(InputError, match="Spell its name exactly"):
        read("KM\n1\n", ["Km", "kM"]).find("Km")


def test_the_keys_for_header_and_code_page(read):
    text = "a,b\nx,y\n1,2\n"
    with pytest.raises(InputError, match="header_row = 2"):
        read(text)
    assert read(text, header_row=2).columns == ["x", "y"]
    with pytest.raises(InputError, match="encoding = "):
        read("Přítok\n1\n".encode("cp1250")).numbers("Přítok")
    assert read("Přítok\n1\n".encode("cp1250"), encoding="cp1250").columns == ["Přítok"]


@pytest.mark.parametrize(
    "keys",
    [{"decimal": "comma"}, {"header_row": 0}, {"encoding": "rot13"}, {"date_format": "uk"}, {"sheet": 1}],
)
def test_bad_options(keys):
    with pytest.raises(InputError, match=f"study.toml: {next(iter(keys))} = .* must be"):
        TableOptions.from_keys(keys, "study.toml")


@pytest.mark.parametrize(
    "pattern",
    [
        *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y", "%B %d, %Y"],
        *["%A, %d %B %Y", "%d%b%Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S.%f+01:00"],
    ],
)
def test_date_spellings(read, pattern):
    assert read(column(*(f"{day:{pattern}}" for day in DATES))).dates("x").tolist() == DATES


def test_dates_are_never_guessed(read):
    text = column("03/04/2015", "04/04/2015")
    with pytest.raises(
        InputError, match=r"'03/04/2015' is ambiguous.*date_format = \"day/month/year\" for 3 April"
    ):
        read(text).dates("x").tolist()
    for key, month in [("day/month/year", 4), ("MM/DD/YYYY", 3), ("%d/%m/%Y", 4)]:
        assert read(text, date_format=key).dates("x").tolist()[0].month == month
    with pytest.raises(InputError, match=r"row 3.*not day/month/year"):
        read(column("13/01/2015", "01/14/2015")).dates("x").tolist()
    with pytest.raises(InputError, match="swaps day and month"):
        read(column("2015-12-01", "13/01/2015")).dates("x").tolist()
    with pytest.raises(InputError, match="not a date"):
        read(column("2015-02-30")).dates("x").tolist()


def test_serial_numbers_and_time_zones(read):
    assert read(column(42005.5), date_format="excel").dates("x").tolist() == [datetime(2015, 1, 1, 12)]
    first, second = read(column("2015-03-29T01:00+01:00", "2015-03-29T03:00+02:00")).dates("x").tolist()
    assert (first, second - first) == (datetime(2015, 3, 29, 1), timedelta(hours=1))


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me"])
    book.active.append(["Edition", 2])
    for name, last in [("Weir", "1.125"), ("Wetland", 7)]:
        sheet = book.create_sheet(name)
        for row in [["Inflow"], [], ["Date", "Load"], *zip(DATES, [*LOADS[:2], last], strict=True)]:
            sheet.append([None, *row])
    book.save(path)
    with pytest.raises(InputError, match="sheet = 'Weir'"):
        read_table(path, expect=["date", "load"])
    with pytest.raises(InputError, match="Did you mean 'Weir'"):
        read_table(path, TableOptions(sheet="Wier"))
    assert read_table(path, TableOptions(sheet="wetland")).numbers("load")[2] == 7
    del book["Wetland"]
    book.save(path)
    table = read_table(path, expect=["date", "load"])
    assert (table.dates("date").tolist(), table.numbers("load").tolist()) == (DATES, LOADS)


def test_a_long_table_keeps_every_row_and_its_number(read):
    table = read("x,y\n\n" + "".join(f"{i},{i / 7}\n" for i in range(25_000)))
    np.testing.assert_array_equal(table.numbers("y"), np.arange(25_000) / 7)
    assert "row 25002" in table.place("y", 24_999)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
)
@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
def test_numbers_come_back_exactly_in_any_dialect(read, values, dialect):
    text = "x,y\n" + "".join(f"{value!r},0.5\n" for value in values)
    assert read(text.translate(str.maketrans(",.", dialect))).numbers("x").tolist() == values


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*',;\t"\n\n\n .-#1', "load", "date", "NA", "1/2/03", "Total", "2015-01-01"]))
)
@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
def test_any_text_ends_in_a_column_or_an_input_error(read, pieces):
    for kind in ("numbers", "dates"):
        with contextlib.suppress(InputError):
            table = read("".join(pieces))
            assert len(getattr(table, kind)(table.columns[0] if table.columns else "load")) == len(table)


def test_written_text_stays_text_and_numbers_keep_their_digits(tmp_path):
    write_csv(
        tmp_path / "a.csv", ["=name", "μ"], [["=1+1", -1 / 3], ["-x", np.float64(0.1)], ["a,b", math.nan]]
    )
    with open(tmp_path / "a.csv", encoding="utf-8", newline="") as stream:
        assert list(csv.reader(stream)) == [
            ["'=name", "μ"],
            ["'=1+1", repr(-1 / 3)],
            ["'-x", "0.1"],
            ["a,b", ""],
        ]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def rows():
        yield [1]
        raise OSError(28, "No space left on device")

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(RunError, match="No space"):
        write_csv(tmp_path / "a.csv", ["x"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
