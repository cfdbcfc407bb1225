"""First-order indices from any plain sample: the variance of a broken-line fit to each parameter."""

import numpy as np
from scipy.special import chdtri

from bloomrisk.array_basics import Array
from bloomrisk.sensitivity.estimates import compute_error_of_sum, stack_bounds
from bloomrisk.sensitivity.sample_method import PlainSample, SampleMethod, Scores, centre


class GivenData(SampleMethod):
    indices = ("S1",)
    shortfall = (
        0.7,
        "The first-order indices add up to {share} of the variance. The rest comes from interactions or "
        'noise, which they do not show: rank with method="shapley", or sample with method = "saltelli".',
    )

    def __init__(self, sample: PlainSample) -> None:
        self.sample = sample
        self.fits = [_BrokenLine(ranks, sample) for ranks in sample.ranks()]
        # An inert parameter's squared coefficients are chi-squared, less an estimate of their mean.
        terms = 2 * max(len(fit.level) for fit in self.fits)
        excess = chdtri(terms, 1 - sample.confidence) - terms
        self.inert_level = excess * np.sqrt(sample.batches / (sample.batches - 1)) / sample.size

    def __call__(self, y: Array) -> Scores:
        y = centre(y)
        squares = np.bincount(self.sample.batch, y * y)
        value, error, missed = np.array([fit.explained(y, squares) for fit in self.fits]).T
        half = self.sample.reach * error
        index = stack_bounds(value, value - half, value + half + missed)
        return Scores({"S1": index}, self.inert_level, index[0].sum())


class _BrokenLine:
    """An orthonormal basis of a level and a slope in each bin of one parameter's ranks."""

    def __init__(self, ranks: Array, sample: PlainSample) -> None:
        # Bins narrow towards the ends, where an unbounded parameter's values spread out.
        count = int(np.clip(np.sqrt(sample.size) / 2.5, 1, 256))
        bins = (np.arccos(1 - 2 * ranks) * (count / np.pi)).astype(np.intp)
        few = np.unique(ranks[:1000])
        if len(few) <= 2 * count and np.isin(ranks, few).all():
            bins = np.searchsorted(few, ranks)
        bins = (np.bincount(bins) > 0).cumsum()[bins] - 1
        members = np.bincount(bins)
        slope = ranks - (np.bincount(bins, ranks) / members)[bins]
        length = np.sqrt(np.bincount(bins, slope * slope))
        self.slope = (slope / np.where(length > 0.1 / sample.size, length, np.inf)[bins]).astype(np.float32)
        self.level = 1 / np.sqrt(members)
        self.cell = (sample.batch * len(members) + bins).astype(np.int32)
        self.shape = (sample.batches, len(members))
        self.gram = np.stack([self._project(self.level[bins]), self._project(self.slope)])  # by batch
        self.freedom = np.maximum(1 - (self.gram**2).sum(axis=(0, 2)), 0.1)

    def _project(self, values: Array) -> Array:
        """Each batch's part of the coefficients, as (level or slope, batch, bin)."""
        cell, size = self.cell.astype(np.intp), self.shape[0] * self.shape[1]
        sums, moments = (
            np.bincount(cell, w, size).reshape(self.shape) for w in (values, values * self.slope)
        )
        return np.stack([sums * self.level, moments])

    def explained(self, y: Array, squares: Array) -> tuple[float, float, float]:
        """The index, its standard error, and an allowance for what the bins are too coarse to show."""
        parts = self._project(y)
        coefficients = parts.sum(axis=1)
        fitted = np.einsum("jkrb,jb->krb", self.gram, coefficients)
        # Chance adds to every squared coefficient; the scatter between batches says how much.
        powers = coefficients**2 - ((parts - fitted) ** 2).sum(axis=1) / self.freedom
        influence = (
            np.einsum("kb,krb->r", coefficients, 2 * parts - fitted) - (coefficients**2).sum() * squares
        )
        return powers.sum(), float(compute_error_of_sum(influence)), max(powers[1].sum(), 0) / 3
