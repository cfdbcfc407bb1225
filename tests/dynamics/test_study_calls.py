"""steady(x), recovery_rate() and regime("name") in a study."""

import numpy as np
import pytest

import bloomrisk as br
from bloomrisk.dynamics import CALLS, evaluate_calls
from bloomrisk.dynamics.balance import take_members
from bloomrisk.models.parser import parse
from tests.dynamics.closed_forms import random_sets
from tests.dynamics.small_models import predator_prey, shallow_lake, small_model
from tests.support import reference

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def run(model, outputs, n=256, **tables):
    sampling = {"sampling": {"method": "sobol", "n": n}} if n else {}
    return br.run({"model": model, "seed": 1, "outputs": outputs, **sampling, **tables}, progress=False)


def test_steady_state_and_recovery_rate_match_the_closed_form():
    outputs = {"algae": "steady(E)", "ratio": "steady(N/N_f)", "rate": "recovery_rate()"}
    results = run("green_tide", outputs, parameters={"N_f": uniform(0.02, 0.9)})
    inflow = results.N_f.values
    S, Q = (0.1 * inflow - 0.004) / 0.12, 0.1 * inflow - 0.01
    rate = np.where(
        inflow > 0.1, (S - np.sqrt(S**2 - 4 * Q + 0j)).real / 2, np.minimum(0.05, 0.2 - 2 * inflow)
    )
    np.testing.assert_allclose(results.algae, np.maximum(inflow - 0.1, 0) / 0.12, rtol=1e-11)
    np.testing.assert_allclose(results.ratio, np.minimum(20, 2 / inflow), rtol=1e-11)
    np.testing.assert_allclose(results.rate, rate, rtol=1e-7)


def test_the_start_picks_among_stable_states():
    low, edge, high = np.sort(np.roots([-0.52, 1.05, -0.52, 0.05]))
    results = run(shallow_lake(), {"end": "steady(P)"}, initial={"P": uniform(edge - 0.01, edge + 0.01)})
    np.testing.assert_allclose(results.end, np.where(results.P_initial < edge, low, high), rtol=1e-10)


def test_a_start_just_past_a_very_low_allee_threshold():
    model = small_model({"x": "x*(x/(x + 1e-7) - 0.5 - 0.5*x)"})
    results = run(model, {"end": "steady(x)"}, initial={"x": uniform(0.5e-7, 2e-7)})
    np.testing.assert_allclose(results.end, results.x_initial > 1e-7, rtol=1e-6)


@pytest.mark.parametrize("case", reference("cases"))
def test_reference_cases_lead_where_a_long_run_does(case):
    given, states = {key: case[key] for key in ("parameters", "initial")}, list(case["initial"])
    results = run(case["model"], {f"end_{name}": f"steady({name})" for name in states}, n=0, **given)
    found = [results[f"end_{name}"].item() for name in states]
    if case["name"] == "cycle_around_stable_point" or not any(
        point["stable"] for point in case["equilibria"]
    ):
        assert np.isnan(found).all()
        assert "cycl" in results[f"end_{states[0]}"].attrs["reason"]
        assert results.status.item() == 1
    else:
        last = br.simulate(case["model"], [0, 3e4], **given).isel(time=-1)
        np.testing.assert_allclose(found, [last[name] for name in states], rtol=1e-4, atol=1e-8)


def test_inside_a_cycle_the_stable_point_is_still_reached():
    parameters = {"A": 1, "sigma0": 6.35, "M1": 50, "M2": 20, "K": 0.02}
    initial = {"sigma": 0.36, "u": 22.5, "v": 5540}
    results = run("chemostat", {"prey": "steady(u)"}, n=0, parameters=parameters, initial=initial)
    assert results.prey.item() == pytest.approx(22.4818083628)


def test_nan_exactly_where_it_cycles():
    results = run(predator_prey(), {"prey": "steady(x)"}, parameters={"K": uniform(0.1, 4)})
    clear = abs(results.K - 2) > 1e-3
    np.testing.assert_allclose(results.prey[clear], np.minimum(results.K, 0.5).where(results.K < 2)[clear])


def test_a_population_that_starts_at_zero_stays_there():
    results = run(predator_prey(), {"prey": "steady(x)", "rate": "recovery_rate()"}, n=0, initial={"y": 0})
    assert (results.prey.item(), results.rate.item()) == (1, 1)


def test_a_start_on_an_unstable_equilibrium_is_not_pushed_off():
    three = small_model({"x": "-(x - 1)*(x - 2)*(x - 3)"}, x={"initial": 2})
    assert np.isnan(run(three, {"end": "steady(x)"}, n=0).end.item())


def test_exactly_on_a_threshold():
    results = run(
        "duckweed", {"z_end": "steady(z)", "rate": "recovery_rate()"}, n=0, parameters={"beta": 0.625}
    )
    assert (results.z_end.item(), results.rate.item()) == (0, 0)
    assert br.equilibria("macrophytes_emergent", parameters={"A": 0.12 / 0.46}).attrs["regime"] == "dead"


def test_a_conserved_total_comes_from_each_start():
    results = run("macrophytes", {"total": "steady(a + m + n + s)"}, n=64, initial={"n": uniform(1, 40)})
    np.testing.assert_allclose(results.total, results.n_initial + 3, rtol=1e-12)


def test_a_parameter_that_depends_on_a_state():
    model = small_model({"x": "q - x"}, {"q": 1})
    assert run(model, {"end": "steady(x)"}, n=0, parameters={"q": "6/(1 + x)"}).end.item() == pytest.approx(2)


def test_regimes_feed_probability_and_rank():
    study = {"model": "green_tide", "seed": 1, "events": {"blooms": 'regime("bloom")'}}
    study["parameters"] = {"N_f": uniform(0.05, 0.25), "epsilon": uniform(0.04, 0.12)}
    results = br.run(study, progress=False)
    assert br.probability(results, "blooms").probability == pytest.approx(0.75, abs=0.005)
    np.testing.assert_allclose(br.rank(results, "blooms").ST, [1, 0], atol=0.02)


@pytest.mark.parametrize(("name", "state"), [("macrophytes", "m"), ("chemostat", "u"), ("lake_oxygen", "O")])
def test_a_result_does_not_depend_on_the_block(name, state):
    model, values = br.load_model(name), random_sets(name, 60)
    texts = [f"steady({state})", "recovery_rate()", 'regime("coexistence")']
    calls = [parse(text, "", CALLS) for text in texts]
    whole = evaluate_calls(model, calls, values, 60)[0]
    for start, stop in [(0, 1), (1, 8), (8, 60)]:
        part = evaluate_calls(model, calls, take_members(values, slice(start, stop)), stop - start)[0]
        np.testing.assert_array_equal(part, np.array(whole)[:, start:stop])


@pytest.mark.parametrize(
    ("text", "parameters", "message"),
    [
        ('regime("coexistance")', {}, "Did you mean 'coexistence'"),
        ("regime(q)", {}, r'write this as regime\("name"\)'),
        ("steady()", {}, r"write this as steady\(x\)"),
        ("recovery_rate(P)", {}, r"write this as recovery_rate\(\)"),
        ("steady(P*t)", {}, "varies in time"),
        ("steady(P)", {"q": "1 + sin(t)"}, "vary in time"),
        ('regime("plant_free")', {"q": "1 + sin(t)"}, "varies in time"),
        ('regime("plant_free")', {"q": "1/(1 + P)"}, "function of the states"),
    ],
)
def test_bad_calls(text, parameters, message):
    with pytest.raises(br.InputError, match=message):
        br.Study({"model": "lake_oxygen", "outputs": {"x": text}, "parameters": parameters})
