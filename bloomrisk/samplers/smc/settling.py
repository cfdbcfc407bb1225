"""The draws that are kept: fresh ones from a mixture fitted to what the explorers found, weighted.

Tempering finds the posterior, but its particles lag behind and its evidence is too low. These draws owe
nothing to it but their proposal, so their weights put the modes and the evidence right.
"""

from functools import partial

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.samplers.smc.mixture import Mixture, count_effective
from bloomrisk.samplers.smc.moves import Asking, Guide, Mover, Particles, log_prior
from bloomrisk.samplers.smc.tempering import MOST_STAGES, choose_rise, log_mean_exp, resample

POPULATIONS = 16
MOST_SWEEPS = 100
_BATCH = 10  # proposals for each draw
_ENOUGH = 3  # effective proposals for each draw, above which few draws are repeated
_MEMORY, _LAST_MEMORY = 0.4, 0.2


class Settlement:
    """Populations of `size` draws, one after the other, that are independent given their guide."""

    def __init__(self, guide: Guide, size: int, most_batches: int, rng: np.random.Generator) -> None:
        self.particles = Particles(guide.points[:0], np.empty(0))
        self.log_evidences = np.zeros(POPULATIONS)
        self.proposals, self.effective_proposals = 0, 0.0
        self.is_moved = False  # the weights were too uneven to be used as they were
        self.is_mixed = True
        self._guide, self._size, self._most_batches, self._rng = guide, size, most_batches, rng

    def settle(self) -> Asking:
        """It ends with no particles if some population has no proposal with a likelihood."""
        count = POPULATIONS * self._size
        points, found, log_weights = yield from self._propose(count)
        if not (log_weights.reshape(POPULATIONS, -1).max(axis=1) > -np.inf).all():
            return
        self.particles, self.is_moved = Particles(points, found), self.effective_proposals < _ENOUGH * count
        # Uneven weights are applied by stages, along a path from the mixture to the posterior.
        mover, power, wanted = Mover(self._rng), 0.0, min(count, np.isfinite(found).sum() / 2)
        for _ in range(MOST_STAGES):
            rise = choose_rise(log_weights, 1 - power, wanted)
            power = 1.0 if rise == 1 - power else power + rise
            self._resample(rise * log_weights.reshape(POPULATIONS, -1))
            if self.is_moved:
                target = partial(_log_between, self._guide.mixture, power)
                memory = _MEMORY if power < 1 else _LAST_MEMORY
                yield from mover.mix(
                    self.particles, [(slice(None), self._guide)], target, memory, MOST_SWEEPS
                )
            if power == 1:
                break
            log_weights, wanted = _log_weights(self._guide.mixture, self.particles), 0.7 * count
        self.is_mixed = mover.is_mixed and power == 1

    def _propose(self, count: int):  # type: ignore[no-untyped-def]
        """Points, log likelihoods and log weights: more of them, if a few batches more would be enough."""
        mixture, batches = self._guide.mixture, []
        while True:
            points = mixture.draw(_BATCH * count, self._rng)
            batch = Particles(points, (yield points))
            batches.append(
                (
                    points,
                    batch.log_likelihoods,
                    _log_weights(mixture, batch),
                    mixture.locate(points)[1].argmax(axis=0),
                )
            )
            points, found, log_weights, components = map(np.concatenate, zip(*batches, strict=True))
            self.proposals = len(points)
            if log_weights.max() > -np.inf:
                self.effective_proposals = count_effective(np.exp(log_weights - log_weights.max()))
            worth = self.effective_proposals / (_ENOUGH * count)
            if worth >= 1 or worth * self._most_batches <= len(batches):
                break
        # In order of component within each population, so that resampling gives every mode its due.
        order = np.lexsort((components, np.arange(len(points)) % POPULATIONS))
        return points[order], found[order], log_weights[order]

    def _resample(self, log_weights: Array) -> None:
        self.log_evidences += log_mean_exp(log_weights)
        parents = [
            population * len(row) + resample(np.exp(row - row.max()), self._size, self._rng)
            for population, row in enumerate(log_weights)
        ]
        self.particles = self.particles.take(np.concatenate(parents))


def _log_weights(mixture: Mixture, particles: Particles) -> Array:
    return log_prior(particles.points) + particles.log_likelihoods - mixture.log_density(particles.points)


def _log_between(mixture: Mixture, power: float, particles: Particles) -> Array:
    posterior = log_prior(particles.points) + particles.log_likelihoods
    return power * posterior + (1 - power) * mixture.log_density(particles.points)
