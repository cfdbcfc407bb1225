"""Starts that a model gives by its parameters and its other starts."""

import numpy as np
import pytest

import bloomrisk as br
from tests.small_studies import run, uniform

BALANCED = """
[states]
S = { initial = "2*P_initial", min = 0 }
P = { initial = "load/k", min = 0 }
[parameters]
load = 3
k = 0.5
[equations]
P = "load - k*P"
S = "0"
"""


def study(**changes):
    keys = {"model": br.Model.from_text(BALANCED), "seed": 1, "time": {"end": 4}}
    return keys | {"outputs": {"first": "at(P, 0)", "store": "final(S)"}} | changes


def test_they_follow_each_member_and_scenario():
    keys = {"parameters": {"load": uniform(1, 2)}, "sampling": {"method": "random", "n": 8}}
    found = run(study(scenarios={"today": {}, "fast": {"k": 1}, "set": {"P_initial": 7}}, **keys))
    np.testing.assert_allclose(found["first"], [2 * found["load"], found["load"], 7 + 0 * found["load"]])
    np.testing.assert_allclose(found.store, 2 * found["first"])


def test_a_forced_parameter_gives_its_first_value():
    found = run(study(forcing={"load": {"times": [0, 2, 4], "values": [5, 1, 1]}}))
    assert (found["first"].item(), found.store.item()) == (10, 20)


def test_a_random_forcing_has_no_first_value_to_give():
    keys = {"forcing": {"load": {"process": "ou", "sd": 1, "timescale": 1}}}
    with pytest.raises(br.InputError, match=r"random at the start.*under \[initial\]"):
        br.Study(study(**keys))
    assert br.Study(study(initial={"P": 1}, **keys)).is_random


def test_simulate_follows_changed_parameters_and_starts():
    model = br.Model.from_text(BALANCED)
    assert br.simulate(model, 1, parameters={"k": 3}).S[0] == 2
    assert br.simulate(model, 1, initial={"P": 4}).S[0] == 8


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("S_initial", "circular"),
        ("lod/k", "Did you mean 'load'"),
        ("-k", "0"),
    ],
)
def test_mistakes_are_named(start, message):
    with pytest.raises(br.InputError, match=message):
        br.Model.from_text(BALANCED.replace("load/k", start))
