import numpy as np
import pytest
import xarray as xr

import bloomrisk as br
from tests.dynamics.small_models import predator_prey

pytestmark = pytest.mark.filterwarnings("error")


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


TIDE = {"model": "green_tide", "seed": 1, "parameters": {"gamma_N": uniform(0.03, 0.07)}}


def test_a_users_model_gets_regimes_named_after_its_stable_states():
    found = br.regime_map(predator_prey(), "K", "m", x_bounds=(0.11, 4), y_bounds=(0.1, 0.3), cells=(13, 7))
    prey = found.m / (0.6 - found.m)
    inside = xr.where(1 + 2 * prey > found.K, "stable with x, y", "no stable state")
    assert found.likeliest.dims == ("m", "K")
    assert (found.likeliest == xr.where(prey > found.K, "stable with x", inside)).all()
    assert (found.low == found.high).all()


def test_probabilities_match_the_closed_form():
    found = br.regime_map(TIDE, "N_f", "alpha", cells=12, n=100)
    truth = ((found.N_f * found.alpha / 0.2 - 0.03) / 0.04).clip(0, 1)
    bloom = found.sel(regime="bloom")
    assert (abs(bloom.probability - truth) < 0.06).all()
    assert ((bloom.low <= truth) & (truth <= bloom.high)).mean() > 0.97
    np.testing.assert_allclose(found.probability.sum("regime"), 1)
    for event in ("bloom", "steady(E) > 0"):
        assert (
            br.regime_map(TIDE, "N_f", "alpha", cells=12, event=event).probability == bloom.probability
        ).all()


def test_an_event_cell_equals_a_run_of_that_cell():
    study = {**br.load_model("lake_oxygen").starter, "model": "lake_oxygen"}
    found = br.regime_map(study, "q", "h", cells=3, n=256, event="collapse")
    cell = found.sel(q=0.2, h=0.02)
    results = br.run(
        br.Study(study).replace(parameters={"q": 0.2, "h": 0.02}, sampling={"n": 256}), progress=False
    )
    assert cell.low - 0.02 < results.collapse.mean() < cell.high + 0.02
    assert found.probability.max() == 1
    assert found.probability.min() == 0


def test_the_default_start_does_not_blank_a_map_of_regimes():
    parameters = {"gamma": 0.01, "delta": 0.019, "rho": 0.05, "beta": 0.05, "kappa": 0.13}
    arguments = {"x_bounds": (0.01, 0.8), "y_bounds": (0.5, 1), "cells": (80, 2), "parameters": parameters}
    row = br.regime_map("macrophytes_mixed", "A", "alpha", **arguments).likeliest.sel(alpha=1)
    order = np.array(["dead", "phytoplankton", "coexistence", "macrophytes_only"])
    assert (row == order[np.searchsorted([0.05001, 0.12962, 0.54615], row.A)]).all()


def test_cells_that_break_a_constraint_are_nan_and_noted():
    with pytest.warns(br.BloomriskWarning, match="break a constraint"):
        found = br.regime_map("green_tide", "epsilon", "N_f", x_bounds=(0, 0.3), cells=(3, 2))
    assert (found.probability.isnull() == (found.epsilon > 0.2)).all()
    assert (found.excluded == (found.likeliest == "")).all()


def test_scenarios_files_and_workers(tmp_path):
    (tmp_path / "study.toml").write_text(
        'model = "green_tide"\nseed = 1\n[scenarios]\na = {}\nb = { gamma_N = 5 }'
    )
    (tmp_path / "model.toml").write_text(br.load_model("green_tide").text)
    found = br.regime_map(tmp_path / "study.toml", "N_f", "alpha", cells=40, workers=2)
    assert (found.likeliest.sel(scenario="b") == "clear").all()
    alone = br.regime_map(tmp_path / "model.toml", "N_f", "alpha", cells=40, workers=1)
    assert (found.likeliest.sel(scenario="a") == alone.likeliest).all()


def test_a_cluster_gives_the_same_answers():
    from distributed import Client, LocalCluster

    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        for call, arguments in [(br.regime_map, ("N_f", "alpha")), (br.threshold, ("N_f",))]:
            assert call(TIDE, *arguments, n=16, client=client).identical(call(TIDE, *arguments, n=16))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": "N_f"}, "two different parameters"),
        ({"cells": 1}, "from 2 to 1,000"),
        ({"cells": (2, 3, 4)}, "one for x and one for y"),
        ({"cells": 1000, "n": 10_000}, "Lower cells or n"),
        ({"x_bounds": (-1, 1)}, "outside its valid range"),
        ({"event": "max(E) > 2"}, "time.end is missing"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.regime_map(TIDE, **{"x": "N_f", "y": "alpha"} | arguments)
