"""Fit and validate three cases of real lakes, beside an independent trial: real_lakes.py [SEED [WORD]]."""

import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import bloomrisk as br
from tests.calibration.validation.lakes import ROWS, TRIAL, make_lake_study


def score_case(case: str, seed: int) -> None:
    wall, processor = time.perf_counter(), time.process_time()
    results = br.run(make_lake_study(case) | {"seed": seed})
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    fit, scores = br.posterior(results).attrs, br.validate(results).isel(observation=0)
    print(f"\n{case}: {wall:.0f} s ({processor:.0f} s of one core), {fit['runs']:,} runs. {fit['verdict']}")
    for (lead, predictor), theirs in zip(ROWS, TRIAL[case], strict=True):
        ours, held = (float(scores[key].sel(lead=lead, predictor=predictor)) for key in ("crps", "coverage"))
        print(
            f"  {lead:9}{predictor:12} CRPS {ours:6.3f}, {ours / theirs:.2f} of the trial's; {held:.0%} held"
        )
    print(f"  {scores['verdict'].item()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BloomriskWarning)
    for name in TRIAL:
        if "".join(sys.argv[2:3]) in name:
            score_case(name, int(sys.argv[1]) if sys.argv[1:] else 1)
