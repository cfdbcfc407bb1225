import matplotlib.pyplot as plt
import numpy as np
import pytest
from SALib.analyze import fast, sobol
from SALib.util import scale_samples

import bloomrisk as br
from bloomrisk.results.access import read_design

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

UNIT = {"dist": "uniform", "low": 0, "high": 1}
CENTRED = {"dist": "uniform", "low": -1, "high": 1}
MODEL = br.Model.from_text("[parameters]\na = 0\nb = 0\nc = 0")


def run(formula="a + 2*b + 3*c", inputs=None, more=None, **sampling):
    parameters = inputs or dict.fromkeys("abc", UNIT)
    keys = {"model": MODEL, "seed": 3, "parameters": parameters, "sampling": sampling}
    return br.run(keys | {"outputs": {"y": formula}} | (more or {}), progress=False)


def test_sobol_indices_of_first_and_second_order_are_the_closed_forms():
    results = run("b + 3*a*c", dict.fromkeys("abc", CENTRED), n=8192, second_order=True)
    problem = br.to_salib(results, "y")
    found = problem.analyze_sobol(num_resamples=5).analysis
    np.testing.assert_allclose(found["S1"], [0, 0.25, 0], atol=0.03)
    np.testing.assert_allclose(found["ST"], [0.75, 0.25, 0.75], atol=0.03)
    np.testing.assert_allclose(found["S2"][np.triu_indices(3, 1)], [0, 0.75, 0], atol=0.05)
    np.testing.assert_array_equal(sobol.analyze(problem, problem.results, num_resamples=5)["ST"], found["ST"])
    assert len(problem.plot()) == 3
    plt.close("all")


@pytest.mark.parametrize(
    ("groups", "shares"),
    [({"pair": ["c", "a"]}, {"pair": 10, "b": 4}), ({"pair": ["b", "c"]}, {"a": 1, "pair": 13})],
)
def test_groups_keep_their_names_and_order(groups, shares):
    total, _ = br.to_salib(run(n=512, groups=groups), "y").analyze_sobol(num_resamples=5).to_df()
    assert total["ST"].to_dict() == pytest.approx(
        {name: part / 14 for name, part in shares.items()}, abs=0.03
    )


def test_morris_effects_are_the_slopes():
    problem = br.to_salib(run("a - 2*b + 3*c", method="morris", n=10), "y").analyze_morris()
    np.testing.assert_allclose(problem.analysis["mu"], [1, -2, 3])


def test_morris_says_where_salib_measures_another_range():
    results = run(inputs={"a": UNIT, "b": {"dist": "normal", "mean": 0, "sd": 1}}, method="morris", n=10)
    with pytest.warns(br.BloomriskWarning, match="levels of b .* 3/4"):
        theirs = br.to_salib(results, "y").analyze_morris().analysis["mu_star"]
    ours = br.rank(results, "y")["mu_star"].sel(parameter=["a", "b"])
    np.testing.assert_allclose(theirs, ours * [1, 0.75])


def test_fast_gets_one_curve_for_each_parameter():
    problem = br.to_salib(run(method="efast", n=513), "y")
    found = fast.analyze(problem, problem.results, num_resamples=2)
    np.testing.assert_allclose([found["S1"], found["ST"]], [np.array([1, 4, 9]) / 14] * 2, atol=0.02)


@pytest.mark.parametrize(
    ("analysis", "index", "options"),
    [("pawn", "median", {}), ("rbd_fast", "S1", {"num_resamples": 2}), ("discrepancy", "s_discrepancy", {})],
)
def test_a_plain_sample_serves_the_analyses_of_given_data(analysis, index, options):
    skewed = {"dist": "lognormal", "median": 1, "gsd": 3}
    results = run("a + 2*c", {"a": UNIT, "b": skewed, "c": UNIT}, method="sobol", n=512)
    found = getattr(br.to_salib(results, "y"), f"analyze_{analysis}")(**options).analysis
    assert np.argsort(found[index]).tolist() == [1, 0, 2]


def test_an_analysis_that_would_misread_the_rows_is_refused():
    plain = br.to_salib(run(method="lhs", n=80), "y")  # 80 rows would pass for any of these designs
    for analysis in ("sobol", "morris", "dgsm"):
        with pytest.raises(br.InputError, match="order that a lhs design does not have"):
            getattr(plain, f"analyze_{analysis}")()
    with pytest.raises(br.InputError, match="second_order = false"):
        br.to_salib(run(n=64), "y").analyze_sobol(calc_second_order=True)
    with pytest.raises(br.InputError, match="picked, masked or sorted"):
        br.to_salib(run(n=64).sortby("y"), "y")
    own = plain.sample_sobol(64, seed=1).evaluate(lambda x: x[:, 1]).analyze_sobol(num_resamples=2)
    assert own.analysis["ST"].argmax() == 1


def test_failed_members_go_with_their_base_points_and_a_warning():
    results = run("b + sqrt(a - 0.02)", n=256)
    whole = np.isfinite(results["y"].values.reshape(256, 5)).all(axis=1)
    with pytest.warns(br.BloomriskWarning, match=f"{256 - whole.sum()} of 256 base points are left out"):
        problem = br.to_salib(results, "y")
    np.testing.assert_array_equal(problem.results, results["y"].values.reshape(256, 5)[whole].ravel())
    np.testing.assert_allclose(problem.results, problem.samples[:, 1] + np.sqrt(problem.samples[:, 0] - 0.02))
    with pytest.raises(br.InputError, match="FAST needs every member"):
        br.to_salib(run("sqrt(a - 0.1)", method="efast", n=65), "y")


def test_each_scenario_is_an_output_of_its_own():
    results = run(more={"scenarios": {"now": {}, "fixed": {"c": 0.5}}}, n=256)
    problem = br.to_salib(results, "y").analyze_sobol(num_resamples=5)
    np.testing.assert_allclose(problem.analysis["y, scenario fixed"]["ST"], [0.2, 0.8, 0], atol=0.04)
    assert problem.heatmap().images
    plt.close("all")
    assert br.to_salib(results.sel(scenario="now"), "y > 3").results.shape == (256 * 5,)


def test_noise_is_one_more_input():
    model = br.Model.from_text(
        '[parameters]\na = 0\n[states]\nx = 0\n[equations]\nx = "a"\n[noise]\nx = "sqrt(0.25)"'
    )
    keys = {"model": model, "seed": 1, "time": {"end": 1}, "parameters": {"a": UNIT}}
    results = br.run(keys | {"sampling": {"n": 1024}, "outputs": {"y": "final(x)"}}, progress=False)
    total, _ = br.to_salib(results, "y").analyze_sobol(num_resamples=5).to_df()
    assert total["ST"].to_dict() == pytest.approx({"a": 0.25, "noise": 0.75}, abs=0.08)


@pytest.mark.parametrize(
    "spec",
    [
        {"dist": "loguniform", "low": 1, "high": 9},
        {"dist": "normal", "mean": 1, "sd": 2},
        {"dist": "normal", "mean": 1, "sd": 2, "low": 0},
        {"dist": "lognormal", "mean": 2, "sd": 1},
        {"dist": "triangular", "low": 1, "mode": 2, "high": 5},
    ],
)
def test_salib_would_draw_from_the_same_distributions(spec):
    results = run(inputs={"a": spec, "b": UNIT}, method="random", n=8)
    shares = np.linspace(0.05, 0.95, 7)
    drawn = scale_samples(np.column_stack([shares, shares]), br.to_salib(results, "y"))
    np.testing.assert_allclose(drawn[:, 0], read_design(results).distributions["a"].quantile(shares))


def test_salib_cannot_draw_from_a_distribution_that_it_lacks():
    results = run(inputs={"a": {"dist": "gamma", "shape": 2, "scale": 1}, "b": UNIT}, method="random", n=8)
    with pytest.raises(ValueError, match="Distributions"):
        br.to_salib(results, "y").sample_latin(8)
