"""The plots of a fit, against the normal posterior of a straight line."""

import numpy as np
import pytest
from scipy.stats import norm

import bloomrisk as br
from tests.outputs.plots.artists import ends_at, key_of
from tests.outputs.studies import results_of

VALUES, TERMS = np.array([1.2, 1.9, 3.3, 3.8]), np.vander([1, 2, 3, 4], 2, increasing=True)
COVARIANCE = np.linalg.inv(TERMS.T @ TERMS / 0.25 + np.eye(2) / 4)
MEAN = COVARIANCE @ TERMS.T @ VALUES / 0.25


def test_the_fit_has_the_true_bands_and_keeps_withheld_values_apart():
    (ax,) = br.plot.fit(results_of("fitted"))
    centre, variance = MEAN @ [1, 4], [1, 4] @ COVARIANCE @ [1, 4]
    for band, error in zip(ax.collections, (0.25, 0), strict=False):
        assert ends_at(band, 4) == pytest.approx(
            norm.interval(0.9, centre, (variance + error) ** 0.5), abs=0.08
        )
    early, late, fitted, withheld = ax.lines
    assert (list(early.get_xdata()), list(late.get_xdata())) == (
        [1, 2, 3, 4],
        [20, 21],
    )  # no line over the gap
    assert (list(fitted.get_ydata()), list(withheld.get_ydata())) == (list(VALUES), [21, 20])
    assert key_of(ax)[:2] == ["fitted", "withheld"]


def test_residuals_are_in_sds():
    (ax,) = br.plot.residuals(results_of("fitted"), "level")
    assert ax.lines[1].get_ydata() == pytest.approx((VALUES - TERMS @ MEAN) / 0.5, abs=0.08)


def test_prior_and_posterior_are_on_one_scale():
    (ax,) = br.plot.posterior(results_of("fitted"), "b")
    for steps, law in zip(ax.patches, (norm(0, 2), norm(MEAN[1], COVARIANCE[1, 1] ** 0.5)), strict=True):
        shares, edges, _ = steps.get_data()
        assert shares.cumsum() == pytest.approx(law.cdf(edges[1:]) - law.cdf(edges[0]), abs=0.03)
    (ax,) = br.plot.posterior(br.posterior(results_of("fitted")))
    assert ax.lines[0].get_xdata() == pytest.approx(0.5 + MEAN / (4 * norm.ppf(0.95)), abs=0.01)


def test_a_pair_states_its_correlation():
    (ax,) = br.plot.pairs(results_of("fitted"))
    pearson = COVARIANCE[0, 1] / np.sqrt(COVARIANCE.diagonal().prod())
    assert float(key_of(ax)[0].split()[-1]) == pytest.approx(6 / np.pi * np.arcsin(pearson / 2), abs=0.02)


@pytest.mark.parametrize("plot", ["fit", "residuals", "posterior", "pairs"])
def test_a_picture_owns_up_to_a_fit_that_has_not_converged(plot):
    first = getattr(br.plot, plot)(results_of("fitted").assign_attrs(converged=0))[0]
    assert "not converged" in first.get_title("left")


def test_mistakes_are_named():
    with pytest.raises(br.InputError, match=r"Add \[observations\]"):
        br.plot.fit(results_of("plain"))
    with pytest.raises(br.InputError, match="level"):
        br.plot.fit(results_of("fitted"), "levl")
