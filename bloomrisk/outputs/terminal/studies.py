"""A study before it runs, and all its answers after."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from bloomrisk.ensemble.progress import format_duration
from bloomrisk.outputs.causes import depends_on
from bloomrisk.outputs.terminal import rankings, risks
from bloomrisk.outputs.terminal.layout import Block, Caution, Grid, Heading
from bloomrisk.outputs.terminal.readings import show_readings
from bloomrisk.outputs.wording import (
    by_scenario,
    capitalised,
    chance,
    counted,
    descriptions_of,
    estimate,
    interval,
    number,
    phrase,
    remarks_of,
)
from bloomrisk.study.caps import in_bytes

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from bloomrisk.ensemble.cost import Cost
    from bloomrisk.outputs.answers import Answers
    from bloomrisk.study.study import Study

_MOST_PARAMETERS = 15
_MOST_RANKINGS = 16
_MOST_REPEATED = 4


def checked(study: Study, cost: Cost) -> Iterator[Block]:
    yield Heading(f"{study.source} is a valid study of {study.model.name}")
    runs = f", {counted(cost.runs, 'run')}" if cost.runs != cost.members else ""
    facts = [
        ["members", f"{cost.members:,} ({study.design.method}, n = {study.design.n}){runs}"],
        [
            "expected time",
            f"about {format_duration(cost.seconds)} on {counted(cost.workers, 'worker')}, then the report",
        ],
        ["size on disk", f"about {_roughly(cost.disk_bytes)}"],
        ["memory", f"about {_roughly(cost.memory_bytes)}"],
        ["scenarios", ", ".join(study.scenarios)],
        ["kept states", ", ".join(study.keep)],
    ]
    yield Grid(["", ""], [fact for fact in facts if fact[1]], "<<")
    inputs = [[name, _column(column)] for name, column in study.design.table.items()]
    inputs += [[name, item.description] for name, item in study.distributions.items()]
    for title, rows in [
        ("Uncertain inputs", inputs),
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


def _roughly(size: float) -> str:
    return in_bytes(float(f"{size:.2g}")).replace(".0 ", " ")


def _column(values: np.ndarray) -> str:
    return f"from the table, {interval(values.min(), values.max(), 6)}"


def answered(results: xr.Dataset, answers: Answers) -> Iterator[Block]:
    yield Heading(_title(results))
    yield from map(Caution, answers.notes)
    if not any(item.attrs.get("role") in ("output", "event") for item in results.data_vars.values()):
        yield Caution(
            'The study asks nothing. Add [outputs], such as peak = "max(P)", and [events] over them.'
        )
    descriptions = descriptions_of(results)
    meanings = {
        name: ": ".join(filter(None, [description, results[name].attrs.get("expression")]))
        for name, description in descriptions.items()
    }
    if answers.probabilities:
        yield Heading("Risks")
        yield from risks.probabilities(answers.probabilities, meanings)
    yield from map(Caution, answers.no_probability.values())
    for name, answer in answers.probabilities.items():
        yield from risks.cautions(name, remarks_of(answer))
    for answer in answers.comparisons.values():
        yield from risks.comparison(answer)
    if answers.spreads:
        yield Heading("Outputs")
        yield _spreads(answers, meanings)
    yield from _rankings(answers, descriptions)
    yield from _in_short(answers, descriptions)


def _rankings(answers: Answers, descriptions: dict[str, str]) -> Iterator[Block]:
    found = answers.rankings
    is_long = sum(answer.sizes.get("scenario", 1) for answer in found.values()) > _MOST_RANKINGS
    cautions = [answer.attrs["warnings"].splitlines() for answer in found.values()]
    shared = [line for line in cautions[0] if all(line in each for each in cautions)] if found else []
    for place, ((name, answer), lines) in enumerate(zip(found.items(), cautions, strict=True)):
        if place < _MOST_RANKINGS:
            shown = answer.isel(scenario=[0], missing_dims="ignore") if is_long else answer
            yield from rankings.ranking(shown, descriptions, _MOST_PARAMETERS)
        # Even with no table, since sensitivity.csv has no place for them.
        yield from risks.cautions(name, [line for line in lines if line not in shared])
    yield from map(Caution, [*shared, *answers.no_ranking.values()])
    if found:
        yield Heading("Reading the tables")
        yield from dict.fromkeys(map(rankings.key, found.values()))
        yield rankings.about_sampling_error(found.values())
    if is_long:
        yield "These are the first rankings only. sensitivity.csv holds those of every answer and scenario."


def _in_short(answers: Answers, descriptions: dict[str, str]) -> Iterator[Block]:
    """The risks once more, as the tables have pushed them off the screen."""
    if not answers.probabilities or not answers.rankings:
        return
    yield Heading("In short")
    has_more = bool(answers.notes) or len(answers.probabilities) > _MOST_REPEATED
    for name, answer in list(answers.probabilities.items())[:_MOST_REPEATED]:
        ranking = answers.rankings.get(name)
        (scenario, risk), *others = by_scenario(answer)
        cause = "" if ranking is None else depends_on(next(by_scenario(ranking))[1], descriptions)
        under = f" under {scenario}" if scenario else ""
        yield f"{capitalised(phrase(name, descriptions[name]))}: {chance(risk)}{under}. {cause}".rstrip()
        has_more |= bool(others or remarks_of(answer) or (ranking and ranking.attrs["warnings"]))
    if has_more:
        yield "This is not all: read the tables and any notes above."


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
            *spread_cells(part),
            spread.attrs.get("units", ""),
            meanings[name],
        ]
        for name, spread in answers.spreads.items()
        for scenario, part in by_scenario(spread)
    ]
    centre = "median" if any(row[3] for row in rows) else "value"
    return Grid(["output", "scenario", centre, "middle 90%", "unit", ""], rows, "<<>><<")


def spread_cells(part: xr.Dataset) -> list[str]:
    median, low, high = (float(part[name]) for name in ("median", "low", "high"))
    cells = [number(median, 6), ""] if low == high else list(estimate(median, low, high))
    is_time = part.attrs.get("expression", "").startswith("first_time")
    return [re.sub(r"\binf\b", "never", cell) for cell in cells] if is_time else cells
