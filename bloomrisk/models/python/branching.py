"""Trace a function along each of its branches, where a state may slide along one of them.

Only a formula lets the solver hold a state on a switch. On NumPy, such a run would chatter without end.
"""

from collections.abc import Callable, Mapping

import numpy as np

from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import Expr, apply, node, symbols, walk
from bloomrisk.models.python.tracing import DECISIONS, Undecided, Untraceable
from bloomrisk.models.python.trial import RateTrial

_MOST_PATHS, _MOST_QUESTIONS = 256, 24  # in all, and along one path


def _merge_branches(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    """With the choice as deep as it can go, so that what both share is written once."""
    outer = []
    while then is not otherwise and (then.op, then.value) == (otherwise.op, otherwise.value):
        places = [place for place, arg in enumerate(then.args) if arg is not otherwise.args[place]]
        if len(places) != 1 or then.op not in ("add", "sub", "mul", "neg"):
            break
        outer.append((then, places[0]))
        then, otherwise = then.args[places[0]], otherwise.args[places[0]]
    merged = then if then is otherwise else apply("where", condition, then, otherwise)
    for part, place in reversed(outer):
        merged = node(part.op, (*part.args[:place], merged, *part.args[place + 1 :]), part.value)
    return merged


def follow_branches(trace: Callable[[], dict[str, Expr]]) -> dict[str, Expr]:
    """Call `trace` again for both answers to each question that it asks of a value."""
    paths = 1

    def follow(decisions: dict[Expr, bool]) -> dict[str, Expr]:
        nonlocal paths
        before = DECISIONS.set(decisions)
        try:
            return trace()
        except Undecided as fork:
            condition = fork.condition
        finally:
            DECISIONS.reset(before)
        if (paths := paths + 1) > _MOST_PATHS or len(decisions) >= _MOST_QUESTIONS:
            raise Untraceable("it has too many branches")
        then, otherwise = (follow(decisions | {condition: answer}) for answer in (True, False))
        return {name: _merge_branches(condition, then[name], otherwise[name]) for name in then}

    return follow({})


def _jumps_at(rate: Expr, condition: Expr, state: str, point: Mapping[str, np.ndarray]) -> bool:
    """Whether the rate jumps where this state, moved alone from any of these points, flips the condition."""

    def evaluate_at(formula: Expr, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(evaluate_all([formula], {**point, state: values})[0], values.shape)

    far = point[state] * np.array([[-1e6], [-1], [0], [0.1], [10], [1e6]])
    near = np.broadcast_to(point[state], far.shape)
    side, usual = evaluate_at(condition, near), abs(evaluate_at(rate, near))
    flips = evaluate_at(condition, far) == 1 - side
    for _ in range(70):
        middle = (near + far) / 2
        stays = evaluate_at(condition, middle) == side
        near, far = np.where(stays, middle, near), np.where(stays, far, middle)
    before, after = evaluate_at(rate, near), evaluate_at(rate, far)
    return bool((flips & (abs(after - before) > 1e-5 * (usual + abs(before)))).any())


def can_slide(equations: Mapping[str, Expr], trial: RateTrial) -> bool:
    """Whether some state's own rate jumps at a switch on that state."""
    return any(
        _jumps_at(rate, condition, state, trial.point)
        for state, rate in equations.items()
        for condition in {part.args[0] for part in walk(rate) if part.op == "where"}
        if state in symbols(condition)
    )
