"""What attracts along one parameter: the cycles, and a slow sweep up and down that shows hysteresis."""

import numpy as np

from bloomrisk.dynamics.balance import Balance, Floats, Values, stack_columns, take_members
from bloomrisk.dynamics.bifurcations import Family
from bloomrisk.dynamics.conservation import find_conservation_laws
from bloomrisk.dynamics.regimes import keep_admitted_roots, meets_constraints
from bloomrisk.dynamics.roots import Roots
from bloomrisk.dynamics.search import CAREFUL
from bloomrisk.dynamics.settling import measure_state_sizes, settle

_INOCULUM = 1e-6  # of a population's size: without a few left, an absent one could never come back


def sweep_attractors(family: Family, steps: Floats) -> tuple[Floats, Floats]:
    """The sweeps (min and max, up and down, step, state) and the cycles (min and max, step, state)."""
    system, count = family.system, len(steps)
    values = family.values_at(np.zeros(count, np.intp), steps)
    roots = family.search(np.zeros(count, np.intp), steps, CAREFUL)[0].roots
    fresh = _make_fresh_starts(family, values, roots, count)
    largest, smallest = measure_state_sizes(system, roots, fresh)
    inoculum = _INOCULUM * smallest * system.populations

    sweeps = np.full((2, 2, count, len(system.states)), np.nan)
    last = np.full((2, len(system.states)), np.nan)
    for step in range(count):
        at = np.array([step, count - 1 - step])
        here, own = take_members(values, at), _of_members(roots, at)
        starts = np.where(np.isnan(last), _nudge_point(system, fresh[at], largest[at], 1e-6), last)
        starts = _at_totals(system, here, np.where(starts == 0, inoculum[at], starts))
        fate = settle(system, here, starts, own, envelopes=True)
        last, arrived = fate.last, fate.root >= 0
        # A run that sat exactly on an equilibrium would stay there when it turns unstable.
        fate.low[arrived] = fate.high[arrived] = own.x[fate.root[arrived]]
        last[arrived] = _nudge_point(system, fate.low[arrived], largest[at][arrived], 1e-6)
        sweeps[:, [0, 1], at] = fate.low, fate.high

    cycles = np.where((sweeps[1] > sweeps[0]).any(axis=2, keepdims=True), sweeps, np.nan)
    cycles = np.where(np.isnan(cycles[:, 0]), cycles[:, 1], cycles[:, 0])
    # A cycle that neither sweep met may still surround an unstable focus.
    spirals = ((roots.eigenvalues.real > 0) & (roots.eigenvalues.imag > 0)).any(axis=1)
    foci = roots[spirals & (roots.invasion <= 0).all(axis=1) & np.isnan(cycles[0, roots.member, 0])]
    at, here = foci.member, take_members(values, foci.member)
    starts = _at_totals(system, here, _nudge_point(system, foci.x, largest[at], 1e-2))
    fate = settle(system, here, starts, _of_members(roots, at), envelopes=True)
    met = ~np.isnan(fate.low[:, 0])
    cycles[:, at[met]] = fate.low[met], fate.high[met]
    return sweeps, cycles


def _of_members(roots: Roots, members: np.ndarray) -> Roots:
    """The roots of these members, numbered by their place in the list."""
    places, rows = np.nonzero(roots.member == members[:, None])
    chosen = roots[rows]
    chosen.member[:] = places
    return chosen


def _make_fresh_starts(family: Family, values: Values, roots: Roots, count: int) -> Floats:
    """The model's start. Where that breaks a constraint, a point near an equilibrium, a stable one if any."""
    system = family.system
    starts = stack_columns(values, system.starts, count)
    allowed = meets_constraints(family.model, starts, values)
    usable = keep_admitted_roots(family.model, roots[~allowed[roots.member]], values)
    usable = usable[np.argsort(-usable.leading)]
    starts[usable.member] = _nudge_point(system, usable.x, np.abs(usable.x), 1e-3)
    return starts


def _nudge_point(system: Balance, x: Floats, size: Floats, share: float) -> Floats:
    """A point beside `x`, within the bounds, in which absent populations stay absent."""
    low, high = np.array(system.bounds).T
    step = (
        share
        * np.where(x != 0, np.abs(x), size * ~np.array(system.populations))
        * (1 + np.arange(len(low)) % 3)
    )
    return np.maximum(np.where(x + step > high, x - step, x + step), low)


def _at_totals(system: Balance, values: Values, x: Floats) -> Floats:
    """`x` with its states scaled so that each conserved total is the member's own."""
    laws = find_conservation_laws(system, values, len(x)) if len(x) else None
    if laws is None:
        return x
    pull = np.abs(x)[:, :, None] * laws.weights.transpose(0, 2, 1)
    missing = laws.totals[:, :, None] - laws.weights @ x[:, :, None]
    return np.clip(
        x + (pull @ np.linalg.pinv(laws.weights @ pull) @ missing)[:, :, 0], *np.array(system.bounds).T
    )
