"""Sobol analysis of 1.1 million rows with intervals: `br.rank` beside SALib on the same outputs.

SALib runs at its defaults (100 bootstrap resamples), once for a design without pairs and once for one
with them. Times are process CPU times, and `br.rank`'s includes all its checks and diagnostics.
"""

import time

import numpy as np
from SALib.analyze import sobol

import bloomrisk as br
from bloomrisk.results.access import assemble_results
from bloomrisk.samplers import make_design, parse_distribution

NAMES = [f"x{i}" for i in range(15)]


def timed(call, *args, repeats, **keywords):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        answer = call(*args, **keywords)
        times.append(time.process_time() - start)
    return answer, float(np.median(times))


def compare(n, second_order):
    unit = parse_distribution({"dist": "uniform", "low": 0, "high": 1}, "x")
    design = make_design("saltelli", NAMES, [unit] * len(NAMES), n, 1, second_order=second_order)
    y = np.ones(design.size)
    for a, x in enumerate(design.rows(0, design.size).values()):
        y *= (np.abs(4 * x - 2) + a) / (1 + a)
    problem = {"num_vars": len(NAMES), "names": NAMES, "bounds": [[0, 1]] * len(NAMES)}
    ours, our_time = timed(br.rank, assemble_results(design, {"y": y}), "y", repeats=7)
    theirs, their_time = timed(sobol.analyze, problem, y, calc_second_order=second_order, repeats=1)
    gap = max(np.nanmax(np.abs(ours[name].values - theirs[name])) for name in ours.attrs["indices"].split())
    print(
        f"{design.size:,} rows, {'with' if second_order else 'no'} pairs: bloomrisk {our_time:.3f} s, SALib "
        f"{their_time:.2f} s, {their_time / our_time:.0f} times as fast; estimates differ by {gap:.0e}"
    )


if __name__ == "__main__":
    compare(2**16, second_order=False)
    compare(2**15, second_order=True)
