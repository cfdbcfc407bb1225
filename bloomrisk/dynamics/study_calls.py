"""What a study may ask about each member's equilibria: steady(x), recovery_rate() and regime("name")."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from bloomrisk.dynamics.balance import (
    Floats,
    Values,
    check_no_pulses,
    make_balance,
    stack_columns,
    take_members,
)
from bloomrisk.dynamics.regimes import find_stable_calls, match_regimes
from bloomrisk.dynamics.search import find_roots
from bloomrisk.dynamics.settling import settle
from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models import Model
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import Expr, substitute, symbols
from bloomrisk.models.parser import call_parts

CALLS = ("steady", "recovery_rate", "regime")

_FORMS = {"steady": "steady(x)", "recovery_rate": "recovery_rate()", "regime": 'regime("name")'}
_NO_ATTRACTOR = "no equilibrium is stable, so the run cycles or grows without limit"
_NOT_ISOLATED = "the equilibria fill a line or are too many to list, so none is singled out"
_ELSEWHERE = "the start does not lead to a stable equilibrium: the run keeps cycling, or leaves the bounds"
_UNDECIDED = "the regime's condition is not a number for these values"


def check_call(
    model: Model,
    call: Expr,
    where: str,
    *,
    bindings: Mapping[str, Expr] | None = None,
    varying: Collection[str] = (),
    lasting: Collection[str] = (),
) -> None:
    """Refuse a call that is miswritten, or that this model cannot answer.

    `varying` names the forcings, and `lasting` the study's own rules and maps.
    """
    name, args, keywords = call_parts(call)
    quoted = [arg.op == "text" for arg in args]
    if keywords or quoted != {"steady": [False], "recovery_rate": [], "regime": [True]}[name]:
        raise InputError(f"{where}: write this as {_FORMS[name]}.")
    if name == "regime":
        if args[0].value not in model.regimes:
            hint = suggest(args[0].value, model.regimes) if model.regimes else "Declare it under [regimes]."
            raise InputError(f"{where}: {model.name} has no regime {shown(args[0].value)}. {hint}")
        args = (model.regimes[args[0].value],)
    check_no_pulses(lasting, where)
    if name != "regime" or find_stable_calls(args):
        make_balance(model, where, bindings, varying)
    if moving := symbols(*(substitute(arg, bindings or {}) for arg in args)) & {"t", *varying}:
        raise InputError(
            f"{where}: this depends on '{min(moving)}', which varies in time, and {_FORMS[name]} is about "
            "constant conditions. Hold that input at a constant value, or ask about the run itself."
        )
    if name == "regime" and (tied := symbols(*args) & set(bindings or {})):
        raise InputError(
            f"{where}: this regime depends on '{min(tied)}', which the study makes a function of the states. "
            "The model's regimes hold for constant parameters only; ask for steady(x) instead."
        )


def evaluate_calls(
    model: Model,
    calls: Sequence[Expr],
    values: Values,
    size: int,
    *,
    bindings: Mapping[str, Expr] | None = None,
) -> tuple[list[Floats], dict[str, int]]:
    """An array for each call, and how many members got NaN for each reason."""
    regimes = {call: model.regimes[call.args[0].value] for call in calls if call.value[0] == "regime"}
    settled = [call for call in calls if call not in regimes]
    found, reasons = None, {}
    if settled or find_stable_calls([*regimes.values()]):
        system = make_balance(model, model.source, bindings)
        found = system, find_roots(system, values, size)

    answers = dict(zip(regimes, match_regimes([*regimes.values()], values, size, found), strict=True))
    if regimes:
        reasons[_UNDECIDED] = np.isnan([*answers.values()]).any(axis=0)
    if found and settled:
        system, search = found
        fate = settle(system, values, stack_columns(values, system.starts, size), search.roots)
        lost, unlisted = fate.root < 0, search.continuum | search.crowded
        reasons[_NOT_ISOLATED] = lost & unlisted
        reasons[_NO_ATTRACTOR] = lost & ~unlisted & (fate.attractors == 0)
        reasons[_ELSEWHERE] = lost & ~unlisted & (fate.attractors > 0)
        members = np.flatnonzero(~lost)
        there = take_members(values, members) | dict(
            zip(system.states, search.roots.x[fate.root[members]].T, strict=True)
        )
        for call in settled:
            answers[call] = fate.rate.copy()
            if call.args:
                answers[call][members] = evaluate(substitute(call.args[0], bindings or {}), there)
    return [answers[call] for call in calls], {
        why: int(which.sum()) for why, which in reasons.items() if which.any()
    }
