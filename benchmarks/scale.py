"""Time and peak memory as a study grows: the standard workload run into a folder, then ranked.

Each measurement is a process of its own. Needs 6 GB of disk, and Linux or macOS for the memory figure.
"""

import json
import os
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


def run_and_rank(folder, n, time_keys):
    # Imports and compiling are left out of the time, where they would flatter its growth.
    br.rank(br.run(standard_study(64, **time_keys), out=Path(folder, "warm")), "peak")
    began, cpu = time.perf_counter(), time.process_time()
    results = br.run(standard_study(n, **time_keys), out=Path(folder, "out"), workers=2)
    ran = time.perf_counter()
    for name in OUTPUTS:
        br.rank(results, name)
    br.probability(results, "peak > 4")
    times = {"run": ran - began, "all": time.perf_counter() - began, "cpu": time.process_time() - cpu}
    return times | {"members": results.sizes["member"]}


def in_own_process(*arguments):
    """What a Python process printed, and its peak memory in bytes."""
    with subprocess.Popen([sys.executable, "-W", "ignore", *arguments], stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return printed, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(n, **time_keys):
    with tempfile.TemporaryDirectory() as folder:
        printed, memory = in_own_process(__file__, json.dumps([folder, n, time_keys]))
        found, out = json.loads(printed) | {"memory": memory}, Path(folder, "out")
        disk = sum(file.stat().st_size for file in out.rglob("*") if file.is_file())
        print(
            f"{found['members']:,} members{' with 74 saved times' if time_keys else ''}: run "
            f"{found['run']:.1f} s, ranking {found['all'] - found['run']:.1f} s, CPU {found['cpu']:.0f} s, "
            f"peak {memory / 1e6:.0f} MB (target: under 1,500), store {disk / 1e9:.2f} GB",
            flush=True,
        )
        began = time.perf_counter()
        _, memory = in_own_process("-m", "bloomrisk", "report", str(out))
        print(f"  its report: {time.perf_counter() - began:.1f} s, peak {memory / 1e6:.0f} MB", flush=True)
    return found


def main():
    # A Saltelli design doubles, so 1.1 and 17.8 million are the sizes that enclose 1 to 10 million.
    small, large = measure(2**16), measure(2**20)
    growth = {key: large[key] / small[key] for key in ("members", "all", "cpu", "memory")}
    tenfold = 10 / growth["members"]
    print(
        f"For ten times the members: {growth['all'] * tenfold:.1f} times the time (target: at most 11), "
        f"{growth['cpu'] * tenfold:.1f} times the CPU time.\n"
        f"For {growth['members']:.0f} times: {growth['memory']:.2f} times the memory (target: at most 1.5).",
        flush=True,
    )
    measure(2**17, save_every=5)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(run_and_rank(*json.loads(sys.argv[1]))))
    else:
        main()
