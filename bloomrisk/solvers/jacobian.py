"""The exact Jacobian as formulas, kept sparse where many states act through one sum.

The light in a layer depends on all the algae above it, so a column's Jacobian is half full. But that
dependence runs through a cumulative sum, each term of which needs only the last. Such a quantity z = g(y)
becomes an auxiliary unknown, with the row g'(y) dy - dz = 0. Eliminating these rows would give back the full
Jacobian, so the stiff method's linear systems keep their solutions, at a cost in proportion to the formulas.
"""

import itertools
from collections import Counter
from functools import lru_cache

from bloomrisk.models.calculus import apply_chain_rule
from bloomrisk.models.expression import ONE, ZERO, Expr, constant, walk

_MOST_STATES_PLAIN = 16
_MOST_SLOPES_SHARED, _MOST_SLOPES = 4, 16  # of a quantity with several uses, and of any


@lru_cache(maxsize=16)
def find_slopes(rates: tuple[Expr, ...], names: tuple[str, ...]) -> dict[tuple[int, int], Expr]:
    """The entries that are not always zero, by row and column.

    Time is the column after the states, and auxiliary unknowns have negative numbers.
    """
    time, columns = len(names), {name: place for place, name in enumerate([*names, "t"])}
    parts, auxiliary = list(walk(*rates)), itertools.count(-1, -1)
    uses = Counter(arg for part in parts for arg in part.args)
    slopes: dict[Expr, dict[int, Expr]] = {}
    rows: dict[int, dict[int, Expr]] = {}
    for part in parts:
        if part.op == "symbol" and part.value in columns:
            slopes[part] = {columns[part.value]: ONE}
            continue
        inner = [slopes[arg] for arg in part.args]
        found = {
            column: slope
            for column in dict.fromkeys(itertools.chain(*inner))
            if (slope := apply_chain_rule(part, [each.get(column, ZERO) for each in inner])) is not ZERO
        }
        most = _MOST_SLOPES_SHARED if uses[part] > 1 else _MOST_SLOPES
        if len(names) > _MOST_STATES_PLAIN and uses[part] and len(found) - (time in found) > most:
            own, by_time = next(auxiliary), {time: found.pop(time)} if time in found else {}
            rows[own], found = found | {own: constant(-1)}, {own: ONE} | by_time
        slopes[part] = found
    rows |= {place: slopes[rate] for place, rate in enumerate(rates)}
    return {(row, column): slope for row, entries in rows.items() for column, slope in entries.items()}
