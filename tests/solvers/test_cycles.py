"""Cycles in time are resolved however calm the lake is, and times a rounding apart are one."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.parser import parse
from bloomrisk.solvers import Pulse, Status
from tests.small_models import model, run

WAVE = "sin(2*pi*t/period + phase)"
SHAPES = [
    WAVE,
    f"{WAVE}^4",
    f"abs({WAVE})^300",
    f"max(0, {WAVE})",
    f"exp(200*({WAVE} - 1))",
    f"1/(1 + exp(-30*{WAVE}))",
    "1/(1 + (30*(mod(t/period + phase, 1) - 0.5))^2)",
    "(4*(t/period - floor(t/period))*(1 - t/period + floor(t/period)))^20",
    "exp(-((mod(24*t/period, 24) - 13)/0.3)^2)",
    "sin(2*pi*clock/period + phase)^2",
]
# One kernel serves every shape, and a lake that loses a ten-thousandth gives error control no hint.
CALM = model(
    {
        "C": f"-k*C*({' + '.join(f'w{n}*{shape}' for n, shape in enumerate(SHAPES))})",
        "clock": "1",
    },
    [100, 0],
    {"k": 0, "period": 1, "phase": 0, **{f"w{n}": 0 for n in range(len(SHAPES))}},
)


def integrate_in_short_steps(text, end, steps, **values):
    times = (np.arange(steps) + 0.5) * end / steps
    return evaluate(parse(text, "test"), {"t": times, "clock": times, **values}).mean() * end


@given(
    st.lists(st.floats(0.1, 1), min_size=len(SHAPES), max_size=len(SHAPES)),
    st.sampled_from([1 / 24, 0.5, 1, 7, 365]) | st.floats(1 / 24, 365),
    st.floats(0, 6.3),
)
def test_random_periodic_terms_agree_with_short_fixed_steps(weights, period, phase):
    end, values = min(365 * period, 730), {"period": period, "phase": phase}
    total = sum(
        weight * integrate_in_short_steps(shape, end % period or period, 4000, **values) * (end % period > 0)
        + weight * integrate_in_short_steps(shape, period, 4000, **values) * (end // period)
        for weight, shape in zip(weights, SHAPES, strict=True)
    )
    found = run(CALM, end, values=values | {"k": 1e-4 / end} | {f"w{n}": w for n, w in enumerate(weights)})
    assert -np.log(found.final[0, 0] / 100) * end / 1e-4 == pytest.approx(total, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "method"), [*((shape, "auto") for shape in SHAPES[1:]), (SHAPES[1], "stiff")]
)
def test_each_shape_alone_is_resolved_at_any_period(shape, method):
    periods = np.array([1 / 24, 0.5, 1, 2, 73])
    lake = model({"C": f"-1e-6*C*{shape}", "clock": "1"}, [100, 0], {"period": 1, "phase": 0.3})
    found = run(lake, 146, size=5, values={"period": periods}, method=method)
    mean = integrate_in_short_steps(shape, 1, 20_000, period=1, phase=0.3)
    np.testing.assert_allclose(-np.log(found.final[0] / 100) / 146e-6, mean, rtol=3e-3)


def test_a_seasonal_load_does_not_force_daily_steps():
    found = run(model({"x": "1 + 0.5*sin(2*pi*t/365) - 0.01*x"}, [100]), 3650)
    assert found.steps[0] < 300


def test_a_cycle_far_too_fast_fails_at_once_and_says_so():
    found = run(model({"x": "sin(w*t)"}, [0], {"w": 1}), 100, size=2, values={"w": np.array([1, 1e12])})
    assert found.status.tolist() == [Status.OK, Status.STEP_LIMIT]
    assert found.steps[1] == 0
    assert "period" in found.errors[1]


@pytest.mark.parametrize("end", [1, 3, 4, 365])
def test_daylight_runs_to_any_end(end):
    assert run(model({"x": "max(0, sin(2*pi*t))"}, [0]), end).final[0, 0] == pytest.approx(
        end / np.pi, rel=3e-5
    )


@pytest.mark.parametrize(("unit", "days"), [("year", 365.25), ("week", 7)])
def test_dated_pulses_and_switches_fall_on_their_day(unit, days):
    start = dt.date(2015, 3, 1)
    tank = br.Model.from_text(f"time_unit = '{unit}'\nstates.y = 0\nparameters.q = 0\nequations.y = '0*q'")
    dates = [start + dt.timedelta(day) for day in range(1, 201)]
    study = {
        "model": tank,
        "time": {"start": start, "end": dates[-1], "save_every": 1 / days, "keep": ["y", "q"]},
        "parameters": {"q": " + ".join(f"(t >= {date})" for date in dates[:40])},
        "pulses": {"p": {"state": "y", "add": 1, "at": dates}},
    }
    results = br.run(study, workers=1)
    assert results.y.values.ravel().tolist() == list(range(201))
    assert results.q.values.ravel().tolist() == np.minimum(range(201), 40).tolist()


def test_a_time_a_rounding_before_a_pulse_is_that_of_the_pulse():
    late, one = 0.1 + 0.2, parse("1", "test")
    pulses = {
        "first": Pulse("x", "add", one, at=(late,)),
        "second": Pulse("x", "multiply", one * 5, at=(0.3,)),
    }
    for end in (1, 0.3):
        found = run(
            model({"x": "0*x"}, [0]), end, "at(x, 0.3)", "max(x, end=0.3)", times=[0.3], pulses=pulses
        )
        assert [*found.reduced[:, 0], found.trajectories["x"][0, 0]] == [5, 5, 5]
