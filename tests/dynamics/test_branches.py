import csv

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bloomrisk as br
from bloomrisk.cli import main
from tests.dynamics.small_models import predator_prey, shallow_lake, small_model

pytestmark = pytest.mark.filterwarnings("error")

HYSTERESIS = {"alpha": 0.25, "rho": 0.05, "beta": 0.5, "kappa": 0.1, "gamma": 0.2, "delta": 0.1}
FOLD = {"alpha": 0.5, "rho": 0.3, "beta": 0.01, "kappa": 1, "gamma": 0.03, "delta": 0.01}


def assert_points(found, expected, rtol=1e-8):
    assert found.bifurcation_kind.values.tolist() == [kind for kind, _ in expected]
    np.testing.assert_allclose(
        found.bifurcation_value, [value for _, value in expected], rtol=rtol, atol=1e-10
    )


def test_two_folds_and_the_loop_between_them():
    found = br.branches(shallow_lake(), "load", bounds=(0, 0.15), points=61)
    turns = np.sort([P.real for P in np.roots([0.52, 0, 1.04, -2, 0.52]) if P.imag == 0])[::-1]
    first, last = 0.52 * turns - turns**2 / (1 + turns**2)
    assert_points(found, [("fold", first), ("fold", last)])
    np.testing.assert_allclose(found.bifurcation_state.sel(state="P"), turns, rtol=1e-3)
    assert found.stable.any("load").values.tolist().count(True) == 2
    assert found.sizes["branch"] == 3
    np.testing.assert_allclose(
        (found["load"] - 0.52 * found.P + found.P**2 / (1 + found.P**2)).fillna(0), 0, atol=1e-14
    )
    high = found.sweep_max.sel(state="P") > turns.mean()
    assert (high.sel(direction="up") == (found.step_value > last)).all()
    assert (high.sel(direction="down") == (found.step_value > first)).all()
    assert f"from {first:.5g} to {last:.5g}" in found.attrs["hysteresis"]
    assert found.cycle_min.isnull().all()


def test_invasion_hopf_point_and_the_cycle_beyond():
    found = br.branches(predator_prey(), "K", bounds=(0.1, 4), points=21)
    assert_points(found, [("transcritical", 0.5), ("hopf", 2)])
    assert (found.cycle_max.sel(state="x").notnull() == (found.step_value > 2)).all()
    assert found.attrs["hysteresis"] == ""

    def rates(t, state):
        x, y = state
        return [x * (1 - x / 4) - x * y / (1 + x), 0.6 * x * y / (1 + x) - 0.2 * y]

    late = solve_ivp(rates, (0, 400), [1, 1], "LSODA", np.linspace(300, 400, 20001), rtol=1e-9, atol=1e-14).y
    np.testing.assert_allclose(found.cycle_min[-1], late.min(axis=1), rtol=2e-3)
    np.testing.assert_allclose(found.cycle_max[-1], late.max(axis=1), rtol=2e-3)


def test_normal_forms_without_bounds():
    circle = {"x": "r*x - y - x*(x^2 + y^2)", "y": "x + r*y - y*(x^2 + y^2)"}
    found = br.branches(small_model(circle, {"r": 1}, low=None), "r", bounds=(-1, 1.3), points=21)
    assert_points(found, [("hopf", 0)])
    radius = np.sqrt(found.step_value.where(found.step_value > 0))
    np.testing.assert_allclose(found.cycle_max.sel(state="x"), radius, rtol=2e-3)
    for rate, kind in [("r*x - x^3", "pitchfork"), ("r*x - x^2 ", "transcritical")]:
        model = small_model({"x": rate}, {"r": 1}, low=None)
        assert_points(br.branches(model, "r", bounds=(-1, 1), points=11), [(kind, 0)])


def test_folds_and_pitchforks_of_states_that_are_no_populations():
    with pytest.warns(br.BloomriskWarning, match="reached no equilibrium or cycle"):
        found = br.branches(small_model({"x": "r - x^2"}, {"r": 1}, low=None), "r", bounds=(-1, 2), points=5)
    assert_points(found, [("fold", 0)])
    lorenz = small_model({"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8*z/3"}, {"r": 1}, low=None)
    assert_points(br.branches(lorenz, "r", bounds=(0.3, 9), points=5), [("pitchfork", 1)], 1e-7)
    switch = small_model({"x": "r/(1 + y^2) - x", "y": "r/(1 + x^2) - y"}, {"r": 1})
    found = br.branches(switch, "r", bounds=(0.5, 5), points=5)
    assert_points(found, [("pitchfork", 2)], 1e-7)
    np.testing.assert_allclose(found.bifurcation_state, [[1, 1]], rtol=1e-5)


@pytest.mark.parametrize(
    ("release", "kind", "first"),
    [("where(P > 0.7, 0.5, 0)", "kink", 0.2), ("min(0.5, max(0, 5*(P - 0.7)))", "fold", 0.3)],
)
def test_a_lake_that_tips_at_a_switch_or_a_corner(release, kind, first):
    lake = small_model({"P": f"load - P + {release}"}, {"load": 0.1})
    found = br.branches(lake, "load", bounds=(0, 1.03), points=21)
    assert_points(found, [(kind, first), (kind, 0.7)], 1e-6)
    assert f"from {first} to 0.7." in found.attrs["hysteresis"]


def test_sweeps_settle_on_a_threshold_and_round_a_repeated_eigenvalue():
    found = br.branches("chemostat", "sigma0", bounds=(1.2, 1.5), points=5)
    assert (found.sweep_max.sel(state="u") == 0).all()
    brusselator = small_model({"x": "1 - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}, {"b": 1})
    assert br.branches(brusselator, "b", bounds=(3.9, 4), points=5).sweep_max.notnull().all()


def test_a_branch_joined_to_no_other_and_one_that_only_leaves_the_bounds():
    island = small_model({"x": "(1 - x)*((x - 5)^2 + (r - 2)^2 - 1)"}, {"r": 1})
    assert_points(br.branches(island, "r", bounds=(0, 4), points=11), [("fold", 1), ("fold", 3)])
    with pytest.warns(br.BloomriskWarning, match="reached no equilibrium or cycle"):
        found = br.branches(small_model({"x": "r - 1 - x"}, {"r": 1}), "r", bounds=(0, 4), points=11)
    assert_points(found, [])
    assert (found.x[0].notnull() == (found.r > 1)).all()


def test_the_csv_holds_the_bifurcations_the_branches_and_the_cycles(tmp_path):
    (tmp_path / "model.toml").write_text(predator_prey().text)
    options = ["--bounds", "0.2", "3", "--points", "11", "--csv", str(tmp_path / "table.csv")]
    with pytest.raises(SystemExit):
        main(["branches", str(tmp_path / "model.toml"), "K", *options])
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))

    def numbers(kind):
        return np.array([[float(row[name]) for name in "Kxy"] for row in rows if row["kind"] == kind])

    np.testing.assert_allclose(numbers("transcritical"), [[0.5, 0.5, 0]], rtol=1e-6)
    np.testing.assert_allclose(numbers("hopf"), [[2, 0.5, 1.125]], rtol=1e-6)
    K, x, y = numbers("equilibrium").T
    np.testing.assert_allclose([x * (1 - x / K - y / (1 + x)), y * (x - 0.5)], 0, atol=1e-12)
    np.testing.assert_allclose(numbers("cycle_max")[:, 0], [2.44, 3])
    assert (numbers("cycle_min")[:, 1] < 0.5).all()
    assert len(numbers("sweep_down_max")) == 6


def test_both_hopf_points_of_the_chemostat():
    found = br.branches(
        "chemostat",
        "sigma0",
        bounds=(0.05, 10),
        parameters={"A": 1, "M1": 50, "M2": 20, "K": 0.02},
        points=11,
    )
    assert_points(found, [("hopf", 0.0515830805868), ("hopf", 6.17232887393)])


def test_a_cycle_round_a_stable_point_shows_in_the_sweep():
    parameters = {"A": 1, "M1": 50, "M2": 20, "K": 0.02}
    found = br.branches("chemostat", "sigma0", bounds=(6.05, 6.65), parameters=parameters, points=13)
    swing = (found.sweep_max - found.sweep_min).sel(state="u") > 0
    assert swing.sel(direction="up").values.tolist() == [True] * 5 + [False] * 2
    assert swing.sel(direction="down").values.tolist() == [True] * 2 + [False] * 5


def test_macrophyte_hysteresis_between_two_transcritical_points():
    found = br.branches("macrophytes_mixed", "A", bounds=(0.1, 4), parameters=HYSTERESIS, points=41)
    assert found.attrs["hysteresis"].endswith("A from 2.2 to 3.2.")
    assert set(found.regime.sel(A=slice(2.21, 3.19)).values) == {"bistable"}


def test_macrophyte_fold_and_hopf_point():
    found = br.branches("macrophytes_mixed", "A", bounds=(0.1, 1), parameters=FOLD, points=11)
    expected = [("fold", 0.36467), ("transcritical", 0.6), ("transcritical", 0.6248), ("hopf", 0.63412)]
    assert_points(found.isel(bifurcation=slice(4)), expected, rtol=2e-5)


def test_along_a_conserved_total():
    initial = {"a": 0.01, "m": 0.01, "s": 0.01}
    parameters = HYSTERESIS | {"M": 40}
    found = br.branches(
        "macrophytes", "n_initial", bounds=(1, 4), parameters=parameters, initial=initial, points=21
    )
    assert found.bifurcation_value[-1] == pytest.approx(3.2 - 0.03)
    total = found.sweep_min.sel(state=list("amns")).sum("state", skipna=False)
    np.testing.assert_allclose(total - found.step_value, 0.03, atol=1e-12)
    assert found.attrs["hysteresis"].endswith("to 3.17.")


@pytest.mark.parametrize(
    ("model", "parameter", "arguments", "message"),
    [
        ("lake_oxygen", "Q", {}, "Did you mean 'q'"),
        ("lake_oxygen", "P", {}, "'P_initial' has no plausible range"),
        ("lake_oxygen", "q", {"bounds": (-1, 1)}, "outside its valid range"),
        ("lake_oxygen", "q", {"bounds": (2, 1)}, "lower end"),
        ("lake_oxygen", "q", {"bounds": 3}, "two numbers"),
        ("lake_oxygen", "q", {"points": 10**9}, "from 5 to 5,000"),
        ("macrophytes", "recycling", {}, "cannot be varied smoothly"),
        ("green_tide", "epsilon", {"bounds": (0, 1)}, "is broken by epsilon = 1"),
        (shallow_lake(), "load", {}, "no plausible range"),
    ],
)
def test_bad_input(model, parameter, arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.branches(model, parameter, **arguments)
