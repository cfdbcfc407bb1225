"""What acts on a member from outside. Each driver acts at its own breaks, and says when the next one is."""

from typing import Protocol

from bloomrisk.solvers.machine import Value


class Driver(Protocol):
    @property
    def next_time(self) -> Value: ...

    def arrive(self, lanes: Value) -> None: ...
