"""A model's equations, prepared for finding where they balance.

A state whose rate vanishes at zero (a population) is either absent or has a growth rate of zero. Each
choice of who is present is a *face* of the state space, with its own smaller system to solve. That is how
boundary equilibria are found exactly, however close to them an inner one lies.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bloomrisk.errors import InputError
from bloomrisk.models import Model, Quantity
from bloomrisk.models.calculus import choose, derivatives, minus, over, plus, times
from bloomrisk.models.expression import (
    CONDITIONS,
    ONE,
    ZERO,
    Expr,
    apply,
    find_dependents,
    substitute,
    symbol,
    symbols,
    walk,
)
from bloomrisk.models.signs import find_signs, pin_symbol, vanishes

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Values = Mapping[str, float | Floats]

MAX_STATES = 60
MAX_POPULATIONS = 12


@dataclass(frozen=True)
class Face:
    absent: tuple[bool, ...]  # by state
    simple: bool  # whether it is known to hold one root at most
    empty: bool  # whether it is known to hold none


@dataclass(frozen=True, eq=False)
class Balance:
    states: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    typical: Floats  # a first guess at each state's size
    populations: tuple[bool, ...]
    inputs: tuple[str, ...]  # the parameters and starts that the rates use
    declared: dict[str, Quantity]  # what the model says of each; the value 1 for those that only a study has
    kinked: bool  # whether a rate has a kink or a jump in the states
    rates: tuple[Expr, ...]
    balances: tuple[Expr, ...]  # the rates, but per head for populations
    faces: tuple[Face, ...]

    @property
    def starts(self) -> list[str]:
        return [f"{name}_initial" for name in self.states]


def take_members(values: Values, members: NDArray[np.intp] | slice) -> dict[str, float | Floats]:
    """The values of some members."""
    return {name: value[members] if np.ndim(value) else value for name, value in values.items()}  # type: ignore[index]


def stack_columns(values: Values, names: Collection[str], size: int) -> Floats:
    """These values as the columns of one array."""
    return np.stack([np.broadcast_to(values[name], size) for name in names], axis=1)


def differentiate_all(expressions: Collection[Expr], states: Collection[str]) -> list[list[Expr]]:
    columns = [derivatives(list(expressions), name) for name in states]
    return [list(row) for row in zip(*columns, strict=True)]


def measure_terms(expressions: Collection[Expr]) -> list[Expr]:
    """The size of the terms that cancel in each expression: what its rounding error is a share of."""
    size: dict[Expr, Expr] = {}
    sums: set[Expr] = set()
    for part in walk(*expressions):
        a, b = (part.args[0], part.args[-1]) if part.args else (part, part)
        sums.add(part)
        if part.op in ("add", "sub"):
            size[part] = size[a] + size[b]
        elif part.op == "mul" and (a in sums or b in sums):
            sides = [size[x] * apply("abs", y) for x, y in ((a, b), (b, a)) if x in sums]
            size[part] = reduce(plus, sides)
        elif part.op == "div" and a in sums:
            size[part] = size[a] / apply("abs", b)
        elif part.op == "neg" and a in sums:
            size[part] = size[a]
        elif part.op == "where" and sums.intersection(part.args[1:]):
            size[part] = choose(a, size[part.args[1]], size[b])
        else:
            size[part] = apply("abs", part)
            sums.remove(part)
    return [size[expression] for expression in expressions]


def _divide_by_population(rate: Expr, name: str) -> Expr:
    """`rate / name`, with the factor cancelled wherever it can be, so that it holds near zero too."""
    state = symbol(name)
    divided: dict[Expr, Expr] = {state: ONE, ZERO: ZERO}
    for part in walk(rate):
        if part in divided or not part.args:
            continue
        a, b = part.args[0], part.args[-1]
        if part.op in ("add", "sub") and a in divided and b in divided:
            divided[part] = (plus if part.op == "add" else minus)(divided[a], divided[b])
        elif part.op == "mul" and (a in divided or b in divided):
            divided[part] = times(divided[a], b) if a in divided else times(a, divided[b])
        elif part.op in ("div", "neg") and a in divided:
            divided[part] = over(divided[a], b) if part.op == "div" else -divided[a]
        elif part.op == "pow" and a in divided:
            lower = b - 1
            divided[part] = times(divided[a], a if lower is ONE else a**lower)
        elif part.op == "sqrt" and a in divided:
            divided[part] = divided[a] / part
        elif part.op == "where" and part.args[1] in divided and b in divided:
            divided[part] = choose(a, divided[part.args[1]], divided[b])
    return divided.get(rate) or rate / state


def _count_degrees(expression: Expr, unknowns: set[str]) -> tuple[float, float]:
    """The degrees of its numerator and denominator in the unknowns; infinite if it is no such ratio."""
    moving = find_dependents(unknowns, expression)
    found: dict[Expr, tuple[float, float]] = {}
    for part in walk(expression):
        if part not in moving or not part.args:
            found[part] = (part in moving, 0)
            continue
        (a, below_a), (b, below_b) = found[part.args[-2:][0]], found[part.args[-1]]
        if part.op in ("add", "sub") or (part.op == "where" and part.args[0] not in moving):
            found[part] = (max(a + below_b, b + below_a), below_a + below_b)
        else:
            rules = {
                "mul": (a + b, below_a + below_b),
                "div": (a + below_b, below_a + b),
                "neg": (a, below_a),
            }
            found[part] = rules.get(part.op, (np.inf, np.inf))
    return found[expression]


def _is_simple(equations: list[Expr], unknowns: set[str]) -> bool:
    """Whether the equations, cleared of fractions, are linear: all together, or one after another."""
    while not all(linear := [_count_degrees(equation, unknowns)[0] <= 1 for equation in equations]):
        for place, equation in enumerate(equations):
            if linear[place] and len(names := symbols(equation) & unknowns) == 1:
                equations, unknowns = equations[:place] + equations[place + 1 :], unknowns - names
                break
        else:
            return False
    return True


def _make_face(balances: dict[str, Expr], absent: tuple[bool, ...], non_negative: set[str]) -> Face:
    zero = [name for name, missing in zip(balances, absent, strict=True) if missing]
    left = {name: balance for name, balance in balances.items() if name not in zero}
    while zero:
        left = {name: reduce(lambda e, gone: pin_symbol(e, gone, 0.0), zero, left[name]) for name in left}
        # What only decays once its sources are gone, such as detritus without plants, ends at zero too.
        shrinking = {name: _divide_by_population(balance, name) for name, balance in left.items()}
        zero = [
            name
            for name, rate in shrinking.items()
            if pin_symbol(left[name], name, 0.0) is ZERO
            and find_signs(rate, non_negative)[rate] == (False, True)
        ]
        left = {name: balance for name, balance in left.items() if name not in zero}
    # A predator without its prey has a constant growth rate: one try shows that nothing balances.
    hopeless = any(not symbols(balance) & set(left) for balance in left.values() if balance is not ZERO)
    return Face(absent, hopeless or _is_simple([*left.values()], set(left)), hopeless)


def check_no_pulses(names: Iterable[str], where: str) -> None:
    if name := next(iter(names), None):
        raise InputError(
            f"{where}: pulses.{name} acts on the states, and the equilibria of the equations alone "
            "would leave it out. Ask about a long run instead, as in mean(x, start=100)."
        )


def make_balance(
    model: Model, where: str, bindings: Mapping[str, Expr] | None = None, varying: Collection[str] = ()
) -> Balance:
    """The model with `bindings` put in, or the reason why it has no equilibria to find."""
    if not model.states:
        raise InputError(
            f"{where}: {model.name} has no states, so it has no equilibria. Use its definitions."
        )
    if not model.equations:
        raise InputError(
            f"{where}: equilibria need the equations of {model.name}, and its Python function could not be "
            "traced. Write it with plain arithmetic and NumPy functions, or as a model file."
        )
    rates = [substitute(rate, bindings or {}) for rate in model.equations.values()]
    if any(part.op == "delay" for part in walk(*rates)):
        raise InputError(
            f"{where}: the equations have a delay, which can turn a stable equilibrium into a cycle, and "
            "stability is judged without one. Ask about a long run instead, as in max(x, start=100)."
        )
    check_no_pulses(model.pulses, where)
    if moving := sorted(symbols(*rates) & {"t", *varying}):
        raise InputError(
            f"{where}: the equations vary in time (through '{moving[0]}'), so they have no equilibrium. "
            "Hold that input at a constant value, or ask about the run itself, as in mean(x, start=100)."
        )
    return _build_balance(_Key(model, tuple(rates)))


@dataclass(frozen=True)
class _Key:
    """Equal for copies of one model, such as those that a cluster's worker is sent, so it compiles once."""

    model: Model = field(compare=False)
    rates: tuple[Expr, ...]
    declared: tuple[object, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "declared", (*self.model.states.items(), *self.model.parameters.items()))


@lru_cache(maxsize=32)
def _build_balance(key: _Key) -> Balance:
    model, rates = key.model, key.rates
    states = tuple(model.states)
    populations = tuple(
        item.min <= 0 <= item.max and vanishes(rate, name, set(states), model.non_negative) is ONE
        for (name, item), rate in zip(model.states.items(), rates, strict=True)
    )
    if len(states) > MAX_STATES or sum(populations) > MAX_POPULATIONS:
        raise InputError(
            f"{model.source}: it has {len(states)} states, {sum(populations)} of which can die out. "
            f"Equilibria are found for up to {MAX_STATES} states and {MAX_POPULATIONS} that can die out, "
            "since every combination of survivors is searched. Use final(x) of a long run instead."
        )
    balances = tuple(
        _divide_by_population(rate, name) if population else rate
        for name, rate, population in zip(states, rates, populations, strict=True)
    )
    inputs = tuple(sorted(symbols(*rates) - set(states)))
    moving, by_state = find_dependents(set(states), *rates), dict(zip(states, balances, strict=True))
    choices = product(*((True, False) if population else (False,) for population in populations))
    return Balance(
        states=states,
        bounds=tuple((item.min, item.max) for item in model.states.values()),
        typical=np.array([abs(item.value) or 1.0 for item in model.states.values()]),
        populations=populations,
        inputs=inputs,
        declared=dict.fromkeys(inputs, Quantity(1.0)) | model.inputs,
        kinked=any(part.op in ("min", "max", "abs", "floor", "mod", *CONDITIONS) for part in moving),
        rates=rates,
        balances=balances,
        faces=tuple(
            _make_face(by_state, absent, model.non_negative)
            for absent in sorted(choices, key=sum, reverse=True)
        ),
    )
