"""A plain sample of inputs, and what a method that works from one must provide."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.samplers.counters import draw_units, make_stream_keys
from bloomrisk.sensitivity.estimates import find_student_reach

DUMMIES = 16


def rank_in_unit(values: Array) -> Array:
    """Ranks scaled into (0, 1). Equal values, infinite ones too, share the middle of their ranks."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ((counts.cumsum() - counts / 2) / len(values))[inverse]


def centre(values: Array) -> Array:
    """With mean 0 and a sum of squares of 1."""
    values = values - values.mean()
    values /= np.abs(values).max()
    return values / np.sqrt(values @ values)


@dataclass(frozen=True)
class PlainSample:
    values: Array  # (parameter, member)
    batch: Array  # each member's batch, from 0; batches are independent of each other
    confidence: float
    players: tuple[tuple[int, ...], ...] = ()  # the parameters in each row of the ranking
    noisy: bool = False

    @property
    def size(self) -> int:
        return len(self.batch)

    @cached_property
    def batches(self) -> int:
        return int(self.batch.max()) + 1

    @cached_property
    def reach(self) -> float:
        return float(find_student_reach(self.confidence, self.batches))

    def ranks(self) -> Iterator[Array]:
        return map(rank_in_unit, self.values)

    def ranks_and_dummies(self) -> Iterator[Array]:
        """Each parameter's ranks, then those of made-up parameters that cannot matter."""
        yield from self.ranks()
        for key in make_stream_keys(0, "dummy", DUMMIES):
            yield rank_in_unit(draw_units(key, np.arange(self.size)))

    def inert_level(self, dummies: Array) -> float:
        """What one more made-up parameter would stay under, at the sample's confidence."""
        reach = find_student_reach(2 * self.confidence - 1, DUMMIES) * np.sqrt(1 + 1 / DUMMIES)
        largest = float(np.quantile(dummies, self.confidence, method="higher"))  # in case they are skewed
        return max(float(dummies.mean() + reach * dummies.std(ddof=1)), largest, 0)


@dataclass(frozen=True)
class Scores:
    indices: dict[str, Array]  # each (3, factor): value, low, high
    inert_level: float
    explained: float = 1  # the share of the output's variation that the method can see


class SampleMethod(ABC):
    """Prepared once for a sample, then called for each output or time."""

    indices: ClassVar[tuple[str, ...]]
    # The share under which `explained` needs a warning, and that warning.
    shortfall: ClassVar[tuple[float, str]] = (0, "")

    @abstractmethod
    def __init__(self, sample: PlainSample) -> None: ...

    @abstractmethod
    def __call__(self, y: Array) -> Scores: ...

    def score_together(self, ys: Array) -> list[Scores]:
        """For several outputs as (member, series). A method may share work between them."""
        return [self(np.ascontiguousarray(y)) for y in ys.T]

    @staticmethod
    def most_members(parameters: int, series: int) -> int:
        """How many members are worth their memory and time."""
        return 2**25 // max(parameters, 16)
