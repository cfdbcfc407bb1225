"""Where in the inputs' ranges an event happens, and how an output moves with them."""

from __future__ import annotations

from collections.abc import Iterator

import xarray as xr

from bloomrisk import risk
from bloomrisk.notes import Cause
from bloomrisk.outputs.decision.subject import (
    MOST_CHARTED,
    Subject,
    ask_if_possible,
    is_defined,
    pick_baseline,
    pick_first_scenarios,
)
from bloomrisk.outputs.decision.topics import Topic
from bloomrisk.outputs.plots import regions, risks, trends
from bloomrisk.outputs.plots.levels import find_levels
from bloomrisk.outputs.report.page import Block, Picture, make_gallery
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.terminal.layout import Heading
from bloomrisk.outputs.wording import read_remarks, word_percentages
from bloomrisk.results.access import list_inputs


def draw_patterns(subject: Subject, easel: Easel) -> Iterator[Block]:
    for is_event in (True, False) if subject.runs > 1 else ():
        topics = [topic for topic in subject.topics if topic.is_event == is_event]
        easel.skipped += len(topics[MOST_CHARTED:])
        for topic in topics[:MOST_CHARTED]:
            if _is_varied(topic.values) and (pictures := _draw_topic(subject, easel, topic)):
                yield Heading(topic.title)
                yield from make_gallery(pictures)


def _is_varied(whole: xr.DataArray) -> bool:
    return any(values.max() > values.min() for values in (whole.isel(member=slice(4096)), whole))


def _draw_topic(subject: Subject, easel: Easel, topic: Topic) -> list[Picture]:
    results, name, answer = pick_first_scenarios(topic.results), topic.name, topic.ranking
    pictures: list[Picture] = []
    leading = list_inputs(results)
    if answer is not None and leading and is_defined(answer):
        leading = trends.list_leading_inputs(results, answer)
    if topic.is_event and leading:
        pictures += _draw_region(subject, easel, topic)
        if results.sizes.get("replicate", 1) > 1 and subject.runs <= 2**22:
            own = risk.probability(results, name, per_member=True)
            caption = "Each set of inputs was run many times, and chance alone decided the outcome."
            pictures += easel.draw("The risk for one set of inputs", caption, risks.probability, own)
    elif not topic.is_event:
        curve = ask_if_possible(risk.exceedance, results, name)
        if curve is not None and curve.sizes["level"] > 1:
            caption = "Pick a level along the bottom, and read off the chance of a higher value."
            plot, levels = risks.draw_exceedance, find_levels(results, name)
            pictures += easel.draw("The chance of exceeding each level", caption, plot, curve, levels)
    for parameter in leading[: 2 - len(pictures)]:
        what = "How often it happens" if topic.is_event else "Each dot is a run"
        others = ", with the other inputs varying too" * (len(subject.design.names) > 1)
        title = f"Against {subject.name_input(parameter)}"
        pictures += easel.draw(title, f"{what}{others}.", trends.scatter, results, name, parameter)
    return pictures


def _draw_region(subject: Subject, easel: Easel, topic: Topic) -> list[Picture]:
    results, name = pick_baseline(topic.results), topic.name
    if not _is_varied(results[name]):
        return []
    answer = ask_if_possible(risk.rule, results, name)
    if answer is None and subject.design.is_random_sample:
        return []
    caption = f"Each mark is a run{subject.under}."
    if answer is not None and answer["precision"].notnull():
        caption = _word_rule(subject, answer, "happens")
    elif answer is not None:
        # No box stands out for an event that is nearly everywhere, though one may for its absence.
        absence = ask_if_possible(risk.rule, results, f"not {name}")
        if absence is not None and absence["precision"].notnull():
            caption = _word_rule(subject, absence, "does not happen")
        else:
            caption += f" {answer.attrs.get('reason', '')}"
    return easel.draw("Where it happens", caption, regions.rule, results, name if answer is None else answer)


def _word_rule(subject: Subject, answer: xr.Dataset, outcome: str) -> str:
    precision, coverage = (
        "{} ({})".format(*word_percentages(*(float(answer[key + end]) for end in ("", "_low", "_high"))))
        for key in ("precision", "coverage")
    )
    doubts = "".join(f" {note}" for note in read_remarks(answer) if note.kind is Cause.FEW_MEMBERS)
    return (
        f"Where {answer['rule'].item()}{subject.under}, it {outcome} in {precision} of runs. "
        f"These are {coverage} of all the runs in which it {outcome}.{doubts}"
    )
