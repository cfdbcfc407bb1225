"""Intervals for a share of members, on NumPy arrays.

Members come in *units*: a base point with all its Saltelli rows and replicates. Members of one unit
depend on each other, so every variance here is taken between units or between whole scrambles.

One rule gives every bound: add one unit that counts against the bound, then read the quantile of the
beta law with that mean and variance. For independent members this is exactly the Clopper-Pearson
interval. Otherwise the added unit keeps the interval open when no event was seen or all scrambles agree.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

Array = NDArray[Any]

# With fewer units than this on either side, the spread between scrambles says little.
FEW_UNITS = 20


@dataclass
class Tally:
    """Running sums over units, for several shares (columns) at once. Fed chunk by chunk.

    `scrambles` is the number of independent scrambles, or 1 where the units themselves are independent.
    `slices` is (inputs, slices an input) for a Latin hypercube.
    """

    columns: int
    scrambles: int = 1
    slices: tuple[int, int] = (0, 0)
    # Axis 0 of the next two: hits, counted members.
    by_scramble: Array = field(init=False)
    by_slice: Array = field(init=False)

    def __post_init__(self) -> None:
        self.by_scramble = np.zeros((2, self.scrambles, self.columns))
        self.by_slice = np.zeros((2, self.slices[0] * self.slices[1], self.columns))
        self.slice_sizes = np.zeros(self.slices[0] * self.slices[1])
        self.products = np.zeros((3, self.columns))  # hits^2, hits*counts, counts^2
        self.units, self.with_hit, self.with_miss = np.zeros((3, self.columns))
        self.least, self.most = np.ones(self.columns), np.zeros(self.columns)

    def add(
        self, hits: Array, counts: Array, scramble: Array | None = None, slices: Array | None = None
    ) -> None:
        """Add units: `hits` of their `counts` members (units, columns) had the event."""
        hits = np.asarray(hits, float)
        counts = np.broadcast_to(np.asarray(counts, float), hits.shape)
        if scramble is None or self.scrambles == 1:
            self.by_scramble[:, 0] += hits.sum(axis=0), counts.sum(axis=0)
        else:
            grouping = _grouping(scramble[:, None], self.scrambles)
            self.by_scramble += grouping @ hits, grouping @ counts
        if slices is not None:
            inputs, each = self.slices
            grouping = _grouping(slices + each * np.arange(inputs), inputs * each)
            self.by_slice += grouping @ hits, grouping @ counts
            self.slice_sizes += grouping.sum(axis=1)
        pairs = (hits, hits), (hits, counts), (counts, counts)
        self.products += [np.einsum("ij,ij->j", a, b) for a, b in pairs]
        counted = counts > 0
        self.units += counted.sum(axis=0)
        self.with_hit += (hits != 0).sum(axis=0)
        self.with_miss += (hits < counts).sum(axis=0)
        shares = hits / np.maximum(counts, 1)
        self.least = np.minimum(self.least, shares.min(axis=0, where=counted, initial=1))
        self.most = np.maximum(self.most, shares.max(axis=0, initial=0))

    @property
    def hits(self) -> Array:
        return self.by_scramble[0].sum(axis=0)

    @property
    def counts(self) -> Array:
        return self.by_scramble[1].sum(axis=0)

    @property
    def share(self) -> Array:
        return ratio(self.hits, self.counts)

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
            return (residuals**2).sum(axis=0) * _student(self.scrambles, confidence)
        scatter = self.scatter(share)
        if self.slice_sizes.any():
            scatter = scatter * self._unexplained(share, scatter)
        # A binomial variance follows from the share, so it has no error of its own.
        binomial = self.products[2] == self.counts
        return scatter * np.where(binomial, 1, _student(np.maximum(self.units, 2), confidence))

    def _unexplained(self, share: Array, scatter: Array) -> Array:
        """The part of the variance that a Latin hypercube leaves: all but the main effects (Stein 1987)."""
        inputs, each = self.slices
        size = self.slice_sizes.sum() / inputs
        residuals = self.by_slice[0] - share * self.by_slice[1]
        between = (residuals**2 / np.maximum(self.slice_sizes, 1)[:, None]).sum(axis=0)
        freedom = inputs * (each - 1)
        # Slices explain `freedom / size` by chance alone; two standard deviations more are held back.
        chance = (freedom + 2 * np.sqrt(2 * freedom)) / size
        return np.clip(1 - np.nan_to_num(ratio(between, scatter)) + chance, chance, 1)


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and NaN where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, np.nan), where=bottom > 0)


def bound(tally: Tally, confidence: float, *, upper: bool) -> Array:
    """One end of the two-sided interval for each column's share."""
    few = tally.few
    size = ratio(tally.counts, tally.units)
    added = np.where(few, float(upper), tally.most if upper else tally.least)
    total = tally.counts + size
    mean = (tally.hits + added * size) / total
    scatter = tally.scatter(mean)
    gain = np.where(
        few, 1, np.nan_to_num(ratio(tally.variance(confidence), tally.scatter(tally.share)), nan=1)
    )
    variance = (scatter * gain + (size * (added - mean)) ** 2) / total**2
    effective = ratio(mean * (1 - mean), variance)
    tail = (1 - confidence) / 2
    end = special.betaincinv(mean * effective, (1 - mean) * effective, 1 - tail if upper else tail)
    end = np.where(np.isnan(end), mean, end)
    return np.maximum(end, tally.share) if upper else np.minimum(end, tally.share)


def difference_bound(gains: Tally, losses: Tally, net: Tally, confidence: float, *, upper: bool) -> Array:
    """One end of the interval for the share of gains less the share of losses among the same members.

    The two shares' own intervals are combined, so that the result holds when either is never seen.
    """
    a = np.abs(bound(gains, confidence, upper=upper) - gains.share)
    b = np.abs(bound(losses, confidence, upper=not upper) - losses.share)
    of_gains, of_losses = gains.variance(confidence), losses.variance(confidence)
    correlation = ratio(of_gains + of_losses - net.variance(confidence), 2 * np.sqrt(of_gains * of_losses))
    correlation = np.where(gains.few | losses.few, 0, np.clip(np.nan_to_num(correlation), -1, 0.9))
    reach = np.sqrt(a**2 + b**2 - 2 * correlation * a * b)
    return np.clip(net.share + (reach if upper else -reach), -1, 1)


def binomial_bound(hits: Array, counts: Array, confidence: float, *, upper: bool) -> Array:
    """One end of the Clopper-Pearson interval, element by element."""
    tail = (1 - confidence) / 2
    if upper:
        end = np.where(hits < counts, special.betaincinv(hits + 1, counts - hits, 1 - tail), 1.0)
    else:
        end = np.where(hits > 0, special.betaincinv(hits, counts - hits + 1, tail), 0.0)
    return np.where(counts > 0, end, np.nan)


def _student(groups: Array | int, confidence: float) -> Array:
    """What turns a sum of squares over so many groups into a variance to use with normal quantiles."""
    level = (1 + confidence) / 2
    return groups / (groups - 1) * (special.stdtrit(groups - 1, level) / special.ndtri(level)) ** 2


def _grouping(labels: Array, groups: int) -> sparse.csc_array:
    """The matrix that sums units into groups; each unit has one row of `labels`."""
    units, each = labels.shape
    starts = np.arange(0, labels.size + 1, each)
    return sparse.csc_array((np.ones(labels.size), labels.ravel(), starts), shape=(groups, units))
