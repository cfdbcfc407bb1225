"""Importance sampling of the inputs' tails, on NumPy arrays: a second opinion on subset simulation.

It follows no slope, so it finds an event that one or two inputs cause at their extremes, such as a
rare value of a choice, though nothing nearer the middle points there.
"""

import numpy as np
from scipy import special

from bloomrisk.array_basics import Array

WIDE = 2.0  # the standard deviation of the points that are spread in every input
FARTHEST = 7.0


def draw_tail_points(size: int, inputs: int, rarest: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points in standard normal space that reach past the probability `rarest`, and their weights.

    Half are wide in every input. Each of the others has one input spread evenly over its whole range.
    """
    reach = min(1 - special.ndtri(rarest), FARTHEST)
    z, is_wide = rng.standard_normal((size, inputs)), rng.random(size) < 0.5
    z[is_wide] *= WIDE
    rows = np.flatnonzero(~is_wide)
    z[rows, rng.integers(inputs, size=len(rows))] = rng.uniform(-reach, reach, len(rows))
    # The logarithm of each half's density over the normal one.
    wide = (z * z).sum(axis=1) * (1 - WIDE**-2) / 2 - inputs * np.log(WIDE)
    even = special.logsumexp(
        z * z / 2, axis=1, b=(np.abs(z) <= reach) * np.sqrt(np.pi / 2) / (reach * inputs)
    )
    return z, 2 * np.exp(-np.logaddexp(wide, even))
