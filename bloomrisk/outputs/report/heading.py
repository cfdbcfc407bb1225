"""The top of the page: which study this is."""

from __future__ import annotations

from pathlib import PurePath

from bloomrisk.models.calendar import to_dates
from bloomrisk.outputs.decision.subject import Subject
from bloomrisk.outputs.wording import (
    TIME_UNITS,
    counted,
    number,
    with_unit,
    word_moment,
)


def word_subtitle(subject: Subject) -> str:
    study, sizes = subject.study, subject.results.sizes
    facts = [counted(sizes[dim], dim) for dim in ("member", "replicate", "scenario") if dim in sizes]
    if "scenario" in subject.results.coords and not subject.scenarios:
        facts.append(f"the scenario {subject.results['scenario'].item()}")
    if study is None:
        return " · ".join(facts)
    source = PurePath(study.source).name
    facts = [
        *([source] if source.endswith(".toml") else []),
        f"model {study.model.name}",
        *facts,
        word_period(subject),
    ]
    return " · ".join(filter(None, facts))


def word_period(subject: Subject) -> str:
    """How long a run lasts: "300 days" or "2015-01-01 to 2015-12-31". Empty if there is no time."""
    clock = subject.study and subject.study.clock
    if not clock:
        return ""
    if clock.start:
        return " to ".join(map(word_moment, to_dates([0, clock.end], clock.start, clock.unit)))
    return with_unit(number(clock.end, 6), clock.unit if clock.unit in TIME_UNITS else "time units")
