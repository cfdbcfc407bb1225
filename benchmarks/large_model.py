"""A user's model of 30 states with exp and pow: `br.run` beside heyoka, on one core and at equal error.

Ten basins in a chain, each with nutrient, algae and grazers; Hill uptake, self-shading and Ivlev grazing.
"""

import time
from functools import partial

import numpy as np
from peers import (
    error,
    fastest,
    heyoka_batch,
    in_turn,
    one_core,
    parameters_of,
    paths_of,
    seconds,
    study_of,
    table,
)

import bloomrisk as br

MEMBERS, LIMIT, TIMES = 4096, 1e-5, np.array([365.0])
TOLERANCES = [1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 1e-9, 1e-10]
VALUES = {
    "load": 2.0,
    "flow": 0.2,
    "mu": 1.0,
    "K": 0.6,
    "n": 1.5,
    "shade": 0.4,
    "graze": 0.5,
    "m": 0.1,
    "d": 0.15,
}


def chain(t, y, p):
    N, P, Z = y.reshape(3, 10)
    uptake = p.mu * N**p.n / (p.K**p.n + N**p.n) * np.exp(-p.shade * P) * P
    grazing = p.graze * (1 - np.exp(-P)) * Z
    return np.concatenate(
        [
            p.flow * (np.concatenate([[p.load], N[:-1]]) - N) - uptake + p.m * P,
            p.flow * (np.concatenate([[0], P[:-1]]) - P) + uptake - grazing - p.m * P,
            0.6 * grazing - p.d * Z**1.7,
        ]
    )


def main():
    states = {f"{name}{i}": {"initial": 0.5, "min": 0} for name in "NPZ" for i in range(10)}
    model = br.Model.from_function(chain, states=states, parameters=VALUES)
    uncertain = {name: {"spread": 0.2} for name in VALUES}

    def ours(rtol, n=MEMBERS):
        return partial(br.run, study_of(model, uncertain, TIMES, n, rtol), workers=1, progress=False)

    br.run(study_of(br.load_model("chemostat"), {}, TIMES, 1, 1e-6))  # the imports
    first, warm = (seconds(ours(1e-6, 16), 1) for _ in range(2))
    parameters = parameters_of(ours(1e-3)(), model)
    began = time.perf_counter()
    heyoka_batch(model, parameters, TIMES, 1e-6, 8)
    print(f"Compiling: bloomrisk {first - warm:.2f} s, heyoka {time.perf_counter() - began:.2f} s")

    exact = heyoka_batch(model, parameters, TIMES, 1e-11, 8)()
    _, our_error, (rtol,) = fastest(
        ours, [zip(TOLERANCES)], lambda found: error(paths_of(found, model), exact), LIMIT
    )
    _, their_error, setting = fastest(
        partial(heyoka_batch, model, parameters, TIMES),
        [[(tolerance, 8) for tolerance in TOLERANCES]],
        partial(error, exact=exact),
        LIMIT,
    )
    our_time, their_time = in_turn([ours(rtol), heyoka_batch(model, parameters, TIMES, *setting)], rounds=9)
    rows = [
        ("bloomrisk", our_time / MEMBERS * 1e6, our_error, f"rtol {rtol:g}"),
        ("heyoka, batch mode", their_time / MEMBERS * 1e6, their_error, f"tolerance {setting[0]:g}"),
    ]
    table("30 states, final state", rows)


if __name__ == "__main__":
    with one_core():
        main()
