"""Lynx-hare to 4,000 effective draws, beside NumPyro's NUTS and emcee. It takes about four minutes.

Each contender has one core and a fresh process, so compiling counts; importing does not. The peers' chains
start at the answer, which favours them. bloomrisk starts from the priors, with an empty cache.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from peers import one_core

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.calibration.problems import PROBLEMS, make_reference_study, run

WANTED, SEEDS = 4000, 8
KNOWN = PROBLEMS["lynx_hare"]["posterior"]
MEANS, SDS = np.array(list(KNOWN.values())).T
LOG_PELTS = np.log([each["values"] for each in PROBLEMS["lynx_hare"]["observations"]]).T
RATE_MEANS, RATE_SDS = np.array([1, 0.05, 1, 0.05]), np.array([0.5, 0.05, 0.5, 0.05])
LOG_MEDIANS = np.array([np.log(10), np.log(10), -1, -1])


def run_bloomrisk():
    """The first fit is timed. Effective draws come from the spread between populations, over more seeds."""
    import dask.array  # noqa: F401 (xarray would import it while being timed)

    import bloomrisk as br
    import bloomrisk.workflow

    tables, seconds = [], []
    for seed in range(1, SEEDS + 1):
        began = time.process_time()
        results = run(make_reference_study("lynx_hare", seed), workers=1)
        seconds.append(time.process_time() - began)
        tables.append(br.posterior(results).sel(parameter=list(KNOWN)))
    effective = 1 / np.mean([(table["mean_error"] / table["sd"]) ** 2 for table in tables], axis=0).max()
    return seconds[0], 0, effective, tables[0]["mean"].values


def run_numpyro():
    """Its fastest form: a dense metric, and 80 hand-written Runge-Kutta steps in place of a solver."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions, infer

    def model():
        rates = numpyro.sample("rates", distributions.TruncatedNormal(RATE_MEANS, RATE_SDS, low=0))
        others = numpyro.sample("others", distributions.LogNormal(LOG_MEDIANS, 1))

        def slope(y):
            return jnp.stack([rates[0] - rates[1] * y[1], rates[3] * y[0] - rates[2]]) * y

        def step(y, _):
            a = slope(y)
            b = slope(y + a / 8)
            c = slope(y + b / 8)
            y = y + (a + 2 * b + 2 * c + slope(y + c / 4)) / 24
            return y, y

        path = jnp.vstack([others[:2], jax.lax.scan(step, others[:2], length=80)[1][3::4]])
        numpyro.sample("pelts", distributions.Normal(jnp.log(path), others[2:]), obs=LOG_PELTS)

    began = time.process_time()
    start = infer.init_to_value(values={"rates": MEANS[:4], "others": MEANS[4:]})
    kernel = infer.NUTS(model, dense_mass=True, init_strategy=start)
    chain = infer.MCMC(kernel, num_warmup=1000, num_samples=WANTED, progress_bar=False)
    chain.run(jax.random.key(1))
    draws = np.hstack([chain.get_samples()[name] for name in ("rates", "others")])
    seconds = time.process_time() - began
    # It is scaled to the wanted draws by the cost of sampling alone, which a second, compiled call shows.
    advance = jax.jit(
        lambda state: jax.lax.fori_loop(0, WANTED, lambda _, s: kernel.sample(s, (), {}), state)
    )
    compiled = advance.lower(chain.last_state).compile()
    began = time.process_time()
    jax.block_until_ready(compiled(chain.last_state))
    sampling = time.process_time() - began
    effective = numpyro.diagnostics.effective_sample_size(draws[None]).min()
    return seconds - sampling, sampling, effective, draws.mean(axis=0)


def run_emcee():
    import emcee
    from scipy.integrate import odeint

    def slope(y, _, alpha, beta, gamma, delta):
        return (alpha - beta * y[1]) * y[0], (delta * y[0] - gamma) * y[1]

    def log_posterior(logs):
        values = np.exp(logs)
        path = odeint(slope, values[4:6], np.arange(21.0), tuple(values[:4]), rtol=1e-6, atol=1e-9)
        if not path.min() > 0:
            return -np.inf
        squares = np.sum(((values[:4] - RATE_MEANS) / RATE_SDS) ** 2) + np.sum((logs[4:] - LOG_MEDIANS) ** 2)
        squares += np.sum(((np.log(path) - LOG_PELTS) / values[6:]) ** 2)
        return logs[:4].sum() - 21 * logs[6:].sum() - squares / 2

    np.random.seed(1)
    sampler = emcee.EnsembleSampler(32, 8, log_posterior)
    began = time.process_time()
    state = sampler.run_mcmc(np.log(MEANS + 0.1 * SDS * np.random.randn(32, 8)), 500)
    warmed = time.process_time()
    sampler.reset()
    sampler.run_mcmc(state, 5000)
    sampling, draws = time.process_time() - warmed, np.exp(sampler.get_chain(flat=True))
    return warmed - began, sampling, len(draws) / sampler.get_autocorr_time(tol=0).max(), draws.mean(axis=0)


CONTENDERS = {"bloomrisk": run_bloomrisk, "numpyro": run_numpyro, "emcee": run_emcee}


def main():
    print(f"{'':12}{'measured s':>11}{'effective':>11}{'s for 4,000':>13}{'ratio':>7}{'worst mean, sd':>16}")
    ours = None
    for name in CONTENDERS:
        with one_core(), tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"BLOOMRISK_CACHE": cache}
            output = subprocess.check_output([sys.executable, __file__, name], env=environment)
        fixed, sampling, effective, *means = json.loads(output)
        seconds = fixed + sampling * WANTED / effective if sampling else fixed * max(WANTED / effective, 1)
        ours, miss = ours or seconds, np.abs((means - MEANS) / SDS).max()
        figures = (
            f"{fixed + sampling:11.1f}{effective:11,.0f}{seconds:13.1f}{seconds / ours:7.1f}{miss:16.2f}"
        )
        print(f"{name:12}{figures}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        warnings.simplefilter("ignore")
        print(json.dumps(np.hstack(CONTENDERS[sys.argv[1]]()).tolist()))
    else:
        main()
