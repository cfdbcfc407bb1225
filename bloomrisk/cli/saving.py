"""`--csv` and `--plot`: an answer printed, and saved as asked."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bloomrisk.cli import console
from bloomrisk.cli.options import make_file_option

if TYPE_CHECKING:
    import xarray as xr

    from bloomrisk.outputs.terminal.layout import Block


@dataclass(frozen=True)
class Saving:
    """Where `--csv` and `--plot` want an answer."""

    csv: Path | None
    plot: Path | None

    def deliver(self, answer: xr.Dataset, blocks: Iterable[Block], draw: Callable[[], Any]) -> None:
        """Print an answer and save it. `draw` makes its plot, and is called only if one is wanted."""
        from bloomrisk.outputs.wording import read_remarks

        blocks = list(blocks)
        console.show(blocks)
        for remark in read_remarks(answer):
            if not any(isinstance(block, str) and remark in block for block in blocks):
                console.note(remark)
        if self.csv:
            from bloomrisk.outputs.csv_files import write_answer

            write_answer(answer, self.csv)
            console.tell(f"Wrote {self.csv}")
        if self.plot:
            from bloomrisk.outputs.plots.style import draw_offscreen, save

            with draw_offscreen():
                save(draw(), self.plot)
            console.tell(f"Wrote {self.plot}")


def add_saving_flags(command: Callable[..., None]) -> Any:
    """Adds `--csv` and `--plot`, which reach the command as one `Saving`."""

    @make_file_option("--csv", [".csv"], "Save the answer as a table.")
    @make_file_option("--plot", [".png", ".svg", ".pdf"], "Save its plot as .png, .svg or .pdf.")
    @functools.wraps(command)
    def with_saving(csv: Path | None, plot: Path | None, **others: Any) -> None:
        command(saving=Saving(csv, plot), **others)

    return with_saving


def draw_panels(data: xr.Dataset, plot: Callable[..., Any], rule: xr.Dataset | None = None) -> Any:
    """A panel for each scenario, and for a few entries of a rule, for the plots that draw only one."""
    from bloomrisk.outputs.entries import split_entries
    from bloomrisk.outputs.plots.style import SIZE, dress, make_figure, wrap_plain
    from bloomrisk.outputs.wording import split_scenarios

    more, parts = [] if rule is None else [rule], dict(split_scenarios(data))
    if rule is not None:
        parts = {
            ", ".join(filter(None, [scenario, entry])): part
            for scenario, whole in parts.items()
            for entry, part in split_entries(whole, rule["precision"], most=4)
        }
    if "" in parts:
        return plot(data, *more)
    figure = make_figure((SIZE[0], SIZE[1] * len(parts)))
    for (scenario, part), panel in zip(
        parts.items(), figure.subfigures(len(parts), squeeze=False).flat, strict=True
    ):
        plot(part, *more, ax=dress(panel.add_subplot()))
        panel.suptitle(wrap_plain(scenario))
    return figure
