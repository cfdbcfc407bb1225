"""The runs that failed or broke a constraint."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bloomrisk.outputs.decision.subject import (
    Subject,
)
from bloomrisk.outputs.plots import regions
from bloomrisk.outputs.report.page import Block, make_gallery
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.terminal.layout import Caution, Grid
from bloomrisk.outputs.wording import word_percentages
from bloomrisk.results.access import list_names
from bloomrisk.sensitivity import locate_failures
from bloomrisk.solvers import Status


def describe_failures(subject: Subject, easel: Easel) -> Iterator[Block]:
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
            word_percentages(counts[kind] / counts.sum(), np.nan, np.nan)[0],
            meanings[kind],
        ]
        for kind in kinds
    ]
    yield Grid(["status", "runs", "share", "meaning"], rows, "<>><")
    if kinds != [Status.EXCLUDED]:
        yield Caution(
            "Failed runs are left out of the medians and charts. Each probability's interval allows for the "
            "event having happened in all of them, or in none."
        )
    if list_names(results, "parameter", "initial"):
        yield from make_gallery(
            easel.draw("Where they lie", locate_failures(results), regions.failures, results)
        )
