"""Run a small iteration on many jobs, one a lane, giving each lane a new job as soon as it is done."""

from collections.abc import Iterator, Sequence

from bloomrisk.solvers.machine import Group, Machine, Register, Value


class Jobs:
    """The jobs 0 to `jobs` - 1 of a kernel. Its buffers hold one row for each number that a job has."""

    def __init__(self, m: Machine) -> None:
        self.m, self.count = m, m.setting("jobs", "int")
        self.job, self._next = m.register(0, "int"), m.register(0, "int")
        self.live, self.fresh = m.register(False, "mask"), m.register(False, "mask")

    def rounds(self) -> Iterator[None]:
        return self.m.while_any(lambda: self.live | (self._next < self.count))

    def refill(self) -> Iterator[Group]:
        """The idle lanes that get a job. Afterwards `fresh` marks them."""
        self.fresh.set(False)
        for group in self.m.groups(~self.live):
            job = self._next + group.rank
            self._next.set(self._next + group.count)
            taken = group.mask & (job < self.count)
            self.job.set(self.m.select(taken, job, self.m.value(0, "int")), group.mask)
            self.fresh.set(self.fresh | taken)
            yield group
        self.live.set(self.live | self.fresh)

    def load(self, group: Group, buffer: str, registers: Sequence[Register]) -> None:
        for row, register in enumerate(registers):
            register.set(group.load(buffer, self.job + self.count * row), group.mask)

    def store(self, mask: Value, buffer: str, values: Sequence[Value]) -> None:
        for group in self.m.groups(mask):
            for row, value in enumerate(values):
                group.store(buffer, self.job + self.count * row, value)
