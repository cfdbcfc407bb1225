"""Time and peak memory as a study grows: the standard workload run into a folder, then ranked.

Each size runs in a process of its own. Needs 6 GB of disk, and Linux or macOS for the memory figure.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bloomrisk as br

OUTPUTS = {
    "peak": "max(P)",
    "plants": "final(P)",
    "mean_plants": "mean(P)",
    "lowest_oxygen": "min(O)",
    "hypoxic_days": "duration(O < 2)",
}


def standard_study(n, **time_keys):
    """`lake_oxygen` with all 15 parameters within 50% of their defaults: 17 members for each of `n`."""
    ranges = {
        name: {"dist": "uniform", "low": item.value / 2, "high": min(item.value * 1.5, item.max)}
        for name, item in br.load_model("lake_oxygen").parameters.items()
    }
    tables = {
        "time": {"end": 365, **time_keys},
        "parameters": ranges,
        "sampling": {"n": n},
        "outputs": OUTPUTS,
    }
    return {"model": "lake_oxygen", "seed": 1, **tables}


def measure(n, time_keys):
    with tempfile.TemporaryDirectory() as folder:
        # Imports and compiling are left out of the time, where they would flatter its growth.
        br.rank(br.run(standard_study(64, **time_keys), out=Path(folder, "warm")), "peak")
        began = time.perf_counter()
        results = br.run(standard_study(n, **time_keys), out=Path(folder, "out"), workers=2)
        ran = time.perf_counter()
        for name in OUTPUTS:
            br.rank(results, name)
        br.probability(results, "peak > 4")
        return {
            "members": results.sizes["member"],
            "run": ran - began,
            "analysis": time.perf_counter() - ran,
            "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            * (1 if sys.platform == "darwin" else 1024),
            "disk": sum(file.stat().st_size for file in Path(folder, "out").rglob("*") if file.is_file()),
        }


def in_own_process(n, **time_keys):
    command = [sys.executable, "-W", "ignore", __file__, json.dumps([n, time_keys])]
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    print(
        f"{found['members']:>11,} members{', 74 saved times' if time_keys else '':16} run "
        f"{found['run']:5.1f} s, analysis {found['analysis']:4.1f} s, peak {found['memory'] / 1e6:4.0f} MB, "
        f"store {found['disk'] / 1e9:.2f} GB",
        flush=True,
    )
    return found


def main():
    # A Saltelli design doubles, so 1.1 and 17.8 million are the sizes that enclose 1 to 10 million.
    small, large = in_own_process(2**16), in_own_process(2**20)
    in_own_process(2**17, save_every=5)
    growth = (large["run"] + large["analysis"]) / (small["run"] + small["analysis"])
    print(
        f"16 times the members: {growth:.1f} times the time ({growth / 1.6:.1f} for each tenfold), ", end=""
    )
    print(f"{large['memory'] / small['memory']:.2f} times the memory")


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1])))) if sys.argv[1:] else main()
