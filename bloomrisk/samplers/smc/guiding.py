"""The guide for the last draws: fitted to what the explorers found, and improved if it proposes badly."""

from collections.abc import Generator

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.samplers.smc.mixture import Mixture, count_effective, fit_mixture, fit_tested_mixture
from bloomrisk.samplers.smc.moves import Guide, Mover, Particles, compute_log_weights, log_posterior

_MOST_FITTED = 8192
_TRIED = 2048  # draws that show how good a guide is
_GOOD = 0.3  # effective draws for each one tried
_CHAINS, _FITS, _SWEEPS = 1024, 6, 4
_REMEMBERED = 6  # states of each chain, of which two are added for each fit
_KEPT = 0.1  # the share left to the first mixture, so that no mode that it covers is lost


def make_guide(found: Particles, rng: np.random.Generator) -> Generator[Array, Array, Guide]:
    """It asks for likelihoods as an `Asking` does."""
    points = rng.permutation(found.points)[:_MOST_FITTED]
    guide = Guide(fit_mixture(points, np.ones(len(points)), rng, tries=8).favour_small(), points)
    first, tried = guide.mixture, guide.mixture.draw(_TRIED, rng)
    logs = compute_log_weights(first, Particles(tried, (yield tried)))
    if logs.max() > -np.inf and count_effective(np.exp(logs - logs.max())) > _GOOD * _TRIED:
        return guide
    # Chains spread over what the explorers were too hasty to cover, and the guide follows them.
    chains, mover = found.thin(_CHAINS), Mover(rng)
    past = [chains.points.copy()]
    for number in range(_FITS + 1):
        points = np.vstack(past[-_REMEMBERED:])
        is_held = np.arange(len(points)) % _CHAINS < _CHAINS // 4  # Neighbours are often kin.
        guide = Guide(_blend(fit_tested_mixture(points, is_held, rng).favour_small(), first), points)
        for _ in range(2 * (number < _FITS)):
            yield from mover.mix(chains, [(slice(None), guide)], log_posterior, 0, _SWEEPS)
            past.append(chains.points.copy())
    return guide


def _blend(new: Mixture, old: Mixture) -> Mixture:
    shares = np.append((1 - _KEPT) * new.shares, _KEPT * old.shares)
    return Mixture(shares, np.vstack([new.centres, old.centres]), np.vstack([new.roots, old.roots]))
