import numpy as np
import pytest

import bloomrisk as br
from bloomrisk.cli import main
from tests.dynamics.small_models import predator_prey

pytestmark = pytest.mark.filterwarnings("error")


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


# The critical inflow gamma_E*gamma_N/alpha = 2*gamma_N is uniform from 0.06 to 0.14.
TIDE = {
    "model": "green_tide",
    "seed": 1,
    "parameters": {"gamma_N": uniform(0.03, 0.07), "N_f": uniform(0.01, 0.5)},
}


@pytest.mark.parametrize(
    ("event", "label"), [(None, "E invades"), ("bloom", "bloom starts"), ("R0 < 1", "R0 < 1 ends")]
)
def test_quantiles_of_a_known_distribution(event, label):
    found = br.threshold(TIDE, "N_f", event, n=256)
    assert found.threshold.values.tolist() == [label]
    truth = 0.06 + 0.08 * found["quantile"]
    assert (abs(found.value - truth) < 1e-3).all()
    assert ((found.low < truth) & (truth < found.high) & (found.high - found.low < 0.012)).all()
    assert (found.share, found.share_high) == (1, 1)
    assert 0.98 < found.share_low < 1


def test_each_member_of_a_users_model_and_any_number_of_workers():
    study = {"model": predator_prey(), "seed": 2, "parameters": {"m": uniform(0.1, 0.3)}}
    found = br.threshold(study, "K", bounds=(0.05, 4), n=300, workers=2)
    invasion, hopf = found.member_value
    assert "Hopf" in hopf.threshold.item()
    np.testing.assert_allclose(hopf, 1 + 2 * invasion, rtol=1e-8)
    assert br.threshold(study, "K", bounds=(0.05, 4), n=300, workers=1).identical(found)


def test_with_nothing_uncertain_it_is_exact():
    found = br.threshold("chemostat", "sigma0", "cycles", bounds=(1, 2000))
    assert found.threshold.values.tolist() == ["cycles starts", "cycles ends"]
    for key in ("low", "value", "high"):
        np.testing.assert_allclose(found[key].sel(quantile=0.5), [3.17426923029, 1445.39122478], rtol=1e-7)


def test_the_command_prints_one_value_if_nothing_is_uncertain(capsys):
    with pytest.raises(SystemExit):
        main(["threshold", "green_tide", "N_f", "--set", "alpha=0.08"])
    assert capsys.readouterr().out.splitlines()[-1].split() == ["0.125", "E", "invades"]


def test_an_event_that_needs_a_run():
    study = {"model": "chemostat", "time": {"end": 600}, "events": {"lost": "min(v, start=300) < 1e-5"}}
    found = br.threshold(study, "sigma0", "lost", bounds=(3, 9))
    assert found.value.sel(quantile=0.5).item() == pytest.approx(5.71, abs=0.01)


def test_members_without_the_threshold_are_counted_and_noted():
    with pytest.warns(br.BloomriskWarning, match="Only some members"):
        found = br.threshold(TIDE, "N_f", bounds=(0.01, 0.08), n=256)
    assert found.share_low < 0.25 < found.share_high
    assert found.member_value.isnull().sum() == 192


def test_no_threshold_has_a_reason():
    found = br.threshold(TIDE, "N_f", bounds=(0.2, 0.5), n=16)
    assert found.sizes["threshold"] == 0
    assert "wider bounds" in found.attrs["reason"]


@pytest.mark.parametrize("event", [None, "bloom"])
def test_excluded_members_do_not_count(event):
    with pytest.warns(br.BloomriskWarning, match="32 of 64 members break a constraint"):
        found = br.threshold("green_tide", "N_f", event, n=64, parameters={"epsilon": uniform(0.1, 0.3)})
    assert found.share == 1


def test_scenarios_and_parameters_that_are_expressions():
    study = {"model": "green_tide", "parameters": {"N_f": "0.1*load", "load": 1}}
    study["scenarios"] = {"today": {}, "flushed": {"gamma_N": 0.1}}
    found = br.threshold(study, "load", bounds=(0.1, 5))
    np.testing.assert_allclose(found.value.sel(quantile=0.5).squeeze(), [1, 2], rtol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameter": "Nf"}, "Did you mean 'N_f'"),
        ({"event": "blooms"}, "Did you mean 'bloom'"),
        ({"event": "R0 + 1"}, "must be a condition"),
        ({"quantiles": [5, 95]}, "above 0 and below 1"),
        ({"n": 0}, "whole number"),
        ({"parameters": {"alpha": "0.1 + 0.01*sin(t)"}}, "vary in time"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.threshold(TIDE, **{"parameter": "N_f"} | arguments)
