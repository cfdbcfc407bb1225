"""Where blocks run: as Dask tasks on this machine's threads, or on a dask.distributed cluster."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self, TypeVar

from bloomrisk.errors import InputError, shown, warn
from bloomrisk.study.caps import MAX_WORKERS

if TYPE_CHECKING:
    from bloomrisk.ensemble.parallel.cluster import Cluster

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_A_GRAPH = 4096  # Dask orders a whole graph before it starts, so a long run goes in several.


class Executor:
    """Runs a function over items, a bounded number at a time. Use it in a `with` statement.

    `client` is a `distributed.Client`, a scheduler's address or a scheduler file. Without one the
    work runs on `workers` threads, by default one a core.
    """

    def __init__(self, workers: int | None = None, client: Any = None) -> None:
        if workers is not None:
            _check_workers(workers, client)
        self._cluster: Cluster | None = None
        self._pool: ThreadPoolExecutor | None = None
        if client is None:
            from dask.system import CPU_COUNT

            self._threads = int(workers or CPU_COUNT)
        else:
            from bloomrisk.ensemble.parallel import cluster

            self._cluster = cluster.Cluster(client)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_threads()
        if self._cluster:
            self._cluster.close()

    def _stop_threads(self) -> None:
        if self._pool:
            self._pool.shutdown()
            self._pool = None

    @property
    def is_remote(self) -> bool:
        return self._cluster is not None

    @property
    def slots(self) -> int:
        """How many items can run at once."""
        return max(self._cluster.slots, 1) if self._cluster else self._threads

    def map(
        self, function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> list[Result]:
        """`function(shared, item)` for every item, in order."""
        items = list(items)
        if not self._cluster and min(len(items), self._threads) == 1:
            return [function(shared, item) for item in items]
        results: list[Any] = [None] * len(items)
        self.each(function, shared, items, results.__setitem__)
        return results

    def each(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        receive: Callable[[int, Result], None],
    ) -> None:
        """Hand `receive` each item's position and result as it ends, one call at a time.

        No result is held after that. A cluster may run an item twice, if a worker dies.
        """
        if self._cluster:
            self._cluster.each(function, shared, items, receive)
            return

        from dask import threaded

        turn, positions = threading.Lock(), iter(range(len(items)))

        def task() -> None:
            # A task takes whichever item is next, as Dask would start them in an order of its own.
            with turn:
                position = next(positions)
            result = function(shared, items[position])
            with turn:
                receive(position, result)

        self._pool = self._pool or ThreadPoolExecutor(self._threads, thread_name_prefix="bloomrisk")
        try:
            for first in range(0, len(items), _TASKS_A_GRAPH):
                graph = {f"block-{i}": (task,) for i in range(min(_TASKS_A_GRAPH, len(items) - first))}
                threaded.get(graph, list(graph), pool=self._pool, chunksize=1)
        except BaseException:
            self._stop_threads()  # This waits for the running tasks, so that Ctrl-C keeps their results.
            raise


def _check_workers(workers: object, client: object) -> None:
    if isinstance(workers, bool) or not isinstance(workers, Integral) or not 1 <= int(workers) <= MAX_WORKERS:
        raise InputError(
            f"workers must be a whole number from 1 to {MAX_WORKERS}, got {shown(workers)}. "
            "Leave it out to use every core."
        )
    if client is not None:
        warn(
            f"workers = {workers} has no effect: it counts this machine's threads, and a cluster has its own."
        )
