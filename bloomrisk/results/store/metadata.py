"""A store's metadata: which arrays it has, and the attributes of the results."""

import json
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bloomrisk.results.access import check_format
from bloomrisk.results.build import ORDER
from bloomrisk.results.store.chunks import LOG, ZSTD_LEVEL, Chunks, is_packed
from bloomrisk.results.store.spelling import COORDINATES, find_moved, name_coordinates
from bloomrisk.study.variables import Variable

ROOT = "zarr.json"
BACKUP = f"{LOG}/backup"  # a copy of ROOT, since a store that has lost it could not be resumed
TRUE_NAME = "true_name"  # the attribute of an array whose folder could not take its name


@dataclass(frozen=True)
class StoredResults:
    """What a store says of itself."""

    attrs: dict[str, Any]
    chunks: Chunks
    size: int
    coordinates: dict[str, str]  # the folders of those besides `member`, each with its checksum if known


def read_metadata(root: Path, key: str = ROOT) -> StoredResults | None:
    """None unless this file is the sound metadata of one of our stores."""
    try:
        document = json.loads((root / key).read_bytes())
        attrs = from_stored_attrs(dict(document["attributes"]))
        attrs["format_version"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    check_format(attrs, str(root))
    try:
        arrays = _list_arrays(root, document)
        ours = {"member", *attrs[ORDER].split()}
        variables = {}
        for folder, array in arrays.items():
            name, dims = array.get("attributes", {}).get(TRUE_NAME, folder), array.get("dimension_names")
            if name in ours and re.fullmatch(r"\w+", folder):
                sizes = dict(zip(dims, array["shape"], strict=True))
                variables[folder] = Variable(name, tuple(dims), sizes, np.dtype(array["data_type"]))
        (block_size,) = arrays["member"]["chunk_grid"]["configuration"]["chunk_shape"]
        marks = arrays["member"].get("attributes", {})
        mark, checksums = marks.get("mark", ""), json.loads(marks.get("checksums", "{}"))
        # A copy that another program wrote has our attributes, but not our chunks.
        is_sealed = all(arrays[folder]["codecs"][-1]["name"] == "crc32c" for folder in variables)
        is_whole = is_sealed and len(variables) == len(ours) and isinstance(attrs["design"], str)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
    if not is_whole:
        return None
    dims = {dim for variable in variables.values() for dim in variable.dims}
    coordinates = {
        folder: checksums.get(folder, "")
        for folder, array in arrays.items()
        if array.get("attributes", {}).get(TRUE_NAME, folder) in {*COORDINATES, *dims} - {"member"}
        if re.fullmatch(r"\w+", folder)
    }
    chunks = Chunks(root, variables, block_size, mark, find_moved(root, variables))
    return StoredResults(attrs, chunks, arrays["member"]["shape"][0], coordinates)


def to_stored_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 lists the arrays as `variables`, which a Dataset cannot have and still go to NetCDF 3."""
    return {"variables" if key == ORDER else key: value for key, value in attrs.items()}


def from_stored_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {ORDER if key == "variables" else key: value for key, value in attrs.items()}


def _list_arrays(root: Path, document: Mapping[str, Any]) -> dict[str, Any]:
    if document.get("consolidated_metadata"):
        return document["consolidated_metadata"]["metadata"]
    # Some tools drop the consolidated copy when they change an attribute.
    return {path.parent.name: json.loads(path.read_bytes()) for path in root.glob(f"*/{ROOT}")}


def encode_metadata(
    chunks: Chunks, size: int, coords: Mapping[str, Any], attrs: Mapping[str, Any], reasons: Mapping[str, str]
) -> dict[str, bytes]:
    """Every file of a store but its blocks. `coords` are (dimension, values[, attributes]) by name."""
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    memory: dict[str, Any] = {}
    group = zarr.create_group(memory, zarr_format=3, attributes=_make_plain(to_stored_attrs(attrs)))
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
    checksums = {}
    for folder, name in name_coordinates(coords).items():
        _, values, *labels = coords[name]
        values, described = _encode_coordinate(np.asarray(values), *labels)
        array = group.create_array(
            folder,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype.kind in "OUT" else values.dtype,
            compressors=[Crc32cCodec()],
            dimension_names=[name],
            attributes=described | ({TRUE_NAME: name} if folder != name else {}),
            config={"write_empty_chunks": True},
        )
        array[:] = values
        checksums[folder] = memory[f"{folder}/c/0"].to_bytes()[-4:].hex()
    if chunks.mark:
        group["member"].update_attributes({"mark": chunks.mark, "checksums": json.dumps(checksums)})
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
