"""A fit's peak memory against the number of its runs. It takes about half a minute.

The same study is fitted to ever more precise data, which takes ever more stages. Each has a fresh process.
"""

import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np

import bloomrisk as br
from bloomrisk.calibration.fitting import fit_study

TIMES = np.linspace(1, 20, 20)
RATES = np.array([0.05, 0.1, 0.2, 0.4, 0.8, 0.3])


def fit(sd):
    names = [f"k{number}" for number in range(len(RATES))]
    model = br.Model.from_text(
        "\n".join(f'states.x{k} = 0\nparameters.{k} = 1\nequations.x{k} = "{k}"' for k in names)
    )
    study = {"model": model, "seed": 1, "time": {"end": 20}}
    study["parameters"] = dict.fromkeys(names, {"dist": "lognormal", "median": 0.2, "gsd": 3})  # noqa: RUF024
    study["observations"] = {
        f"seen_{k}": {"of": f"x{k}", "times": TIMES, "values": rate * TIMES, "sd": sd}
        for k, rate in zip(names, RATES, strict=True)
    }
    checked = br.Study(study)
    with tempfile.TemporaryDirectory() as folder:
        tracemalloc.start()
        runs = fit_study(checked, out=folder, workers=1).fit.runs
        print(f"{sd:12g}{runs:12,}{tracemalloc.get_traced_memory()[1] / 1e6:20.1f}")


if __name__ == "__main__":
    if sys.argv[1:]:
        fit(float(sys.argv[1]))
    else:
        print(f"{'error sd':>12}{'runs':>12}{'peak allocated, MB':>20}", flush=True)
        for sd in ("100", "0.1", "1e-7"):
            subprocess.run([sys.executable, __file__, sd], check=True)
