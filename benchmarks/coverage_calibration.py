"""Simulation-based calibration: how often a fit's intervals hold the truth. It takes about five minutes.

Each data set comes from parameters drawn from the priors, so a correct 90% interval holds them 90% of the
time. SciPy solves the truth. One series has lognormal errors and a detection limit;
the other's errors persist.
"""

import sys
import warnings

import numpy as np
from scipy import stats
from scipy.integrate import odeint

import bloomrisk as br

# A has no `min`, since the made-up errors take it below 0 at times, and a forecast would stop there.
MODEL = br.Model.from_text("""
states = { P = { initial = 40, min = 0 }, A = 2 }
parameters = { load = 1, growth = 0.5, loss = 0.2 }
equations = { P = "load - 0.02*P - growth*A*P/(10 + P)", A = "(growth*P/(10 + P) - loss)*A" }
""")
PRIORS = {  # lognormal: the median and the geometric sd
    "load": (1, 1.5),
    "growth": (0.5, 1.3),
    "loss": (0.2, 1.3),
    "sd_P": (0.2, 1.5),
    "sd_A": (1, 1.5),
    "memory": (5, 1.5),
}
LIMIT, LAST, END = 3.0, 58, 60


def make_lake(rng):
    """The true values, with that of the algae after the last visit; and the observations."""
    truth = {name: median * gsd ** rng.standard_normal() for name, (median, gsd) in PRIORS.items()}

    def slope(y, _):
        uptake = truth["growth"] * y[1] * y[0] / (10 + y[0])
        return truth["load"] - 0.02 * y[0] - uptake, uptake - truth["loss"] * y[1]

    times = np.r_[np.sort(rng.uniform(1, LAST, 19)), LAST, END]
    phosphorus, algae = odeint(slope, [40, 2], np.r_[0, times], rtol=1e-10, atol=1e-12)[1:].T
    phosphorus *= np.exp(truth["sd_P"] * rng.standard_normal(len(times)))
    correlations = np.exp(-np.abs(times[:, None] - times) / truth["memory"])
    algae += truth["sd_A"] * np.linalg.cholesky(correlations) @ rng.standard_normal(len(times))
    seen = {"values": np.maximum(phosphorus, LIMIT)[:-1], "below_limit": (phosphorus < LIMIT)[:-1].tolist()}
    return truth | {"forecast": algae[-1]}, {
        "phosphorus": {"of": "P", "times": times[:-1], "error": "lognormal", "sd": "sd_P"} | seen,
        "algae": {"of": "A", "times": times[:-1], "values": algae[:-1], "sd": "sd_A", "timescale": "memory"},
    }


def main(count=200):
    priors = {name: {"dist": "lognormal", "median": m, "gsd": gsd} for name, (m, gsd) in PRIORS.items()}
    study = {"model": MODEL, "time": {"end": END}, "parameters": priors, "sampling": {"n": 1024}}
    study["outputs"] = {"forecast": "final(algae)"}
    ranks, converged = [], 0
    for seed in range(count):
        truth, observations = make_lake(np.random.default_rng(seed))
        results = br.run(study | {"seed": seed, "observations": observations}, workers=1)
        ranks.append([(results[name] < value).mean().item() for name, value in truth.items()])
        converged += results.attrs["converged"]
    print(f"{converged} of {count} fits converged")
    print(f"{'':10}{'in the 90%':>12}{'in the 50%':>12}{'uniform ranks, p':>18}")
    offsets = np.abs(np.array(ranks) - 0.5)
    for name, column, offset in zip(truth, np.transpose(ranks), offsets.T, strict=True):
        p = stats.kstest(column, "uniform").pvalue
        print(f"{name:10}{np.mean(offset < 0.45):12.1%}{np.mean(offset < 0.25):12.1%}{p:18.2f}")
    print(f"{'all':10}{np.mean(offsets < 0.45):12.1%}{np.mean(offsets < 0.25):12.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BloomriskWarning)
    main(*map(int, sys.argv[1:]))
