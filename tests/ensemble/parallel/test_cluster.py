import random
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from unittest import mock

import distributed
import numpy as np
import pytest
from distributed import Client

from bloomrisk import InputError, RunError
from bloomrisk.ensemble.evaluator import Evaluator
from bloomrisk.ensemble.parallel import batching, cluster, connection
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.results.store import metadata, writers
from bloomrisk.study.study import Study
from tests.ensemble.processes import Processes, doomed_client, wait_for
from tests.small_studies import (
    assert_same,
    calls,
    forced_tank,
    formula,
    held,
    hide_disk_from_workers,
    logged_study,
    noisy_tank,
    run,
    tank,
)


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        processes.workers = [processes.add_worker(), processes.add_worker()]
        yield processes


@pytest.fixture(scope="module")
def client(processes):
    with Client(processes.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.fixture(params=["deterministic", "stochastic", "forced"])
def study(request, tmp_path):
    make = {
        "deterministic": tank,
        "stochastic": noisy_tank,
        "forced": lambda **keys: forced_tank(tmp_path, **keys),
    }
    study = Study(make[request.param](sampling={"n": 64}))
    (tmp_path / "inflow.csv").unlink(missing_ok=True)
    return study


def test_a_cluster_gives_the_local_results(study, processes, client, tmp_path, monkeypatch):
    expected = run(study)
    assert_same(run(study, client=client, block_size=20), expected)
    assert_same(run(study, client=processes.address, out=tmp_path / "shared", block_size=50), expected)
    hide_disk_from_workers(monkeypatch.setattr)
    assert_same(run(study, client=processes.file, out=tmp_path / "apart", block_size=50), expected)


def test_a_worker_is_killed_midway_and_another_joins(study, processes, client, tmp_path, monkeypatch):
    """The client holds back after its first block, so that the death and the joining both fall in the run."""
    record, seen = batching.Pace.record, []

    def replace_a_worker(*arguments):
        record(*arguments)
        if not seen:
            seen.extend(client.nthreads())
            processes.workers.pop(0).kill()
            processes.workers.append(processes.add_worker())
            wait_for(lambda: len(now := client.nthreads()) == 2 and set(now) != set(seen))

    monkeypatch.setattr(batching.Pace, "record", replace_a_worker)
    hide_disk_from_workers(monkeypatch.setattr)
    assert_same(run(study, client=client, out=tmp_path / "out", block_size=4), run(study))
    assert seen


@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_a_client_killed_at_any_moment_loses_only_the_blocks_in_flight(where, processes, client, tmp_path):
    expected = run(logged_study(tmp_path / "reference"))
    address, in_flight = (processes.address, 4) if where == "cluster" else (None, 2)
    chance = random.Random(1)
    for turn in range(20):
        log, out, moment = tmp_path / f"log{turn}", tmp_path / f"out{turn}", chance.randrange(-10, 97)
        is_midway = moment < 90  # Otherwise the kill races with the last blocks and the final metadata.
        with held(log) if is_midway else nullcontext(), doomed_client(log, out, address, turn % 2):
            wait_for(lambda: out.exists() and len(calls(log)) >= moment)  # noqa: B023
            time.sleep(chance.uniform(0, 0.08 if moment <= 0 else 0.004))
        if is_midway and (stored := metadata.read_metadata(out / "ensemble.zarr")):
            assert not stored.attrs["finished"]
        found = run(logged_study(log, seconds=0.002), out=out)
        assert_same(found, expected.assign_attrs(model_function=found.attrs["model_function"]))  # another log
        assert len(calls(log)) <= 96 + 4 * in_flight + 2  # Resuming checks two stored members.


@pytest.mark.parametrize("workers", ["in reach", "behind a tunnel"])
def test_heavy_results_bypass_the_scheduler_if_they_can(workers, client, tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "_RELAYED_BYTES_A_SECOND", 0)
    monkeypatch.setattr(writers, "_SLOTS_A_WAITING_BLOCK", 1)
    hide_disk_from_workers(monkeypatch.setattr)
    direct = mock.AsyncMock(wraps=distributed.client.gather_from_workers)
    monkeypatch.setattr(distributed.client, "gather_from_workers", direct)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        if workers == "behind a tunnel":
            answers, address = cluster.Cluster._can_reach, f"tcp://127.0.0.1:{silent.getsockname()[1]}"
            monkeypatch.setattr(cluster.Cluster, "_can_reach", lambda self, _: answers(self, address))
        assert_same(run(tank(), client=client, out=tmp_path, block_size=4), run(tank()))
    assert direct.called == (workers == "in reach")


def test_chosen_members_and_a_large_study_go_to_the_cluster(client, monkeypatch):
    monkeypatch.setattr(cluster, "_INLINE_BYTES", 0)
    study = Study(formula())
    with Executor(client=client) as executor:
        found = Evaluator(study, executor).run({"a": np.arange(5000.0), "b": 1})
        assert executor.map(pow, 2, range(50)) == [2**power for power in range(50)]
    np.testing.assert_array_equal(found.values["y"][0], 2 * np.arange(1, 5001))


def test_the_scheduler_sees_enough_work_for_an_adaptive_cluster_to_grow(client, monkeypatch):
    """200 s of work, for which Dask wants 40 threads: it aims to be done in 5 s."""
    monkeypatch.setattr(batching, "_AHEAD_AFTER_SECONDS", -100)

    def stop_once_wanted(position, _):
        if client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.adaptive_target()) >= 20:
            raise StopIteration
        assert position < 400

    shared = random.Random(1).randbytes(100_000)  # too large to travel with each task
    with Executor(client=client) as executor, pytest.raises(StopIteration):
        executor.each(lambda _, seconds: time.sleep(seconds), shared, [0.05] * 4000, stop_once_wanted)
    wait_for(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_heavy_tasks_are_not_sent_far_ahead():
    light, heavy = batching.Pace(), batching.Pace()
    light.record(1, 1.0, 100)
    heavy.record(1, 1.0, 32_000_000)
    assert light.count_room(4, 0.5, 100) == 8
    assert light.count_room(4, 60, 100) == 1008
    assert heavy.count_room(4, 60, 0) == light.count_room(4, 60, 31_000_000) == 16


def test_stored_results_are_read_here_when_the_cluster_is_dasks_default(processes, client, tmp_path):
    with Client(processes.address) as default:
        results = run(formula(), client=default, out=tmp_path)
        assert results["y"].chunks is None
        assert_same(results, run(formula()))


def test_an_unreachable_scheduler_is_an_error_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(RunError, match=f"Cannot reach a Dask scheduler at {address}"):
            run(formula(), client=address, out=tmp_path / "out")
    for wrong in (tmp_path / "absent.json", "tcp://127.0.0.1:99999"):
        with pytest.raises(InputError, match="neither an address nor a scheduler file"):
            run(formula(), client=wrong, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_dashboards_or_a_workers_address_is_no_scheduler(client):
    dashboard = f"127.0.0.1:{client.scheduler_info()['services']['dashboard']}"
    for address in (dashboard, next(iter(client.nthreads()))):
        with pytest.raises(RunError, match="not its dashboard's or a worker's"):
            run(formula(), client=address)


def test_a_worker_with_another_python_is_named(client):
    worker = next(iter(client.nthreads()))
    client.run(exec, "import sys; sys.hexversion += 1 << 16", {}, workers=[worker])
    try:
        with pytest.raises(RunError, match=f"needs Python .* {worker} has 3.{sys.version_info.minor + 1}"):
            run(formula(), client=client)
    finally:
        client.run(exec, "import sys; sys.hexversion -= 1 << 16", {}, workers=[worker])


def test_a_worker_with_the_wrong_package_is_named(tmp_path):
    """The first joins after the run has begun, and the second is there before the next one."""
    for name, code in [
        ("old", '__version__ = "0.1"'),
        ("absent", "raise ModuleNotFoundError('no bloomrisk')"),
    ]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "bloomrisk.py").write_text(code)
    with Processes(tmp_path) as processes, Client(processes.address, set_as_default=False) as client:
        with Executor(client=client) as executor:
            processes.add_worker(PYTHONPATH=str(tmp_path / "old"))
            processes.add_worker(PYTHONPATH=str(tmp_path / "absent"))
            with pytest.raises(
                RunError, match=r"a worker that joined the run (has version 0\.1|cannot import)"
            ):
                executor.map(pow, 2, range(5))
        client.wait_for_workers(2, timeout=120)
        with pytest.raises(RunError, match=r"Every worker needs bloomrisk") as error:
            run(formula(), client=client, out=tmp_path / "out")
    assert "has version 0.1" in str(error.value)
    assert "cannot import bloomrisk" in str(error.value)
    assert not (tmp_path / "out").exists()


def test_a_lost_scheduler_is_an_error_and_the_run_resumes_without_it(tmp_path):
    log, out = tmp_path / "log", tmp_path / "out"
    with ThreadPoolExecutor(1) as pool, held(log), Processes(tmp_path) as processes:
        processes.add_worker()
        running = pool.submit(run, logged_study(log), client=processes.address, out=out, block_size=2)
        wait_for(lambda: len(calls(log)) >= 20)
        processes.scheduler.kill()
        with pytest.raises(RunError, match="Lost the scheduler"):
            running.result(timeout=60)
    log.unlink()
    results = run(logged_study(log), out=out)
    assert len(calls(log)) <= 96 - 18
    assert_same(results, run(logged_study(log)))
