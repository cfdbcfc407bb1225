"""What is tabulated, shared or written in runs gives the same numbers as the plain way."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import bloomrisk as br
from bloomrisk.models.forcing import Series
from bloomrisk.models.parser import parse
from bloomrisk.solvers import Problem, Status, solve
from bloomrisk.solvers.hoisting import hoist_formulas
from bloomrisk.solvers.system import lower_problem
from tests.small_models import model, reducer, run


def test_series_that_share_their_stamps_are_read_together_and_match_scipy():
    random, days = np.random.default_rng(3), np.arange(21.0)
    forcing = {name: Series(days, random.uniform(0.5, 2, 21).round(1)) for name in "ab"}
    forcing |= {name: Series(days, random.uniform(0.5, 2, 21), "linear") for name in "cd"}
    forcing["e"] = Series(np.array([-1, 7.5, 30]), np.array([1.0, 3, 9]))
    lake = model({"x": "q"}, [1], {"q": 0, "k": 0.4})
    rate = parse("1.07^(a + b)*k + 2^c/d + abs(c - d) - (a*e + k)*x", "test")
    problem = Problem(lake, 20, reducers=[reducer("mean(b)")], bindings={"q": rate}, forcing=forcing)
    sheets = hoist_formulas(lower_problem(problem), lake).sheets
    assert [sheet.names for sheet in sheets] == [("a", "b"), ("c", "d"), ("e",)]

    expected = [1.0]
    for span in pairwise(np.union1d(days, [7.5])):
        a, b, e = (forcing[name].sample(span[0]) for name in "abe")

        def slope(t, x, a=a, b=b, e=e):
            c, d = (forcing[name].sample(t) for name in "cd")
            return 1.07 ** (a + b) * 0.4 + 2**c / d + abs(c - d) - (a * e + 0.4) * x

        expected = solve_ivp(slope, span, expected, rtol=1e-9, atol=1e-12).y[:, -1]
    found = solve(problem, {}, 1)
    assert found.final[0] == pytest.approx(expected, rel=1e-5)
    assert found.reduced[0, 0] == pytest.approx(forcing["b"].values[:20].mean())


DAYLIGHT = Problem(
    model(
        {"P": "max(0, sin(2*pi*(t - dawn)))*P/(1 + P) - 0.2*P", "x": "-k*(x - P)"},
        [1, 0],
        {"dawn": 0, "k": 1},
    ),
    6,
    np.linspace(0, 6, 241),
    ["P", "x"],
)
SPEEDS = np.geomspace(0.1, 1e5, 1100)  # more members than take their turns together


@given(st.lists(st.integers(0, len(SPEEDS) - 1), min_size=1, max_size=30), st.booleans())
def test_a_member_has_the_same_bits_whether_or_not_it_shares_its_switches(places, is_shared):
    whole = solve(DAYLIGHT, {"k": SPEEDS, "dawn": 0.3}, len(SPEEDS))
    dawn = 0.3 if is_shared else np.full(len(places), 0.3)
    part = solve(DAYLIGHT, {"k": SPEEDS[places], "dawn": dawn}, len(places))
    assert 0 < whole.stiff.sum() < len(SPEEDS)
    assert part.steps.tolist() == whole.steps[places].tolist()
    assert part.trajectories["x"].tobytes() == whole.trajectories["x"][places].tobytes()


@given(st.integers(1, 200), st.integers(1, 40))
def test_many_saved_times_in_one_step_land_in_their_own_places(count, size):
    times, slopes = np.linspace(0, 10, count + 1), np.arange(size) - 3.0
    found = run(RAMP, 10, size=size, values={"v": slopes}, times=times)
    expected = 12.01 + slopes[:, None] * times
    assert (found.status == np.where(slopes < -1, Status.OUT_OF_BOUNDS, Status.OK)).all()
    np.testing.assert_allclose(found.trajectories["x"], np.where(expected < 0, np.nan, expected), atol=1e-9)


RAMP = br.Model.from_text("states.x = { initial = 12.01, min = 0 }\nparameters.v = 0\nequations.x = 'v'")
