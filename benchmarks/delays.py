"""A model with two delays: `br.run` beside JiTCDDE, which compiles it to C, on one core and at equal error.

The rotifer chemostat of the tests, for 60 days, with five parameters, both lags among them, uniform within
10% of their values. Each contender runs at its fastest setting whose error in the final state, over 64
members, is under 1e-5. The truth is by the method of steps with SciPy's DOP853. JiTCDDE needs a C compiler.
"""

import warnings
from bisect import bisect_left
from contextlib import chdir
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import symengine
from jitcdde import jitcdde, t, y
from peers import error, fastest, in_turn, one_core, parameters_of, paths_of, study_of, table
from scipy.integrate import solve_ivp

import bloomrisk as br

CHECKED, TIMED, END, LIMIT = 64, 16_384, 60.0, 1e-5
TOLERANCES = [1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9, 3e-10, 1e-10, 1e-11]
MODEL = br.load_model(Path(__file__).parents[1] / "tests" / "reference" / "language" / "delay.toml")
START = [state.value for state in MODEL.states.values()]
UNCERTAIN = {name: {"spread": 0.1} for name in ("Nin", "rP", "rB", "theta", "tau")}


def ours(n, rtol):
    return partial(br.run, study_of(MODEL, UNCERTAIN, [END], n, rtol), workers=1, progress=False)


def find_rates(now, before, exp, Nin, delta, rP, KP, rB, KB, hill, eff, m, beta, theta, tau):
    """`before(lag)` gives P and A as they were."""

    def feed(P):
        return rB * P**hill / (KB**hill + P**hill)

    def lay(P, A):
        return feed(P) * A

    N, P, E, J, A = now
    uptake = rP * N / (KP + N) * P
    hatch = lay(*before(theta)) * exp(-delta * theta)
    mature = lay(*before(theta + tau)) * exp(-delta * theta - (delta + m) * tau)
    return [
        delta * (Nin - N) - uptake,
        uptake - feed(P) * (beta * J + A) / eff - delta * P,
        lay(P, A) - hatch - delta * E,
        hatch - mature - (m + delta) * J,
        beta * mature - (m + delta) * A,
    ]


def solve_by_steps(values):
    """From one sum of lags to the next, so that no piece holds a low derivative's jump or reads itself."""
    theta, tau = values[-2:]
    sums = {i * theta + j * (theta + tau) for i in range(8) for j in range(8 - i)}
    sums |= {i * theta for i in range(int(END / theta) + 1)}
    edges, pieces, state = [*sorted(edge for edge in sums if edge < END), END], [], START

    def rates(time, now):
        def before(lag):
            if (edges[len(pieces)] + edges[len(pieces) + 1]) / 2 < lag:
                return 1.0, 0.0
            place = min(max(bisect_left(edges, time - lag) - 1, 0), len(pieces) - 1)
            return pieces[place](time - lag)[[1, 4]]

        return find_rates(now, before, np.exp, *values)

    for span in pairwise(edges):
        found = solve_ivp(rates, span, state, "DOP853", dense_output=True, rtol=1e-9, atol=1e-11)
        state = found.y[:, -1]
        pieces.append(found.sol)
    return state


def compile_jitcdde():
    names = symengine.symbols([f"p_{name}" for name in MODEL.parameters])
    rates = find_rates(
        [y(place) for place in range(5)], lambda lag: (y(1, t - lag), y(4, t - lag)), symengine.exp, *names
    )
    solver = jitcdde(rates, control_pars=names, max_delay=3.0, verbose=False)
    with TemporaryDirectory() as folder, chdir(folder):  # or setuptools reads our pyproject.toml
        solver.compile_C(simplify=False)
    return solver


def with_jitcdde(solver, parameters, rtol):
    """Its past is continuous, so the adults arrive over the last 1e-9 days before the start."""

    def solve(values):
        solver.purge_past()
        for time, adults in [(-4.0, 0.0), (-1e-9, 0.0), (0.0, START[4])]:
            solver.add_past_point(time, [*START[:4], adults], np.zeros(5))
        solver.set_parameters(*values)
        solver.set_integration_parameters(rtol=rtol, atol=rtol / 1000, first_step=1e-3, min_step=1e-14)
        solver.adjust_diff(1e-3)
        return solver.integrate(END)

    return lambda: np.column_stack([solve(values) for values in parameters.T.tolist()])


def main():
    checked = parameters_of(ours(CHECKED, 1e-3)(), MODEL)
    exact = np.column_stack([solve_by_steps(values) for values in checked.T.tolist()])
    measure, solver = partial(error, exact=exact), compile_jitcdde()
    _, our_error, (rtol,) = fastest(
        partial(ours, CHECKED), [zip(TOLERANCES)], lambda found: measure(paths_of(found, MODEL)[0]), LIMIT
    )
    peer = partial(with_jitcdde, solver, checked)
    _, their_error, (their_rtol,) = fastest(peer, [zip(TOLERANCES)], measure, LIMIT)
    our_time, their_time = in_turn([ours(TIMED, rtol), peer(their_rtol)], 3) * 1e6
    rows = [
        ("bloomrisk", our_time / TIMED, our_error, f"rtol {rtol:g}"),
        ("JiTCDDE", their_time / CHECKED, their_error, f"rtol {their_rtol:g}"),
    ]
    table("The rotifer chemostat", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with one_core():
        main()
