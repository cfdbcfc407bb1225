"""What every method returns, and the arithmetic of intervals that they share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

from bloomrisk.array_basics import Array
from bloomrisk.notes import Note


@dataclass
class IndexEstimates:
    """One scenario's indices. A series is one saved time or layer, or the only one of a plain output."""

    # Each is (size, 3, series, factor[, factor]): value, low and high at each of `sizes`.
    # The first is the one to rank by.
    indices: dict[str, Array]
    sizes: list[int]
    inert_level: Array  # by series
    undefined: dict[str, Array] = field(default_factory=dict)  # a reason, and the series it holds for
    gaps: list[str] = field(default_factory=list)  # why some of the indices are NaN throughout
    warnings: list[Note] = field(default_factory=list)
    overall: dict[str, Array] = field(default_factory=dict)  # over all series, as (3, factor[, factor])


def list_nested_sizes(n: int, series: int, *, smallest: int = 64, most: int = 8) -> list[int]:
    """The sizes at which to show how indices settle: halves of `n`, ascending. Over time, only `n`."""
    halves = [n >> k for k in range(1, most) if n >> k >= smallest] if series == 1 else []
    return [*reversed(halves), n]


def find_student_reach(confidence: float, samples: Any) -> Any:
    """How many standard errors, estimated from this many samples, an interval reaches to each side."""
    return stdtrit(np.asarray(samples) - 1, 0.5 + confidence / 2)


def compute_jackknife_error(left_out: Array) -> Array:
    """The standard error, from estimates that each leave one batch out (axis 0)."""
    return np.sqrt((len(left_out) - 1) * left_out.var(axis=0))


def compute_error_of_sum(parts: Array) -> Array:
    """The standard error of the sum of independent parts (axis 0)."""
    return np.sqrt(len(parts) * parts.var(axis=0, ddof=1))


def stack_bounds(value: Any, low: Any, high: Any, least: float = 0, most: float = 1) -> Array:
    """Value, low and high stacked. The ends stay where the truth can lie, but always hold the value."""
    low, high = np.clip(low, least, most), np.clip(high, least, most)
    return np.stack([value, np.minimum(low, value), np.maximum(high, value)])
