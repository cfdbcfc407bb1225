"""How often the 95% intervals of Sobol indices hold the truth, and how wide they are.

Width is the mean half-width over the 95th percentile of the real error, so 1 is ideal. An index that
is exactly 0 in every run (that of an inert parameter) would be covered for free, and is not counted.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

import bloomrisk as br
from bloomrisk.results.access import assemble_results
from bloomrisk.samplers import make_design, parse_distribution
from bloomrisk.samplers.counters import draw_units

UNIT = {"dist": "uniform", "low": 0, "high": 1}
NORMAL = {"dist": "normal", "mean": 0, "sd": 1}


@dataclass
class Problem:
    """A function of an array (parameter, member) with its exact indices. Noise is the last parameter."""

    function: Callable
    distributions: list[dict]
    truth: dict[str, np.ndarray]
    options: dict = field(default_factory=dict)

    def results(self, n, seed, method="saltelli", **options):
        names = [f"x{i + 1}" for i in range(len(self.distributions))]
        distributions = [parse_distribution(spec, "x") for spec in self.distributions]
        design = make_design(method, names, distributions, n, seed, **self.options | options)
        x = list(design.rows(0, design.size).values())
        if design.noisy:
            x.append(ndtri(draw_units(design.keys(0, design.size), np.zeros(design.size, int))))
        return assemble_results(design, {"y": self.function(np.array(x))})


def ishigami(**options):
    first, second, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance = first + second + both
    truth = {"S1": np.array([first, second, 0]), "ST": np.array([first + both, second, both])}
    if options.get("second_order"):
        truth["S2"] = np.array([[np.nan, 0, both], [0, np.nan, 0], [both, 0, np.nan]])
    return Problem(
        lambda x: np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2,
        [{"dist": "uniform", "low": -np.pi, "high": np.pi}] * 3,
        {name: part / variance for name, part in truth.items()},
        options,
    )


def product_indices(relative_variances):
    """Of a product of independent factors."""
    v = np.asarray(relative_variances)
    variance = np.prod(1 + v) - 1
    return {"S1": v / variance, "ST": v * (variance + 1) / ((1 + v) * variance)}


def g_function(a=(0, 1, 4.5, 9, 99, 99, 99, 99)):
    a = np.array(a, float)
    return Problem(
        lambda x: np.prod((np.abs(4 * x - 2) + a[:, None]) / (1 + a[:, None]), axis=0),
        [UNIT] * len(a),
        product_indices(1 / (3 * (1 + a) ** 2)),
    )


def grouped():
    """The G function in three groups."""
    problem, groups = (
        g_function(),
        {"one": ["x1", "x3"], "two": ["x2", "x4"], "rest": ["x5", "x6", "x7", "x8"]},
    )
    v = 1 / (3 * np.array([1, 2, 5.5, 10, 100]) ** 2)
    truth = product_indices([(1 + v[0]) * (1 + v[2]) - 1, (1 + v[1]) * (1 + v[3]) - 1, (1 + v[4]) ** 4 - 1])
    return Problem(problem.function, problem.distributions, truth, {"groups": groups})


def borehole():
    def flow(x):
        rw, r, tu, hu, tl, hl, length, kw = x
        log_ratio = np.log(r / rw)
        return 2 * np.pi * tu * (hu - hl) / (log_ratio * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))

    lows = 0.05, 100, 63070, 990, 63.1, 700, 1120, 9855
    highs = 0.15, 50000, 115600, 1110, 116, 820, 1680, 12045
    # The indices of r, Tu and Tl are about 1e-6, and not known to enough digits to judge an interval.
    first = [0.828921, np.nan, np.nan, 0.041385, np.nan, 0.041385, 0.039342, 0.009522]
    total = [0.866834, np.nan, np.nan, 0.054110, np.nan, 0.054110, 0.052077, 0.012731]
    ranges = [{"dist": "uniform", "low": low, "high": high} for low, high in zip(lows, highs, strict=True)]
    return Problem(flow, ranges, {"S1": np.array(first), "ST": np.array(total)})


def lognormal():
    c = np.array([0.5, 0.3, 0.2, 0.1])
    return Problem(lambda x: np.exp(c @ x), [NORMAL] * 4, product_indices(np.expm1(c**2)))


def event(probability):
    """A threshold on a sum of normals."""
    shares, level = np.array([0.6, 0.3, 0.09, 0.01]), ndtri(1 - probability)

    def explained(share):
        both = ndtr(-level) - 2 * owens_t(level, np.sqrt((1 - share) / (1 + share)))
        return (both - probability**2) / (probability * (1 - probability))

    truth = {"S1": explained(shares), "ST": 1 - explained(1 - shares)}
    return Problem(lambda x: np.sqrt(shares) @ x > level, [NORMAL] * 4, truth)


def linear():
    """A polynomial fits it all but for the far tails."""
    shares = np.array([0.7, 0.2, 0.099, 0.001])
    return Problem(lambda x: np.sqrt(shares) @ x, [NORMAL] * 4, {"S1": shares, "ST": shares})


def corner():
    """An event with edges that no polynomial of the log odds can follow."""
    ends = np.array([0.5, 0.7, 0.9, 0.98])
    return Problem(lambda x: (x < ends[:, None]).all(axis=0), [UNIT] * 4, product_indices(1 / ends - 1))


def spike():
    """Smooth, but for a step that one run in 500 takes."""
    parts = np.array([4 / 12, 1 / 12, 0.002 * 0.998 * 0.25])
    truth = {"S1": parts / parts.sum(), "ST": parts / parts.sum()}
    return Problem(lambda x: 2 * x[0] + x[1] + 0.5 * (x[2] > 0.998), [UNIT] * 3, truth)


def noisy():
    truth = {"S1": np.array([4, 0, 1]) / 6, "ST": np.array([4, 1, 2]) / 6}
    return Problem(lambda x: 2 * x[0] + (1 + x[1]) * x[2], [NORMAL] * 2, truth, {"noisy": True})


CASES = {
    "Ishigami, n = 256": (ishigami(), 256),
    "Ishigami with pairs, n = 1024": (ishigami(second_order=True), 1024),
    "Ishigami, n = 8192": (ishigami(), 8192),
    "G function, n = 1024": (g_function(), 1024),
    "borehole, n = 1024": (borehole(), 1024),
    "lognormal, n = 1024": (lognormal(), 1024),
    "event of 20%, n = 1024": (event(0.2), 1024),
    "event of 2%, n = 1024": (event(0.02), 1024),
    "event of 2%, n = 8192": (event(0.02), 8192),
    "groups, n = 8192": (grouped(), 8192),
    "G function, n = 128": (g_function(), 128),
    "lognormal, n = 8192": (lognormal(), 8192),
    "sum of normals, n = 256": (linear(), 256),
    "event of 20%, n = 128": (event(0.2), 128),
    "event of a corner, n = 1024": (corner(), 1024),
    "a narrow spike, n = 1024": (spike(), 1024),
    "noise as a factor, n = 1024": (noisy(), 1024),
}


def measure(problem, n, seeds, design="saltelli", method=None):
    """For each index of each parameter: the share of runs that held the truth, and the relative width."""
    truth = np.concatenate([np.ravel(index) for index in problem.truth.values()])
    runs = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BloomriskWarning)
        for seed in seeds:
            answer = br.rank(problem.results(n, seed, design), "y", method=method)
            bounds = [
                [answer[name + end].values.ravel() for name in problem.truth] for end in ("", "_low", "_high")
            ]
            runs.append([np.concatenate(bound) for bound in bounds])
    counted = ~np.isnan(truth) & np.any(np.array(runs)[:, 0], axis=0)
    (value, low, high), truth = np.array(runs).swapaxes(0, 1)[..., counted], truth[counted]
    width = (high - low).mean(axis=0) / 2 / np.quantile(np.abs(value - truth), 0.95, axis=0)
    return ((low <= truth) & (truth <= high)).mean(axis=0), width


def main(seeds=400):
    print(f"{seeds} seeds a case\n{'':32}{'covered':>9}{'worst index':>13}{'width':>8}{'widest':>8}")
    pooled = []
    for name, (problem, n) in CASES.items():
        covered, width = measure(problem, n, range(seeds))
        pooled.append(covered.mean())
        print(f"{name:32}{covered.mean():9.1%}{covered.min():13.1%}{np.median(width):8.2f}{width.max():8.2f}")
    print(f"{'pooled':32}{np.mean(pooled):9.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
