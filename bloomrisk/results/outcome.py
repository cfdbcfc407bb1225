"""What a reader of the results has to know about how the members fared."""

from typing import Any

from bloomrisk.errors import shown
from bloomrisk.notes import Cause, Note, make_notes, write_notes
from bloomrisk.results.tally import Tally
from bloomrisk.solvers import Status
from bloomrisk.study.study import Study


def make_outcome_attrs(study: Study, tally: Tally, more: list[Note]) -> dict[str, Any]:
    """The attributes of finished results."""
    notes = [*study.notes, *_list_notes(study, tally), *more]
    return {
        "finished": 1,
        "failed": tally.failed,
        "excluded": tally.excluded,
        "vanished": tally.vanished,
        "tally": tally.to_json(),
    } | write_notes(notes)


def explain_undefined(study: Study, tally: Tally) -> dict[str, str]:
    """For each output or event that is NaN in members that ran well, why."""
    why = " ".join(f"{reason.rstrip('.')} ({count:,})." for reason, count in sorted((+tally.reasons).items()))
    found = {}
    for name in study.texts:
        if count := tally.undefined[name]:
            is_settled = why and any(
                call in case.settled for case in study.cases for call in case.calls(name)
            )
            cause = (
                why
                if is_settled
                else "Its expression comes to 0/0, the logarithm of a negative, or the like."
            )
            found[name] = (
                f"{name} has no value (NaN) for {_share(study, tally, count)} that did not fail. {cause}"
            )
    return found


def _list_notes(study: Study, tally: Tally) -> list[Note]:
    notes = []
    if tally.failed:
        failures = [status for status in Status if status not in (Status.OK, Status.EXCLUDED)]
        causes = [
            f"{count:,} with the status {status.name.lower()}: {status.meaning}"
            for status in failures
            if (count := tally.statuses[status.name])
        ]
        note = f"{_share(study, tally, tally.failed)} failed, and their outputs are NaN. {' '.join(causes)}"
        if tally.first_error:
            member, error = tally.first_error
            if tally.statuses[Status.RAISED.name]:
                note += f" The first to raise, member {member}, gave {shown(error, 300)}."
            else:
                note += f" {error.rstrip('.')} (first in member {member})."
        notes.append(Note(note, Cause.FAILED))
    if tally.excluded:
        broken = ", ".join(f"{shown(text)} ({count:,})" for text, count in sorted((+tally.broken).items()))
        notes.append(
            Note(
                f"{_share(study, tally, tally.excluded)} were excluded and not run, as they break a "
                f"constraint of the model: {broken}. Probabilities are conditional on the constraints, and "
                "Sobol indices do not exist. "
                'To avoid this, make one parameter an expression of the other, as in m = "share * b".',
                Cause.EXCLUDED,
            )
        )
    if tally.vanished:
        notes.append(
            Note(
                f"In {_share(study, tally, tally.vanished)} a population vanished: it fell below 1e-300 and "
                "became 0. That is no failure, and they count in every answer.",
                Cause.METHOD,
            )
        )
    return notes + make_notes(explain_undefined(study, tally).values(), Cause.UNDEFINED)


def _share(study: Study, tally: Tally, count: int) -> str:
    return f"{count:,} of {tally.runs:,} {'members' if study.runs_a_member == 1 else 'runs'}"
