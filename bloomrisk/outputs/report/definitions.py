"""What an event or an output means, in words where its expression is plain enough."""

import re
from collections.abc import Iterator

from bloomrisk.models import Label
from bloomrisk.models.expression import symbols
from bloomrisk.models.parser import parse
from bloomrisk.outputs.decision.subject import Subject
from bloomrisk.outputs.terminal.layout import Grid
from bloomrisk.outputs.wording import TIME_UNITS, listed, shorten_text, with_unit
from bloomrisk.study.reducers import CALLS, REDUCERS
from bloomrisk.study.study import Study

_RELATIONS = {">": "above", "<": "below", ">=": "at or above", "<=": "at or below"}
_COMPARISON = re.compile(r"\s*(\w+)\s*([<>]=?)\s*(-?[\d.]+(?:[eE][-+]?\d+)?)\s*")
_REDUCER = re.compile(r"\s*(\w+)\(\s*(\w+)\s*(?:,\s*start\s*=\s*([\d.]+)\s*)?\)\s*")
_WINDOW = re.compile(r"\b(?:start|end)\s*=\s*(\d+\.?\d*)\s*[,)]")


def tabulate_meanings(subject: Subject) -> Iterator[Grid]:
    names = dict.fromkeys(topic.name for topic in subject.topics)
    if rows := [[subject.title(name), text] for name in names if (text := _word_meaning(subject, name))]:
        yield Grid(["", ""], rows, "<<")


def _word_meaning(subject: Subject, name: str) -> str:
    """A description too long for a heading, then the definition."""
    text = subject.results[name].attrs.get("expression", "")
    description = (
        shorten_text(subject.descriptions[name], 400) if len(subject.descriptions[name]) > 70 else ""
    )
    if not text or text.strip() == name:
        return description
    lead = f"{description.rstrip('.')}. " if description else ""
    if words := _word_comparisons(subject, text) or _word_reducer(subject, text):
        return f"{lead}Defined as {shorten_text(words, 400)}, that is, {shorten_text(text, 300)}."
    glossary = _explain_names(subject, name, text)
    return f"{lead}Defined as {shorten_text(text, 300)}{f', where {listed(glossary)}' if glossary else ''}."


def _word_comparisons(subject: Subject, text: str) -> str:
    """Empty unless described names are compared with numbers, and joined by `and` alone."""
    said = []
    for clause in text.split(" and "):
        found = _COMPARISON.fullmatch(clause)
        unit, about = _label(subject, found[1]) if found else Label()
        if not found or not about:
            return ""
        said.append(f"{about} {_RELATIONS[found[2]]} {with_unit(found[3], unit)}")
    return ", and ".join(said)


def _word_reducer(subject: Subject, text: str) -> str:
    """Empty unless this is a plain reducer of one described name."""
    found, study = _REDUCER.fullmatch(text), subject.study
    adjective = REDUCERS[found[1]].adjective if found and found[1] in REDUCERS else ""
    if (
        not found
        or not adjective
        or not study
        or not (about := study.labels.get(found[2], Label()).description)
    ):
        return ""
    since = f" from {_word_time(study, float(found[3]))} on" if found[3] else ""
    return f"the {adjective} value of {about}{since}"


def _word_time(study: Study, time: float) -> str:
    assert study.clock
    if study.clock.start:
        return study.clock.calendar.show_time(time)
    return f"{study.clock.unit if study.clock.unit in TIME_UNITS else 'time'} {time:g}"


def _label(subject: Subject, name: str) -> Label:
    attrs = subject.results[name].attrs if name in subject.results else {}
    own = Label(attrs.get("units", ""), attrs.get("long_name", ""))
    unit, about = subject.study.labels.get(name, own) if subject.study else own
    if not about and "expression" in attrs:
        about = _word_reducer(subject, attrs["expression"]) or attrs["expression"]
    return Label(shorten_text(unit, 30), shorten_text(about, 100))


def _explain_names(subject: Subject, name: str, text: str) -> list[str]:
    used = sorted(symbols(parse(text, name, CALLS)) - {name}, key=text.find)[:4]
    labels = {each: _label(subject, each) for each in used}
    glossary = [
        f"{each} is {about}" + (f" ({unit})" if unit else "")
        for each, (unit, about) in labels.items()
        if about
    ]
    if subject.study and subject.study.clock and subject.study.clock.start:
        times = dict.fromkeys(_WINDOW.findall(text)[:4])
        glossary += [f"the time {time} is {_word_time(subject.study, float(time))}" for time in times]
    regimes = subject.study.model.written.get("regimes", {}) if subject.study else {}
    for regime in dict.fromkeys(re.findall(r"""regime\(\s*["'](\w+)""", text)[:2]):
        glossary += [f"{regime} means {shorten_text(regimes[regime], 200)}"] if regime in regimes else []
    return glossary
