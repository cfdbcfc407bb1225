"""Scenarios side by side."""

from __future__ import annotations

from collections.abc import Iterator

from bloomrisk.outputs.decision.subject import (
    MOST_CHARTED,
    MOST_SCENARIOS,
    Subject,
)
from bloomrisk.outputs.plots import parts, risks
from bloomrisk.outputs.report.page import Block, gallery
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.terminal import risks as risk_tables
from bloomrisk.outputs.terminal.layout import Grid, Heading
from bloomrisk.outputs.terminal.studies import spread_cells
from bloomrisk.outputs.wording import by_scenario

_MOST_TABLES = 12


def side_by_side(subject: Subject, easel: Easel) -> Iterator[Block]:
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
    for name, answer in comparisons[: min(most, _MOST_TABLES)]:
        yield from risk_tables.comparison(answer, subject.title(name))
    rows = [
        [subject.title(name), scenario, *spread_cells(part), spread.attrs.get("units", "")]
        for name, spread in list(subject.answers.spreads.items())[:most]
        for scenario, part in by_scenario(spread)
    ]
    if rows:
        yield Heading("Outputs by scenario")
        header = ["output", "scenario", "median" if subject.runs > 1 else "value", "9 runs in 10", "unit"]
        yield Grid(header, rows, "<<>><")
