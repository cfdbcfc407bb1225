"""How long the commands take as a user meets them: a fresh process each time, from start to exit."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BLOOMRISK = [sys.executable, "-m", "bloomrisk"]
MISSPELT = 'model = "lake_oxygen"\n[parameters]\nqq = 1\n'
# A title, the command, its exit status, how often it is timed, and its target in seconds.
CASES = [
    ("Python alone", [sys.executable, "-c", "pass"], 0, 9, None),
    ("import SALib's Sobol analysis", [sys.executable, "-c", "import SALib.analyze.sobol"], 0, 3, None),
    ("bloomrisk --help", [*BLOOMRISK, "--help"], 0, 9, 0.3),
    ("bloomrisk models", [*BLOOMRISK, "models"], 0, 3, None),
    ("refusing a misspelt study", [*BLOOMRISK, "run", "misspelt.toml"], 2, 3, None),
    ("bloomrisk demo, with its report", [*BLOOMRISK, "demo"], 0, 3, 10),
]


def seconds(command: list[str], status: int) -> float:
    with tempfile.TemporaryDirectory() as folder:  # empty, so that the demo has nothing to resume
        Path(folder, "misspelt.toml").write_text(MISSPELT, encoding="utf-8")
        began = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        took = time.perf_counter() - began
    if done.returncode != status:
        raise SystemExit(f"{command} exited with {done.returncode}:\n{done.stderr}")
    return took


def main() -> None:
    print(f"{'seconds':34}{'first':>7}{'median':>8}{'target':>8}")
    for title, command, status, repeats, target in CASES:
        times = [seconds(command, status) for _ in range(repeats)]
        print(f"{title:34}{times[0]:7.2f}{statistics.median(times):8.2f}{target or '':>8}")


if __name__ == "__main__":
    main()
