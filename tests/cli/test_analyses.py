"""Each verb against a closed form, through what it prints and the files that it saves."""

import math
from pathlib import Path

import pandas as pd
import pytest

import bloomrisk as br
from bloomrisk.cli import bloomrisk as group

LOGISTIC = """
name = "logistic"
[states]
x = { initial = 0.5, min = 0 }
[parameters]
r = { value = 2, min = 0, plausible = [0.1, 3] }
m = { value = 1, min = 0, plausible = [0.5, 1.5] }
[equations]
x = "x*(r - m - x)"
[regimes]
dead = "r <= m"
alive = "r > m"
"""
UNCERTAIN = """
model = "logistic.toml"
seed = 1
[parameters]
m = { dist = "uniform", low = 0.5, high = 1.5 }
[sampling]
method = "sobol"
n = 128
[events]
lives = "r > m"
"""


@pytest.fixture
def ask(bloomrisk):
    Path("logistic.toml").write_text(LOGISTIC)
    Path("uncertain.toml").write_text(UNCERTAIN)

    def ask(*arguments):
        printed = bloomrisk(*arguments, "--csv", "answer.csv", "--plot", "answer.svg")
        assert "<svg" in Path("answer.svg").read_text(encoding="utf-8")
        return printed, pd.read_csv("answer.csv")

    return ask


def test_every_public_call_has_a_verb():
    giving_python_objects = {"plot", "load_model", "open_results", "to_salib", "to_arviz"}
    calls = {name for name in br.__all__ if name.islower()} - giving_python_objects
    assert {name.replace("_", "-") for name in calls} <= set(group.commands)


def test_rank_over_time(ask, ran):
    printed, table = ask("rank", ran[0], "x")
    assert float(printed.row("0.5")[1]) == pytest.approx(1, abs=0.03)
    chosen = table.query("`index` == 'S1' and scenario == 'today' and time == 1")
    assert chosen.value.tolist() == pytest.approx([1, 0], abs=0.03)


def test_probability(ask, ran):
    printed, table = ask("probability", ran[0], "left < exp(-0.5)", "--confidence", "90%")
    assert "90% interval" in printed.out
    assert table.probability.tolist() == pytest.approx([0.5, 0], abs=0.005)


def test_risk_over_time(ask, ran):
    _, table = ask("risk-over-time", ran[0], "x < exp(-0.25)")
    assert table.query("scenario == 'today'").probability.tolist() == pytest.approx([0, 0.5, 0.75], abs=0.005)


def test_exceedance(ask, ran):
    printed, table = ask("exceedance", ran[0], "left", "--level", 0.5, "--level", 0.8)
    assert table.probability[:2].tolist() == pytest.approx([math.log(2), -math.log(0.8)], abs=0.005)
    assert float(printed.row("0.5")[1].rstrip("%")) == pytest.approx(69.3, abs=0.6)


def test_compare(ask, ran):
    printed, table = ask("compare", ran[0], "gone", "--baseline", "slow")
    assert table.difference.tolist() == pytest.approx([0.25, 0], abs=0.005)
    assert float(printed.row("today")[5]) == pytest.approx(25, abs=0.5)


def test_rule(ask, ran):
    printed, table = ask("rule", ran[0], "gone")
    assert printed.row("Rule:")[1:3] == ["k", ">"]
    assert float(table.rule[0].split()[-1]) == pytest.approx(0.75, abs=0.02)


def test_rerun(ask, ran):
    printed, table = ask("rerun", ran[0], 7, "--save-every", 0.25)
    today = table.query("scenario == 'today'")
    assert today.x.tolist() == pytest.approx((math.e ** (-today.k * today.time)).tolist(), rel=1e-5)
    assert float(printed.row("k")[2]) == pytest.approx(today.k[0], rel=1e-5)


def test_report(bloomrisk, ran):
    bloomrisk("report", ran[0], "--out", "pages/a.html")
    assert "decay rate" in Path("pages/a.html").read_text(encoding="utf-8")


def test_rare_probability(ask):
    _, table = ask("rare-probability", "study.toml", "k + idle > 1.99", "--workers", 1)
    assert table.probability[0] == pytest.approx(0.01**2 / 2, rel=0.5)


def test_safe_limit(ask):
    printed, table = ask("safe-limit", "uncertain.toml", "r", "lives", "--risk", "10%", "--bounds", 0.1, 3)
    assert table.value[0] == pytest.approx(0.6, abs=0.02)
    assert "Keep r below the limit" in printed.out


def test_simulate(ask):
    printed, table = ask("simulate", "decay.toml", "--end", 2, "--set", "k=1", "--initial", "x = 3")
    assert table.x.tolist() == pytest.approx((3 * math.e**-table.time).tolist(), rel=1e-5)
    assert float(printed.row("2")[1]) == pytest.approx(3 * math.exp(-2), rel=1e-5)


def test_equilibria(ask):
    printed, table = ask("equilibria", "logistic.toml", "--set", "r=3")
    assert printed.row("2") == ["2", "stable", "-2"]
    assert (table.x.tolist(), table.stable.tolist()) == (pytest.approx([0, 2]), [False, True])


def test_branches(ask):
    printed, table = ask("branches", "logistic.toml", "r", "--bounds", 0.1, 3)
    assert printed.row("1")[1] == "transcritical"
    stable = table[table.stable]
    assert stable.x.tolist() == pytest.approx((stable.r - 1).clip(lower=0).tolist(), abs=1e-6)


def test_threshold(ask):
    _, table = ask("threshold", "uncertain.toml", "r", "alive", "--quantile", 0.25, "--quantile", "75%")
    assert table.value.tolist() == pytest.approx([0.75, 1.25], abs=0.02)


def test_regime_map(ask):
    printed, table = ask("regime-map", "logistic.toml", "r", "m", "--cells", 4)
    assert (table.likeliest == "alive").tolist() == (table.r > table.m).tolist()
    assert "1 is dead; 2 is alive" in printed.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rank", "study.toml", "left"], "bloomrisk run study.toml"),
        (["rank", "absent", "left"], "absent"),
        (["equilibria", "decay.toml", "--set", "k=0,5"], "decimal point"),
        (["equilibria", "decay.toml", "--set", "k"], "NAME=VALUE"),
        (["equilibria", "decay.toml", "--set", "k=1", "--set", "k=2"], "given twice"),
        (["equilibria", "decay.toml", "--csv", "a.csv", "--plot", "a.jpg"], ".png or .svg or .pdf"),
        (["equilibria", "decay.toml", "--csv", "study.toml"], "must end in .csv"),
        (["equilibria", "decay.toml", "--csv", "study.toml/a.csv"], "not a folder"),
        (["simulate", "decay.toml", "--end", "nan"], "not a number"),
        (["simulate", "decay.toml", "--end", "-1"], "above 0"),
        (["safe-limit", "study.toml", "k", "gone", "--risk", "5"], "like 5%"),
        (["run", "study.toml", "--workers", "0"], "--workers"),
        (["run", "chemostat"], "bloomrisk new chemostat"),
        (["rnak"], "Did you mean 'rank'"),
        (["study.toml"], "bloomrisk run study.toml"),
    ],
)
def test_a_slip_is_refused_with_its_fix(bloomrisk, tmp_path, arguments, message):
    assert message in bloomrisk(*arguments, status=2).err
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    "job",
    [
        "demo",
        "run study.toml",
        "rare-probability study.toml gone",
        "safe-limit study.toml k gone --risk 0.1",
        "threshold study.toml k gone",
        "regime-map study.toml k idle --event gone",
    ],
)
def test_every_job_passes_on_its_scheduler(bloomrisk, job):
    printed = bloomrisk(*job.split(), "--scheduler", "absent/scheduler.json", status=2)
    assert "neither an address nor a scheduler file" in printed.err
