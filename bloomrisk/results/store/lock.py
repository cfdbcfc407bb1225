"""Who may write in a results folder: one run at a time, and no dead one stays in the way.

The system's lock ends with its process, but a cluster's file system may lack it, or hold it on one node
alone, and a sync folder knows nothing of it. So a run also shows a pulse, in the staging folder through which
it writes. Whoever finds one that has stopped removes that folder, after which its owner can write no more.
"""

import errno
import itertools
import os
import secrets
import shutil
import socket
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import psutil

from bloomrisk.errors import InputError

_LOCK, _STAGING, _PULSE = ".bloomrisk.lock", ".bloomrisk-staging-", "pulse"
_BEAT_SECONDS, _WATCH_SECONDS = 1.0, 8.0
_LONG_DEAD_SECONDS = 600  # more than two machines' clocks differ by


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.staging = folder.absolute() / f"{_STAGING}{secrets.token_hex(6)}"  # Windows paths are short.

    def acquire(self) -> None:
        with ExitStack() as held:
            try:
                is_locked = _lock_file(held.enter_context(open(self.folder / _LOCK, "ab")))
            except BlockingIOError:
                raise self._explain_use("") from None
            # Ours shows before we look for others, so two runs that start together cannot miss each other.
            self.staging.mkdir()
            held.callback(shutil.rmtree, self.staging, ignore_errors=True)
            self._start_pulse(held)
            for other in self.staging.parent.glob(f"{_STAGING}*"):
                if other != self.staging:
                    self._check_dead(other / _PULSE, is_locked)
                    _remove_staging(other)
            self._held = held.pop_all()

    def release(self) -> None:
        self._held.close()

    def _start_pulse(self, held: ExitStack) -> None:
        owner, stop = f"{socket.gethostname()}\n{os.getpid()}", threading.Event()
        pulse = self.staging / _PULSE
        pulse.write_text(f"{owner}\n0", "utf-8")

        def beat() -> None:
            for count in itertools.count(1):
                if stop.wait(_BEAT_SECONDS):
                    return
                with suppress(OSError), pulse.open("r+", encoding="utf-8") as stream:  # never seen empty
                    stream.write(f"{owner}\n{count}")

        thread = threading.Thread(target=beat, name="bloomrisk-pulse", daemon=True)
        thread.start()
        held.callback(thread.join)
        held.callback(stop.set)

    def _check_dead(self, pulse: Path, is_locked: bool) -> None:
        first = _read_pulse(pulse)
        host, process, *_ = [*first.splitlines(), "", ""]
        if is_locked and host in ("", socket.gethostname()):
            return
        if host == socket.gethostname() and process.isdecimal() and not psutil.pid_exists(int(process)):
            return
        with suppress(OSError):
            if time.time() - pulse.stat().st_mtime > _LONG_DEAD_SECONDS:
                return
        deadline = time.monotonic() + _WATCH_SECONDS
        while time.monotonic() < deadline and pulse.parent.exists():
            if _read_pulse(pulse) not in (first, ""):
                raise self._explain_use(f" (process {process} on {host})" if host else "")
            time.sleep(_BEAT_SECONDS / 5)

    def _explain_use(self, owner: str) -> InputError:
        return InputError(
            f"{self.folder} is in use by another run{owner}. Wait for that one, stop it, or choose another "
            "folder."
        )


def _lock_file(file: BinaryIO) -> bool:
    """Take the system's lock until the file is closed. False if this file system has none."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError from None
        return False
    return True


def _read_pulse(pulse: Path) -> str:
    """Opening it anew gets past a network file system's cache, which looking at its date would not."""
    with suppress(OSError), pulse.open(encoding="utf-8", errors="replace") as stream:
        return stream.read(1000)
    return ""


def _remove_staging(staging: Path) -> None:
    """Renamed first, since a straggling worker could keep it from ever being empty."""
    with suppress(OSError):
        staging = staging.rename(staging.with_name(f"{_STAGING}{secrets.token_hex(6)}"))
    shutil.rmtree(staging, ignore_errors=True)
