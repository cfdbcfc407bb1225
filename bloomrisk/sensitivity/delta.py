"""Borgonovo's delta: the probability that moves when a parameter becomes known.

Half the L1 distance between two densities is the largest gain in probability of any set of outputs.
So we choose that set from smoothed counts of ranks, and then count the gain. Counted on the members
that chose the set it is too large, and on other members too small, by about as much: we take the mean,
and let the interval span both. Ranks make it exact for ties, events and any monotone transform.
"""

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.sensitivity.estimates import compute_error_of_sum, stack_bounds
from bloomrisk.sensitivity.sample_method import DUMMIES, PlainSample, SampleMethod, Scores, rank_in_unit

BANDWIDTHS = (0.002, 0.03, 0.1, 0.3)  # as shares of the ranks; the best on held-out members is used


class Delta(SampleMethod):
    indices = ("delta",)

    def __init__(self, sample: PlainSample) -> None:
        self.sample = sample
        self.count = 2 * int(np.clip(round(np.cbrt(sample.size) / 2), 1, 50))
        self.slices = [(ranks * self.count).astype(np.uint8) for ranks in sample.ranks_and_dummies()]
        self.cells = 2 * self.count * max(1, 16 // self.count)
        gaps = np.subtract.outer(*[np.arange(self.cells) / self.cells] * 2)
        # Cut off, since subnormal numbers would slow the products a hundredfold.
        kernels = [np.exp(-0.5 * (gaps / width) ** 2) * (np.abs(gaps) < 4 * width) for width in BANDWIDTHS]
        self.smoothers = np.array(kernels, dtype=np.float32)

    def __call__(self, y: Array) -> Scores:
        shape = (self.sample.batches, self.count, self.cells)
        place = self.sample.batch * (self.count * self.cells) + (rank_in_unit(y) * self.cells).astype(np.intp)
        rows = []
        for slices in self.slices:
            counts = np.bincount(place + slices * np.intp(self.cells), minlength=np.prod(shape))
            rows.append(self._delta((counts.reshape(shape) / len(y)).astype(np.float32)))
        value, low, high = np.array(rows, dtype=float).T
        return Scores(
            {"delta": stack_bounds(value, low, high)[:, :-DUMMIES]}, self.sample.inert_level(value[-DUMMIES:])
        )

    def _delta(self, shares: Array) -> tuple[float, float, float]:
        """From the share of members in each (batch, slice, cell)."""
        whole = shares.sum(axis=0)
        others = whole - shares
        others /= others.sum(axis=(1, 2), keepdims=True)
        slices, cells = others.sum(axis=2, keepdims=True), others.sum(axis=1, keepdims=True)
        # Each batch's own excess over independence, linearised about the margins of the others.
        own = shares - shares.sum(axis=2, keepdims=True) * cells - slices * shares.sum(axis=1, keepdims=True)
        own += shares.sum(axis=(1, 2), keepdims=True) * slices * cells
        excess = (others - slices * cells).reshape(-1, self.cells)
        gains = [
            (own * (excess @ smoother > 0).reshape(own.shape)).sum(axis=(1, 2)) for smoother in self.smoothers
        ]
        held, fits = (
            np.sum(gains, axis=1),
            np.array([_measure_gain(whole, smoother) for smoother in self.smoothers]),
        )
        # A rougher set must earn its overfitting, or chance would pick it where nothing matters.
        best = int(np.argmax(held - (fits - held) / 2))
        held_out, fitted, smoother = held[best], fits[best], self.smoothers[best]
        # Slices blur the parameter. Twice as wide a slice loses at least as much again.
        blur = max(fitted - _measure_gain(whole[::2] + whole[1::2], smoother), 0)
        half = self.sample.reach * compute_error_of_sum(gains[best]) + abs(fitted - held_out) / 4
        return (held_out + fitted) / 2, min(held_out, fitted) - half, max(held_out, fitted) + half + blur


def _measure_gain(shares: Array, smoother: Array) -> float:
    excess = shares - np.outer(shares.sum(axis=1), shares.sum(axis=0))
    return excess[excess @ smoother > 0].sum()
