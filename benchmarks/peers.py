"""What the solver benchmarks share: one core, one measure of error, and heyoka's batch mode."""

import operator
import os
import time
from contextlib import contextmanager
from functools import partial

import numpy as np
import psutil

from bloomrisk.models.expression import walk

os.environ["JAX_ENABLE_X64"] = "1"


@contextmanager
def one_core():
    """Threads started inside inherit the limit. Where there is none (macOS), run on a quiet machine."""
    process = psutil.Process()
    cores = process.cpu_affinity() if hasattr(process, "cpu_affinity") else None
    if cores:
        process.cpu_affinity(cores[-1:])
    yield
    if cores:
        process.cpu_affinity(cores)


def seconds(call, repeats=3):
    """The shortest wall time of several calls."""
    best = np.inf
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        best = min(best, time.perf_counter() - began)
    return best


def in_turn(calls, rounds):
    """The median wall time of each call. They take turns, so that a machine's changing speed favours none."""
    return np.median([[seconds(call, 1) for call in calls] for _ in range(rounds)], axis=0)


def error(found, exact, floor=1e-3):
    return float(np.max(np.abs(found - exact) / (np.abs(exact) + floor)))


def fastest(make, families, measure, limit):
    """The quickest setting whose error is under `limit`, as (seconds, error, setting).

    `make(*setting)` gives a call. Each family lists settings from loose to tight, and only its first that is
    accurate enough is timed.
    """
    passed = []
    for family in families:
        for setting in family:
            call = make(*setting)
            if (found := measure(call())) < limit:
                passed.append((seconds(call, repeats=2), found, setting))
                break
    return min(passed, key=lambda entry: entry[0])


def table(title, rows):
    """Rows are (name, microseconds a member, error, setting), and the first is the one to compare with."""
    print(f"\n{title}\n{'':28}{'µs a member':>12}{'ratio':>9}{'error':>10}  setting")
    for name, cost, found, setting in rows:
        print(f"{name:28}{cost:12.1f}{cost / rows[0][1]:9.2f}{found:10.1e}  {setting}", flush=True)


def rates_in(library, model, values):
    """The model's rates, computed with the functions of another library."""
    found = {}
    for part in walk(*model.equations.values()):
        args = [found[arg] for arg in part.args]
        if not args:
            found[part] = values[part.value] if part.op == "symbol" else part.value
        elif part.op in ("exp", "log", "sin", "cos"):
            found[part] = getattr(library, part.op)(*args)
        else:
            found[part] = getattr(operator, part.op.replace("div", "truediv"))(*args)
    return [found[rate] for rate in model.equations.values()]


def heyoka_batch(model, parameters, times, tolerance, lanes):
    """A call that gives (time, state, member). `parameters` has a column for each member."""
    import heyoka

    states = {name: heyoka.expression(name) for name in model.states}
    names = {name: heyoka.par[place] for place, name in enumerate(model.parameters)} | {"t": heyoka.time}
    system = list(zip(states.values(), rates_in(heyoka, model, states | names), strict=True))
    start = np.array([[state.value] * lanes for state in model.states.values()])
    integrator = heyoka.taylor_adaptive_batch(system, start, pars=parameters[:, :lanes].copy(), tol=tolerance)
    return partial(_propagate, integrator, start, parameters, times)


def _propagate(integrator, start, parameters, times):
    lanes = start.shape[1]
    paths, grid = np.empty((len(times), len(start), parameters.shape[1])), np.repeat(times[:, None], lanes, 1)
    for first in range(0, parameters.shape[1], lanes):
        members = slice(first, first + lanes)
        integrator.set_time(0.0)
        integrator.state[:], integrator.pars[:] = start, parameters[:, members]
        if len(times) > 1:
            paths[..., members] = integrator.propagate_grid(grid)[1]
        else:
            integrator.propagate_until(times[0])
            paths[0, :, members] = integrator.state
    return paths


def study_of(model, parameters, times, n, rtol, atol=None):
    """A study that keeps the states at `times`: evenly spaced from 0, or the end alone."""
    saving = {"save_every": float(times[1])} if len(times) > 1 else {}
    return {
        "model": model,
        "seed": 1,
        "time": {"end": float(times[-1]), **saving},
        "parameters": parameters,
        "sampling": {"method": "sobol", "n": n},
        "outputs": {} if saving else {f"last_{name}": f"final({name})" for name in model.states},
        "solver": {"rtol": rtol, "atol": atol or rtol / 1000},
    }


def paths_of(results, model):
    """(time, state, member)"""
    if "time" in results.dims:
        return np.stack([results[name].transpose("time", "member") for name in model.states], axis=1)
    return np.array([[results[f"last_{name}"] for name in model.states]])


def parameters_of(results, model):
    size = results.sizes["member"]
    return np.array(
        [np.broadcast_to(results.get(name, item.value), size) for name, item in model.parameters.items()]
    )
