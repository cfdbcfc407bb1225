"""One study from its keys to its report, held to a closed form. The scripts in this folder start with it."""

import platform
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import bloomrisk as br

MODEL = """
name = "tank"
[parameters]
load = 1
flushing = 0.1
[states]
P = { initial = 0, min = 0 }
[equations]
P = "load - flushing*P"
"""
STUDY = """
model = "tank.toml"
seed = 1
[time]
end = 20
[parameters]
load = { dist = "uniform", low = 0.5, high = 1.5 }
flushing = { dist = "loguniform", low = 0.05, high = 5000 }  # the fast ones need the stiff method
[sampling]
n = 64
[outputs]
last = "final(P)"
[events]
rich = "last > 1"
"""


def check_results(folder: Path) -> None:
    results = br.open_results(folder).load()
    exact = results["load"] / results["flushing"] * -np.expm1(-20 * results["flushing"])
    np.testing.assert_allclose(results["last"], exact, rtol=1e-4)
    print(f"{platform.system()} {platform.machine()}: mean {float(results['last'].mean())!r}")


def write_study(folder: Path) -> Path:
    (folder / "tank.toml").write_text(MODEL)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        study, out = write_study(Path(scratch)), Path(scratch, "results")
        subprocess.run([sys.executable, "-m", "bloomrisk", "run", study, "--out", out], check=True)
        check_results(out)
        assert (out / "report.html").stat().st_size
