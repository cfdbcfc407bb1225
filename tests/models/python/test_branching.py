"""Functions whose `if` holds a state on a switch."""

import math

import numpy as np
import pytest
from scipy.special import erf

import bloomrisk as br
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.python.calling import Parameters

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


def find_demand(oxygen):
    return math.exp(0 * oxygen) if oxygen > 0 else 0.0


def oxygen(t, y, p):
    supply = p.supply
    if t > 10:
        supply = max(2.0, float(p.supply))
    return [supply - find_demand(y[0])]


@pytest.mark.parametrize("state", [3, {"initial": 3, "min": 0}])
def test_oxygen_is_held_at_zero_by_a_demand_that_stops_there(state):
    model = br.Model.from_function(oxygen, states={"O": state}, parameters={"supply": 0.5})
    assert "traced along each branch" in model.note
    np.testing.assert_allclose(br.simulate(model, [4, 8, 10, 13]).O, [1, 0, 0, 3], atol=1e-6)


def test_every_path_gives_the_functions_own_rates():
    def rates(t, y, p):
        a, b = y
        if a > 1 and not b > 2:
            return [p.k - min(a, b, 3), b]
        gain = 2 * a if b < a else (b > 1 and p.k) or -1
        for level in (0.5, 2.5):
            if np.any(y > level):
                gain = gain * 3 - b
        return [gain, math.sqrt(a) + np.select([t < 1, b > 2], [1, a], 5)]

    model = br.Model.from_function(rates, states={"a": 1, "b": 1}, parameters={"k": 0.7})
    t, a, b = np.random.default_rng(1).uniform(0, 3, (3, 200))
    own = [rates(at, np.array(y), Parameters(["k"], [0.7])) for at, *y in zip(t, a, b, strict=True)]
    traced = evaluate_all([*model.equations.values()], {"t": t, "a": a, "b": b, "k": 0.7})
    np.testing.assert_allclose(np.transpose(traced), own, atol=1e-14)


def test_a_loop_without_end_is_left_to_python():
    def rates(t, y, p):
        share = y[0]
        while share > 1:
            share = share / 2
        return [-share]

    assert "one member at a time" in br.Model.from_function(rates, states={"x": 3}).note


def test_a_run_that_chatters_without_a_formula_stops_early_and_says_why():
    calls = []

    def rates(t, y, p):
        calls.append(t)
        return [erf(p.supply) - (1.0 if y[0] > 2 else 0.0)]

    model = br.Model.from_function(rates, states={"O": 3}, parameters={"supply": 0.5})
    study = {"model": model, "time": {"end": 30}, "outputs": {"last": "final(O)"}}
    results = br.run(study | {"solver": {"max_steps": 20_000}})
    assert "flips back and forth" in results.attrs["notes"]
    assert len(calls) < 20_000
