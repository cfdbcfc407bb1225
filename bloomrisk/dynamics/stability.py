"""Eigenvalues at the equilibria of one face.

There the Jacobian is block triangular: each absent population contributes its own growth rate, and the
states that are present a smaller matrix, less one row and column for each conservation law.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.balance import Balance, Floats, Values, differentiate_all, measure_terms
from bloomrisk.dynamics.conservation import Laws
from bloomrisk.dynamics.eigenvalues import compute_eigenvalues, find_leading_real_parts
from bloomrisk.models.calculus import derivative, times
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import Expr, symbol

_ROUNDING = 1e-14


@lru_cache(maxsize=32)
def _linearise_balances(system: Balance) -> tuple[list[list[Expr]], dict[int, list[Expr]]]:
    """The Jacobian where balances are zero, and each population's growth rate when rare, with its size."""
    matrix, growth = differentiate_all(system.balances, system.states), {}
    for state in np.flatnonzero(system.populations):
        name = system.states[state]
        matrix[state] = [times(symbol(name), slope) for slope in matrix[state]]
        rate = system.balances[state]
        if rate is system.rates[state] / symbol(name):  # 0/0 where the population is absent
            rate = derivative(system.rates[state], name)
        growth[int(state)] = [rate, *measure_terms([rate])]
    return matrix, growth


def assess_stability(
    system: Balance, values: Values, x: Floats, absent: tuple[bool, ...], laws: Laws | None, whole: bool
) -> tuple[Floats, Floats, NDArray[np.complex128]]:
    """`inner`, `invasion` and, if the `whole` spectrum is asked for, `eigenvalues`, as in `Roots`.

    `values` and `laws` are those of each root's member.
    """
    (size, n), (matrix, growth) = x.shape, _linearise_balances(system)
    if not size:
        return np.empty(0), np.empty((0, n)), np.empty((0, n * whole), complex)
    gone, kept = np.flatnonzero(absent), np.flatnonzero(~np.array(absent))
    wanted = [part for i in gone.tolist() for part in growth[i]] + [matrix[i][j] for i in kept for j in kept]
    found = np.empty((len(wanted), size))
    at_roots = {**values, **dict(zip(system.states, np.ascontiguousarray(x.T), strict=True))}
    for row, value in zip(found, evaluate_all(wanted, at_roots), strict=True):
        row[:] = value
    rates, sizes = found[: 2 * len(gone) : 2], found[1 : 2 * len(gone) : 2]
    invasion = np.full((size, n), -np.inf)
    invasion[:, gone] = np.where(np.abs(rates) < _ROUNDING * sizes, 0, rates).T
    block = found[2 * len(gone) :].reshape(len(kept), len(kept), size)

    groups: list[tuple[NDArray[np.intp] | slice, Floats, NDArray[np.intp]]] = [(slice(None), block, kept)]
    if laws is not None:
        # A law over absent populations alone holds them all at zero.
        idle = laws.settled & (laws.weights[:, :, kept] == 0).all(axis=2)
        invasion[((laws.weights != 0) & idle[:, :, None]).any(axis=1)] = -np.inf
        groups = _reduce_jacobians(block, laws.on_face(absent)[0], kept)

    inner, eigenvalues = np.empty(size), np.full((size, n * whole), np.nan, complex)
    for rows, reduced, states in groups:
        if whole:
            part = eigenvalues[rows]
            part[:, states] = compute_eigenvalues(reduced)
            eigenvalues[rows], inner[rows] = part, part[:, states].real.max(axis=1, initial=-np.inf)
        else:
            inner[rows] = find_leading_real_parts(reduced)
    if whole:
        eigenvalues[:, gone] = np.where(invasion[:, gone] == -np.inf, np.nan, invasion[:, gone])
    return inner, invasion, eigenvalues


def _reduce_jacobians(
    block: Floats, laws: Laws, kept: NDArray[np.intp]
) -> list[tuple[NDArray[np.intp] | slice, Floats, NDArray[np.intp]]]:
    """The Jacobians at fixed totals, in groups of roots whose laws settle the same states."""
    settled, weights = laws.settled[:, kept], laws.weights[:, kept][:, :, kept]
    for state in np.flatnonzero(settled.any(axis=0)):
        block = block - block[:, state, None] * weights[:, state].T
    patterns = settled @ (1 << np.arange(len(kept)))
    groups: list[tuple[NDArray[np.intp] | slice, Floats, NDArray[np.intp]]] = []
    for pattern in np.unique(patterns):
        rows = np.flatnonzero(patterns == pattern)
        free = np.flatnonzero(~settled[rows[0]])
        groups.append((rows, block[np.ix_(free, free, rows)], kept[free]))
    return groups
