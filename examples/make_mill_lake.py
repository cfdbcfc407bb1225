"""Make up the data of `bloomrisk demo --fit`, with SciPy alone: python make_mill_lake.py FOLDER."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

# The truth behind the data.
SETTLING, RELEASE, BURIAL, SEDIMENT = 0.02, 0.002, 0.001, 300
LASTING_SD, TIMESCALE, SAMPLE_SD = 0.1, 120, 0.08
VOLUME = 6e6
START = pd.Timestamp("2007-01-01")


def make_inflow(rng: np.random.Generator) -> pd.DataFrame:
    months = pd.date_range(START, "2026-12-01", freq="MS")
    wetness = rng.normal(0, 0.35, 20).repeat(12) + rng.normal(0, 0.3, len(months))
    flow = 20_000 * np.exp(wetness + 0.5 * np.cos(2 * np.pi * (months.month.to_numpy() - 3) / 12))
    load = 2.4 * (flow / 20_000) ** 1.3 * rng.lognormal(0, 0.15, len(months))
    return pd.DataFrame({"Date": months, "Flow (m3/day)": flow.round(-1), "P load (kg/day)": load.round(2)})


def solve_lake(inflow: pd.DataFrame, days: np.ndarray) -> np.ndarray:
    firsts, drivers = (inflow["Date"] - START).dt.days.to_numpy(), inflow.iloc[:, 1:].to_numpy()

    def compute_rates(t: float, state: np.ndarray) -> list[float]:
        (water, sediment), (flow, load) = state, drivers[np.searchsorted(firsts, t, "right") - 1]
        net = SETTLING * water - RELEASE * (1 - np.cos(2 * np.pi * (t - 30) / 365.25)) * sediment
        return [(1e6 * load - flow * water) / VOLUME - net, net - BURIAL * sediment]

    return solve_ivp(compute_rates, (0, days[-1]), [45, SEDIMENT], t_eval=days, rtol=1e-8, max_step=2).y[0]


def make_samples(inflow: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    months = inflow["Date"][inflow["Date"].dt.month.isin([2, 4, 5, 6, 7, 8, 9, 10])]
    visits = months + pd.to_timedelta(rng.integers(7, 21, len(months)), "D")
    days = (visits - START).dt.days.to_numpy()
    rows, error = [], 0.0
    for visit, gap, value in zip(visits, np.diff(days, prepend=-9999), solve_lake(inflow, days), strict=True):
        kept = np.exp(-gap / TIMESCALE)
        error = kept * error + LASTING_SD * np.sqrt(1 - kept**2) * rng.normal()
        is_frozen = visit.month == 2 and rng.random() < 0.5
        for depth, factor in (0.5, 1), (2, 1), (5, 1.4):
            result = round(factor * value * np.exp(error + SAMPLE_SD * rng.normal()), 1)
            rows.append((visit, depth, "TP", "Ice" if is_frozen else result, "ug/L"))
        rows.append((visit, 0, "Secchi", "Ice" if is_frozen else round(70 / value / np.exp(error), 1), "m"))
    return pd.DataFrame(rows, columns=["Date", "Depth (m)", "Variable", "Result", "Unit"])


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    inflow = make_inflow(generator)
    for name, table in {"inflow.csv": inflow, "samples.csv": make_samples(inflow, generator)}.items():
        text = "# Made-up data: Mill Lake does not exist.\n" + table.to_csv(index=False, lineterminator="\n")
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
