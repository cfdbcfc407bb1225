"""A first pass over an output: its scale, and what would make its indices meaningless."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bloomrisk.array_basics import Array

ROUNDING = 1e-12  # a range under this share of the values' size is rounding error
RESIDUE, RESIDUE_BITS = 1e-10, 8  # so are values this small with this few digits: what cancelling leaves


@dataclass(frozen=True)
class OutputSummary:
    """By series. All but `missing` and `infinite` describe the finite values."""

    count: Array
    least: Array
    most: Array
    mean: Array
    sd: Array
    kurtosis: Array
    missing: Array
    infinite: Array
    noun: str = "times"  # what to call several series

    def count_series(self, flags: Array) -> str:
        """Such as " at 3 of 20 times"; nothing where there is only one."""
        return f" at {flags.sum()} of {len(flags)} {self.noun}" if len(flags) > 1 else ""

    @property
    def weights(self) -> Array:
        """Each series' share of the summed variance."""
        sd = np.where(self.is_constant, 0, np.nan_to_num(self.sd))
        variance = (sd / sd.max()) ** 2 if sd.any() else sd
        return variance / max(variance.sum(), 1)

    @property
    def magnitude(self) -> Array:
        return np.maximum(np.abs(self.least), np.abs(self.most))

    @property
    def is_constant(self) -> Array:
        digits = np.frexp([self.least, self.most])[0] * 2**RESIDUE_BITS
        is_residue = (self.magnitude < RESIDUE) & (digits == digits.round()).all(axis=0)
        flat = (self.most - self.least <= ROUNDING * self.magnitude) | is_residue
        return np.where(self.count == 0, self.infinite > 0, flat & (self.infinite == 0))

    @property
    def jump(self) -> Array:
        """For an output with just two values, such as an event, their distance in sds; else 0."""
        with np.errstate(all="ignore"):
            above, below = (self.most - self.mean) / self.sd, (self.mean - self.least) / self.sd
        return np.where(np.abs(above * below - 1) < 1e-6, above + below, 0)  # equality in Bhatia-Davis

    def standardise(self, values: Array, series: slice = slice(None)) -> Array:
        """With mean 0 and sd 1, so that neither an offset nor a tiny unit costs precision."""
        values = values - np.nan_to_num(self.mean[series])
        values /= np.where(self.sd > 0, self.sd, 1)[series]
        return values


def summarise(pieces: Iterable[Array], noun: str = "times") -> OutputSummary:
    """Of pieces whose last axis is the series."""
    with np.errstate(all="ignore"):
        parts = np.array([_sum_moments(piece.reshape(-1, piece.shape[-1])) for piece in pieces])
        counts, leasts, mosts, means, second, third, fourth, missing, infinite = parts.swapaxes(0, 1)
        count, least, most = counts.sum(axis=0), np.fmin.reduce(leasts), np.fmax.reduce(mosts)
        mean = least + np.nansum(counts / count * (means - least), axis=0)
        # Each piece's moments are about its own mean and in units of its own range.
        unit, shift = (mosts - leasts) / (most - least), (means - mean) / (most - least)
        second, third, fourth = second * unit**2, third * unit**3, fourth * unit**4
        variance = np.nansum(second + counts * shift**2, axis=0) / count
        fourth += 4 * third * shift + 6 * second * shift**2 + counts * shift**4
        kurtosis = np.nansum(fourth, axis=0) / count / variance**2
        sd = np.sqrt(variance) * (most - least)
    return OutputSummary(
        count, least, most, mean, sd, kurtosis, missing.sum(axis=0), infinite.sum(axis=0), noun
    )


def _sum_moments(values: Array) -> tuple[Array, ...]:
    least, most = values.min(axis=0), values.max(axis=0)
    missing = infinite = np.zeros_like(least)
    is_left_out = None
    if not np.isfinite(most - least).all():
        is_left_out, missing = ~np.isfinite(values), np.isnan(values).sum(axis=0)
        infinite = is_left_out.sum(axis=0) - missing
        values = np.where(is_left_out, np.nan, values)
        least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    count, span = len(values) - missing - infinite, np.where(most > least, most - least, 1)
    scaled = values - least
    scaled /= span
    if is_left_out is not None:
        scaled[is_left_out] = 0
    mean = scaled.sum(axis=0) / count
    scaled -= mean
    if is_left_out is not None:
        scaled[is_left_out] = 0
    squares = scaled * scaled
    sums = squares.sum(axis=0), *(np.einsum("is,is->s", squares, other) for other in (scaled, squares))
    return count, least, most, least + mean * span, *sums, missing, infinite
