"""Definitions, forcings and varying parameters saved over time; and forcings that bear a parameter's name."""

import numpy as np
import pytest

import bloomrisk as br
from tests.small_studies import TANK, assert_same, noisy_tank, run, tank, uniform

RIVER = {"times": [0, 5, 10], "values": [1, 3, 2]}


def keeping(*names):
    return {"end": 10, "save_every": 2.5, "keep": list(names)}


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_kept_values_meet_their_closed_forms_in_every_scenario(method):
    parameters = {"q": "share * river", "share": uniform(1, 2), "k": uniform(0.1, 0.5)}
    found = run(
        tank(
            time=keeping("outflow", "level", "river", "q"),
            parameters=parameters,
            forcing={"river": RIVER},
            scenarios={"today": {}, "shut": {"q": 0}},
            solver={"method": method},
        )
    )
    assert "x" not in found
    assert found.level.attrs["units"] == "mg/L"
    today, shut = (found.sel(scenario=name) for name in ("today", "shut"))
    np.testing.assert_array_equal(today.river[0], [1, 1, 3, 3, 2])
    np.testing.assert_allclose(today.q, today.share * today.river)
    np.testing.assert_allclose(today.level, today.q / today.k)
    np.testing.assert_allclose(shut.outflow, shut.k * np.exp(-shut.k * shut.time), rtol=1e-4)
    assert not shut.q.any()


def test_a_kept_random_forcing_is_the_one_that_acted(tmp_path):
    study = noisy_tank(time=keeping("x", "weather", "q", "outflow"))
    study["outputs"] = study["outputs"] | {"midway": "at(weather, 5)"}
    found = run(study, out=tmp_path, block_size=16)
    np.testing.assert_allclose(found.weather.sel(time=5), found.midway)
    np.testing.assert_allclose(found.q, (found["load"] * np.exp(found.weather)).transpose(*found.q.dims))
    np.testing.assert_allclose(found.outflow, 0.2 * found.x)
    assert_same(found, run(study))
    unkept = run(study | {"time": keeping("x")})
    np.testing.assert_array_equal(found.x, unkept.x)


def test_simulate_keeps_definitions():
    found = br.simulate(br.Model.from_text(TANK), 10, keep=["outflow"])
    np.testing.assert_allclose(found.outflow, 0.5 - 0.3 * np.exp(-0.2 * found.time), rtol=1e-5)
    assert "x" not in found


def test_a_forcing_drives_the_parameter_of_its_name():
    found = run(
        tank(
            time=keeping("q"),
            parameters={"k": 0, "q": "share * q", "share": uniform(1, 2)},
            forcing={"q": RIVER},
            scenarios={"today": {}, "half": {"q": "q/2"}, "fixed": {"q": 1}},
        )
    )
    np.testing.assert_allclose(found["last"] - 1, [20 * found.share, 10 * found.share, 10 + 0 * found.share])
    np.testing.assert_allclose(found.q[1, 0], found.share[0].item() * np.array([1, 1, 3, 3, 2]) / 2)
    plain = run(tank(parameters={"k": 0}, forcing={"q": RIVER}, sampling={}))
    assert plain["last"].item() == pytest.approx(21)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": keeping("outflw")}, "Did you mean 'outflow'"),
        ({"time": keeping("q")}, "'q' is sampled"),
        ({"time": keeping("x_initial")}, "is not a state, definition"),
        ({"time": keeping("level"), "outputs": {"level": "level"}, "events": {}}, "both kept and an output"),
        ({"forcing": {"q": RIVER}}, "cannot also be given a value"),
        ({"forcing": {"x": RIVER}}, "already the name of a state"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(br.InputError, match=message):
        br.Study(tank(**changes))
