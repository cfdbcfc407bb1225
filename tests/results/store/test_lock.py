import os
import socket
import subprocess
import sys
import time

import pytest

from bloomrisk import InputError, RunError
from bloomrisk.results.store import lock
from bloomrisk.results.store.chunks import write_files
from bloomrisk.results.store.folder import Folder
from tests.small_studies import assert_same, run, tank


@pytest.fixture
def without_locks(monkeypatch):
    """As on Lustre mounted with noflock, or between two machines that sync a folder."""
    monkeypatch.setattr(lock, "_lock_file", lambda _: False)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.02)


def leave_pulse(folder, host, process=1):
    pulse = folder / ".bloomrisk-staging-0/pulse"
    pulse.parent.mkdir()
    pulse.write_text(f"{host}\n{process}\n7")
    return pulse


def test_a_live_run_is_seen_without_the_systems_lock(out, without_locks):
    with Folder(out) as first:
        with pytest.raises(InputError, match=rf"in use by another run \(process {os.getpid()} on "):
            run(tank(), out=out)
        assert list(out.glob(".bloomrisk-staging-*")) == [first.staging]


def test_a_run_killed_on_another_node_is_not_in_the_way(out, without_locks, monkeypatch):
    monkeypatch.setattr(lock, "_WATCH_SECONDS", 0.1)
    leave_pulse(out, "node01")
    assert_same(run(tank(), out=out), run(tank()))
    assert not list(out.glob(".bloomrisk-staging-*"))


@pytest.mark.parametrize("sign", ["its process is gone", "its pulse is old", "the system's lock is free"])
def test_a_run_that_is_surely_dead_is_not_waited_for(tmp_path, monkeypatch, sign):
    if sign == "the system's lock is free":
        leave_pulse(tmp_path, socket.gethostname(), os.getpid())
    else:
        monkeypatch.setattr(lock, "_lock_file", lambda _: False)
    if sign == "its process is gone":
        with subprocess.Popen([sys.executable, "-S", "-c", ""]) as process:
            pass
        leave_pulse(tmp_path, socket.gethostname(), process.pid)
    if sign == "its pulse is old":
        os.utime(leave_pulse(tmp_path, "node01"), (time.time() - 3600,) * 2)
    monkeypatch.setattr(lock, "_WATCH_SECONDS", None)  # Waiting would raise.
    with Folder(tmp_path) as folder:
        assert list(tmp_path.glob(".bloomrisk-staging-*")) == [folder.staging]


def test_a_suspended_run_that_was_taken_for_dead_can_write_no_more(out, without_locks, monkeypatch):
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 1000)
    monkeypatch.setattr(lock, "_WATCH_SECONDS", 0)
    with Folder(out) as first, Folder(out), pytest.raises(RunError, match="has taken the folder over"):
        write_files(first.root, first.staging, {"last/c/0": b"late"})
    assert_same(run(tank(), out=out), run(tank()))
