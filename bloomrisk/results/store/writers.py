"""Writing blocks behind a run, so that the client of a large cluster can receive the next ones meanwhile."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Self

from bloomrisk.results.store.chunks import Files, write_files

THREADS = 3
_SLOTS_A_WAITING_BLOCK = 4  # so that a kill loses little more than the blocks that were running
_WAITING_BYTES = 200e6


class Writers:
    """Use it in a `with` statement, which ends when every block is written, or raises why one was not."""

    def __init__(self, root: Path, staging: Path) -> None:
        self._root, self._staging = root, staging
        self._pool = ThreadPoolExecutor(THREADS, thread_name_prefix="bloomrisk-writer")
        self._waiting: deque[Future[None]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, fault: type[BaseException] | None, *_: object) -> None:
        with self._pool:
            if not fault:
                self._wait_until(0)

    def add(self, files: Files, slots: int) -> None:
        """`slots` is the number of threads that compute blocks."""
        if size := sum(content.nbytes for content in files.values()):
            self._waiting.append(self._pool.submit(write_files, self._root, self._staging, files))
            self._wait_until(min(slots // _SLOTS_A_WAITING_BLOCK, int(_WAITING_BYTES / size)))

    def _wait_until(self, left: int) -> None:
        while len(self._waiting) > left:
            self._waiting.popleft().result()
