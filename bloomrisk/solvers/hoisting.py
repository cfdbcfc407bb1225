"""Take out of a step's stages whatever need not be worked out in each.

What depends on stepped series alone is tabulated once for all members. What depends on those and on
parameters is worked out at each break. What depends on time is left, in its cheapest form.
"""

import math
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

from bloomrisk.models import Model
from bloomrisk.models.calculus import derivative, plus
from bloomrisk.models.expression import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    apply,
    find_dependents,
    node,
    substitute,
    symbol,
    symbols,
    walk,
)
from bloomrisk.solvers.system import OdeSystem, name_held


def _list_expressions(item: Any) -> Iterator[Expr]:
    if isinstance(item, Expr):
        yield item
    elif isinstance(item, tuple):
        for part in item:
            yield from _list_expressions(part)
    elif is_dataclass(item):
        yield from _list_expressions(tuple(getattr(item, field.name) for field in fields(item)))


def _find_largest(root: Expr, wanted: set[Expr]) -> list[Expr]:
    return [part for part in walk(root, until=wanted.__contains__) if part in wanted and part.args]


def _cheapen(rates: Expr, varying: set[str], model: Model) -> Expr:
    """A fixed base needs no logarithm, and a fixed divisor or a steady angle no division."""
    moving = find_dependents(varying, rates)
    # A switch in time is searched for by its formula as written, and has to fall just there.
    exact = set(walk(*(part for part in moving if part.op in (*COMPARISONS, "floor", "mod"))))
    new: dict[Expr, Expr] = {}
    for part in walk(rates, until=lambda part: part not in moving):
        if part not in moving or not part.args:
            new[part] = part
            continue
        args = [new[arg] for arg in part.args]
        new[part] = node(part.op, tuple(args), part.value)
        if part in exact:
            new[part] = part
        elif part.op == "div" and args[1] not in moving:
            new[part] = args[0] * (1 / args[1])
        elif part.op == "pow" and (base := args[0]) not in moving:
            declared = model.parameters.get(base.value) if base.op == "symbol" else None
            if (base.op == "constant" and 0 < base.value < math.inf) or (declared and declared.min > 0):
                new[part] = apply("exp", apply("log", base) * args[1])
        elif part.op in ("sin", "cos") and symbols(angle := args[0]) & varying == {"t"}:
            is_plain = all(
                p.op in ("add", "sub", "mul", "div", "neg") for p in walk(angle) if p.args and p in moving
            )
            if is_plain and "t" not in symbols(pace := derivative(angle, "t")):
                new[part] = apply(part.op, plus(pace * TIME, substitute(angle, {"t": ZERO})))
    return new[rates]


def hoist_formulas(system: OdeSystem, model: Model) -> OdeSystem:
    rates = node("entries", tuple(state.rate for state in system.states), ())
    names = symbols(rates)
    levels = [{name_held(name, "level") for name in sheet.names} for sheet in system.sheets]
    varying = {"t", *system.names, *(name for name in names if name.startswith("_"))}
    rates = _cheapen(rates, varying, model)

    tabulated: list[dict[Expr, Expr]] = []
    for own in levels:
        pure = find_dependents(own, rates) - find_dependents(names - own, rates) - {rates}
        found = _find_largest(rates, pure)
        tabulated.append({part: symbol(f"_column {len(tabulated)} {n}") for n, part in enumerate(found)})
    columns = {part: name for each in tabulated for part, name in each.items()}
    rates = substitute(rates, columns)

    stepped = {*(name.value for name in columns.values()), *(name for own in levels for name in own)}
    steady = find_dependents(stepped, rates) - find_dependents(varying - stepped, rates) - {rates}
    held = {part: symbol(f"_steady {n}") for n, part in enumerate(_find_largest(rates, steady))}
    states = zip(system.states, substitute(rates, held).args, strict=True)
    system = replace(
        system,
        states=tuple(state._replace(rate=rate) for state, rate in states),
        steady=tuple((name.value, part) for part, name in held.items()),
    )

    used = symbols(*_list_expressions(replace(system, function=None))) if system.sheets else set()
    sheets = []
    for sheet, derived in zip(system.sheets, tabulated, strict=True):
        raw = [name_held(name, part) for name in sheet.names for part in ("level", "slope")]
        listed = [(name, symbol(name)) for name in raw if name in used]
        listed += [(name.value, part) for part, name in derived.items()]
        sheets.append(sheet._replace(columns=tuple(listed)))
    return replace(system, sheets=tuple(sheets))
