"""One block's chunks in a Zarr store: encoded where they are computed, written whole or not at all.

Zarr can read these files. They are written here because a worker may see no disk and must hand over
finished bytes, and because a chunk has to be checked without being decoded.
"""

import json
import os
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import google_crc32c
import numpy as np
from numcodecs import Zstd

from bloomrisk.errors import RunError
from bloomrisk.results.tally import Tally
from bloomrisk.study.variables import Variable

ZSTD_LEVEL = -1  # Fast, and enough for the repeats in a Saltelli design's columns.
LOG = "status/log"  # Our own records. Zarr ignores files that lie inside an array's folder.

Files = dict[str, np.ndarray]  # path in the store -> bytes, in the order in which to write them

_ZSTD = Zstd(ZSTD_LEVEL)
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1, 2) if os.name == "nt" else ()

Result = TypeVar("Result")


@dataclass(frozen=True)
class Chunks:
    """Where the blocks of a store lie. A block is one chunk of every variable.

    A block's log bears the store's `mark`, and its chunks' checksums. So a sound chunk of other results, such
    as a sync client leaves for a while, is not taken for one of these. Release 1.0 made no mark.
    """

    root: Path
    variables: Mapping[str, Variable]  # by the name of the array's folder
    block_size: int
    mark: str = ""
    moved: Mapping[str, str] = field(default_factory=dict)  # folders that a copy has spelt otherwise

    def __reduce__(self) -> tuple[Any, ...]:
        # A Windows path cannot be unpickled on a Linux worker, nor the other way round.
        return _rebuild_chunks, (str(self.root), self.variables, self.block_size, self.mark, self.moved)

    def key(self, folder: str, block: int) -> str:
        place = (str(block) if dim == "member" else "0" for dim in self.variables[folder].dims)
        return f"{self.moved.get(folder, folder)}/c/{'/'.join(place)}"

    def encode(self, block: int, arrays: Mapping[str, np.ndarray], tally: Tally) -> Files:
        """The files of a block. Its status comes last, as that marks it done."""
        files, checksums = {}, {}
        for folder, variable in sorted(self.variables.items(), key=lambda item: item[0] == "status"):
            chunk = arrays[variable.name]
            if chunk.shape != variable.shape(self.block_size):
                whole = variable.blank(self.block_size)
                whole[variable.at(slice(chunk.shape[variable.axis]))] = chunk
                chunk = whole
            chunk = np.ascontiguousarray(chunk, variable.dtype.newbyteorder("<"))
            content = _append_checksum(_ZSTD.encode(chunk) if is_packed(variable) else chunk)
            files[self.key(folder, block)], checksums[folder] = content, content[-4:].tobytes().hex()
        log = json.loads(tally.to_json()) | {"mark": self.mark, "checksums": checksums}
        return {_name_log(block): _append_checksum(json.dumps(log).encode())} | files

    def read(self, folder: str, block: int) -> np.ndarray | None:
        """A chunk, or None if it is missing or damaged."""
        variable = self.variables[folder]
        content = read_checked(self.root / self.key(folder, block))
        if content is None:
            return None
        raw = _ZSTD.decode(content) if is_packed(variable) else content
        if len(raw) != variable.nbytes(self.block_size):
            return None
        return np.frombuffer(raw, variable.dtype.newbyteorder("<")).reshape(variable.shape(self.block_size))

    def tally(self, block: int) -> Tally | None:
        if not (log := self._read_log(block)):
            return None
        return Tally.from_json(json.dumps({key: log[key] for key in log if key not in ("mark", "checksums")}))

    def _read_log(self, block: int) -> dict[str, Any]:
        content = read_checked(self.root / _name_log(block))
        return {} if content is None else json.loads(content.tobytes())

    def members_done(self, block: int, *, thorough: bool) -> int:
        """How many members of a block are stored and sound.

        Unless `thorough`, trajectories are judged by their length; their checksums wait for the reader.
        """
        status = self.read("status", block)
        if status is None:
            return 0
        log = self._read_log(block)
        # A tool that copies only what Zarr knows drops all the logs, which leaves the chunks' own checksums.
        if log.get("mark", "") != self.mark and (log or (self.root / LOG).exists()):
            return 0
        for folder, variable in self.variables.items():
            length = None if thorough or is_packed(variable) else variable.nbytes(self.block_size)
            found = read_checksum(self.root / self.key(folder, block), length)
            if not found or found != log.get("checksums", {}).get(folder, found):
                return 0
        by_member = np.moveaxis(status, self.variables["status"].axis, 0).reshape(self.block_size, -1)
        return int(np.count_nonzero(by_member.all(axis=1)))


def _rebuild_chunks(root: str, *rest: Any) -> Chunks:
    return Chunks(Path(root), *rest)


def is_packed(variable: Variable) -> bool:
    """Trajectories hardly compress, and left as they are their length tells if they are whole."""
    return "time" not in variable.dims


def write_files(
    root: Path, staging: Path, files: Mapping[str, np.ndarray | bytes], *, sync: bool = False
) -> None:
    """Write each file aside, then move it into place.

    Only the run that holds the folder has a staging folder, so the straggling workers of a dead run
    cannot write into the store.
    """
    # Plain strings and unbuffered writes halve the time in Python, which limits a large cluster's client.
    draft = os.path.join(staging, secrets.token_hex(8))
    for key, content in files.items():
        try:
            with open(draft, "wb", buffering=0) as stream:
                rest = memoryview(content)  # type: ignore[arg-type]
                while rest:
                    rest = rest[stream.write(rest) :]
                if sync:
                    os.fsync(stream.fileno())
            move = partial(os.replace, draft, os.path.join(root, key))
            try:
                retry_while_busy(move)
            except FileNotFoundError:
                if not os.path.exists(draft):
                    raise
                (root / key).parent.mkdir(parents=True, exist_ok=True)
                retry_while_busy(move)
        except OSError as error:
            if root.is_dir() and not staging.is_dir():
                raise RunError(
                    f"Cannot write in {root.parent}: {staging.name} is gone. Another run has taken the "
                    "folder over, or it was tidied. Run the same study again once no other is running."
                ) from None
            raise RunError(
                f"Cannot write {root / key}: {error.strerror or error}. What was written so far is kept: "
                "make room, or close the program that has the file open, and run the same study again."
            ) from None


def retry_while_busy(action: Callable[[], Result]) -> Result:
    """Windows refuses to touch a file while a reader, a virus scanner or a sync client has it open."""
    for seconds in _PAUSES:
        try:
            return action()
        except PermissionError:
            time.sleep(seconds)
    return action()


def _name_log(block: int) -> str:
    return f"{LOG}/{block}"


def _append_checksum(content: bytes | np.ndarray) -> np.ndarray:
    """The bytes followed by their CRC-32C, as Zarr's codec of that name has it."""
    body = np.frombuffer(content, np.uint8)
    checksum = np.array([google_crc32c.value(body)], "<u4")
    return np.concatenate([body, checksum.view(np.uint8)])


def read_checksum(path: Path, length: int | None = None) -> str:
    """That of a sound file, or else "". Given the `length` of its content, it is judged by that alone."""
    if length is None:
        body = read_checked(path)
        return "" if body is None else google_crc32c.value(body).to_bytes(4, "little").hex()
    with suppress(OSError), retry_while_busy(lambda: open(path, "rb", buffering=0)) as stream:
        stream.seek(length)
        if len(rest := stream.read(5)) == 4:
            return rest.hex()
    return ""


def read_checked(path: Path) -> np.ndarray | None:
    """A file's bytes without their checksum, or None if it is missing or damaged."""
    try:
        content = retry_while_busy(path.read_bytes)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise RunError(f"Cannot read {path}: {error.strerror or error}.") from None
    body = np.frombuffer(content, np.uint8)[:-4]
    is_sound = len(body) > 0 and google_crc32c.value(body) == int.from_bytes(content[-4:], "little")
    return body if is_sound else None
