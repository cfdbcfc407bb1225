"""The sums behind Sobol indices: Saltelli's for the first and second order, Jansen's for the total."""

import numpy as np

from bloomrisk.array_basics import Array

Sums = dict[str, Array]


def sum_rows(rows: Array, factors: int, second_order: bool) -> Sums:
    """From (point, scramble, role, replicate, series) to sums as (scramble, series, ...)."""
    count = np.full((rows.shape[1], rows.shape[4]), rows.shape[0] * rows.shape[3])
    if np.isnan(rows.sum()):
        is_whole = ~np.isnan(rows).any(axis=(2, 3), keepdims=True)
        rows, count = np.where(is_whole, rows, 0), is_whole.sum(axis=(0, 2, 3)) * rows.shape[3]
    a, b, ab = rows[:, :, 0], rows[:, :, -1], rows[:, :, 1 : factors + 1]
    change = ab - a[:, :, None]
    sums = {
        "count": count,
        "values": (a + b).sum(axis=(0, 2)),
        "squares": (a * a + b * b).sum(axis=(0, 2)),
        "first": np.einsum("psrt,psfrt->stf", b, change),
        "total": np.einsum("psfrt,psfrt->stf", change, change) / 2,
    }
    if second_order:
        # Points and replicates last, as the inner axis of a matrix product.
        ba, ab = (x.transpose(1, 4, 2, 0, 3) for x in (rows[:, :, factors + 1 : -1], ab))
        ba, ab = (np.ascontiguousarray(x).reshape(*x.shape[:3], -1) for x in (ba, ab))
        closed = ba @ ab.swapaxes(-1, -2) - (a * b).sum(axis=(0, 2))[..., None, None]
        pairs = np.triu(closed - sums["first"][..., :, None] - sums["first"][..., None, :], 1)
        sums["second"] = pairs + pairs.swapaxes(-1, -2) + np.diag(np.full(factors, np.nan))
    return sums
