"""Six years of daily inflow: `br.run` beside the same model written by hand in C, on one core at equal error.

    python benchmarks/forced.py INFLOW.csv [BASELINE.c]

examples/falling_creek.py says where to get the inflow. The baseline needs GCC, and is built for the
processor that BLOOMRISK_CPU names, or else for this one. Only our time includes reading the file.
"""

import ctypes
import os
import runpy
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from peers import error, fastest, in_turn, one_core, table

import bloomrisk as br

CHECKED, TIMED, LIMIT = 4096, 32_768, 1e-5
TOLERANCES = [1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6]
EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "falling_creek.py"))
BASELINE = Path(__file__).with_suffix(".c")
INPUTS = ["load", "growth", "loss", "recycled"]


def make_study(inflow, n, rtol):
    study = EXAMPLE["study"](inflow)
    del study["time"]["save_every"], study["events"]
    return study | {
        "sampling": {"method": "sobol", "n": n},
        "outputs": {"last": "final(A)"},
        "solver": {"rtol": rtol},
    }


def ours(inflow, n, rtol):
    return partial(br.run, make_study(inflow, n, rtol), workers=1, progress=False)


def build_baseline(source, folder):
    library, cpu = Path(folder) / "forced.so", os.environ.get("BLOOMRISK_CPU", "native")
    options = ["-O3", f"-march={cpu}", "-ffp-contract=fast", "-shared", "-fPIC"]
    subprocess.run(["gcc", *options, source, "-o", library], check=True)
    run, array = ctypes.CDLL(str(library)).run, np.ctypeslib.ndpointer(float, flags="C")
    run.argtypes, run.restype = [ctypes.c_long] * 2 + [array] * 4 + [ctypes.c_double, array], None
    return run


def read_days(inflow):
    """Each day's flushing rate, inflow phosphorus and temperature factor."""
    days = pd.read_csv(inflow, parse_dates=["time"], index_col="time").loc["2013-05-15":"2019-12-30"]
    flush = 86_400 * days.FLOW / EXAMPLE["WEIR_SHARE"] / 322_007
    return np.array([flush, 30.974 * days[EXAMPLE["PHOSPHORUS"]].sum(axis=1), 1.07 ** (days.TEMP - 20)])


def by_hand(baseline, days, inputs, rtol):
    inputs, algae = np.ascontiguousarray(inputs), np.empty(inputs.shape[1])
    return lambda: baseline(len(algae), days.shape[1], *days, inputs, rtol, algae) or algae


def main(inflow, source=BASELINE):
    with tempfile.TemporaryDirectory() as folder, one_core():
        theirs = partial(by_hand, build_baseline(source, folder), read_days(inflow))
        checked, timed = (ours(inflow, n, 1e-3)()[INPUTS].to_array().values for n in (CHECKED, TIMED))
        measure, settings = partial(error, exact=theirs(checked, 1e-11)()), [list(zip(TOLERANCES))]
        _, our_error, our_setting = fastest(
            partial(ours, inflow, CHECKED), settings, lambda found: measure(found["last"].values), LIMIT
        )
        _, their_error, their_setting = fastest(partial(theirs, checked), settings, measure, LIMIT)
        times = (
            in_turn([theirs(timed, *their_setting), ours(inflow, TIMED, *our_setting)], rounds=5)
            / TIMED
            * 1e6
        )
    rows = [
        ("By hand, in C", times[0], their_error, f"rtol {their_setting[0]:g}"),
        ("bloomrisk", times[1], our_error, f"rtol {our_setting[0]:g}"),
    ]
    table("Falling Creek, final state", rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
