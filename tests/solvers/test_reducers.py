import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from bloomrisk.solvers import Status
from tests.small_models import model, run

WAVE = model({"s": "c", "c": "-s"}, [0, 1], {"level": 0.5})  # s = sin(t), c = cos(t)
PI = np.pi
CLOSED_FORMS = {
    "final(s)": np.sin(7),
    "at(s*c, 2.5)": np.sin(5) / 2,
    "at(c, 0)": 1,
    "max(s)": 1,
    "min(s)": -1,
    "max(3*s + 4*c - 1)": 4,
    "max(s*c)": 0.5,
    "max(s*c + 1e6)": 1e6 + 0.5,
    "min(exp(s) + 0*t)": np.exp(-1),
    "max(s, start=2, end=6.5)": np.sin(2),
    "max(s - t/2)": np.sqrt(3) / 2 - PI / 6,
    "max(min(s, c))": np.sqrt(0.5),
    "max(where(abs(s - 0.3) < 1e-4, 5 + c, 0))": 5 + np.sqrt(1 - 0.2999**2),
    "min(abs(s - 0.3) + 1)": 1,
    "max(s^2 + c^2)": 1,
    "time_of_max(s)": PI / 2,
    "time_of_max(s*c, start=1)": 5 * PI / 4,
    "time_of_max(t)": 7,
    "time_of_max(level)": 0,
    "mean(s)": (1 - np.cos(7)) / 7,
    "mean(s^2, start=1, end=1 + pi)": 0.5,
    "integral(abs(s))": 4 + 1 - np.cos(7),
    "integral(t*c)": 7 * np.sin(7) + np.cos(7) - 1,
    "integral(max(0, s - 0.9))": 2 * np.sqrt(1 - 0.81) - 1.8 * np.arccos(0.9),
    "integral(s > level)": 2 * PI / 3 + 7 - 13 * PI / 6,
    "integral(exp(-((t - 3)/0.01)^2))": 0.01 * np.sqrt(PI),
    "duration(s < 0)": PI,
    "duration(s > c)": PI,
    "duration(s > 0 and c > 0)": PI / 2 + 7 - 2 * PI,
    "duration(0.3 < s < 0.3001, end=3)": 2 * (np.arcsin(0.3001) - np.arcsin(0.3)),
    "duration(s*s > 0.25, end=pi)": 2 * PI / 3,
    "duration(mod(t, 1) < 0.001)": 0.007,
    "duration(s < 2)": 7,
    "duration(s > 2)": 0,
    "first_time(s > level)": PI / 6,
    "first_time(s > level, start=1)": 1,
    "first_time(s < -level or c < -2)": 7 * PI / 6,
    "first_time(not s*c < 0.4)": np.arcsin(0.8) / 2,
    "first_time(s == level)": PI / 6,
    "first_time(c > 0)": 0,
    "first_time(t >= 2.5)": 2.5,
    "first_time(s > 1.001)": np.inf,
}


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 1e-5), ({"rtol": 1e-11, "atol": 1e-13}, 1e-7), ({"method": "stiff"}, 1e-5)],
)
def test_closed_forms(options, tolerance):
    # Those on t go apart, since they shorten everyone's steps.
    for timed in (False, True):
        texts = [
            text for text in CLOSED_FORMS if timed == any(f"{sign}t" in text for sign in ("(", "*", "- "))
        ]
        found = dict(zip(texts, run(WAVE, 7, *texts, **options).reduced[:, 0], strict=True))
        assert found == pytest.approx({text: CLOSED_FORMS[text] for text in texts}, abs=tolerance)


@given(st.floats(1, 99), st.floats(-3.5, 0))
def test_an_excursion_inside_one_step_is_found(centre, log_width):
    """A parabola is integrated exactly, so the steps grow far longer than the excursion."""
    width = 10**log_width / 2
    hill = model({"x": "v", "v": "-2"}, [0, 0], {"level": 0})
    values = {"x_initial": -(centre**2), "v_initial": 2 * centre, "level": -(width**2)}
    texts = ["max(x)", "time_of_max(x)", "duration(x > level)", "first_time(x > level)", "min(-x)"]
    found = run(hill, 100, *texts, values=values)
    assert found.steps < 40
    assert found.reduced[:, 0] == pytest.approx([0, centre, 2 * width, centre - width, 0], abs=1e-5)


def test_reducers_do_not_depend_on_the_saved_times():
    texts = ["max(s)", "duration(s > level)", "first_time(c < 0)", "mean(s*c)"]
    results = [run(WAVE, 7, *texts, times=times).reduced for times in ([], [0, 7], np.linspace(0, 7, 500))]
    assert results[0].tobytes() == results[1].tobytes() == results[2].tobytes()


def test_a_steep_integrand_is_refined():
    found = run(model({"x": "1"}, [0]), 50, "integral(exp(-x)*sin(x)^2 + 1/(1 + 100*(x - 20)^2))")
    expected = quad(
        lambda x: np.exp(-x) * np.sin(x) ** 2 + 1 / (1 + 100 * (x - 20) ** 2), 0, 50, points=[20], limit=200
    )
    assert found.reduced[0, 0] == pytest.approx(expected[0], rel=1e-6)


def test_each_member_has_its_own_window_and_a_bad_one_gives_nan():
    found = run(
        WAVE, 7, "at(s, level)", "mean(s, start=level)", size=3, values={"level": np.array([1, 3, 9.0])}
    )
    expected = [
        [np.sin(1), np.sin(3), np.nan],
        [(np.cos(1) - np.cos(7)) / 6, (np.cos(3) - np.cos(7)) / 4, np.nan],
    ]
    np.testing.assert_allclose(found.reduced, expected, atol=1e-5)


def test_an_undefined_value_makes_the_reducer_nan():
    texts = ["max(log(s + 0.5))", "mean(sqrt(s))", "duration(sqrt(s) > 0.5)", "first_time(sqrt(s) > 2)"]
    found = run(WAVE, 7, *texts)
    assert found.status == Status.OK
    assert np.isnan(found.reduced).all()


def test_a_value_that_creeps_up_to_a_plateau_peaks_at_the_end():
    growth = np.linspace(0.5, 3, 20)
    found = run(
        model({"x": "r*x*(1 - x)"}, [0.1], {"r": 1}), 365, "time_of_max(x)", size=20, values={"r": growth}
    )
    assert (found.reduced == 365).all()


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ("integral(exp(-(x - 500.3)^2))", np.sqrt(np.pi)),
        ("mean(sin(x)^2)", 0.5 - np.sin(2000) / 4000),
        ("integral(floor(x))", 499_500),
        ("integral(log(abs(x - 1)))", 999 * np.log(999) - 1000),
        ("integral(1/(x - 300)^2)", np.nan),
        ("integral(1/abs(x - 300))", np.nan),
    ],
)
def test_integrals_of_what_varies_far_more_than_the_state(output, expected):
    found = run(model({"x": "1"}, [0]), 1000, output)
    assert found.reduced[0, 0] == pytest.approx(expected, rel=1e-6, nan_ok=True)
