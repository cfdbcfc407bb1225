"""The likelihoods of a fit, written down as they come, so that a killed fit can resume.

The sampler is a pure function of its seed and of these. It starts again, and is told what it was told before.
"""

import hashlib
import json
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.errors import RunError
from bloomrisk.study.study import Study
from bloomrisk.version import __version__

JOURNAL = ".bloomrisk-fit"
Scorer = Callable[[Array], tuple[Array, Array]]  # points to their log likelihoods and statuses


def read_journal_seed(folder: Path) -> int | None:
    with suppress(OSError, ValueError), (folder / JOURNAL).open("rb") as file:
        return int(file.readline(200).split(b" ")[0])
    return None


class Journal:
    """Use it in a `with` statement. What another study left in the folder is replaced."""

    def __init__(self, folder: Path, study: Study, may_resume: bool) -> None:
        attrs = {key: value for key, value in study.to_attrs().items() if key != "study_source"}
        digest = hashlib.sha256(json.dumps([__version__, attrs], sort_keys=True).encode()).hexdigest()
        self._path, self._title = folder / JOURNAL, f"{study.seed} {digest}\n".encode()
        self._may_resume = may_resume

    def __enter__(self) -> Self:
        self._path.touch()
        self._file = self._path.open("r+b", buffering=0)
        if self._file.read(len(self._title)) != self._title or not self._may_resume:
            self._write(0, self._title)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def recall_or_score(self, score: Scorer, points: Array) -> tuple[Array, Array]:
        """An entry counts only if it is whole and was made for these very points."""
        place, count, checksum = self._file.tell(), len(points), zlib.crc32(np.ascontiguousarray(points).data)
        entry = self._file.read(4 + 9 * count)
        if len(entry) == 4 + 9 * count and entry[:4] == struct.pack("<I", zlib.crc32(entry[4:], checksum)):
            return np.frombuffer(entry, "<f8", count, 4), np.frombuffer(entry, "u1", count, 4 + 8 * count)
        found, status = score(points)
        body = found.astype("<f8").tobytes() + status.tobytes()
        self._write(place, struct.pack("<I", zlib.crc32(body, checksum)) + body)
        return found, status

    def _write(self, place: int, content: bytes) -> None:
        try:
            self._file.truncate(place)
            self._file.seek(place)
            self._file.write(content)
        except OSError as error:
            raise RunError(
                f"Cannot write {self._path}: {error.strerror}. Make room, and run the study again to go on."
            ) from None
