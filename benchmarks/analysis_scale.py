"""The time and peak memory of every ranking method on a million members, and over 365 saved times.

Each case runs in a process of its own, whose peak includes the interpreter and the results in memory.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
import psutil

import bloomrisk as br
from bloomrisk.results.access import assemble_results
from bloomrisk.samplers import make_design, parse_distribution

NAMES = [f"x{i}" for i in range(15)]
# For each method, its design and the n that gives a million members, and 70,000.
OWN_DESIGNS = {
    "sobol": ("saltelli", 65536, 4096),
    "morris": ("morris", 65536, 4375),
    "efast": ("efast", 14000, 936),
}
PLAIN_DESIGN = ("lhs", 2**20, 70_000)
METHODS = [*OWN_DESIGNS, "given_data", "shapley", "pawn", "delta", "prcc"]


def peak_bytes():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def run_case(method, times):
    sampler, large, small = OWN_DESIGNS.get(method, PLAIN_DESIGN)
    unit = parse_distribution({"dist": "uniform", "low": 0, "high": 1}, "x")
    design = make_design(sampler, NAMES, [unit] * len(NAMES), large if times == 1 else small, 1)
    results = assemble_results(design, {"y": np.ones(design.size)})
    for a, name in enumerate(NAMES):
        results["y"] *= (np.abs(4 * results[name] - 2) + a) / (1 + a)
    if times > 1:
        series = np.outer(results["x5"], np.linspace(0, 4, times))
        series += results["y"].values[:, None]
        results["y"] = (("member", "time"), series)
    rank = br.rank  # imported before the clock starts
    warnings.simplefilter("ignore", br.BloomriskWarning)
    start = time.process_time()
    answer = rank(results, "y", method=method)
    seconds = time.process_time() - start
    assert answer[answer.attrs["index"]].notnull().all()
    print(f"{method:12}{design.size:>11,}{times:>7}{seconds:>9.1f}{peak_bytes() / 1e9:>9.2f}")


if __name__ == "__main__":
    if sys.argv[1:]:
        run_case(sys.argv[1], int(sys.argv[2]))
    else:
        print(f"{'method':12}{'members':>11}{'times':>7}{'CPU s':>9}{'peak GB':>9}", flush=True)
        for times in (1, 365):
            for method in METHODS:
                subprocess.run([sys.executable, __file__, method, str(times)], check=True)
