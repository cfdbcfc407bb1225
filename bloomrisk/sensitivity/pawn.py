"""PAWN: how far the output's distribution function moves when a parameter is held to a slice."""

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.sensitivity.estimates import compute_jackknife_error, stack_bounds
from bloomrisk.sensitivity.sample_method import DUMMIES, PlainSample, SampleMethod, Scores, rank_in_unit

SLICES = 10
OUTPUT_CELLS = 500  # distribution functions are compared at this many quantiles


class Pawn(SampleMethod):
    """The median and the largest Kolmogorov-Smirnov distance over slices of equal probability."""

    indices = ("pawn", "pawn_max")

    def __init__(self, sample: PlainSample) -> None:
        self.sample = sample
        self.slices = [(ranks * SLICES).astype(np.uint8) for ranks in sample.ranks_and_dummies()]

    def __call__(self, y: Array) -> Scores:
        cells = min(OUTPUT_CELLS, len(y))
        place = self.sample.batch * (SLICES * cells) + (rank_in_unit(y) * cells).astype(np.intp)
        values, errors = [], []
        for slices in self.slices:
            shape = (self.sample.batches, SLICES, cells)
            counts = np.bincount(place + slices * np.intp(cells), minlength=np.prod(shape)).reshape(shape)
            below = counts[:, counts.any(axis=(0, 2))].cumsum(axis=-1, dtype=np.float32)
            whole = below.sum(axis=0)
            values.append(_measure_distances(whole.astype(float)))
            errors.append(compute_jackknife_error(_measure_distances(whole - below).T))
        indices = {}
        for name, value, error in zip(self.indices, np.transpose(values), np.transpose(errors), strict=True):
            # A largest gap is biased upward: by the dummies' level where there is no effect, and ever
            # less as the true gap stands out from chance.
            chance = value[-DUMMIES:].mean()
            bias = chance * np.cbrt(chance / np.maximum(value, chance))
            half = self.sample.reach * error
            indices[name] = stack_bounds(value, value - half - bias, value + half)[:, :-DUMMIES]
        return Scores(indices, self.sample.inert_level(np.array(values)[-DUMMIES:, 0]))


def _measure_distances(below: Array) -> Array:
    """The median and the largest distance, from cumulative counts as (..., slice, cell)."""
    overall = below.sum(axis=-2, keepdims=True)
    gaps = np.abs(below / np.maximum(below[..., -1:], 1) - overall / overall[..., -1:]).max(axis=-1)
    gaps *= below[..., -1] > 0
    return np.stack([np.median(gaps, axis=-1), gaps.max(axis=-1)])
