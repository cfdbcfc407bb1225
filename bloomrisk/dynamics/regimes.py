"""Which regime a member is in, and which of its equilibria the model's constraints admit."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.balance import Balance, Floats, Values, take_members
from bloomrisk.dynamics.roots import Roots
from bloomrisk.dynamics.search import Search
from bloomrisk.models import Model
from bloomrisk.models.evaluate import evaluate, evaluate_all
from bloomrisk.models.expression import ONE, Expr, apply, node, substitute, symbol, symbols, walk

_MOST_NAMED_POPULATIONS = 4


def find_stable_calls(conditions: Sequence[Expr]) -> list[Expr]:
    """The `stable(...)` nodes in these regimes. Without any, a regime needs no equilibria."""
    return [part for part in walk(*conditions) if part.op == "call"]


def match_regimes(
    conditions: Sequence[Expr], values: Values, size: int, found: tuple[Balance, Search] | None
) -> list[Floats]:
    """1, 0 or NaN for each regime and member. `stable(...)` counts the stable equilibria that meet it."""
    known: dict[str | Expr, float | Floats] = dict(values.items())
    if found is not None:
        system, search = found
        leading = search.roots.leading
        stable = search.roots[search.roots.attracting(size, leading)]
        # An attracting line of equilibria would not be counted, so "none is stable" cannot be trusted then.
        unknown = search.crowded | (search.continuum & (stable.counts(size) == 0))
        for call in find_stable_calls(conditions):
            condition = call.args[0] if call.args else ONE
            needed = {name: values[name] for name in symbols(condition) - set(system.states)}
            meets = np.broadcast_to(evaluate(condition, stable.values(system, needed)), len(stable))
            known[call] = np.where(unknown, np.nan, np.bincount(stable.member, meets, size))
    return [np.minimum(np.broadcast_to(value, size), 1.0) for value in evaluate_all(conditions, known)]


def find_regimes(model: Model, system: Balance) -> dict[str, Expr]:
    """The model's regimes. Where it declares none, they are named after its stable equilibria."""
    if model.regimes:
        return model.regimes
    count = node("call", (), ("stable", ()))
    single, regimes = apply("eq", count, 1), {}
    populations = [i for i, population in enumerate(system.populations) if population]
    for face in system.faces if 0 < len(populations) <= _MOST_NAMED_POPULATIONS else ():
        signs = [apply("eq" if face.absent[i] else "ne", symbol(system.states[i]), 0) for i in populations]
        there = node("call", (reduce(partial(apply, "and"), signs),), ("stable", ()))
        present = [system.states[i] for i in populations if not face.absent[i]]
        name = (
            f"with {', '.join(present)}"
            if present
            else f"without {', '.join(system.states[i] for i in populations)}"
        )
        regimes[f"stable {name}"] = apply("and", single, there)
    regimes = regimes or {"one stable state": single}
    return regimes | {"several stable states": apply("lt", 1, count), "no stable state": apply("not", count)}


def name_regimes(model: Model, values: Values, size: int, found: tuple[Balance, Search]) -> NDArray[np.str_]:
    """The first regime that each member is in, or an empty name."""
    regimes = find_regimes(model, found[0])
    conditions = [*regimes.values()]
    inside = (
        np.array(
            [
                *match_regimes(conditions, values, size, found if find_stable_calls(conditions) else None),
                np.ones(size),
            ]
        )
        == 1
    )
    return np.array([*regimes, ""])[inside.argmax(axis=0)]


def _include_edge(condition: Expr, moving: Mapping[str, Expr], slack: float = 1e-9) -> Expr:
    """The condition with its edge included, up to rounding: an equilibrium often lies exactly on it."""
    if condition.op in ("and", "or", "not"):
        inner = -slack if condition.op == "not" else slack
        return apply(condition.op, *(_include_edge(arg, moving, inner) for arg in condition.args))
    if condition.op not in ("lt", "le", "eq") or not symbols(condition) & moving.keys():
        return condition
    a, b = condition.args
    excess = apply("abs", a - b) if condition.op == "eq" else a - b
    return apply("le" if slack > 0 else "lt", excess, slack * (apply("abs", a) + apply("abs", b)))


def meets_constraints(model: Model, x: Floats, values: Values) -> NDArray[np.bool_]:
    """Which of the points `x` meet the constraints, read with the point in place of the start."""
    as_start = {f"{name}_initial": symbol(name) for name in model.states}
    conditions = [
        substitute(_include_edge(condition, as_start), as_start) for condition in model.constraints.values()
    ]
    meets = np.ones(len(x), bool)
    for verdict in evaluate_all(conditions, {**values, **dict(zip(model.states, x.T, strict=True))}):
        meets &= verdict == 1
    return meets


def keep_admitted_roots(model: Model, roots: Roots, values: Values) -> Roots:
    return (
        roots[meets_constraints(model, roots.x, take_members(values, roots.member))]
        if model.constraints
        else roots
    )


def find_broken_constraints(model: Model, values: Values) -> dict[str, NDArray[np.bool_]]:
    """Where each constraint on parameters alone is broken. Those on starts are for equilibria to meet."""
    starts = {f"{state}_initial" for state in model.states}
    fixed = {text: each for text, each in model.constraints.items() if not symbols(each) & starts}
    return {text: evaluate(condition, values) != 1 for text, condition in fixed.items()}
