import pytest

import bloomrisk as br
from tests.calibration.problems import PROBLEMS, make_reference_study, measure_misses, run

SAID = {
    "ridge": "the combination s*f",
    "two_modes": "2 separate explanations (modes): 71% near",
    "lake_fifteen": "next to nothing of a, g, w, s, k",
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_default_settings_find_the_known_posterior(name):
    results = run(make_reference_study(name))
    mean, sd, evidence = measure_misses(results, name)
    assert mean < 0.1
    assert sd < 0.1
    assert evidence < 0.2
    assert (results.attrs["converged"], results.sizes["member"]) == (1, 4096)
    assert SAID.get(name, "The fit converged") in results.attrs["notes"]
    for event, share in PROBLEMS[name].get("probabilities", {}).items():
        assert br.probability(results, event)["probability"].item() == pytest.approx(share, abs=0.015)
