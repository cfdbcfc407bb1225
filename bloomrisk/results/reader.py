"""Reads results a piece at a time, so that a store of any size takes little memory, and picks members."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError
from bloomrisk.results.entries import get_input, has_input
from bloomrisk.results.series import RUN_DIMS, SeriesAxes
from bloomrisk.samplers import Design
from bloomrisk.samplers.counters import draw_words, make_stream_keys
from bloomrisk.solvers import Status

READ_VALUES = 2**20  # at once from a store
PIECE_VALUES = 2**17  # at once to a kernel, to stay in the processor's cache
BATCHES = 16


class Reader:
    """A variable as (member, replicate, scenario, series), with 1 for a dimension that it lacks.

    A series is one entry of `axes`. With `status`, runs that did not end well are NaN.
    """

    def __init__(self, values: xr.DataArray, status: xr.DataArray | None = None) -> None:
        self.axes = SeriesAxes.of(values)
        self._values = values.variable.set_dims([*RUN_DIMS, *self.axes.sizes])
        self.members, self.replicates, self.scenarios = self._values.shape[:3]
        self.series = self.axes.count
        self.status = None if status is None else Reader(status)
        stored = max(self._values.chunks[0]) if self._values.chunks else 1
        self._step = stored * max(1, READ_VALUES * self.members // (stored * max(self._values.size, 1)))

    def read(self, members: slice = slice(None)) -> Array:
        # On this machine even when a cluster is connected: its workers may not see the store.
        read = self._values[members].compute(scheduler="threads").values
        read = read.reshape(*read.shape[:3], self.series)
        if self.status is None:
            return read
        is_ok = self.status.read(members) == Status.OK
        if is_ok.shape[1] != self.replicates:
            is_ok = is_ok.all(axis=1, keepdims=True)
        return np.asarray(read, float) if is_ok.all() else np.where(is_ok, read, np.nan)

    def take(self, members: Array, series: slice = slice(None), replicates: int | None = None) -> Array:
        """These members in the order given, and only so many of their replicates."""
        order = np.argsort(members, kind="stable")
        groups = np.split(members[order], np.flatnonzero(np.diff(members[order] // self._step)) + 1)
        pieces = (self.read(slice(g[0], g[-1] + 1))[g - g[0], :replicates, :, series] for g in groups)
        return np.concatenate(list(pieces))[order.argsort()]

    def pieces(self, unit: int = 1) -> Iterator[Array]:
        """One scenario's members in order, as (member, replicate, series), in whole `unit`s but the last."""
        piece, rest = unit * max(1, PIECE_VALUES // (unit * self.replicates * self.series)), np.empty(0)
        for start in range(0, self.members, self._step):
            read = self.read(slice(start, start + self._step))[:, :, 0]
            read = np.concatenate([rest, read]) if len(rest) else read
            whole = len(read) if start + self._step >= self.members else len(read) - len(read) % unit
            for first in range(0, whole, piece):
                yield read[first : min(first + piece, whole)]
            rest = read[whole:]


def read_inputs(results: xr.Dataset, names: list[str], members: Array) -> Array:
    """The sampled values of these members, as (name, member)."""
    values = np.empty((len(names), len(members)))
    for row, name in zip(values, names, strict=True):
        if not has_input(results, name):
            raise InputError(f"These results have lost the input {name}. Keep the inputs with the outputs.")
        # Masking with `where` spreads an input over the replicates and scenarios, and blanks some of them.
        row[:] = np.fmax.reduce(Reader(get_input(results, name)).take(members), axis=(1, 2, 3))
    return values


def is_shuffled(design: Design, is_intact: bool) -> bool:
    """Whether the first members are as good a sample as any, so that the rest need not be read."""
    return is_intact and design.method not in ("efast", "grid", "table")


def pick_members(members: int, design: Design, is_intact: bool, most: int) -> tuple[Array, Array]:
    """Up to `most` independent members, so ordered that the first are a fair sample, and their batches."""
    if is_shuffled(design, is_intact):
        # The rows of one base point share most of their values, so take only its first and its last.
        roles = sorted({0, design.rows_per_base - 1})
        bases = np.arange(min(design.n, most // len(roles)))
        batches = bases.repeat(len(roles)) % (design.scrambles if design.scrambles > 1 else BATCHES)
        return (design.rows_per_base * bases[:, None] + roles).ravel(), batches
    rows = np.unique(design.repeats) if is_intact and design.repeats is not None else np.arange(members)
    rows = rows[draw_words(make_stream_keys(0, "rows", 1)[0], rows).argsort()[:most]]
    return rows, np.arange(len(rows)) % BATCHES
