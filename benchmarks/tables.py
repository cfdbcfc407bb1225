"""A study that reads a table of a million made-up rows, against pandas picking the same series."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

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


def measure_seconds(read, path):
    began = time.process_time()
    read(path)
    return time.process_time() - began


def main():
    print(f"{'':10}{'file, MB':>10}{'bloomrisk, s':>14}{'pandas, s':>11}{'peak, MB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            tracemalloc.start()
            np.testing.assert_allclose(read_with_bloomrisk(path), read_with_pandas(path), rtol=1e-12)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            readers = read_with_bloomrisk, read_with_pandas
            ours, theirs = np.min([[measure_seconds(read, path) for read in readers] for _ in range(2)], 0)
            size = path.stat().st_size
            print(f"{path.stem:10}{size / 1e6:10.0f}{ours:14.1f}{theirs:11.1f}{peak / 1e6:10.0f}")


if __name__ == "__main__":
    main()
