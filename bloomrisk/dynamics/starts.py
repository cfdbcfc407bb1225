"""Where the search for equilibria starts: fixed patterns, scaled to each member."""

from functools import lru_cache

import numpy as np

from bloomrisk.dynamics.balance import Balance, Floats


@lru_cache(maxsize=256)
def _make_pattern(
    system: Balance, count: int, decades: float, half: int, level: int
) -> tuple[Floats, Floats]:
    """Offsets and factors (state, start): a start is offset + factor * the state's size."""
    rng, n = np.random.default_rng([count, half]), len(system.states)
    even = (np.arange(count) + 0.25 + 0.5 * half) / count
    shares = np.stack([rng.permutation(even) for _ in range(n)])  # a Latin hypercube
    # Most starts lie within two decades of the size, and a few much farther out.
    centred = 2 * shares - 1
    gaps = 10 ** (min(decades, 2) * centred + max(decades - 2, 0) * centred**7)
    # Some states sit at zero, where Newton's method would only creep up on a multiple root.
    zeros = rng.random((n, count)) < 0.5
    zeros[:, 0], zeros[:, count // 16 if level else 0 :] = True, False

    offsets, factors = np.zeros((2, n, count))
    for state, (low, high) in enumerate(system.bounds):
        if low < 0 < high:
            factors[state] = gaps[state] * np.where(rng.permutation(count) % 4 == 1, -1, 1)
        else:
            offsets[state], factors[state] = (low, gaps[state]) if low >= 0 else (high, -gaps[state])
        if np.isfinite(high - low) and half == 0:
            offsets[state], factors[state] = low + (high - low) * shares[state], 0
        if low <= 0 <= high and not system.populations[state]:
            offsets[state, zeros[state]], factors[state, zeros[state]] = 0, 0
    return offsets, factors


def scatter_starts(
    system: Balance, count: int, decades: float, centre: Floats, half: int, level: int
) -> Floats:
    """Starts (state, start, member) within the bounds, round the sizes `centre` (state, member)."""
    offsets, factors = _make_pattern(system, count, decades, half, level)
    points = offsets[:, :, None] + factors[:, :, None] * centre[:, None, :]
    for row, (low, high) in zip(points, system.bounds, strict=True):
        # A start beyond a bound is folded back inside.
        anchor = min(max(0.0, low), high)
        for bound in {low, high} - {anchor, -np.inf, np.inf}:
            share = (row - anchor) / (bound - anchor)
            row[...] = np.where(share > 1, anchor + (bound - anchor) * share / (1 + share), row)
    return points
