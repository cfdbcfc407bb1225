"""States that slide along a switch, against closed forms and against Euler's method with tiny steps."""

import numpy as np
import pytest

import bloomrisk as br
from bloomrisk.models.evaluate import Evaluation
from bloomrisk.models.parser import parse
from bloomrisk.solvers import Pulse, Status
from tests.small_models import model, run


@pytest.mark.parametrize(
    ("demand", "bounded", "method"),
    [("d*(O > 0)", "O", "auto"), ("d*(O > 0)", "O", "stiff"), ("where(O < 0, 0, d)", "", "auto")],
)
def test_a_demand_that_stops_at_zero_takes_just_what_comes_in(demand, bounded, method):
    lake = model({"O": f"0.1*(9 - O) - {demand}", "used": demand}, [8, 0], {"d": 1}, bounded=bounded)
    d = np.array([1.0, 2, 50, 0.5])
    asked = ["min(O)", "duration(O <= 0)", f"integral({demand})", f"final({demand})"]
    found = run(lake, 100, *asked, size=4, values={"d": d}, method=method)
    oxic = 10 * np.log((10 * d[:3] - 1) / (10 * d[:3] - 9))
    used = [*(d[:3] * oxic + 0.9 * (100 - oxic)), 50]
    assert (found.status == Status.OK).all()
    assert (found.reduced[0, :3] == 0).all()
    np.testing.assert_allclose(found.reduced[1:], [[*100 - oxic, 0], used, [0.9, 0.9, 0.9, 0.5]], rtol=1e-5)
    np.testing.assert_allclose(found.final[1], used, rtol=1e-5)


def chatter(lake, end, steps):
    rates, h = Evaluation([*lake.equations.values()]), end / steps
    y = np.array([state.value for state in lake.states.values()])
    for step in range(steps):
        y = y + h * np.array(rates({"t": (step + 0.5) * h, **dict(zip(lake.states, y, strict=True))}))
    return y


@pytest.mark.parametrize(
    ("equations", "start"),
    [
        ({"O": "1 + sin(3*t) - 1.5*(O > 0)", "P": "(O/9 <= 0) - 0.1*P"}, [0.2, 0]),
        ({"O": "0.5 - (O > 0)", "N": "0.2 - 2*(O <= 0)*(N > 0)", "gas": "(O <= 0 and N > 0)"}, [0.5, 0.3, 0]),
        ({"A": "0.2 - (A > 0 and B > 0)", "B": "0.1*t - (A > 0 and B > 0)"}, [1, 0.2]),
        ({"x": "where(x*y > 1 + 0.1*t, -2, 1)", "y": "0.3*cos(t)"}, [0, 1]),
        ({"v": "2*sin(t) - ((v > 0) - (v < 0))", "x": "v"}, [0, 0]),
        ({"x": "min(1.5, 2*(x < 1)) - 1", "z": "(x < 1)^2"}, [0, 0]),
    ],
)
def test_sliding_is_the_limit_of_short_steps(equations, start):
    lake = model(equations, start)
    found = run(lake, 5)
    assert found.steps[0] < 500
    np.testing.assert_allclose(found.final[:, 0], chatter(lake, 5, 4000), atol=6e-3)


def test_a_pulse_or_a_rule_takes_a_state_off_its_switch():
    lake, two = model({"O": "1 - 2*(O > 0)", "dead": "O <= 0"}, [1, 0], bounded="O"), parse("2", "test")
    pulses = {
        "storm": Pulse("O", "add", two, at=(2,)),
        "aerator": Pulse("O", "add", two, when=parse("dead > 1", "test")),
    }
    found = run(lake, 8, "duration(O > 0)", times=[2, 3, 4.5, 6], pulses=pulses)
    assert found.trajectories["O"][0] == pytest.approx([2, 1, 0, 1])
    assert (found.reduced[0, 0], found.final[1, 0]) == pytest.approx((5, 1.5))


def test_each_layer_of_a_column_slides_by_itself():
    column = br.Model.from_text("""
        dimensions.layer = 6
        states.O = { initial = 2, min = 0, over = "layer" }
        equations.O = "previous(O, 6) - 2*O + next(O, 0) - 2*(O > 0)"
    """)
    # In the steady state the first layer has 6 - 2*O = 2, and the second gets just what it can use.
    found = br.simulate(column, [0, 100]).O.isel(time=-1)
    np.testing.assert_allclose(found, [2, 0, 0, 0, 0, 0], atol=1e-5)


def test_a_layer_stays_exactly_empty_while_the_one_above_comes_and_goes():
    column = model(
        {"top": "2*sin(t) + 2 - 3*(top > 0)", "bottom": "0.1*top - (bottom > 0)"},
        [0, 0],
        bounded=["top", "bottom"],
    )
    found = run(column, 50, "max(top)", "max(bottom)", "duration(bottom <= 0)")
    assert found.reduced[:, 0].tolist() == [pytest.approx(2 * 3**0.5 - 2 * np.pi / 3, rel=1e-5), 0, 50]


def test_a_state_on_a_moving_level_is_neither_above_nor_below_it():
    lake = model({"x": "1 - 2*(x > 2 + 0.3*sin(t))"}, [2])
    asked = [f"duration(x {sign} 2 + 0.3*sin(t))" for sign in ("<", ">=", ">")]
    assert run(lake, 30, *asked).reduced[:, 0].tolist() == [0, 30, 0]


def test_a_root_that_its_condition_guards_is_never_taken_past_it():
    weir = model({"h": "where(h > 1, -sqrt(h - 1), 0) - 0.1"}, [2])
    assert run(weir, 5).final[0, 0] == pytest.approx(0.5 + 0.2 * (1 - 0.1 * np.log(11)), rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "method", "advice"),
    [
        ("-1e7*(y - cos(t))", "explicit", "stiff"),
        ("0.5 - floor(y)", "auto", "flips back and forth"),
        ("cos(100*t^2)", "auto", "raise max_steps"),
    ],
)
def test_advice_names_the_real_cause(rate, method, advice):
    found = run(model({"y": rate}, [0.9]), 10, method=method, max_steps=2000)
    assert found.status == Status.STEP_LIMIT
    assert advice in found.errors[0]
