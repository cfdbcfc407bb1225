"""A store's metadata: which arrays it has, and the attributes of the results."""

import json
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bloomrisk.results.access import check_format
from bloomrisk.results.store.chunks import LOG, ZSTD_LEVEL, Chunks, is_packed
from bloomrisk.study.variables import Variable

ROOT = "zarr.json"
BACKUP = f"{LOG}/backup"  # a copy of ROOT, since a store that has lost it could not be resumed
TRUE_NAME = "true_name"  # the attribute of an array whose folder could not take its name
COORDINATES = ("member", "scenario", "replicate", "time")  # a model or the calendar may add others
MEMBER = Variable("member", ("member",), {}, np.dtype("i8"))

_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


@dataclass(frozen=True)
class StoredResults:
    """What a store says of itself."""

    attrs: dict[str, Any]
    chunks: Chunks
    size: int
    coordinates: tuple[str, ...]  # besides `member`


def read_metadata(root: Path, key: str = ROOT) -> StoredResults | None:
    """None unless this file is the sound metadata of one of our stores."""
    try:
        document = json.loads((root / key).read_bytes())
        attrs = dict(document["attributes"])
        attrs["format_version"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    check_format(attrs, str(root))
    try:
        arrays = _list_arrays(root, document)
        ours = {"member", *attrs["variables"].split()}
        variables = {}
        for folder, array in arrays.items():
            name, dims = array.get("attributes", {}).get(TRUE_NAME, folder), array.get("dimension_names")
            if name in ours and re.fullmatch(r"\w+", folder):
                sizes = dict(zip(dims, array["shape"], strict=True))
                variables[folder] = Variable(name, tuple(dims), sizes, np.dtype(array["data_type"]))
        (block_size,) = arrays["member"]["chunk_grid"]["configuration"]["chunk_shape"]
        # A copy that another program wrote has our attributes, but not our chunks.
        is_sealed = all(arrays[folder]["codecs"][-1]["name"] == "crc32c" for folder in variables)
        is_whole = is_sealed and len(variables) == len(ours) and isinstance(attrs["design"], str)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
    if not is_whole:
        return None
    dims = dict.fromkeys([*COORDINATES, *(dim for variable in variables.values() for dim in variable.dims)])
    coordinates = tuple(
        name for name in dims if name in arrays and name != "member" and re.fullmatch(r"\w+", name)
    )
    return StoredResults(
        attrs, Chunks(root, variables, block_size), arrays["member"]["shape"][0], coordinates
    )


def _list_arrays(root: Path, document: Mapping[str, Any]) -> dict[str, Any]:
    if document.get("consolidated_metadata"):
        return document["consolidated_metadata"]["metadata"]
    # Some tools drop the consolidated copy when they change an attribute.
    return {path.parent.name: json.loads(path.read_bytes()) for path in root.glob(f"*/{ROOT}")}


def name_folders(variables: Iterable[Variable], ignores_case: bool) -> dict[str, Variable]:
    """Each array's folder: its name, unless the file system refuses that or takes `N` and `n` for one."""
    folders, variables = {"member": MEMBER}, list(variables)
    taken = {*COORDINATES, "status", *(dim.casefold() for variable in variables for dim in variable.dims)}
    for place, variable in enumerate(variables):
        name = variable.name
        clashes = ignores_case and name != "status" and name.casefold() in taken
        is_refused = len(name.encode()) > 255 or (os.name == "nt" and _WINDOWS_DEVICE.fullmatch(name))
        folders[f"_{place}_{name[:50]}" if clashes or is_refused else name] = variable
        taken.add(name.casefold())
    return folders


def encode_metadata(
    chunks: Chunks, size: int, coords: Mapping[str, Any], attrs: Mapping[str, Any], reasons: Mapping[str, str]
) -> dict[str, bytes]:
    """Every file of a store but its blocks. `coords` are (dimension, values[, attributes]) by name."""
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    memory: dict[str, Any] = {}
    group = zarr.create_group(memory, zarr_format=3, attributes=_make_plain(attrs))
    for folder, variable in chunks.variables.items():
        more = {"reason": reasons[variable.name]} if variable.name in reasons else {}
        more |= {TRUE_NAME: variable.name} if folder != variable.name else {}
        group.create_array(
            folder,
            shape=variable.shape(size),
            chunks=variable.shape(chunks.block_size),
            dtype=variable.dtype,
            fill_value=variable.fill,
            compressors=[*[ZstdCodec(level=ZSTD_LEVEL)] * is_packed(variable), Crc32cCodec()],
            dimension_names=variable.dims,
            attributes=_make_plain(variable.attrs | more),
        )
    for name, (_, values, *labels) in coords.items():
        values, described = _encode_coordinate(np.asarray(values), *labels)
        array = group.create_array(
            name,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype.kind in "OUT" else values.dtype,
            compressors=[Crc32cCodec()],
            dimension_names=[name],
            attributes=described,
            config={"write_empty_chunks": True},
        )
        array[:] = values
    with warnings.catch_warnings(action="ignore"):  # that consolidation is an extension of the format
        zarr.consolidate_metadata(memory)
    found = {key: content.to_bytes() for key, content in memory.items()}
    return found | {BACKUP: found[ROOT]}


def _encode_coordinate(
    values: np.ndarray, attrs: Mapping[str, str] | None = None
) -> tuple[np.ndarray, dict[str, Any]]:
    """Dates are stored in the CF way, as numbers."""
    if values.dtype.kind != "M":
        return values, dict(attrs or {})
    dates = values.astype("datetime64[us]")
    units = f"microseconds since {dates[0].astype('datetime64[D]')}"
    return (dates - dates[0].astype("datetime64[D]")).astype("i8"), {
        "units": units,
        "calendar": "proleptic_gregorian",
    }


def _make_plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value.tolist() if hasattr(value, "tolist") else value for key, value in attrs.items()}
