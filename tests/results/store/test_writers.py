import threading

import numpy as np
import pytest

from bloomrisk import RunError
from bloomrisk.results.store import writers
from bloomrisk.results.store.writers import Writers

CONTENT = np.arange(200, dtype=np.uint8)


@pytest.mark.parametrize(("slots", "most"), [(2, 0), (40, 10), (4000, 25)])
def test_few_blocks_wait_and_all_are_written(slots, most, tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "_WAITING_BYTES", 25 * CONTENT.nbytes)
    write, turns = writers.write_files, threading.Semaphore(0)
    monkeypatch.setattr(
        writers, "write_files", lambda *arguments: turns.acquire(timeout=10) and write(*arguments)
    )
    with Writers(tmp_path, tmp_path) as behind:
        for block in range(40):
            if block == most:  # Until now `add` had to return with nothing written.
                turns.release(40)
            behind.add({f"y/{block}": CONTENT}, slots)
            assert len(list(tmp_path.glob("y/*"))) >= block + 1 - most
    assert [file.read_bytes() for file in tmp_path.glob("y/*")] == [CONTENT.tobytes()] * 40


def test_a_last_block_that_cannot_be_written_is_an_error(tmp_path):
    (tmp_path / "y").write_text("in the way")
    with pytest.raises(RunError, match="Cannot write"), Writers(tmp_path, tmp_path) as behind:
        behind.add({"y/0": CONTENT}, slots=200)
