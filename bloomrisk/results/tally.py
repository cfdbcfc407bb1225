"""What became of the members of a block, in a form that adds up the same in any order."""

import json
from collections import Counter
from dataclasses import dataclass, field
from typing import Self

from bloomrisk.solvers import Status


@dataclass
class Tally:
    statuses: Counter[str] = field(default_factory=Counter)  # runs, by the name of their status
    broken: Counter[str] = field(default_factory=Counter)  # excluded runs, by constraint
    undefined: Counter[str] = field(default_factory=Counter)  # sound runs with NaN, by output
    reasons: Counter[str] = field(default_factory=Counter)  # runs with no equilibrium to report, by reason
    vanished: int = 0
    first_error: tuple[int, str] | None = None  # the member, and what its function raised

    @property
    def runs(self) -> int:
        return self.statuses.total()

    @property
    def excluded(self) -> int:
        return self.statuses[Status.EXCLUDED.name]

    @property
    def failed(self) -> int:
        return self.runs - self.excluded - self.statuses[Status.OK.name]

    def add(self, other: "Tally") -> None:
        for name in _COUNTERS:
            getattr(self, name).update(getattr(other, name))
        self.vanished += other.vanished
        self.first_error = min(filter(None, [self.first_error, other.first_error]), default=None)

    def to_json(self) -> str:
        counts = {name: dict(sorted((+getattr(self, name)).items())) for name in _COUNTERS}
        return json.dumps(counts | {"vanished": self.vanished, "first_error": self.first_error})

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        data = json.loads(text)
        data |= {name: Counter(data[name]) for name in _COUNTERS}
        return cls(**data | {"first_error": data["first_error"] and tuple(data["first_error"])})


_COUNTERS = ("statuses", "broken", "undefined", "reasons")
