"""The standard workload: `br.run` beside heyoka, diffrax and SciPy, on one core and at equal error.

lake_oxygen for 365 days, with all 15 parameters uniform within 50% of their values. Each contender runs at
its fastest setting whose error, over 16,384 members, is under 1e-5. SciPy is too slow for so many, and gets
the first 256, which favours it. With --heyoka the slow peers are left out.
"""

import os
import sys
from functools import partial
from importlib.resources import files

import numpy as np
from peers import (
    error,
    fastest,
    heyoka_batch,
    in_turn,
    one_core,
    parameters_of,
    paths_of,
    rates_in,
    seconds,
    study_of,
    table,
)
from scipy.integrate import odeint

import bloomrisk as br

CHECKED, TIMED, FOR_SCIPY, LIMIT = 16_384, 131_072, 256, 1e-5
TOLERANCES = [1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 1e-9]
MODEL = br.load_model("lake_oxygen")
SEASONAL = br.Model.from_text(
    (files("bloomrisk.models") / "library" / "lake_oxygen.toml")
    .read_text(encoding="utf-8")
    .partition("[regimes]")[0]
    .replace('N = "q +', 'N = "q*(1 + 0.5*sin(2*pi*t/365)) +')
)
START = np.array([state.value for state in MODEL.states.values()])
UNCERTAIN = {
    name: {
        "dist": "uniform",
        "low": item.value / 2,
        "high": min(1.5 * item.value, 1 if name in "eg" else np.inf),
    }
    for name, item in MODEL.parameters.items()
}


def ours(times, n, rtol, workers=1, model=MODEL):
    return partial(br.run, study_of(model, UNCERTAIN, times, n, rtol), workers=workers, progress=False)


def with_diffrax(parameters, times, rtol, batch):
    import diffrax
    import jax

    def rates(t, y, p):
        values = dict(zip([*MODEL.states, *MODEL.parameters], [*y, *p], strict=True))
        return jax.numpy.stack(rates_in(jax.numpy, MODEL, values))

    def one(p):
        control = diffrax.PIDController(rtol, rtol / 1000, pcoeff=0.3, icoeff=0.4)
        saved = diffrax.SaveAt(ts=times) if len(times) > 1 else diffrax.SaveAt(t1=True)
        term, method = diffrax.ODETerm(rates), diffrax.Tsit5()
        return diffrax.diffeqsolve(
            term, method, 0, 365, None, START, p, saveat=saved, stepsize_controller=control
        ).ys

    many = jax.jit(jax.vmap(one, in_axes=1, out_axes=2))
    return lambda: np.concatenate([many(part) for part in np.hsplit(parameters, CHECKED // batch)], axis=2)


def lake(y, t, q, f, u, a, b, e, m, c, g, w, h, v, s, k, z):
    N, P, D, O = y.tolist()
    dying = m * P + c * P * P
    return (
        q + f * u * O * D - a * N - b * N * P,
        e * b * N * P - dying,
        g * dying - w * D - u * O * D,
        h - v * O + s * P * N / (k + P * N) - z * O * D,
    )


def with_scipy(parameters, times, rtol):
    solve = partial(odeint, lake, START, np.r_[0, times], rtol=rtol, atol=rtol / 1000, mxstep=10**5)
    return lambda: np.stack([solve(tuple(p))[1:] for p in parameters.T[:FOR_SCIPY].tolist()], axis=2)


def compare(title, times, model=MODEL):
    parameters = parameters_of(ours(times, TIMED, 1e-3)(), MODEL)
    checked = np.ascontiguousarray(parameters[:, :CHECKED])
    exact = heyoka_batch(model, checked, times, 1e-15, 8)()

    def measure(paths):
        return error(paths, exact[..., : paths.shape[2]])

    _, our_error, (rtol,) = fastest(
        partial(ours, times, CHECKED, model=model),
        [zip(TOLERANCES)],
        lambda found: measure(paths_of(found, MODEL)),
        LIMIT,
    )
    families = [[(tolerance, lanes) for tolerance in TOLERANCES[2:]] for lanes in (4, 8, 16)]
    _, their_error, setting = fastest(partial(heyoka_batch, model, checked, times), families, measure, LIMIT)
    calls = ours(times, TIMED, rtol, model=model), heyoka_batch(model, parameters, times, *setting)
    our_time, their_time = in_turn(calls, rounds=5)
    rows = [
        ("bloomrisk", our_time / TIMED * 1e6, our_error, f"rtol {rtol:g}"),
        (
            "heyoka, batch mode",
            their_time / TIMED * 1e6,
            their_error,
            "tolerance {:g}, {} lanes".format(*setting),
        ),
    ]
    if os.environ.get(
        "BLOOMRISK_CPU"
    ):  # heyoka cannot be kept from AVX-512, but four lanes fill one AVX2 vector
        _, found, setting = fastest(
            partial(heyoka_batch, model, checked, times), families[:1], measure, LIMIT
        )
        mine, narrow = in_turn([calls[0], heyoka_batch(model, parameters, times, *setting)], rounds=3)
        rows.append(("heyoka, four lanes", rows[0][1] * narrow / mine, found, f"tolerance {setting[0]:g}"))
    if model is not MODEL or "--heyoka" in sys.argv:
        table(title, rows)
        return
    families = [[(tolerance, 256) for tolerance in TOLERANCES[3:]]]
    time, found, setting = fastest(partial(with_diffrax, checked, times), families, measure, LIMIT)
    rows.append(("diffrax, Tsit5", time / CHECKED * 1e6, found, "rtol {:g}, vmap over {}".format(*setting)))
    time, found, setting = fastest(partial(with_scipy, checked, times), [zip(TOLERANCES)], measure, LIMIT)
    rows.append(("SciPy, odeint", time / FOR_SCIPY * 1e6, found, f"rtol {setting[0]:g}"))
    table(title, rows)


def main():
    workloads = {"Final state only": np.array([365.0]), "74 saved times": np.linspace(0, 365, 74)}
    br.run(study_of(br.load_model("chemostat"), {}, np.array([1.0]), 1, 1e-6))  # the imports
    for title, times in workloads.items():
        first, warm = (seconds(ours(times, 16, 1e-6), 1) for _ in range(2))
        one, two = in_turn([ours(times, TIMED, 1e-6, workers) for workers in (1, 2)], rounds=15)
        print(f"{title}: compiling takes {first - warm:.2f} s; two workers give {one / two:.2f} times one")
    with one_core():
        for title, times in workloads.items():
            compare(title, times)
        compare("Final state, with a seasonal load", np.array([365.0]), SEASONAL)


if __name__ == "__main__":
    main()
