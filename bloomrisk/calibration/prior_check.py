"""A few runs from the priors, which show before a fit whether it can succeed."""

import time
from collections import Counter

import numpy as np

from bloomrisk.calibration.likelihood import Comparison, Likelihood
from bloomrisk.calibration.run_cost import choose_effort
from bloomrisk.calibration.trust.runs import list_causes
from bloomrisk.ensemble.block_size import is_batched
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError
from bloomrisk.samplers.smc.effort import THRIFTY, FitEffort
from bloomrisk.solvers import Status
from bloomrisk.study.study import Study

_RUNS, _MOST_RUNS = 2048, 16_384
FEWEST_DRAWS = 1024  # Fewer would not show whether the fit converged.
_FEWEST_GOOD = 64  # Fewer do not show how far the priors reach.


def rehearse_fit(study: Study, workers: int | None) -> tuple[float, float]:
    """Refuse what a fit would, and give the least and most seconds that it is likely to take."""
    with Executor(workers) as executor:
        likelihood = Likelihood(study, executor)
        is_quick = not study.model.function or is_batched(study)
        members = study.design.with_n(_RUNS).rows(0, _RUNS if is_quick else 4)
        effort = THRIFTY
        if is_quick:
            effort = check_prior(study, likelihood)[1]
        began = time.perf_counter()
        runs = len(likelihood.score(members)[0])
    seconds = (time.perf_counter() - began) / runs * max(study.design.n, FEWEST_DRAWS)
    return effort.usual_calls[0] * seconds, effort.usual_calls[1] * seconds


def check_prior(study: Study, likelihood: Likelihood) -> tuple[Counter[int], FitEffort]:
    """How the runs ended, by status; and what the fit can afford."""
    for count in (_RUNS, _MOST_RUNS):
        members = study.design.with_n(count).rows(0, count)
        status = likelihood.score(members)[1]
        statuses = Counter(status.tolist())
        if statuses[Status.OK] or statuses[Status.STEP_LIMIT] or study.model.function:  # those are slow
            break
    if not statuses[Status.OK]:
        raise refuse_failures(study, statuses)
    rows = np.flatnonzero(status == Status.OK)[: likelihood.most_compared]
    good = {name: column[rows] for name, column in members.items()}
    if len(rows) >= _FEWEST_GOOD:
        for comparison in likelihood.compare(good):
            _check_reach(comparison)
    return statuses, choose_effort(likelihood.study, good)


def refuse_failures(study: Study, statuses: Counter[int]) -> InputError:
    good, runs = statuses[Status.OK], statuses.total()
    how_many = f"{runs - good:,} of {runs:,} runs" if good else f"every one of {runs:,} runs"
    return InputError(
        f"{study.source}: there is nothing to fit, as {how_many} from the priors failed. "
        f"{list_causes(statuses)} Change the priors under [parameters] and [initial], and try the model at "
        "one likely set of values with `simulate`."
    )


def _check_reach(comparison: Comparison) -> None:
    """Refuse data that lie beyond every run, by more than any likely error."""
    observation, values = comparison.observation, comparison.series.values[: comparison.count]
    with np.errstate(all="ignore"):
        errors = comparison.compute_errors()
        nearest = np.clip(0, errors.min(axis=1), errors.max(axis=1))
        nearest[comparison.below & (nearest > 0)] = 0
        reached = np.clip(values, comparison.model.min(axis=1), comparison.model.max(axis=1))
        factor = float(np.median(np.where(reached == values, 1, values / reached)))
    sds, gap = np.sqrt(comparison.sizes.lasting_variance + comparison.sizes.white_variance), np.abs(nearest)
    is_one_sided = max((nearest > 0).mean(), (nearest < 0).mean()) >= 0.8
    # Estimated errors can grow to hide a wrong unit, so a large factor needs a smaller gap.
    is_other_unit = is_one_sided and not 0.1 < factor < 10 and np.median(gap) > 3 * np.median(sds)
    if is_other_unit or np.median(gap) > (4 if is_one_sided else 8) * np.quantile(sds, 0.99):
        raise InputError(
            f"{observation.where}: no run from the priors comes near these data. The values of "
            f"{comparison.series.title(observation.name)} lie from {values.min():.3g} to {values.max():.3g}, "
            f"with the median {np.median(values):.3g}. There the nearest of {errors.shape[1]:,} runs has "
            f"{observation.text} at about {np.median(reached):.3g}. If the units differ, convert the data "
            "with the key `scale`. Otherwise check `of`, or widen the priors."
        )
