import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bloomrisk.risk.shares import PairedChanges, Shares, UnitTally


def bounds(tally, confidence=0.95):
    return [float(tally.bound(confidence, upper=upper)) for upper in (False, True)]


@given(
    st.integers(1, 300), st.floats(0, 1), st.sampled_from([0.8, 0.95, 0.999]), st.sampled_from([bool, int])
)
def test_independent_members_get_the_clopper_pearson_interval(size, share, confidence, kind):
    hits = round(share * size)
    tally = UnitTally()
    tally.add((np.arange(size) < hits).astype(kind), np.ones(size, kind))
    assert bounds(tally, confidence) == pytest.approx(stats.binomtest(hits, size).proportion_ci(confidence))


@pytest.mark.parametrize("hits", [0, 3, 150])
def test_copies_of_a_member_add_nothing(hits):
    flags = np.arange(400) < hits
    once, tenfold = UnitTally(), UnitTally()
    once.add(flags, np.ones(400, bool))
    tenfold.add(10 * flags, np.full(400, 10))
    assert bounds(tenfold) == pytest.approx(bounds(once), rel=2e-3)


def test_many_events_get_students_interval_between_scrambles():
    hits = np.random.default_rng(1).random(160_000) < 0.3
    tally = UnitTally(scrambles=16)
    tally.add(hits, np.ones_like(hits))
    means = hits.reshape(-1, 16).mean(axis=0)
    assert bounds(tally) == pytest.approx(stats.ttest_1samp(means, 0).confidence_interval(), abs=2e-5)


def test_coverage_holds_wherever_a_threshold_falls_between_two_counts():
    """With one input, each scramble has 20 events or 21, and its spread says least."""
    extra = np.arange(17)
    tally = UnitTally((17,), scrambles=16)
    tally.add(np.arange(1024)[:, None] < 320 + extra, np.ones((1024, 1), bool))
    low, high = (64 * tally.bound(0.95, upper=upper) - 20 for upper in (False, True))
    for fraction in np.linspace(0, 1, 101):
        assert stats.binom.pmf(extra, 16, fraction)[(low <= fraction) & (fraction <= high)].sum() > 0.945


def test_scrambles_that_agree_leave_an_interval_open():
    tally = UnitTally(scrambles=16)
    tally.add(np.arange(1024) < 320, np.ones(1024, bool))
    unseen = 16 * stats.binomtest(0, 16).proportion_ci().high
    assert bounds(tally) == pytest.approx([(320 - unseen) / 1024, (320 + unseen) / 1024])


@given(st.integers(0, 10**6), st.integers(1, 199), st.sampled_from([1, 16]))
def test_chunks_make_no_difference_and_the_interval_holds_the_estimate(seed, cut, scrambles):
    rng = np.random.default_rng(seed)
    hits, unknown, others = rng.multinomial(6, rng.dirichlet([0.5, 0.1, 0.5, 0.2]), 200).T[:3]
    counts = hits + unknown + others + 1
    whole, pieces = Shares(scrambles=scrambles), Shares(scrambles=scrambles)
    whole.add(hits, unknown, counts)
    pieces.add(hits[:cut], unknown[:cut], counts[:cut])
    pieces.add(hits[cut:], unknown[cut:], counts[cut:], cut)
    share, low, high = whole.estimate(0.95)
    assert np.allclose(pieces.estimate(0.95), (share, low, high))
    assert (
        0 <= low <= hits.sum() / counts.sum() <= share <= (hits + unknown).sum() / counts.sum() <= high <= 1
    )


def test_a_paired_difference_agrees_with_the_paired_t_test():
    steps = np.random.default_rng(2).choice([-1, 0, 1], 50_000, p=[0.3, 0.3, 0.4])
    changes = PairedChanges()
    changes.add(steps > 0, steps < 0, np.ones(len(steps), bool))
    assert bounds(changes) == pytest.approx(stats.ttest_1samp(steps, 0).confidence_interval(), abs=1e-4)


def test_coverage_holds_where_a_small_region_hides_beside_a_threshold_that_scrambles_agree_on():
    rng, hidden = np.random.default_rng(3), np.arange(1, 13)  # members that the region holds on average
    extra = rng.random((64, 2000, 12)) < hidden / 64
    tally = UnitTally((2000, 12), scrambles=16)
    tally.add(np.concatenate([extra, np.ones_like(extra), np.zeros_like(extra)]), np.ones((192, 1, 1), bool))
    low, high = (192 * tally.bound(0.95, upper=upper) - 64 for upper in (False, True))
    assert ((low <= hidden) & (hidden <= high)).mean(axis=0).min() > 0.93
