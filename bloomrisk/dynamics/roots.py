"""The equilibria of many members, one a row."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.balance import Balance, Floats, Values, take_members


@dataclass(frozen=True)
class Roots:
    member: NDArray[np.intp]
    face: NDArray[np.intp]
    x: Floats  # (root, state)
    index: Floats  # +1 with an even number of unstable directions within the face, -1 with an odd, else 0
    inner: Floats  # the leading real part within the face
    invasion: Floats  # (root, state): the growth rate of each absent population; -inf for the other states
    eigenvalues: NDArray[np.complex128]  # (root, state), padded with NaN; no columns unless asked for

    def __len__(self) -> int:
        return len(self.member)

    def __getitem__(self, rows: Any) -> "Roots":
        columns = [getattr(self, field.name) for field in fields(self)]
        if isinstance(rows, slice):
            return Roots(*(column[rows] for column in columns))
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Roots(*(column.take(rows, axis=0) for column in columns))  # quicker than indexing

    @staticmethod
    def joined(parts: Sequence["Roots"]) -> "Roots":
        return Roots(
            *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Roots))
        )

    def renumbered(self, members: NDArray[np.intp]) -> "Roots":
        return replace(self, member=members[self.member])

    @property
    def leading(self) -> Floats:
        return np.maximum.reduce([self.inner, *self.invasion.T])

    def counts(self, size: int, chosen: NDArray[np.bool_] | None = None) -> NDArray[np.intp]:
        """How many of the (chosen) roots each member has."""
        return np.bincount(self.member if chosen is None else self.member[chosen], minlength=size)

    def attracting(self, size: int, leading: Floats) -> NDArray[np.bool_]:
        """The stable roots. Exactly on a threshold none is strictly stable, and the marginal one attracts."""
        stable, centre = leading < 0, (self.inner == 0) & (self.index != 0)
        return stable | ((leading == 0) & ~centre & (self.counts(size, stable) == 0)[self.member])

    def values(self, system: Balance, values: Values) -> dict[str, float | Floats]:
        """What an expression needs at each root: the states, and its member's values."""
        return take_members(values, self.member) | dict(zip(system.states, self.x.T, strict=True))

    def ranks(self) -> NDArray[np.intp]:
        """Each root's place among its member's. The rows must be in order of member."""
        return np.arange(len(self)) - np.searchsorted(self.member, self.member)
