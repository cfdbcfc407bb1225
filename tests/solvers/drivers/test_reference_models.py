"""Models with rules, delays and a yearly step, against solutions that SciPy gave."""

import json

import numpy as np
import pytest

import bloomrisk as br
from tests.small_models import run
from tests.support import ROOT


def load(name):
    path = ROOT / "tests" / "reference" / "language" / name
    return br.load_model(path.with_suffix(".toml")), json.loads(path.with_suffix(".json").read_text())


@pytest.mark.parametrize(("method", "rtol"), [("auto", 1e-6), ("stiff", 1e-7), ("auto", 1e-10)])
def test_the_aerated_lake(method, rtol):
    model, known = load("state_event")
    asked = ['count("alum")', 'count("start")', "integral(s)", "first_time(s > 0.5)"]
    found = run(model, 730, *asked, times=known["times"], method=method, rtol=rtol, atol=rtol / 1000)
    for name in "PSO":
        assert found.trajectories[name][0] == pytest.approx(known[name], rel=300 * rtol)
    expected = [4, 20, known["aerated_days"], known["firings"][0][0]]
    assert found.reduced[:, 0] == pytest.approx(expected, rel=30 * rtol)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_a_members_firings_do_not_depend_on_its_neighbours(method):
    model, known = load("state_event")
    asked = ['count("alum")', 'count("start")', "integral(s)", "first_time(s > 0.5)"]
    air = 10 ** np.random.default_rng(0).uniform(-1.5, 4, 40)  # some become stiff
    whole, *parts = (
        run(model, 730, *asked, size=len(part), values={"air": part}, times=known["times"], method=method)
        for part in (air, *np.split(air, [1, 2, 9]))
    )
    for name in ("reduced", "final", "steps"):
        assert (getattr(whole, name) == np.hstack([getattr(part, name) for part in parts])).all()


@pytest.mark.parametrize(("method", "rtol"), [("auto", 1e-6), ("stiff", 1e-6), ("auto", 1e-9)])
def test_the_rotifers(method, rtol):
    model, known = load("delay")
    found = run(model, 60, times=known["times"], method=method, rtol=rtol, atol=rtol / 1000)
    for name in model.states:
        assert found.trajectories[name][0] == pytest.approx(known[name], rel=100 * rtol)


def test_the_shallow_lake():
    model, known = load("discrete_map")
    for release, path in known["X_without_noise"].items():
        found = br.simulate(model, known["years"], parameters={"release": float(release)})
        assert found.X.values == pytest.approx(path, rel=1e-12)
