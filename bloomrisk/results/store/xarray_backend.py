"""A store's arrays as lazy xarray variables, in which nothing damaged reads as a number.

Zarr alone would read a lost chunk as fill values, and a replaced store as if it were the old one. It also
spends several times as long on a chunk as reading it takes.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from bloomrisk.errors import InputError
from bloomrisk.results.store.chunks import Chunks
from bloomrisk.results.store.folder import IDENTITY

MEND = "Run the same study into the same folder again; it computes only what is missing or damaged."

_TASK_BYTES = 16_000_000
_TASK_MEMBERS = 2**19
_FEWEST_TASKS = 8


def explain_damage(path: Path) -> InputError:
    return InputError(f"{path} is damaged or missing. {MEND}")


def read_identity(root: Path) -> bytes:
    with suppress(OSError):
        return (root / IDENTITY).read_bytes()
    return b""


@dataclass(frozen=True)
class StoredBlocks:
    """A store as it was when opened. Its `pending` blocks read as blank."""

    chunks: Chunks
    size: int
    pending: Collection[int]
    identity: bytes

    def read(self, folder: str, block: int) -> np.ndarray:
        chunks = self.chunks
        if block in self.pending:
            return chunks.variables[folder].blank(chunks.block_size)
        chunk = chunks.read(folder, block)
        if read_identity(chunks.root) != self.identity:
            raise InputError(
                f"{chunks.root} has been replaced or removed since it was opened, or cannot be seen from "
                "where Dask computes. Open it again with open_results."
            )
        if chunk is None:
            raise explain_damage(chunks.root / chunks.key(folder, block))
        return chunk

    def members_a_task(self) -> int:
        """Whole blocks, and several if they are light: a Dask task costs more than reading one."""
        heaviest = max(variable.nbytes(1) for variable in self.chunks.variables.values())
        most = min(_TASK_BYTES // heaviest, _TASK_MEMBERS, self.size // _FEWEST_TASKS)
        return self.chunks.block_size * max(1, most // self.chunks.block_size)


def attach_values(described: xr.Dataset, blocks: StoredBlocks, *, as_dask: bool) -> xr.Dataset:
    """The Dataset that Zarr describes, with its values read from `blocks` as they are used."""
    results = xr.open_dataset(
        blocks,  # type: ignore[arg-type]
        engine=_Backend,
        described=described,
        cache=False,
    )
    return results.chunk(member=blocks.members_a_task(), token=repr(blocks)) if as_dask else results


class _Backend(BackendEntrypoint):
    def open_dataset(  # type: ignore[override]
        self, blocks: StoredBlocks, *, described: xr.Dataset, drop_variables: Any = None
    ) -> xr.Dataset:
        return described.assign(
            {
                folder: (item.dims, indexing.LazilyIndexedArray(_Array(blocks, str(folder))), item.attrs)
                for folder, item in described.data_vars.items()
                if folder in blocks.chunks.variables
            }
        )


class _Array(BackendArray):
    def __init__(self, blocks: StoredBlocks, folder: str) -> None:
        self._blocks, self._folder = blocks, folder
        variable = blocks.chunks.variables[folder]
        self._axis, self.shape, self.dtype = variable.axis, variable.shape(blocks.size), variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        """Each index is a number, or a slice or array that ascends, and acts on its own axis."""
        axis, block_size = self._axis, self._blocks.chunks.block_size
        wanted = [np.atleast_1d(index) if np.isscalar(index) else index for index in key]
        parts = []
        for block, members in _split_by_block(wanted[axis], self.shape[axis], block_size):
            parts.append(_index_each_axis(self._blocks.read(self._folder, block), wanted, axis, members))
        if not parts:
            parts = [
                _index_each_axis(self._blocks.chunks.variables[self._folder].blank(0), wanted, axis, slice(0))
            ]
        dropped = tuple(place for place, index in enumerate(key) if np.isscalar(index))
        return np.concatenate(parts, axis).squeeze(dropped)


def _split_by_block(index: slice | np.ndarray, size: int, block_size: int) -> list[tuple[int, Any]]:
    """The blocks that hold these members, each with their places in it."""
    if isinstance(index, slice):
        start, stop, step = index.indices(size)
        if step == 1:
            firsts = range(start - start % block_size, stop, block_size) if start < stop else ()
            return [(first // block_size, slice(max(start - first, 0), stop - first)) for first in firsts]
        index = np.arange(start, stop, step)
    blocks, places = np.divmod(index % size, block_size)
    runs = np.flatnonzero(np.diff(blocks, prepend=-1))
    return list(zip(blocks[runs].tolist(), np.split(places, runs[1:]), strict=False))


def _index_each_axis(chunk: np.ndarray, key: list[Any], axis: int, members: Any) -> np.ndarray:
    part = chunk
    for place, index in enumerate(key):
        part = part[(*[slice(None)] * place, members if place == axis else index)]
    # A view would keep its whole chunk in memory until all the others have been read.
    return part if part.size == chunk.size else part.copy()
