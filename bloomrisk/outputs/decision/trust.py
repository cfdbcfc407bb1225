"""How far to trust the answers: in one line, and as notes grouped by their cause."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from bloomrisk.notes import Cause, Note, Severity, make_notes, read_notes
from bloomrisk.outputs.decision.limits import list_cases
from bloomrisk.outputs.decision.subject import Subject
from bloomrisk.outputs.wording import counted, listed, read_remarks

# What each cause means to a reader, and the one thing to do about it. The gravest comes first.
_ADVICE = {
    Cause.UNFINISHED: ("The work is unfinished", "Give the same command again."),
    Cause.FIT: ("The fit leaves doubts", "Have the modeller settle these before you act on the numbers."),
    Cause.FAILED: ("Some runs failed", "Find out why, by running one of them alone with br.rerun."),
    Cause.DATA: ("A data file may have been misread", "Check it with `bloomrisk check`."),
    Cause.STUDY: ("The study may not say what was meant", "Check these entries, and run it again."),
    Cause.ACCURACY: ("The equations may be solved too coarsely", "Tighten the setting named under [solver]."),
    Cause.BOUNDS: ("A safe limit is not settled within its bounds", "Change its `bounds`, and run again."),
    Cause.PRECISION: ("The precision asked for was not reached", "Raise max_n under [sampling]."),
    Cause.FEW_MEMBERS: ("Some answers rest on few runs", "Raise n under [sampling]{more}, and run again."),
    Cause.EXCLUDED: ("Some inputs break the model's constraints", "Check that their ranges are as meant."),
    Cause.UNDEFINED: ("Some answers have no value", "Check that this is what you expect."),
    Cause.METHOD: ("The method has limits", "Keep them in mind when you quote the numbers."),
    Cause.OTHER: ("Other notes", "Read them before you quote the numbers."),
}
_MISSING = (Cause.FAILED, Cause.EXCLUDED)
_HARMLESS = (Cause.UNDEFINED, Cause.METHOD, Cause.OTHER)


class NoteGroup(NamedTuple):
    kind: Cause
    title: str
    action: str
    notes: list[str]

    @property
    def is_routine(self) -> bool:
        """Whether the action says all that most readers need."""
        return self.kind is Cause.FEW_MEMBERS


class Trust(NamedTuple):
    text: str
    is_alarm: bool


def group_notes(subject: Subject) -> list[NoteGroup]:
    found: dict[Cause, dict[str, list[str]]] = {kind: {} for kind in _ADVICE}
    for name, note in _collect_notes(subject):
        found[note.kind].setdefault(note, []).append(name)
    more = f" from {subject.design.n:,} to {8 * subject.design.n:,}"
    groups = []
    for kind, (title, action) in _ADVICE.items():
        if kind is Cause.FEW_MEMBERS and (
            subject.study is None or (subject.design.table and not subject.is_fitted)
        ):
            action = "Add more runs to the table."
        texts = [_name_subjects(note, names) for note, names in found[kind].items()]
        groups += [NoteGroup(kind, title, action.format(more=more), texts)] if texts else []
    return groups


def _name_subjects(note: str, names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    is_clear = "" in names or len(names) > 3 or set(names) <= set(re.findall(r"\w+", note))
    return note if is_clear else f"{listed(names)}: {note}"


def _collect_notes(subject: Subject) -> Iterator[tuple[str, Note]]:
    """Each note with the name of the answer that it is about; no name, if it is about the whole run."""
    answers = subject.answers
    yield from (("", note) for note in answers.notes if note.severity is Severity.WARNING)
    for answer in filter(None, [answers.posterior, answers.validation]):
        yield from (("", note) for note in read_remarks(answer) if note.severity is Severity.WARNING)
    for name, reason in [*answers.no_probability.items(), *answers.no_ranking.items()]:
        yield from ((name, note) for note in make_notes([reason], Cause.METHOD))
    # Every answer repeats that runs are missing. The run's own note says it once.
    is_said = any(note.kind in _MISSING for note in answers.notes)
    yield from (
        each for each in _collect_answers_notes(subject) if not (is_said and each[1].kind in _MISSING)
    )
    for name, limit in answers.limits.items():
        first, *later = (scenario for scenario, _ in list_cases(subject, limit))
        yield from ((name, note) for note in read_notes(limit.attrs) if note.scenario in ("", first, *later))
        # The first scenario's reason stands in place of its limit.
        reasons = [note for note in read_notes(limit.attrs, "reason") if note.scenario in later]
        yield from ((name, Note(note, Cause.BOUNDS)) for note in reasons)


def _collect_answers_notes(subject: Subject) -> Iterator[tuple[str, Note]]:
    answers, others = subject.answers, subject.scenarios[1:]
    for name, answer in [*answers.probabilities.items(), *answers.comparisons.items()]:
        yield from ((name, note) for note in read_remarks(answer))
    # With the noise alone there is no order to be wrong about.
    for name, answer in answers.rankings.items() if subject.design.names else ():
        warnings = [note for note in read_notes(answer.attrs) if note.severity is Severity.WARNING]
        found = read_notes(answer.attrs, "reason") + warnings
        yield from ((name, note) for note in found if note.scenario not in others)


def judge_trust(subject: Subject, groups: list[NoteGroup]) -> Trust:
    """What the answers rest on, then the gravest doubt."""
    attrs, validation = subject.results.attrs, subject.answers.validation
    if not attrs.get("converged", 1):
        return Trust("Do not act on these numbers: the fit to the observations has not converged.", True)
    is_alarm = False
    if validation is not None:
        basis, is_alarm = validation.attrs["verdict"], not validation.attrs["passed"]
    elif subject.is_fitted:
        basis = "The model was fitted to observations, but not tested on years that it had not seen."
    elif subject.is_certain:
        basis = "This is a single run, with nothing treated as uncertain."
    else:
        basis = "These answers rest on the model and its inputs' ranges, not on a fit to this lake."
    doubts = [group for group in groups if group.kind not in _HARMLESS]
    if attrs.get("failed", 0) > 0.05 * subject.results["status"].size:
        basis, is_alarm = f"So many runs failed that the numbers may mislead. {basis}", True
        doubts = [group for group in doubts if group.kind is not Cause.FAILED]
    titles = [group.title[0].lower() + group.title[1:] for group in doubts[:2]]
    titles += [counted(len(doubts) - 2, "other doubt")] * (len(doubts) > 2)
    return Trust(f"{basis} See the notes: {listed(titles)}." if doubts else basis, is_alarm)
