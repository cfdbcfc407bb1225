import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.models.calculus import derivative
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import symbol
from bloomrisk.models.tables import Lookup, look_up
from bloomrisk.solvers.enclosures import enclose
from bloomrisk.solvers.machine import ArrayMachine, Value, make_provider
from tests.small_models import run

REFERENCE = Path(__file__).parents[1] / "reference" / "language"


def with_table(keys, rate="f(t)"):
    return f"states = {{ y = 0 }}\nequations = {{ y = '{rate}' }}\n[tables]\nf = {keys}\n"


@pytest.mark.parametrize(("method", "rtol"), [("explicit", 1e-6), ("stiff", 1e-6), ("explicit", 1e-9)])
def test_the_reservoir_meets_its_reference(method, rtol):
    known, model = (
        json.loads((REFERENCE / "lookup.json").read_text()),
        br.load_model(REFERENCE / "lookup.toml"),
    )
    summers = [f"mean(M/V, start={91 + 365 * k}, end={273 + 365 * k})" for k in range(3)]
    found = run(model, 1095, *summers, times=known["times"], method=method, rtol=rtol)
    for name in "VM":
        assert found.trajectories[name][0] == pytest.approx(known[name], rel=10 * rtol)
    assert found.reduced[:, 0] == pytest.approx(known["summer_mean_TP"], rel=10 * rtol)


@pytest.mark.parametrize(("knots", "argument"), [(5, "t - 1"), (64, "t - 1"), (64, "t"), (63, "clock")])
def test_a_repeating_table_integrates_to_its_trapezoids(knots, argument):
    random = np.random.default_rng(knots)
    x, y = np.sort(random.uniform(3, 12, knots)), random.uniform(0, 1, knots)
    model = br.Model.from_text(
        f"states = {{ y = 0, clock = 0 }}\nequations = {{ y = 'f({argument})', clock = 1 }}\n"
        f"tables.f = {{ x = {x.tolist()}, y = {y.tolist()}, repeat = 10 }}"
    )
    exact = 3 * np.trapezoid(np.r_[y, y[0]], np.r_[x, x[0] + 10])
    assert br.simulate(model, [30]).y.item() == pytest.approx(
        exact, rel=2e-5 if argument == "clock" else 1e-12
    )


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([None, 10.0]))
def test_values_slopes_and_bounds_agree_with_numpy(seed, repeat):
    random = np.random.default_rng(seed)
    knots = random.integers(2, 30)
    x, y = np.sort(random.uniform(-3, 6, knots)), random.normal(size=knots)
    value = look_up(Lookup.through(x, y, repeat), symbol("x"))
    left = random.uniform(-25, 25, 50)
    points = left + np.linspace(0, 1, 40)[:, None] * random.exponential(size=50)
    both = [evaluate(item, {"x": points}) for item in (value, derivative(value, "x"))]
    assert both[0] == pytest.approx(np.interp(points, x, y, period=repeat), abs=1e-9)
    slope = (np.interp(points + 1e-8, x, y, period=repeat) - np.interp(points, x, y, period=repeat)) / 1e-8
    assert both[1] == pytest.approx(slope, rel=1e-4, abs=1e-4)
    m = ArrayMachine(50, {}, make_provider({}, 50))
    span = {"x": (Value(m, "float", points[0]), Value(m, "float", points[-1]))}
    for found, (low, high) in zip(both, enclose(m, [value, derivative(value, "x")], span, {}), strict=True):
        assert (low.raw - 1e-9 <= found).all()
        assert (found <= high.raw + 1e-9).all()


def test_equilibria_lie_where_the_table_says():
    model = br.Model.from_text(with_table("{ x = [0, 2, 3, 9], y = [0, 3, 1, 7] }", "2 - f(y)"))
    found = br.equilibria(model)
    assert sorted(found.y.values) == pytest.approx([4 / 3, 2.5, 4])
    assert found.sortby("y").leading_real_part.values == pytest.approx([-1.5, 2, -1])


def test_a_file_is_read_afresh_and_then_travels_in_the_text(tmp_path):
    (tmp_path / "m.toml").write_text(with_table('{ file = "f.csv", x = "depth", y = "area" }'))
    for top in (2, 4):
        (tmp_path / "f.csv").write_text(f"Depth (m);Area\n10,0;{top}\n0,0;0\n")
        model = br.load_model(tmp_path / "m.toml")
        assert br.simulate(model, [10]).y.item() == pytest.approx(5 * top)
    (tmp_path / "f.csv").unlink()
    again = br.Model.from_text(model.text)
    assert (again.tables, again.text) == (model.tables, model.text)


@pytest.mark.parametrize(
    ("keys", "rate", "message"),
    [
        ("{ x = [0, 2, 1], y = [0, 1, 2] }", "f(t)", "tables.f: the table is not sorted.*1 follows 2. Sort"),
        ("{ x = [0, 1, 1], y = [0, 1, 2] }", "f(t)", "tables.f: .*Keep one"),
        ("{ x = [0, 1], y = [0] }", "f(t)", "x has 2 values and y has 1"),
        ("{ x = [0], y = [0] }", "f(t)", "use a parameter"),
        ("{ x = [0, 9], y = [0, 1], repeat = 5 }", "f(t)", "starts again at x = 5"),
        ("{ x = [0, 1], y = [0, 1], repeats = 5 }", "f(t)", "Did you mean 'repeat'"),
        ("{ x = [0, 1], y = [0, nan] }", "f(t)", "tables.f.y.1"),
        ("{ x = 'a', y = 'b' }", "f(t)", "add the key `file`"),
        ("{ file = 'gone.csv' }", "f(t)", "tables.f: .*gone.csv"),
        ("3", "f(t)", "give its points"),
        ("{ x = [0, 1], y = [0, 1] }", "2*f", "equations.y: 'f' is a table"),
        ("{ x = [0, 1], y = [0, 1] }", "f(t, y)", "takes one argument"),
        ("{ x = [0, 1], y = [0, 1] }", "y(t)", r"write 'y' without '\(t\)'"),
        ("{ x = [0, 1], y = [0, 1] }", "y(1 - y)", r"write 'y\*\(...\)'"),
        ("{ x = [0, 1], y = [0, 1] }", "expp(y)", "Did you mean 'exp'"),
    ],
)
def test_a_mistake_is_named(keys, rate, message):
    with pytest.raises(br.InputError, match=message):
        br.Model.from_text(with_table(keys, rate))
