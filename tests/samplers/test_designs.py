import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bloomrisk.errors import InputError
from bloomrisk.samplers import METHODS, Design, make_design, parse_distribution
from bloomrisk.samplers.counters import make_stream_keys, permute_indices
from bloomrisk.samplers.sobol_points import SCRAMBLES, in_order, make_sobol_points, reverse_digits

UNIT = parse_distribution({"dist": "uniform", "low": 0, "high": 1}, "")
NORMAL = parse_distribution({"dist": "normal", "mean": 0, "sd": 1}, "")
NAMES = ["a", "b", "c"]


def design(method, n=128, seed=1, distribution=UNIT, **options):
    if method == "table":
        options["table"] = {"a": np.linspace(0, 1, n)}
    distributions = dict.fromkeys(NAMES, distribution)
    return make_design(method, NAMES, distributions, 6 if method == "grid" else n, seed, **options)


def matrix(design):
    return np.array(list(design.rows(0, design.size).values()))


@pytest.mark.parametrize("method", METHODS)
@given(data=st.data())
def test_any_block_equals_that_part_of_the_whole(method, data):
    options = {"correlations": [["a", "c", 0.5]]} if method in METHODS[:4] else {}
    whole = design(method, distribution=NORMAL, noisy=True, **options)
    start = data.draw(st.integers(0, whole.size))
    stop = data.draw(st.integers(start, whole.size))
    block, expected = whole.rows(start, stop), matrix(whole)
    assert np.isfinite(expected).all()
    assert all(column.flags.c_contiguous for column in block.values())
    np.testing.assert_array_equal(list(block.values()), expected[:, start:stop])
    np.testing.assert_array_equal(whole.keys(start, stop), whole.keys(0, whole.size)[start:stop])


@pytest.mark.parametrize("method", METHODS)
def test_json_and_pickle_give_the_same_members(method):
    original = design(method, groups={"z": ["c", "a"]})
    stored = json.dumps(original.to_json(), sort_keys=True)
    for copy in (Design.from_json(json.loads(stored)), pickle.loads(pickle.dumps(original))):
        assert copy == original != design(method, seed=2)
        np.testing.assert_array_equal(matrix(copy), matrix(original))


@pytest.mark.parametrize("method", METHODS[:-2])
def test_extends_says_whether_doubling_keeps_the_members(method):
    small = design(method)
    assert np.array_equal(matrix(small.with_n(256))[:, : small.size], matrix(small)) == small.extends


@pytest.mark.parametrize("method", ["saltelli", "sobol", "lhs", "random", "efast"])
def test_each_member_is_uniform_over_seeds_and_parameters_are_independent(method):
    draws = np.array([list(design(method, seed=seed).rows(5, 6).values()) for seed in range(300)])[..., 0]
    assert min(stats.kstest(column, "uniform").pvalue for column in draws.T) > 0.001
    assert np.abs(np.corrcoef(draws.T) - np.eye(3)).max() < 0.2


def test_unscrambled_points_are_scipys_at_any_index():
    theirs = stats.qmc.Sobol(40, scramble=False, bits=32)
    for skip in (0, 70_000):
        index = theirs.fast_forward(skip).num_generated + np.arange(64) if skip else np.arange(64)
        ours = in_order(reverse_digits(40, index ^ (index >> 1))) / 2**32  # SciPy goes in Gray order
        np.testing.assert_array_equal(ours.T, theirs.random(64))


def test_each_scramble_is_a_net_of_its_own():
    points = make_sobol_points(3, 6, 0, 64 * SCRAMBLES)
    for scramble in range(SCRAMBLES):
        own = points[:, scramble::SCRAMBLES]
        assert all(len(set((row * 64).astype(int))) == 64 for row in own)
        assert len({tuple(cell) for cell in (own[:2].T * 8).astype(int)}) == 64
    assert len(np.unique(points)) == points.size


def test_far_members_cost_no_more_than_near_ones():
    for method in ("saltelli", "sobol", "lhs", "random", "morris"):
        huge = design(method, n=2**32)
        values = huge.rows(huge.size - 1000, huge.size)["b"]
        assert 0.35 < values.mean() < 0.65


@pytest.mark.parametrize("n", [1, 2, 7, 100, 1009, 1024])
def test_latin_hypercube_fills_every_stratum_and_so_does_each_slice(n):
    latin = design("lhs", n, groups={"pair": ["a", "b"]})
    points = matrix(latin)
    for count, part in ((n, points), (n // latin.scrambles, points[:, :: latin.scrambles])):
        np.testing.assert_array_equal(np.sort((part * count).astype(int)), [np.arange(count)] * 3)
    assert n < 100 or abs(np.corrcoef(points)[0, 1]) < 0.3


@given(size=st.integers(1, 3000), seed=st.integers(0, 2**64 - 1))
def test_a_keyed_permutation_is_one(size, seed):
    keys = make_stream_keys(seed, "test", 1).repeat(size)
    np.testing.assert_array_equal(np.sort(permute_indices(keys, np.arange(size), size)), np.arange(size))


def test_saltelli_rows_and_keys_are_crossed_by_factor():
    crossed = design("saltelli", 32, noisy=True, second_order=True, groups={"ac": ["a", "c"]})
    assert list(crossed.factors) == ["ac", "b", "noise"]
    columns = [*matrix(crossed), crossed.keys(0, crossed.size)]
    # Roles: A, AB_ac, AB_b, AB_noise, BA_ac, BA_b, BA_noise, B.
    for column, sources in zip(columns, ["ABAAABBB", "AABABABB", "ABAAABBB", "AAABBBAB"], strict=True):
        rows = column.reshape(32, 8)
        np.testing.assert_array_equal(rows, rows[:, [0 if source == "A" else -1 for source in sources]])
        assert len(np.unique(rows)) == 64


def test_replicates_and_seeds_get_other_keys():
    keys = [design("random", seed=seed).keys(0, 128, replicate) for seed in (0, 1) for replicate in (0, 1)]
    assert len(np.unique(keys)) == 512


@pytest.mark.parametrize("method", ["saltelli", "sobol", "lhs", "random"])
def test_correlations_are_spearman_and_leave_the_margins(method):
    points = matrix(design(method, 16384, correlations=[["c", "a", 0.6], ["b", "c", -0.3]]))
    np.testing.assert_allclose(stats.spearmanr(points.T)[0][[0, 1, 0], [2, 2, 1]], [0.6, -0.3, 0], atol=0.016)
    assert max(stats.kstest(row, "uniform").statistic for row in points) < 0.012


def test_a_morris_trajectory_moves_each_factor_once_under_one_noise():
    morris = design("morris", 50, noisy=True)
    steps = np.abs(np.diff(matrix(morris).reshape(3, 50, 4)))
    np.testing.assert_allclose([steps.sum(axis=0), steps.sum(axis=2).T], 2 / 3)
    assert len(np.unique(morris.keys(0, morris.size))) == 50


def test_grid_runs_from_end_to_end_and_takes_each_choice_once():
    choice = parse_distribution({"dist": "choice", "values": [7, 5]}, "")
    grid = make_design("grid", ["x", "k"], [UNIT, choice], 3, 0)
    assert matrix(grid).T.tolist() == [[x, k] for x in (0, 0.5, 1) for k in (5, 7)]
    assert make_design("grid", ["x", "y"], [UNIT, UNIT]).size == 1024


def test_defaults_and_rounding():
    assert make_design("saltelli", NAMES, [UNIT] * 3).size == 1024 * 5
    assert make_design("saltelli", [], []).size == 1
    assert make_design("saltelli", [], [], noisy=True).size == 1024
    assert design("sobol", 1000).n == 1024
    assert "rounded up to 1024" in design("saltelli", 1000).notes[0]
    assert (design("lhs", 1000).n, design("lhs", 1000).notes) == (1000, ())
    assert len({design("sobol", seed=None).seed for _ in range(3)}) == 3


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("sobal", {}, "Did you mean 'sobol'"),
        ("sobol", {"n": 0}, "n: must be a whole number"),
        ("sobol", {"n": 2.5}, "n: must be a whole number"),
        ("sobol", {"seed": -1}, "seed: must be a whole number"),
        ("efast", {"n": 64}, "at least 65"),
        ("grid", {"n": 10**4}, "Lower n"),
        ("lhs", {"second_order": True}, 'need method = "saltelli"'),
        ("morris", {"correlations": [["a", "b", 0.5]]}, "cannot follow correlations"),
        ("lhs", {"correlations": [["a", "b", 1]]}, "write it as an expression"),
        ("lhs", {"correlations": [["a", "b", float("nan")]]}, "strictly between"),
        ("lhs", {"correlations": ["a", "b", 0.5]}, "name, name, number"),
        ("lhs", {"correlations": [["a", "b", 0.5], ["b", "a", 0.2]]}, "each pair once"),
        ("lhs", {"correlations": [["a", "b", 0.9], ["b", "c", 0.9]]}, "cannot all hold"),
        ("saltelli", {"groups": {"g": ["a", "B"]}}, "Did you mean 'b'"),
        ("saltelli", {"groups": {"g": ["a"], "h": ["a"]}}, "in the group 'g' already"),
        ("saltelli", {"groups": {"c": ["a", "b"]}}, "Rename the group"),
        ("table", {}, "go together"),
        ("table", {"table": {"a": [1, np.nan]}}, "row 2 of the table has nan"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(InputError, match=message):
        make_design(method, NAMES, dict.fromkeys(NAMES, UNIT), **options)


def test_uniform_sampling_does_not_import_scipy_stats():
    program = (
        "import sys; from bloomrisk.samplers import *;"
        "make_design('saltelli', ['a'], [parse_distribution({'spread': 0.1}, '', 1)]).rows(0, 9);"
        "sys.exit('scipy.stats' in sys.modules or 'scipy.special' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
