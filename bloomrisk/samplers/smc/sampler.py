"""A posterior from nothing but its likelihood: explorers find it, and a settlement draws from it."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.samplers.smc.effort import THOROUGH, FitEffort
from bloomrisk.samplers.smc.guiding import make_guide
from bloomrisk.samplers.smc.moves import Particles, join_particles, log_posterior
from bloomrisk.samplers.smc.settling import POPULATIONS, Settlement
from bloomrisk.samplers.smc.tempering import Explorer, log_mean_exp

EXPLORERS = 4
_FEWEST, _MOST = 256, 16_384  # particles in one explorer
_MOST_SETTLEMENTS = 3


class NoLikelihoodError(ValueError):
    """Too few of the points tried have a likelihood above zero."""


@dataclass(frozen=True)
class Draws:
    """Equally weighted draws. Number i belongs to population i % POPULATIONS."""

    particles: Particles
    modes: Array  # a label for each draw
    settlement: Settlement
    explorers: Sequence[Explorer]
    explorer_modes: Sequence[Array]  # those labels for their particles
    calls: int

    @property
    def log_evidence(self) -> float:
        return float(log_mean_exp(self.settlement.log_evidences))

    @property
    def log_evidence_error(self) -> float:
        ratios = np.exp(self.settlement.log_evidences - self.log_evidence)
        return float(ratios.std(ddof=1) / math.sqrt(POPULATIONS))

    @property
    def mean_errors(self) -> Array:
        """The standard error of each column's mean in its own sds, from the spread between populations."""
        columns = self.particles.columns
        means = np.array([columns[population::POPULATIONS].mean(axis=0) for population in range(POPULATIONS)])
        return means.std(axis=0, ddof=1) / math.sqrt(POPULATIONS) / (columns.std(axis=0) + 1e-9)

    @property
    def is_settled(self) -> bool:
        """Whether the populations agree about as well as their size allows."""
        allowed = max(self.settlement.effort.mean_error, 2 / math.sqrt(len(self.modes)))
        return (
            self.settlement.is_mixed
            and self.mean_errors.max() < allowed
            and self.log_evidence_error < 2 * allowed
        )

    @property
    def have_arrived(self) -> Array:
        """For each explorer, whether a fair share of its particles lie in the draws' main mode."""
        main = np.bincount(self.modes).argmax()
        lowest = np.quantile(log_posterior(self.particles)[self.modes == main], 0.01)
        shares = [
            np.mean((log_posterior(each.particles) >= lowest) & (labels == main)) * (each.power == 1)
            for each, labels in zip(self.explorers, self.explorer_modes, strict=True)
        ]
        return np.array(shares) > 0.1 * np.mean(self.modes == main)

    @property
    def is_confirmed(self) -> bool:
        """What only one search found may not be the best that there is."""
        return bool(self.have_arrived.sum() >= 2)

    @property
    def tempered_evidence(self) -> tuple[float, float]:
        """The log evidence according to the explorers that arrived, and its standard error."""
        found = np.array([each.log_evidence for each in self.explorers])
        found = found[self.have_arrived] if self.is_confirmed else found
        return float(log_mean_exp(found)), float(found.std(ddof=1) / math.sqrt(len(found)))

    @property
    def evidence_leeway(self) -> float:
        """How far the two log evidences may differ by chance. Few explorers can agree by luck."""
        return max(4 * math.hypot(self.tempered_evidence[1], self.log_evidence_error), 0.7)

    @property
    def has_lost_mass(self) -> bool:
        return self.tempered_evidence[0] - self.log_evidence > self.evidence_leeway


def sample_posterior(
    log_likelihood: Callable[[Array], Array],
    scores: int,
    n: int,
    seed: int,
    report: Callable[[float, bool], None] = lambda share, is_near: None,
    effort: FitEffort = THOROUGH,
) -> Draws:
    """`n` draws. `log_likelihood` maps points (point, score) to numbers, with -inf for a failure.

    Every random number is drawn here, so it makes no difference where the likelihoods are computed.
    `report` is told about what share is done, and whether the next points are near the posterior.
    """
    *streams, rng = np.random.default_rng([seed, 0x5AC]).spawn(EXPLORERS + 1)
    size = min(max(n // effort.draws_a_particle, _FEWEST, 16 * scores), _MOST)
    explorers = [
        Explorer(size, scores, number % 2 == 1, effort.most_sweeps, stream)
        for number, stream in enumerate(streams)
    ]

    calls = 0

    def run_batch(points: Array) -> Array:
        nonlocal calls
        calls += len(points)
        powers = np.array([explorer.power for explorer in explorers])
        report(0.85 * float(np.mean(powers**0.2)), bool(powers.min() == 1))
        return log_likelihood(points)

    _run_together([explorer.explore() for explorer in explorers], run_batch)
    if not all(len(explorer.particles.points) for explorer in explorers):
        raise NoLikelihoodError
    found = join_particles([explorer.particles for explorer in explorers])
    for _ in range(_MOST_SETTLEMENTS):
        (guide,) = _run_together([make_guide(found, rng)], run_batch)
        settlement = Settlement(guide, -(-n // POPULATIONS), effort, rng)
        _run_together([settlement.settle()], run_batch)
        if not len(settlement.particles.points):
            raise NoLikelihoodError
        # Shuffled and dealt out, so that the first few draws are a fair sample too.
        places = np.arange(len(settlement.particles.points)).reshape(POPULATIONS, -1)
        particles = settlement.particles.take(rng.permuted(places, axis=1).T.ravel()[:n])
        groups = [particles.points, *(explorer.particles.points for explorer in explorers)]
        modes, *others = np.split(
            guide.mixture.label_modes(np.vstack(groups)), np.cumsum([*map(len, groups)])[:-1]
        )
        draws = Draws(particles, modes, settlement, explorers, others, calls)
        if draws.is_settled:
            break
        found = join_particles([settlement.particles, found.thin(len(particles.points) // 8)])
    return draws


def _run_together(
    askers: Sequence[Generator[Array, Array, Any]], log_likelihood: Callable[[Array], Array]
) -> list[Any]:
    """Run them side by side, with all their points in one batch. Gives what they return."""
    asked, returned = {asker: next(asker) for asker in askers}, []
    while asked:
        found = log_likelihood(np.vstack(list(asked.values())))
        for asker, points in list(asked.items()):
            own, found = found[: len(points)].copy(), found[len(points) :]
            try:
                asked[asker] = asker.send(own)
            except StopIteration as end:
                returned.append(end.value)
                del asked[asker]
    return returned
