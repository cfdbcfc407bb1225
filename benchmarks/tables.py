"""A study that reads a million made-up rows, against pandas picking the same series. Linux only."""

import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import bloomrisk as br

ROWS = 1_000_000


def write_tables(folder):
    """A logger's values, one every ten minutes; and profiles of five variables at twenty depths."""
    values = np.random.default_rng(1).gamma(9, 1, ROWS).round(3)
    logger = pd.DataFrame({"time": pd.date_range("2000-01-01", periods=ROWS, freq="10min"), "value": values})
    logger.to_csv(folder / "logger.csv", index=False)
    logger.to_csv(folder / "european.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    days = pd.date_range("2000-01-01", periods=ROWS // 100)
    rows = pd.MultiIndex.from_product([days, ["DO", "TP", "TN", "pH", "T"], range(20)])
    profiles = pd.Series(values, rows.set_names(["time", "variable", "depth"]), name="value")
    profiles.to_csv(folder / "profiles.csv")


def read_with_bloomrisk(path):
    keys = {"file": path, "column": "value"}
    if path.stem == "profiles":
        keys |= {"where": {"variable": "DO", "depth": [15, 19]}, "combine": "mean"}
    time = {"start": "2000-01-01", "end": "2019-01-01"}
    study = br.Study({"model": "lake_oxygen", "time": time, "forcing": {"x": keys}, "parameters": {"q": "x"}})
    return np.array(study.series["x"]["values"])


def read_with_pandas(path):
    dialect = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"} if path.stem == "european" else {}
    table = pd.read_csv(path, parse_dates=["time"], **dialect)
    if path.stem == "profiles":
        return table[(table.variable == "DO") & table.depth.between(15, 19)].groupby("time").value.mean()
    return table.value


def measure(read, path):
    """In a fresh process: seconds, the megabytes by which its peak memory grows, and the series."""
    br.Study({"model": "lake_oxygen"})  # so that imports do not count
    before, began = psutil.Process().memory_info().rss, time.process_time()
    values = np.asarray(read(path))
    seconds = time.process_time() - began
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return seconds, (int(peak[1]) * 1024 - before) / 1e6, values


def main():
    print(f"{'':10}{'file, MB':>10}{'bloomrisk, s':>14}{'MB':>6}{'pandas, s':>11}{'MB':>6}")
    fresh = {"mp_context": multiprocessing.get_context("spawn"), "max_tasks_per_child": 1}
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, **fresh) as pool:
        write_tables(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            ours, theirs = pool.map(measure, (read_with_bloomrisk, read_with_pandas), [path] * 2)
            np.testing.assert_allclose(ours[2], theirs[2], rtol=1e-12)
            size = path.stat().st_size / 1e6
            print(f"{path.stem:10}{size:10.0f}{ours[0]:14.1f}{ours[1]:6.0f}{theirs[0]:11.1f}{theirs[1]:6.0f}")


if __name__ == "__main__":
    main()
