"""Labels that name one unit pass, and those that name two get a note with the factor."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.files.units import note_other_unit
from tests.small_studies import tank, uniform


@pytest.mark.parametrize(
    "spellings",
    [
        ["mg/L", "mg/l", "g/m3", "g m-3", "g·m⁻³", "g/m^3", "mg P/L", "mgP/L", "ppm", "mg/l as P", "MG/L"],
        ["µg/L", "μg/l", "ug/L", "mg/m³", "ppb", "µg Chl a/L"],
        ["mmol/m^3", "µM", "umol L-1"],
        ["1/day", "/d", "d-1", "per day", "day^-1"],
        ["kg/yr", "kg/year", "kg a-1", "kg per year", "kg TP/y"],
        ["mg/m2/day", "mg/(m2 d)", "mg m-2 d-1", "mg/m2.d"],
        ["(mg/L)^2", "mg2/L2"],
        ["°C", "degC", "Deg C", "celsius"],
        ["m3/s", "m^3/s", "cumecs", "1000 L/s", "10^3 L/s"],
        ["days", "day", "d"],
    ],
)
def test_spellings_of_one_unit(spellings):
    for unit in spellings:
        assert not note_other_unit("x", unit, "y", spellings[0])
        assert note_other_unit("x", unit, "y", "week")  # It was understood, and not just passed over.


@pytest.mark.parametrize(
    ("unit", "wanted", "factor"),
    [
        ("t/yr", "kg/yr", 1000),
        ("ha", "km2", 0.01),
        ("days", "yr", 1 / 365.25),
        ("mg/L", "µg/L", 1000),
        ("cfs", "m3/day", 2446.58),
        ("%", "1", 0.01),
        ("mmol/m3", "µg/L", None),
        ("mg PO4/L", "mg P/L", None),
        ("°F", "°C", None),
    ],
)
def test_two_units_are_both_named(unit, wanted, factor):
    (note,) = note_other_unit("x", unit, "y", wanted)
    assert f"'{unit}', but y is in '{wanted}'" in note
    found = re.search(r"by ([\d.e-]+),", note)
    assert (found and float(found[1])) == (factor and pytest.approx(factor, rel=1e-5))


@pytest.mark.parametrize("remark", ["", "-", "mean", "min", "weir 2", "3", "greens", "a", "total P"])
def test_a_remark_in_brackets_is_no_unit(remark):
    assert not note_other_unit("x", remark, "y", "kg/day")


@given(st.text("mgLkd/()^-0129e ", max_size=70))
def test_any_label_agrees_with_itself(label):
    assert not note_other_unit("x", label, "y", label)


def forced(name="q", **keys):
    return {"forcing": {name: {"file": "a.csv"} | keys}, "parameters": {} if name == "q" else {"q": name}}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("t,q (µg/L/day)\n0,1\n10,2", forced(), "scale = 0.001"),
        ("t,q [µg/L/d]\n0,1\n10,2", forced("river"), "scale = 0.001"),
        ("t,q\nday,µg/L/day\n0,1\n10,2", forced(), "scale = 0.001"),
        ("t,value,unit\n0,1,g/L/day\n10,2,g/L/day", forced(), "scale = 1000"),
        ("t (hours),q\n0,1\n240,2", forced(), "'hours', but the model's is in 'day'"),
        ("t (d),q (g/m3/d)\n0,1\n10,2", forced(), None),
        ("t,q (µg/L/day)\n0,1\n10,2", forced(scale=0.001), None),
        ("t,q (µg/L/day)\n0,1\n10,2", forced() | {"parameters": {"q": "q/1000"}}, None),
        (
            "t,x (ppb)\n1,1\n9,2",
            {"observations": {"seen": {"file": "a.csv", "of": "x"}}, "sampling": {}},
            "scale = 0.001",
        ),
        ("q (g/L/day),x (ppm)\n1,2", {"sampling": {"file": "a.csv"}, "parameters": {}}, "by 1000"),
        ("lake,x (ppb)\nMill,2", {"scenarios": {"file": "a.csv"}}, "x_initial is in 'mg/L'"),
        ("", {"parameters": {"q": uniform(1, 2) | {"unit": "g/L/day"}}}, "the model's q is in 'mg/L/day'"),
    ],
)
def test_wherever_both_labels_are_known_they_are_compared(tmp_path, monkeypatch, text, keys, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    notes = [note for note in br.Study(tank(**keys)).notes if "as they stand" in note]
    assert [expected in note for note in notes] == [True] * bool(expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("unit", "is_noted"), [("µg/L", True), ("g/m3", False)])
def test_imported_runs_are_not_relabelled_silently(unit, is_noted):
    found = br.import_runs({"member": range(64), f"last ({unit})": range(64)}, tank())
    assert ("the study's last is in 'mg/L'" in found.notes) == is_noted
