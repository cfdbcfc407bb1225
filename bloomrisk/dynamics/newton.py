"""Newton's method within the states' bounds, from many starts at once, as one vector kernel.

Every test in it compares like with like, a step with its state or a rate with the terms that cancel in it,
so the units of the states and of time do not matter.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from bloomrisk.dynamics.balance import Balance, Floats, Values, differentiate_all, measure_terms
from bloomrisk.dynamics.conservation import Laws
from bloomrisk.dynamics.distinct_roots import Attempts
from bloomrisk.dynamics.elimination import Factored, Matrix, factor_by_lapack, factor_in_lanes
from bloomrisk.dynamics.job_queue import Jobs
from bloomrisk.solvers.machine import ArrayMachine, Machine, Program, Value, emit, make_provider

_ROUNDING = 1e-15
_MOST_COMPILED_STATES = 12  # the code of an elimination grows as the cube of its size


class Newton:
    """The iteration for one set of members."""

    def __init__(self, system: Balance, values: Values, size: int, iterations: int) -> None:
        self.system, self.values, self.size, self.iterations = system, values, size, iterations
        self._formulas: dict[Any, Any] = {}  # the parts of the equations that hold no state

    def solve(self, starts: Floats, absent: tuple[bool, ...], laws: Laws | None, scale: Floats) -> Attempts:
        """One face's balances, from `starts` (state, start, member). `scale` is (state, member)."""
        n, count, size = starts.shape
        found = np.zeros((n + 2, count, size))
        given: dict[Any, Any] = {("scale", i): scale[i] for i in range(n)}
        if laws is not None:
            given |= {("settled", i): laws.settled[:, i] for i in range(n)}
            given |= {("total", i): laws.totals[:, i] for i in range(n)}
            given |= {("weight", i, j): laws.weights[:, i, j] for i in range(n) for j in range(n)}

        def provide(keys: list[Any]) -> list[Any]:
            if new := [key for key in keys if key not in given and key not in self._formulas]:
                self._formulas |= zip(new, make_provider(self.values, size)(new), strict=True)
            return [given[key] if key in given else self._formulas[key] for key in keys]

        def provide_each_job(keys: list[Any]) -> list[Any]:
            return [np.resize(row, count * size).astype(float) for row in provide(keys)]

        starts[list(absent)] = 0
        buffers = {
            "jobs": np.array([count * size]),
            "member": np.tile(np.arange(size), count),
            "starts": starts,
            "found": found,
            "iterations": np.array([float(self.iterations)]),
            **{f"absent {i}": np.array([float(missing)]) for i, missing in enumerate(absent)},
        }
        if n <= _MOST_COMPILED_STATES:
            _make_program(self.system, laws is not None).run(buffers, provide)
        elif size:
            kernel = partial(_write_kernel, self.system, laws is not None, factor_by_lapack)
            ArrayMachine(count * size, buffers, provide_each_job).run(kernel)
        return Attempts(found[:n], found[n], found[n + 1])


@lru_cache(maxsize=32)
def _make_program(system: Balance, conserves: bool) -> Program:
    return Program(partial(_write_kernel, system, conserves, factor_in_lanes))


def _write_kernel(system: Balance, conserves: bool, factor: Callable[..., Factored], m: Machine) -> None:
    n, jobs, limit = len(system.states), Jobs(m), m.setting("iterations")
    x, last = ([m.register() for _ in range(n)] for _ in range(2))
    age, pushes = m.register(), m.register()
    absent = {i: m.setting(f"absent {i}") > 0 for i in range(n) if system.populations[i]}
    scale = [m.input(("scale", i)) for i in range(n)]
    for _ in jobs.rounds():
        for group in jobs.refill():
            jobs.load(group, "starts", x)
            group.load_inputs(group.load("member", jobs.job, "int"))
        age.set(m.select(jobs.fresh, 0.0, age + 1))
        here = [state.now() for state in x]
        rows, right, rounding, misfit, flat = _write_equations(m, system, here, absent, scale, conserves)
        factored = factor(m, rows, jobs.live)
        steps = factored.solve(right)

        small = ~m.any_of([~(abs(step) <= 1e-8 * abs(at)) for step, at in zip(steps, here, strict=True)])
        solved = (misfit <= _ROUNDING) | (small & (misfit <= 1e-6))
        blocked = []
        for i in range(n):
            new, outside = _within_bounds(m, system, i, here[i], steps[i])
            # A step that undoes the last one is cut to half of it, which bisects across a kink.
            move = new - here[i]
            swings = ~small & (age > 1) & (move * last[i] < 0) & (abs(move) > 0.5 * abs(last[i]))
            new = m.select(swings, here[i] - 0.5 * last[i], new)
            last[i].set(new - here[i])
            x[i].set(m.select(solved & ~small, here[i], new))
            blocked.append(outside)
        pushes.set(m.select(m.any_of(blocked), m.select(jobs.fresh, 1.0, pushes + 1), 0.0))

        for _ in m.if_any(jobs.live & solved):
            errors, singular = factored.spread(rounding), factored.singular | flat
            results = _judge_root(m, system, [*x], errors, factored.sign, singular, absent, scale)
            jobs.store(jobs.live & solved, "found", results)
        lost = small | ~(misfit < math.inf) | (age >= limit) | (pushes * 7 >= limit)
        jobs.live.set(jobs.live & ~solved & ~lost)


def _write_equations(
    m: Machine, system: Balance, x: list[Value], absent: dict[int, Value], scale: list[Value], conserves: bool
) -> tuple[Matrix, list[Value], list[Value], Value, Value]:
    """-Jacobian, the balances and their rounding, row-scaled; the worst relative balance; if any is flat."""
    n = len(x)
    wanted = [*system.balances, *measure_terms(system.balances)]
    wanted += [slope for row in differentiate_all(system.balances, system.states) for slope in row]
    found = emit(m, wanted, dict(zip(system.states, x, strict=True)))
    sizes = [m.fma(1e-30, typical, abs(at)) for at, typical in zip(x, scale, strict=True)]
    rows, right, rounding, misfit, flat = [], [], [], m.value(0.0), []
    for i in range(n):
        balance, terms = found[i], found[n + i]
        slopes = [-slope for slope in found[(2 + i) * n : (3 + i) * n]]
        if conserves:
            settled, total = m.input(("settled", i)) > 0, m.input(("total", i))
            weights = [m.input(("weight", i, j)) for j in range(n)]
            balance = m.select(settled, total - m.dot(weights, x), balance)
            terms = m.select(settled, abs(total), terms)
            slopes = [m.select(settled, weight, slope) for weight, slope in zip(weights, slopes, strict=True)]
        slopes = [m.select(absent[j], 0.0, slope) if j in absent else slope for j, slope in enumerate(slopes)]
        reach = m.dot([abs(slope) for slope in slopes], sizes)
        # An infinite slope, as of a square root at zero, does not make an imbalance small.
        room = terms + m.select(reach < math.inf, reach, 0.0)
        share = m.select(balance.equals(0), 0.0, abs(balance) / room)
        # The state of an absent population, or of a balance that nothing moves, stays where it is.
        held = reach.equals(0) | absent[i] if i in absent else reach.equals(0)
        flat.append(held & ~absent[i] if i in absent else held)
        share = m.select(absent[i], 0.0, share) if i in absent else share
        misfit = m.maximum(misfit, m.select(share.is_nan(), math.inf, share))
        factor = 1 / reach
        rows.append([m.select(held, float(i == j), slope * factor) for j, slope in enumerate(slopes)])
        right.append(m.select(held, 0.0, balance * factor))
        rounding.append(m.select(held, 0.0, (terms + reach) * factor * _ROUNDING))
    return rows, right, rounding, misfit, m.any_of(flat)


def _within_bounds(m: Machine, system: Balance, state: int, at: Value, step: Value) -> tuple[Value, Value]:
    """Where a step leads, and whether it pointed out of bounds."""
    new, outside = at + step, []
    # A step that lands on zero, up to rounding, says only that the root is far smaller than this.
    new = m.select(abs(new) <= 1e-10 * abs(at), 1e-10 * at if system.populations[state] else 0.0, new)
    for bound, side in zip(system.bounds[state], (1, -1), strict=True):
        if math.isfinite(bound):
            gap = at - bound
            beyond = new < bound if side > 0 else new > bound
            # This is Newton's step in 1/gap, which is exact for a saturating rate far past its bend.
            shrunk = m.fma(gap, m.minimum(0.5, m.maximum(gap / (gap - step), 0.01)), bound)
            on_it = abs(new - bound) <= 1e-10 * abs(gap) + 4 * _ROUNDING * abs(bound)
            new = m.select(beyond, m.select(on_it, bound, shrunk), new)
            outside.append(beyond & ~on_it)
    return new, m.any_of(outside)


def _judge_root(
    m: Machine,
    system: Balance,
    x: list[Value],
    errors: list[Value],
    sign: Value,
    singular: Value,
    absent: dict[int, Value],
    scale: list[Value],
) -> list[Value]:
    """The root, its blur and its index. A state that rounding cannot tell from zero becomes zero."""
    blurs = []
    for i, (low, high) in enumerate(system.bounds):
        error = errors[i]
        if low <= 0 <= high:
            x[i] = m.select((abs(x[i]) <= 5 * error) & (error <= 1e-8 * scale[i]) & ~singular, 0.0, x[i])
        blurs.append(m.select(x[i].equals(0) & (error <= 1e-8 * scale[i]), 0.0, error / abs(x[i])))
        singular |= ~(blurs[i] < 0.21)
        if i in absent:
            # With this population at zero, the root belongs to another face.
            sign = m.select(~absent[i] & ~(abs(x[i]) > 1e-290), 0.0, m.select(x[i] < 0, -sign, sign))
    return [*x, m.select(singular, math.inf, reduce(m.maximum, blurs)), sign]
