"""Two single-thread Dask workers against two local threads, and how many cores one study can keep busy.

Starts `dask scheduler` and two `dask worker`s on the loopback address. The standard workload has five
outputs here, and goes into a folder.
"""

import dataclasses
import operator
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import psutil
from distributed import Client
from scale import standard_study

import bloomrisk as br
from bloomrisk.ensemble import block_size, resume
from bloomrisk.ensemble.parallel import batching
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.results.store import chunks, spelling
from bloomrisk.results.store.writers import THREADS, Writers

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.ensemble.processes import Processes

N, ROUNDS, CORES, EMPTY_TASKS, REPLAYS = 2**18, 3, 200, 2000, 1000


def cpu(*processes):
    return sum(sum(psutil.Process(process.pid).cpu_times()[:2]) for process in processes)


class Run(NamedTuple):
    seconds: float
    client: float  # this process's CPU seconds while blocks ran
    others: float  # the scheduler's and the workers'


def timed_run(processes, shares_disk=True, **where):
    each, spent = Executor.each, []

    def metered(self, function, job, items, receive):
        if not shares_disk:
            job = dataclasses.replace(job, staging="elsewhere")  # as a worker on another machine finds it
        began = time.process_time(), cpu(*processes.started)
        each(self, function, job, items, receive)
        spent.extend([time.process_time() - began[0], cpu(*processes.started) - began[1]])

    with tempfile.TemporaryDirectory() as out, mock.patch.object(Executor, "each", metered):
        began = time.perf_counter()
        br.run(standard_study(N), out=out, **where)
        return Run(time.perf_counter() - began, *spent)


def task_cost(client, scheduler):
    """CPU seconds that a task costs the client and the scheduler, with a study inside it as in a run."""
    study = br.Study(standard_study(N))
    with (
        Executor(client=client) as executor,
        mock.patch.object(batching.Pace, "choose_batch", return_value=1),
    ):
        began = time.process_time(), cpu(scheduler)
        executor.map(operator.is_, study, range(EMPTY_TASKS))
        return (time.process_time() - began[0]) / EMPTY_TASKS, (cpu(scheduler) - began[1]) / EMPTY_TASKS


def client_cpu():
    """This process's CPU seconds: in all, outside the kernel, and on the thread that receives."""
    process = psutil.Process()
    (loop,) = (thread.native_id for thread in threading.enumerate() if thread.name == "IO loop")
    (receiving,) = (thread for thread in process.threads() if thread.id == loop)
    return [time.process_time(), process.cpu_times().user, receiving.user_time + receiving.system_time]


def block_cost(client, processes):
    """For a block of a large study on 200 cores that see no disk: its files, and the CPU seconds that it
    takes to compute, and costs the client (see `client_cpu`) and the scheduler."""
    study = br.Study(standard_study(2**24))
    size = block_size.choose_block_size(study, CORES)
    with tempfile.TemporaryDirectory() as folder, Executor(client=client) as executor:
        variables = spelling.name_folders(study.variables.values())
        job = resume.StoreJob(study, chunks.Chunks(Path(folder), variables, size), staging="elsewhere")
        began = time.process_time()
        _, files, _ = resume._run_and_store(job, range(size))
        computing = time.process_time() - began

        def replay(files, block):  # so quick that two workers send as much as hundreds would
            return {f"{key}-{block}": content.copy() for key, content in files.items()}

        count = max(int(batching.choose_sparing_seconds(CORES) / computing), 1)  # blocks in a task
        with mock.patch.object(batching.Pace, "batch", lambda _, left, slots: min(left, count)):
            began = np.array([*client_cpu(), cpu(processes.scheduler)])
            with Writers(Path(folder), Path(folder)) as writers:
                executor.each(replay, files, range(REPLAYS), lambda _, files: writers.add(files, CORES))
            spent = [*client_cpu(), cpu(processes.scheduler)] - began
    return files, computing, spent / REPLAYS


def main():
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        for _ in range(2):
            processes.add_worker()
        with Client(processes.address, set_as_default=False) as client:
            client.wait_for_workers(2)
            ways = {
                "two threads": {"workers": 2},
                "two workers, shared disk": {"client": client},
                "two workers, no shared disk": {"client": client, "shares_disk": False},
            }
            for where in ({"workers": 2}, {"client": client}):  # imports and compiles
                br.run(standard_study(8192), out=tempfile.mkdtemp(dir=folder), **where)
            rounds = [[timed_run(processes, **where) for where in ways.values()] for _ in range(ROUNDS)]
            at_client, at_scheduler = task_cost(client, processes.scheduler)
            files, computing, (in_all, in_python, receiving, passing) = block_cost(client, processes)

    best = [min(runs) for runs in zip(*rounds, strict=True)]
    local = best[0]
    print(f"{17 * N:,} members, best of {ROUNDS} (target: workers reach 85% of threads)")
    for name, run in zip(ways, best, strict=True):
        spent = local.client if run is local else run.client + run.others
        print(
            f"  {name:28} {run.seconds:5.1f} s, {local.seconds / run.seconds:4.0%} of two threads; "
            f"CPU {spent:5.1f} s, {local.client / spent:4.0%}"
        )
    task, size = batching.LONGEST_TASK_SECONDS, sum(content.size for content in files.values())
    writing = (in_all - receiving) / THREADS
    print(
        "Cores that one study can keep busy, estimated (target: 200)\n"
        f"  shared disk: {task / max(at_client, at_scheduler):,.0f}, if the disk keeps up. A task of "
        f"{task:g} s costs the client {at_client * 1e3:.1f} ms and the scheduler "
        f"{at_scheduler * 1e3:.1f} ms.\n"
        f"  no shared disk: {computing / max(in_python, receiving, writing, passing):,.0f}, or "
        f"{computing / max(in_all, passing):,.0f} if the client has one core. A block of "
        f"{computing * 1e3:.0f} ms costs the scheduler {passing * 1e3:.1f} ms and the client "
        f"{in_all * 1e3:.1f} ms, of which {in_python * 1e3:.1f} may hold the interpreter's lock; "
        f"{receiving * 1e3:.1f} fall on the thread that receives and {writing * 1e3:.1f} on each writer.\n"
        f"  Either way, {CORES} cores make {CORES * size / computing / 1e9:.1f} GB of results a second, "
        f"in {CORES * len(files) / computing:,.0f} files."
    )


if __name__ == "__main__":
    main()
