"""The charts and tables behind the answers: whichever the study allows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bloomrisk import risk
from bloomrisk.ensemble.results import names
from bloomrisk.outputs.plots import members, parts, ranking, risks
from bloomrisk.outputs.plots.levels import levels_of
from bloomrisk.outputs.report.page import (
    MOST_CHARTED,
    MOST_FOLLOWED,
    MOST_SCENARIOS,
    Aside,
    Block,
    Picture,
    Section,
    Subject,
    baseline_of,
    first_scenarios,
    gallery,
    if_possible,
    is_defined,
)
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.report.timeline import over_time
from bloomrisk.outputs.terminal import rankings as ranking_tables
from bloomrisk.outputs.terminal import risks as risk_tables
from bloomrisk.outputs.terminal.layout import Grid, Heading, Note
from bloomrisk.outputs.wording import by_scenario, interval, number, percentages, remarks_of
from bloomrisk.sensitivity import failure_region
from bloomrisk.solvers import Status

_MOST_BARS = 8
_MOST_TABLES = 12

_RANKING_CAPTIONS = {
    "ST": "The longer the bar, the more that input matters, counting what it does together with others.",
    "S1": "The longer the bar, the more of the uncertainty that input causes by itself.",
    "shapley": "The uncertainty, shared out among the inputs.",
    "mu_star": "The longer the bar, the more the answer moves across that input's range.",
}


def sections(subject: Subject, easel: Easel) -> list[Section]:
    charted = [*subject.events[:MOST_CHARTED], *subject.outputs[:MOST_CHARTED]]
    found = [
        Section("scenarios", "Scenarios", list(_scenarios(subject, easel))),
        Section("time", "Over time", list(over_time(subject, easel))),
        *(
            Section(f"answer-{place}", subject.title(name), list(_about(subject, easel, name)))
            for place, name in enumerate(charted, 1)
        ),
        Section("trust", "How far to trust the rankings", list(_trust(subject, easel, charted))),
        Section("failures", "Runs that gave no result", list(_failures(subject, easel))),
    ]
    missing: list[Block] = [*map(Note, easel.failures)]
    if easel.skipped or len(charted) < len(subject.events) + len(subject.outputs):
        why = "To keep this page short, some charts are left out. In Python, br.plot draws any of them."
        missing.append(why)
    return [*found, Section("missing", "Charts left out", missing)]


def _scenarios(subject: Subject, easel: Easel) -> Iterator[Block]:
    if len(subject.scenarios) < 2:
        return
    yield "Every scenario runs the same members, so a difference between them is the scenario's own doing."
    comparisons, pictures = list(subject.answers.comparisons.items()), []
    for name, answer in [] if subject.is_certain else comparisons[:MOST_CHARTED]:
        part = answer.isel(scenario=slice(2 * MOST_SCENARIOS))
        height = parts.height_for(part.sizes["scenario"], 0.42)
        title, baseline = subject.title(name), answer.attrs["baseline"]
        pictures += easel.draw(f"{title}: the risk", "", risks.probability, part, height=height)
        pictures += easel.draw(f"{title}: the change from {baseline}", "", risks.compare, part, height=height)
    yield from gallery(pictures)
    # With many scenarios, fewer tables.
    most = max(400 // len(subject.scenarios), 1)
    for _, answer in comparisons[: min(most, _MOST_TABLES)]:
        yield from risk_tables.comparison(answer)
    rows = [
        [name, scenario, number(part["median"]), _middle(subject, part), spread.attrs.get("units", "")]
        for name, spread in list(subject.answers.spreads.items())[:most]
        for scenario, part in by_scenario(spread)
    ]
    if rows:
        yield Heading("Outputs by scenario")
        header = ["output", "scenario", "median" if subject.runs > 1 else "value", "9 runs in 10", "unit"]
        yield Grid(header, rows, "<<>><")


def _middle(subject: Subject, spread: xr.Dataset) -> str:
    return interval(float(spread["low"]), float(spread["high"])) if subject.runs > 1 else ""


def _about(subject: Subject, easel: Easel, name: str) -> Iterator[Block]:
    """The charts of one event or output."""
    results, answer = first_scenarios(subject.results), subject.answers.rankings.get(name)
    pictures: list[Picture] = []
    leading = names(results, "parameter", "initial")
    if subject.runs == 1 or not _varies(subject, name):
        return
    if answer is not None and leading and is_defined(answer):
        leading = members.leading_inputs(results, answer)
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
        pictures += easel.draw(title, f"{what}{others}.", members.scatter, results, name, parameter)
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
    height = parts.height_for(rows, max(0.33, 0.1 * answer.sizes.get("scenario", 1)))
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
        precision, coverage = (
            percentages(*(float(answer[key + end]) for end in ("", "_low", "_high")))[0]
            for key in ("precision", "coverage")
        )
        caption = (
            f"Where {answer['rule'].item()}{subject.under}, it happens in {precision} of runs, and "
            f"these are {coverage} of all the runs in which it happens."
        )
        caption += "".join(f" {note}" for note in remarks_of(answer) if "chance" in note)
    elif answer is not None:
        caption += f" {answer.attrs.get('reason', '')}"
    return easel.draw("Where it happens", caption, members.rule, results, name if answer is None else answer)


def _trust(subject: Subject, easel: Easel, charted: list[str]) -> Iterator[Block]:
    usable = {
        name: baseline_of(answer)
        for name, answer in subject.answers.rankings.items()
        if answer.sizes["parameter"] > 1 and is_defined(baseline_of(answer))
    }
    if not usable:
        return
    pictures = []
    for name in [name for name in charted if name in usable and usable[name].sizes["n"] > 1][:MOST_FOLLOWED]:
        caption = f"Where the lines run level and their bands part, the order has settled{subject.under}."
        title = f"{subject.title(name)}: the ranking as runs are added"
        pictures += easel.draw(title, caption, ranking.convergence, usable[name], top=4)
    yield from gallery(pictures)
    yield from dict.fromkeys(ranking_tables.key(answer) for answer in usable.values())
    for name, answer in list(usable.items())[:_MOST_TABLES]:
        yield Heading(f"{subject.title(name)}{subject.under}")
        blocks = list(ranking_tables.ranking(answer, subject.descriptions, 15))
        yield from blocks[next(at for at, block in enumerate(blocks) if isinstance(block, Grid)) :]
        serious = answer.attrs["warnings"].splitlines()
        if remarks := [line for line in answer.attrs["notes"].splitlines() if line not in serious]:
            others = tuple(f"Under {scenario}: " for scenario in subject.scenarios[1:])
            yield Aside(" ".join(line for line in remarks if not line.startswith(others)))
    if len(usable) > _MOST_TABLES or len(subject.scenarios) > 1:
        yield Aside("The file sensitivity.csv holds the indices of every answer and scenario.")


def _failures(subject: Subject, easel: Easel) -> Iterator[Block]:
    results = subject.results
    if not results.attrs.get("failed") and not results.attrs.get("excluded"):
        return
    status = results["status"]
    step = max(2**22 * status.sizes["member"] // status.size, 1)
    counts = np.zeros(max(Status) + 1, int)
    for start in range(0, status.sizes["member"], step):
        codes = status.isel(member=slice(start, start + step)).values.ravel()
        counts += np.bincount(codes[codes > 0].astype(np.uint8), minlength=len(counts))
    kinds = [kind for kind in Status if kind > Status.OK and counts[kind]]
    if not kinds:
        return
    meanings = {
        kind: kind.meaning if subject.study or kind == Status.EXCLUDED else "It has no output."
        for kind in kinds
    }
    rows = [
        [
            kind.name.lower(),
            f"{counts[kind]:,}",
            f"{number(100 * counts[kind] / counts.sum())}%",
            meanings[kind],
        ]
        for kind in kinds
    ]
    yield Grid(["status", "runs", "share", "meaning"], rows, "<>><")
    if kinds != [Status.EXCLUDED]:
        yield Note(
            "Failed runs are left out of the medians and charts. Each probability's interval allows for the "
            "event having happened in all of them, or in none."
        )
    if names(results, "parameter", "initial"):
        yield from gallery(easel.draw("Where they lie", failure_region(results), members.failures, results))


def _named(subject: Subject, name: str) -> str:
    description = subject.descriptions.get(name, "")
    return f"{description} ({name})" if 0 < len(description) <= 60 else name
