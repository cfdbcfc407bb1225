"""Small studies whose answers have closed forms."""

import pytest

import bloomrisk as br

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}
UNIT = {"dist": "uniform", "low": 0, "high": 1}
GROWTH = """
[states]
X = { initial = 1, min = 0, unit = "mg/L" }
[parameters]
r = { value = 0.5, plausible = [0, 2], unit = "1/day" }
[definitions]
double = "2*X"
[equations]
X = "r*X"
"""

quiet = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


def formula(distribution=UNIT, names="xy", *, constraint=None, method="sobol", n=1024, seed=1, **tables):
    """A study of a model with no states, and the parameters q, x, y and z."""
    text = f'constraints = ["{constraint}"]\n' * bool(constraint) + "[parameters]\nq = 0\nx = 0\ny = 1\nz = 0"
    return {
        "model": br.Model.from_text(text),
        "seed": seed,
        **tables,
        "parameters": dict.fromkeys(names, distribution) | tables.get("parameters", {}),
        "sampling": {"method": method, "n": n} | tables.get("sampling", {}),
    }


def growth(**tables):
    """X = exp(r t), with r uniform from 0 to 1."""
    return {
        "model": br.Model.from_text(GROWTH),
        "seed": 1,
        "time": {"end": 4, "save_every": 1},
        "parameters": {"r": UNIT},
        "sampling": {"method": "sobol", "n": 1024},
    } | tables


def published(item):
    """A study of tests/reference."""
    ranges = {name: UNIT | {"low": low, "high": high} for name, (low, high) in item["uniform"].items()}
    return {key: item[key] for key in ("model", "initial", "outputs", "events")} | {
        "seed": 1,
        "time": {"end": item["end"]},
        "parameters": item["fixed"] | ranges,
    }


def holds(answer, truth, prefix=""):
    return bool(((answer[f"{prefix}low"] <= truth) & (truth <= answer[f"{prefix}high"])).all())
