"""Linear systems on lanes, with the row exchanges and the determinant's sign that the search needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bloomrisk.solvers.machine import Machine, Value

Matrix = list[list[Value]]


class Factored(NamedTuple):
    solve: Callable[[Sequence[Value]], list[Value]]
    spread: Callable[[Sequence[Value]], list[Value]]  # the most that errors of these sizes change a solution
    sign: Value  # of the determinant
    singular: Value  # a pivot was zero; its unknown is then 0


def factor_in_lanes(m: Machine, rows: Matrix, live: Value) -> Factored:
    """Gaussian elimination with partial pivoting, unrolled."""
    n, negative = len(rows), m.value(False, "mask")
    swaps, zeros, inverses = {}, [], []

    def exchanged(swap: Value, upper: Value, lower: Value) -> tuple[Value, Value]:
        return m.select(swap, lower, upper), m.select(swap, upper, lower)

    for k in range(n):
        for i in range(k + 1, n):
            swaps[k, i] = abs(rows[i][k]) > abs(rows[k][k])
            negative ^= swaps[k, i]
            for j in range(k, n):
                rows[k][j], rows[i][j] = exchanged(swaps[k, i], rows[k][j], rows[i][j])
        negative ^= rows[k][k] < 0
        zeros.append(rows[k][k].equals(0))
        inverses.append(m.select(zeros[k], 0.0, 1 / rows[k][k]))
        for row in rows[k + 1 :]:
            row[k] = -row[k] * inverses[k]
            row[k + 1 :] = [m.fma(row[k], a, b) for a, b in zip(rows[k][k + 1 :], row[k + 1 :], strict=True)]

    def solve(right: Sequence[Value]) -> list[Value]:
        x = list(right)
        for k in range(n):
            for i in range(k + 1, n):
                x[k], x[i] = exchanged(swaps[k, i], x[k], x[i])
            x[k + 1 :] = [m.fma(rows[i][k], x[k], x[i]) for i in range(k + 1, n)]
        for k in reversed(range(n)):
            x[k] = m.dot([-a for a in rows[k][k + 1 :]], x[k + 1 :], x[k]) * inverses[k]
        return x

    def spread(errors: Sequence[Value]) -> list[Value]:
        columns = [solve([m.value(float(i == j)) for i in range(n)]) for j in range(n)]
        return [m.dot([abs(column[i]) for column in columns], errors) for i in range(n)]

    return Factored(solve, spread, m.select(negative, -1.0, 1.0), m.any_of(zeros))


def factor_by_lapack(m: Any, rows: Matrix, live: Value) -> Factored:
    """The same on an ArrayMachine, for systems too large to unroll. A singular one has no solution."""
    chosen = np.flatnonzero(m.array(live))
    matrices = np.array([[m.array(entry)[chosen] for entry in row] for row in rows]).transpose(2, 0, 1)
    sign = np.ones(m.size)
    sign[chosen] = np.linalg.slogdet(matrices).sign
    regular = np.abs(sign[chosen]) == 1
    chosen, matrices = chosen[regular], matrices[regular]

    def applied(operation: Callable[[Any], Any], vector: Sequence[Value]) -> list[Value]:
        result = np.full((len(rows), m.size), np.nan)
        result[:, chosen] = operation(np.array([m.array(v)[chosen] for v in vector]).T[..., None])[..., 0].T
        return [Value(m, "float", row) for row in result]

    return Factored(
        lambda right: applied(lambda b: np.linalg.solve(matrices, b), right),
        lambda errors: applied(lambda b: np.abs(np.linalg.inv(matrices)) @ b, errors),
        Value(m, "float", np.where(sign < 0, -1.0, 1.0)),
        Value(m, "mask", sign == 0),
    )
