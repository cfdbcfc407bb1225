"""Functions that could be traced, batched, called or recognised wrongly."""

import math
import random
import warnings
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad, solve_ivp

import bloomrisk as br
from bloomrisk.models.python.calling import Parameters

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
TWO = {"states": {"N": 1.0, "P": 0.1}, "parameters": {"q": 0.5}}


def compare_with_scipy(function, end, loads=(0.3, 0.5, 0.9), max_step=np.inf):
    model = br.Model.from_function(function, **TWO)
    study = {"model": model, "time": {"end": end}, "outputs": {"last": "final(P)"}}
    study |= {"parameters": {"q": {"dist": "choice", "values": list(loads)}}}
    results = br.run(study | {"seed": 1, "sampling": {"method": "lhs", "n": len(loads)}}, workers=1)
    for q, found in zip(results.q.values.tolist(), results["last"].values, strict=True):
        own = solve_ivp(
            lambda t, y, q=q: function(float(t), y, Parameters(["q"], [q])),
            (0, end),
            [1, 0.1],
            rtol=1e-8,
            atol=1e-10,
            max_step=max_step,
        )
        assert found == pytest.approx(own.y[1, -1], rel=1e-3)
    return results


@pytest.mark.parametrize(
    "term",
    [
        lambda t, y, p: (y[0] > 2) + (y[1] > 2),
        lambda t, y, p: (t > 5) + (t > 10) + (p.q > 0.4),
        lambda t, y, p: (t > 5) + (y[1] > 2),
        lambda t, y, p: np.sum(y > 2),
        lambda t, y, p: sum(y > 2),
        lambda t, y, p: np.sum([y[0] > 2, y[1] > 2]),
        lambda t, y, p: (y[0] > 2) * (y[1] > 2) + (y[0] > 3),
        lambda t, y, p: (y[0] > 2).astype(float) + (y[1] > 2),
        lambda t, y, p: np.min([y[0], y[1], 2]),
    ],
)
def test_conditions_add_up_as_they_do_in_the_function(term):
    def rates(t, y, p):
        return [0.5 * term(t, y, p) + p.q - 0.1 * y[0], 0.2 * y[0] - 0.1 * y[1]]

    compare_with_scipy(rates, 20, [0.5])


@pytest.mark.parametrize(
    "read",
    [
        lambda t, y, p: np.interp(y[0], [0, 2, 3], [0.1, 0.5, 0.2]),
        lambda t, y, p: np.interp(y, [1.5, 2, 3], [0.1, 0.5, 0.2], left=0, right=p.q).sum(),
        lambda t, y, p: np.interp(t, xp=[4, 1, 2], fp=[0.1, 0.5, 0.2], period=3.5),
        lambda t, y, p: np.interp(t, [1, 2 + p.q, 5], [0.1, p.q, 0.2]),
    ],
)
def test_interpolation_is_traced(read):
    def rates(t, y, p):
        return [p.q - 0.1 * y[0], read(t, y, p) - 0.1 * y[1]]

    assert br.Model.from_function(rates, **TWO).text
    compare_with_scipy(rates, 10, [0.5], max_step=0.5)


def test_members_are_never_mixed():
    def rates(t, y, p):
        least = np.nanmin([np.cbrt(y[0]), 5 + 0 * t])
        return [p.q - 0.1 * y[0], np.where((t > 6.1) & (t < 6.9), least, 0.01) - 0.1 * y[1]]

    compare_with_scipy(rates, 8, max_step=0.1)


def test_a_trace_is_checked_over_the_span_of_the_study():
    def rates(t, y, p):
        late = t > 20_000 if isinstance(t, float) else 0
        return [0 * y[0], 1e-3 * (p.q + late)]

    model = br.Model.from_function(rates, **TWO, time_unit="second")
    assert model.text
    results = br.run({"model": model, "time": {"end": 40_000}, "outputs": {"last": "final(P)"}})
    assert results["last"].item() == pytest.approx(40.1)
    assert "where the function itself gives" in results.attrs["notes"]
    assert br.simulate(model, [40_000]).P.item() == pytest.approx(40.1)


@pytest.mark.parametrize(
    ("pump", "share"),
    [
        (lambda t, start: 1.0 if start < t % 1 < start + 0.25 else 0.0, 0.25),
        (lambda t, start: float(int(t * 24 * 12) % (24 * 12) == int(start * 100)), 1 / 24 / 12),
        (lambda t, start: math.exp(40 * (math.cos(2 * math.pi * (t - start)) - 1)), None),
    ],
)
def test_a_daily_event_in_an_untraced_function_is_not_stepped_over(pump, share):
    model = br.Model.from_function(
        lambda t, y, p: [-0.05 * pump(t, p.start) * y[0]], states={"C": 1}, parameters={"start": 0.4}
    )
    study = {"model": model, "time": {"end": 30}, "outputs": {"last": "final(C)"}, "seed": 1}
    study |= {"solver": {"rtol": 1e-7}}
    study |= {"parameters": {"start": {"spread": 0.5}}, "sampling": {"method": "random", "n": 2}}
    share = share or quad(pump, 0, 1, (0.4,))[0]
    np.testing.assert_allclose(-np.log(br.run(study, workers=1)["last"]), 1.5 * share, rtol=1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda P, t, load, loss: load - loss * P,
        lambda y, time, p: p.load - p.loss * y,
        lambda state, _, p: p.load - p.loss * state,
        lambda u, p, t: p.load - p.loss * u,
        lambda x, y, p: p.load - p.loss * y,
        lambda t, P, load, loss: load - loss * P,
    ],
)
def test_the_order_of_arguments_is_read_from_their_names(function):
    model = br.Model.from_function(function, states={"P": 1}, parameters={"load": 0.5, "loss": 1})
    assert br.simulate(model, [2]).P.item() == pytest.approx(0.5 + 0.5 * math.exp(-2), rel=1e-5)


@pytest.mark.parametrize(
    "label",
    [
        lambda P, N: pd.Series({"P": P, "N": N}),
        lambda P, N: pd.DataFrame([{"P": P, "N": N}]),
        lambda P, N: xr.DataArray([float(P), float(N)], {"state": ["P", "N"]}),
        lambda P, N: namedtuple("Rates", "P N")(P, N),
        lambda P, N: namedtuple("Rates", "dPdt dNdt")(P, N),
        lambda P, N: namedtuple("Rates", "first second")(N, P),
    ],
)
def test_labelled_rates_go_by_their_labels(label):
    model = br.Model.from_function(lambda t, y, p: label(-y[1], 0 * y[0]), **TWO)
    found = br.simulate(model, [1])
    assert [found.N.item(), found.P.item()] == pytest.approx([1, 0.1 / math.e], rel=1e-5)


def test_states_unpacked_in_another_order_get_a_warning():
    def rates(t, y, p):
        P, N = y
        return [-P, -N]

    with pytest.warns(br.BloomriskWarning, match="unpacks its states as P, N"):
        br.Model.from_function(rates, **TWO)


def test_rates_that_are_rarely_random_or_have_a_memory_are_refused():
    generator, pump = np.random.default_rng(0), {"on": 0}

    def remembering(t, y, p):
        pump["on"] = 1 if y[0] > 20 else 0 if y[0] < 0.05 else pump["on"]
        return [-pump["on"], 0]

    for rates in [lambda t, y, p: [generator.random() < 1e-9, 0], remembering]:
        with pytest.raises(br.InputError, match="different rates"):
            br.Model.from_function(rates, **TWO)


@pytest.mark.parametrize(
    ("box", "is_random"),
    [
        (lambda p: [random.gauss(p.a, 1)], True),
        (lambda p: [np.random.default_rng().normal()], True),
        (lambda p: [p.a + (np.random.rand() < 1e-9)], True),
        (lambda p: [np.random.default_rng(3).normal()], False),
        (lambda p: [random.seed(1) or random.random()], False),
    ],
)
def test_a_random_black_box_gets_a_note(box, is_random):
    model = br.Model.from_function(box, parameters={"a": 1}, outputs=["y"])
    assert ("random numbers" in br.run({"model": model}).attrs["notes"]) == is_random


def test_the_note_names_the_call_and_its_line():
    def rates(t, y, p):
        return [2 * math.erf(y[0]), 0]

    note = br.Model.from_function(rates, **TWO).note
    assert f"'math.erf(y[0])' on line {rates.__code__.co_firstlineno + 1} of test_trust.py" in note
    typed = {"math": math}
    exec("def rates(t, y, p):\n return [2 * math.erf(y[0]), 0]", typed)
    assert "'math.erf' on line 2" in br.Model.from_function(typed["rates"], **TWO).note


def test_a_changed_value_or_file_never_extends_old_results(tmp_path):
    settings, file = {"k": 1.0}, tmp_path / "k.txt"
    file.write_text("1")
    model = br.Model.from_function(
        lambda p: {"y": settings["k"] * np.loadtxt(file) * p.a}, parameters={"a": 1}
    )

    def run(n):
        study = {"model": model, "seed": 1, "parameters": {"a": {"spread": 0.5}}}
        return br.run(study | {"sampling": {"method": "sobol", "n": n}}, out=tmp_path / "out", workers=1)

    run(16)
    settings["k"] = 10.0
    with pytest.raises(br.InputError, match="reads other numbers"):
        run(32)
    settings["k"] = 1.0
    file.write_text("10")
    with pytest.raises(br.InputError, match="a file or a value that it reads has changed"):
        run(32)
    file.write_text("1")
    results = run(32)
    np.testing.assert_array_equal(results.y, results.a)


def test_a_value_changed_after_tracing_gets_a_warning():
    settings = {"k": 1.0}
    model = br.Model.from_function(lambda t, y, p: -settings["k"] * y, **TWO)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        br.simulate(model, [1])
    settings["k"] = 2.0
    with pytest.warns(br.BloomriskWarning, match="call Model.from_function again"):
        br.simulate(model, [1])


def test_steps_end_at_dawn_and_dusk_in_an_untraced_function():
    def rates(t, y, p):
        return [-0.003 * max(0, math.sin(2 * math.pi * t)) * y[0]]

    last = br.simulate(br.Model.from_function(rates, states={"C": 1}), [10]).C.item()
    assert -math.log(last) == pytest.approx(0.03 / math.pi, rel=2e-5)
