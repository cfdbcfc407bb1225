"""An answer does not depend on the units, nor on how small a state starts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import bloomrisk as br
from bloomrisk.models.parser import parse
from bloomrisk.models.signs import find_amplified
from bloomrisk.solvers import Status
from tests.small_models import model, run

# Each state in a unit of its own, and time too: in the true units the rates are those on the right.
N, P, D, S, T = "(N/uN)", "(P/uP)", "(D/uD)", "(S/uS)", "(t/uT)"
POND = model(
    {
        "N": f"uN/uT*(q*(1 + sin({T}/3)) - a*{N} - b*{N}/(1 + {N})*{P} + r*{D})",
        "P": f"uP/uT*(b*{N}/(1 + {N})*{P} - m*{P} + seed)",
        "D": f"uD/uT*(m*{P} - (r + a)*{D})",
        "S": f"uS/uT*(max({D} - 0.5, 0) - a*{N} - r*{S})",
    },
    [0, 0, 0, 0],
    dict.fromkeys(["q", "a", "b", "m", "r", "seed", "uN", "uP", "uD", "uS", "uT"], 1),
    bounded="NPD",
)


@given(
    st.lists(st.integers(-15, 12), min_size=4, max_size=4),
    st.integers(-6, 6),
    st.integers(0, 10**6),
    st.sampled_from(["auto", "stiff"]),
)
def test_a_rescaled_model_gives_the_rescaled_answer(powers, time_power, seed, method):
    random = np.random.default_rng(seed)
    q, a, b, m, r = random.uniform([0.1, 0.02, 0.8, 0.05, 0.02], [1, 0.2, 3, 0.3, 0.5])
    trace, start = 10 ** random.uniform(-12, -2), random.random(4) * (random.random(4) < 0.4)

    def rates(t, y):
        N, P, D, S = y
        uptake = b * N / (1 + N) * P
        load = q * (1 + np.sin(t / 3))
        return (
            load - a * N - uptake + r * D,
            uptake - m * P + trace,
            m * P - (r + a) * D,
            max(D - 0.5, 0) - a * N - r * S,
        )

    times, units, tick = np.linspace(0, 60, 31), 10.0 ** np.array(powers), 10.0**time_power
    expected = solve_ivp(rates, (0, 60), start, "LSODA", times, rtol=1e-10, atol=1e-24).y
    values = {"q": q, "a": a, "b": b, "m": m, "r": r, "seed": trace, "uT": tick}
    for name, unit, value in zip("NPDS", units, start, strict=True):
        values |= {f"u{name}": unit, f"{name}_initial": value * unit}
    found = run(POND, 60 * tick, values=values, times=times * tick, method=method)
    for name, unit, path in zip("NPDS", units, expected, strict=True):
        np.testing.assert_allclose(found.trajectories[name][0] / unit, path, atol=3e-4 * abs(path).max())


def test_a_state_in_tiny_units_beside_a_huge_one_is_as_accurate_as_any():
    found = run(
        model({"C": "1e-12 - 0.5*C", "cells": "0"}, [0, 1e12]),
        365,
        "max(C)",
        "mean(1/(1 + (C/1e-12)^20)*1e-20)",
    )
    assert found.reduced[0, 0] == pytest.approx(2e-12, rel=1e-5, abs=0)
    times = np.arange(0.5, 100_000) / 10_000
    expected = np.sum(1 / (1 + (2 - 2 * np.exp(-times / 2)) ** 20)) / 10_000 + 355 / (1 + 2**20)
    assert found.reduced[1, 0] == pytest.approx(expected / 365 * 1e-20, rel=1e-4, abs=0)


@pytest.mark.parametrize("bounded", ["", "P"])
def test_a_bloom_from_a_trace_comes_on_time(bounded):
    lake = model({"P": "where(t < 100, -0.5, 0.5)*P - P^2 + i"}, [1], {"i": 0}, bounded=bounded)
    traces = np.array([1e-9, 1e-12, 1e-18, 0])
    found = run(lake, 365, "first_time(P > 0.1, start=100)", size=4, values={"i": traces})
    np.testing.assert_allclose(
        found.reduced[0], 100 + 2 * np.log(0.125 / (4 * traces + np.exp(-50) / 3)), atol=0.01
    )


def test_two_stages_that_feed_each_other_come_back_from_a_trace():
    stages = model(
        {"eggs": "where(t < 40, 0, 4)*adults - eggs", "adults": "eggs - adults"}, [1, 0], bounded=["eggs"]
    )
    # They decay to exp(-40)*(1, 40), of which the part along (2, 1) then grows at rate 1.
    assert run(stages, 80).final[1, 0] == pytest.approx(81 / 4, rel=1e-4)


def test_only_what_can_feed_itself_is_amplified():
    rates = {"algae": "(g - m)*algae", "toxin": "q - k*toxin^2", "total": "algae", "x": "v", "v": "-x - k*v"}
    found = find_amplified({name: parse(text, "test") for name, text in rates.items()}, {*rates, *"gmqk"})
    assert found == {"algae"}


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("size", [1, 1e12])
def test_a_balance_that_is_all_rounding_costs_few_steps(method, size):
    balance = model({"x": "u*cos(t) - 0.1*x", "lost": "(0.1*x + 0.7*x) - 0.8*x"}, [0, 0], {"u": size})
    found = run(balance, 50, method=method)
    assert (found.status, found.steps[0] < 3000) == (Status.OK, True)
    assert abs(found.final[1, 0]) < 1e-12 * size


@pytest.mark.parametrize("size", [1e-15, 1, 1e15])
def test_an_empty_state_may_fill_suddenly(size):
    equations = {"heat": "1", "a": "u*(heat > 50)", "b": "u*max(t - 50, 0)^6"}
    found = run(model(equations, [0, 0, 0], {"u": 1}), 52, values={"u": size})
    assert found.final[1:, 0] == pytest.approx([2 * size, 2**7 / 7 * size], rel=1e-4, abs=0)


def test_a_tiny_state_that_leaves_its_bound_is_flagged():
    found = run(model({"C": "1e-15*cos(t)", "other": "0"}, [0, 1], bounded="C"), 3)
    assert found.status == Status.OK
    assert (
        run(model({"C": "1e-15*(1 - t)", "other": "0"}, [0, 1], bounded="C"), 3).status
        == Status.OUT_OF_BOUNDS
    )


def test_an_untraced_function_gets_the_same_tolerances():
    def rates(t, y, p):
        return [float(1e-12 - 0.5 * y[0])]

    with pytest.warns(br.BloomriskWarning):
        tank = br.Model.from_function(rates, states={"C": 0}, parameters={})
    assert run(tank, 60, "max(C)").reduced[0, 0] == pytest.approx(2e-12, rel=1e-5, abs=0)
