"""Small models with closed forms, and studies of them."""

import dataclasses
import os
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from bloomrisk import Model
from bloomrisk.ensemble import resume
from bloomrisk.ensemble.run_study import run_study

# x(t) = q/k + (x0 - q/k) exp(-k t)
TANK = """
name = "tank"
[states]
x = { initial = 1.0, unit = "mg/L", description = "solute" }
[parameters]
q = { value = 0.5, min = 0, unit = "mg/L/day", description = "load" }
k = { value = 0.2, min = 0, max = 10 }
mode = { value = 0, choices = [0, 1] }
[definitions]
level = { value = "q/k", unit = "mg/L" }
outflow = "k*x"
[equations]
x = "q - outflow"
"""
FORMULA = """
name = "formula"
[parameters]
a = 1.0
b = 2.0
[definitions]
total = "a + b"
"""


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def tank(text=TANK, **changes):
    return {
        "model": Model.from_text(text, "tank.toml"),
        "seed": 1,
        "time": {"end": 10, "save_every": 2.5},
        "parameters": {"q": uniform(0.2, 1.5), "k": uniform(0.1, 0.5)},
        "sampling": {"n": 16},
        "outputs": {"last": "final(x)"},
        "events": {"high": "last > 3"},
    } | changes


def noisy_tank(**changes):
    return tank(
        **{
            "parameters": {"q": "load * exp(weather)", "load": uniform(0.2, 1.5)},
            "forcing": {"weather": {"process": "ou", "sd": 0.3, "timescale": 3}},
            "noise": {"x": "0.1 * x"},
            "pulses": {
                "storm": {"state": "x", "rate": 0.2, "add": {"dist": "gamma", "shape": 2, "scale": 0.5}}
            },
        }
        | changes
    )


def forced_tank(folder, **changes):
    file = folder / "inflow.csv"
    file.write_text("date,load\n" + "".join(f"2015-01-{day:02},{day % 3}\n" for day in range(1, 13)))
    return tank(
        **{
            "time": {"start": "2015-01-01", "end": "2015-01-11", "save_every": 2.5},
            "parameters": {"q": "share * inflow", "share": uniform(0.5, 1.5)},
            "forcing": {"inflow": {"file": str(file), "time": "date", "column": "load"}},
        }
        | changes
    )


def formula(text=FORMULA, **changes):
    return {
        "model": Model.from_text(text, "formula.toml"),
        "seed": 1,
        "parameters": {"a": uniform(0, 1), "b": uniform(0, 1)},
        "sampling": {"n": 16},
        "outputs": {"y": "2 * total"},
    } | changes


def logged_study(log, n=96, seconds=0):
    """A black box that adds a line to `log` for each member that it runs. See `held`."""
    log, pause = str(log), [seconds]

    def count_lines():  # With read_text, the box would be doubted, and stored members be run again.
        with open(log, encoding="utf-8") as stream:
            return len(list(stream))

    def box(p):
        with open(log, "a", encoding="utf-8") as stream:
            stream.write(f"{p['a']!r}\n")
        time.sleep(pause[0])
        while os.path.exists(f"{log}.hold") and count_lines() >= 90:
            time.sleep(0.01)
        return [p["a"] ** 2]

    model = Model.from_function(box, parameters={"a": 0.5}, outputs=["y"])
    return {
        "model": model,
        "seed": 1,
        "parameters": {"a": uniform(0, 1)},
        "sampling": {"method": "random", "n": n},
    }


@contextmanager
def held(log):
    """Keeps a `logged_study` from finishing, however slow the test is to act."""
    hold = Path(f"{log}.hold")
    hold.touch()
    try:
        yield
    finally:
        hold.unlink()


def calls(log):
    return log.read_text().splitlines() if log.exists() else []


def run(study, **options):
    """`run_study`, whose notes are read from the results."""
    with warnings.catch_warnings(action="ignore"):
        return run_study(study, **options)


def assert_same(found, expected):
    """Attributes too, and bit for bit."""
    found = found.compute(scheduler="synchronous")
    xr.testing.assert_identical(found, expected)
    for name, array in expected.data_vars.items():
        assert found[name].values.tobytes() == array.values.tobytes(), name


def hide_disk_from_workers(set_attribute):
    """Send workers to a folder that is not there, as it would be on another machine."""
    compute = resume._compute_blocks
    set_attribute(
        resume,
        "_compute_blocks",
        lambda job, *rest: compute(dataclasses.replace(job, staging="elsewhere"), *rest),
    )
