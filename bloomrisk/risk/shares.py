"""Intervals for a share of members, on NumPy arrays.

Members come in *units*: a base point with all its Saltelli rows and replicates. Members of one unit
depend on each other, so every variance here is taken between units or between whole scrambles.

One rule gives every bound: add one unit that counts against the bound, then read the quantile of the
beta law with that mean and variance. For independent members this is exactly the Clopper-Pearson
interval. Otherwise the added unit keeps the interval open when few events were seen, or none.

A whole base point is more than a Saltelli design can miss, since its rows A and B are independent of
each other. So the allowance for what was not seen reaches no further than their own interval does.
"""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
from scipy import special

from bloomrisk.array_basics import Array

# With fewer units than this on either side, the spread between scrambles says little.
FEW_UNITS = 20


class UnitTally:
    """Running sums over units for an array of shares, fed chunk by chunk.

    `scrambles` is the number of independent scrambles, or 1 where the units themselves are independent.
    `crowding` is for the draws of a posterior: how many of them are worth one independent draw, as a rule.
    """

    def __init__(self, shape: tuple[int, ...] = (), scrambles: int = 1, crowding: float = 0) -> None:
        self.scrambles, self.crowding = scrambles, crowding
        self.by_scramble = np.zeros((2, scrambles, *shape))  # hits, counted members
        self.products = np.zeros((3, *shape))  # hits^2, hits*counts, counts^2
        self.units, self.with_hit, self.with_miss = np.zeros((3, *shape))
        self.least, self.most = np.ones(shape), np.zeros(shape)  # the extreme shares within a unit
        self.ends: UnitTally | None = None  # of the rows A and B alone, each a unit

    def add(self, hits: Array, counts: Array, first: int = 0, ends: Sequence[Array] = ()) -> None:
        """Add the units from number `first` on (axis 0): `hits` of their `counts` members had the event.

        Unit i belongs to scramble i % scrambles. Boolean arrays stand for units of one member.
        `ends` are the hits and counts of a Saltelli design's rows A and B, as (A or B, unit, ...).
        """
        for end_hits, end_counts in zip(*ends, strict=True):
            self.ends = self.ends or UnitTally(self.units.shape, self.scrambles)
            self.ends.add(end_hits, end_counts, first)
        sums = np.zeros_like(self.by_scramble)
        for scramble in range(self.scrambles):
            part = slice((scramble - first) % self.scrambles, None, self.scrambles)
            sums[0, scramble], sums[1, scramble] = hits[part].sum(axis=0), counts[part].sum(axis=0)
        self.by_scramble += sums
        if hits.dtype == bool:
            with_hit, units = sums.sum(axis=1)
            with_miss, products = units - with_hit, [with_hit, with_hit, units]
            least, most = with_miss == 0, with_hit > 0
        else:
            hits, counts = np.broadcast_arrays(hits.astype(float), counts.astype(float))
            pairs = (hits, hits), (hits, counts), (counts, counts)
            products = [np.einsum("i...,i...->...", a, b) for a, b in pairs]
            units, with_hit, with_miss = (each.sum(axis=0) for each in (counts > 0, hits != 0, hits < counts))
            shares = hits / np.maximum(counts, 1)
            least, most = shares.min(axis=0, where=counts > 0, initial=1), shares.max(axis=0, initial=0)
        self.products += products
        self.units += units
        self.with_hit += with_hit
        self.with_miss += with_miss
        self.least, self.most = np.minimum(self.least, least), np.maximum(self.most, most)

    @property
    def hits(self) -> Array:
        return self.by_scramble[0].sum(axis=0)

    @property
    def counts(self) -> Array:
        return self.by_scramble[1].sum(axis=0)

    @property
    def share(self) -> Array:
        return divide_or_nan(self.hits, self.counts)

    @property
    def few(self) -> Array:
        return np.minimum(self.with_hit, self.with_miss) < FEW_UNITS

    def scatter(self, centre: Array) -> Array:
        """The sum over units of (hits - centre * counts)^2."""
        return np.maximum(self.products[0] - 2 * centre * self.products[1] + centre**2 * self.products[2], 0)

    def variance(self, confidence: float) -> Array:
        """The variance of the total of hits under the design, widened by Student's t for its own error."""
        share = np.nan_to_num(self.share)
        if self.scrambles > 1:
            residuals = self.by_scramble[0] - share * self.by_scramble[1]
            return (residuals**2).sum(axis=0) * _compute_student_factor(self.scrambles, confidence)
        # A binomial variance follows from the share, so it has no error of its own.
        binomial = self.products[2] == self.counts
        return self.scatter(share) * np.where(
            binomial, 1, _compute_student_factor(np.maximum(self.units, 2), confidence)
        )

    def bound(self, confidence: float, *, upper: bool) -> Array:
        """One end of the two-sided interval for each share."""
        side = 1 if upper else -1
        reach = side * (self._beta_bound(confidence, upper) - self.share)
        if self.scrambles > 1:
            reach = np.maximum(reach, np.where(self.few, 0, self._reach_of_counts(confidence, side)))
        if self.ends:
            seen = divide_or_nan(self._half_width(confidence), self.counts)
            of_ends = side * (self.ends.bound(confidence, upper=upper) - self.share)
            reach = np.fmin(reach, np.maximum(seen, of_ends))
        return np.clip(self.share + side * np.maximum(reach, 0), 0, 1)

    def _half_width(self, confidence: float) -> Array:
        return special.ndtri((1 + confidence) / 2) * np.sqrt(self.variance(confidence))

    def _reach_of_counts(self, confidence: float, side: int) -> Array:
        """What the spread between scrambles hides when they differ by a unit or none."""
        step = divide_or_nan(self.counts, self.units) * (self.most - self.least)
        # All scrambles may agree on a count, though each had a fair chance of another.
        unseen = self.scrambles * (1 - ((1 - confidence) / 2) ** (1 / self.scrambles)) * step
        # Where only a few differ, the truth lies further out on their side (the first Edgeworth term).
        residuals = self.by_scramble[0] - self.share * self.by_scramble[1]
        skew = np.nan_to_num(divide_or_nan((residuals**3).sum(axis=0), (residuals**2).sum(axis=0)))
        shift = np.clip(side * skew, 0, step) * (2 * special.ndtri((1 + confidence) / 2) ** 2 + 1) / 6
        return divide_or_nan(np.maximum(unseen, self._half_width(confidence) + shift), self.counts)

    def _beta_bound(self, confidence: float, upper: bool) -> Array:
        few, share = self.few, self.share
        size = divide_or_nan(self.counts, self.units) * max(self.crowding, 1)
        added = np.where(few, float(upper), self.most if upper else self.least)
        total = self.counts + size
        mean = (self.hits + added * size) / total
        design_effect = np.nan_to_num(divide_or_nan(self.variance(confidence), self.scatter(share)), nan=1)
        # Among a posterior's draws, a few events may well be copies of each other.
        assumed = np.maximum(self.crowding, design_effect) if self.crowding else 1
        is_assumed = few | bool(self.crowding and self.scrambles == 1)
        scatter = self.scatter(mean) * np.where(is_assumed, assumed, design_effect)
        effective = divide_or_nan(mean * (1 - mean) * total**2, scatter + (size * (added - mean)) ** 2)
        level = (1 + confidence) / 2 if upper else (1 - confidence) / 2
        end = special.betaincinv(mean * effective, (1 - mean) * effective, level)
        return np.where(np.isnan(end), mean, end)


class Shares:
    """A tally for members some of whose outcomes are unknown. The interval spans both extremes."""

    def __init__(self, shape: tuple[int, ...] = (), scrambles: int = 1, crowding: float = 0) -> None:
        self.certain = self.possible = UnitTally(shape, scrambles, crowding)

    def add(
        self, hits: Array, unknown: Array, counts: Array, first: int = 0, ends: Sequence[Array] = ()
    ) -> None:
        """As for a `UnitTally`; `ends` are the same three arrays for the rows A and B."""
        if self.possible is self.certain and unknown.any():
            self.possible = deepcopy(self.certain)
        self.certain.add(hits, counts, first, ends[::2])
        if self.possible is not self.certain:
            self.possible.add(hits + unknown, counts, first, ends and (ends[0] + ends[1], ends[2]))

    @property
    def unknown(self) -> Array:
        return self.possible.hits - self.certain.hits

    @property
    def known(self) -> Array:
        return self.certain.counts - self.unknown

    def estimate(self, confidence: float, *, exact: bool = False) -> tuple[Array, Array, Array]:
        """The share among the known, and its bounds. `exact`: the members are the whole population."""
        share = divide_or_nan(self.certain.hits, self.known)
        if exact:
            return share, self.certain.share, self.possible.share
        return share, self.certain.bound(confidence, upper=False), self.possible.bound(confidence, upper=True)


class PairedChanges:
    """A tally of paired outcomes: members that gain the event, less those that lose it."""

    def __init__(self, shape: tuple[int, ...] = (), scrambles: int = 1, crowding: float = 0) -> None:
        self.gains, self.losses, self.net = (UnitTally(shape, scrambles, crowding) for _ in range(3))

    def add(
        self, gains: Array, losses: Array, counts: Array, first: int = 0, ends: Sequence[Array] = ()
    ) -> None:
        self.gains.add(gains, counts, first, ends[::2])
        self.losses.add(losses, counts, first, ends[1:])
        self.net.add(gains.astype(float) - losses, counts, first)

    def bound(self, confidence: float, *, upper: bool) -> Array:
        """The two shares' own intervals combined, so that the result holds when either is never seen."""
        gains, losses = self.gains, self.losses
        a = np.abs(gains.bound(confidence, upper=upper) - gains.share)
        b = np.abs(losses.bound(confidence, upper=not upper) - losses.share)
        of_gains, of_losses, of_net = (each.variance(confidence) for each in (gains, losses, self.net))
        correlation = divide_or_nan(of_gains + of_losses - of_net, 2 * np.sqrt(of_gains * of_losses))
        # Short of 1, or the two reaches could cancel altogether.
        correlation = np.where(gains.few | losses.few, 0, np.clip(np.nan_to_num(correlation), -1, 0.9))
        reach = np.sqrt(a**2 + b**2 - 2 * correlation * a * b)
        return np.clip(self.net.share + (reach if upper else -reach), -1, 1)


def divide_or_nan(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and NaN where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, np.nan), where=bottom > 0)


def _compute_student_factor(groups: Array | int, confidence: float) -> Array:
    """What turns a sum of squares over so many groups into a variance to use with normal quantiles."""
    level = (1 + confidence) / 2
    return groups / (groups - 1) * (special.stdtrit(groups - 1, level) / special.ndtri(level)) ** 2
