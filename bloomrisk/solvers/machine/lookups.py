"""A table's value, slope or piece in every lane."""

import math

import numpy as np

from bloomrisk.models.tables import Lookup
from bloomrisk.solvers.machine.base import Value

_MOST_COMPARED = 12  # knots; with more, halving pays for its reads from memory


def emit_lookup(op: str, x: Value, table: Lookup) -> Value:
    m, (knots, since, level, slope) = x.machine, table.pieces
    turns = m.value(0.0)
    if table.repeat:
        turns = m.apply("floor", (x - knots[0]) / table.repeat)
        x = x - turns * table.repeat
    columns = {"lookup": (since, level, slope), "lookup_slope": (slope,)}.get(op, (np.arange(len(slope)),))
    if len(knots) <= _MOST_COMPARED:
        found = [m.value(float(column[0])) for column in columns]
        for place, knot in enumerate(knots.tolist(), 1):
            past = x >= knot
            found = [m.select(past, float(new[place]), old) for new, old in zip(columns, found, strict=True)]
    else:
        rounds = len(knots).bit_length()
        padded = np.r_[0.0, knots, np.full(2**rounds - len(knots) - 1, math.nan)]
        index = m.value(0, "int")
        for stride in (2**power for power in reversed(range(rounds))):
            index = m.select(x >= m.gather(padded, index + stride), index + stride, index)
        found = [m.gather(column.astype(float), index) for column in columns]
    if op == "lookup":
        return m.fma(found[2], m.minimum(knots[-1], m.maximum(knots[0], x)) - found[0], found[1])
    answer = found[0] if op == "lookup_slope" else m.fma(turns, len(knots) - 1, found[0])
    return m.select(x.is_nan(), x, answer)
