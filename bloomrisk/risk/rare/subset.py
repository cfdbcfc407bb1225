"""Subset simulation in standard normal space, on NumPy arrays.

A population is cut down, level by level, to the tenth that is nearest to the event, and grown back by
Markov chains that stay within the level. Every survivor has the same number of offspring, so the
*families* that descend from the first, independent points are independent as well. The error comes
from the spread between families, which holds the correlation along chains and between levels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bloomrisk.array_basics import Array
from bloomrisk.samplers.binomial import bound_binomial

KEPT = 0.1  # of the population, at each level
ENOUGH = 0.05  # of the population in the event: a further level would gain little
CHAIN = 10
FEW_SURVIVORS = 30
ACCEPTANCE = 0.4
MOST_LEVELS = 60


@dataclass(frozen=True)
class Points:
    """What the model says at some points.

    `margins` (points, conditions) grows as each condition comes nearer, is +inf where it is met and NaN
    where the point is to be avoided. `credit` is 0 outside the event, and otherwise the part of the
    point's probability that this simulation is to count. Points that are not `possible` lie outside the
    population: the probability is conditional on the rest.
    """

    margins: Array
    credit: Array
    possible: Array


@dataclass(frozen=True)
class Descent:
    """One simulation. The probability is `families.sum() / size`."""

    families: Array  # the weight of each family that reached the event
    size: int
    unseen: float  # where none did: the probability that the event could have all the same
    levels: int
    flat: bool  # stopped because no point was nearer to the event than another


def descend(
    model: Callable[[Array], Points],
    inputs: int,
    size: int,
    rng: np.random.Generator,
    *,
    floor: float,
    confidence: float,
) -> Descent:
    """Follow `size` points towards the event, and give up below the probability `floor`."""
    z = rng.standard_normal((size, inputs))
    first = model(z)
    z, margins, credit = z[first.possible], first.margins[first.possible], first.credit[first.possible]
    founders = len(z)
    if not founders:
        return Descent(np.empty(0), 0, 1.0, 0, False)
    family = np.arange(founders)
    cuts = np.full(margins.shape[1], -np.inf)
    weight, step, levels, flat = 1.0, 0.6, 1, False
    while np.mean(credit > 0) < ENOUGH and weight * len(z) / founders > floor and levels < MOST_LEVELS:
        higher = choose_cuts(margins)
        if higher is None:
            flat = True
            break
        cuts = np.maximum(cuts, higher)
        seeds = np.flatnonzero((margins >= cuts).all(axis=1))
        length = int(np.clip(round(size / len(seeds)), 2, CHAIN))
        copies = max(1, round(size / (len(seeds) * length)))
        seeds = np.tile(seeds, copies)
        z, margins, credit, step = _grow(
            model, z[seeds], margins[seeds], credit[seeds], cuts, length, step, rng
        )
        family = np.tile(family[seeds], length)
        weight /= copies * length
        levels += 1
    totals = np.bincount(family, credit) * weight
    unseen = 0.0
    if not totals.any():
        unseen = weight * len(z) / founders
        if flat:
            alive = np.array(len(np.unique(family)))
            unseen *= float(bound_binomial(np.array(0), alive, confidence, upper=True))
    return Descent(totals[totals > 0], founders, unseen, levels, flat)


def choose_cuts(margins: Array) -> Array | None:
    """The least margin in each condition that the next level asks for; None on a plateau.

    Conditions are compared by rank, so that their units and skew do not matter.
    """
    size = len(margins)
    usable = margins[~np.isnan(margins).any(axis=1)]
    if not len(usable):
        return None
    ordered = np.sort(usable, axis=0)
    # Ties take their highest rank, so that a flat condition does not hold back the others.
    ranks = [
        np.searchsorted(column, values, "right") for column, values in zip(ordered.T, usable.T, strict=True)
    ]
    scores, counts = np.unique(np.min(ranks, axis=0), return_counts=True)
    survivors = counts[::-1].cumsum()[::-1]
    pick = max(int(np.sum(survivors >= KEPT * size)) - 1, 0)
    can_rise = pick + 1 < len(scores)
    stuck = survivors[pick] > 0.9 * size
    if can_rise and (stuck or (survivors[pick] > 0.5 * size and survivors[pick + 1] >= FEW_SURVIVORS)):
        pick += 1
    elif stuck:
        return None
    cuts = np.full(margins.shape[1], -np.inf)
    for index, column in enumerate(ordered.T):
        # Just above the best point left out: a cut at the worst survivor would overstate the level.
        if below := np.searchsorted(column, column[scores[pick] - 1], "left"):
            cuts[index] = np.nextafter(column[below - 1], np.inf)
    return cuts


def _grow(
    model: Callable[[Array], Points],
    z: Array,
    margins: Array,
    credit: Array,
    cuts: Array,
    length: int,
    step: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array, float]:
    """Run a chain from each point. The proposal keeps the normal law, so only the level rejects it."""
    states = []
    for _ in range(length):
        proposed = np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
        points = model(proposed)
        accept = points.possible & (points.margins >= cuts).all(axis=1)
        z = np.where(accept[:, None], proposed, z)
        margins = np.where(accept[:, None], points.margins, margins)
        credit = np.where(accept, points.credit, credit)
        states.append((z, margins, credit))
        step = min(1.0, step * float(np.exp(accept.mean() - ACCEPTANCE)))
    z, margins, credit = (np.concatenate(part) for part in zip(*states, strict=True))
    return z, margins, credit, step


@dataclass(frozen=True)
class RareEstimate:
    """A probability from independent families; those of the parts of an event add up."""

    mean: float = 0.0
    variance: float = 0.0
    largest: float = 0.0  # the largest single family
    unseen: float = 0.0

    @classmethod
    def pooled(cls, descents: Sequence[Descent]) -> "RareEstimate":
        size = sum(descent.size for descent in descents)
        if not size:
            return cls(unseen=1.0)
        shares = np.concatenate([descent.families for descent in descents]) / size
        if not len(shares):
            return cls(unseen=min(descent.unseen for descent in descents))
        mean = float(shares.sum())
        return cls(mean, max(float(shares @ shares) - mean**2 / size, 0.0), float(shares.max()))

    def __add__(self, other: "RareEstimate") -> "RareEstimate":
        largest = max(self.largest, other.largest)
        return RareEstimate(
            self.mean + other.mean, self.variance + other.variance, largest, self.unseen + other.unseen
        )

    @property
    def variation(self) -> float:
        return self.variance**0.5 / self.mean if self.mean else float("inf")

    def interval(self, confidence: float) -> tuple[float, float]:
        """Gamma bounds for a sum of rare weights; the upper one allows for one more large family."""
        if not self.mean:
            return 0.0, min(self.unseen, 1.0)
        tail = (1 - confidence) / 2
        low = _gamma_quantile(self.mean, self.variance, tail)
        high = _gamma_quantile(self.mean + self.largest, self.variance + self.largest**2, 1 - tail)
        # Where every point was in the event there is no spread, yet one in so many could lie outside.
        low = min(low, self.mean + np.log(tail) * self.largest) if self.mean > 0.5 else low
        return max(low, 0.0), min(high + self.unseen, 1.0)


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    if variance <= (1e-9 * mean) ** 2:
        return mean
    return float(special.gammaincinv(mean**2 / variance, level) * variance / mean)
