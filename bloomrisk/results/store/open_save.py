"""Opening and saving the results in a folder."""

from __future__ import annotations

import os
import sys
import uuid
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import LocalStore

from bloomrisk.array_basics import cut_spans
from bloomrisk.errors import InputError, shown, warn
from bloomrisk.models.calendar import to_dates
from bloomrisk.models.parts import write_unit
from bloomrisk.notes import Cause, Note, write_notes
from bloomrisk.results.access import require_finished
from bloomrisk.results.build import ORDER, UNFINISHED, keep_old_attr_name, make_member_index
from bloomrisk.results.store import metadata
from bloomrisk.results.store.chunks import Chunks, read_checksum, write_files
from bloomrisk.results.store.folder import STORE, Folder
from bloomrisk.results.store.metadata import BACKUP, ROOT, TRUE_NAME
from bloomrisk.results.store.spelling import COORDINATES, check_apart, name_folders
from bloomrisk.results.store.xarray_backend import (
    MEND,
    StoredBlocks,
    attach_values,
    explain_damage,
    read_identity,
)
from bloomrisk.results.tally import Tally
from bloomrisk.study.variables import Variable


def open_results(path: str | PathLike[str]) -> xr.Dataset:
    """The results in a folder, read as they are used. Unfinished ones open too, with a warning.

    Parameters
    ----------
    path : str or path
        The folder that `bloomrisk run` wrote, or that `run` was given as `out`.

    Returns
    -------
    xarray.Dataset
        What `run` gave. Members that are missing or damaged on disk have the status `pending`.

    Examples
    --------
    >>> import bloomrisk as br
    >>> study = {"model": "lake_oxygen", "time": {"end": 10}, "sampling": {"method": "random", "n": 8}}
    >>> _ = br.run(study | {"parameters": {"q": {"spread": 0.1}}}, out="results")
    >>> br.open_results("results").sizes["member"]
    8
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"open_results takes the path of a results folder, got {shown(path)}.")
    folder = Path(os.path.expanduser(path))
    if folder.is_file() and folder.suffix.lower() in (".zip", ".tar", ".tgz", ".gz", ".7z"):
        raise InputError(f"{folder} is an archive. Unpack it, and give the results folder that it holds.")
    if folder.is_file():
        raise InputError(
            f"{folder} is a file, and results are a folder: the one that `bloomrisk run` wrote. In Python, "
            "xarray.open_dataset opens a NetCDF copy, which serves as results too."
        )
    is_store = folder.name == STORE or ((folder / ROOT).is_file() and not (folder / STORE).exists())
    results = open_store((folder if is_store else folder / STORE).absolute())
    if not results.attrs["finished"]:
        warn(f"{folder}: {results.attrs['notes']} {MEND}")
    return results


def open_store(root: Path, *, is_checked: bool = False) -> xr.Dataset:
    """`is_checked` says that every block is known to be sound."""
    identity, stored = read_identity(root), metadata.read_metadata(root)
    if stored is None:
        if metadata.read_metadata(root, BACKUP):
            raise explain_damage(root / ROOT)
        advice = "Give the folder that `bloomrisk run` wrote, or that was passed as out=."
        if not root.exists():
            # Unpacking an archive often puts its folder inside another.
            if inner := sorted(root.parent.glob(f"*/{STORE}/{ROOT}")):
                advice = f"There are results in {inner[0].parents[1]}: give that folder."
            raise InputError(f"{root} does not exist. {advice}")
        raise InputError(
            f"{root} is not a store of bloomrisk results. {advice} "
            "A copy that to_zarr made opens with xarray.open_zarr."
        )
    chunks, attrs = stored.chunks, dict(stored.attrs)
    check_apart(root, chunks.variables)
    blocks = [] if is_checked else cut_spans(0, stored.size, chunks.block_size)
    done = [chunks.members_done(block, thorough=False) for block in range(len(blocks))]
    if missing := sum(max(len(span) - count, 0) for span, count in zip(blocks, done, strict=True)):
        cause = "are damaged or missing on disk" if attrs["finished"] else "have yet to run"
        note = Note(f"{UNFINISHED} {missing:,} of {stored.size:,} members {cause}.", Cause.UNFINISHED)
        attrs |= {"finished": 0} | write_notes([note])

    pending = frozenset(block for block, count in enumerate(done) if not count)
    values = StoredBlocks(chunks, stored.size, pending, identity)
    # With a cluster as Dask's default, Dask arrays would be read by workers that may not see this disk.
    results = attach_values(
        _describe_store(root, stored.coordinates), values, as_dask=not _has_default_client()
    )
    return _restore_dataset(results.drop_encoding(), attrs, stored.size)


def _describe_store(root: Path, coordinates: dict[str, str]) -> xr.Dataset:
    """The store as Zarr has it: its coordinates, and every array's dimensions and attributes."""
    for name, checksum in coordinates.items():
        if not (found := read_checksum(file := root / name / "c/0")) or found != (checksum or found):
            raise explain_damage(file)
    store = LocalStore(root, read_only=True)  # A path with "::" in it would be taken for an address.
    return xr.open_dataset(
        store,  # type: ignore[arg-type]
        engine="zarr",
        zarr_format=3,
        cache=False,
        decode_cf=False,
        consolidated=None,
        drop_variables=["member"],
    )


def _restore_dataset(results: xr.Dataset, attrs: dict[str, Any], size: int) -> xr.Dataset:
    """As a run in memory gives them: the same names, order, types and attributes."""
    found = {item.attrs.pop(TRUE_NAME, name): item for name, item in results.variables.items()}
    found["status"].attrs["flag_values"] = np.array(found["status"].attrs["flag_values"], np.uint8)
    coords: dict[str, Any] = {"member": make_member_index(size)}
    for name in [
        name for name in dict.fromkeys([*COORDINATES[1:], *map(str, results.dims)]) if name in found
    ]:
        labels = found[name].values
        coords[name] = (
            name,
            labels.astype(object) if labels.dtype.kind in "UT" else labels,
            found[name].attrs,
        )
    if "time" in coords and "calendar" in found["time"].attrs:
        start = np.datetime64(found["time"].attrs["units"].split()[-1]).item()
        coords["time"] = ("time", to_dates(found["time"].values / 1e6, start, "second"))
    for item in found.values():  # Release 1.0 stored units as they were written.
        if "units" in item.attrs and "calendar" not in item.attrs:
            item.attrs["units"] = write_unit(item.attrs["units"])
    order = dict.fromkeys([*attrs[ORDER].split(), *found])
    results = xr.Dataset({name: found[name] for name in order if name not in coords}, coords, attrs)
    return keep_old_attr_name(results)


def _has_default_client() -> bool:
    with suppress(KeyError, ValueError):
        return bool(sys.modules["distributed"].default_client())
    return False


def save_results(results: xr.Dataset, out: str | PathLike[str], overwrite: bool = False) -> xr.Dataset:
    """Write results that are in memory, such as imported runs, to a folder."""
    require_finished(results)
    size = results.sizes["member"]
    variables = [
        Variable(
            str(name),
            tuple(map(str, item.dims)),
            {str(d): n for d, n in item.sizes.items()},
            item.dtype,
            item.attrs,
        )
        for name, item in results.data_vars.items()
    ]
    coords = {
        str(name): (name, results[name].values, results[name].attrs)
        for name in results.dims
        if name != "member"
    }
    attrs = results.attrs | {ORDER: " ".join(item.name for item in variables)}
    attrs.pop("tally", None)  # There is none for each block, so these results cannot be resumed.
    block_size = max(1, min(size, 65_536, 16_000_000 // sum(item.nbytes(1) for item in variables)))
    with Folder(out) as folder:
        if stored := folder.read_stored():
            if not overwrite:
                raise InputError(
                    f"{folder.path} holds results already. Choose another folder, or replace them with "
                    "--overwrite."
                )
            folder.clear(stored)
        chunks = Chunks(folder.root, name_folders(variables), block_size, uuid.uuid4().hex)
        folder.begin(metadata.encode_metadata(chunks, size, coords, attrs, {}))
        for block, span in enumerate(cut_spans(0, size, block_size)):
            part = results.isel(member=slice(span.start, span.stop))
            arrays = {item.name: part[item.name].values for item in variables} | {"member": np.array(span)}
            write_files(folder.root, folder.staging, chunks.encode(block, arrays, Tally()))
        return open_store(folder.root, is_checked=True)
