import numpy as np
import pytest
from scipy import stats

from bloomrisk import InputError
from bloomrisk.models.parser import parse
from bloomrisk.solvers import OrnsteinUhlenbeck, Status
from tests.small_models import assert_mean, model, run

GBM = model({"X": "0.05*X"}, [1], {"s": 0.3}, noise={"X": "s*X"}, bounded="X")
LOGISTIC = model({"X": "X*(1 - X/10)"}, [5], {"s": 0.5}, noise={"X": "s*X"}, bounded="X")
WEATHER = {"w": OrnsteinUhlenbeck(parse("0.4", "test"), parse("2", "test"))}


@pytest.mark.parametrize("step", [None, 0.25])
def test_geometric_brownian_motion_and_its_barrier(step):
    texts = ["min(X)", "first_time(X < 0.7)", "min(log(X))", "max(X)"]
    found = run(GBM, 1, *texts, size=100_000 if step else 20_000, noise_step=step)
    (lowest, first, lowest_log, highest), final = found.reduced, found.final[0]
    assert_mean(final, 1.051271)
    assert_mean((final - 1.051271) ** 2, 0.104079)
    assert_mean(lowest < 0.7, 0.229854)
    drift, level = 0.05 - 0.045, np.log(1.5)
    above = stats.norm.cdf((drift - level) / 0.3) + 1.5 ** (drift / 0.045) * stats.norm.cdf(
        (-drift - level) / 0.3
    )
    assert_mean(highest > 1.5, above)
    assert ((lowest < 0.7) == np.isfinite(first)).all()
    np.testing.assert_allclose(lowest_log, np.log(lowest), atol=1e-6)


def test_the_bridge_of_two_sources_is_that_of_their_sum():
    walkers = model({"a": "0", "b": "0"}, [0, 0], noise={"a": "3", "b": "4"})
    found = run(walkers, 1, "max(a - b)", "first_time(a > b + 5)", size=50_000, noise_step=0.5)
    assert stats.kstest(found.reduced[0] / 5, stats.halfnorm.cdf).pvalue > 1e-3
    assert_mean(np.isfinite(found.reduced[1]), 2 * stats.norm.cdf(-1))
    assert abs(np.corrcoef(found.final)[0, 1]) < 0.02


def test_ornstein_uhlenbeck_as_a_state():
    found = run(
        model({"X": "0.5*(2 - X)"}, [2], noise={"X": "0.4"}), 22, "at(X, 20)", "at(X, 1)", size=20_000
    )
    (before, early), after = found.reduced - 2, found.final[0] - 2
    assert_mean(before**2, 0.16)
    assert_mean(before * after, 0.16 * np.exp(-1))
    assert_mean(early**2, 0.16 * (1 - np.exp(-1)))


def test_ornstein_uhlenbeck_forcing_is_exact_on_any_grid():
    texts = ["at(w, 0)", "at(w, 2)", "final(w)"]
    first, second, last = run(
        model({"x": "w0"}, [0], {"w0": 0}), 5, *texts, size=50_000, forcing=WEATHER, noise_step=2
    ).reduced
    for sample in (first, second, last):
        assert stats.kstest(sample / 0.4, stats.norm.cdf).pvalue > 1e-3
    assert_mean(first * second, 0.16 * np.exp(-1))
    assert_mean(second * last, 0.16 * np.exp(-1.5))


def test_the_integral_and_the_peak_of_forcing():
    tank, bindings = model({"x": "q"}, [0], {"q": 0}), {"q": parse("w", "test")}
    usual, fine = (
        run(tank, 64, "max(w)", size=size, forcing=WEATHER, bindings=bindings, noise_step=step)
        for size, step in [(10_000, None), (4000, 1 / 128)]
    )
    assert_mean(usual.final[0] ** 2, 2 * 0.16 * 2 * (64 - 2))
    assert_mean(fine.reduced[0], usual.reduced[0].mean(), bias=0.005)


def test_the_stochastic_logistic_is_itos():
    final = run(LOGISTIC, 30, size=20_000).final[0]
    assert stats.kstest(final, stats.gamma(7, scale=1.25).cdf).pvalue > 1e-3
    assert_mean(final < 4, 0.044619)


def test_strong_noise_never_makes_a_population_negative_or_biases_it():
    found = run(GBM, 100, "min(X)", size=2000, values={"s": 2.0})
    assert (found.status == Status.OK).all()
    assert (found.reduced > 0).all()
    assert_mean(np.log(found.final[0]), 100 * (0.05 - 2))


def test_demographic_noise_ends_populations_as_feller_says():
    feller = model({"X": "0.2*X"}, [1], noise={"X": "sqrt(X)"}, bounded="X")
    found = run(feller, 3, "min(X)", size=100_000)
    assert (found.status == Status.OK).all()
    assert found.reduced.min() == 0
    assert_mean(found.final[0], np.exp(0.6))
    assert_mean(found.final[0] == 0, np.exp(-0.4 / (1 - np.exp(-0.6))))


def test_measured_orders():
    """The half-step run follows the same path, so the difference shrinks as the scheme's error does."""
    steps, strong, weak = [1 / 8, 1 / 16, 1 / 32], [], []
    for step in steps:
        whole, half = (
            run(LOGISTIC, 2, size=60_000, noise_step=step, half_step=flag) for flag in (False, True)
        )
        difference = np.log(whole.final / half.final)
        strong.append(np.sqrt(np.mean(difference**2)))
        weak.append(abs(np.mean(difference)))
    assert np.polyfit(np.log(steps), np.log([strong, weak]).T, 1)[0] == pytest.approx([1, 1], abs=0.07)


def test_zero_noise_gives_the_deterministic_run():
    found = run(LOGISTIC, 5, "max(X)", "first_time(X > 9)", values={"s": 0.0})
    assert [found.final[0, 0], *found.reduced[:, 0]] == pytest.approx(
        [10 / (1 + np.exp(-5))] * 2 + [np.log(9)], rel=1e-7
    )


def test_neighbouring_keys_and_steps_are_independent():
    paths = run(
        model({"x": "0"}, [0], noise={"x": "1"}), 300, size=1000, times=np.arange(301.0)
    ).trajectories["x"]
    draws = np.diff(paths)
    assert stats.kstest(draws.ravel(), stats.norm.cdf).pvalue > 1e-3
    for a, b in [(draws[1:], draws[:-1]), (draws[:, 1:], draws[:, :-1]), (draws[1:, :-1], draws[:-1, 1:])]:
        assert_mean((a * b).ravel(), 0)
        assert_mean((a**2 * b**2).ravel(), 1)


def test_noise_in_a_stiff_model():
    fast = model({"X": "0.05*X", "Y": "1e7*(X - Y)"}, [1, 1], noise={"X": "0.3*X"}, bounded="X")
    found = run(fast, 1, size=30, noise_step=1 / 64)
    assert found.stiff.all()
    np.testing.assert_allclose(found.final[1], run(GBM, 1, size=30, noise_step=1 / 64).final[0], rtol=1e-5)


@pytest.mark.parametrize("strength", ["0.1", "0.1*(X + 1)", "s"])
def test_noise_that_does_not_vanish_at_zero_is_refused(strength):
    with pytest.raises(InputError, match="must vanish at zero"):
        model({"X": "X"}, [1], {"s": 1}, noise={"X": strength}, bounded="X")
