"""On a Latin hypercube, an event of one input has a tight interval, and no other event has."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.risk.one_input import find_lone_input

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")

MODEL = """
[dimensions]
group = ["a", "b"]
[states]
x = 0
y = 0
z = { initial = 0, over = "group" }
[parameters]
p = 0
q = 0
r = 0
mu = { value = 0, over = "group" }
[definitions]
twice = "2*r"
[equations]
x = "p"
y = "x + q"
z = "mu"
"""
UNIT = {"dist": "uniform", "low": 0, "high": 1}
STUDY = {
    "model": br.Model.from_text(MODEL),
    "seed": 1,
    "time": {"end": 1, "save_every": 1},
    "parameters": {"p": UNIT, "q": UNIT, "r": "q", "mu": UNIT},
    "initial": {"y": UNIT},
    "sampling": {"method": "lhs", "n": 256},
    "outputs": {"last": "final(x)", "other": "final(y)", "grown": "final(z)"},
}


@pytest.fixture(scope="module")
def results():
    return br.run(STUDY, workers=1)


@pytest.mark.parametrize(
    ("text", "lone"),
    [
        ("last > 0.4", "p"),
        ("x", "p"),
        ("twice > 1", "q"),
        ("other", None),
        ("p > 0.4 or q > 0.9999", None),
        ("grown", None),
        ("z", None),
        ("p + sum(mu)", None),
        ("p + mine", None),
    ],
)
def test_the_formulas_say_which_inputs_have_a_part(results, text, lone):
    assert find_lone_input(results.assign(mine=results["q"]), text) == lone


@pytest.mark.parametrize(
    "change",
    [
        {"scenarios": {"today": {}, "mixed": {"p": "p + q"}}},
        {"pulses": {"storm": {"state": "x", "at": [0.5], "add": "q"}}},
        {"initial": {"x": UNIT}},
    ],
)
def test_an_input_that_comes_in_by_another_way_has_a_part(change):
    assert find_lone_input(br.run(STUDY | change, workers=1), "last") is None


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.01, 0.6), st.floats(0.01, 0.35))
def test_the_interval_always_holds_the_truth_and_is_tight(results, start, width):
    answer = br.probability(results, f"last > {start} and last < {start + width}")
    assert answer.low <= min(width, answer.probability) <= max(width, answer.probability) <= answer.high
    assert answer.high - answer.low < 6 / 256


def test_a_curve_is_tight_at_each_level_but_those_never_passed(results):
    levels = np.array([0.1, 0.5, 0.93, 2])
    curve = br.exceedance(results, "last", levels=levels)
    assert ((curve.low <= 1 - levels) & (1 - levels <= curve.high))[:3].all()
    assert (curve.high - curve.low)[:3].max() < 3.5 / 256 < curve.high[3]
