"""A study before it runs, and all its answers after."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from bloomrisk.ensemble.limits import in_bytes
from bloomrisk.ensemble.progress import in_words
from bloomrisk.outputs.terminal import rankings, risks
from bloomrisk.outputs.terminal.layout import Block, Grid, Heading, Note
from bloomrisk.outputs.wording import (
    by_scenario,
    counted,
    descriptions_of,
    estimate,
    interval,
    number,
    remarks_of,
)

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from bloomrisk.ensemble import Estimate, Study
    from bloomrisk.outputs.answers import Answers

_MOST_PARAMETERS = 15


def checked(study: Study, cost: Estimate) -> Iterator[Block]:
    yield Heading(f"{study.source} is a valid study of {study.model.name}")
    runs = f", {counted(cost.runs, 'run')}" if cost.runs != cost.members else ""
    facts = [
        ["members", f"{cost.members:,} ({study.design.method}, n = {study.design.n}){runs}"],
        [
            "expected time",
            f"about {in_words(cost.seconds)} on {counted(cost.workers, 'worker')}, then the report",
        ],
        ["size on disk", f"about {in_bytes(cost.disk_bytes)}"],
        ["memory", f"about {in_bytes(cost.memory_bytes)}"],
        ["scenarios", ", ".join(study.scenarios)],
        ["kept states", ", ".join(study.keep)],
    ]
    yield Grid(["", ""], [fact for fact in facts if fact[1]], "<<")
    inputs = [[name, _column(column)] for name, column in study.design.table.items()]
    inputs += [[name, item.description] for name, item in study.distributions.items()]
    for title, rows in [
        ("Uncertain inputs", inputs),
        ("Measured series", [[name, _series(data)] for name, data in study.series.items()]),
        ("Outputs", [[name, study.texts[name]] for name in study.outputs]),
        ("Events", [[name, study.texts[name]] for name in study.events]),
    ]:
        if rows:
            yield Heading(title)
            yield Grid(["", ""], rows, "<<")
    yield from map(Note, study.notes)
    for count, fate in [(cost.pilot_failed, "failed"), (cost.pilot_excluded, "broke a constraint")]:
        if count:
            yield Note(f"{count:,} of the pilot's {counted(cost.pilot_runs, 'run')} {fate}.")


def _column(values: np.ndarray) -> str:
    return f"from the table, {interval(values.min(), values.max(), 6)}"


def _series(data: dict) -> str:
    """Enough to show whether a file was read as it was meant."""
    values = [value for value in data["values"] if value is not None]
    first, last = (str(data["times"][at]).removesuffix("T00:00:00") for at in (0, -1))
    return f"{counted(len(values), 'value')} from {first} to {last}; {interval(min(values), max(values), 6)}"


def answered(results: xr.Dataset, answers: Answers) -> Iterator[Block]:
    yield Heading(_title(results))
    yield from map(Note, answers.notes)
    if not any(item.attrs.get("role") in ("output", "event") for item in results.data_vars.values()):
        yield Note('The study asks nothing. Add [outputs], such as peak = "max(P)", and [events] over them.')
    descriptions = descriptions_of(results)
    meanings = {
        name: ": ".join(filter(None, [description, results[name].attrs.get("expression")]))
        for name, description in descriptions.items()
    }
    if answers.probabilities:
        yield Heading("Risks")
        yield from risks.probabilities(answers.probabilities, meanings)
    yield from map(Note, answers.no_probability.values())
    for name, answer in answers.probabilities.items():
        yield from risks.cautions(name, remarks_of(answer))
    for answer in answers.comparisons.values():
        yield from risks.comparison(answer)
    if answers.spreads:
        yield Heading("Outputs")
        yield _spreads(answers, meanings)
    for name, answer in answers.rankings.items():
        yield from rankings.ranking(answer, descriptions, _MOST_PARAMETERS)
        yield from risks.cautions(name, answer.attrs["warnings"].splitlines())
    yield from map(Note, answers.no_ranking.values())
    keys = {rankings.key(answer): None for answer in answers.rankings.values()}
    if keys:
        yield Heading("Reading the tables")
        yield from keys
        yield rankings.about_sampling_error(answers.rankings.values())


def _title(results: xr.Dataset) -> str:
    counts = {name: int(results.attrs.get(name, 0)) for name in ("failed", "excluded")}
    facts = [
        *(
            counted(results.sizes[dim], dim)
            for dim in ("member", "replicate", "scenario")
            if dim in results.dims
        ),
        *(f"{count:,} {name}" for name, count in counts.items() if count),
        *([f"seed {results.attrs['seed']}"] if "seed" in results.attrs else []),
    ]
    return f"{results.attrs.get('model', 'Imported runs')}: {', '.join(facts)}"


def _spreads(answers: Answers, meanings: dict[str, str]) -> Grid:
    rows = [
        [
            name,
            scenario,
            *_spread(part),
            spread.attrs.get("units", ""),
            meanings[name],
        ]
        for name, spread in answers.spreads.items()
        for scenario, part in by_scenario(spread)
    ]
    centre = "median" if any(row[3] for row in rows) else "value"
    return Grid(["output", "scenario", centre, "middle 90%", "unit", ""], rows, "<<>><<")


def _spread(part: xr.Dataset) -> list[str]:
    median, low, high = (float(part[name]) for name in ("median", "low", "high"))
    cells = [number(median, 6), ""] if low == high else list(estimate(median, low, high))
    is_time = part.attrs.get("expression", "").startswith("first_time")
    return [re.sub(r"\binf\b", "never", cell) for cell in cells] if is_time else cells
