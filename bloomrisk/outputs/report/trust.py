"""How far to trust the rankings: their convergence, and their tables."""

from __future__ import annotations

from collections.abc import Iterator

from bloomrisk.notes import Severity, read_notes
from bloomrisk.outputs.decision.subject import (
    MOST_FOLLOWED,
    Subject,
    baseline_of,
    is_defined,
)
from bloomrisk.outputs.plots import ranking
from bloomrisk.outputs.report.page import Aside, Block, gallery
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.terminal import rankings as ranking_tables
from bloomrisk.outputs.terminal.layout import Grid, Heading

_MOST_TABLES = 12


def of_rankings(subject: Subject, easel: Easel, charted: list[str]) -> Iterator[Block]:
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
    yield ranking_tables.about_sampling_error(usable.values())
    for name, answer in list(usable.items())[:_MOST_TABLES]:
        yield Heading(f"{subject.title(name)}{subject.under}")
        blocks = list(ranking_tables.ranking(answer, subject.descriptions, 15))
        yield from blocks[next(at for at, block in enumerate(blocks) if isinstance(block, Grid)) :]
        remarks = [note for note in read_notes(answer.attrs) if note.severity is Severity.REMARK]
        if own := [note for note in remarks if note.scenario not in subject.scenarios[1:]]:
            yield Aside(" ".join(own))
    if len(usable) > _MOST_TABLES or len(subject.scenarios) > 1:
        yield Aside("The file sensitivity.csv holds the indices of every answer and scenario.")
