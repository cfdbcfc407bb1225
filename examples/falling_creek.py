"""Drive a small phosphorus model with the measured inflow of Falling Creek Reservoir, Virginia.

    python examples/falling_creek.py FCR_weir_inflow_2013_2019_20220104_allfractions_2poolsDOC.csv

The file is not in this repository. Get it from https://github.com/CareyLabVT/FCR-GLM, in the folder
FCR_2013_2019GLMHistoricalRun_GLMv3beta/EDI_publishing. It is under CC BY 4.0: Carey, C. C., R. Q. Thomas
and P. C. Hanson (2022), General Lake Model-Aquatic EcoDynamics model parameter set for Falling Creek
Reservoir, Vinton, Virginia, USA 2013-2019, Environmental Data Initiative, package edi.1127.1.

The model is not calibrated to that lake. It treats a stratified reservoir as mixed, and takes the stream's
temperature for the lake's. Its risks show how to use measured forcing, and say nothing about Falling Creek.
"""

import argparse
from datetime import date
from pathlib import Path

import bloomrisk as br

PHOSPHORUS = ["PHS_frp", "OGM_dop", "OGM_dopr", "OGM_pop"]  # mmol/m3; the file has no column for their total
WEIR_SHARE = 0.61  # of the reservoir's water; a second stream brings the rest


def study(inflow: Path, n: int = 512) -> dict:
    return {
        "model": str(Path(__file__).with_name("falling_creek_model.toml")),
        "seed": 1,
        "time": {"start": date(2013, 5, 15), "end": date(2019, 12, 31), "save_every": 7},
        "forcing": {
            column: {"file": str(inflow), "time": "time", "column": column, "interpolation": "step"}
            for column in ["FLOW", "TEMP", *PHOSPHORUS]
        },
        "parameters": {
            "discharge": f"FLOW/{WEIR_SHARE}",
            "temperature": "TEMP",
            "inflow_P": f"load * 30.974 * ({' + '.join(PHOSPHORUS)})",
            "load": {"dist": "uniform", "low": 0.7, "high": 1.5},
            "growth": {"dist": "lognormal", "median": 0.6, "gsd": 1.3},
            "loss": {"spread": 0.3},
            "recycled": {"dist": "uniform", "low": 0.8, "high": 0.98},
        },
        "sampling": {"n": n},
        "outputs": {"peak": "max(A, start=365)", "bloom_days": "duration(A > 20, start=365)"},
        "events": {"bloom": "peak > 20"},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("inflow", type=Path, help="the weir's inflow file, unchanged")
    parser.add_argument("--report", type=Path, default=Path("falling_creek.html"), help="where to put it")
    arguments = parser.parse_args()
    try:
        results = br.run(study(arguments.inflow))
    except br.InputError as error:
        parser.error(f"{error}\nSee --help for where to get the file.")

    risk = br.probability(results, "bloom")
    print("The model is not calibrated to Falling Creek Reservoir.")
    print(f"Chance of a bloom: {risk.probability:.0%} ({risk.low:.0%} to {risk.high:.0%})")
    for name, index in br.rank(results, "peak").ST.to_series().sort_values(ascending=False).items():
        print(f"  {name:10} total Sobol index of the peak: {index:.2f}")
    br.report(results, arguments.report)
    print(f"The report is {arguments.report}")


if __name__ == "__main__":
    main()
