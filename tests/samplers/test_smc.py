from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bloomrisk.samplers.smc import guiding, mixture
from bloomrisk.samplers.smc.effort import THRIFTY
from bloomrisk.samplers.smc.mixture import Mixture, count_effective, fit_mixture
from bloomrisk.samplers.smc.sampler import sample_posterior
from bloomrisk.samplers.smc.tempering import Explorer, choose_rise, resample

MIXTURE = Mixture(
    np.array([0.3, 0.7]), np.array([[0.0, 0], [3, 1]]), np.array([[[1, 0], [0.5, 0.2]], [[0.4, 0], [-1, 2]]])
)


def test_a_mode_of_one_percent_keeps_its_weight():
    """The likelihood is the wanted posterior over the prior, so the evidence is 1."""
    centres, shares = np.array([[1.0, -1, 0.5], [-1.2, 0.8, 0]]), np.array([0.99, 0.01])

    def log_likelihood(points):
        parts = stats.norm.logpdf(points[:, None], centres, 0.03).sum(axis=2) + np.log(shares)
        return np.logaddexp(*parts.T) - stats.norm.logpdf(points).sum(axis=1)

    draws = sample_posterior(log_likelihood, 3, 4096, seed=1)
    assert np.mean(draws.particles.points[:, 0] < 0) == pytest.approx(0.01, abs=0.002)
    assert draws.log_evidence == pytest.approx(0, abs=0.02)
    assert len(set(draws.modes)) == 2


def test_the_mixture_has_the_density_of_its_t_laws():
    points = np.random.default_rng(1).normal(size=(20, 2))
    parts = zip(MIXTURE.shares, MIXTURE.centres, MIXTURE.roots, strict=True)
    exact = sum(share * stats.multivariate_t(mid, root @ root.T, 8).pdf(points) for share, mid, root in parts)
    assert MIXTURE.log_density(points) == pytest.approx(np.log(exact))


def test_a_nudge_leaves_the_mixture_as_it_is():
    rng = np.random.default_rng(1)
    moved, fresh = MIXTURE.draw(20_000, rng), MIXTURE.draw(20_000, rng)
    for _ in range(5):
        moved = MIXTURE.nudge(moved, 0.6, rng)
    assert stats.ks_2samp(MIXTURE.log_density(moved), MIXTURE.log_density(fresh)).pvalue > 0.01


@given(st.lists(st.just(0.0) | st.floats(1e-6, 1e6), min_size=1).filter(sum), st.integers(1, 200))
def test_resampling_gives_each_its_due_to_within_one(weights, count):
    weights = np.array(weights)
    offspring = np.bincount(resample(weights, count, np.random.default_rng(count)), minlength=len(weights))
    assert np.abs(offspring - count * weights / weights.sum()).max() <= 1 + 1e-9
    assert not offspring[weights == 0].any()


@given(st.floats(1, 30))
def test_a_stage_keeps_the_wanted_effective_size(magnitude):
    logs = -(10**magnitude) * np.random.default_rng(1).random(500)
    weights = np.exp(choose_rise(logs, 1, 350) * (logs - logs.max()))
    assert 350 <= count_effective(weights) < 355


def test_a_thrifty_fit_moves_its_draws_along_a_curved_ridge(monkeypatch):
    """y is near x² - 1, in a ridge that one component cannot follow. The answers are by quadrature."""
    monkeypatch.setattr(guiding, "fit_mixture", lambda *given, tries: fit_mixture(*given, tries=0))
    monkeypatch.setattr(mixture, "_MOST_TESTED", 1)
    x = np.linspace(-4, 4, 4001)
    density = stats.norm.pdf(x) * stats.norm.pdf(x**2 - 1, 0, np.hypot(1, 0.03))

    def log_likelihood(points):
        return stats.norm.logpdf(points[:, 1], points[:, 0] ** 2 - 1, 0.03)

    draws = sample_posterior(log_likelihood, 2, 4096, seed=1, effort=THRIFTY)
    assert draws.settlement.is_moved
    assert draws.is_settled
    assert draws.log_evidence == pytest.approx(np.log(np.trapezoid(density, x)), abs=0.1)
    assert draws.particles.points[:, 0].var() == pytest.approx(np.average(x**2, weights=density), rel=0.1)


def test_a_roaming_search_ends_at_the_posterior_with_its_evidence():
    explorer = Explorer(2000, 3, True, 40, np.random.default_rng(1))
    asking = explorer.explore()
    with suppress(StopIteration):
        points = next(asking)
        assert points.var() == pytest.approx(2, rel=0.1)
        while True:
            points = asking.send(stats.norm.logpdf(points, 1, 1).sum(axis=1))
    assert explorer.particles.points.mean() == pytest.approx(0.5, abs=0.05)
    assert explorer.log_evidence == pytest.approx(3 * stats.norm.logpdf(1, 0, np.sqrt(2)), abs=0.15)
