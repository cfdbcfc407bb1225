import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bloomrisk.errors import InputError
from bloomrisk.samplers import parse_distribution

U = np.array([1e-9, 1e-4, 0.1, 0.37, 0.5, 0.9, 1 - 1e-4])


def parse(dist, **keys):
    return parse_distribution({"dist": dist, **keys}, "study.toml: parameters.q")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (parse("uniform", low=0.2, high=1.5), stats.uniform(0.2, 1.3)),
        (parse("loguniform", low=1e-3, high=10), stats.loguniform(1e-3, 10)),
        (parse("normal", mean=3, sd=2), stats.norm(3, 2)),
        (parse("normal", mean=3, sd=2, low=0), stats.truncnorm(-1.5, np.inf, 3, 2)),
        (parse("normal", mean=3, sd=2, high=2), stats.truncnorm(-np.inf, -0.5, 3, 2)),
        (parse("normal", mean=0, sd=1, low=40, high=41), stats.truncnorm(40, 41)),
        (parse("normal", mean=0, sd=1, low=-60, high=-9), stats.truncnorm(-60, -9)),
        (parse("lognormal", median=0.41, gsd=1.3), stats.lognorm(math.log(1.3), scale=0.41)),
        (parse("triangular", low=1, mode=2, high=5), stats.triang(0.25, 1, 4)),
        (parse("triangular", low=1, mode=1, high=5), stats.triang(0, 1, 4)),
        (parse("beta", a=2, b=5, low=1, high=3), stats.beta(2, 5, 1, 2)),
        (parse("beta", a=1.5, b=2), stats.beta(1.5, 2)),
        (parse("gamma", shape=2, scale=0.5), stats.gamma(2, scale=0.5)),
        (parse("gamma", shape=1, scale=2, low=400), stats.expon(400, 2)),
        (parse("gamma", shape=1, scale=2, low=1, high=5), stats.truncexpon(2, 1, 2)),
    ],
    ids=lambda each: getattr(each, "description", ""),
)
def test_quantiles_and_support_match_scipy(ours, theirs):
    np.testing.assert_allclose(ours.quantile(U), theirs.ppf(U), rtol=1e-9, atol=1e-12)
    assert ours.support == pytest.approx(theirs.support())
    assert parse_distribution(json.loads(json.dumps(ours.spec)), "") == pickle.loads(pickle.dumps(ours))


def test_lognormal_by_the_moments_of_the_quantity_itself():
    values = parse("lognormal", mean=3, sd=1.5).quantile((np.arange(200_000) + 0.5) / 200_000)
    assert (values.mean(), values.std()) == pytest.approx((3, 1.5), rel=1e-3)


def test_lognormal_truncated_in_a_far_tail():
    values = parse("lognormal", median=1, gsd=math.e, low=math.exp(12)).quantile(U)
    np.testing.assert_allclose(np.log(values), stats.truncnorm(12, np.inf).ppf(U), rtol=1e-10)


def test_choice_follows_its_weights_and_never_draws_a_weight_of_zero():
    choice = parse("choice", values=[5, 1, 9, 2], weights=[3, 1, 0, 4])
    values = choice.quantile(np.r_[0, (np.arange(800) + 0.5) / 800, 1])
    assert dict(zip(*np.unique(values, return_counts=True), strict=True)) == {1: 101, 2: 400, 5: 301}
    assert choice.support == (1, 5)


def test_choice_of_words_draws_their_positions():
    words = ["none", "partial", "full"]
    choice = parse_distribution({"dist": "choice", "values": ["full", "none"]}, "mode", choices=words)
    assert choice.quantile([0.2, 0.8]).tolist() == [0, 2]
    assert choice.description == "one of full, none"
    assert (
        parse_distribution(choice.spec, "mode", choices=words)
        == choice
        == parse_distribution(choice.spec, "")
    )
    with pytest.raises(InputError, match="Did you mean 'full'"):
        parse_distribution({"dist": "choice", "values": ["ful"]}, "mode", choices=words)


@pytest.mark.parametrize(("nominal", "support"), [(10, (8, 12)), (-10, (-12, -8))])
def test_spread(nominal, support):
    assert parse_distribution({"spread": 0.2}, "q", nominal).support == pytest.approx(support)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.weibull_min(2, scale=np.float32(3)),
        stats.poisson(4),
        stats.rv_histogram(([1, 3, 2], [0, 1, 2, 4]), density=False),
        stats.rv_discrete(values=([1, 4, 6], [0.2, 0.5, 0.3])),
        stats.Normal(mu=2, sigma=3),
    ],
)
def test_scipy_distributions_survive_json(frozen):
    again = parse_distribution(json.loads(json.dumps(parse_distribution(frozen, "q").spec)), "q")
    expected = frozen.ppf(U) if hasattr(frozen, "ppf") else frozen.icdf(U)
    np.testing.assert_allclose(again.quantile(U), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"dist": "unifrom", "low": 0, "high": 1}, "Did you mean 'uniform'"),
        ({"dist": "uniform", "low": 2, "high": 1}, r"low \(2\) must be below high \(1\). Swap"),
        ({"dist": "uniform", "low": 1, "high": 1}, "plain number"),
        ({"dist": "uniform", "min": 0, "high": 1}, "unknown key 'min'.*Did you mean 'low'"),
        ({"dist": "uniform", "low": 0}, "'high' is missing"),
        ({"dist": "uniform", "low": 0, "high": math.inf}, "high: inf is not a finite number"),
        ({"dist": "uniform", "low": "0", "high": 1}, "without quotes"),
        ({"dist": "uniform", "low": -1e308, "high": 1e308}, "finite|overflow"),
        ({"low": 0, "high": 1}, "no key 'dist'"),
        ({"dist": "loguniform", "low": 0, "high": 1}, "low: must be above 0"),
        ({"dist": "normal", "mean": 0, "sd": 0}, "sd: must be above 0"),
        ({"dist": "normal", "mean": math.nan, "sd": 1}, "mean: nan"),
        ({"dist": "lognormal", "median": 1, "gsd": 0.3}, "gsd: must be above 1"),
        ({"dist": "lognormal", "median": 1, "sd": 0.3}, "either median and gsd, or mean and sd"),
        ({"dist": "triangular", "low": 0, "mode": 3, "high": 1}, "mode: 3 is not between"),
        ({"dist": "gamma", "shape": 1, "scale": 1, "low": 1e4}, "holds no probability"),
        ({"dist": "choice", "values": []}, "not a list of values"),
        ({"dist": "choice", "values": [1, 2], "weights": [1]}, "1 for 2 values"),
        ({"dist": "choice", "values": [1, 2], "weights": [1, -1]}, "negative"),
        ({"spread": 0.2}, "that is 0"),
        ({"spread": 0.2, "low": 0}, "stands alone"),
        (stats.norm(0, -1), "scale is positive"),
        (stats.norm([0, 1], 1), "single numbers"),
        (stats.gamma, "not valid arguments"),
    ],
)
def test_refusals_name_the_place_and_the_fix(spec, message):
    with pytest.raises(InputError, match=rf"^study.toml: parameters.q.*({message})"):
        parse_distribution(spec, "study.toml: parameters.q", 0.0)


KEYS = {
    "uniform": "low high",
    "loguniform": "low high",
    "normal": "mean sd",
    "lognormal": "mean sd",
    "triangular": "low mode high",
    "beta": "a b",
    "gamma": "shape scale",
    "choice": "values",
}
ANYTHING = st.floats(0.01, 50) | st.floats() | st.integers() | st.sampled_from([None, True, "1", [1, 2], {}])


@pytest.mark.parametrize("kind", KEYS)
@given(data=st.data())
def test_any_keys_give_a_sound_distribution_or_an_input_error(kind, data):
    optional = {key: ANYTHING for key in ("low", "high") if key not in KEYS[kind]}
    keys = data.draw(st.fixed_dictionaries(dict.fromkeys(KEYS[kind].split(), ANYTHING), optional=optional))
    try:
        distribution = parse(kind, **keys)
    except InputError:
        return
    values = distribution.quantile(U)
    assert np.isfinite(values).all()
    assert distribution.support[0] <= values.min() <= values.max() <= distribution.support[1]
    assert (np.diff(values) >= -1e-9 * np.abs(values[1:])).all()
