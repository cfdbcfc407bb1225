import pandas as pd
import pytest

import bloomrisk as br
from bloomrisk.outputs.csv_files import write_tables
from bloomrisk.outputs.decision.subject import make_subject
from tests.outputs.studies import formula, results_of

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


def budget(**keys):
    """With a uniform, a + b passes 1 with the chance b."""
    limit = {"parameter": "b", "event": "over", "risk": 0.25, "bounds": [0, 0.9]} | keys
    return formula(outputs={}, events={"over": "a + b > 1"}, sampling={"n": 16}, safe_limits={"most": limit})


def read_limits(results, folder):
    subject = make_subject(results)
    write_tables(subject.results, subject.answers, folder)
    return pd.read_csv(folder / "safe_limits.csv")


def test_the_table_holds_each_scenarios_true_limit(tmp_path):
    table = read_limits(results_of("limit"), tmp_path)
    assert ",".join(table) == "name,parameter,event,risk,value,low,high,scenario"
    assert table.iloc[0, :4].tolist() == ["safe_load", "load", "foul", 0.2]
    table = table.set_index("scenario")
    assert table.value[:2].to_dict() == pytest.approx({"today": 0.8, "flushing": 1.6}, rel=0.02)
    assert table.loc["sewer", ["value", "low", "high"]].isna().all()  # It sets the load itself.


def test_a_folder_keeps_its_limits_and_a_changed_one_is_sought_again(tmp_path, monkeypatch):
    br.run(budget(), out=tmp_path / "results")
    with monkeypatch.context() as patch:
        patch.setattr("bloomrisk.risk.scans.safe_limit.safe_limit", None)
        br.run(budget(), out=tmp_path / "results")
    stored = read_limits(br.open_results(tmp_path / "results"), tmp_path)
    assert stored.value.item() == pytest.approx(0.25, abs=0.005)
    assert "scenario" not in stored

    br.run(budget(risk=0.5), out=tmp_path / "results")
    assert read_limits(br.open_results(tmp_path / "results"), tmp_path).value.item() == pytest.approx(
        0.5, 0.01
    )

    subject = make_subject(br.run(budget() | {"safe_limits": {}}, out=tmp_path / "results"))
    write_tables(subject.results, subject.answers, tmp_path)
    assert not (tmp_path / "safe_limits.csv").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"parameter": "d"}, "safe_limits.most.*'d'"),
        ({"event": "ovre"}, "safe_limits.most.*ovre"),
        ({"risk": 5}, "safe_limits.most.risk"),
        ({"bounds": [1, 0]}, "safe_limits.most.*bounds"),
        ({"risk": 1e-7}, "safe_limits.most.*members"),
    ],
)
def test_a_bad_limit_is_refused_before_anything_runs(keys, words, tmp_path):
    with pytest.raises(br.InputError, match=words):
        br.run(budget(**keys), out=tmp_path / "results")
    assert not list(tmp_path.iterdir())


def test_a_limit_that_every_scenario_overrides_is_refused():
    with pytest.raises(br.InputError, match="every scenario gives b a value"):
        br.run(budget() | {"scenarios": {"one": {"b": 0.1}}})
