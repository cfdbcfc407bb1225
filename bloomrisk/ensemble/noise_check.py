"""Is the noise step small enough? Some members run again, on the same noise, at half the step."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.ensemble.evaluator import Evaluator
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.notes import Cause, Note
from bloomrisk.samplers import Design
from bloomrisk.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

_FEWEST, _MOST, _SHARE = 256, 4096, 1 / 32
_WINDOWS = 16
_FALSE_ALARMS = 0.01
# A smaller move changes no decision, however sure it is.
_OF_PROBABILITY, _OF_SPREAD, _OF_SIZE = 0.005, 0.05, 0.001


def check_half_step(
    study: Study, get_results: Callable[[], xr.Dataset], executor: Executor
) -> tuple[dict[str, Any], list[Note]]:
    """Attributes that record the check, and a note if an answer moved."""
    problem = next(
        (case.problem for case in study.cases if case.problem and case.problem.has_noise_grid), None
    )
    if problem is None:
        return {}, []
    step = problem.options.noise_step
    assert step
    # A kept state stands in by its last value, so that a study of trajectories alone is checked too.
    stand_ins = {} if study.texts else {f"final_{state}_": f"final({state})" for state in study.keep}
    asked = study.replace(outputs=stand_ins, solver={"noise_step": step}) if stand_ins else study
    members, replicates, values, keys = _pick_runs(study.design)
    finer = Evaluator(asked.change_problems(half_step=True), executor).run(values, keys)

    import xarray as xr

    results = get_results()
    places = {"member": members, "replicate": replicates}
    picks = {dim: xr.Variable("run", index) for dim, index in places.items() if dim in results.dims}
    names = dict(zip(stand_ins, study.keep, strict=False)) or {name: name for name in study.texts}
    sureness = NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / max(len(names) * len(study.cases), 1))
    moved = []
    for name, stored in names.items():
        first = results[stored].isel(time=-1, missing_dims="ignore").isel(picks)
        second = finer.values[name].reshape(len(study.cases), len(members), -1)
        before = first.transpose("scenario", "run", ..., missing_dims="ignore").values.reshape(second.shape)
        pairs = zip(*(_average_entries(each) for each in (before, second)), strict=True)
        for scenario, (before, after) in zip(study.scenarios or [""], pairs, strict=True):
            if change := _describe_change(before, after, name in study.events, sureness):
                moved.append(f"{change.format(stored)}{f' under {scenario}' if scenario else ''}")
    attrs = {"noise_step": step, "half_step_runs": len(members), "half_step_moved": len(moved)}
    if not moved:
        return attrs, []
    return attrs, [
        Note(
            f"The noise step, {step:g}, is too long: when {len(members):,} runs were repeated at half the "
            f"step, {'; '.join(moved[:6])}. Set noise_step = {step / 4:g} or less under [solver].",
            Cause.ACCURACY,
        )
    ]


def _average_entries(values: np.ndarray) -> np.ndarray:
    """One number a run, as its years or layers share their noise. A year that no run covers is left out."""
    is_covered = ~np.isnan(values).all(axis=(0, 1))
    return (values[..., is_covered] if is_covered.any() else values).mean(axis=-1)


def _pick_runs(design: Design) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """Runs from all over the design, no two with the same noise: members, replicates, values and keys."""
    wanted = int(min(max(design.size * design.replicates * _SHARE, _FEWEST), _MOST))
    per_base, bases = design.rows_per_base, design.size // design.rows_per_base
    windows = min(_WINDOWS, bases)
    length = min(math.ceil(wanted / windows), bases // windows)
    replicates = min(design.replicates, math.ceil(wanted / (windows * length)))
    members, rows, keys = [], [], []
    for window in range(windows):
        start = window * bases // windows * per_base
        stop = start + length * per_base
        members.append(np.arange(start, stop, per_base))
        rows.append({name: column[::per_base] for name, column in design.rows(start, stop).items()})
        keys.append([design.keys(start, stop, replicate)[::per_base] for replicate in range(replicates)])
    chosen = np.concatenate(members)
    values = {name: np.tile(np.concatenate([row[name] for row in rows]), replicates) for name in design.names}
    which = np.repeat(np.arange(replicates), len(chosen))
    return np.tile(chosen, replicates), which, values, np.concatenate(keys, axis=1).ravel()


def _describe_change(before: np.ndarray, after: np.ndarray, is_event: bool, sureness: float) -> str:
    """Words for a move that is neither chance nor negligible, with {} for the name; else nothing."""
    for what, test in (("is NaN", np.isnan), ("never happens", np.isinf)):
        if _has_moved(test(before) * 1.0, test(after) * 1.0, _OF_PROBABILITY, sureness):
            shares = f"{test(before).mean():.1%} to {test(after).mean():.1%}"
            return f"the share in which {{}} {what} went from {shares}"
    both = np.isfinite(before) & np.isfinite(after)
    before, after = before[both], after[both]
    if len(before) < 2:
        return ""
    if is_event:
        is_real = _has_moved(before, after, _OF_PROBABILITY, sureness)
        return (
            f"the probability of {{}} went from {before.mean():.1%} to {after.mean():.1%}" if is_real else ""
        )
    scale = (
        max(float(np.abs(before).max()), float(np.abs(after).max())) or 1.0
    )  # so that squares stay in range
    x, y = before / scale, after / scale
    least = max(_OF_SPREAD * x.std(), _OF_SIZE * abs(x.mean()))
    if _has_moved(x, y, least, sureness):
        return f"the mean of {{}} went from {x.mean() * scale:.4g} to {y.mean() * scale:.4g}"
    # A step that is too long can leave the mean right and still widen the tails, where the risk lies.
    if _has_moved(np.abs(x - x.mean()), np.abs(y - y.mean()), least, sureness):
        return f"the standard deviation of {{}} went from {x.std() * scale:.3g} to {y.std() * scale:.3g}"
    return ""


def _has_moved(before: np.ndarray, after: np.ndarray, least: float, sureness: float) -> bool:
    moves = after - before
    if len(moves) < 8:
        return False
    return bool(abs(moves.mean()) > max(least, sureness * moves.std(ddof=1) / math.sqrt(len(moves))))
