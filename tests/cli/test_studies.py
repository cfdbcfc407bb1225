import contextlib
import io
import math
import os
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import bloomrisk as br
from bloomrisk.cli import main
from bloomrisk.models import list_library


def test_run_leaves_the_four_files_with_the_known_answers(ran):
    folder, printed = ran
    risk = pd.read_csv(folder / "risk.csv")
    assert list(risk) == ["event", "probability", "low", "high", "scenario"]
    assert risk.probability.tolist() == pytest.approx([0.25, 0], abs=0.005)
    risks, outputs = (line.split() for line in printed.out.splitlines() if line.startswith("  today"))
    assert (risks[1], float(outputs[1])) == ("25.0%", pytest.approx(math.exp(-0.5), abs=0.003))

    indices = pd.read_csv(folder / "sensitivity.csv")
    assert ",".join(indices) == "output,method,index,parameter,parameter_2,value,low,high,scenario"
    totals = indices.query("output == 'left' and `index` == 'ST'").set_index(["scenario", "parameter"]).value
    assert totals["today"].to_dict() == pytest.approx({"k": 1, "idle": 0}, abs=0.03)
    assert totals["slow"].isna().all()
    assert "It depends most on the decay rate k." in printed.out
    assert "The ranking is undefined. Under slow: left is constant" in printed.out
    assert "happened in no member under slow" in printed.err

    assert xr.open_zarr(folder / "ensemble.zarr").sizes["member"] == 2048
    assert "decay rate" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_demo_runs_a_hundred_thousand_members(bloomrisk):
    printed = bloomrisk("demo")
    results = br.open_results("demo_results")
    assert results.sizes["member"] >= 100_000
    assert list(pd.read_csv("demo_results/risk.csv")) == ["event", "probability", "low", "high"]
    for event in ("bloom", "collapse"):
        assert f" {float(results[event].mean()):.1%} (" in printed.out
    assert len(printed.out.splitlines()) <= 24


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report takes most of a small run's time."""
    monkeypatch.setattr("bloomrisk.outputs.report.write_report", lambda *_: None)


def test_a_folder_is_kept_for_its_own_study(bloomrisk, edit, no_report):
    first = bloomrisk("run", "study.toml")
    assert bloomrisk("run", "study.toml", "--workers", 1).out == first.out
    edit("study.toml", "exp(-0.75)", "exp(-0.5)")
    assert "--overwrite" in bloomrisk("run", "study.toml", status=2).err
    assert pd.read_csv("study_results/risk.csv").probability[0] == pytest.approx(0.25, abs=0.005)
    bloomrisk("run", "study.toml", "--overwrite")
    assert pd.read_csv("study_results/risk.csv").probability[0] == pytest.approx(0.5, abs=0.005)


def test_a_design_that_gives_no_probability_says_so(bloomrisk, edit, no_report):
    edit("study.toml", "n = 512", 'method = "morris"\nn = 16')
    assert "random sample" in bloomrisk("run", "study.toml").err
    assert pd.read_csv("study_results/risk.csv").empty
    assert "mu_star" in set(pd.read_csv("study_results/sensitivity.csv")["index"])


def test_failed_members_are_shown_and_a_run_with_no_others_fails(bloomrisk, edit, no_report):
    edit("decay.toml", '"-k*x"', '"-k*x*sqrt(idle - 0.5)"')
    assert "1,024 failed" in bloomrisk("run", "study.toml").out
    edit("decay.toml", "idle - 0.5", "idle - 2")
    assert "Every member that ran failed" in bloomrisk("run", "study.toml", "--overwrite", status=1).err


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("study.toml", "[sampling]", "[samplng]", ["samplng", "sampling"]),
        ("study.toml", "idle =", "idel =", ["idel", "idle"]),
        ("study.toml", "low = 0,", "low = 2,", ["parameters.k", "low"]),
        ("study.toml", "low = 0,", "low = -1,", ["parameters.k", "-1"]),
        ("study.toml", "0.5", "0,5", ["line 6", "decimal comma"]),
        ("decay.toml", '"-k*x"', "'__import__(\"os\")'", ["equations.x", "__import__"]),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(bloomrisk, edit, command, file, old, new, words):
    edit(file, old, new)
    printed = bloomrisk(command, "study.toml", status=2)
    assert all(word in printed.err for word in [file, *words]), printed.err
    assert (printed.out, sorted(os.listdir())) == ("", ["decay.toml", "study.toml"])


def test_check_counts_the_members_and_writes_nothing(bloomrisk):
    printed = bloomrisk("check", "study.toml")
    assert printed.row("members")[1] == "2,048"
    assert "size on disk" in printed.out
    assert "expected time" in printed.out
    assert sorted(os.listdir()) == ["decay.toml", "study.toml"]


def test_models_lists_the_library_and_shows_a_file(bloomrisk):
    listed = bloomrisk("models")
    assert all(listed.row(name) for name in list_library())
    assert bloomrisk("models", "decay.toml").row("dx/dt") == ["dx/dt", "=", "-k*x"]
    assert "Did you mean 'chemostat'" in bloomrisk("models", "chemostatt", status=2).err


def test_new_writes_a_study_that_finds_its_model_and_replaces_nothing(bloomrisk):
    printed = bloomrisk("new", "decay.toml", "--out", "in here/a.toml")
    assert printed.out.splitlines() == Path("in here/a.toml").read_text(encoding="utf-8").splitlines()
    assert br.Study("in here/a.toml").model.name == "decay"
    bloomrisk("new", "chemostat")
    Path("chemostat_study.toml").write_text("mine")
    assert "--overwrite" in bloomrisk("new", "chemostat", status=2).err
    assert Path("chemostat_study.toml").read_text() == "mine"
    assert (
        "is the model file"
        in bloomrisk("new", "decay.toml", "--out", "decay.toml", "--overwrite", status=2).err
    )


def test_new_prints_to_a_stream_that_takes_only_text(bloomrisk):
    with contextlib.redirect_stdout(io.StringIO()) as stream, pytest.raises(SystemExit) as exit:
        main(["new", "duckweed"])
    assert not exit.value.code
    assert 'model = "duckweed"' in stream.getvalue()


def test_a_single_run_that_fails_exits_1(bloomrisk):
    Path("boom.toml").write_text('[states]\nx = 1\n[equations]\nx = "x^2"')
    assert "blow_up" in bloomrisk("simulate", "boom.toml", "--end", "2", status=1).err


def test_a_design_goes_out_and_its_runs_come_back(bloomrisk, no_report):
    bloomrisk("export-design", "study.toml")
    design = pd.read_csv("study_design.csv")
    design.assign(left=math.e**-design.k).to_csv("study_design.csv", sep=";", decimal=",", index=False)
    assert "exists" in bloomrisk("export-design", "study.toml", status=2).err
    assert bloomrisk("import-runs", "study_design.csv", "--study", "study.toml").row("Gone")[1] == "25.0%"
    assert float(bloomrisk("rank", "study_design_results", "left").row("k")[1]) == pytest.approx(1, abs=0.03)


def test_a_table_of_runs_needs_no_study(bloomrisk, no_report):
    rows = [(i / 200, i * 0.618 % 1) for i in range(200)]
    Path("runs.csv").write_text("a,b,y\n" + "".join(f"{a},{b},{2 * a}\n" for a, b in rows))
    printed = bloomrisk("import-runs", "runs.csv", "--output", "y", "--event", "high=y >= 1.5")
    assert printed.row("High")[1] == "25%"
    assert "High depends most on: a" in printed.out


def test_from_salib_prints_a_table_that_a_study_takes(bloomrisk):
    Path("problem.txt").write_text("k 0.1 0.9\nidle 1 2\n")
    table = bloomrisk("from-salib", "problem.txt").out
    Path("a.toml").write_text(f'model = "decay.toml"\n[time]\nend = 1\n{table}[outputs]\ny = "final(x)"')
    assert br.Study("a.toml").distributions["k"].support == (0.1, 0.9)
