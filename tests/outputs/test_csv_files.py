from datetime import date

import numpy as np
import pandas as pd
import pytest

import bloomrisk as br
from bloomrisk.outputs.answers import answer_all
from bloomrisk.outputs.csv_files import write_answer, write_tables
from tests.outputs.studies import results_of

UNIT = {"dist": "uniform", "low": -1, "high": 1}


def test_a_pair_is_listed_once_and_a_scenarios_name_stays_text(tmp_path):
    study = {
        "model": br.Model.from_text('name = "product"\n[parameters]\na = 0\nb = 0\nc = 0'),
        "seed": 1,
        "parameters": dict.fromkeys("abc", UNIT),
        "sampling": {"n": 8192, "second_order": True},
        "outputs": {"y": "a*c"},
        "scenarios": {"=1+1": {}},
    }
    results = br.run(study)
    write_tables(results, answer_all(results, None), tmp_path)
    table = pd.read_csv(tmp_path / "sensitivity.csv")
    pairs = table.dropna(subset="parameter_2").set_index(["parameter", "parameter_2"])
    assert pairs.value.to_dict() == pytest.approx({("a", "b"): 0, ("a", "c"): 1, ("b", "c"): 0}, abs=0.1)
    assert (set(pairs["index"]), set(table.scenario)) == ({"S2"}, {"'=1+1"})


@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
@pytest.mark.parametrize("kind", ["scenarios", "failed", "noise", "correlated", "efast"])
def test_the_files_hold_what_the_calls_give(kind, tmp_path):
    results = results_of(kind)
    write_tables(results, answer_all(results, None), tmp_path)
    risks, indices = (
        pd.read_csv(tmp_path / name).to_dict("records") for name in ("risk.csv", "sensitivity.csv")
    )
    assert indices
    assert bool(risks) == (kind != "efast")
    for row in risks:
        answer = br.probability(results, row["event"]).sel({key: row[key] for key in {"scenario"} & set(row)})
        assert all(
            row[key] == pytest.approx(answer[key].item(), abs=1e-14) for key in ("probability", "low", "high")
        )
    rankings = {name: br.rank(results, name) for name in {row["output"] for row in indices}}
    for row in indices:
        answer = rankings[row["output"]].sel({key: row[key] for key in {"scenario", "parameter"} & set(row)})
        expected = [answer[row["index"] + end].item() for end in ("", "_low", "_high")]
        np.testing.assert_allclose([row["value"], row["low"], row["high"]], expected, atol=1e-14)


def test_dates_are_written_as_dates(tmp_path):
    time = {"start": date(2015, 12, 31), "end": 1, "save_every": 1}
    results = br.run({"model": "lake_oxygen", "time": time, "outputs": {"y": "final(P)"}})
    write_answer(br.rerun(results, 0), tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").time.tolist() == ["2015-12-31", "2016-01-01"]
