"""How much goes into one task on a cluster: enough to spare the scheduler, little enough to share out.

And how many tasks the scheduler is shown: an adaptive cluster grows by the work that it sees waiting.
"""

LONGEST_TASK_SECONDS = 5.0
TASKS_A_THREAD = 2  # One runs while the next is on its way.
_TASK_BYTES = 32e6
_GATHER_BYTES = 64e6
MOST_AHEAD = 1000  # tasks beyond those; at their longest, Dask's default asks for a thread for each
_AHEAD_UNMEASURED = 64
_AHEAD_BYTES = 256e6  # which would pile up on the workers, were the client slow to fetch
_AHEAD_A_SECOND, _AHEAD_AFTER_SECONDS = 200, 1.0  # By then a task's time no longer includes compiling.
_RELAYED_BYTES_A_SECOND = 100e6  # a fifth of what a scheduler can pass on


def choose_sparing_seconds(slots: int) -> float:
    """How long a piece of work must last for this many threads to end no more than 100 a second."""
    return min(0.01 * slots, LONGEST_TASK_SECONDS)


class Pace:
    """Chooses how many items share a task, from what the finished ones took."""

    def __init__(self) -> None:
        self._items = 0
        self._seconds = 0.0
        self._bytes = 0.0
        self._batch = 1
        self.at_once = 4  # How many finished tasks to fetch together.

    def record(self, items: int, seconds: float, size: int) -> None:
        # Older tasks fade, since a worker's first one includes compiling.
        self._items = self._items // 2 + items * 16
        self._seconds = self._seconds / 2 + seconds * 16
        self._bytes = self._bytes / 2 + size * 16
        self.at_once = max(4, int(_GATHER_BYTES / max(size, 1)))

    def burdens_scheduler(self, slots: int) -> bool:
        """Whether this many threads make results faster than they should pass through the scheduler."""
        return slots * self._bytes > _RELAYED_BYTES_A_SECOND * self._seconds

    def count_room(self, slots: int, elapsed: float, sent_bytes: int) -> int:
        """How many tasks may be in flight, `elapsed` seconds into a job whose tasks carry `sent_bytes`."""
        ahead = min(
            MOST_AHEAD if self._items else _AHEAD_UNMEASURED,
            _AHEAD_A_SECOND * max(elapsed - _AHEAD_AFTER_SECONDS, 0),
            _AHEAD_BYTES / max(sent_bytes + self._batch * self._bytes / max(self._items, 1), 1),
        )
        return TASKS_A_THREAD * max(slots, 1) + int(ahead)

    def choose_batch(self, left: int, slots: int) -> int:
        if not self._items:
            return 1
        # A task costs the scheduler and the client a few milliseconds each, whatever it holds.
        seconds = max(choose_sparing_seconds(slots), 0.25)
        to_show_all = left * self._seconds / self._items / max(MOST_AHEAD, 1)
        seconds = min(max(seconds, to_show_all), LONGEST_TASK_SECONDS)
        by_time = seconds * self._items / max(self._seconds, 1e-9)
        by_size = _TASK_BYTES * self._items / max(self._bytes, 1)
        by_fairness = left / (2 * TASKS_A_THREAD * max(slots, 1))
        self._batch = max(1, int(min(by_time, by_size, by_fairness)))
        return self._batch
