import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from scipy.integrate import solve_ivp

import bloomrisk as br
from bloomrisk.models import Quantity
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.parser import parse
from bloomrisk.models.parts import ModelParts
from bloomrisk.models.python.calling import Parameters
from bloomrisk.models.python.writing import write_model_file
from bloomrisk.solvers import Problem, Status, solve
from tests.models.strategies import expressions
from tests.small_models import run

STATES = {"N": 1.0, "P": {"initial": 0.5, "min": 0}}
PARAMETERS = {"q": 0.7, "b": 0.4}
MIXING = np.array([[-1.0, 0.3], [0.2, -0.5]])


def unpacking(t, y, p):
    (N, P), (q, b) = y, p
    growth = b * N * P
    growth -= 0.1 * P**1.5
    return [q * (1 + np.sin(t)) - growth, growth - np.where(N > 1, 0.3, 0.1) * P]


def filling(t, y, p):
    rates = np.zeros(len(y))
    rates[0] = p["q"] - np.minimum(y[0], 0.8) * np.clip(y[1], 0, 2)
    rates[1] += p.b * np.exp(-y.sum()) * y[1]
    return rates


def vectors(t, y, p):
    y = np.asarray(y, dtype=float)
    return (
        MIXING @ np.maximum(y, 0.6) + np.array([p[0], 0]) * np.tanh(y) / np.sum(y**2) + np.log1p(y) * (t > 2)
    )


def keywords(t, y, q, b):
    return {"P": b * y[1] * (1 - y[1]), "N": q - abs(y[0]) * ((y[1] > 0.6) & (y[1] < 0.8))}


def interpolating(t, y, p):
    return [p.q * np.interp(t, [0, 5], [1, 3]) - y[0], p.b * y[1] * (y[0] - y[1])]


def special(t, y, p):
    return [p.q * np.cbrt(1 + t) - y[0], p.b * y[1] * (y[0] - y[1])]


def branching(t, y, p):
    return [p.q - (y[0] if y[0] > 0.8 else 0.8 * math.exp(y[0] - 0.8)), p.b * y[1] * (y[0] - y[1])]


def summing(t, y, p):
    """On a batch this runs without error, but adds up all the members."""
    return [np.cbrt(p.q) - np.sum(y), -p.b * y[1]]


def scipy_path(function, times, q):
    def rates(t, y):
        if function is keywords:
            return [keywords(t, y, q, 0.4)[name] for name in STATES]
        return function(t, y, Parameters(["q", "b"], [q, 0.4]))

    return solve_ivp(rates, (0, times[-1]), [1, 0.5], t_eval=times, rtol=1e-10, atol=1e-12).y


@pytest.mark.parametrize(
    ("function", "note"),
    [
        *((function, "") for function in (unpacking, filling, vectors, keywords, interpolating)),
        (special, "batched on NumPy"),
        (branching, "one member at a time"),
        (summing, "one member at a time"),
    ],
)
def test_every_style_gives_scipys_answer(function, note):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = br.Model.from_function(function, states=STATES, parameters=PARAMETERS)
    assert [note in str(warning.message) for warning in caught] == [True] * bool(note)
    assert (model.function is None) == bool(model.text) == (not note)
    times, loads = np.linspace(0, 5, 11), np.array([0.3, 0.9])
    found = run(model, 5, "max(N)", size=2, values={"q": loads}, times=times, rtol=1e-8, atol=1e-11)
    for member, q in enumerate(loads):
        expected = scipy_path(function, times, q)
        np.testing.assert_allclose(
            [path[member] for path in found.trajectories.values()], expected, atol=2e-6
        )
        assert found.reduced[0, member] >= expected[0].max() - 1e-6


@given(expressions())
def test_a_written_model_reads_back_the_same(text):
    rate, point = parse(text, "here"), {"x": 0.3, "y": -1.7}
    parts = ModelParts('a "b"', "here", "", {"x": Quantity(1.0)}, {"y": Quantity(2.0, plausible=(1, 3))})
    written = write_model_file(parts, {"x": rate})
    np.testing.assert_equal(
        evaluate(br.Model.from_text(written).equations["x"], point), evaluate(rate, point)
    )


@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
def test_untraced_functions_get_stiffness_populations_noise_and_their_own_failures():
    def rates(t, y, p):
        if p.b > 1e5 and t > 0.5:
            raise RuntimeError("too deep")
        return [-p.b * (y[0] - math.cos(t)) - math.sin(t), -20 * y[1]]

    model = br.Model.from_function(rates, states=STATES, parameters=PARAMETERS)
    found = run(model, 3, size=3, values={"b": np.array([1, 1e5, 2e5])})
    assert found.status.tolist() == [Status.OK, Status.OK, Status.RAISED]
    assert found.errors == {2: "RuntimeError: too deep"}
    assert found.stiff[:2].tolist() == [False, True]
    np.testing.assert_allclose(found.final[:, :2].T, [[np.cos(3), 0.5 * np.exp(-60)]] * 2, rtol=1e-4)

    traced = br.Model.from_function(lambda t, y, p: [-y[0], 0 * y[1]], states=STATES)
    untraced = br.Model.from_function(lambda t, y, p: [-float(y[0]), 0], states=STATES)
    noise = {"noise": {"P": parse("0.3*P", "here")}, "size": 3, "noise_step": 0.125}
    np.testing.assert_allclose(
        *(run(item, 1, "min(P)", **noise).reduced for item in (traced, untraced)), rtol=1e-5
    )


def test_a_black_box_that_raises_fails_that_member_alone():
    def simulator(p):
        return {"depth": math.sqrt(p["q"]), "twice": 2 * p.b}

    model = br.Model.from_function(simulator, parameters=PARAMETERS)
    found = solve(Problem(model, 0), {"q": np.array([4, -1, 9.0])}, 3)
    assert found.status.tolist() == [Status.OK, Status.RAISED, Status.OK]
    np.testing.assert_equal(found.outputs, {"depth": [2, np.nan, 3], "twice": [0.8, np.nan, 0.8]})
    assert found.errors[1].startswith("ValueError")


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (lambda t, y, p: [1], {"states": STATES}, "1 values for 2 names"),
        (lambda t, y, p: [p["Q"], 0], {"states": STATES}, "Did you mean 'q'"),
        (lambda t, y, p: None, {"states": STATES}, "returned None"),
        (lambda t, y, p: np.random.default_rng().random(2), {"states": STATES}, "different rates"),
        (lambda t, y, p: y, {}, "give states"),
        (lambda p: 1.0, {}, "outputs="),
        (lambda p: 1.0, {"outputs": ["q"]}, "already a name"),
        (lambda t, y, p: y, {"states": ["N"]}, "give a dict"),
    ],
)
def test_bad_functions_are_refused(function, arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.Model.from_function(function, parameters=PARAMETERS, **arguments)


def one_vector(t, y, p):
    return np.concatenate([-p.v[:, None] * y[:6].reshape(2, 3), [[y[:6].sum()]]], axis=None)


def an_array_each(t, y, p):
    return {"S": y[:6].sum() * math.erf(100 + t), "B": -p.v[:, None] * y[:6].reshape(2, 3)}


@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
@pytest.mark.parametrize("function", [one_vector, an_array_each])
def test_a_function_may_have_dimensions(function):
    start, v = np.arange(6.0).reshape(2, 3), np.array([[0.5], [2]])
    model = br.Model.from_function(
        function,
        dimensions={"group": ["a", "b"], "layer": 3},
        states={"B": {"initial": start, "over": ["group", "layer"]}, "S": 0},
        parameters={"v": {"value": 0.5, "over": "group"}},
    )
    found = br.simulate(model, [1], parameters={"v[b]": 2}).isel(time=0)
    np.testing.assert_allclose(found.B, start * np.exp(-v), rtol=1e-5)
    assert found.S.item() == pytest.approx((start * (1 - np.exp(-v)) / v).sum(), rel=1e-5)
