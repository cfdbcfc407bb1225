"""A table that is declared once is checked, limited, saved, replaced, started and compared."""

import dataclasses
import tomllib
from typing import Annotated, Any

import pytest

import bloomrisk as br
from bloomrisk.models.schema import Number, Table
from bloomrisk.study import keys
from bloomrisk.study.differences import list_differences
from bloomrisk.study.starter import write_starter_study
from tests.small_studies import TANK, tank


class Buoy(Table):
    depth: Number = 1
    reads: Any = 0
    colour: str = ""


@pytest.fixture(autouse=True)
def _made_up_tables(monkeypatch):
    class Longer(keys.StudyFile):
        buoys: Annotated[dict[str, Buoy], keys.Declared(2, formulas=("reads",), ignored=("colour",))] = {}  # noqa: RUF012
        weirs: dict[str, Any] = {}  # noqa: RUF012
        motto: Annotated[str, keys.Declared(counts=False)] = ""

    monkeypatch.setattr(keys, "StudyFile", Longer)


def test_it_is_checked_and_limited():
    with pytest.raises(br.InputError, match=r"buoys\.north\.dept is not a known key.*depth"):
        br.Study(tank(buoys={"north": {"dept": 2}}))
    with pytest.raises(br.InputError, match=r"\[buoys\] has 3 entries; the limit is 2"):
        br.Study(tank(buoys={name: {} for name in "abc"}))


def test_its_expressions_may_use_a_helper_parameter():
    with pytest.raises(br.InputError, match="no expression in the study uses it"):
        br.Study(tank(parameters={"drift": 2}))
    assert br.Study(tank(parameters={"drift": 2}, buoys={"north": {"reads": "drift*x"}})).fixed["drift"] == 2


def test_it_is_saved_and_replaced():
    study = br.Study(tank(buoys={"north": {"depth": 2}})).replace(buoys={"south": {"depth": 5}})
    assert br.Study.from_attrs(study.to_attrs()).file.buoys == {
        "north": Buoy(depth=2),
        "south": Buoy(depth=5),
    }
    assert [*study.replace(buoys={"north": None}).file.buoys] == ["south"]


def test_the_starter_writes_it():
    model = dataclasses.replace(br.Model.from_text(TANK), starter={"motto": "Clear", "weirs": {"low": 1}})
    written = tomllib.loads(write_starter_study(model))
    assert (written["motto"], written["weirs"]) == ("Clear", {"low": 1})


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"weirs": {"low": 2}}, ["weirs.low was 1, and is now 2"]),
        ({"buoys": {"north": {"depth": 3}}}, ["buoys.north.depth was 1, and is now 3.0"]),
        ({"buoys": {"north": {"depth": 1, "colour": "red"}}}, []),
        ({"motto": "Clear water"}, []),
    ],
)
def test_it_counts_for_resuming_unless_declared_otherwise(change, expected):
    study = br.Study(tank(weirs={"low": 1}, buoys={"north": {}}))
    assert list_differences(study.to_attrs(), study.replace(**change)) == expected
