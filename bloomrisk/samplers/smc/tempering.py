"""One population, led from the prior to the posterior by raising the likelihood to ever higher powers."""

import math
from functools import partial

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.samplers.smc.mixture import Mixture, count_effective, fit_mixture
from bloomrisk.samplers.smc.moves import Asking, Guide, Mover, Particles, log_prior

MOST_STAGES = 200
_KEPT = 0.7  # of the effective size, by each stage
_MEMORY = 0.4
_MOST_BATCHES = 32  # from the prior, where most runs fail


class Explorer:
    """A population that shares nothing with the others.

    One that `roams` starts from a wider prior, which it narrows only in its last stages. A mode that the
    prior makes small then has particles enough to survive.
    """

    def __init__(
        self, size: int, scores: int, roams: bool, most_sweeps: int, rng: np.random.Generator
    ) -> None:
        # With many scores, narrowing them all from the widest would take too many stages.
        self._least_prior_power = max(0.5, 1 - 2 / math.sqrt(scores)) if roams else 1.0
        self.power = self.log_evidence = 0.0
        self.stages = self.unmixed_stages = 0
        self.particles = Particles(np.empty((0, scores)), np.empty(0))
        self.mixtures: list[Mixture | None] = [None, None]  # one fitted to each half
        self._size, self._most_sweeps, self._rng, self._mover = size, most_sweeps, rng, Mover(rng)

    def explore(self) -> Asking:
        """It ends with no particles if no draw from the prior has a likelihood."""
        yield from self._draw_prior()
        while len(self.particles.points) and self.power < 1 and self.stages < MOST_STAGES:
            found, goal = self.particles.log_likelihoods, self._least_prior_power
            if self.power >= goal:
                found, goal = found + log_prior(self.particles.points), 1.0
            rise = choose_rise(found, goal - self.power, _KEPT * len(found))
            self.power = goal if rise == goal - self.power else self.power + rise
            self.log_evidence += float(log_mean_exp(rise * found))
            guides = self._resample(np.exp(rise * (found - found.max())))
            target = partial(_log_tempered, max(self.power, self._least_prior_power), self.power)
            yield from self._mover.mix(self.particles, guides, target, _MEMORY, self._most_sweeps)
            self.stages += 1
            self.unmixed_stages += not self._mover.is_mixed

    def _draw_prior(self) -> Asking:
        points, found = self.particles.points, self.particles.log_likelihoods
        tried, power = 0, self._least_prior_power
        while len(found) < self._size / 2 and tried < _MOST_BATCHES * self._size:
            new = self._rng.standard_normal((self._size, points.shape[1])) / math.sqrt(power)
            values = yield new
            points, found = (
                np.vstack([points, new[values > -np.inf]]),
                np.append(found, values[values > -np.inf]),
            )
            tried += self._size
        self.particles = Particles(points, found)
        self.log_evidence = math.log(len(found) / tried) if len(found) else -math.inf
        self.log_evidence += points.shape[1] / 2 * ((1 - power) * math.log(2 * math.pi) - math.log(power))

    def _resample(self, weights: Array) -> list[tuple[slice, Guide]]:
        """Resample, and give the offspring of each half of the particles a guide made of the other half."""
        old, middle = self.particles, len(weights) // 2
        parents = resample(weights, self._size, self._rng)
        self.particles, cut = old.take(parents), int(np.searchsorted(parents, middle))
        guides = []
        for half, rows in enumerate([slice(middle, None), slice(middle)]):
            if not weights[rows].sum() > 1e-3 * weights.sum():
                rows = slice(None)
            mixture = self.mixtures[half] = fit_mixture(
                old.points[rows], weights[rows], self._rng, self.mixtures[half]
            )
            guides.append(
                Guide(mixture.favour_small(), old.points[rows][resample(weights[rows], 512, self._rng)])
            )
        return list(zip([slice(cut), slice(cut, None)], guides, strict=True))


def _log_tempered(prior_power: float, power: float, particles: Particles) -> Array:
    return prior_power * log_prior(particles.points) + power * particles.log_likelihoods


def choose_rise(log_weights: Array, most: float, wanted: float) -> float:
    """The largest power, up to `most`, of these weights that leaves them worth `wanted` equal ones."""
    below = log_weights[log_weights > -np.inf] - log_weights.max()
    if count_effective(np.exp(most * below)) >= wanted:
        return most
    low, high = math.log(most) - 200, math.log(most)
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if count_effective(np.exp(math.exp(middle) * below)) >= wanted else (low, middle)
        )
    return math.exp(low)


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic: any run of neighbours gets its due number of offspring, to within one."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + 1 - rng.random()) / count * edges[-1])


def log_mean_exp(values: Array) -> Array:
    """Along the last axis."""
    top = values.max(axis=-1, keepdims=True)
    return top[..., 0] + np.log(np.exp(values - top).mean(axis=-1))
