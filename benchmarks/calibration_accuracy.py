"""The reference problems, and one with a mode of 1%, fitted with many seeds. Ten take about four minutes.

python benchmarks/calibration_accuracy.py [SEEDS [PROBLEM ...]]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from peers import one_core
from scipy import special, stats

sys.path.insert(0, str(Path(__file__).parents[1]))
import bloomrisk as br
from tests.calibration.problems import PROBLEMS, make_reference_study, measure_misses, run


def shrink_second_mode():
    """`two_modes` under priors that leave its second mode about 1%, solved on a grid over each mode."""
    problem = PROBLEMS["two_modes"]
    (data,) = problem["observations"]
    medians, gsds, times = {"kd": 0.2, "ka": 0.75, "B_initial": 14}, (2, 2, 3), np.array(data["times"])
    points, weights = [], []
    for centre in ([0.19, 0.89, 22.5], [0.89, 0.19, 4.8]):
        axes = [np.log(each) + np.linspace(-0.6, 0.6, 121) for each in centre]
        logs = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
        kd, ka, start = np.exp(logs).T
        weight = stats.norm.logpdf(logs, np.log([*medians.values()]), np.log(gsds)).sum(axis=1)
        for t, value in zip(times, data["values"], strict=True):
            deficit = start * kd / (ka - kd) * (np.exp(-kd * t) - np.exp(-ka * t))
            weight += stats.norm.logpdf(np.log(value / deficit), 0, data["sd"]) - np.log(value)
        points.append(np.exp(logs))
        weights.append(weight + 3 * np.log(0.01))
    evidence = special.logsumexp(weights)
    points, shares = np.vstack(points), np.exp(np.concatenate(weights) - evidence)
    means = shares @ points
    return problem | {
        "priors": {
            name: {"dist": "lognormal", "median": medians[name], "gsd": gsd}
            for name, gsd in zip(medians, gsds, strict=True)
        },
        "posterior": dict(
            zip(medians, zip(means, np.sqrt(shares @ (points - means) ** 2), strict=True), strict=True)
        ),
        "log_evidence": evidence,
        "probabilities": {"kd > ka": shares[points[:, 0] > points[:, 1]].sum()},
    }


def main(seeds="10", *names):
    PROBLEMS["small_mode"] = shrink_second_mode()
    print(f"The worst of {seeds} seeds; runs and seconds are medians")
    print(f"{'':18}{'mean, sd':>9}{'sd':>7}{'log evidence':>14}{'converged':>11}{'runs':>11}{'CPU s':>7}")
    for name in names or PROBLEMS:
        misses, costs, converged, shares = [], [], 0, []
        for seed in range(1, int(seeds) + 1):
            began = time.process_time()
            with one_core():
                results = run(make_reference_study(name, seed), workers=1)
            costs.append((time.process_time() - began, br.posterior(results).attrs["runs"]))
            misses.append(measure_misses(results, name))
            converged += results.attrs["converged"]
            shares += [(results["kd"] > results["ka"]).mean().item()] if "kd" in results else []
        (mean, sd, evidence), (seconds, runs) = np.max(misses, axis=0), np.median(costs, axis=0)
        line = f"{name:18}{mean:9.3f}{sd:7.1%}{evidence:14.3f}{converged:11}{runs:11,.0f}{seconds:7.1f}"
        for share in PROBLEMS[name].get("probabilities", {}).values():
            line += f"  second mode {min(shares):.2%} to {max(shares):.2%}, truly {share:.2%}"
        print(line, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BloomriskWarning)
    main(*sys.argv[1:])
