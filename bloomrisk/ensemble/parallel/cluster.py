"""Blocks on a dask.distributed cluster, whose workers have the package and nothing else."""

import math
import os
import pickle
import pkgutil
import queue
import sys
import time
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from dask.sizeof import sizeof
from distributed import Client, Future, KilledWorker

from bloomrisk.ensemble.parallel.batching import Pace
from bloomrisk.ensemble.parallel.connection import connect_scheduler
from bloomrisk.ensemble.parallel.worker import make_entry_point
from bloomrisk.errors import InputError, RunError, warn
from bloomrisk.version import __version__

_INLINE_BYTES = 20_000  # A larger study is sent once, not with every task.
_ANSWER_SECONDS = 10
_PATIENCE_SECONDS = 5
_KNOCK_SECONDS = 1


class Cluster:
    """A checked connection to a scheduler. It closes only a client that it opened itself."""

    def __init__(self, client: Any) -> None:
        self._is_ours = isinstance(client, str | os.PathLike)
        if not self._is_ours and (not isinstance(client, Client) or client.asynchronous):
            raise InputError(
                "client must be a synchronous distributed.Client, a scheduler's address or a scheduler file, "
                f"got a {type(client).__name__}. For a cluster object, pass Client(cluster)."
            )
        self._client: Client = connect_scheduler(client) if self._is_ours else client
        self._address = getattr(self._client.scheduler, "address", "its address")
        self.slots = 0
        self._reaches_workers: bool | None = self._client.direct_to_workers  # None until it matters
        try:
            with self._explain_failures():
                self._check_workers()
                self._count_threads()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._is_ours:
            with suppress(OSError):
                self._client.close(timeout=2)

    def each(
        self, function: Callable, shared: object, items: Sequence, receive: Callable[[int, Any], None]
    ) -> None:
        """See `Executor.each`. Several items share a task when they are too quick to be worth one each."""
        job = f"bloomrisk-{uuid.uuid4().hex}"
        flying: dict[Future, range] = {}
        landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
        pace, began = Pace(), time.monotonic()
        sent = weight = 0
        self._warn_at = began + _PATIENCE_SECONDS
        try:
            with self._explain_failures():
                parcel = self._pack_parcel(function, shared, job)
            while sent < len(items) or flying:
                with self._explain_failures():
                    batches: dict[range, bytes] = {}
                    elapsed = time.monotonic() - began
                    while sent < len(items) and (
                        len(flying) + len(batches) < pace.count_room(self.slots, elapsed, weight)
                    ):
                        batch = range(sent, sent + pace.choose_batch(len(items) - sent, self.slots))
                        batches[batch] = cloudpickle.dumps([items[position] for position in batch])
                        sent, weight = batch.stop, len(batches[batch])
                    for future, batch in zip(self._submit(job, parcel, batches), batches, strict=True):
                        flying[future] = batch
                        future.add_done_callback(landed.put)
                    ready = self._wait(landed, pace.at_once)
                    answers = self._gather(ready, pace) if ready else []
                for future, (seconds, results) in zip(ready, answers, strict=True):
                    pace.record(len(results), seconds, sizeof(results))
                    for position, result in zip(flying.pop(future), results, strict=True):
                        receive(position, result)
                    future.release()
                del answers
        finally:
            for future in flying:
                future.release()

    def _pack_parcel(self, function: Callable, shared: object, job: str) -> bytes | Future:
        try:
            parcel = zlib.compress(cloudpickle.dumps((function, shared)), 1)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"The model cannot be sent to the cluster ({error}). Let its function open files and "
                "connections itself instead of holding them."
            ) from None
        if len(parcel) <= _INLINE_BYTES:
            return parcel
        # A task rather than scattered data, so that the scheduler can make it again after a death. Under
        # the blocks' own prefix, it would make Dask hand them all to the first workers.
        return self._client.submit(bytes, parcel, key=f"study-{job}")

    def _submit(self, job: str, parcel: bytes | Future, batches: dict[range, bytes]) -> list[Future]:
        if not batches:
            return []
        return self._client.map(
            make_entry_point(),
            list(batches.values()),
            key=[f"{job}-{batch.start}" for batch in batches],
            job=job,
            parcel=parcel,
            version=__version__,
        )

    def _wait(self, landed: "queue.SimpleQueue[Future]", most: int) -> list[Future]:
        """Finished tasks; none after a moment's wait, since there may be room for more by then."""
        ready: list[Future] = []
        with suppress(queue.Empty):
            ready.append(landed.get(timeout=0.25))
            while len(ready) < most:
                ready.append(landed.get_nowait())
        if time.monotonic() - self._counted > (1 if ready else 0.2):
            self._count_threads()
        if self.slots:
            self._warn_at = time.monotonic() + _PATIENCE_SECONDS
        elif time.monotonic() > self._warn_at:
            warn(f"The scheduler at {self._address} has no workers. Waiting for one to join.")
            self._warn_at = math.inf
        return ready

    def _gather(self, ready: list[Future], pace: Pace) -> list:
        """Straight from the workers, if that spares the scheduler and no firewall or tunnel is in the way."""
        if not pace.burdens_scheduler(self.slots):
            return self._client.gather(ready)
        if self._reaches_workers is None:
            self._reaches_workers = any(map(self._can_reach, list(self._client.nthreads())[:1]))
        began = time.monotonic()
        answers = self._client.gather(ready, direct=self._reaches_workers)
        # Dask turns to the scheduler for a worker that it cannot reach, but only after a long wait.
        self._reaches_workers &= time.monotonic() - began < _PATIENCE_SECONDS
        return answers

    def _can_reach(self, worker: str) -> bool:
        try:
            self._client.sync(self._client.rpc(worker).identity, callback_timeout=_KNOCK_SECONDS)
        except (OSError, MemoryError):  # The latter if another program has that port.
            return False
        return True

    def _count_threads(self) -> None:
        if self._client.status != "running":
            raise CancelledError
        self.slots = sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        self._counted = time.monotonic()

    def _check_workers(self) -> None:
        if self._client.status != "running":
            raise RunError(f"The Dask client is {self._client.status}. Connect a new one.")
        versions = self._ask_workers("bloomrisk:__version__")
        wanted = __version__
        faults = [
            f"{worker} cannot import bloomrisk ({found})"
            if isinstance(found, Exception)
            else f"{worker} has version {found}"
            for worker, found in sorted(versions.items())
            if found != wanted and not isinstance(found, OSError)  # One that has just died does no harm.
        ]
        if faults:
            more = f", and {len(faults) - 3} more" if len(faults) > 3 else ""
            raise RunError(
                f"Every worker needs bloomrisk {wanted}, but the worker {'; '.join(faults[:3])}{more}. "
                f"Install that version where the workers run, and restart them."
            )
        # Tasks travel as bytecode, which crashes another version of Python.
        for worker, found in sorted(self._ask_workers("sys:hexversion").items()):
            if isinstance(found, int) and found >> 16 != sys.hexversion >> 16:
                raise RunError(
                    f"Every worker needs Python {sys.version_info.major}.{sys.version_info.minor}, but the "
                    f"worker {worker} has {found >> 24}.{found >> 16 & 255}. Start the workers from an "
                    "environment like this one."
                )

    def _ask_workers(self, name: str) -> dict[str, Any]:
        """Each worker's value of `module:attribute`, or its error. `Client.run` would wait for ever."""
        return self._client.sync(
            self._client._run, pkgutil.resolve_name, name, on_error="return", callback_timeout=_ANSWER_SECONDS
        )

    @contextmanager
    def _explain_failures(self) -> Iterator[None]:
        """Turn Dask's own failures into errors that say what to do."""
        try:
            yield
        except KilledWorker:
            raise RunError(
                "Several workers died while running the same block. They may be short of memory, or the "
                "model's own code may crash them; their logs will tell."
            ) from None
        except ImportError as fault:  # the one error that a worker without the package can raise for us
            raise RunError(str(fault)) from None
        except (CancelledError, OSError) as error:
            raise RunError(
                f"Lost the scheduler at {self._address}. Start it again and repeat the run: "
                "results that reached a folder are kept."
            ) from error
