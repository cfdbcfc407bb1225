"""What a reader of an answer should know. Code goes by a note's kind and severity, never by its words."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from enum import StrEnum, auto
from typing import TYPE_CHECKING, Any, Self

from bloomrisk.errors import warn

if TYPE_CHECKING:
    import xarray as xr


class Cause(StrEnum):
    """The kinds of note. Those of one kind call for the same action. Results store these names."""

    FEW_MEMBERS = auto()  # more members would cure it
    PRECISION = auto()  # the precision asked for was not reached
    FAILED = auto()
    EXCLUDED = auto()  # by a constraint
    UNDEFINED = auto()  # a value or an answer does not exist
    ACCURACY = auto()  # of the solver
    DATA = auto()  # in a user's file
    STUDY = auto()  # it may not say what was meant
    METHOD = auto()  # what an estimate assumes, or cannot see
    BOUNDS = auto()  # of a search
    FIT = auto()  # of a model to observations
    UNFINISHED = auto()
    OTHER = auto()


class Severity(StrEnum):
    REMARK = auto()  # explains an answer
    WARNING = auto()  # bears on how far to trust it, and is raised as a warning


class Note(str):
    """A sentence or two, with what code needs to know of it. As text, it names its scenario."""

    kind: Cause
    severity: Severity
    scenario: str

    def __new__(
        cls, text: str, kind: Cause, severity: Severity = Severity.WARNING, scenario: str = ""
    ) -> Self:
        note = super().__new__(cls, " ".join(text.splitlines()))
        note.kind, note.severity, note.scenario = kind, severity, scenario
        return note

    def __getnewargs__(self) -> tuple[str, Cause]:  # type: ignore[override]
        return str(self), self.kind

    def under(self, scenario: str | None) -> Note:
        return Note(f"Under {scenario}: {self}", self.kind, self.severity, scenario) if scenario else self


def make_notes(texts: Iterable[str], kind: Cause, severity: Severity = Severity.WARNING) -> list[Note]:
    """Notes of this kind. Empty texts are left out, and a text that is a note keeps its own kind."""
    return [text if isinstance(text, Note) else Note(text, kind, severity) for text in texts if text]


def write_notes(notes: Iterable[Note], key: str = "notes") -> dict[str, str]:
    """Attributes that hold notes: their text, one a line, and beside it what is known of each."""
    notes = list(dict.fromkeys(notes))
    details = [[note.kind, note.severity, note.scenario] for note in notes]
    return {key: "\n".join(notes), f"{key}_detail": json.dumps(details)}


def read_notes(attrs: Mapping[str, Any], key: str = "notes") -> list[Note]:
    lines, details = attrs.get(key, "").splitlines(), json.loads(attrs.get(f"{key}_detail", "[]"))
    if len(lines) != len(details):  # Release 1.0 stored only the text. A later run replaces its verdict.
        return [Note(line, Cause.PRECISION if line[:12] == "precision = " else Cause.OTHER) for line in lines]
    return [
        Note(line, Cause.__members__.get(kind.upper(), Cause.OTHER), Severity(severity), scenario)
        for line, (kind, severity, scenario) in zip(lines, details, strict=True)
    ]


def raise_notes(notes: Iterable[Note]) -> None:
    for note in notes:
        if note.severity is Severity.WARNING:
            warn(note)


def finish_answer(
    answer: xr.Dataset, notes: Iterable[Note], reason: str | Iterable[Note] = "", **attrs: Any
) -> xr.Dataset:
    """The answer with its attributes, its notes and any reason why it is undefined. Warnings are raised."""
    reasons = make_notes([reason] if isinstance(reason, str) else reason, Cause.UNDEFINED)
    answer.attrs = attrs | write_notes(notes) | (write_notes(reasons, "reason") if reasons else {})
    raise_notes(read_notes(answer.attrs))
    return answer


def format_share(share: float) -> str:
    """A share that never rounds to 0% or 100% unless it is."""
    if math.isnan(share):
        return "an unknown share"
    rest = min(share, 1 - share)
    decimals = max(0, 1 - math.floor(math.log10(100 * rest))) if rest > 0 else 0
    return f"{share:.{decimals}%}" if decimals < 5 or share > 0.5 else f"{share:.1e}"


def name_scenarios(scenarios: Iterable[Any], chosen: Iterable[Any]) -> str:
    """' under a, b' for the chosen scenarios; nothing in a study without any."""
    labels = [str(label) for label, flag in zip(scenarios, chosen, strict=False) if flag]
    return f" under {', '.join(labels)}" if labels else ""
