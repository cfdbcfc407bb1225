"""The built-in models against the reference values and their closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest

import bloomrisk as br
from bloomrisk.dynamics.balance import make_balance, take_members
from bloomrisk.dynamics.bifurcations import Family, find_bifurcations
from bloomrisk.dynamics.search import QUICK
from bloomrisk.models import list_library
from bloomrisk.models.evaluate import evaluate
from tests.dynamics.closed_forms import SCALED, exact_equilibria, random_sets
from tests.support import reference

SETS = 400
# These need a run, so the model's own regimes do not tell them apart.
CHEMOSTAT = {"predator_extinction": "cycles", "prey_extinction": "cycles", "bistable": "coexistence"}


def arguments(values):
    starts = {name.removesuffix("_initial"): v for name, v in values.items() if name.endswith("_initial")}
    return {
        "parameters": {name: v for name, v in values.items() if "_initial" not in name},
        "initial": starts,
    }


def test_the_library_is_whole_and_described():
    assert len(list_library()) == 11
    for model in map(br.load_model, list_library()):
        assert model.citation
        assert model.regimes
        assert all(item.description for item in (model.states | model.parameters).values())
        assert all(item.plausible or item.choices for item in model.parameters.values())


@pytest.mark.parametrize("case", reference("cases"))
def test_reference_equilibria_regime_and_thresholds(case):
    model, given = br.load_model(case["model"]), {key: case[key] for key in ("parameters", "initial")}
    found = br.equilibria(model, **given)
    points = np.stack([found[name] for name in model.states], axis=1)
    assert len(points) == len(case["equilibria"])
    for expected in case["equilibria"]:
        point = [expected["state"][name] for name in model.states]
        (row,) = np.flatnonzero(np.isclose(points, point, rtol=1e-9, atol=0).all(axis=1))
        assert found.stable[row] == expected["stable"]
        assert found.leading_real_part[row] == pytest.approx(expected["leading_real_part"], rel=1e-7)
        assert found.eigenvalues[row, 0].real == found.leading_real_part[row]
    assert found.attrs["regime"] == (CHEMOSTAT if "chemostat" in model.name else {}).get(
        *[case["regime"]] * 2
    )
    for name, value in case["thresholds"].items():
        assert evaluate(model.definitions[name], model.values(**given)) == pytest.approx(value, rel=1e-10)


@pytest.mark.parametrize("case", reference("cases"))
def test_reference_trajectory(case):
    given = {key: case[key] for key in ("parameters", "initial")}
    run = br.simulate(case["model"], case["times"], **given, rtol=1e-11, atol=1e-14)
    for name, expected in case["trajectory"].items():
        np.testing.assert_allclose(run[name], expected, rtol=1e-6)


@pytest.mark.parametrize("case", [case for case in reference("cases") if "log10_minimum" in case.values[0]])
def test_tiny_populations_at_default_settings(case):
    end, depths = case["times"][-1], case["log10_minimum"]
    study = {key: case[key] for key in ("model", "parameters", "initial")}
    study["time"] = {"end": end, "save_every": end / 500}
    study["outputs"] = {f"low_{name}": f"log10(min({name}, start={end / 2}))" for name in depths}
    results = br.run(study, progress=False)
    for name, depth in depths.items():
        assert abs(results[f"low_{name}"].item() - depth) <= 0.01 + 0.01 * abs(depth)
        assert (results[name] > 0).all()


@pytest.mark.parametrize("known", reference("studies"))
def test_reference_study(known):
    uncertain = {name: {"dist": "uniform", "low": a, "high": b} for name, (a, b) in known["uniform"].items()}
    study = {key: known[key] for key in ("model", "initial", "outputs", "events")}
    study |= {"seed": 3, "time": {"end": known["end"]}, "parameters": known["fixed"] | uncertain}
    results = br.run(study | {"sampling": {"n": 4096}}, progress=False)
    for event, expected in known["probability"].items():
        found = br.probability(results, event)
        allowed = 3 * expected["standard_error"] + float(found.high - found.low) / 2
        assert abs(float(found.probability) - expected["value"]) < allowed
    for output, expected in known["sobol"].items():
        ranking = br.rank(results, output)
        for index, name in ((index, name) for index in ("S1", "ST") for name in uncertain):
            found = ranking.sel(parameter=name)
            allowed = expected["tolerance"] + float(found[f"{index}_high"] - found[f"{index}_low"]) / 2
            assert abs(float(found[index]) - expected[index][name]) < allowed


@pytest.mark.parametrize("name", list_library())
def test_the_starter_study_runs_and_its_answers_are_open_questions(name):
    starter = br.load_model(name).starter
    results = br.run({**starter, "model": name, "sampling": {"n": 128}}, progress=False)
    assert (results.status == 1).all()
    for event in starter["events"]:
        assert 0.02 < results[event].mean() < 0.98, event
    assert all(np.isfinite(results[output]).all() for output in starter["outputs"])


@pytest.mark.parametrize("name", list_library())
def test_random_equilibria_none_missed_and_none_invented(name):
    model, values = br.load_model(name), random_sets(name, SETS)
    found = br.equilibria(model, **arguments(values))
    table = np.stack([found[state] for state in model.states], axis=2)
    for member, points in enumerate(table):
        points, expected = (
            points[~np.isnan(points[:, 0])],
            exact_equilibria(name, take_members(values, member)),
        )
        close = np.isclose(points[:, None], expected, rtol=1e-6, atol=1e-10).all(axis=2)
        assert len(points) == len(expected), take_members(values, member)
        assert close.any(axis=0).all(), take_members(values, member)
    assert (found.regime != "").all()


def test_a_boundary_equilibrium_far_from_the_usual_sizes_is_found_in_a_batch():
    values = random_sets("chemostat_dimensional", SETS, seed=77, widen=20)
    found = br.equilibria("chemostat_dimensional", **arguments(values))
    prey_lives = values["mu1"] * values["s0"] / (values["K1"] + values["s0"]) > values["D"]
    assert (((found.x > 0) & (found.y == 0)).sum("equilibrium") == prey_lives).all()


@pytest.mark.parametrize(
    ("name", "present"),
    [
        ("duckweed", {"duckweed_only": "x", "coexistence": "xz"}),
        ("duckweed_dimensional", {"duckweed_only": "X", "coexistence": "XZ"}),
        ("chemostat", {"washout": "", "prey_only": "u", "coexistence": "uv", "cycles": None}),
        ("chemostat_dimensional", {"washout": "", "prey_only": "x", "coexistence": "xy", "cycles": None}),
        ("green_tide", {"clear": "", "bloom": "E"}),
    ],
)
def test_regimes_by_thresholds_agree_with_the_eigenvalues(name, present):
    found = br.equilibria(name, **arguments(random_sets(name, SETS)))
    populations = max(filter(None, present.values()), key=len)
    for regime, alive in present.items():
        members = found.isel(member=found.regime.values == regime)
        assert members.sizes["member"] > 10
        assert (members.stable.sum("equilibrium") == (alive is not None)).all()
        for population in populations:
            assert ((members[population] > 0) == (population in (alive or ""))).values[members.stable].all()


@pytest.mark.parametrize("name", SCALED)
def test_the_dimensional_and_scaled_forms_agree(name):
    (other, scaling), values = SCALED[name], random_sets(name, SETS, seed=1)
    scaled, units, time = scaling(SimpleNamespace(**values))
    with_units, without = br.equilibria(name, **arguments(values)), br.equilibria(other, parameters=scaled)
    assert (with_units.regime == without.regime).all()
    pairs = list(zip(br.load_model(name).states, br.load_model(other).states, units, strict=True))
    for state, twin, unit in [*pairs, ("leading_real_part", "leading_real_part", 1 / time)]:
        np.testing.assert_allclose(with_units[state], without[twin] * unit[:, None], rtol=1e-7)

    one, times = take_members(values, 0), np.linspace(0, 5, 6)
    run = br.simulate(name, times * time[0], **arguments(one), rtol=1e-10, atol=1e-14)
    starts = {twin: one[f"{state}_initial"] / unit[0] for state, twin, unit in pairs}
    again = br.simulate(
        other, times, parameters=take_members(scaled, 0), initial=starts, rtol=1e-10, atol=1e-14
    )
    for state, twin, unit in pairs:
        np.testing.assert_allclose(run[state], again[twin] * unit[0], rtol=1e-6)


def chemostat_points(feed):
    kinds = {"prey": "transcritical", "predator": "transcritical", "hopf": "hopf", "restable": "hopf"}
    return feed, {f"{feed}_{name}": kind for name, kind in kinds.items()}


def transcritical(*names):
    return dict.fromkeys(names, "transcritical")


# The parameter, its thresholds in closed form, and the kinds that may also occur but have no closed form.
THRESHOLDS = {
    "duckweed": ("beta", transcritical("beta_m"), ()),
    "duckweed_dimensional": ("b1", transcritical("b1_m"), ()),
    "lake_oxygen": ("q", transcritical("q_c"), ("hopf",)),
    "green_tide": ("N_f", transcritical("N_f_c"), ()),
    "green_tide_two_nutrients": ("N_f1", transcritical("R0"), ("hopf", "fold")),
    "chemostat": (*chemostat_points("sigma0"), ()),
    "chemostat_dimensional": (*chemostat_points("s0"), ()),
    "macrophytes_emergent": ("A", transcritical("A1", "A2"), ("hopf", "kink", "fold")),
    "macrophytes_capped": ("A", transcritical("A1", "A2"), ("hopf", "kink", "fold")),
    "macrophytes_mixed": (
        "A",
        transcritical("A1", "A3", "A4", "A5") | {"A7": "fold"},
        ("hopf", "kink", "fold"),
    ),
    "macrophytes": ("n_initial", transcritical("A1", "A3", "A5"), ("hopf", "kink", "fold", "transcritical")),
}


def closed_form_points(model, values, threshold):
    value = evaluate(model.definitions[threshold], values)
    if threshold == "R0":  # linear in the first inflow
        return values["N_f1"] + (1 - value) * values["gamma_E"] * values["gamma_N1"] / values["alpha1"]
    return value


@pytest.mark.parametrize("name", THRESHOLDS)
def test_random_bifurcation_points_none_missed_and_none_invented(name):
    (parameter, thresholds, others), model = THRESHOLDS[name], br.load_model(name)
    values, (low, high) = random_sets(name, SETS, seed=2, widen=2), (1e-3, 100)
    if name == "macrophytes":
        values |= {f"{state}_initial": np.zeros(SETS) for state in "ams"}
    family = Family.along(model, make_balance(model, name), values, parameter)
    found = find_bifurcations(
        family, np.arange(SETS), np.geomspace(low, high, 12 if "macrophytes" in name else 64), QUICK
    )[0]
    member, value, kind = (
        np.array([getattr(point, key) for point in found]) for key in ("member", "value", "kind")
    )
    explained = np.zeros(len(found), bool)
    for threshold, expected_kind in thresholds.items():
        expected = closed_form_points(model, values, threshold)
        matches = np.isclose(value, expected[member], rtol=1e-7) & (kind == expected_kind)
        wanted = (low < expected) & (expected < high)
        assert set(member[matches]) == set(np.flatnonzero(wanted)), threshold
        explained |= matches
    if "recycling" in values:
        # With constant recycling, every fold of these three models has a closed form.
        assert name == "macrophytes" or explained[(kind == "fold") & (values["recycling"][member] == 0)].all()
    assert set(kind[~explained]) <= set(others)
