import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import bloomrisk as br
from bloomrisk.models.parser import parse
from bloomrisk.solvers import OrnsteinUhlenbeck, Problem, Pulse, Status, solve
from tests.small_models import model, reducer, run


def test_failures_are_named_and_leave_their_neighbours_alone():
    wild = model(
        {"x": "a*x^2 + b*sqrt(2 - x) - c + d*(0.5 - floor(x/1.5))"},
        [1],
        dict.fromkeys("abcd", 0),
        bounded="x",
    )
    values = dict(zip("abcd", np.eye(5, 4, -1).T * [[1], [0], [1], [1]], strict=True))
    values["a"][0], values["b"][2], values["c"][2] = -1, 1, -1
    for method in ("auto", "stiff"):
        found = run(
            wild, 5, "max(x)", size=5, values=values, times=[0, 0.25, 5], method=method, max_steps=20_000
        )
        assert [*map(Status, found.status)] == [
            Status.OK,
            Status.NOT_A_NUMBER,
            Status.NOT_A_NUMBER,
            Status.OUT_OF_BOUNDS,
            Status.STEP_LIMIT,
        ]
        assert found.final[0, 0] == pytest.approx(1 / 6, rel=1e-5)
        assert np.isnan([*found.reduced[0, 1:], *found.final[0, 1:], *found.trajectories["x"][1:, -1]]).all()
        assert np.isfinite(found.trajectories["x"][:, :2]).all()


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("rate", ["x^2", "1 + x^2", "500*x", "exp(x)", "-1/x", "1e308"])
def test_blow_up(rate, method):
    assert run(model({"x": rate}, [1]), 3, method=method).status == Status.BLOW_UP


def test_a_population_keeps_relative_accuracy_far_below_atol_and_comes_back():
    dip = model({"P": "P*(t - 30)"}, [1], bounded="P")
    found = run(dip, 60, "min(P)", "min(log10(P))")
    assert np.log10(found.reduced[0, 0]) == pytest.approx(-450 / np.log(10), abs=1e-3)
    assert found.reduced[1, 0] == pytest.approx(-450 / np.log(10), abs=1e-3)
    assert found.final[0, 0] == pytest.approx(1, rel=1e-3)
    assert not found.vanished


def test_whether_a_state_is_a_population_may_depend_on_the_member():
    washout = model({"P": "q - P"}, [1], {"q": 0}, bounded="P")
    found = run(washout, 200, size=2, values={"q": np.array([0, 1e-3])})
    assert found.final[0] == pytest.approx([np.exp(-200), 1e-3], rel=1e-3, abs=0)


@pytest.mark.parametrize("rate", ["-10*P", "-sqrt(P)", "-P^0.3", "where(P > 0, -1, 0)", "P*log(P/2)"])
def test_a_population_that_dies_out_is_zero_and_no_failure(rate):
    found = run(model({"P": rate}, [1], bounded="P"), 100, "min(P)", times=np.arange(101.0))
    assert (found.status, found.vanished, found.final, found.reduced) == (Status.OK, True, 0, 0)
    assert (found.trajectories["P"] >= 0).all()


@pytest.mark.parametrize(("start", "status"), [(0.999, Status.OUT_OF_BOUNDS), (1.001, Status.OK)])
def test_a_brief_dip_below_the_bound_is_flagged(start, status):
    assert run(model({"x": "v", "v": "2"}, [start, -2], bounded="x"), 50).status == status


def test_a_state_that_decays_to_its_bound_is_never_negative():
    chain = model({"a": "-a", "b": "a - 30*b - q"}, [1, 0], {"q": 0}, bounded="ab")
    found = run(chain, 300, "min(b)", times=np.linspace(0, 300, 3001))
    assert found.status == Status.OK
    assert found.reduced == 0
    assert (found.trajectories["b"] >= 0).all()


def test_an_upper_bound_is_watched_too():
    text = "[states]\nx = { initial = 0.5, max = 1 }\n[parameters]\nk = 1\n[equations]\nx = '5*(k - x)'"
    found = run(br.Model.from_text(text), 100, "max(x)", size=2, values={"k": np.array([1, 1.01])})
    assert found.status.tolist() == [Status.OK, Status.OUT_OF_BOUNDS]
    assert found.reduced[0, 0] <= 1


EVERYTHING = Problem(
    br.load_model("lake_oxygen"),
    20,
    np.linspace(0, 20, 9),
    ["P", "O"],
    [*map(reducer, ["max(P)", "min(O*N)", "duration(O < 6)", "first_time(P > 1)", "mean(P^2)"])],
    bindings={"q": parse("load^power * exp(weather) * where(mod(t, 7) < load, 2, 1)", "test")},
    forcing={"weather": OrnsteinUhlenbeck(parse("0.3", "test"), parse("4", "test"))},
    noise={"P": parse("0.2*P", "test")},
    pulses={"storm": Pulse("N", "add", parse("load", "test"), rate=parse("0.2", "test"))},
)
_random = np.random.default_rng(5)
VALUES = {"load": _random.uniform(0.2, 2, 70), "u": 10 ** _random.uniform(-1, 4, 70), "power": 0.5}


def members(places, problem=EVERYTHING):
    values = {name: value[places] if np.ndim(value) else value for name, value in VALUES.items()}
    found = solve(problem, values, len(places), np.array(places, np.uint64))
    return np.column_stack(
        [found.status, found.stiff, found.steps, *found.reduced, *found.trajectories.values()]
    )


@given(st.lists(st.integers(0, 69), min_size=1, max_size=40))
def test_a_member_is_the_same_bit_for_bit_in_any_block(places):
    whole = members(list(range(70)))
    assert (whole[:, 0] == Status.OK).all()
    assert 0 < whole[:, 1].sum() < 70
    assert members(places).tobytes() == whole[places].tobytes()


def test_a_problem_travels_by_pickle():
    assert members([3, 4], pickle.loads(pickle.dumps(EVERYTHING))).tobytes() == members([3, 4]).tobytes()


def test_simulate_takes_expressions_of_time():
    times = np.linspace(0, 50, 26)
    pond = model({"N": "q - 0.3*N"}, [1], {"q": 1})
    found = br.simulate(pond, times, parameters={"q": "1 + sin(t)"}, initial={"N": 2}, rtol=1e-9)
    expected = solve_ivp(
        lambda t, y: 1 + np.sin(t) - 0.3 * y, (0, 50), [2], t_eval=times, rtol=1e-11, atol=1e-12
    )
    np.testing.assert_allclose(found.N, expected.y[0], rtol=1e-8)
    assert br.simulate(pond, [0]).N == 1


def test_simulate_says_when_the_run_failed():
    with pytest.warns(br.BloomriskWarning, match="without bound"):
        found = br.simulate(model({"x": "x^2"}, [1]), [0, 0.5, 2])
    np.testing.assert_allclose(found.x, [1, 2, np.nan], rtol=1e-5)
    assert found.attrs["status"] == "blow_up"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [3, 2]}, "must increase"),
        ({"times": [0, np.nan]}, "finite numbers"),
        ({"times": "soon"}, "finite numbers"),
        ({"parameters": {"Q": 1}}, "Did you mean 'q'"),
        ({"parameters": {"q": -1}}, "at least 0"),
        ({"parameters": {"q": "1 + tt"}}, "'tt' is not defined"),
        ({"initial": {"P": np.inf}}, "finite number"),
        ({"rtol": 0}, "rtol"),
    ],
)
def test_simulate_refuses_bad_input(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.simulate("lake_oxygen", **{"times": [0, 1], **arguments})
