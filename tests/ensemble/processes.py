"""Real Dask processes on the loopback address, and clients that can be killed."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from contextlib import contextmanager

from bloomrisk.ensemble.parallel import batching
from tests.small_studies import hide_disk_from_workers, logged_study, run


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


class Processes:
    """A `dask scheduler` and its `dask worker`s, each started in a folder of its own."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        self.file = folder / "scheduler.json"
        dashboard = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self._options = ["--host", "127.0.0.1", *dashboard, "--scheduler-file", str(self.file)]
        # The timeouts end them even if whoever started them is killed.
        self.scheduler = self._start(["scheduler", "--port", "0", "--idle-timeout", "900"])
        try:
            wait_for(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        except BaseException:
            self.__exit__()
            raise
        self.address = json.loads(self.file.read_text())["address"]

    def add_worker(self, **environment):
        return self._start(["worker", "--nthreads", "1", "--no-nanny", "--death-timeout", "120"], environment)

    def _start(self, arguments, environment=None):
        place = self.folder / f"process{len(self.started)}"
        place.mkdir()
        with open(place / "log", "wb") as log:
            command = [sys.executable, "-m", "dask", *arguments, *self._options]
            variables = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(place)} | (environment or {})
            self.started.append(subprocess.Popen(command, cwd=place, env=variables, stdout=log, stderr=log))
        return self.started[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            process.kill()
            process.wait()


@contextmanager
def doomed_client(log, out, address, shares_disk):
    """A run in a process of its own, killed on leaving. It starts at once where a server can fork it."""
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload(
        ["bloomrisk.ensemble.resume", "bloomrisk.ensemble.parallel.cluster", "dask.array"]
    )
    process = context.Process(target=_client, args=(log, out, address, shares_disk))
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def _client(log, out, address, shares_disk):
    if not shares_disk:
        hide_disk_from_workers(setattr)
    batching.Pace.choose_batch = lambda *_: 1  # so that the test knows how many blocks are in flight
    batching.MOST_AHEAD = batching._AHEAD_UNMEASURED = 0
    run(
        logged_study(log, seconds=0.002),
        out=out,
        block_size=4,
        client=address,
        workers=None if address else 2,
    )
