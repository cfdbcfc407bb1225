"""What decides the answers, as tables with bars; and how far those rankings have settled."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bloomrisk.notes import Severity, read_notes
from bloomrisk.outputs.causes import clip_shares, order_by_strength
from bloomrisk.outputs.decision.measures import BarTable, Reading, Stub
from bloomrisk.outputs.decision.subject import MOST_FOLLOWED, Subject, is_defined, pick_baseline
from bloomrisk.outputs.plots import ranking as plots
from bloomrisk.outputs.report.page import Aside, Block, Picture, make_gallery
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.terminal import rankings as tables
from bloomrisk.outputs.wording import capitalise_first, word_estimate

_MOST_INPUTS = 8  # of each answer
_MOST_RANKED = 12
_CAPTIONS = {
    "ST": "The share of the uncertainty in which each input has a part. Inputs that act together both count, "
    "so the shares can add up to more than 1",
    "S1": "The share of the uncertainty that each input causes by itself",
    "shapley": "The uncertainty, shared out among the inputs",
    "mu_star": "How far the answer moves across each input's range",
}


def _list_usable(subject: Subject) -> list[tuple[str, xr.Dataset]]:
    found = [(topic.title, pick_baseline(topic.ranking)) for topic in subject.topics if topic.ranking]
    return [(title, each) for title, each in found if each.sizes["parameter"] > 1 and is_defined(each)]


def tabulate_rankings(subject: Subject) -> Iterator[Block]:
    usable = _list_usable(subject)
    for index in dict.fromkeys(answer.attrs["index"] for _, answer in usable[:_MOST_RANKED]):
        alike = [(title, each) for title, each in usable[:_MOST_RANKED] if each.attrs["index"] == index]
        caption = _CAPTIONS.get(index, "The longer the bar, the more that input matters")
        yield f"{caption}{subject.under}. In brackets is the 95% interval."
        size = 2 if len(alike) == 4 else 3
        for start in range(0, len(alike), size):
            yield _tabulate_indices(subject, alike[start : start + size])
    if usable:
        yield Aside("The file sensitivity.csv has every index, of every input, answer and scenario.")


def _tabulate_indices(subject: Subject, rankings: list[tuple[str, xr.Dataset]]) -> BarTable:
    orders = [order_by_strength(answer)[:_MOST_INPUTS] for _, answer in rankings]
    places = dict.fromkeys([*orders[0], *(at for order in orders[1:] for at in order[:3])])
    columns = [_read_indices(answer) for _, answer in rankings]
    rows = []
    for at in places:
        name = str(rankings[0][1]["parameter"].values[at])
        about = subject.descriptions.get(name, subject.name_input(name) if name == "noise" else "")
        stub = Stub(capitalise_first(about), name) if 0 < len(about) <= 60 else Stub(name)
        rows.append((stub, [column[at] for column in columns]))
    return BarTable("", [Stub(title) for title, _ in rankings], rows)


def _read_indices(answer: xr.Dataset) -> list[Reading]:
    index, shown = answer.attrs["index"], clip_shares(answer)
    rows = np.stack([shown[index + end].values for end in ("", "_low", "_high")], axis=1)
    is_share = index not in tables.IN_OUTPUT_UNITS
    scale = 1 if is_share else np.nanmax(rows) or 1
    cells = []
    for row in rows:
        value, *ends = abs(row) / scale
        value_text, interval = (
            tables.word_share(row[0], row[1], row[2], 2) if is_share else word_estimate(*row)
        )
        bar = None if np.isnan(value) else (value, *np.nan_to_num(sorted(ends), nan=value))
        cells.append(Reading(value_text, interval, bar=bar))
    return cells


def examine_rankings(subject: Subject, easel: Easel) -> Iterator[Block]:
    usable, under = _list_usable(subject)[:_MOST_RANKED], subject.under
    pictures: list[Picture] = []
    for title, answer in usable[:MOST_FOLLOWED]:
        if answer.sizes.get("n", 0) > 1:
            caption = f"Where the lines run level and their bands part, the order has settled{under}."
            name = f"{title}: the ranking as runs are added"
            pictures += easel.draw(name, caption, plots.convergence, answer, top=4)
        if answer.attrs["index"] == "mu_star":
            caption = f"An input high up acts unevenly over its range, or together with others{under}."
            pictures += easel.draw(f"{title}: steady and uneven effects", caption, plots.morris, answer)
        if "S2" in answer:
            caption = f"What a pair adds by acting together, beyond its two inputs alone{under}."
            pictures += easel.draw(f"{title}: pairs of inputs", caption, plots.pairs, answer, top=6)
    yield from make_gallery(pictures)
    for title, answer in usable:
        remarks = [note for note in read_notes(answer.attrs) if note.severity is Severity.REMARK]
        if own := [note for note in remarks if note.scenario not in subject.scenarios[1:]]:
            yield Aside(f"{title}: {' '.join(own)}")
