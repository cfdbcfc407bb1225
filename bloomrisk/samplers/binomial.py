"""Exact bounds on a share, from a count of independent draws."""

import numpy as np
from scipy import special

from bloomrisk.array_basics import Array


def bound_binomial(hits: Array, counts: Array, confidence: float, *, upper: bool) -> Array:
    """One end of the Clopper-Pearson interval, element by element."""
    tail = (1 - confidence) / 2
    if upper:
        end = np.where(hits < counts, special.betaincinv(hits + 1, counts - hits, 1 - tail), 1.0)
    else:
        end = np.where(hits > 0, special.betaincinv(hits, counts - hits + 1, tail), 0.0)
    return np.where(counts > 0, end, np.nan)
