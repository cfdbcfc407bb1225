"""Compiled code, kept on disk for other processes. Whatever goes wrong here costs only time."""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

MOST_BYTES, MOST_ENTRIES = 200_000_000, 2000
_OFF = ("off", "0", "no", "false")
_SUFFIX = ".kernel"
_SEAL_BYTES = hashlib.sha256().digest_size


def recall(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` gives, from disk if it has been called under this key before."""
    if (folder := _open_folder()) is None:
        return build()
    entry = folder / (hashlib.sha256(key.encode()).hexdigest() + _SUFFIX)
    if (found := _read_entry(entry)) is None:
        found = build()
        with suppress(OSError):
            _write_entry(entry, found)
        with suppress(OSError):
            _trim(folder)
    return found


def find_folder() -> Path | None:
    """The folder that BLOOMRISK_CACHE names, or else the usual one. None if the cache is turned off."""
    if chosen := os.environ.get("BLOOMRISK_CACHE", "").strip():
        return None if chosen.lower() in _OFF else Path(chosen).expanduser()
    variable, usual = {
        "win32": ("LOCALAPPDATA", "AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", ".cache"))
    caches = Path(os.environ.get(variable, ""))
    return (caches if caches.is_absolute() else Path.home() / usual) / "bloomrisk"


def _open_folder() -> Path | None:
    with suppress(OSError, RuntimeError):  # the second, for a user without a home
        if (parent := find_folder()) is not None:
            parent.mkdir(0o700, parents=True, exist_ok=True)
            # Several people may name one scratch folder.
            folder = parent / ("compiled" if sys.platform == "win32" else f"compiled-{os.geteuid()}")
            folder.mkdir(0o700, exist_ok=True)
            return folder if _is_private(folder.stat()) else None
    return None


def _is_private(status: os.stat_result) -> bool:
    """Entries are run as code, so nobody else may write them. On Windows the folder's own rights decide."""
    if sys.platform == "win32":
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _seal(entry: Path, content: bytes) -> bytes:
    """It covers the name too, so that an entry is void under any other."""
    return hashlib.sha256(entry.name.encode() + content).digest()


def _read_entry(entry: Path) -> bytes | None:
    with suppress(OSError), entry.open("rb") as file:
        if not _is_private(status := os.fstat(file.fileno())) or status.st_size > MOST_BYTES:
            return None
        seal, content = file.read(_SEAL_BYTES), file.read()
        if seal == _seal(entry, content):
            with suppress(OSError):
                os.utime(entry)
            return content
    return None


def _write_entry(entry: Path, content: bytes) -> None:
    """A reader sees all of an entry or none, so processes need no lock."""
    handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", entry.parent)
    try:
        with open(handle, "wb") as file:
            file.write(_seal(entry, content) + content)
        os.replace(draft, entry)
    finally:
        Path(draft).unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    """Remove what was used longest ago, which in time takes in the drafts of killed processes."""
    entries = []
    with os.scandir(folder) as listing:
        for item in listing:
            with suppress(OSError):  # another process may be trimming too
                if item.name.endswith(_SUFFIX):
                    entries.append((item.stat().st_mtime_ns, item.stat().st_size, item.path))
    total = 0
    for count, (_, size, path) in enumerate(sorted(entries, reverse=True), 1):
        total += size
        if total > MOST_BYTES or count > MOST_ENTRIES:
            with suppress(OSError):
                os.unlink(path)
