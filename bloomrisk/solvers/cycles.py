"""How long a step may be, so that a cycle is neither stepped over nor seen at the same hours each day.

Error control cannot tell: in a calm lake, a step that samples a cycle badly still looks accurate.
"""

import math
from collections.abc import Collection, Sequence
from functools import reduce
from typing import NamedTuple

from bloomrisk.models.calculus import derivatives
from bloomrisk.models.expression import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    depending_on,
    substitute,
    symbol,
    symbols,
    walk,
)
from bloomrisk.solvers.enclosures import find_centres, write_enclosures

WIDEST_TURN = 1.5  # radians of the fastest harmonic in one step
_WAVES = ("sin", "cos", "tan")
_PIECEWISE_LINEAR = ("add", "sub", "neg", "where", "min", "max", "abs", "mod")
_HARMONICS = 4.0  # that a curved function of a wave is taken to have, unless its formula shows more


class Cycles(NamedTuple):
    pace: Expr  # of the fastest harmonic, in radians per unit of time; it depends on parameters alone
    phases: tuple[Expr, ...]  # of the waves whose pace varies, which each step must watch
    may_spike: bool  # time acts in some other curved way, which no break or period announces


def _is_straight(part: Expr, among: Collection[Expr]) -> bool:
    """Whether the node only adds, scales or picks its arguments that are `among` these."""
    if part.op == "mul":
        return sum(arg in among for arg in part.args) < 2
    return part.args[1] not in among if part.op == "div" else part.op in _PIECEWISE_LINEAR


def _count_harmonics(part: Expr, waves: Sequence[Expr], varying: set[str]) -> Expr:
    """A power or an exponential narrows a wave's crest by the root of its exponent."""
    exponent = ZERO
    if part.op == "pow" and not symbols(part.args[1]) & varying:
        exponent = apply("abs", part.args[1])
    elif part.op in ("exp", "pow"):
        inner = part.args[0] if part.op == "exp" else apply("log", part.args[0]) * part.args[1]
        names = {wave: symbol(f"_wave {place}") for place, wave in enumerate(waves) if wave.op != "mod"}
        inner = substitute(inner, names)
        if not symbols(inner) & varying:
            bare = [name.value for name in names.values()]
            low, high = write_enclosures((inner,), frozenset(bare))
            ends = {f"_{end} {name}": side for name in bare for end, side in (("low", -ONE), ("high", ONE))}
            swing = substitute(high - low, ends)
            exponent = apply("where", apply("lt", swing, math.inf), swing * 0.5, 0)
    return ONE * _HARMONICS if exponent is ZERO else apply("max", 2 * apply("sqrt", exponent), _HARMONICS)


def find_cycles(expressions: Sequence[Expr], states: set[str], forcings: set[str]) -> Cycles:
    """`forcings` are the names that change at breaks, and are straight between them."""
    varying = {"t", *states, *forcings}
    stateful, timed = depending_on(states, *expressions), depending_on({"t"}, *expressions)

    def is_found_ahead(part: Expr) -> bool:
        return part.op in (*COMPARISONS, "floor") and part not in stateful

    parts = list(walk(*expressions, until=is_found_ahead))
    waves = [part for part in parts if part.op in (*_WAVES, "mod") and symbols(part) & varying]
    angles = [
        wave.args[0] * (2 * math.pi / wave.args[1]) if wave.op == "mod" else wave.args[0] for wave in waves
    ]
    own: dict[Expr, Expr] = {}  # the pace of each steady wave
    phases = []
    for wave, angle, slope in zip(waves, angles, derivatives(angles, "t"), strict=True):
        if not (symbols(slope) & varying or symbols(angle) & {*states, *forcings}):
            own |= {} if slope is ZERO else {wave: apply("abs", slope)}
        elif wave.op != "mod":
            phases.append(angle)

    # Steps end in the middle of a bell or a sigmoid, however narrow it is.
    logistic = {
        term for part in parts if part.op == "div" and part.args[1].op == "add" for term in part.args[1].args
    }
    beneath: dict[Expr, dict[Expr, None]] = {}  # the steady waves in a node
    trends: set[Expr] = set()  # the nodes with time outside any wave
    paces, may_spike = [own[wave] for wave in own if wave.op != "mod"], False
    for part in parts:
        if is_found_ahead(part) or part not in timed:
            continue
        inner = {wave: None for arg in part.args for wave in beneath.get(arg, ())}
        is_wave = part in own and part.op != "mod"
        if inner and not is_wave and not _is_straight(part, beneath):
            is_centred = part.op == "exp" and (part in logistic or find_centres([part], timed))
            harmonics = ONE * _HARMONICS if is_centred else _count_harmonics(part, [*inner], varying)
            paces += [own[wave] * harmonics for wave in inner]
        if is_wave or inner or part in own:
            beneath[part] = ({} if is_wave else inner) | ({part: None} if part in own else {})
        if part is TIME or (trends.intersection(part.args) and not is_wave):
            trends.add(part)
            may_spike |= bool(part.args) and not _is_straight(part, trends) and part.op not in COMPARISONS
    pace = reduce(lambda a, b: apply("max", a, b), dict.fromkeys(paces)) if paces else ZERO
    return Cycles(pace, tuple(dict.fromkeys(phases)), may_spike)
