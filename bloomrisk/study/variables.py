"""The variables of a results Dataset: their dimensions, types and attributes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bloomrisk.models import Label
from bloomrisk.solvers import Status


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]
    sizes: Mapping[str, int]  # of every dimension but `member`
    dtype: np.dtype
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def axis(self) -> int:
        return self.dims.index("member")

    @property
    def entry_shape(self) -> tuple[int, ...]:
        """Of one run's values."""
        return tuple(self.sizes[dim] for dim in self.dims if dim not in ("scenario", "member", "replicate"))

    @property
    def fill(self) -> float:
        """What stands where nothing has been computed."""
        return math.nan if self.dtype.kind == "f" else 0

    def shape(self, members: int) -> tuple[int, ...]:
        return tuple(members if dim == "member" else self.sizes[dim] for dim in self.dims)

    def nbytes(self, members: int) -> int:
        return math.prod(self.shape(members)) * self.dtype.itemsize

    def at(self, members: Any) -> tuple[Any, ...]:
        """The index that picks these members."""
        return (*[slice(None)] * self.axis, members)

    def empty(self, members: int) -> np.ndarray:
        return np.empty(self.shape(members), self.dtype)

    def blank(self, members: int) -> np.ndarray:
        return np.full(self.shape(members), self.fill, self.dtype)


def make_attrs(role: str, label: Label, expression: str = "") -> dict[str, Any]:
    return {"role": role} | label.to_attrs() | ({"expression": expression} if expression else {})


def make_status_attrs() -> dict[str, Any]:
    return {
        "long_name": "how the member's run ended",
        "flag_values": np.array([status.value for status in Status], np.uint8),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
