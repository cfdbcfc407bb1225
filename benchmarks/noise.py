"""An SDE ensemble: `br.run` beside Euler-Maruyama on NumPy and diffrax, on one core and at equal error.

The stochastic logistic dX = X(1 - X/10) dt + 0.5 X dW has a gamma stationary law. Each contender takes the
longest step (a power of two) at which the mean and the variance of X at time 16 are within 1% of that law's.
The sampling error of the variance is 0.23%.
"""

from functools import partial

import numpy as np
from peers import fastest, one_core, seconds, table

import bloomrisk as br

PATHS, BATCH, END, START, LIMIT = 2**19, 2**13, 16, 8.75, 0.01
MEAN, VARIANCE = 8.75, 10.9375
STEPS = [2.0**-power for power in range(10)]
MODEL = br.Model.from_text(f"""
states.X = {{ initial = {START}, min = 0 }}
equations.X = "X*(1 - X/10)"
noise.X = "0.5*X"
""")


def bias(sample):
    return max(abs(np.mean(sample) / MEAN - 1), abs(np.var(sample) / VARIANCE - 1))


def ours(solver):
    """The run includes its own check at half the step."""
    study = {
        "model": MODEL,
        "seed": 1,
        "time": {"end": END},
        "outputs": {"last": "final(X)"},
        "solver": solver,
    }
    study["sampling"] = {"method": "random", "n": PATHS}
    return lambda: br.run(study, workers=1, progress=False)["last"].values


def euler_maruyama(step):
    """In place and in batches that fit the cache."""
    random, x, factor = np.random.Generator(np.random.SFC64(1)), np.full(PATHS, START), np.empty(BATCH)
    for batch in x.reshape(-1, BATCH):
        for _ in range(round(END / step)):
            random.standard_normal(out=factor)
            factor *= 0.5 * step**0.5
            factor += 1 + step
            factor -= batch * (step / 10)
            batch *= factor
    return x


def with_diffrax(name, step):
    import diffrax
    import jax
    import lineax

    # Heun's method converges to Stratonovich's solution, so its drift is corrected.
    growth = 1 - 0.125 * (name == "Heun")

    def batch(key):
        wiener = diffrax.UnsafeBrownianPath((BATCH,), key)
        drift = diffrax.ODETerm(lambda t, x, _: x * (growth - x / 10))
        noise = diffrax.ControlTerm(lambda t, x, _: lineax.DiagonalLinearOperator(0.5 * x), wiener)
        terms, start = diffrax.MultiTerm(drift, noise), jax.numpy.full(BATCH, START)
        method, forward = getattr(diffrax, name)(), diffrax.ForwardMode()
        return diffrax.diffeqsolve(terms, method, 0, END, step, start, adjoint=forward, max_steps=None).ys[0]

    compiled, keys = jax.jit(batch), jax.random.split(jax.random.key(1), PATHS // BATCH)
    return lambda: np.concatenate([compiled(key) for key in keys])


def main():
    contenders = {
        "bloomrisk": (
            lambda step, rtol: ours({"noise_step": step, "rtol": rtol}),
            [[(step, rtol) for step in STEPS] for rtol in (1e-3, 1e-6)],
        ),
        "NumPy, Euler-Maruyama": (lambda step: partial(euler_maruyama, step), [zip(STEPS[2:])]),
        "diffrax": (with_diffrax, [[(name, step) for step in STEPS[1:]] for name in ("Euler", "Heun")]),
    }
    rows = []
    for name, (make, families) in contenders.items():
        time, found, setting = fastest(make, families, bias, LIMIT)
        rows.append((name, time / PATHS * 1e6, found, setting))
    rows.append(("bloomrisk, default settings", seconds(ours({}), 1) / PATHS * 1e6, bias(ours({})()), ""))
    table("The stochastic logistic", rows)


if __name__ == "__main__":
    with one_core(), np.errstate(all="ignore"):
        main()
