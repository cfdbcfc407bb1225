"""How much a fit may spend. It goes by counted work, never by the clock, so that a seed fixes the draws."""

from collections.abc import Mapping

from bloomrisk.array_basics import Array
from bloomrisk.samplers.smc.effort import MODERATE, THOROUGH, THRIFTY, FitEffort
from bloomrisk.solvers import solve
from bloomrisk.solvers.equations import count_instructions
from bloomrisk.solvers.system import lower_problem
from bloomrisk.study.study import Study

_RUNS = 64
_STEP_INSTRUCTIONS = 100  # beside those of the rates
_CHEAP, _COSTLY = 100_000, 250_000  # steps times instructions: roughly 25 and 60 µs


def choose_effort(study: Study, members: Mapping[str, Array]) -> FitEffort:
    """`study` is a likelihood's own, and `members` are some that run well."""
    (case,), members = study.cases, {name: column[:_RUNS] for name, column in members.items()}
    assert case.problem
    if study.model.function:
        return THRIFTY
    size = len(next(iter(members.values())))
    steps = solve(case.problem, case.inputs.values(members), size).steps.mean()
    work = steps * (count_instructions(lower_problem(case.problem)) + _STEP_INSTRUCTIONS)
    return THOROUGH if work < _CHEAP else MODERATE if work < _COSTLY else THRIFTY
