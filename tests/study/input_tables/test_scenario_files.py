"""A scenario from each row of a file."""

import re
from datetime import date

import numpy as np
import openpyxl
import pytest

import bloomrisk as br
from tests.small_studies import assert_same, run, tank, uniform

LAKES = "Lake,Q (mg/L/day),k,x\nLong Pond,0.9,0.3,2\nMill Lake,0.25,0.1,0\n"
LAYERS = """
dimensions = { layer = 3 }
states = { x = { initial = 1, over = "layer" } }
parameters = { q = { value = 0, over = "layer" } }
equations = { x = "q" }
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def study(rows, scenarios=(), **changes):
        (tmp_path / "lakes.csv").write_text(rows, encoding="utf-8")
        return br.Study(tank(scenarios={**dict(scenarios), "file": "lakes.csv"}, **changes))

    return study


def test_each_lake_has_its_own_answer(study):
    found = run(study(LAKES))
    assert found.scenario.values.tolist() == ["Long Pond", "Mill Lake"]
    np.testing.assert_allclose(found["last"][:, 0], [3 - np.exp(-3), 2.5 - 2.5 / np.e], rtol=1e-5)


@pytest.mark.parametrize(
    "rows",
    [
        "measure,q,description\nnone,q,\nmax,q/2,Half the load\n",
        "measure;q;description\nnone;q;\nmax;q/2;Half the load\n",
        "Options\n\nid,description,q,measure,county\n1,,q,none,Dane\n2,Half the load,q/2,max,Dane\n",
    ],
)
def test_cells_may_be_expressions_and_descriptions(study, rows):
    found = study(rows, {"more": {"q": 2}})
    assert found.changes == {"more": {"q": 2}, "none": {"q": "q"}, "max": {"q": "q/2"}}
    assert (found.descriptions, found.notes) == ({"max": "Half the load"}, ())


def test_an_empty_cell_changes_nothing_and_is_noted(study):
    found = study("name,q,k\ntoday,,\nflushed,ND,0.5\n", {"missing": "ND"})
    assert found.changes == {"today": {}, "flushed": {"k": 0.5}}
    assert "row 2, column 'q' has no value (2 such" in found.notes[0]


def test_lakes_may_go_by_number(study):
    found = study("lake_id,q\n0412,1\n77,2\n")
    assert (found.scenarios, found.notes) == (("0412", "77"), ())


def test_a_workbook_gives_dates_to_a_helper(study):
    book = openpyxl.Workbook()
    for row in [("plan", "begin"), ("soon", date(2015, 1, 3)), ("late", date(2015, 1, 8))]:
        book.active.append(row)
    book.save("plans.xlsx")
    keys = {
        "time": {"start": date(2015, 1, 1), "end": 10},
        "sampling": {},
        "scenarios": {"file": "plans.xlsx"},
    }
    found = run(tank(parameters={"k": 0, "begin": 0, "q": "where(t < begin, 1, 0)"}, **keys))
    np.testing.assert_allclose(found["last"].squeeze(), [3, 8], rtol=1e-5)


def test_a_column_sets_one_entry_or_all(study):
    keys = {"text": LAYERS, "parameters": {}, "sampling": {}}
    found = run(study("name,q[2],x\na,1,5\n", **keys))
    np.testing.assert_allclose(found["last"].squeeze(), [5, 15, 5])
    with pytest.raises(br.InputError, match=r"'q\[4\]' is no entry of q"):
        study("name,q[4]\na,1\n", **keys)


def test_the_rows_travel_with_the_results_and_count_for_resuming(study, tmp_path):
    first = run(study(LAKES), out="out")
    assert_same(run(study(LAKES.replace(",", ";").replace(".", ",")), out="out"), first)
    with pytest.raises(br.InputError, match=r"Mill Lake.q was 0.25, and is now 0.35"):
        run(study(LAKES.replace("0.25", "0.35")), out="out")
    (tmp_path / "lakes.csv").unlink()
    assert br.Study.from_attrs(first.attrs).changes["Mill Lake"] == {"q": 0.25, "k": 0.1, "x_initial": 0}


def test_another_file_replaces_the_rows_of_the_first(study, tmp_path):
    first = study(LAKES, {"today": {}})
    (tmp_path / "other.csv").write_text("name,q\nMere,1\n")
    assert first.replace(seed=2).replace(scenarios={"file": "other.csv"}).scenarios == ("today", "Mere")
    assert first.replace(scenarios={"file": None}).scenarios == ("today",)


def test_a_scenario_may_still_be_called_file():
    assert br.Study(tank(scenarios={"file": {"q": 1}, "sheet": {}})).scenarios == ("file", "sheet")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("name,q\na,1\na,2", "row 3, column 'name': 'a' is the name of another scenario"),
        ("name,q\ntoday,1", "'today' is the name of another scenario"),
        ("name,q\na,1\n,2", "row 3, column 'name': the name is missing"),
        ("q,k\n1,2", "no column of text"),
        ("name,depth\na,1", "no column named after a parameter"),
        ("name,q,modes\na,1,1", "Did you mean 'mode'"),
        ("name,k\na,1\nb,11", "row 3, column 'k'"),
        ("name,q\na,1\nb,3-5", "'3-5' is not a number"),
        ("name,q\na,ND\nb,1", 'add the key missing = "ND"'),
        ("name,q\na,q*shar", "'shar'"),
        ("name,q\n" + "".join(f"a{n},1\n" for n in range(200)), "may have 200 scenarios"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named(study, rows, message):
    with pytest.raises(br.InputError, match=re.escape(message)):
        study(rows, {"today": {}})


def test_a_helper_needs_a_value_of_its_own(study):
    with pytest.raises(br.InputError, match=r"Add it under \[parameters\]"):
        study("name,load\na,1", parameters={"q": "load*err", "err": uniform(1, 2)})


def test_named_members_are_pointed_to_scenarios(study, tmp_path):
    (tmp_path / "members.csv").write_text(LAKES)
    (note,) = br.Study(tank(parameters={}, sampling={"file": "members.csv"})).notes
    assert 'put file = "members.csv" under [scenarios]' in note
    (tmp_path / "members.csv").write_text("chain,q\nfirst,1\nfirst,2\nsecond,3")
    assert not br.Study(tank(parameters={}, sampling={"file": "members.csv"})).notes
