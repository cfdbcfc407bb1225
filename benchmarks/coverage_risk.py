"""How often the 95% intervals of probability, compare, safe_limit and rare_probability hold the truth.

    python benchmarks/coverage_risk.py [--seeds 400] [PART ...]

The parts are probability, levels, posterior, compare, safe_limit, rare and memory.

Every truth is a closed form. "Width" is the mean interval over 3.92 times the real root-mean-square
error, so 1 is ideal. `memory` measures the analyses of a million stored members instead.
"""

import argparse
import math
import multiprocessing
import tempfile
import threading
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import psutil
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

import bloomrisk as br

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}
UNIT = {"dist": "uniform", "low": 0, "high": 1}
TEN = [f"x{i}" for i in range(1, 11)]
FOUR_BRANCH = (
    "min(3 + 0.1*(x1 - x2)^2 - (x1 + x2)/sqrt(2), 3 + 0.1*(x1 - x2)^2 + (x1 + x2)/sqrt(2), "
    "7/sqrt(2) + x1 - x2, 7/sqrt(2) - x1 + x2) < 0"
)
FORMULA = "[parameters]\nq = 0\n" + "".join(f"{name} = 0\n" for name in TEN)
DECAY = (
    'name = "decay"\n[states]\nX = { initial = 1, min = 0 }\n[parameters]\nmu = 0\n[equations]\nX = "mu*X"'
)


@cache
def model(text):
    return br.Model.from_text(text)


def study(seed, inputs, distribution=NORMAL, **tables):
    return {
        "model": model(FORMULA),
        "seed": seed,
        "parameters": dict.fromkeys(TEN[:inputs], distribution),
        **tables,
    }


def normal_density(x):
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def row(answer, truth, names=("probability", "low", "high")):
    return [truth, *(float(answer[name]) for name in names)]


EVENTS = {
    "one input": ("x1 > 0.4", ndtr(-0.4)),
    # A sample often misses the corner, and is then that of "one input", whose interval must allow for it.
    "one input or a corner": ("x1 > 0.4 or x2 + x3 > 3.8", 1 - ndtr(0.4) * ndtr(3.8 / 2**0.5)),
    "two inputs": ("x1 + x2 > 1.2", ndtr(-1.2 / 2**0.5)),
    "corner": ("x1 > 0 and x2 > 0.5 and x3 < 1", ndtr(-0.5) * ndtr(1) / 2),
    "five inputs": ("x1 + x2 + x3 + x4 + x5 > 3.5", ndtr(-3.5 / 5**0.5)),
    "few events": ("x1 + x2 + x3 > 4.3", ndtr(-4.3 / 3**0.5)),
}


def probabilities(seed, method, n):
    events = {f"event{i}": text for i, (text, _) in enumerate(EVENTS.values())}
    results = br.run(study(seed, 5, sampling={"method": method, "n": n}, events=events), workers=1)
    return {
        f"{method}, n = {n}: {label}": row(br.probability(results, name), truth)
        for name, (label, (_, truth)) in zip(events, EVENTS.items(), strict=True)
    }


def any_threshold(seed, method, n):
    """Exceedance curves, from levels that a few members pass to those that most do."""
    results = br.run(study(seed, 5, sampling={"method": method, "n": n}), workers=1)
    truths, rows = np.append(np.geomspace(0.5 / n, 0.2, 10), np.linspace(0.23, 0.91, 10)), {}
    for output in ("x1", "(x1 + x2 + x3)/sqrt(3)"):
        curve = br.exceedance(results, output, levels=-ndtri(truths))
        for found in zip(truths, curve.probability.values, curve.low.values, curve.high.values, strict=True):
            rows[f"{method}, n = {n}: {output}, {found[0]:.4f}"] = found
    return rows


def noisy_probabilities(seed, method, n, replicates):
    """Geometric Brownian motion with a normal drift: log X(1) is normal."""
    results = br.run(
        {
            "model": model(DECAY),
            "seed": seed,
            "time": {"end": 1},
            "parameters": {"mu": NORMAL | {"sd": 0.3}},
            "noise": {"X": "0.4*X"},
            "sampling": {"method": method, "n": n, "replicates": replicates},
            "events": {"low": "final(X) < 0.6"},
        },
        workers=1,
    )
    truth = ndtr((math.log(0.6) + 0.08) / 0.5)
    return {f"{method}, n = {n}, noise x {replicates}": row(br.probability(results, "low"), truth)}


def posterior_probabilities(seed):
    """A normal prior on the growth rate and lognormal errors make the posterior normal."""
    times, values = np.array([1.0, 2.0]), np.array([1.5, 1.7])
    data = {"of": "X", "times": times.tolist(), "values": values.tolist(), "error": "lognormal", "sd": 0.3}
    tables = {"time": {"end": 2}, "parameters": {"mu": NORMAL}, "sampling": {"n": 1024}}
    results = br.run(
        tables | {"model": model(DECAY), "seed": seed, "observations": {"size": data}}, workers=1
    )
    variance, truths = 1 / (1 + times @ times / 0.09), np.array([0.003, 0.02, 0.1, 0.5])
    levels = variance * times @ np.log(values) / 0.09 - variance**0.5 * ndtri(truths)
    curve = br.exceedance(results, "mu", levels=levels)
    return {f"a share of {truth}": row(curve.isel(level=at), truth) for at, truth in enumerate(truths)}


def differences(seed, method):
    changes = {"today": {}, "shifted": {"q": 0.3}, "nudged": {"q": 0.02}, "mixed": {"x1": "x3 + 0.2"}}
    tables = {"sampling": {"method": method, "n": 512}, "events": {"high": "q + x1 + x2 > 1"}}
    answer = br.compare(br.run(study(seed, 3, scenarios=changes, **tables), workers=1), "high")
    return {
        f"{method}: {label}": row(
            answer.sel(scenario=label),
            ndtr((shift - 1) / 2**0.5) - ndtr(-1 / 2**0.5),
            ("difference", "difference_low", "difference_high"),
        )
        for label, shift in [("shifted", 0.3), ("nudged", 0.02), ("mixed", 0.2)]
    }


LIMITS = {
    "load, 5%": (3, "q + x1 + x2 + x3 > 6", 0.05, (0, 6), 6 + 3**0.5 * ndtri(0.05)),
    "aeration, 20%": (2, "q*exp(0.3*x1 + 0.4*x2) < 1", 0.2, (0.1, 5), math.exp(-0.5 * ndtri(0.2))),
    "one input, 10%": (1, "q + x1 > 3", 0.1, (0, 4), 3 + ndtri(0.1)),
    "ten inputs, 1%": (10, f"q + {' + '.join(TEN)} > 12", 0.01, (0, 10), 12 + 10**0.5 * ndtri(0.01)),
}


def limits(seed, label):
    inputs, event, risk, bounds, truth = LIMITS[label]
    answer = br.safe_limit(study(seed, inputs), "q", event, risk=risk, bounds=bounds, workers=1)
    return {label: row(answer, truth, ("value", "low", "high"))}


RARE = {
    "linear, 10 inputs": (10, NORMAL, f"{' + '.join(TEN)} > 5*sqrt(10)", ndtr(-5)),
    "four branches": (
        2,
        NORMAL,
        FOUR_BRANCH,
        2 * ndtr(-3.5) + quad(lambda v: 2 * ndtr(-3 - v * v / 5) * normal_density(v), -3.5, 3.5)[0],
    ),
    "and, in unlike units": (2, NORMAL, "1e-9*x1 > 3e-9 and exp(5*x2) > exp(18)", ndtr(-3) * ndtr(-3.6)),
    "corner of a cube": (4, UNIT, "x1 + x2 + x3 + x4 < 0.04", 0.04**4 / 24),
    "plateau": (2, NORMAL, "where(x1 > 2.5, x1, 0) > 4.5", ndtr(-4.5)),
    "a cliff off the slope": (
        3,
        NORMAL,
        "x1 + x2 + where(x3 > 4.6, 20, 0) > 8",
        ndtr(-4.6) + ndtr(-8 / 2**0.5),
    ),
    "stairs": (2, NORMAL, "floor(x1 + x2) >= 7", ndtr(-7 / 2**0.5)),
}


def rare_probabilities(seed, label):
    inputs, distribution, event, truth = RARE[label]
    return {label: row(br.rare_probability(study(seed, inputs, distribution), event, workers=1), truth)}


DESIGNS = ("saltelli", "sobol", "lhs", "random")
PARTS = {
    "probability": [partial(probabilities, method=method, n=n) for method in DESIGNS for n in (128, 1024)]
    + [
        partial(noisy_probabilities, method="saltelli", n=256, replicates=1),
        partial(noisy_probabilities, method="sobol", n=128, replicates=8),
        partial(noisy_probabilities, method="random", n=64, replicates=16),
    ],
    "levels": [partial(any_threshold, method=method, n=256) for method in DESIGNS],
    "posterior": [posterior_probabilities],
    "compare": [partial(differences, method=method) for method in DESIGNS],
    "safe_limit": [partial(limits, label=label) for label in LIMITS],
    "rare": [partial(rare_probabilities, label=label) for label in RARE],
}


def measure(case, seeds):
    """By label: the share of intervals that hold the truth, and their width against the real error."""
    rows = defaultdict(list)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BloomriskWarning)
        for seed in range(seeds):
            for label, found in case(seed).items():
                rows[label].append(found)
    scores = {}
    for label, found in rows.items():
        truth, value, low, high = np.array(found).T
        error = np.sqrt(np.mean((value - truth) ** 2))
        scores[label] = np.mean((low <= truth) & (truth <= high)), np.mean(high - low) / (3.92 * error)
    return scores


def million_members():
    process, peak = psutil.Process(), [0]

    def watch():
        while True:
            peak[0] = max(peak[0], process.memory_info().rss)
            time.sleep(0.005)

    threading.Thread(target=watch, daemon=True).start()
    warnings.simplefilter("ignore", br.BloomriskWarning)
    tables = {
        "model": "lake_oxygen",
        "seed": 1,
        "time": {"end": 100, "save_every": 2, "keep": ["O"]},
        "parameters": {name: {"spread": 0.5} for name in "qfuabmcwvskzh"},
        "sampling": {"method": "sobol", "n": 2**20},
        "outputs": {"peak": "max(P)"},
        "events": {"bloom": "peak > 4"},
        "scenarios": {"today": {}, "half": {"q": "q/2"}},
    }
    with tempfile.TemporaryDirectory() as folder:
        results = br.run(tables, out=folder, progress=False)
        print("1,048,576 stored members, 13 parameters, 2 scenarios, 51 saved times")
        for call, subject in [
            (br.probability, "bloom"),
            (br.compare, "bloom"),
            (br.rule, "bloom"),
            (br.exceedance, "peak"),
            (br.risk_over_time, "O < 2"),
        ]:
            peak[0], start = process.memory_info().rss, time.perf_counter()
            call(results, subject)
            print(
                f"  {call.__name__:16}{time.perf_counter() - start:6.1f} s   process peak "
                f"{peak[0] / 1e6:,.0f} MB"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=[*PARTS, "memory"])
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--processes", type=int, default=None)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes, multiprocessing.get_context("spawn")) as pool:
        for part in filter(PARTS.__contains__, arguments.parts):
            print(f"{part}: {arguments.seeds} seeds a case{'coverage':>42}   width", flush=True)
            held = []
            for scores in pool.map(partial(measure, seeds=arguments.seeds), PARTS[part]):
                for label, (coverage, width) in scores.items():
                    print(f"  {label:56}{coverage:8.1%}{width:8.2f}", flush=True)
                    held.append(coverage)
            print(f"  pooled {np.mean(held):.1%}, lowest {min(held):.1%}\n")
    if "memory" in arguments.parts:
        million_members()


if __name__ == "__main__":
    main()
