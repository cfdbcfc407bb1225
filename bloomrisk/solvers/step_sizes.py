"""The step sizes that error control cannot choose: the longest step, and the noise grid's."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.models.calculus import derivative
from bloomrisk.models.calendar import to_model_time
from bloomrisk.models.evaluate import evaluate, evaluate_all
from bloomrisk.models.expression import ZERO, symbols
from bloomrisk.models.forcing import Series
from bloomrisk.models.noise import group_by_process
from bloomrisk.solvers.problem import Problem
from bloomrisk.solvers.system import OdeSystem

_FEWEST_NOISE_STEPS, _MOST_NOISE_STEPS = 256, 2**17
_STEPS_PER_TIME_SCALE = 8
_OFF_BEAT = 1.0307  # steps of exactly a day would see the same hours each day


def choose_longest_step(problem: Problem, system: OdeSystem) -> float:
    may_spike = system.function or system.cycles.may_spike
    return problem.options.max_step or (choose_watchful_step(problem) if may_spike else math.inf)


def choose_watchful_step(problem: Problem) -> float:
    """The longest step where a spike could lie that no break announces: only a step near it sees it."""
    try:
        day = float(to_model_time(date(2000, 1, 2), date(2000, 1, 1), problem.model.time_unit))
    except InputError:  # a model without units
        day = 1.0
    return min(max(day, problem.end / 100_000), problem.end / 200) * _OFF_BEAT


def _find_fastest_rate(problem: Problem, values: Mapping[str, Any]) -> float:
    """How quickly the noisy states relax, and their noise changes, at the members' starts."""
    model = problem.model
    point = {**values, "t": 0.0, **{name: values[f"{name}_initial"] for name in model.states}}
    for name, item in problem.forcing.items():
        point[name] = np.mean(item.values) if isinstance(item, Series) else 0.0
    rates = {name: problem.bound(model.equations.get(name, ZERO)) for name in model.states}

    speeds = [2 / evaluate(problem.bound(item.timescale), point) for item in problem.processes.values()]
    for name, strength in (
        term for each in group_by_process(problem.strengths).values() for term in each.items()
    ):
        others = sorted(symbols(rates[name]) & rates.keys())
        loops = [derivative(rates[name], other) * derivative(rates[other], name) for other in others]
        spread, *gains = evaluate_all([derivative(strength, name), *loops], point)
        speeds += [np.sqrt(sum(map(np.abs, gains), np.zeros(()))), spread**2]
    finite = [speed[np.isfinite(speed)] for speed in map(np.atleast_1d, speeds)]
    return max((float(np.quantile(speed, 0.9)) for speed in finite if speed.size), default=0.0)


def choose_noise_step(problem: Problem, values: Mapping[str, Any]) -> float:
    """A safe step for the noise grid. `values` are typical parameters, or those of a sample of members.

    It is a power of two, so that whole times lie on the grid, and at most one unit of time if it can be.
    """
    if problem.options.noise_step or problem.end == 0:
        return problem.options.noise_step or 1.0
    with np.errstate(all="ignore"):
        rate = _find_fastest_rate(problem, {**problem.model.values(), **values})
    step = 1 / max(_FEWEST_NOISE_STEPS / problem.end, _STEPS_PER_TIME_SCALE * rate, 1.0)
    return 2.0 ** math.floor(math.log2(max(step, 2 * problem.end / _MOST_NOISE_STEPS)))
