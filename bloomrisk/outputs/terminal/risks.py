"""Probabilities, rules and safe limits as tables and sentences."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bloomrisk.outputs.entries import by_entry, say_left_out
from bloomrisk.outputs.terminal.layout import Block, Caution, Grid, Heading
from bloomrisk.outputs.wording import (
    UNDEFINED,
    by_scenario,
    difference,
    estimate,
    moment,
    number,
    percentages,
    points,
    reason_for,
    some_of,
)

if TYPE_CHECKING:
    import xarray as xr


_MOST_ROWS, _MOST_TABLES = 41, 4  # of an answer's entries, under each scenario


def interval_title(answer: xr.Dataset) -> str:
    return f"{100 * answer.attrs.get('confidence', 0.95):g}% interval"


def probabilities(answers: Mapping[str, xr.Dataset], meanings: Mapping[str, str]) -> Iterator[Block]:
    rows = [
        [event, scenario, entry, *_chance(part), _counts(part), meanings.get(event, "")]
        for event, answer in answers.items()
        for scenario, whole in by_scenario(answer)
        for entry, part in by_entry(whole, answer["probability"], most=_MOST_ROWS)
    ]
    title = interval_title(next(iter(answers.values())))
    yield Grid(["event", "scenario", "for", "probability", title, "", ""], rows, "<<<>><<")
    yield from filter(None, (say_left_out(each["probability"], most=_MOST_ROWS) for each in answers.values()))


def cautions(name: str, remarks: Iterable[str]) -> Iterator[Block]:
    """Notes among many, each saying what it is about."""
    return (Caution(text if name in re.findall(r"\w+", text) else f"{name}: {text}") for text in remarks)


def rare(answer: xr.Dataset) -> Iterator[Block]:
    rows = [
        [
            answer.attrs["event"],
            scenario,
            *percentages(float(part["probability"]), float(part["low"]), float(part["high"]), least=1e-5),
            number(part["variation"], 2),
            f"{int(part['runs']):,}",
        ]
        for scenario, part in by_scenario(answer)
    ]
    yield Grid(
        ["event", "scenario", "probability", interval_title(answer), "variation", "runs"], rows, "<<>>>>"
    )


def curve(answer: xr.Dataset, dim: str, title: str) -> Iterator[Block]:
    """A probability over time, or over the levels of an output."""
    for heading, part in _list_tables(answer, title, "probability", dim):
        yield heading
        chosen = some_of(part.sizes[dim])
        rows = [[moment(part[dim].values[at]), *_chance(part.isel({dim: at}))] for at in chosen]
        yield Grid([dim, "probability", interval_title(answer)], rows, ">>>")
    if len(chosen) < answer.sizes[dim]:
        yield f"{len(chosen)} of {answer.sizes[dim]:,} rows; --csv saves them all."
    yield from filter(None, [say_left_out(answer["probability"], dim, most=_MOST_TABLES)])


def _list_tables(
    answer: xr.Dataset, title: str, like: str, *along: str
) -> Iterator[tuple[Heading, xr.Dataset]]:
    for scenario, whole in by_scenario(answer):
        for entry, part in by_entry(whole, answer[like], *along, most=_MOST_TABLES):
            yield (
                Heading(title + f", for {entry}" * bool(entry) + f", under {scenario}" * bool(scenario)),
                part,
            )


def comparison(answer: xr.Dataset, event: str = "") -> Iterator[Block]:
    baseline, rows = answer.attrs["baseline"], []
    for entry, whole in by_entry(answer, answer["probability"], most=_MOST_ROWS):
        for scenario, part in by_scenario(whole):
            change = ("", "") if scenario == baseline else points(*difference(part))
            rows.append([entry, scenario, *_chance(part), *change])
    title, event = interval_title(answer), event or answer.attrs["event"]
    yield Heading(f"{event} by scenario, and its change from {baseline} in percentage points")
    yield Grid(["for", "scenario", "probability", title, "change", title], rows, "<<>>>>")
    yield from filter(None, [say_left_out(answer["probability"], most=_MOST_ROWS)])


def rule(answer: xr.Dataset) -> Iterator[Block]:
    for heading, part in _list_tables(answer, f"Where {answer.attrs['event']} happens", "precision"):
        yield heading
        if np.isnan(part["precision"]):
            yield "No rule was found."
            continue
        yield f"Rule: {part['rule'].item()}"
        rows = [
            [name, *percentages(*(float(part[name + end]) for end in ("", "_low", "_high"))), meaning]
            for name, meaning in [
                ("precision", "of the members that meet the rule have the event"),
                ("coverage", "of all the events meet the rule"),
            ]
        ]
        yield Grid(["", "share", interval_title(answer), ""], rows, "<>><")
    yield from filter(None, [say_left_out(answer["precision"], most=_MOST_TABLES)])


def safe_limit(answer: xr.Dataset) -> Iterator[Block]:
    parameter, event, side = (answer.attrs[key] for key in ("parameter", "event", "safe_side"))
    risk, unit = f"{100 * answer.attrs['risk']:g}%", answer["value"].attrs.get("units", "")
    yield Heading(f"The limit on {parameter} for a {risk} risk of {event}")
    rows = [
        [scenario, *estimate(float(part["value"]), float(part["low"]), float(part["high"]), 4), unit]
        for scenario, part in by_scenario(answer)
    ]
    if answer["value"].isnull().all():
        yield " ".join([f"The limit is {UNDEFINED}.", *reason_for(answer)])
        return
    yield Grid(["scenario", parameter, interval_title(answer), "unit"], rows, "<>><")
    if side:
        cautious = "lower" if side == "below" else "upper"
        yield f"Keep {parameter} {side} the limit. The {cautious} end of the interval is the cautious choice."


def _chance(part: xr.Dataset) -> tuple[str, str]:
    return percentages(*(float(part[name]) for name in ("probability", "low", "high")))


def _counts(part: xr.Dataset) -> str:
    counts = {name: int(part[name]) for name in ("failed", "excluded") if name in part}
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
