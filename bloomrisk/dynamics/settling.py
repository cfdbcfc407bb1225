"""Where a start leads: to which stable equilibrium, or round which cycle.

One stable equilibrium is no proof that a run reaches it, since a cycle may surround it. So each member is
run, in ever longer stretches and on its own time scale, until it has arrived or has shown that it will not.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.balance import Balance, Floats, Values, stack_columns, take_members
from bloomrisk.dynamics.roots import Roots
from bloomrisk.models import Model, Quantity
from bloomrisk.models.expression import constant, substitute, symbol
from bloomrisk.solvers import Problem, Reducer, SolverOptions, Status, solve

_NEAR = 1e-4  # the relative distance at which a run has arrived
_STRETCHES = 14  # each four times as long as the last
_PATIENCE = 20_000  # steps, for a run that has had ample time to arrive
_OPTIONS = SolverOptions(rtol=1e-6, atol=1e-13, max_steps=1_000_000)


@dataclass(frozen=True)
class Fate:
    root: NDArray[np.intp]  # by member: the row of the equilibrium that it reaches, or -1
    rate: Floats  # minus the leading real part there
    attractors: NDArray[np.intp]  # how many stable equilibria it could reach
    last: Floats  # (member, state): where the run ended; NaN if it failed
    low: Floats  # (member, state): the extremes of a cycle, if they were asked for and there is one
    high: Floats


@lru_cache(maxsize=32)
def _scale_problem(system: Balance, envelopes: bool) -> Problem:
    """The model in units of each member's own sizes, with a stretch of its own length as the unit of time."""
    scaled = [symbol(f"_y{i}") for i in range(len(system.states))]
    units = [symbol(f"_unit{i}") for i in range(len(system.states))]
    actual = {name: y * unit for name, y, unit in zip(system.states, scaled, units, strict=True)}
    model = Model(
        name="settling",
        source="settling",
        text="",
        states={
            y.value: Quantity(1, min=0 if low == 0 else -np.inf)
            for y, (low, _) in zip(scaled, system.bounds, strict=True)
        },
        parameters={name: Quantity(1) for name in [*system.inputs, "_span", *(unit.value for unit in units)]},
        equations={
            y.value: substitute(rate, actual) * (symbol("_span") / unit)
            for y, unit, rate in zip(scaled, units, system.rates, strict=True)
        },
    )
    windows = [(constant(0.5), constant(0.75)), (constant(0.75), None)] if envelopes else []
    reducers = [Reducer(kind, y, *window) for window in windows for kind in ("min", "max") for y in scaled]
    return Problem(model, 1.0, reducers=tuple(reducers), options=_OPTIONS)


def measure_state_sizes(system: Balance, roots: Roots, starts: Floats) -> tuple[Floats, Floats]:
    """Each state's largest and smallest size other than zero (member, state), over its equilibria."""
    largest, smallest = np.zeros_like(starts), np.full_like(starts, np.inf)
    np.maximum.at(largest, roots.member, np.abs(roots.x))
    np.minimum.at(smallest, roots.member, np.where(roots.x == 0, np.inf, np.abs(roots.x)))
    largest = np.where(largest > 0, largest, np.where(starts != 0, np.abs(starts), system.typical))
    # Only populations are solved to a relative error however small they get.
    return largest, np.clip(smallest, largest * np.where(system.populations, 0, 1e-7), largest)


def _choose_first_stretch(roots: Roots, leading: Floats, stable: NDArray[np.bool_], size: int) -> Floats:
    """Time enough to close in on the slowest stable equilibrium, or else to spiral out of an unstable one."""
    span = np.zeros(size)
    np.maximum.at(span, roots.member[stable & (leading < 0)], -12 / leading[stable & (leading < 0)])
    if roots.eigenvalues.size:
        rows, modes = np.nonzero((roots.eigenvalues.imag > 0) & (roots.eigenvalues.real > 0))
        spirals = roots.eigenvalues[rows, modes]
        pace = np.abs(spirals)  # not the frequency, which vanishes where a focus turns into a node
        np.maximum.at(span, roots.member[rows], np.clip(12 / spirals.real, 100 / pace, 5e3 / pace))
    return np.where(span > 0, span, 1.0)


def settle(system: Balance, values: Values, starts: Floats, roots: Roots, envelopes: bool = False) -> Fate:
    """Run from `starts` (member, state). A population that starts at zero stays there, and cannot invade."""
    size, n = starts.shape
    never = (np.array(system.populations) & (starts == 0))[roots.member]
    leading = replace(roots, invasion=np.where(never, -np.inf, roots.invasion)).leading
    leading[(never & (roots.x != 0)).any(axis=1)] = np.inf
    stable = roots.attracting(size, leading)
    largest, smallest = measure_state_sizes(system, roots, stack_columns(values, system.starts, size))
    # Powers of two scale without rounding, so a start on an unstable equilibrium is not pushed off it.
    units = np.exp2(np.round(np.log2(largest)))
    yardsticks = np.maximum(np.abs(roots.x), smallest[roots.member])
    low, high = np.full((2, size, n), np.nan)
    fate = Fate(
        np.full(size, -1), np.full(size, np.nan), roots.counts(size, stable), starts.copy(), low, high
    )

    span, steps = _choose_first_stretch(roots, leading, stable, size), np.zeros(size)
    going = (fate.attractors > 0) | envelopes
    for stretch in range(_STRETCHES):
        if not len(members := np.flatnonzero(going)):
            break
        unit = units[members].T
        given = take_members({name: values[name] for name in system.inputs}, members)
        given |= {"_span": span[members] * 4.0 ** max(stretch - 1, 0)}
        for i in range(n):
            given |= {f"_unit{i}": unit[i].copy(), f"_y{i}_initial": fate.last[members, i] / unit[i]}
        run = solve(_scale_problem(system, envelopes), given, len(members))
        fate.last[members] = (run.final * unit).T
        steps[members] += run.steps

        rows = np.flatnonzero(going[roots.member])
        owner = roots.member[rows]
        distance = np.maximum.reduce(list((np.abs(fate.last[owner] - roots.x[rows]) / yardsticks[rows]).T))
        nearest = np.full(size, np.inf)
        np.fmin.at(nearest, owner, distance)
        rivals = np.bincount(owner, distance <= 10 * nearest[owner], size)
        arrived = rows[
            stable[rows] & (distance < _NEAR) & (distance == nearest[owner]) & (rivals[owner] == 1)
        ]
        fate.root[roots.member[arrived]], fate.rate[roots.member[arrived]] = arrived, np.abs(leading[arrived])

        done = (run.status != Status.OK) | ((steps[members] > _PATIENCE) & (stretch > 2))
        if envelopes:
            extremes = run.reduced.reshape(2, 2, n, -1)
            swings = _swings(extremes)
            low[members], high[members] = (np.where(swings, row * unit, np.nan).T for row in extremes[1])
            done |= swings & _repeats(extremes)
        going[members[done]] = False
        going[fate.root >= 0] = False
    low[fate.root >= 0] = high[fate.root >= 0] = np.nan
    return fate


def _swings(extremes: Floats) -> NDArray[np.bool_]:
    """Whether some state covers much the same wide range in both windows, as a mere drift does not."""
    shared = extremes[:, 1].min(axis=0) - extremes[:, 0].max(axis=0)
    covered = extremes[:, 1].max(axis=0) - extremes[:, 0].min(axis=0)
    return ((shared > 0.5 * covered) & (shared > 10 * _NEAR * np.abs(extremes).max(axis=(0, 1)))).any(axis=0)


def _repeats(extremes: Floats) -> NDArray[np.bool_]:
    """Whether two windows (window, min and max, state, member) have the same extremes, deep lows included."""
    before, after = extremes
    allowed = 1e-3 * (after[1] - after[0]) + 1e-5 * np.abs(after)
    with np.errstate(all="ignore"):
        lows_agree = (after[0] <= 0) | (np.abs(np.log(after[0] / before[0])) < 0.05)
    return ((np.abs(after - before) <= allowed).all(axis=0) & lows_agree).all(axis=0)
