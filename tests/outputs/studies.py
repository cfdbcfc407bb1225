"""One small study of each kind, run once for the tests of plots, reports and notebooks."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import bloomrisk as br

NASTY = "<script>alert(1)</script> $x_1$ $\\bad{ =1+1"

# x(t) = a*exp(-k*t), so that every quantile and probability has a closed form.
DECAY = """
name = "decay"
description = "a pollutant that washes out"
[states]
x = { initial = 1, min = 0, unit = "mg/L", description = "pollutant" }
[parameters]
k = { value = 0.1, min = 0, unit = "1/day", description = "washout rate" }
load = { value = 0, min = 0, unit = "mg/L/day", description = "pollutant load" }
[equations]
x = "load - k*x"
"""
LAYERS = """
name = "column"
[dimensions]
layer = 6
[states]
x = { initial = 1, min = 0, over = "layer", unit = "mg/L", description = "pollutant" }
[parameters]
k = { value = 0.1, over = "layer", description = "decay rate" }
sinking = 0.2
[equations]
x = "sinking*(previous(x, 0) - x*(layer < 6)) - k*x"
"""
FORMULA = """
name = "budget"
constraints = ["c < 2"]
[parameters]
a = { value = 0.5, unit = "kg", description = "farm runoff" }
b = { value = 0.5, unit = "kg", description = "sewage" }
c = 0.5
[definitions]
total = { value = "3*a + b + a*b", unit = "kg", description = "total load" }
"""


def uniform(low=0, high=1, **labels):
    return {"dist": "uniform", "low": low, "high": high, **labels}


def decay(**changes):
    return {
        "model": br.Model.from_text(DECAY),
        "seed": 1,
        "time": {"end": 20, "save_every": 1},
        "parameters": {"k": uniform(0.05, 0.2)},
        "initial": {"x": uniform(1, 2)},
        "sampling": {"n": 128},
        "outputs": {"left": {"value": "final(x)", "description": "pollutant left"}},
        "events": {"lingers": {"value": "left > 0.3", "description": "lasting pollution"}},
    } | changes


def formula(**changes):
    return {
        "model": br.Model.from_text(FORMULA),
        "seed": 1,
        "parameters": {"a": uniform(), "b": uniform(), "c": uniform()},
        "sampling": {"n": 256},
        "outputs": {"total": "total"},
        "events": {"overload": "a > 0.75"},
    } | changes


def _dated():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "inflow.csv")
        rows = (
            f"{day:02}.03.2015;{0.1 + (day % 7 == 0) / 3:.4f}".replace(";0.", ";0,") for day in range(1, 32)
        )
        file.write_text("\n".join(["Datum;P", *rows]), encoding="utf-8")
        return br.Study(
            decay(
                time={"start": "2015-03-01", "end": "2015-03-31", "save_every": 1},
                forcing={"inflow": {"file": str(file), "time": "Datum", "column": "P"}},
                parameters={"k": uniform(0.05, 0.2), "load": "inflow"},
                pulses={"dredging": {"state": "x", "at": [12], "multiply": 0.5}},
                outputs={"clean": "first_time(x < 0.6)"},
                events={"high": "max(x, start=15) > 1.5"},
            )
        )


def _ruled():
    """With a rule, a delay and a table from a file."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spill.csv").write_text("x,y\n0,0\n2,0.3\n", encoding="utf-8")
        return br.Study(
            decay(
                tables={"spill": {"file": str(Path(folder, "spill.csv"))}},
                parameters={"k": uniform(0.05, 0.2), "load": "spill(delay(x, 2, 0))"},
                pulses={"dredging": {"state": "x", "when": "x > 2", "set": 0.2}},
                outputs={"left": "final(x)", "dredgings": 'count("dredging")'},
                sampling={"n": 32},
            )
        )


def _table():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "members.csv")
        rows = np.sort(np.random.default_rng(1).random((200, 2)) ** [1, 3], axis=0)
        rows[:, 1] = np.random.default_rng(2).permutation(rows[:, 1])
        np.savetxt(file, rows, delimiter=";", header="a;b", comments="")
        return br.Study(formula(parameters={}, sampling={"file": str(file)}))


def _nasty():
    model = DECAY.replace('"a pollutant that washes out"', f"'{NASTY}'\ncitation = '{NASTY}'")
    model = model.replace('"pollutant"', f"'{NASTY}'").replace('"1/day"', "'$_^$'")
    return decay(
        model=br.Model.from_text(model.replace('"washout rate"', f"'{'很长的描述' * 8} {'W' * 300}'")),
        outputs={"w" * 100: {"value": "final(x)", "description": NASTY, "unit": "</td>$"}},
        events={"μ": {"value": "final(x) > 0.3", "description": NASTY}},
        scenarios={"_" + NASTY: {}, "W" * 100: {"k": "2*k"}},
        sampling={"n": 64},
    )


def _limit():
    """x settles at load/k, so the chance that it passes 10 is (load/10 - 0.05)/0.15: 20% at a load of 0.8."""
    return decay(
        title="Mill Pond, 2027",
        time={"end": 400},
        parameters={"k": uniform(0.05, 0.2), "load": 1.25},
        initial={},
        outputs={},
        events={"foul": {"value": "final(x) > 10", "description": "foul water"}},
        scenarios={
            "today": {},
            "flushing": {"k": "2*k", "description": "Twice the flow"},
            "sewer": {"load": 0.4},
        },
        safe_limits={"safe_load": {"parameter": "load", "event": "foul", "risk": 0.2, "bounds": [0, 2]}},
    )


def fitted(**changes):
    """A straight line with normal priors and errors, so that the posterior is normal too."""
    model = '[states]\nx = { initial = "a" }\n[parameters]\na = 0\nb = 0\n[equations]\nx = "b"'
    data = {"of": "x", "times": [1, 2, 3, 4, 20, 21], "values": [1.2, 1.9, 3.3, 3.8, 21, 20], "sd": 0.5}
    return {
        "model": br.Model.from_text(model),
        "seed": 1,
        "time": {"end": 21},
        "parameters": {name: {"dist": "normal", "mean": 0, "sd": 2} for name in "ab"},
        "observations": {"level": data},
        "calibration": {"until": 10},
        "sampling": {"n": 2048},
        "outputs": {"total": "a + b"},
        "events": {"steep": "b > 1"},
    } | changes


def _entries():
    """x[layer] = layer*k*t and y[group] = rate*k*t, with t in years."""
    model = """
    [dimensions]
    layer = 8
    group = ["diatoms", "greens"]
    [states]
    x = { initial = 0, over = "layer", description = "demand" }
    y = { initial = 0, over = "group", description = "algae" }
    [parameters]
    k = 1
    idle = 1
    rate = { value = [1, 2], over = "group" }
    [equations]
    x = "layer*k/365"
    y = "rate*k/365"
    """
    return {
        "model": br.Model.from_text(model),
        "seed": 1,
        "time": {"start": "2001-01-01", "end": "2004-01-01", "save_every": 365},
        "parameters": {"k": uniform(), "idle": uniform()},
        "sampling": {"n": 256},
        "outputs": {"top": "max(x)", "yearly": {"value": "max(y)", "each": "year"}},
        "events": {"deep": "top > 2", "bloom": "yearly > 0.5", "late": "max(x[1], start=2002-01-01) > 1"},
        "scenarios": {"today": {}, "half": {"k": "k/2"}},
    }


def _black_box():
    model = br.Model.from_function(lambda p: {"y": p["a"] ** 2}, parameters={"a": 0.5}, name="simulator")
    return {"model": model, "seed": 1, "parameters": {"a": uniform()}, "events": {"high": "y > 0.5"}}


STUDIES = {
    "plain": decay,
    "formula": lambda: formula(sampling={"n": 256, "second_order": True}),
    "certain": lambda: decay(parameters={}, initial={}, sampling={}),
    "certain_scenarios": lambda: decay(
        parameters={}, initial={}, sampling={}, scenarios={"a": {}, "b": {"k": 0.01}}
    ),
    "no_questions": lambda: decay(outputs={}, events={}),
    "scenarios": lambda: decay(scenarios={"today": {}, "flushing": {"k": "1.5*k"}, "same": {}}),
    "ruled": _ruled,
    "noise": lambda: decay(noise={"x": "0.2*x"}, sampling={"n": 32, "replicates": 8}),
    "only_noise": lambda: decay(
        parameters={},
        initial={},
        sampling={"n": 64},
        pulses={"storm": {"state": "x", "rate": 0.1, "add": {"dist": "gamma", "shape": 2, "scale": 0.2}}},
    ),
    "dates": _dated,
    "failed": lambda: decay(
        parameters={"k": uniform(0.05, 0.2), "load": "sqrt(0.19 - k) * t/1000"}, sampling={"method": "sobol"}
    ),
    "all_failed": lambda: decay(solver={"max_steps": 1}, sampling={"n": 16}),
    "excluded": lambda: formula(
        parameters={"a": uniform(), "b": uniform(), "c": uniform(0, 3)}, sampling={"method": "lhs", "n": 256}
    ),
    "undefined": lambda: formula(outputs={"same": "0*a", "root": "sqrt(a - 0.5)"}, events={"never": "a > 2"}),
    "morris": lambda: formula(sampling={"method": "morris", "n": 32}),
    "efast": lambda: formula(sampling={"method": "efast", "n": 128}),
    "grid": lambda: formula(sampling={"method": "grid", "n": 6}),
    "correlated": lambda: formula(sampling={"method": "random", "n": 256, "correlations": [["a", "b", 0.6]]}),
    "groups": lambda: formula(sampling={"n": 64, "groups": {"sources": ["a", "b"]}}),
    "table": _table,
    "black_box": lambda: _black_box() | {"sampling": {"n": 32}},
    "nasty": _nasty,
    "limit": _limit,
    "fitted": fitted,
    "yearly": lambda: decay(
        time={"start": "2027-01-01", "end": "2032-01-01"},
        parameters={"k": uniform(0.001, 0.004), "load": 0.001},
        outputs={"summer": {"value": "mean(x)", "each": "year", "season": ["06-01", "08-31"]}},
        events={"murky": {"value": "summer > 0.6", "description": "a murky summer"}},
        scenarios={"today": {}, "sewer": {"load": 0.0005}},
    ),
    "layered": lambda: decay(
        model=br.Model.from_text(LAYERS),
        parameters={"k": uniform(0.05, 0.2), "sinking": uniform(0.1, 0.5)},
        initial={},
        sampling={"n": 64},
    ),
    "entries": _entries,
}
KINDS = [*STUDIES, "imported"]


@cache
def results_of(kind):
    with warnings.catch_warnings(action="ignore", category=br.BloomriskWarning):
        if kind != "imported":
            return br.run(STUDIES[kind]())
        a, b = np.random.default_rng(1).random((2, 300))
        table = {"a": a, "b": b, "peak": np.where(b > 0.97, np.nan, 5 * a + b)}
        return br.import_runs(table, outputs=["peak"], events={"bloom": "peak > 4"})
