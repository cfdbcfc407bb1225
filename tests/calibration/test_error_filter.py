import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bloomrisk.calibration.error_filter import ErrorSizes, compute_log_likelihood, forecast_errors

sizes = st.floats(0.05, 20)


def make_sizes(sd, white, timescale):
    return ErrorSizes(np.array([sd**2]), np.array([white**2]), timescale and np.array([timescale]))


def make_covariance(times, sd, white, timescale):
    return sd**2 * np.exp(-np.abs(times[:, None] - times) / timescale) + white**2 * np.eye(len(times))


@given(st.lists(st.tuples(sizes, st.floats(-3, 3)), min_size=1, max_size=8), sizes, sizes | st.just(0), sizes)
def test_the_filter_gives_the_density_of_a_multivariate_normal(rows, sd, white, timescale):
    gaps, errors = np.array(rows).T
    times, below = np.cumsum(gaps), np.zeros(len(rows), bool)
    found = compute_log_likelihood(errors[:, None], times, below, make_sizes(sd, white, timescale))
    law = stats.multivariate_normal(cov=make_covariance(times, sd, white, timescale))
    assert found.item() == pytest.approx(law.logpdf(errors), rel=1e-8)


def test_independent_values_below_detection_count_as_their_probability():
    errors, below = np.array([0.3, -0.2, -40.0]), np.array([False, True, True])
    found = compute_log_likelihood(errors[:, None], np.arange(3.0), below, make_sizes(0.3, 0.4, None))
    law = stats.norm(0, 0.5)
    assert found.item() == pytest.approx(law.logpdf(0.3) + law.logcdf(errors[1:]).sum())


def test_correlated_values_below_detection_come_near_their_joint_probability():
    times, limits = np.array([0, 1, 1.5, 4, 5]), np.array([0.5, -0.2, 0.1, -0.6, 0.3])
    found = compute_log_likelihood(limits[:, None], times, np.ones(5, bool), make_sizes(1, 0.3, 3))
    law = stats.multivariate_normal(cov=make_covariance(times, 1, 0.3, 3), seed=1)
    assert found.item() == pytest.approx(law.logcdf(limits), abs=0.03)


def test_unseen_errors_do_not_reach_a_forecast():
    errors, times = np.array([[1.0], [np.nan], [np.nan]]), np.array([0.0, 1, 3])
    forecast = forecast_errors(errors, times, np.zeros(3, bool), make_sizes(2, 0, 4), seen=1)
    assert forecast.mean[1:, 0] == pytest.approx(np.exp(-times[1:] / 4))
    assert forecast.variance[1:, 0] == pytest.approx(4 * (1 - np.exp(-times[1:] / 2)))
