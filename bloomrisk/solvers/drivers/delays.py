"""Delays as extra states, each of which replays the past over one step at a time.

Whatever follows a state can so follow a delayed value too: reducers, rules, switches and the stiff method.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import TIME, Expr, apply, substitute, symbol
from bloomrisk.solvers.problem import Problem

DEGREE = 5  # of the polynomials that record and replay the past


class Delay(NamedTuple):
    state: str
    source: Expr  # what is recorded
    lag: Expr
    before: Expr  # the value until the lag has passed

    def name_held(self, part: int | str) -> str:
        return f"_{part} of {self.state}"

    @property
    def rate(self) -> Expr:
        """A polynomial in the share of the step that has passed."""
        share = (TIME - symbol("_replay since")) * symbol("_replay per step")
        total = symbol(self.name_held(DEGREE - 1))
        for power in reversed(range(DEGREE - 1)):
            total = total * share + symbol(self.name_held(power))
        return total


def list_delays(problem: Problem) -> tuple[list[Delay], dict[Expr, Expr]]:
    """The delays, and what takes the place of each in an expression."""
    delays: list[Delay] = []
    replacements: dict[Expr, Expr] = {}
    for part in problem.delays:
        source, lag, before, _ = part.args
        state, source = f"_delayed {len(delays)}", substitute(source, replacements)
        delays.append(Delay(state, source, lag, substitute(before, {"t": TIME - lag})))
        is_positive = lag.op == "constant" and lag.value > 0
        replacements[part] = (
            symbol(state) if is_positive else apply("where", apply("lt", 0, lag), symbol(state), source)
        )
    return delays, replacements


def explain_lags(problem: Problem, values: Mapping[str, Any], failed: NDArray[np.bool_]) -> dict[int, str]:
    """For those of the failed members that have a negative lag, where it is written."""
    return {
        member: f"The cause is a negative lag, in {where}."
        for delay, where in reversed(problem.delays.items())
        for member in np.flatnonzero(failed & ~(evaluate(delay.args[1], values) >= 0)).tolist()
    }
