"""How much goes into one task on a cluster: enough to spare the scheduler, little enough to share out."""

LONGEST_TASK_SECONDS = 5.0
TASKS_A_THREAD = 2  # One runs while the next is on its way.
_TASK_BYTES = 32e6
_GATHER_BYTES = 64e6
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

    def choose_batch(self, left: int, slots: int) -> int:
        if not self._items:
            return 1
        # A task costs the scheduler and the client a few milliseconds each, whatever it holds.
        seconds = max(choose_sparing_seconds(slots), 0.25)
        by_time = seconds * self._items / max(self._seconds, 1e-9)
        by_size = _TASK_BYTES * self._items / max(self._bytes, 1)
        by_fairness = left / (2 * TASKS_A_THREAD * max(slots, 1))
        return max(1, int(min(by_time, by_size, by_fairness)))
