"""The table of measures against risks, and the sentence that reads it."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from bloomrisk.outputs.decision.subject import Subject
from bloomrisk.outputs.decision.topics import Topic
from bloomrisk.outputs.terminal.layout import Grid
from bloomrisk.outputs.wording import (
    counted,
    listed,
    number,
    read_difference,
    shorten_text,
    split_scenarios,
    word_estimate,
    word_percentages,
    word_points,
)

_MOST_NAMED = 3


class Reading(NamedTuple):
    """One cell. `bar` is the value and its interval, as shares of the cell's width."""

    value: str
    interval: str = ""
    change: str = ""
    bar: tuple[float, float, float] | None = None
    is_lowest: bool = False


class Stub(NamedTuple):
    title: str
    about: str = ""


class BarTable(NamedTuple):
    corner: str
    columns: list[Stub]
    rows: list[tuple[Stub, list[Reading]]]

    def to_grid(self, *, changes: bool) -> Grid:
        def word(cell: Reading) -> str:
            text = f"{cell.value} ({cell.interval})" if cell.interval else cell.value
            return f"{text}, {cell.change}" if changes and cell.change else text

        rows = [[stub.title, *map(word, cells)] for stub, cells in self.rows]
        header = [self.corner, *(column.title for column in self.columns)]
        return Grid(header, rows, "<" * len(header))


def tabulate_topics(subject: Subject, topics: Sequence[Topic], scenarios: range) -> BarTable:
    """A row for each of these scenarios; without any, a row for each topic."""
    stubs = [Stub(topic.title + f" ({topic.unit})" * (topic.unit not in ("", "1", "-"))) for topic in topics]
    columns = [
        (_read_event if topic.is_event else _read_output)(subject, topic, scenarios) for topic in topics
    ]
    if not subject.scenarios:
        return BarTable("", [Stub("")], list(zip(stubs, columns, strict=True)))
    measures = [Stub(name, subject.describe_scenario(name)) for name in subject.scenarios]
    rows = [(measures[at], list(cells)) for at, *cells in zip(scenarios, *columns, strict=True)]
    return BarTable("", stubs, rows)


def read_chance(value: float, low: float, high: float, *, is_certain: bool = False) -> Reading:
    if math.isnan(value):
        return Reading("unknown")
    if is_certain:
        return Reading("happens" if value else "does not happen")
    return Reading(*word_percentages(value, low, high), bar=(value, low, high))


def _read_event(subject: Subject, topic: Topic, scenarios: range) -> list[Reading]:
    answer, comparison = topic.probability, topic.comparison
    if answer is None:  # The design gives no probability.
        parts = [part for _, part in split_scenarios(topic.values)]
        runs = counted(subject.runs, "run")
        return [Reading(f"in {int((parts[at] == 1).sum()):,} of {runs}") for at in scenarios]
    ends = [answer[key].values.reshape(-1) for key in ("probability", "low", "high")]
    cells = []
    for at in scenarios:
        cell = read_chance(*(float(end[at]) for end in ends), is_certain=subject.is_certain)
        if comparison is not None and at and not subject.is_certain:
            cell = cell._replace(change=_word_change(comparison.isel(scenario=at)))
        cells.append(cell._replace(is_lowest=at in topic.lowest))
    return cells


def _word_change(part: xr.Dataset) -> str:
    change, low, high = read_difference(part)
    if not (low > 0 or high < 0):
        return "" if math.isnan(change) else "no clear change"
    size, ends = word_points(change, low, high) if low > 0 else word_points(-change, -high, -low)
    return f"{size} point{'s' * (size != '1')} {'higher' if low > 0 else 'lower'} ({ends})"


def _read_output(subject: Subject, topic: Topic, scenarios: range) -> list[Reading]:
    is_time = topic.values.attrs.get("expression", "").lstrip().startswith("first_time")
    cells = []
    for median, low, high in (topic.spreads[at] for at in scenarios):
        if math.isnan(low):
            texts = "no value", ""
        elif low == high:
            texts = number(low, 4), ""
        elif math.isnan(median):
            texts = word_estimate(low, low, high)[1], ""
        else:
            texts = word_estimate(median, low, high)
        value, interval = (re.sub(r"\binf\b", "never", text) if is_time else text for text in texts)
        cells.append(Reading(value, interval))
    return cells


def recommend_measures(subject: Subject, topics: Sequence[Topic]) -> str:
    """Which scenario does most for each event. It gives no number, since the table does."""
    compared = [topic for topic in topics if topic.comparison is not None]
    events: dict[tuple[int, ...], list[str]] = {}
    for topic in compared:
        events.setdefault(tuple(sorted(topic.lowest)), []).append(topic.phrase)

    def name(places: Sequence[int], joint: str) -> str:
        shown = [f"“{shorten_text(subject.scenarios[at], 40)}”" for at in places[:_MOST_NAMED]]
        others = [counted(len(places) - _MOST_NAMED, "other")] * (len(places) > _MOST_NAMED)
        return listed(shown + others, joint)

    unmoved, sentences = events.pop((), []), []
    for order, (places, phrases) in enumerate(events.items()):
        lead = "that of {} with" if order else "The chance of {} is lowest with"
        sentences.append(f"{lead.format(listed(phrases, 'and of'))} {name(places, 'or')}")
    sentences = [f"{'; '.join(sentences)}."] if sentences else []
    if unmoved:
        sentences.append(f"No scenario clearly lowers the chance of {listed(unmoved, 'or of')}.")
    elif len(events) > 1:
        common = sorted(set.intersection(*(set(topic.lower) for topic in compared)))
        every = "both" if len(compared) == 2 else "all"
        sentences.append(
            f"{name(common, 'and')} lower{'s' * (len(common) == 1)} {every}."
            if common
            else f"None clearly lowers {every}."
        )
    return " ".join(sentences)


def explain_table(subject: Subject, topics: Sequence[Topic]) -> str:
    if subject.is_certain:
        return ""
    if not subject.design.is_random_sample:
        what = "a share of them is not a chance" if topics[0].is_event else "these are only their ranges"
        return f"This design's runs are no random sample, so {what}."
    if not topics[0].is_event:
        return "The typical value (the median), and in brackets the range of 9 runs in 10."
    return "The chance of each event, and in brackets its 95% interval, which more runs would narrow."
