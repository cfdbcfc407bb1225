"""Delay equations against closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import bloomrisk as br
from bloomrisk.solvers.drivers import history
from bloomrisk.solvers.status import Status
from tests.small_models import model, run

LINEAR = model({"y": "-a*delay(y, lag, 1)"}, [1], {"a": 1, "lag": 1})


def solve_by_steps(a, lag, t):
    """y' = -a y(t - lag) with y = 1 until 0, in exact arithmetic."""
    a, lag, t = map(Fraction, (a, lag, t))
    return float(sum((-a * (t - (k - 1) * lag)) ** k / math.factorial(k) for k in range(int(t / lag) + 2)))


@pytest.mark.parametrize(("method", "rtol"), [("auto", 1e-6), ("stiff", 1e-6), ("auto", 1e-10)])
def test_the_linear_equation_with_a_lag_for_each_member(method, rtol):
    lags, times = np.array([0.05, 0.3, 1, 1.5, 7, 8, 20]), np.arange(9.0)
    found = run(
        LINEAR, 8, size=7, values={"lag": lags}, times=times, method=method, rtol=rtol, atol=rtol / 1e3
    )
    exact = [[solve_by_steps(1, lag, t) for t in times] for lag in lags]
    assert found.trajectories["y"] == pytest.approx(np.array(exact), abs=3 * rtol)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-9, 0.5), st.floats(0.05, 1))
def test_a_lag_far_shorter_than_a_step_costs_no_more_steps(power, a):
    """The history is the exponential that the equation continues."""
    lag = 10**power
    rate = lambertw(a * lag).real / lag
    growing = model({"y": "a*delay(y, lag, exp(rate*t))"}, [1], {"a": 1, "lag": 1, "rate": 1})
    found = run(growing, 10, values={"a": a, "lag": lag, "rate": rate})
    assert found.final[0, 0] == pytest.approx(math.exp(10 * rate), rel=2e-5)
    assert found.steps[0] < 400


def test_a_lag_of_zero_is_the_present():
    found = run(LINEAR, 3, size=2, values={"lag": np.array([0.0, 1.0])})
    assert found.final[0] == pytest.approx([math.exp(-3), solve_by_steps(1, 1, 3)], rel=5e-6)


def test_a_pulse_arrives_downstream_whole_and_fires_a_rule_there():
    river = br.Model.from_text("""
    states = { up = 0, down = 0, alarm = 0 }
    parameters = { travel = 3.7 }
    definitions = { arriving = "delay(50*up, travel, 0)" }
    equations = { up = "-50*up", down = "arriving", alarm = "0" }
    pulses.spill = { state = "up", at = [100, 250.5], add = 2 }
    pulses.warn = { state = "alarm", when = "arriving > 10", set = "t" }
    """)
    arriving = "delay(50*up, travel, 0)"
    asked = "at(down, 103.7)", "final(down)", "final(alarm)", f"max({arriving})", f"duration({arriving} > 10)"
    assert run(river, 400, *asked).reduced[:, 0] == pytest.approx(
        [0, 4, 254.2, 100, 2 * math.log(10) / 50], rel=1e-5, abs=1e-9
    )


def test_a_delay_of_a_delay_adds_the_lags():
    nested = model({"y": "-delay(delay(y, 0.4, 1), 0.6, 1)"}, [1])
    assert run(nested, 6).final[0, 0] == pytest.approx(solve_by_steps(1, 1, 6), abs=3e-6)


def test_a_stiff_member_is_handed_over_and_neighbours_do_not_matter():
    fast = model({"y": "-delay(z, 1, 1)", "z": "k*(y - z)"}, [1, 1], {"k": 1})
    k = np.tile([1e7, 2.0, 30.0], 12)
    found = run(fast, 5, "min(y)", size=36, values={"k": k}, times=[2.5])
    assert found.stiff.tolist() == (k > 100).tolist()
    assert found.final[0, 0] == pytest.approx(solve_by_steps(1, 1, 5), abs=3e-6)
    assert found.trajectories["y"][0, 0] == pytest.approx(solve_by_steps(1, 1, 2.5), abs=3e-6)
    for member in range(3):
        alone = run(fast, 5, "min(y)", values={"k": k[member]}, times=[2.5])
        assert set(found.reduced[0, member::3]) == set(alone.reduced[0])


def test_the_memory_is_a_ring_and_a_member_that_overfills_it_fails(monkeypatch):
    monkeypatch.setattr(history, "HISTORY_BYTES", 100_000)  # 64 steps
    echo = model({"x": "v", "v": "-x", "y": "delay(x, lag, 0)"}, [0, 1, 0], {"lag": 1})
    found = run(echo, 100, size=2, values={"lag": np.array([2.0, 50.0])})
    assert found.status.tolist() == [Status.OK, Status.HISTORY_FULL]
    assert found.final[2, 0] == pytest.approx(1 - math.cos(98), abs=1e-4)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("delay(y, -1, 0)", "equations.y: the lag .* comes to -1"),
        ("delay(y, a - 3, 0)", "equations.y: the lag .* comes to -2"),
        ("delay(y, y, 0)", "equations.y: the lag .* depends on 'y'"),
        ("delay(y, 1, y)", "equations.y: the last argument .* 'y' has no value"),
        ("delay(y, 1)", "equations.y.*delay"),
    ],
)
def test_a_mistake_is_placed_and_explained(rate, message):
    with pytest.raises(br.InputError, match=message):
        br.simulate(model({"y": rate}, [1], {"a": 1}), [5])


def test_a_member_that_waits_for_others_at_a_switch_keeps_its_delay():
    """The rule puts the members out of step, and they wait for each other where the load changes."""
    lake = br.Model.from_text(
        'states = { x = 0, on = 0 }\nparameters = { q = 1 }\nequations = { x = "q*(t < 6)", on = "0" }\n'
        'pulses = { full = { state = "on", when = "x > 1", set = 1 } }'
    )
    keys = {"parameters": {"q": {"spread": 0.9}}, "sampling": {"method": "lhs", "n": 32}, "seed": 1}
    outputs = {"old": "final(delay(x, 5, 0))"}
    found = br.run({"model": lake, "time": {"end": 10}, "outputs": outputs} | keys, progress=False)
    np.testing.assert_allclose(found.old, 5 * found.q, rtol=1e-5)
