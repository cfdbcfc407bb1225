"""A short form of benchmarks/coverage_risk.py. The limits allow for its few seeds."""

import numpy as np
import pytest

from benchmarks.coverage_risk import PARTS, measure


@pytest.mark.parametrize(
    ("cases", "seeds", "least"),
    [
        pytest.param(PARTS["probability"][1:8:2], 25, 0.93, id="probability"),
        pytest.param(PARTS["levels"][:2], 20, 0.93, id="levels"),
        pytest.param(PARTS["compare"], 15, 0.92, id="compare"),
        pytest.param(PARTS["safe_limit"][:3], 20, 0.9, id="safe_limit"),
        pytest.param(PARTS["rare"][4:], 10, 0.86, id="rare_probability"),
    ],
)
def test_intervals_hold_the_truth_and_are_not_much_too_wide(cases, seeds, least):
    coverage, width = np.array([score for case in cases for score in measure(case, seeds).values()]).T
    assert coverage.mean() >= least
    assert 0.8 < np.median(width) < 1.7
