"""The draws that are kept: fresh ones from a mixture fitted to what the explorers found, weighted.

Tempering finds the posterior, but its particles lag behind and its evidence is too low. These draws owe
nothing to it but their proposal, so their weights put the modes and the evidence right.
"""

from collections.abc import Generator
from functools import partial

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.samplers.smc.effort import FitEffort
from bloomrisk.samplers.smc.mixture import Mixture, count_effective
from bloomrisk.samplers.smc.moves import (
    Asking,
    Guide,
    Mover,
    Particles,
    compute_log_weights,
    join_particles,
    log_posterior,
)
from bloomrisk.samplers.smc.tempering import MOST_STAGES, choose_rise, log_mean_exp, resample

POPULATIONS = 16
MOST_SWEEPS = 100
_ENOUGH = 3  # effective proposals for each draw, above which few draws are repeated
_MEMORY, _LAST_MEMORY = 0.4, 0.2
_CHAIN_MEMORY = 0.7  # between successive draws of one chain
_FEWEST_CHAINS = 64  # in a population


class Settlement:
    """Populations of `size` draws, one after the other, that are independent given their guide."""

    def __init__(self, guide: Guide, size: int, effort: FitEffort, rng: np.random.Generator) -> None:
        self.particles = Particles(guide.points[:0], np.empty(0))
        self.log_evidences = np.zeros(POPULATIONS)
        self.proposals, self.effective_proposals = 0, 0.0
        self.is_moved = False  # the weights were too uneven to be used
        self.is_mixed = True
        self._guide, self._size, self.effort, self._rng = guide, size, effort, rng

    def settle(self) -> Asking:
        """It ends with no particles if some population has no proposal with a likelihood."""
        needed = _ENOUGH * POPULATIONS * self._size / self.effort.draws_a_chain
        proposed, log_weights = yield from self._propose(needed)
        if not (log_weights.reshape(POPULATIONS, -1).max(axis=1) > -np.inf).all():
            return
        self.particles, self.is_moved = proposed, self.effective_proposals < needed
        if self.is_moved:
            yield from self._move(log_weights)
        else:
            self._resample(log_weights, self._size)

    def _propose(self, needed: float) -> Generator[Array, Array, tuple[Particles, Array]]:
        """With their log weights, population by population. Batches are added if a few more would do."""
        mixture, batches, logs, components = self._guide.mixture, [], [], []
        most_batches = 6 if np.ptp(mixture.label_modes(self._guide.points)) else 2
        while True:
            points = mixture.draw(self.effort.proposals_a_draw * POPULATIONS * self._size, self._rng)
            batches.append(Particles(points, (yield points)))
            logs.append(compute_log_weights(mixture, batches[-1]))
            components.append(mixture.locate(points)[1].argmax(axis=0))
            log_weights = np.concatenate(logs)
            if log_weights.max() > -np.inf:
                self.effective_proposals = count_effective(np.exp(log_weights - log_weights.max()))
            worth = self.effective_proposals / needed
            if worth >= 1 or worth * most_batches <= len(batches):
                break
        self.proposals = len(log_weights)
        # In order of component within each population, so that resampling gives every mode its due.
        order = np.lexsort((np.concatenate(components), np.arange(self.proposals) % POPULATIONS))
        return join_particles(batches).take(order), log_weights[order]

    def _move(self, log_weights: Array) -> Asking:
        """Apply uneven weights by stages, along a path from the mixture to the posterior."""
        length = max(min(self.effort.draws_a_chain, self._size // _FEWEST_CHAINS), 1)
        chains, mixture = -(-self._size // length), self._guide.mixture
        mover, guides, power = Mover(self._rng), [(slice(None), self._guide)], 0.0
        wanted = min(POPULATIONS * chains, np.isfinite(log_weights).sum() / 2)
        for _ in range(MOST_STAGES):
            rise = choose_rise(log_weights, 1 - power, wanted)
            power = 1.0 if rise == 1 - power else power + rise
            self._resample(rise * log_weights, chains)
            memory = _MEMORY if power < 1 or length > 1 else _LAST_MEMORY
            yield from mover.mix(
                self.particles, guides, partial(_log_between, mixture, power), memory, MOST_SWEEPS
            )
            if power == 1:
                break
            log_weights, wanted = compute_log_weights(mixture, self.particles), 0.7 * POPULATIONS * chains
        self.is_mixed, states = mover.is_mixed and power == 1, [self.particles.columns]
        while len(states) < length:
            yield from mover.mix(self.particles, guides, log_posterior, _CHAIN_MEMORY, MOST_SWEEPS)
            states.append(self.particles.columns)
        columns = np.stack(states, axis=1).reshape(-1, states[0].shape[1])  # A chain stays in its population.
        self.particles = Particles(columns[:, :-1], columns[:, -1])

    def _resample(self, log_weights: Array, size: int) -> None:
        log_weights = log_weights.reshape(POPULATIONS, -1)
        self.log_evidences += log_mean_exp(log_weights)
        parents = [
            population * len(row) + resample(np.exp(row - row.max()), size, self._rng)
            for population, row in enumerate(log_weights)
        ]
        self.particles = self.particles.take(np.concatenate(parents))


def _log_between(mixture: Mixture, power: float, particles: Particles) -> Array:
    return power * log_posterior(particles) + (1 - power) * mixture.log_density(particles.points)
