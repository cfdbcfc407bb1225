"""`combine`: one value from the rows of a day."""

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.files.table import DataTable

COMBINATIONS = ("mean", "median", "min", "max")


def combine_days(
    table: DataTable, times: Array, values: Array, below: Array, how: str
) -> tuple[Array, Array, Array, int]:
    """One value a day, at 00:00; and how many rows with no value made no difference."""
    days, groups = np.unique(times.astype("M8[D]") if times.dtype.kind == "M" else times, return_inverse=True)
    known = ~np.isnan(values)
    counts = np.bincount(groups[known], minlength=len(days))
    has_value = counts > 0
    starts, sizes = (np.cumsum(counts) - counts)[has_value], counts[has_value]

    def combine(column: Array) -> Array:
        # In sorted order, so that the order of the rows cannot move the last digit.
        ordered = column[known][np.lexsort((column[known], groups[known]))]
        combined = np.full(len(days), np.nan)
        if how == "mean":
            combined[has_value] = np.add.reduceat(ordered, starts) / sizes
        elif how == "median":
            combined[has_value] = (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2
        else:
            combined[has_value] = ordered[starts + (sizes - 1) * (how == "max")]
        return combined

    # A value below detection lies between 0 and its limit, and so a day's value has two bounds too.
    high = combine(values)
    low = combine(np.where(below, 0, values)) if below.any() else high
    is_below = (low <= 0) & (high > low)
    if (partly := (high > low) & ~is_below).any():
        table.caution(
            f"{table.where}: on {partly.sum():,} day(s), the first {days[partly][0]}, only some rows are "
            f"below detection. Their {how} is taken midway between that with these rows at 0 and at the "
            "limit."
        )
    blanks = int((~known & has_value[groups]).sum())
    days = days.astype("M8[us]") if times.dtype.kind == "M" else days
    return days, np.where(partly, (low + high) / 2, high), is_below, blanks
