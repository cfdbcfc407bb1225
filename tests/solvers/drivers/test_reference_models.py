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

    noisy, size = known["with_noise"], 20_000
    inflow = {"state": "X", "every": 1, "add": {"dist": "lognormal", "mean": "mean", "sd": 0.005}}
    study = {"model": model, "seed": 1, "time": {"end": 99}, "parameters": {"release": noisy["release"]}}
    study |= {"pulses": {"inflow": inflow}, "sampling": {"method": "random", "n": size}}
    tipped = br.run(study | {"events": {"tipped": f"final(X) > {known['critical']}"}}).tipped
    error = np.hypot(noisy["standard_error"], 0.5 / size**0.5)
    assert float(tipped.mean()) == pytest.approx(noisy["tipped_in_year_99"], abs=3 * error)
