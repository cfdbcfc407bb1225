"""What a fit found."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from bloomrisk.notes import Severity, read_notes
from bloomrisk.outputs.terminal.layout import Block, Grid, Heading
from bloomrisk.outputs.wording import word_interval

if TYPE_CHECKING:
    import xarray as xr


def show_posterior(table: xr.Dataset) -> Iterator[Block]:
    yield Heading("The fitted inputs" + " (NOT CONVERGED)" * (not table.attrs["converged"]))
    yield tabulate_posterior(table)
    yield "'learnt' is the share of the prior's width that the data took away."
    yield from (note for note in read_notes(table.attrs) if note.severity is Severity.REMARK)


def tabulate_posterior(table: xr.Dataset) -> Grid:
    rows = [
        [
            str(row.Index),
            f"{row.median:.4g}",
            word_interval(row.low, row.high, 4),
            word_interval(row.prior_low, row.prior_high, 3),
            f"{row.learnt:.0%}",
            row.unit,
        ]
        for row in table.to_dataframe().itertuples()
    ]
    return Grid(["input", "median", "90% of the draws", "90% of the prior", "learnt", "unit"], rows, "<>>>><")
