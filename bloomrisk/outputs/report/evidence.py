"""The charts and tables behind the answers: whichever the study allows."""

from __future__ import annotations

from collections.abc import Iterator

import xarray as xr

from bloomrisk import risk
from bloomrisk.notes import Cause
from bloomrisk.outputs.decision.subject import (
    MOST_CHARTED,
    MOST_SCENARIOS,
    Subject,
    baseline_of,
    first_scenarios,
    if_possible,
    is_defined,
)
from bloomrisk.outputs.plots import parts, ranking, regions, risks, trends
from bloomrisk.outputs.plots.levels import levels_of
from bloomrisk.outputs.report import failures, scenarios, trust
from bloomrisk.outputs.report.page import Block, Picture, Section, gallery
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.report.timeline import over_time
from bloomrisk.outputs.terminal.layout import Caution
from bloomrisk.outputs.wording import percentages, remarks_of
from bloomrisk.results.access import names

_MOST_BARS = 8

_RANKING_CAPTIONS = {
    "ST": "The longer the bar, the more that input matters, counting what it does together with others.",
    "S1": "The longer the bar, the more of the uncertainty that input causes by itself.",
    "shapley": "The uncertainty, shared out among the inputs.",
    "mu_star": "The longer the bar, the more the answer moves across that input's range.",
}


def sections(subject: Subject, easel: Easel) -> list[Section]:
    charted = [*subject.events[:MOST_CHARTED], *subject.outputs[:MOST_CHARTED]]
    found = [
        Section("scenarios", "Scenarios", list(scenarios.side_by_side(subject, easel))),
        Section("time", "Over time", list(over_time(subject, easel))),
        *(
            Section(f"answer-{place}", subject.title(name), list(_about(subject, easel, name)))
            for place, name in enumerate(charted, 1)
        ),
        Section("trust", "How far to trust the rankings", list(trust.of_rankings(subject, easel, charted))),
        Section("failures", "Runs that gave no result", list(failures.without_result(subject, easel))),
    ]
    missing: list[Block] = [*map(Caution, easel.failures)]
    if easel.skipped or len(charted) < len(subject.events) + len(subject.outputs):
        why = "To keep this page short, some charts are left out. In Python, br.plot draws any of them."
        missing.append(why)
    if (count := len(subject.scenarios)) > MOST_SCENARIOS:
        missing.append(f"Most charts show only the first {MOST_SCENARIOS} of the {count} scenarios.")
    return [*found, Section("missing", "Charts left out", missing)]


def _about(subject: Subject, easel: Easel, name: str) -> Iterator[Block]:
    """The charts of one event or output."""
    results, answer = first_scenarios(subject.results), subject.answers.rankings.get(name)
    pictures: list[Picture] = []
    leading = names(results, "parameter", "initial")
    if subject.runs == 1 or not _varies(subject, name):
        return
    if answer is not None and leading and is_defined(answer):
        leading = trends.leading_inputs(results, answer)
        pictures += _ranking_pictures(subject, easel, first_scenarios(answer))
    if name in subject.events:
        if leading:
            pictures += _where(subject, easel, name)
        if leading and results.sizes.get("replicate", 1) > 1 and subject.runs <= 2**22:
            own = risk.probability(results, name, per_member=True)
            caption = "Each set of inputs was run many times, and chance alone decided the outcome."
            pictures += easel.draw("The risk for one set of inputs", caption, risks.probability, own)
        shown = leading[: 2 - len(pictures) % 2]
    else:
        curve = if_possible(risk.exceedance, results, name)
        if curve is not None and curve.sizes["level"] > 1:
            caption = "Pick a level along the bottom, and read off the chance of a higher value."
            plot, levels = risks.exceedance_with, levels_of(results, name)
            pictures += easel.draw("The chance of exceeding each level", caption, plot, curve, levels)
        shown = leading[: 2 + len(pictures) % 2]
    for parameter in shown if name in subject.outputs or len(pictures) % 2 else []:
        what = "How often it happens" if name in subject.events else "Each dot is a run"
        others = ", with the other inputs varying too" * (len(subject.design.names) > 1)
        title = f"Against {_named(subject, parameter)}"
        pictures += easel.draw(title, f"{what}{others}.", trends.scatter, results, name, parameter)
    yield from gallery(pictures)


def _varies(subject: Subject, name: str) -> bool:
    whole = subject.results[name]
    return any(values.max() > values.min() for values in (whole.isel(member=slice(4096)), whole))


def _ranking_pictures(subject: Subject, easel: Easel, answer: xr.Dataset) -> Iterator[Picture]:
    index, rows = answer.attrs["index"], min(answer.sizes["parameter"], _MOST_BARS)
    if rows < 2:
        return
    caption = _RANKING_CAPTIONS.get(index, "The longer the bar, the more that input matters.")
    if index == "ST" and not subject.scenarios:
        caption = "The longer the bar, the more that input matters. Dark bars count its joint effects too."
    height = parts.height_for(
        rows, max(ranking.row_height(answer, rows), 0.1 * answer.sizes.get("scenario", 1))
    )
    yield from easel.draw("What decides it", caption, ranking.rank, answer, top=rows, height=height)
    if index == "mu_star":
        caption = f"An input high up acts unevenly over its range, or together with others{subject.under}."
        yield from easel.draw("Steady and uneven effects", caption, ranking.morris, baseline_of(answer))
    if "S2" in answer:
        caption = f"What a pair adds by acting together, beyond its two inputs alone{subject.under}."
        yield from easel.draw("Pairs of inputs", caption, ranking.pairs, baseline_of(answer), top=6)


def _where(subject: Subject, easel: Easel, name: str) -> list[Picture]:
    results = baseline_of(subject.results)
    answer = if_possible(risk.rule, results, name)
    if answer is None and subject.design.is_random_sample:
        return []
    caption = f"Each mark is a run{subject.under}."
    if answer is not None and answer["precision"].notnull():
        caption = _rule_in_words(subject, answer, "happens")
    elif answer is not None:
        # No box stands out for an event that is nearly everywhere, though one may for its absence.
        absence = if_possible(risk.rule, results, f"not {name}")
        if absence is not None and absence["precision"].notnull():
            caption = _rule_in_words(subject, absence, "does not happen")
        else:
            caption += f" {answer.attrs.get('reason', '')}"
    return easel.draw("Where it happens", caption, regions.rule, results, name if answer is None else answer)


def _rule_in_words(subject: Subject, answer: xr.Dataset, outcome: str) -> str:
    precision, coverage = (
        "{} ({})".format(*percentages(*(float(answer[key + end]) for end in ("", "_low", "_high"))))
        for key in ("precision", "coverage")
    )
    doubts = "".join(f" {note}" for note in remarks_of(answer) if note.kind is Cause.FEW_MEMBERS)
    return (
        f"Where {answer['rule'].item()}{subject.under}, it {outcome} in {precision} of runs. "
        f"These are {coverage} of all the runs in which it {outcome}.{doubts}"
    )


def _named(subject: Subject, name: str) -> str:
    description = subject.descriptions.get(name, "")
    return f"{description} ({name})" if 0 < len(description) <= 60 else name
