"""What an event or an output means, in words where its expression is plain enough."""

from __future__ import annotations

import re
from collections.abc import Mapping

from bloomrisk.ensemble.schema import CALLS
from bloomrisk.models import Label
from bloomrisk.models.expression import symbols
from bloomrisk.models.parser import parse
from bloomrisk.outputs.report.subject import Subject
from bloomrisk.outputs.wording import (
    listed,
    shortened,
)


def meaning(subject: Subject, name: str) -> str:
    """Its definition, and what the names in it stand for."""
    text = subject.results[name].attrs.get("expression", "")
    description = subject.descriptions[name] if len(subject.descriptions[name]) > 70 else ""
    if not text or text.strip() == name:
        return shortened(description, 400)
    labels = subject.study.labels if subject.study else {}
    used = sorted(symbols(parse(text, name, CALLS)) - {name}, key=text.find)[:4]
    glossary = []
    for each in used:
        attrs = subject.results[each].attrs if each in subject.results else {}
        unit, about = labels.get(each) or (attrs.get("units", ""), attrs.get("long_name", ""))
        if about in ("", each.replace("_", " ")) and "expression" in attrs:
            about = _in_words(attrs["expression"], labels)
        if about:
            glossary.append(
                f"{each} is {shortened(about, 100)}" + (f" ({shortened(unit, 30)})" if unit else "")
            )
    regimes = subject.study.model.written.get("regimes", {}) if subject.study else {}
    for regime in dict.fromkeys(re.findall(r"""regime\(\s*["'](\w+)""", text)[:2]):
        glossary += [f"{regime} means {shortened(regimes[regime], 200)}"] if regime in regimes else []
    where = f", where {listed(glossary)}" if glossary else ""
    lead = f"{shortened(description, 400).rstrip('.')}. " if description else ""
    return f"{lead}Defined as {shortened(text, 300)}{where}."


def _in_words(text: str, labels: Mapping[str, Label]) -> str:
    """A plain reducer of one described name in words, and any other expression as it is."""
    found = re.fullmatch(r"\s*(final|max|min|mean)\(\s*(\w+)\s*(?:,\s*start\s*=\s*([\d.]+)\s*)?\)\s*", text)
    if not found or not (about := labels.get(found[2], Label()).description):
        return text
    value = {"final": "final", "max": "highest", "min": "lowest", "mean": "mean"}[found[1]]
    return f"the {value} value of {about} {found[2]}" + (f" from time {found[3]} on" if found[3] else "")
