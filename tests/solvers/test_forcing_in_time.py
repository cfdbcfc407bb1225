from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from bloomrisk import InputError
from bloomrisk.models.forcing import Series
from bloomrisk.models.parser import parse
from bloomrisk.solvers import Pulse, Status
from tests.small_models import assert_mean, model, run

TANK = model({"x": "q"}, [0], {"q": 0})  # as quiet as a lake can be: x is the integral of q
LAKE = model({"P": "q - 0.1*P"}, [0], {"q": 0}, bounded="P")


def expression(text):
    return parse(text, "test")


class Exponential:
    names = ("mean",)

    def quantile(self, u, values):
        return -np.log1p(-u) * values["mean"]


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize(
    ("load", "total"),
    [
        ("where(200 < t < 200.001, 1000, 0)", 1),
        ("where(abs(t - 123.4) < 1e-5, 1e5, 0)", 2),
        ("where(mod(t, 30) < 0.01, 100, 0)", 13),
        ("floor(t) == 77", 1),
        ("max(0, 1 - abs(t - 300)*100)", 0.01),
        ("sin(2*pi*t/365) > 0.9999999", 365 / np.pi * np.arccos(0.9999999)),
        ("exp(-((t - 100)/0.3)^2)", 0.3 * np.sqrt(np.pi)),
        ("exp(-((t - 200.37)/0.01)^2)", 0.01 * np.sqrt(np.pi)),
        ("tanh((t - 200.3)*1000) - tanh((t - 200.35)*1000)", 0.1),
        ("1/(1 + exp((200.3 - t)*1000)) - 1/(1 + exp((200.35 - t)*1000))", 0.05),
        ("mod(t, 0.5)", 365 / 4),
        ("where(t > 0, 1, 5) + (t < 365)", 730),
        ("min(sin(t/99), sin(t/99)*1) + where(t == 5, 9, 0)", 99 - 99 * np.cos(365 / 99)),
    ],
)
def test_a_brief_load_is_never_stepped_over(load, total, method):
    found = run(TANK, 365, bindings={"q": expression(load)}, method=method)
    assert found.final[0, 0] == pytest.approx(total, rel=2e-5)


@given(st.floats(0, 360), st.floats(-6, 0))
def test_each_member_has_its_own_switches(day, log_length):
    days, length = np.array([day, 360 - day, 100]), 10**log_length
    load = expression("where(t >= day and t < day + length, 1/length, 0)")
    found = run(
        TANK, 365, "first_time(x > 0.5)", size=3, bindings={"q": load}, values={"day": days, "length": length}
    )
    np.testing.assert_allclose([found.final[0], found.reduced[0]], [np.ones(3), days + length / 2], rtol=1e-6)


@pytest.mark.parametrize("interpolation", ["step", "linear"])
def test_a_series_matches_scipy_restarted_at_every_stamp(interpolation):
    random = np.random.default_rng(4)
    times = np.r_[-3, np.sort(random.uniform(0, 60, 40)), 70]
    levels = random.gamma(0.3, size=42) * (random.random(42) < 0.6)
    knots, expected = np.r_[0, times[1:-1], 60], [0.0]
    for place, span in enumerate(pairwise(knots)):

        def rate(t, y, place=place):
            return (levels[place] if interpolation == "step" else np.interp(t, times, levels)) - 0.1 * y

        expected.append(solve_ivp(rate, span, expected[-1:], rtol=1e-11, atol=1e-13).y[0, -1])
    forcing = {"inflow": Series(times, levels, interpolation)}
    found = run(LAKE, 60, "max(inflow)", times=knots, bindings={"q": expression("inflow")}, forcing=forcing)
    np.testing.assert_allclose(found.trajectories["P"][0], expected, rtol=1e-5, atol=1e-8)
    assert found.reduced[0, 0] == pytest.approx(levels[1:-1].max())


def test_a_step_value_holds_from_its_stamp():
    forcing = {"level": Series(np.array([0.0, 2, 5]), np.array([1.0, 7, 3]))}
    found = run(
        TANK, 5, "at(level, 2)", "final(level)", "duration(level > 5)", "mean(level)", forcing=forcing
    )
    assert found.reduced[:, 0] == pytest.approx([7, 3, 3, 23 / 5])


def test_a_scheduled_pulse_falls_at_its_exact_time():
    growth = model({"P": "0.1*P"}, [1], bounded="P")
    pulses = {"harvest": Pulse("P", "multiply", expression("0.25"), at=(20, 0, 10, 99))}
    texts = ["max(P)", "at(P, 10)", "max(P, start=10, end=11)", "first_time(P < 0.2)"]
    found = run(growth, 20, *texts, times=[0, 5, 10, 20], pulses=pulses)
    e = np.e
    assert found.trajectories["P"][0] == pytest.approx([1 / 4, e**0.5 / 4, e / 16, e**2 / 64], rel=1e-5)
    assert found.reduced[:, 0] == pytest.approx([e / 4, e / 16, e**1.1 / 16, 10], rel=1e-5)


def test_a_pulse_that_leaves_the_bounds_is_flagged():
    pulses = {"dredge": Pulse("P", "add", expression("-1"), at=(1,))}
    assert run(LAKE, 2, pulses=pulses).status == Status.OUT_OF_BOUNDS


def test_storms_follow_campbells_theorem():
    pulses = {"storm": Pulse("P", "add", Exponential(), rate=expression("f"))}
    found = run(LAKE, 150, "at(P, 10)", size=40_000, pulses=pulses, values={"f": 0.2, "mean": 3.0})
    early, late = found.reduced[0], found.final[0]
    assert_mean(early, 3.792723)
    assert_mean((early - 3.792723) ** 2, 15.563965)
    assert_mean(late, 6)
    assert_mean(late > 15, 0.040428)


def test_a_higher_rate_brings_the_same_storms_sooner():
    pulses = {"storm": Pulse("x", "add", expression("1"), rate=expression("f"))}
    slow, fast, none, undefined = (
        run(TANK, 500, "first_time(x > 2.5)", size=50, pulses=pulses, values={"f": f})
        for f in (0.1, 0.4, 0.0, -1.0)
    )
    np.testing.assert_allclose(slow.reduced, 4 * fast.reduced)
    assert (none.final == 0).all()
    assert (undefined.status == Status.NOT_A_NUMBER).all()


@pytest.mark.parametrize(
    ("rate", "message"), [("1 + sin(t)", "changes during a run"), ("1e9", "the limit is")]
)
def test_rates_that_cannot_be_drawn_are_refused(rate, message):
    with pytest.raises(InputError, match=message):
        run(TANK, 5, pulses={"storm": Pulse("x", "add", expression("1"), rate=expression(rate))})


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize(
    ("hatching", "total"),
    [
        ("where(200 < heat < 201, 10, 0)", 10),
        ("abs(heat - 77.7) < 0.5", 1),
        ("exp(-(heat - 200)^2)", np.pi**0.5),
    ],
)
def test_a_window_on_a_state_is_not_stepped_over(hatching, total, method):
    found = run(model({"heat": "1", "x": hatching}, [0, 1]), 365, method=method)
    assert found.final[1, 0] == pytest.approx(1 + total, rel=3e-4)
