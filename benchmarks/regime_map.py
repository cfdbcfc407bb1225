"""Chemostat maps of 100 by 100 cells with 100 members in each, on two threads.

The model's regimes follow from thresholds in closed form, which a user's model may not have. So the same
map is also made from numerical equilibria alone, and the two are compared. A third needs a run a member.
"""

import time

import numpy as np

import bloomrisk as br

MODEL = br.load_model("chemostat")
GRID = {"x_bounds": (0.1, 0.95), "y_bounds": (0.1, 9), "cells": 100, "n": 100, "workers": 2}
BY_EQUILIBRIA = """[regimes]
washout = "stable(u == 0)"
prey_only = "stable(u > 0 and v == 0)"
coexistence = "stable(v > 0)"
cycles = "not stable()"
"""


def timed_map(title, model, **options):
    uncertain = {
        name: {"dist": "uniform", "low": low, "high": high}
        for name in ("M1", "M2", "K")
        for low, high in [MODEL.parameters[name].plausible]
    }
    study = {"model": model, "seed": 1, "time": {"end": 200}, "parameters": uncertain}
    wall, cpu = time.perf_counter(), time.process_time()
    answer = br.regime_map(study, "A", "sigma0", **GRID, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{title}: {wall:.1f} s ({cpu:.1f} s of CPU), {int(answer.failed.sum())} members failed")
    return answer


if __name__ == "__main__":
    closed = timed_map("regimes from thresholds", MODEL)
    text = MODEL.text.partition("[regimes]")[0] + BY_EQUILIBRIA
    numerical = timed_map("regimes from equilibria", br.Model.from_text(text, "chemostat"))
    differing = int((np.abs(closed.probability - numerical.probability) > 0).any("regime").sum())
    print(f"  they differ in {differing} of {closed.failed.size:,} cells")
    timed_map("loss of the predator, from runs to time 200", MODEL, event="min(v) < 1e-5")
