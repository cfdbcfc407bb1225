"""`equilibria` on users' own models, the awkward ones above all."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.dynamics.eigenvalues import find_leading_real_parts
from bloomrisk.models.evaluate import evaluate
from tests.dynamics.small_models import predator_prey, shallow_lake, small_model

pytestmark = pytest.mark.filterwarnings("error")


def assert_points(model, expected, stable=None, rtol=1e-9, **arguments):
    found = br.equilibria(model, **arguments)
    points = np.stack([found[name].values for name in model.states], axis=1)
    expected = np.reshape(expected, (-1, points.shape[1]))
    assert len(points) == len(expected), points
    for number, point in enumerate(expected):
        (row,) = np.flatnonzero(np.isclose(points, point, rtol=rtol, atol=0).all(axis=1))
        assert stable is None or found.stable.values[row] == stable[number]
    return found


def lake_roots(load, loss=0.52):
    roots = np.roots([-loss, load + 1, -loss, load])
    return np.sort(roots[roots.imag == 0].real)


def test_three_equilibria_of_a_shallow_lake():
    found = assert_points(shallow_lake(), lake_roots(0.05), [True, False, True])
    assert found.attrs["regime"] == "several stable states"


@pytest.mark.parametrize("offset", [1e-4, 1e-8, 1e-11, -1e-11, -1e-8])
def test_twins_beside_a_fold_are_neither_lost_nor_invented(offset):
    model = small_model({"x": "gap - (x - 3)^2"}, {"gap": 1.0})
    expected = [3 - offset**0.5, 3 + offset**0.5] if offset > 0 else []
    assert_points(model, expected, [False, True], parameters={"gap": offset})


@pytest.mark.parametrize(
    ("rate", "low", "root"),
    [("-(x - 3)^2", 0, 3), ("6*x - x^2 - 9", 0, 3), ("-x^3", None, 0), ("q - x^2", 0, 0)],
)
def test_a_multiple_root_is_listed_once_and_not_called_stable(rate, low, root):
    assert_points(small_model({"x": rate}, {"q": 0}, low=low), [root], [False], rtol=1e-4)


def test_a_triple_root_is_listed_once():
    assert_points(small_model({"x": "8 - 12*x + 6*x^2 - x^3"}), [2], rtol=1e-4)
    assert_points(small_model({"x": "(2 - x)^3"}), [2], rtol=1e-4)


@pytest.mark.parametrize("offset", [1e-3, 1e-10, 0, -1e-10])
def test_an_inner_equilibrium_beside_the_boundary(offset):
    K = 0.5 * (1 + offset)
    inner = [(0.5, 1.5 * (1 - 0.5 / K))] * (offset > 0)
    stable = [False, offset < 0, True]
    assert_points(predator_prey(), [(0, 0), (K, 0), *inner], stable, rtol=1e-4, parameters={"K": K})


@pytest.mark.parametrize("start", ["right", "zero"])
@pytest.mark.parametrize(("cells", "moles", "second"), [(1e9, 1e-9, 1), (1e-12, 1e12, 1e-8), (1e14, 1, 1e6)])
def test_units_do_not_matter(cells, moles, second, start):
    equations = {
        "P": "T*u*(0.05 - 0.52*P/u + (P/u)^2/(1 + (P/u)^2))",
        "A": "T*A*(P/u/(1 + P/u) - 0.2 - A/c)",
    }
    starts = {"P": {"initial": moles * (start == "right")}, "A": {"initial": cells * (start == "right")}}
    model = small_model(equations, {"T": 1.0, "u": 1.0, "c": 1.0}, **starts)
    points = [(P * moles, 0) for P in lake_roots(0.05)]
    points += [(P * moles, cells * (P / (1 + P) - 0.2)) for P in lake_roots(0.05)[1:]]
    values = {"T": second, "u": moles, "c": cells}
    assert_points(model, points, [True, False, False, False, True], parameters=values)
    batch = br.equilibria(model, parameters=values | {"T": [second]})
    assert batch.sizes["equilibrium"] == 5


def test_states_without_bounds():
    lorenz = {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"}
    arm = (8 / 3 * 9) ** 0.5
    model = small_model(lorenz, {"r": 10}, low=None)
    assert_points(model, [(0, 0, 0), (arm, arm, 9), (-arm, -arm, 9)], [False, True, True])
    assert_points(small_model({"x": "x - x^3"}, low=None), [-1, 0, 1], [True, False, True])
    assert_points(small_model({"x": "y", "y": "-x^3 - y"}, low=None), [(0, 0)])


def test_bounds_on_both_sides():
    allele = small_model({"p": "p*(1 - p)*(p - 0.3)"}, p={"initial": 0.5, "max": 1})
    assert_points(allele, [0, 0.3, 1], [True, False, True])
    assert_points(small_model({"x": "(x - 1)*(x - 2)*(x - 5)"}, low=2, x={"initial": 3}), [2, 5])
    assert_points(small_model({"x": "(x + 1)*(x - 2)"}, low=None, x={"initial": -3, "max": 0}), [-1])
    assert_points(small_model({"x": "sin(x)"}, x={"max": 100}), np.pi * np.arange(32))


def test_too_many_equilibria_are_reported():
    with pytest.warns(br.BloomriskWarning, match="too many equilibria"):
        br.equilibria(small_model({"x": "sin(x)"}))


@pytest.mark.parametrize(
    "rate", ["x/(1 + x) - 1", "1/(x - 2)", "where(x < 2, 1, -1)", "1 + x^2", "1e-12 + (x - 1)^2"]
)
def test_poles_jumps_and_asymptotes_are_no_equilibria(rate):
    assert br.equilibria(small_model({"x": rate})).sizes["equilibrium"] == 0


def test_roots_blurred_by_rounding_are_listed_once():
    parameters = {"alpha": 0.3193, "rho": 0.0388, "beta": 0.0136, "kappa": 0.1843, "gamma": 0.0332}
    model = br.load_model("macrophytes_mixed")
    A5 = evaluate(model.definitions["A5"], model.values(parameters))
    found = br.equilibria(model, parameters=parameters | {"A": A5 * (1 + np.geomspace(1e-11, 1e-5, 200))})
    assert found.sizes["equilibrium"] == 3
    assert (found.regime == "coexistence").all()


@pytest.mark.parametrize(("rate", "root"), [("2 - sqrt(x)", 4), ("3 - x^0.25 - x/16", 16)])
def test_an_infinite_slope_is_no_equilibrium(rate, root):
    assert_points(small_model({"x": rate}), [root], [True])
    assert_points(small_model({"x": rate, "y": "x - y"}), [root, root], [True])


def test_a_batch_of_unbounded_systems_against_the_resultant():
    equations = {"x": "a + b*x + c*x^2 - x^3 + d*y", "y": "e + f*x + g*y + h*y^2 + k*x*y"}
    a, b, c, d, e, f, g, h, k = columns = np.random.default_rng(3).normal(size=(9, 400))
    model = small_model(equations, dict.fromkeys("abcdefghk", 1.0), low=None)
    found = br.equilibria(model, parameters=dict(zip("abcdefghk", columns, strict=True)))
    for i, listed in enumerate(found.x.values):
        x, y = np.polynomial.Polynomial([0, 1]), np.polynomial.Polynomial([a[i], b[i], c[i], -1]) / -d[i]
        roots = (e[i] + f[i] * x + g[i] * y + h[i] * y**2 + k[i] * x * y).roots()
        expected = np.sort(roots[roots.imag == 0].real)
        np.testing.assert_allclose(np.sort(listed[~np.isnan(listed)]), expected, rtol=1e-6)


def test_steep_and_kinked_rates():
    carpenter = small_model({"P": "0.1 - 0.6*P + P^q/(1 + P^q)"}, {"q": 40})
    assert br.equilibria(carpenter).stable.values.tolist() == [True, False, True]
    ramp = small_model({"x": "1 - x + 4*min(1, max(0, (x - 3)/0.001))"})
    assert_points(ramp, [1, 11999 / 3999, 5], [True, False, True])
    assert_points(small_model({"N": "5*N*exp(-N) - N"}), [0, np.log(5)], [False, True])
    assert_points(small_model({"x": "2*sqrt(x) - x"}), [0, 4], [False, True])
    assert_points(small_model({"x": "3*(1 - exp(-x)) - 3*x*(1 - exp(-1))"}), [0, 1], [False, True])


def test_every_set_of_survivors_among_six_competitors():
    rng = np.random.default_rng(1)
    matrix, names = np.eye(6) + rng.uniform(0, 0.7, (6, 6)), [f"n{i}" for i in range(6)]
    crowding = [
        " - ".join(f"{a!r}*{name}" for a, name in zip(row.tolist(), names, strict=True)) for row in matrix
    ]
    model = small_model({name: f"{name}*(1 - {text})" for name, text in zip(names, crowding, strict=True)})
    expected = []
    for present in map(np.array, itertools.product([False, True], repeat=6)):
        point = np.zeros(6)
        point[present] = np.linalg.solve(matrix[present][:, present], np.ones(present.sum()))
        expected += [point] * bool((point >= 0).all())
    assert_points(model, expected)


def test_a_chain_of_twenty_basins():
    equations = {"c0": "2 - c0^2 - c0"} | {f"c{i}": f"2*c{i - 1} - c{i}^2 - c{i}" for i in range(1, 20)}
    found = assert_points(small_model(equations, c3={"initial": 7}), [np.ones(20)], [True])
    assert found.eigenvalues.shape == (1, 20)


def closed_pond():
    equations = {"N": "D*(5 - N) + (m*P - b*N*P)/Y", "P": "b*N*P - m*P - D*P"}
    return small_model(
        equations, {"b": 0.5, "m": 1.0, "Y": 4.0, "D": 0.1}, N={"initial": 3}, P={"initial": 2}
    )


@pytest.mark.parametrize("Y", [4, 1e-9, 3e10])
def test_a_conservation_law_that_holds_for_some_values_and_has_a_yield(Y):
    total = 3 + 2 / Y
    values = {"D": 0, "Y": Y}
    found = assert_points(closed_pond(), [(total, 0), (2, (total - 2) * Y)], [False, True], parameters=values)
    np.testing.assert_allclose(found.eigenvalues[:, 0], [0.5 * total - 1, -0.5 * (total - 2)], rtol=1e-9)
    assert found.sizes["eigenvalue"] == 1


def test_a_slow_leak_is_no_conservation_law():
    D = 1e-8
    N = (1 + D) / 0.5
    assert_points(closed_pond(), [(5, 0), (N, 4 * (5 - N))], [False, True], rtol=1e-6, parameters={"D": D})


def test_members_with_and_without_a_law_in_one_batch():
    batch = br.equilibria(closed_pond(), parameters={"D": [0.1, 0, 0.1, 0]}, initial={"N": [3, 3, 1, 1]})
    np.testing.assert_allclose(batch.N, [[5, 2.2], [3.5, 2], [5, 2.2], [1.5, np.nan]])


def test_two_laws_and_a_law_among_populations():
    binding = {"E": "C - 2*E*S", "S": "C - 2*E*S", "C": "2*E*S - C"}
    assert_points(small_model(binding, C={"initial": 0}), [(0.5, 0.5, 0.5)], [True])
    contest = small_model({"x": "x*y*(y - x)", "y": "x*y*(x - y)"}, x={"initial": 3})
    assert_points(contest, [(4, 0), (0, 4), (2, 2)], [False, False, True])


@pytest.mark.parametrize("level", [0, 3])
def test_a_constant_state(level):
    model = small_model({"x": "1 + c - x", "c": "0"}, c={"initial": level})
    assert_points(model, [(1 + level, level)], [True])


def test_a_line_of_equilibria_is_reported_not_listed():
    epidemic = small_model({"S": "-S*I", "I": "S*I - 0.5*I", "R": "0.5*I"})
    with pytest.warns(br.BloomriskWarning, match="not isolated"):
        found = br.equilibria(epidemic)
    assert found.sizes["equilibrium"] == 0
    assert found.attrs["regime"] == ""


def test_a_centre_is_not_stable():
    assert br.equilibria(small_model({"x": "x*(1 - y)", "y": "y*(x - 2)"})).regime == "no stable state"
    model = small_model({"x": "0.7*x - 0.3*x*y", "y": "0.1*x*y - 0.9*y"})
    found = assert_points(model, [(0, 0), (9, 7 / 3)], [False, False])
    assert found.leading_real_part.values.tolist() == [0.7, 0]


def test_constraints_include_their_edge():
    rate = {"x": "(x - 0.1)*(x - 0.3)*(x - 0.7)"}
    assert_points(small_model(rate, constraints=["x + 0.1 <= 0.4"], x={"initial": 0}), [0.1, 0.3])
    assert_points(small_model(rate, constraints=["not x > 0.3"], x={"initial": 0}), [0.1, 0.3])


def test_a_traced_python_function():
    def rates(t, y, p):
        return [y[0] * (1 - y[0] / p["K"])]

    model = br.Model.from_function(rates, states={"x": {"initial": 1, "min": 0}}, parameters={"K": 7.0})
    assert_points(model, [0, 7], [False, True])


CUBIC = small_model({"x": "-(x - a)*(x - b)*(x - c)"}, {"a": 1, "b": 2, "c": 3})


@given(st.floats(-6, 6), st.floats(0.001, 3), st.floats(0.001, 3))
def test_three_roots_wherever_they_lie(first, second, third):
    roots = 10 ** np.cumsum([first, second, third])
    assert_points(CUBIC, roots, [True, False, True], parameters=dict(zip("abc", roots, strict=True)))
    batch = br.equilibria(CUBIC, parameters=dict(zip("abc", roots[:, None], strict=True)))
    np.testing.assert_allclose(np.sort(batch.x[0]), roots, rtol=1e-9)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_leading_real_parts_match_lapack(n):
    rng = np.random.default_rng(n)
    matrices = rng.normal(size=(3000, n, n)) * 10 ** rng.uniform(-3, 3, (3000, n, 1))
    matrices[:500] = np.triu(np.round(rng.normal(size=(500, n, n))))  # repeated and zero eigenvalues
    expected = np.linalg.eigvals(matrices).real.max(axis=1)
    np.testing.assert_allclose(
        find_leading_real_parts(matrices.transpose(1, 2, 0)), expected, rtol=1e-6, atol=1e-12
    )


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (small_model({"x": "sin(t) - x"}), {}, "vary in time"),
        (br.Model.from_text("[parameters]\na = 1"), {}, "has no states"),
        (small_model({f"n{i}": f"-n{i}" for i in range(13)}), {}, "13 of which can die out"),
        (small_model({"regime": "1 - regime"}), {}, "needs the name 'regime'"),
        ("lake_oxygen", {"parameters": {"Q": 1}}, "Did you mean 'q'"),
        ("lake_oxygen", {"parameters": {"q": [1, -1]}}, "q = -1 is outside its valid range"),
        ("lake_oxygen", {"parameters": {"q": [1, np.nan]}}, "finite number"),
        ("lake_oxygen", {"parameters": {"q": [[1], [1, 2]]}}, "one row of numbers"),
        ("lake_oxygen", {"parameters": {"q": [1, 2], "h": [1]}}, "q has 2, h has 1"),
        ("macrophytes", {"parameters": {"recycling": [0, 0.5, 2]}}, "one of 0, 1, 2"),
        ("green_tide", {"parameters": {"epsilon": 0.3}}, "'epsilon < gamma_E' is broken by epsilon = 0.3"),
    ],
)
def test_bad_input(model, arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.equilibria(model, **arguments)
