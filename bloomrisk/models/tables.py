"""Tables: straight lines between points, as a function of time or of any value."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bloomrisk.errors import InputError
from bloomrisk.models.expression import Expr, apply, node

MAX_ROWS = 20_000
# Each takes (x, table). A piece's number rises with x, across repeats too.
LOOKUPS = ("lookup", "lookup_slope", "lookup_piece")


class Pieces(NamedTuple):
    """Piece i follows the first i knots, so the first and the last are the held ends."""

    knots: NDArray[np.float64]
    since: NDArray[np.float64]
    level: NDArray[np.float64]
    slope: NDArray[np.float64]


@dataclass(frozen=True, repr=False)
class Lookup:
    x: tuple[float, ...]
    y: tuple[float, ...]
    repeat: float | None = None

    @classmethod
    def through(cls, x: ArrayLike, y: ArrayLike, repeat: float | None = None, where: str = "table") -> Self:
        """The table through these points, or an error that says why there is none."""
        xs, ys = (np.asarray(column, dtype=float).ravel() for column in (x, y))
        if len(xs) != len(ys):
            raise InputError(
                f"{where}: x has {len(xs):,} values and y has {len(ys):,}. Give one y for each x."
            )
        if not 2 <= len(xs) <= MAX_ROWS:
            advice = "For a constant, use a parameter." if len(xs) < 2 else "Thin it, or use [forcing]."
            raise InputError(f"{where}: a table has from 2 to {MAX_ROWS:,} points, not {len(xs):,}. {advice}")
        if not (np.abs([xs, ys]) < 1e150).all():
            raise InputError(f"{where}: it holds a value that is missing or infinite. Give finite numbers.")
        if (wrong := np.diff(xs) <= 0).any():
            before, after = xs[wrong.argmax() :][:2]
            advice = "Sort the points by x." if after < before else "Keep one; for a jump, use where(...)."
            raise InputError(
                f"{where}: the table is not sorted: x must increase, but {after:g} follows {before:g}. "
                f"{advice}"
            )
        if repeat is not None and xs[0] + repeat <= xs[-1] and (xs[0] + repeat, ys[0]) != (xs[-1], ys[-1]):
            raise InputError(
                f"{where}: with repeat = {repeat:g} the table starts again at x = {xs[0] + repeat:g}, but "
                f"its points go on to {xs[-1]:g}. Remove those from there on, or raise repeat."
            )
        return cls(tuple(xs.tolist()), tuple(ys.tolist()), repeat and float(repeat))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.x, self.y, self.repeat)).encode()).hexdigest()[:32]

    def __repr__(self) -> str:
        return f"table {self.digest}"  # nodes are told apart by this text

    @cached_property
    def pieces(self) -> Pieces:
        x, y = np.array(self.x), np.array(self.y)
        if self.repeat and x[-1] < x[0] + self.repeat:
            x, y = np.append(x, x[0] + self.repeat), np.append(y, y[0])
        return Pieces(x, np.r_[x[0], x], np.r_[y[0], y], np.r_[0.0, np.diff(y) / np.diff(x), 0.0])

    def evaluate(self, op: str, x: Any) -> Any:
        knots, since, level, slope = self.pieces
        turns = np.floor((x - knots[0]) / self.repeat) if self.repeat else 0.0
        x = x - turns * (self.repeat or 0.0)
        place = np.searchsorted(knots, x, "right")
        if op == "lookup":
            return level[place] + slope[place] * (np.clip(x, knots[0], knots[-1]) - since[place])
        found = slope[place] if op == "lookup_slope" else turns * (len(knots) - 1) + place
        return np.where(np.isnan(x), np.nan, found)

    def count_knots(self, end: float) -> float:
        """About how many lie from 0 to `end`."""
        return len(self.x) * (end / self.repeat + 2 if self.repeat else 1)

    def unroll(self, end: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Points that give the same lines from 0 to `end`, with no repeating."""
        x = self.pieces.knots
        if self.repeat:
            turns = np.arange(math.floor(-x[0] / self.repeat), math.floor((end - x[0]) / self.repeat) + 2)
            x = (x[:-1] + self.repeat * turns[:, None]).ravel()
        x = np.unique(np.r_[0.0, x[x > 0]])
        return x, self.evaluate("lookup", x)


def name_table(name: str) -> str:
    """The symbol that stands for a table until it is written out. No other name can be spelt so."""
    return f"{name}()"


def make_leaf(table: Lookup) -> Expr:
    return node("table", value=table)


def look_up(table: Lookup, x: Expr | float) -> Expr:
    return apply("lookup", x, make_leaf(table))
