"""Answers from posterior draws, of which some are copies."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.stats import norm

import bloomrisk as br
from bloomrisk.outputs.plots.style import draw_offscreen
from bloomrisk.results.access import assemble_results
from bloomrisk.samplers import make_design
from tests.outputs.plots.test_fits import COVARIANCE, MEAN
from tests.outputs.studies import results_of

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


def copied_draws(seed, copies=8):
    """1,024 draws of two standard normals, each of which stands `copies` times in its population."""
    table = np.random.default_rng(seed).standard_normal((2, 64 // copies, 16)).repeat(copies, axis=1)
    design = make_design(
        "table", ["a", "b"], {}, seed=1, table=dict(zip("ab", table.reshape(2, -1), strict=True))
    )
    return assemble_results(dataclasses.replace(design, populations=16), {"y": table[0].ravel()})


@pytest.mark.parametrize("is_filtered", [False, True])
def test_intervals_hold_though_draws_are_copies(is_filtered):
    truths, held = np.array([0.004, 0.02, 0.3]), []
    for seed in range(60):
        results = copied_draws(seed)
        results = results.isel(member=results["b"].values > 0) if is_filtered else results
        curve = br.exceedance(results, "y", levels=norm.isf(truths))
        held.append((curve.low <= truths) & (truths <= curve.high))
    assert np.mean(held, axis=0).min() >= 0.9
    assert "populations" in curve.attrs["method"]


def test_a_posterior_is_ranked_by_shapley_effects():
    results = results_of("fitted")
    alone = COVARIANCE.sum(axis=0) ** 2 / COVARIANCE.diagonal() / COVARIANCE.sum()
    ranking = br.rank(results, "total")
    assert ranking.attrs["method"] == "shapley"
    assert ranking["shapley"].values == pytest.approx((alone + 1 - alone[::-1]) / 2, abs=0.03)
    with pytest.raises(br.InputError, match="a fit ties them together"):
        br.rank(results, "total", method="given_data")
    risk = br.probability(results, "steep")
    assert risk.low < norm.sf(1, MEAN[1], COVARIANCE[1, 1] ** 0.5) < risk.high
    assert "independent random sample" not in risk.attrs["notes"]


@pytest.mark.parametrize("ask", [br.probability, br.rank, br.rule, br.exceedance])
def test_every_answer_from_a_fit_that_has_not_converged_says_so(ask):
    results = results_of("fitted")
    fit = json.loads(results.attrs["fit"]) | {"converged": False, "verdict": "It has not settled."}
    with pytest.warns(br.BloomriskWarning, match="It has not settled"):
        answer = ask(results.assign_attrs(converged=0, fit=json.dumps(fit)), "steep")
    assert "It has not settled." in answer.attrs["notes"]
    if ask is not br.rule:
        with draw_offscreen():
            assert "not converged" in getattr(br.plot, ask.__name__)(answer).get_title("left")
            assert not getattr(br.plot, ask.__name__)(ask(results, "steep")).get_title("left")
