import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from bloomrisk import load_model
from bloomrisk.solvers import Problem, Status
from bloomrisk.solvers.equations import Equations
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import ArrayMachine, make_provider
from bloomrisk.solvers.steppers.dormand_prince_5 import DormandPrince5
from bloomrisk.solvers.steppers.dormand_prince_8 import DormandPrince8
from bloomrisk.solvers.steppers.linear import Factors
from bloomrisk.solvers.steppers.rodas import Rodas
from bloomrisk.solvers.system import lower_problem
from tests.small_models import model, run

ROBERTSON = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
HIRES = {
    "y1": "-1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007",
    "y2": "1.71*y1 - 8.75*y2",
    "y3": "-10.03*y3 + 0.43*y4 + 0.035*y5",
    "y4": "8.32*y2 + 1.71*y3 - 1.12*y4",
    "y5": "-1.745*y5 + 0.43*y6 + 0.43*y7",
    "y6": "-280*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7",
    "y7": "280*y6*y8 - 1.81*y7",
    "y8": "-280*y6*y8 + 1.81*y7",
}


def exact(t):
    return np.array([np.exp(np.sin(t)), 1 / (1 + np.exp(np.sin(t)))])


def fixed_steps(method, count, end=4.0):
    """The largest errors at the steps' ends and inside them, on a nonlinear system that depends on time."""
    m = ArrayMachine(
        1, dict.fromkeys(["end", "rtol", "atol"], 1.0), make_provider({"x_initial": 1, "y_initial": 0.5}, 1)
    )
    equations = Equations(
        Members(m, lower_problem(Problem(model({"x": "x*cos(t)", "y": "-x*y^2*cos(t)"}, [1, 0.5]), end)))
    )
    h, y, errors = end / count, [m.value(value) for value in exact(0)], []
    for t in np.arange(count) * h:
        step = method(equations, m.value(t), m.value(h), y, equations.rates(m.value(t), y))
        y, inside = step.end, [step.curve(place).at(m.value(0.3)) for place in range(2)]
        errors.append(
            [np.abs([v.raw for v in found] - exact(t + s * h)).max() for found, s in [(y, 1), (inside, 0.3)]]
        )
    return np.max(errors, axis=0)


@pytest.mark.parametrize(
    ("method", "counts"),
    [(DormandPrince5, [40, 80, 160]), (DormandPrince8, [8, 12, 18, 27]), (Rodas, [80, 160, 320])],
)
def test_measured_order(method, counts):
    orders = -np.polyfit(np.log(counts), np.log([fixed_steps(method, count) for count in counts]), 1)[0]
    assert orders == pytest.approx(method.order, abs=0.06 * method.order)


@given(st.integers(1, 16), st.floats(0, 1), st.integers(0, 1000))
def test_sparse_factors_solve_like_numpy(size, density, seed):
    random, m = np.random.default_rng(seed), ArrayMachine(1, {}, make_provider({}, 1))
    matrix = random.uniform(-1, 1, (size, size)) * (random.random((size, size)) < density)
    matrix += np.diag(random.choice([-1, 1], size) * (size + 1))
    side = random.normal(size=size)
    factors = Factors({place: m.value(value) for place, value in np.ndenumerate(matrix) if value}, size)
    found = [value.raw for value in factors.solve([*map(m.value, side)])]
    np.testing.assert_allclose(found, np.linalg.solve(matrix, side), atol=1e-13)
    assert factors.negative_determinant.raw == (np.linalg.det(matrix) < 0)


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("bounded", ["", "abc"])
def test_robertson(method, bounded):
    robertson = model(ROBERTSON, [1, 0, 0], bounded=bounded)
    found = run(robertson, 1e11, times=[40, 1e11], method=method, rtol=1e-8, atol=1e-20)
    expected = [
        [0.7158270687, 2.083340149701e-8],
        [9.185534765e-6, 8.333360770335e-14],
        [0.2841637457, 0.9999999791665],
    ]
    np.testing.assert_allclose([path[0] for path in found.trajectories.values()], expected, rtol=1e-6)
    assert found.stiff.all()
    assert found.steps < 5000
    np.testing.assert_allclose(
        run(robertson, 40, method=method).final[:, 0], np.array(expected)[:, 0], rtol=1e-5
    )


def test_hires():
    found = run(model(HIRES, [1, 0, 0, 0, 0, 0, 0, 0.0057]), 321.8122, rtol=1e-8, atol=1e-12)
    expected = [7.371312573e-4, 1.442485726e-4, 5.888729741e-5, 1.175651343e-3]
    expected += [2.386356199e-3, 6.238968253e-3, 2.849998395e-3, 2.850001605e-3]
    np.testing.assert_allclose(found.final[:, 0], expected, rtol=1e-6)


def test_auto_chooses_for_each_member_and_the_curve_is_right_between_long_steps():
    rates, times = np.array([0.5, 1e4, 2.0, 1e9]), np.linspace(0, 30, 301)
    follower = model({"x": "-k*(x - cos(t)) - sin(t)"}, [1], {"k": 1})
    found = run(follower, 30, size=4, values={"k": rates}, times=times)
    assert found.stiff.tolist() == [False, True, False, True]
    np.testing.assert_allclose(found.trajectories["x"], np.tile(np.cos(times), (4, 1)), atol=1e-5)


def test_van_der_pol_against_radau():
    expected = solve_ivp(
        lambda t, y: [y[1], 300 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 400),
        [2, 0],
        "Radau",
        rtol=1e-8,
        atol=1e-10,
    )
    found = run(model({"x": "v", "v": "300*(1 - x^2)*v - x"}, [2, 0]), 400)
    np.testing.assert_allclose(found.final[:, 0], expected.y[:, -1], rtol=1e-4)


def test_the_explicit_method_stops_at_its_budget_on_a_stiff_model():
    found = run(model({"x": "-1e8*(x - 1)"}, [0]), 10, method="explicit", max_steps=5000)
    assert found.status == Status.STEP_LIMIT
    assert found.steps == 5000


def test_a_large_dense_stiff_model():
    size, random = 16, np.random.default_rng(3)
    basis = np.linalg.qr(random.normal(size=(size, size)))[0]
    speeds = np.logspace(-1, 5, size)
    matrix = (basis * -speeds) @ basis.T
    equations = {
        f"x{i}": " + ".join(f"{float(v)!r}*x{j}" for j, v in enumerate(row)) for i, row in enumerate(matrix)
    }
    found = run(model(equations, [1] * size), 3)
    assert found.stiff.all()
    np.testing.assert_allclose(
        found.final[:, 0], (basis * np.exp(-3 * speeds)) @ basis.T.sum(axis=1), atol=1e-6
    )


@pytest.mark.parametrize("rtol", [1e-6, 1e-12])
def test_deep_cycles_that_are_stiff_for_a_while_still_finish(rtol):
    values = {"A": 0.08, "sigma0": 30, "M1": 2, "M2": 1, "K": 50}
    auto, explicit = (
        run(load_model("chemostat"), 2000, "min(u)", values=values, rtol=rtol, method=method)
        for method in ("auto", "explicit")
    )
    assert np.log10(auto.reduced[0, 0]) == pytest.approx(-210.372, abs=0.01)
    assert auto.steps <= 3 * explicit.steps


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("unit", [1e-30, 1e-12, 1e-7, 1e15])
def test_accuracy_does_not_depend_on_the_unit(unit, method):
    found = run(model({"x": "v", "v": "-x"}, [unit, 0]), 20, method=method)
    assert found.final[:, 0] / unit == pytest.approx([np.cos(20), -np.sin(20)], abs=5e-5)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("max(x, c)", lambda c: c * np.exp(3 - (c - 0.1) / c)),
        ("where(x < c, x, 2*x)", lambda c: c * np.exp(2 * (3 - np.log(c / 0.1)))),
    ],
)
def test_a_step_across_a_switch_is_as_accurate_as_any(rate, exact):
    levels = np.linspace(0.2, 1.5, 500)
    found = run(model({"x": rate}, [0.1], {"c": 1}), 3, size=500, values={"c": levels})
    assert found.final[0] == pytest.approx(exact(levels), rel=2e-5)


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-9}, {"method": "stiff"}])
def test_a_large_model_with_nested_functions(options):
    """Its calls are interleaved, and its rates are a routine that each stage calls."""
    size, powers = 11, np.linspace(1.1, 1.9, 11)
    rates = {
        f"x{i}": f"exp(-x{(i + 1) % size}^{powers[i]}) - x{i}*tanh(x{i - 1 if i else 5})" for i in range(size)
    }
    start = np.linspace(0.2, 2, size)
    found = run(model(rates, start, bounded=rates), 10, **options)
    exact = solve_ivp(
        lambda t, x: np.exp(-(np.roll(x, -1) ** powers)) - x * np.tanh(np.r_[x[5], x[:-1]]),
        (0, 10),
        start,
        rtol=1e-12,
        atol=1e-12,
    )
    assert found.final[:, 0] == pytest.approx(exact.y[:, -1], rel=10 * options.get("rtol", 1e-6))
