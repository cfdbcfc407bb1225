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
    constant,
    find_dependents,
    substitute,
    symbol,
    symbols,
    walk,
)
from bloomrisk.solvers.enclosures import find_centres, write_enclosures

WIDEST_TURN = 1.5  # radians of the fastest harmonic in one step
_WAVES, _SAWS = ("sin", "cos", "tan"), ("mod", "floor")
_PIECEWISE_LINEAR = ("add", "sub", "neg", "where", "min", "max", "abs", "mod")
_HARMONICS = 4.0  # that a curved function of a wave is taken to have, unless its formula shows more
_MOST_IN_A_BELL = 32.0


class Cycles(NamedTuple):
    pace: Expr  # of the fastest harmonic, in radians per unit of time; it depends on parameters alone
    phases: tuple[Expr, ...]  # of the waves whose pace varies, which each step must watch
    may_spike: bool  # time acts in some other curved way, which no break or period announces


def _is_straight(part: Expr, among: Collection[Expr]) -> bool:
    """Whether the node only adds, scales or picks its arguments that are `among` these."""
    if part.op == "mul":
        return sum(arg in among for arg in part.args) < 2
    return part.args[1] not in among if part.op == "div" else part.op in _PIECEWISE_LINEAR


def _measure_swing(inner: Expr, waves: Sequence[Expr], varying: set[str]) -> Expr:
    """How far an expression of these waves and of parameters can range. Zero if that cannot be told."""
    names = {wave: symbol(f"_wave {place}") for place, wave in enumerate(waves) if wave.op != "floor"}
    ends: dict[str, Expr] = {}
    for wave, name in names.items():
        low, high = (ZERO, wave.args[1]) if wave.op == "mod" else (-ONE, ONE)
        ends |= {f"_low {name}": low, f"_high {name}": high}
    inner = substitute(inner, names)
    if symbols(inner) & varying:
        return ZERO
    low, high = write_enclosures((inner,), frozenset(name.value for name in names.values()))
    swing = substitute(high - low, ends)
    return apply("where", apply("lt", swing, math.inf), swing, 0)


def _count_harmonics(part: Expr, waves: Sequence[Expr], varying: set[str]) -> Expr:
    """A power or an exponential narrows a wave's crest by the root of its exponent."""
    if part.op == "pow" and not symbols(part.args[1]) & varying:
        exponent = apply("abs", part.args[1])
    elif part.op in ("exp", "pow"):
        inner = part.args[0] if part.op == "exp" else apply("log", part.args[0]) * part.args[1]
        exponent = _measure_swing(inner, waves, varying) * 0.5
    else:
        return constant(_HARMONICS)
    return apply("max", 2 * apply("sqrt", exponent), _HARMONICS)


def _time_waves(parts: Sequence[Expr], others: set[str]) -> tuple[dict[Expr, Expr], list[Expr]]:
    """The pace of each wave or sawtooth that keeps steady time, and the phases of the other waves."""
    moving = find_dependents({"t", *others}, *parts)
    waves = [part for part in parts if part.op in (*_WAVES, *_SAWS) and part in moving]
    turns = {"mod": lambda wave: 2 * math.pi / wave.args[1], "floor": lambda wave: 2 * math.pi}
    angles = [wave.args[0] * turns[wave.op](wave) if wave.op in turns else wave.args[0] for wave in waves]
    paces, phases = {}, []
    for wave, angle, slope in zip(waves, angles, derivatives(angles, "t"), strict=True):
        if "t" in symbols(slope) or symbols(angle) & others:
            phases += [angle] * (wave.op in _WAVES)
        elif slope is not ZERO:
            paces[wave] = apply("abs", slope)
    return paces, phases


def find_cycles(expressions: Sequence[Expr], states: set[str], forcings: set[str]) -> Cycles:
    """`forcings` are the names that change at breaks, and are straight between them."""
    varying = {"t", *states, *forcings}
    stateful, timed = find_dependents(states, *expressions), find_dependents({"t"}, *expressions)

    def is_found_ahead(part: Expr) -> bool:
        return part.op in (*COMPARISONS, "floor") and part not in stateful

    parts = list(walk(*expressions, until=is_found_ahead))
    own, phases = _time_waves(parts, varying - {"t"})
    sums = [part.args[1] for part in parts if part.op == "div" and part.args[1].op == "add"]
    sigmoids = {term for total in sums for term in total.args if term.op == "exp"}
    beneath: dict[Expr, dict[Expr, None]] = {wave: {wave: None} for wave in own}  # the steady waves in a node
    trends = {TIME}  # the nodes with time outside any wave
    paces, may_spike = [pace for wave, pace in own.items() if wave.op in _WAVES], False
    for part in parts:
        if part not in timed or is_found_ahead(part) or (part in own and part.op in _WAVES):
            continue
        if trends.intersection(part.args):
            trends.add(part)
            may_spike |= not _is_straight(part, trends) and part.op not in COMPARISONS
        inner = {wave: None for arg in part.args for wave in beneath.get(arg, ())}
        if inner and not _is_straight(part, beneath):
            # Steps end in the middle of a sigmoid or a bell, so error control sees it however narrow it is.
            harmonics = (
                constant(_HARMONICS) if part in sigmoids else _count_harmonics(part, [*inner], varying)
            )
            if part.op == "exp" and find_centres([part], timed):
                harmonics = apply("min", harmonics, _MOST_IN_A_BELL)
            paces += [own[wave] * harmonics for wave in inner if wave.op != "floor" or part in trends]
        if inner:
            beneath[part] = inner | beneath.get(part, {})
    pace = reduce(lambda a, b: apply("max", a, b), dict.fromkeys(paces)) if paces else ZERO
    return Cycles(pace, tuple(dict.fromkeys(phases)), may_spike)
