"""Rules and maps against closed forms: when they fire, in what order, and how they fail."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.solvers.status import Status
from tests.small_models import assert_mean, run

TANK = br.Model.from_text("""
states = { V = 10, last = 0 }
parameters = { k = 0.3, low = 2, full = 10 }
equations = { V = "-k*V", last = "0" }
pulses.refill = { state = "V", when = "V < low", set = "full" }
pulses.clock = { state = "last", when = "V < low", set = "t" }
""")
BALL = br.Model.from_text("""
states = { x = 1, v = 0, last = 0 }
parameters = { g = 9.81, e = 0.8 }
equations = { x = "v", v = "-g", last = "0" }
pulses.bounce = { state = "v", when = "x < 0", multiply = "-e" }
pulses.clock = { state = "last", when = "x < 0", set = "t" }
""")
SWING = br.Model.from_text("""
states = { x = 0, v = 1, last = 0 }
parameters = { level = 0.5 }
equations = { x = "v", v = "-x", last = "0" }
pulses.seen = { state = "last", when = "x > level", set = "t" }
""")


def still(pulses, states="x = 1", rates="x = '0'"):
    return br.Model.from_text(f"states = {{ {states} }}\nequations = {{ {rates} }}\n[pulses]\n{pulses}")


@pytest.mark.parametrize(("method", "rtol"), [("auto", 1e-6), ("stiff", 1e-7), ("auto", 1e-11)])
def test_each_member_refills_its_tank_at_its_own_times(method, rtol):
    k, low = np.random.default_rng(0).uniform([0.1, 1], [2, 9], (50, 2)).T
    asked = 'count("refill")', "final(last)", "min(V)", "integral(V)"
    found = run(TANK, 20, *asked, size=50, values={"k": k, "low": low}, method=method, rtol=rtol, atol=0)
    period = np.log(10 / low) / k
    count = np.floor(20 / period)
    area = (count * (10 - low) + 10 * -np.expm1(-k * (20 - count * period))) / k
    assert found.reduced[0].tolist() == count.tolist()
    assert found.reduced[1] == pytest.approx(count * period, rel=5 * rtol)
    assert found.reduced[2, count > 0] == pytest.approx(low[count > 0], rel=1e-9)
    assert found.reduced[3] == pytest.approx(area, rel=20 * rtol)


def test_a_ball_bounces_on_time_and_fails_by_name_where_it_comes_to_rest():
    e, fall = np.array([0.5, 0.8, 0.95, 1.0]), math.sqrt(2 / 9.81)
    found = run(BALL, 3, 'count("bounce")', "final(last)", size=4, values={"e": e})
    assert found.status.tolist() == [Status.ENDLESS_RULE, *[Status.OK] * 3]
    assert "pulses.bounce" in found.errors[0]
    for member in (1, 2, 3):
        times = fall * (2 * np.cumsum(e[member] ** np.arange(50)) - 1)
        assert found.reduced[:, member] == pytest.approx([(times < 3).sum(), times[times < 3][-1]], rel=1e-10)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-4, -0.01), st.integers(1, 6))
def test_an_excursion_inside_one_step_fires(power, turns):
    level, end = 1 - 10**power, 2 * math.pi * turns
    found = run(SWING, end, 'count("seen")', "final(last)", values={"level": level})
    assert found.reduced[0, 0] == turns
    assert math.sin(found.reduced[1, 0]) == pytest.approx(level, abs=2e-5)
    assert end - 2 * math.pi < found.reduced[1, 0] < end - 1.5 * math.pi


@pytest.mark.parametrize(
    ("condition", "firings", "last"),
    [
        ("x*x > 0.25", 4, 3 * math.pi + math.pi / 6),
        ("x > v", 2, 2.25 * math.pi),
        ("x > 0.5 and t > 7", 1, 7),
        ("x < -0.5 or mod(t, 3) > 2.9", 5, 3 * math.pi + math.pi / 6),
        ("x >= 0", 2, 2 * math.pi),
        ("0.5 < x < 0.5001", 4, 3 * math.pi - math.asin(0.5001)),
    ],
)
def test_any_condition_is_located(condition, firings, last):
    model = br.Model.from_text(SWING.text.replace("x > level", condition))
    found = run(model, 12, 'count("seen")', "final(last)")
    assert found.reduced[:, 0] == pytest.approx([firings, last], abs=1e-5)


def test_pulses_at_one_time_act_in_written_order_and_then_rules_are_checked_again():
    model = still("""
    halve = { state = "x", when = "x > 10", multiply = 0.5 }
    add = { state = "x", at = [2, 4], add = 3 }
    double = { state = "x", every = 2, multiply = 2 }
    early = { state = "x", when = "x < 2", add = 1 }
    """)
    found = run(model, 6, 'count("halve")', 'count("double", start=2, end=6)', times=[0, 1, 2, 4, 6])
    # At 4, 26 is halved to 13, and the rule rests until its condition has been false.
    assert found.trajectories["x"][0].tolist() == [2, 2, 10, 13, 26]
    assert found.reduced[:, 0].tolist() == [1, 2]


def test_a_map_steps_at_saved_times_whatever_the_rounding():
    model = still("step = { state = 'x', every = 0.1, set = '3.2*x*(1 - x)' }", "x = 0.3")
    path = [0.3]
    while len(path) <= 30:
        path.append(3.2 * path[-1] * (1 - path[-1]))
    for times in (np.arange(31) / 10, np.arange(31) * 0.1, np.linspace(0, 3, 31)):
        assert br.simulate(model, times).x.values == pytest.approx(path, rel=1e-12)


@pytest.mark.parametrize(
    ("pulses", "culprit"),
    [
        (
            "on = { state = 's', when = 'x < 0', set = 1 }\noff = { state = 's', when = 'x > 0', set = -1 }",
            "o",
        ),
        (
            "on = { state = 's', when = 's < 0', set = 1 }\noff = { state = 's', when = 's > 0', set = -1 }",
            "o",
        ),
        ("hold = { state = 'x', when = 'x < 0', set = 0 }", "hold"),
    ],
)
def test_a_rule_without_end_fails_its_member_and_is_named(pulses, culprit):
    with pytest.warns(br.BloomriskWarning, match=f"fired without end.*pulses.{culprit}"):
        found = br.simulate(still(pulses, "x = 1, s = -1", "x = 's', s = '0'"), [2])
    assert found.attrs["status"] == "endless_rule"


def test_a_rule_draws_a_new_size_at_each_firing_however_many():
    model = still(
        "drop = { state = 'x', when = 'x > 1', set = { dist = 'uniform', low = 0, high = 1 } }",
        "x = 0",
        "x = '1'",
    )
    found = run(model, 100, 'count("drop")', size=400)
    # A renewal process with uniform waits, after a first wait of 1.
    assert_mean(found.reduced[0], 1 + 2 * 99 - 1 / 3)
    assert run(model, 100, 'count("drop")', first_key=7).final.tolist() == found.final[:, 7:8].tolist()


def test_a_drawn_size_follows_a_parameter_that_is_an_expression():
    pulse = "p = { state = 'x', at = [1], set = { dist = 'normal', mean = 'k', sd = 1e-9 } }"
    model = br.Model.from_text(f"parameters.k = 1\nstates.x = 0\nequations.x = 0\npulses.{pulse}")
    assert br.simulate(model, [1], parameters={"k": "2*3"}).x.item() == pytest.approx(6)


@pytest.mark.parametrize("condition", ["x < 0", "x <= 0"])
def test_a_rule_fires_at_a_bound_that_the_state_cannot_pass(condition):
    model = still(
        f"fill = {{ state = 'x', when = '{condition}', set = 1 }}", "x = { initial = 1, min = 0 }", "x = '-1'"
    )
    assert run(model, 3.5, 'count("fill")', "final(x)").reduced[:, 0] == pytest.approx([3, 0.5])


def test_firings_that_storms_set_off_are_not_taken_for_endless():
    model = still("""
    storm = { state = "x", rate = 1, set = 3 }
    flush = { state = "x", when = "x > 2", set = 1 }
    """)
    found = run(model, 3000, 'count("storm")', 'count("flush")', size=32)
    assert (found.reduced[0] == found.reduced[1]).all()


def test_a_rule_under_noise_fires_when_the_real_path_arrives():
    """Algae grow as a geometric Brownian motion, so the time from harvest to harvest is inverse Gaussian."""
    model = br.Model.from_text("""
    states = { N = 100, P = { initial = 1, min = 0 }, taken = 0 }
    equations = { N = "-0.5*P", P = "0.5*P", taken = "0" }
    noise = { N = { uptake = "-0.3*P" }, P = { uptake = "0.3*P" } }
    pulses.weigh = { state = "taken", when = "P > 2", add = "P/2" }
    pulses.harvest = { state = "P", when = "P > 2", multiply = 0.5 }
    """)
    asked = 'count("harvest")', "max(P)", "first_time(P > 2)", "final(N + P + taken)", "final(taken)"
    count, highest, first, total, taken = run(model, 32, *asked, size=3000, noise_step=1 / 8).reduced
    drift = 0.5 - 0.3**2 / 2
    wait = math.log(2) / drift
    assert_mean(first, wait)
    assert_mean(count, 32 / wait + (0.3**2 / drift**2 / wait - 1) / 2, bias=0.05)
    assert highest == pytest.approx(2, abs=1e-6)
    assert taken == pytest.approx(count, rel=1e-6)
    assert total == pytest.approx(101, rel=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("when = 'x', set = 1", "pulses.p.when.*needs a condition"),
        ("when = 'x == 2', set = 1", "pulses.p.when: 'x' changes continuously"),
        ("when = 'mod(t, 0.3) == 0', set = 1", "'t' changes continuously.*use `at` or `every`"),
        ("when = 'x > 2', every = 1, set = 1", "Only `at` and `every` go together"),
        ("when = 'y > 2', set = 1", "pulses.p.when.*'y'"),
        ("every = 0, set = 1", "pulses.p.every = 0: give the time"),
        ("every = 'month', set = 1", 'pulses.p.every.*or "year"'),
        ("every = 'x', set = 1", "pulses.p.every depends on 'x'"),
        ("every = '-x_initial', set = 1", "pulses.p.every = -1 is outside its valid range"),
        ("rate = -1, set = 1", "pulses.p.rate = -1 is outside its valid range"),
        ("every = 1, add = { dist = 'normal', mean = 'x', sd = 1 }", "pulses.p.add: .* cannot depend on 'x'"),
        (
            "every = 1, add = { dist = 'normal', mean = 0, sd = '-x_initial' }",
            "pulses.p.add.sd: must be",
        ),
        ("every = 1e-9, set = 1", "pulses.p.every gives .* the limit"),
        ("every = 1, set = 1, add = 1", "one of `add`, `multiply` and `set`"),
        ("at = [2015-04-01], set = 1", "pulses.p.at.*needs a date to start on"),
    ],
)
def test_a_mistake_is_placed_and_explained(keys, message):
    with pytest.raises(br.InputError, match=message):
        br.simulate(still(f"p = {{ state = 'x', {keys} }}", rates="x = '1'"), [5])
