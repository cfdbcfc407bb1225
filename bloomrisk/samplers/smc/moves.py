"""Metropolis moves that spread resampled particles out again, and tune themselves as they go."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.samplers.smc.mixture import Mixture

# It yields points and is sent their log likelihoods, so that several can share one batch of runs.
Asking = Generator[Array, Array, None]

# A fresh draw; a step within a component; differential evolution; a step in one score that ignores the guide.
_JUMP, _NUDGE, _STRIDE, _SHIFT = range(4)
_SHIFTED = 0.25  # the share of those, which reach what the guide has missed
_LEAST_CHANCE = 0.1
_BEST_ACCEPTANCE = 0.3
_FARTHEST = 2.5  # sds. Or a few particles in a long tail would decide whether all have mixed.


@dataclass(frozen=True)
class Guide:
    """What proposals are made from. It is fitted to other particles than those that it moves."""

    mixture: Mixture
    points: Array


@dataclass
class Particles:
    points: Array  # (particle, score)
    log_likelihoods: Array

    def take(self, rows: Array | slice) -> "Particles":
        return Particles(self.points[rows], self.log_likelihoods[rows])

    def thin(self, count: int) -> "Particles":
        """So many, evenly spaced; some more than once, if there are fewer."""
        return self.take(np.arange(count) * len(self.points) // count)

    @property
    def columns(self) -> Array:
        """The scores, and the log likelihood as one more."""
        return np.column_stack([self.points, self.log_likelihoods])


def log_prior(points: Array) -> Array:
    return -0.5 * (np.einsum("ij,ij->i", points, points) + points.shape[1] * math.log(2 * math.pi))


def log_posterior(particles: Particles) -> Array:
    return log_prior(particles.points) + particles.log_likelihoods


def join_particles(parts: Sequence[Particles]) -> Particles:
    return Particles(np.vstack([p.points for p in parts]), np.concatenate([p.log_likelihoods for p in parts]))


def compute_log_weights(mixture: Mixture, particles: Particles) -> Array:
    """What turns draws from the mixture into draws from the posterior."""
    return log_posterior(particles) - mixture.log_density(particles.points)


class Mover:
    """Gives each particle one of four moves, favouring those that have lately carried particles furthest."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._chances = np.full(3, 1 / 3)
        self._step = 0.5
        self.is_mixed = True  # whether the last call ended before its limit

    def mix(
        self,
        particles: Particles,
        guides: Sequence[tuple[slice, Guide]],
        log_target: Callable[[Particles], Array],
        memory: float,
        most_sweeps: int,
    ) -> Asking:
        """Sweep until no column correlates with its start by more than `memory`."""
        start, heights = _standardise(particles.columns), log_target(particles)
        spread = particles.points.std(axis=0) + 1e-300
        for _ in range(most_sweeps):
            kinds = np.searchsorted((1 - _SHIFTED) * np.cumsum(self._chances), self._rng.random(len(heights)))
            points, odds = np.empty_like(particles.points), np.empty(len(heights))
            for rows, guide in guides:
                points[rows], odds[rows] = self._propose(particles.points[rows], kinds[rows], guide)
            offered = Particles(points, (yield points))
            new_heights = log_target(offered)
            taken = -self._rng.standard_exponential(len(heights)) < new_heights - heights + odds
            self._tune(kinds, taken, (((points - particles.points) / spread) ** 2).mean(axis=1))
            particles.points[taken], heights[taken] = points[taken], new_heights[taken]
            particles.log_likelihoods[taken] = offered.log_likelihoods[taken]
            self.is_mixed = bool((start * _standardise(particles.columns)).mean(axis=0).max() < memory)
            if self.is_mixed and np.all(start[:, :-1].any(axis=0)):
                return

    def _propose(self, points: Array, kinds: Array, guide: Guide) -> tuple[Array, Array]:
        """New points, and the log of the chance of the way back over that of the way there."""
        rng, mixture, new = self._rng, guide.mixture, np.empty_like(points)
        jumps, nudges, strides = (np.flatnonzero(kinds == kind) for kind in (_JUMP, _NUDGE, _STRIDE))
        new[jumps] = mixture.draw(len(jumps), rng)
        new[nudges] = mixture.nudge(points[nudges], self._step, rng)
        ends = guide.points[rng.integers(len(guide.points), size=(2, len(strides)))]
        lengths = 2.4 / math.sqrt(2 * points.shape[1]) * 10 ** -rng.random((len(strides), 1))
        new[strides] = points[strides] + lengths * (ends[0] - ends[1])
        shifts = np.flatnonzero(kinds == _SHIFT)
        spread = np.minimum(guide.points.std(axis=0), 1) + 1e-300
        scores = rng.choice(len(spread), len(shifts), p=spread**2 / (spread @ spread))
        new[shifts] = points[shifts]
        new[shifts, scores] += 2.4 * spread[scores] * rng.standard_normal(len(shifts))
        before, after = np.split(mixture.log_density(np.vstack([points, new])), 2)
        return new, np.where(kinds >= _STRIDE, 0, before - after)

    def _tune(self, kinds: Array, taken: Array, distances: Array) -> None:
        tried = np.bincount(kinds, minlength=4)[:3] + 1e-9
        accepted = np.bincount(kinds, taken, 4)[:3] / tried
        self._step = min(max(self._step * math.exp(1.5 * (accepted[_NUDGE] - _BEST_ACCEPTANCE)), 0.01), 0.9)
        gains = (np.bincount(kinds, taken * np.minimum(distances, 4), 4)[:3] / tried) ** 2 + 1e-30
        wanted = _LEAST_CHANCE + (1 - 3 * _LEAST_CHANCE) * gains / gains.sum()
        self._chances = (self._chances + wanted) / 2


def _standardise(columns: Array) -> Array:
    offsets = columns - columns[0]  # so that a constant column comes to exactly zero
    offsets -= offsets.mean(axis=0)
    limit = _FARTHEST * offsets.std(axis=0)
    offsets = offsets.clip(-limit, limit)
    offsets -= offsets.mean(axis=0)
    return offsets / (offsets.std(axis=0) + 1e-300)
