"""A study before it runs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from bloomrisk.ensemble.progress import format_duration
from bloomrisk.outputs.terminal.layout import Block, Caution, Grid, Heading
from bloomrisk.outputs.terminal.readings import show_readings
from bloomrisk.outputs.wording import (
    counted,
    word_interval,
)
from bloomrisk.study.caps import in_bytes

if TYPE_CHECKING:
    import numpy as np

    from bloomrisk.ensemble.cost import Cost
    from bloomrisk.study.study import Study


def show_check(study: Study, cost: Cost, fit_seconds: tuple[float, float] | None = None) -> Iterator[Block]:
    yield Heading(f"{study.source} is a valid study of {study.model.name}")
    runs = f", {counted(cost.runs, 'run')}" if cost.runs != cost.members else ""
    kind = "posterior draws" if study.prior else f"{study.design.method}, n = {study.design.n}"
    facts = [
        ["members", f"{cost.members:,} ({kind}){runs}"],
        ["the fit", " to ".join(map(format_duration, fit_seconds or ()))],
        [
            "expected time",
            f"about {format_duration(cost.seconds)} on {counted(cost.workers, 'worker')}, then the report",
        ],
        ["size on disk", f"about {_round_size(cost.disk_bytes)}"],
        ["memory", f"about {_round_size(cost.memory_bytes)}"],
        ["scenarios", ", ".join(study.scenarios)],
        ["kept states", ", ".join(study.keep)],
    ]
    yield Grid(["", ""], [fact for fact in facts if fact[1]], "<<")
    inputs = [
        [name, _describe_column(column, "posterior" if study.fit else "table")]
        for name, column in study.design.table.items()
    ]
    inputs += [[name, item.description] for name, item in study.distributions.items()]
    for title, rows in [
        ("Priors" if fit_seconds else "Uncertain inputs", inputs),
        ("Outputs", [[name, study.texts[name]] for name in study.outputs]),
        ("Events", [[name, study.texts[name]] for name in study.events]),
    ]:
        if rows:
            yield Heading(title)
            yield Grid(["", ""], rows, "<<")
    yield from show_readings(study)
    yield from map(Caution, study.notes)
    for count, fate in [(cost.pilot_failed, "failed"), (cost.pilot_excluded, "broke a constraint")]:
        if count:
            yield Caution(f"{count:,} of the pilot's {counted(cost.pilot_runs, 'run')} {fate}.")


def _round_size(size: float) -> str:
    return in_bytes(float(f"{size:.2g}")).replace(".0 ", " ")


def _describe_column(values: np.ndarray, origin: str) -> str:
    return f"from the {origin}, {word_interval(values.min(), values.max(), 6)}"
