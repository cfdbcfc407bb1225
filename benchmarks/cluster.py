"""Two single-thread Dask workers against two local threads, and how many cores one study can keep busy.

Starts `dask scheduler` and two `dask worker`s on the loopback address. The standard workload has five
outputs here, and goes into a folder.
"""

import operator
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import psutil
from distributed import Client
from scale import standard_study

import bloomrisk as br
from bloomrisk.ensemble import Executor, cluster

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.ensemble.helpers import hide_disk_from_workers
from tests.ensemble.processes import Processes

N, ROUNDS, EMPTY_TASKS = 2**18, 3, 2000


def cpu(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def timed_run(folder, **where):
    """Wall seconds, this process's CPU seconds while blocks ran, and the number of blocks."""
    each, spent = Executor.each, []

    def metered(self, function, shared, items, receive):
        began = time.process_time()
        each(self, function, shared, items, receive)
        spent.append((time.process_time() - began, len(items)))

    with tempfile.TemporaryDirectory(dir=folder) as out, mock.patch.object(Executor, "each", metered):
        began = time.perf_counter()
        br.run(standard_study(N), out=out, **where)
        return time.perf_counter() - began, *spent[0]


def task_cost(client, scheduler):
    """CPU seconds that a task costs the client and the scheduler, with a study inside it as in a run."""
    study = br.Study(standard_study(N))
    with Executor(client=client) as executor, mock.patch.object(cluster._Pace, "batch", return_value=1):
        began = time.process_time(), cpu(scheduler)
        executor.map(operator.is_, study, range(EMPTY_TASKS))
        return (time.process_time() - began[0]) / EMPTY_TASKS, (cpu(scheduler) - began[1]) / EMPTY_TASKS


def main():
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        processes.add_worker(), processes.add_worker()
        with Client(processes.address, set_as_default=False) as client:
            client.wait_for_workers(2)
            for where in ({"workers": 2}, {"client": client}):
                br.run(standard_study(8192), out=tempfile.mkdtemp(dir=folder), **where)
            runs = {"two threads": [], "two workers, shared disk": [], "two workers, no shared disk": []}
            for _ in range(ROUNDS):
                for name, found in runs.items():
                    with mock.patch("bloomrisk.ensemble.resume._compute", br.ensemble.resume._compute):
                        if "no shared" in name:
                            hide_disk_from_workers(setattr)
                        found.append(
                            timed_run(folder, **({"workers": 2} if "threads" in name else {"client": client}))
                        )
            at_client, at_scheduler = task_cost(client, processes.scheduler)

    best = {name: min(found) for name, found in runs.items()}
    local, work, blocks = best["two threads"]
    for name, (seconds, *_) in best.items():
        print(f"{name:28} {seconds:5.2f} s for {17 * N:,} members: {local / seconds:.0%} of two threads")
    print(f"A block takes a worker {work / blocks * 1e3:.0f} ms.", end=" ")
    print(f"A task costs the client {at_client * 1e3:.1f} ms and the scheduler {at_scheduler * 1e3:.1f} ms.")

    # On a large cluster a task holds many blocks. Without a shared disk each block also passes through the
    # client; what that adds is the difference between the two runs, whose tasks are alike.
    task = cluster.LONGEST_TASK_SECONDS
    passing = (best["two workers, no shared disk"][1] - best["two workers, shared disk"][1]) / work
    print(f"Cores that one study can keep busy, estimated for tasks of {task:g} s:")
    print(f"  with a shared disk     {task / max(at_client, at_scheduler):5.0f} (if the disk keeps up)")
    print(
        f"  without a shared disk  {1 / max(at_client / task + passing, at_scheduler / task):5.0f}", end=" "
    )
    print(f"(a block costs the client {passing * work / blocks * 1e3:.2f} ms)")


if __name__ == "__main__":
    main()
