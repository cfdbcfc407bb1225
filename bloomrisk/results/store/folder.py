"""A results folder in use by one run: its lock, and which of its files are ours to change."""

import errno
import json
import os
import re
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from bloomrisk.errors import InputError, RunError
from bloomrisk.results.store import metadata
from bloomrisk.results.store.chunks import LOG, retry_while_busy, write_files
from bloomrisk.results.store.lock import FolderLock
from bloomrisk.results.store.metadata import BACKUP, ROOT, StoredResults
from bloomrisk.results.store.spelling import COORDINATES

STORE = "ensemble.zarr"
IDENTITY = f"{LOG}/identity"  # changes when the store is replaced, so that open Datasets can tell

_ANSWERS = (
    "risk.csv",
    "sensitivity.csv",
    "safe_limits.csv",
    "posterior.csv",
    "validation.csv",
    "report.html",
)
_LITTER = re.compile(r"\.DS_Store|\._.*|desktop\.ini|Thumbs\.db|Icon\r")  # of file managers and sync clients
_OURS_IN_ARRAY = re.compile(r"zarr\.json|c(/\d+)+|log/(\d+|backup|identity)")


class Folder:
    """Use it in a `with` statement, which holds the lock."""

    def __init__(self, out: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.expanduser(out))
        self.root = self.path.absolute() / STORE
        self._lock = FolderLock(self.path)
        self.staging = self._lock.staging

    def __enter__(self) -> Self:
        if self.path.name == STORE:
            raise InputError(
                f"{self.path} is the name of the store inside a results folder. Give that folder instead, "
                f"{self.path.parent}, or another."
            )
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except InputError:
            raise
        except (FileExistsError, NotADirectoryError):
            raise InputError(
                f"{self.path} cannot be a folder for results: a file is in the way. Choose another."
            ) from None
        except (OSError, ValueError) as error:
            raise self._explain_unwritable(error) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _explain_unwritable(self, error: Exception) -> Exception:
        kind = RunError if getattr(error, "errno", 0) == errno.ENOSPC else InputError
        return kind(
            f"Cannot write in {self.path}: {getattr(error, 'strerror', error)}. Choose another folder."
        )

    def read_stored(self) -> StoredResults | None:
        """The results that are here, if any."""
        found = metadata.read_metadata(self.root) or metadata.read_metadata(self.root, BACKUP)
        if found and found.chunks.moved:
            for name, place in found.chunks.moved.items():
                with suppress(OSError):  # Its blocks are then computed again.
                    (self.root / place).rename(self.root / name)
            found = replace(found, chunks=replace(found.chunks, moved={}))
        if (
            found is None
            and os.path.lexists(self.root)
            and (not self.root.is_dir() or not all(map(_LITTER.fullmatch, os.listdir(self.root))))
        ):
            raise InputError(
                f"{self.path / STORE} is not from bloomrisk, or is damaged beyond repair, so it is left "
                "alone even with --overwrite. Move or delete it yourself, or choose another folder."
            )
        return found

    def clear(self, stored: StoredResults) -> None:
        """Remove the arrays of these results. Their root stays until replaced, to show whose this is."""
        self.remove_answers()
        # The status goes first: without it nothing else counts as computed.
        for name in dict.fromkeys(["status", *stored.chunks.variables, *stored.coordinates, *COORDINATES]):
            for place, _, names in os.walk(self.root / name, topdown=False):
                for path in (Path(place, each) for each in names):
                    if _OURS_IN_ARRAY.fullmatch(path.relative_to(self.root / name).as_posix()):
                        self._remove(path)
                with suppress(OSError):  # It holds someone else's file.
                    os.rmdir(place)

    def remove_answers(self) -> None:
        """Those written for the members that were here must not be taken for the new ones'."""
        for name in _ANSWERS:
            self._remove(self.path / name)

    def _remove(self, path: Path) -> None:
        try:
            retry_while_busy(lambda: path.unlink(missing_ok=True))
        except OSError as error:
            raise RunError(
                f"Cannot remove {path}: {error.strerror}. Close the program that has it open."
            ) from None

    def begin(self, files: Mapping[str, bytes]) -> None:
        """Write the metadata of unfinished results. The root comes first, as it claims the store."""
        self._publish({ROOT: files[ROOT], **files})
        if not (self.root / IDENTITY).exists():
            self._publish({IDENTITY: uuid.uuid4().hex.encode()})

    def finish(self, files: Mapping[str, bytes]) -> None:
        """Write the metadata of finished results. The root comes last, as it says that they are."""
        self._publish({key: files[key] for key in sorted(files, key=lambda key: key == ROOT)})

    def replace_attrs(self, amend: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
        """Change what finished results say of themselves."""
        root = json.loads((self.root / ROOT).read_bytes())
        attrs = metadata.to_stored_attrs(amend(metadata.from_stored_attrs(root["attributes"])))
        content = json.dumps(root | {"attributes": attrs}, indent=2).encode()
        self.finish({BACKUP: content, ROOT: content})

    def _publish(self, files: Mapping[str, bytes]) -> None:
        for key, content in files.items():
            path = self.root / key
            if not (path.is_file() and path.read_bytes() == content):
                write_files(self.root, self.staging, {key: content}, sync=key == ROOT)
