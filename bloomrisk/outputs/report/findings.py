"""The first screen, and the answers that it has no room for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from bloomrisk.outputs.decision.drivers import name_drivers
from bloomrisk.outputs.decision.limits import advise_limit
from bloomrisk.outputs.decision.measures import explain_table, recommend_measures, tabulate_topics
from bloomrisk.outputs.decision.subject import MOST_MEASURES, MOST_TOPICS, Subject
from bloomrisk.outputs.decision.topics import Topic
from bloomrisk.outputs.decision.trust import NoteGroup, judge_trust
from bloomrisk.outputs.report.page import Aside, Block, FirstScreen
from bloomrisk.outputs.terminal.layout import Caution

MOST_ADVISED = 2  # safe limits on the first screen
_MOST_CELLS = 2400


def lay_out_first_screen(subject: Subject, groups: list[NoteGroup]) -> FirstScreen:
    topics, scenarios = subject.headlines, range(min(len(subject.scenarios) or 1, MOST_MEASURES))
    nothing = "This study names no output and no event. Add [outputs] or [events] to get answers here."
    more = len(subject.scenarios) - len(scenarios)
    return FirstScreen(
        recommend_measures(subject, topics) if topics or subject.answers.limits else nothing,
        tabulate_topics(subject, topics, scenarios) if topics else None,
        explain_table(subject, topics) + f" {more} more scenarios are below." * (more > 0) if topics else "",
        [advise_limit(subject, limit) for limit in list(subject.answers.limits.values())[:MOST_ADVISED]],
        list(name_drivers(subject)),
        judge_trust(subject, groups),
    )


def tabulate_others(subject: Subject) -> Iterator[Block]:
    count = len(subject.scenarios) or 1
    if count > MOST_MEASURES and subject.headlines:
        yield tabulate_topics(subject, subject.headlines, range(MOST_MEASURES, count))
    others = [topic for topic in subject.topics if topic not in subject.headlines]
    shown = others[: max(_MOST_CELLS // count, 3)]
    for is_event in (True, False):
        if topics := [topic for topic in shown if topic.is_event == is_event]:
            yield from _tabulate_in_parts(subject, topics, range(count))
            yield Aside(explain_table(subject, topics))
    more = sum(max(len(names) - MOST_TOPICS, 0) for names in (subject.events, subject.outputs))
    if more := more + len(others) - len(shown):
        yield Caution(f"{more:,} more answers are not on this page. See risk.csv and sensitivity.csv.")


def _tabulate_in_parts(subject: Subject, topics: Sequence[Topic], scenarios: range) -> Iterator[Block]:
    """Three columns fit a phone."""
    size = 3 if subject.scenarios else len(topics)
    for start in range(0, len(topics), size):
        yield tabulate_topics(subject, topics[start : start + size], scenarios)
