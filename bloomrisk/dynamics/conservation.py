"""Linear conservation laws: weighted sums of the states that the equations leave unchanged.

They are found member by member, from the rates at scattered states, since the weights may be parameters
(a yield) and a law may hold only for some values (a lake without outflow).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.balance import Balance, Floats, Values, measure_terms, stack_columns
from bloomrisk.models.evaluate import evaluate_all

_CANCELS = 1e-12


@dataclass(frozen=True)
class Laws:
    """For each member: `weights[i] @ x == totals[i]` settles each state i that is `settled`.

    A law's weight is 1 on the state that it settles and 0 on those that other laws settle.
    """

    settled: NDArray[np.bool_]  # (member, state)
    weights: Floats  # (member, state, state)
    totals: Floats  # (member, state)

    def __getitem__(self, members: NDArray[np.intp] | slice) -> "Laws":
        return Laws(self.settled[members], self.weights[members], self.totals[members])

    def on_face(self, absent: tuple[bool, ...]) -> tuple["Laws", NDArray[np.bool_]]:
        """The same laws, settling only states that are present, and whose totals can be met that way."""
        settled = self.settled.copy()
        rows = np.concatenate([self.weights * ~np.array(absent), self.totals[:, :, None]], axis=2)
        possible = np.ones(len(settled), bool)
        for state in np.flatnonzero(np.array(absent) & settled.any(axis=0)):
            heirs = rows[:, state, :-1] != 0
            possible &= heirs.any(axis=1) | (rows[:, state, -1] == 0)
            members = np.flatnonzero(heirs.any(axis=1))
            heir = heirs[members].argmax(axis=1)
            law = rows[members, state] / rows[members, state, heir][:, None]
            rows[members] -= rows[members, :, heir][:, :, None] * law[:, None, :]
            rows[members, heir], settled[members, heir] = law, True
            rows[:, state], settled[:, state] = 0, False
        return Laws(settled, rows[:, :, :-1], rows[:, :, -1]), possible


@lru_cache(maxsize=32)
def _make_probes(system: Balance) -> dict[str, Floats]:
    """States from near the typical ones to far off, so that no term is negligible at all of them."""
    count, rng = 2 * len(system.states) + 16, np.random.default_rng(0)
    decades = np.geomspace(0.5, 8, count)
    probes = {}
    for name, (low, high), size in zip(system.states, system.bounds, system.typical, strict=True):
        gap = size * 10 ** (decades * rng.uniform(-1, 1, count))
        floor = 0.0 if low <= 0 < high else low if np.isfinite(low) else high - 2 * size
        probes[name] = floor + gap / (1 + gap / (high - floor))
    return probes


def find_conservation_laws(system: Balance, values: Values, size: int) -> Laws | None:
    """Each member's laws, or None if no member has any."""
    n, probes = len(system.states), _make_probes(system)
    shape = (size, len(probes[system.states[0]]))
    columns = {name: np.reshape(values[name], (-1, 1)) for name in system.inputs}
    found = evaluate_all([*system.rates, *measure_terms(system.rates)], columns | probes)
    both = np.stack([np.broadcast_to(item, shape) for item in found], axis=1)  # (member, 2n, probe)
    both = np.where(np.isfinite(both).all(axis=1, keepdims=True), both, 0)
    # The last states in a law are the ones it settles. Populations come first, as they may be absent.
    order = np.argsort(~np.array(system.populations), kind="stable")
    rates, sizes = both[:, order], both[:, n + order]
    units = sizes[:, :, :4].sum(axis=2, keepdims=True)
    units[units == 0] = 1
    sizes = sizes / units
    largest = sizes.max(axis=1, keepdims=True)
    largest[largest == 0] = 1
    rates, sizes = rates / units / largest, sizes / largest

    triangle = np.linalg.qr(rates.transpose(0, 2, 1), mode="r")
    settled = np.abs(np.diagonal(triangle, axis1=1, axis2=2)) <= _CANCELS * sizes.sum(axis=2)
    if not settled.any():
        return None
    weights = np.linalg.inv(np.where(settled[:, :, None], np.eye(n), triangle)).transpose(0, 2, 1)
    shares = np.abs(weights) * sizes.sum(axis=2)[:, None, :]
    weights = np.where(shares < 1e-10 * shares.max(axis=2, keepdims=True), 0, weights)
    # A slow leak shows at the probes where the other terms are small.
    settled &= (np.abs(weights @ rates) <= 100 * _CANCELS * (np.abs(weights) @ sizes)).all(axis=2)
    if not settled.any():
        return None
    weights = weights * settled[:, :, None] * units / units.transpose(0, 2, 1)
    whole = np.round(weights)
    weights = np.where(np.abs(weights - whole) < _CANCELS * np.abs(weights), whole, weights)

    back = np.argsort(order)
    weights = np.ascontiguousarray(weights[:, back][:, :, back])
    totals = (weights * stack_columns(values, system.starts, size)[:, None, :]).sum(axis=2)
    return Laws(settled[:, back], weights, totals)
