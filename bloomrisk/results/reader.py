"""Reads an output a piece at a time, so that stored results of any size take little memory."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array
from bloomrisk.solvers import Status

READ_VALUES = 2**20  # at once from a store
PIECE_VALUES = 2**17  # at once to a kernel, to stay in the processor's cache


def loaded(variable: xr.Variable) -> Array:
    # On this machine even when a cluster is connected: its workers may not see the store.
    return variable.compute(scheduler="threads").values


def _with_dimensions(variable: xr.Variable, dims: tuple[str, ...]) -> xr.Variable:
    return variable.set_dims({dim: variable.sizes.get(dim, 1) for dim in dims})


class Output:
    """One scenario's values as (member, replicate, series), NaN where a member did not run to the end."""

    def __init__(self, values: xr.DataArray, status: xr.DataArray | None = None) -> None:
        self._values = _with_dimensions(values.variable, ("member", "replicate", "time"))
        self._status = None if status is None else _with_dimensions(status.variable, ("member", "replicate"))
        self.members, self.replicates, self.series = self._values.shape

    def pieces(self, unit: int = 1, series: slice = slice(None), stop: int | None = None) -> Iterator[Array]:
        """The members up to `stop` in order, a whole number of `unit`s at a time but for the last."""
        values, stop = self._values[:, :, series], self.members if stop is None else stop
        width = values.shape[1] * values.shape[2]
        stored = max(values.chunks[0]) if values.chunks else unit
        step = stored * max(1, READ_VALUES // (stored * width))
        piece = unit * max(1, PIECE_VALUES // (unit * width))
        rest = None
        for start in range(0, stop, step):
            read = self._masked(values, slice(start, min(start + step, stop)))
            if rest is not None and len(rest):
                read = np.concatenate([rest, read])
            whole = len(read) if start + step >= stop else len(read) - len(read) % unit
            for first in range(0, whole, piece):
                yield read[first : min(first + piece, whole)]
            rest = read[whole:]

    def take(self, members: Array, series: slice = slice(None)) -> Array:
        """These members, in the order given."""
        order = np.argsort(members, kind="stable")
        ascending, start = members[order], 0
        taken = np.empty((len(members), self.replicates, len(range(self.series)[series])))
        for piece in self.pieces(series=series, stop=int(members.max(initial=-1)) + 1):
            first, last = np.searchsorted(ascending, [start, start + len(piece)])
            taken[order[first:last]] = piece[ascending[first:last] - start]
            start += len(piece)
        return taken

    def status_counts(self) -> Array:
        """The number of runs with each status."""
        codes = (piece[piece > 0].astype(np.uint8) for piece in self._statuses())
        return np.sum([np.bincount(piece, minlength=max(Status) + 1) for piece in codes], axis=0)

    def failures(self) -> Array:
        """Whether each member failed in any replicate."""
        return np.concatenate([(piece > Status.EXCLUDED).any(axis=1) for piece in self._statuses()])

    def gaps(self) -> Array:
        """Whether each member ran to the end and yet lacks a value."""
        is_missing = np.concatenate([np.isnan(piece).any(axis=(1, 2)) for piece in self.pieces()])
        return is_missing & np.concatenate([(piece == Status.OK).all(axis=1) for piece in self._statuses()])

    def _statuses(self) -> Iterator[Array]:
        assert self._status is not None
        for start in range(0, self.members, READ_VALUES):
            yield loaded(self._status[start : start + READ_VALUES])

    def _masked(self, values: xr.Variable, members: slice) -> Array:
        read = np.asarray(loaded(values[members]), dtype=float)
        if self._status is None:
            return read
        is_ok = loaded(self._status[members]) == Status.OK
        if is_ok.shape[1] != read.shape[1]:
            is_ok = is_ok.all(axis=1, keepdims=True)
        return read if is_ok.all() else np.where(is_ok[..., None], read, np.nan)


def input_values(results: xr.Dataset, names: list[str], members: Array) -> Array:
    """The sampled values of these members, as (name, member)."""
    values = np.empty((len(names), len(members)))
    for row, name in zip(values, names, strict=True):
        row[:] = Output(results[name]).take(members)[:, 0, 0]
    return values
