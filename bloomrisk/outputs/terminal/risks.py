"""Probabilities, rules and safe limits as tables and sentences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bloomrisk.outputs.entries import say_left_out, split_entries
from bloomrisk.outputs.terminal.layout import Block, Grid, Heading
from bloomrisk.outputs.wording import (
    UNDEFINED,
    number,
    read_difference,
    read_reasons,
    space_positions,
    split_scenarios,
    word_estimate,
    word_level,
    word_moment,
    word_percentages,
    word_points,
)

if TYPE_CHECKING:
    import xarray as xr


_MOST_ROWS, _MOST_TABLES = 41, 4  # of an answer's entries, under each scenario


def show_probabilities(answers: Mapping[str, xr.Dataset], meanings: Mapping[str, str]) -> Iterator[Block]:
    rows = [
        [event, scenario, entry, *_word_chance(part), _word_counts(part), meanings.get(event, "")]
        for event, answer in answers.items()
        for scenario, whole in split_scenarios(answer)
        for entry, part in split_entries(whole, answer["probability"], most=_MOST_ROWS)
    ]
    title = word_level(next(iter(answers.values())))
    yield Grid(["event", "scenario", "for", "probability", title, "", ""], rows, "<<<>><<")
    yield from filter(None, (say_left_out(each["probability"], most=_MOST_ROWS) for each in answers.values()))


def show_rare(answer: xr.Dataset) -> Iterator[Block]:
    rows = [
        [
            answer.attrs["event"],
            scenario,
            *word_percentages(
                float(part["probability"]), float(part["low"]), float(part["high"]), least=1e-5
            ),
            number(part["variation"], 2),
            f"{int(part['runs']):,}",
        ]
        for scenario, part in split_scenarios(answer)
    ]
    yield Grid(["event", "scenario", "probability", word_level(answer), "variation", "runs"], rows, "<<>>>>")


def show_curve(answer: xr.Dataset, dim: str, title: str) -> Iterator[Block]:
    """A probability over time, or over the levels of an output."""
    for heading, part in _list_tables(answer, title, "probability", dim):
        yield heading
        chosen = space_positions(part.sizes[dim])
        rows = [[word_moment(part[dim].values[at]), *_word_chance(part.isel({dim: at}))] for at in chosen]
        yield Grid([dim, "probability", word_level(answer)], rows, ">>>")
    if len(chosen) < answer.sizes[dim]:
        yield f"{len(chosen)} of {answer.sizes[dim]:,} rows; --csv saves them all."
    yield from filter(None, [say_left_out(answer["probability"], dim, most=_MOST_TABLES)])


def _list_tables(
    answer: xr.Dataset, title: str, like: str, *along: str
) -> Iterator[tuple[Heading, xr.Dataset]]:
    for scenario, whole in split_scenarios(answer):
        for entry, part in split_entries(whole, answer[like], *along, most=_MOST_TABLES):
            yield (
                Heading(title + f", for {entry}" * bool(entry) + f", under {scenario}" * bool(scenario)),
                part,
            )


def show_comparison(answer: xr.Dataset, event: str = "") -> Iterator[Block]:
    baseline, rows = answer.attrs["baseline"], []
    for entry, whole in split_entries(answer, answer["probability"], most=_MOST_ROWS):
        for scenario, part in split_scenarios(whole):
            change = ("", "") if scenario == baseline else word_points(*read_difference(part))
            rows.append([entry, scenario, *_word_chance(part), *change])
    title, event = word_level(answer), event or answer.attrs["event"]
    yield Heading(f"{event} by scenario, and its change from {baseline} in percentage points")
    yield Grid(["for", "scenario", "probability", title, "change", title], rows, "<<>>>>")
    yield from filter(None, [say_left_out(answer["probability"], most=_MOST_ROWS)])


def show_rule(answer: xr.Dataset) -> Iterator[Block]:
    for heading, part in _list_tables(answer, f"Where {answer.attrs['event']} happens", "precision"):
        yield heading
        if np.isnan(part["precision"]):
            yield "No rule was found."
            continue
        yield f"Rule: {part['rule'].item()}"
        rows = [
            [name, *word_percentages(*(float(part[name + end]) for end in ("", "_low", "_high"))), meaning]
            for name, meaning in [
                ("precision", "of the members that meet the rule have the event"),
                ("coverage", "of all the events meet the rule"),
            ]
        ]
        yield Grid(["", "share", word_level(answer), ""], rows, "<>><")
    yield from filter(None, [say_left_out(answer["precision"], most=_MOST_TABLES)])


def show_safe_limit(answer: xr.Dataset) -> Iterator[Block]:
    parameter, event, side = (answer.attrs[key] for key in ("parameter", "event", "safe_side"))
    risk, unit = f"{100 * answer.attrs['risk']:g}%", answer["value"].attrs.get("units", "")
    yield Heading(f"The limit on {parameter} for a {risk} risk of {event}")
    rows = [
        [scenario, *word_estimate(float(part["value"]), float(part["low"]), float(part["high"]), 4), unit]
        for scenario, part in split_scenarios(answer)
    ]
    if answer["value"].isnull().all():
        yield " ".join([f"The limit is {UNDEFINED}.", *read_reasons(answer)])
        return
    yield Grid(["scenario", parameter, word_level(answer), "unit"], rows, "<>><")
    if side:
        cautious = "lower" if side == "below" else "upper"
        yield f"Keep {parameter} {side} the limit. The {cautious} end of the interval is the cautious choice."


def _word_chance(part: xr.Dataset) -> tuple[str, str]:
    return word_percentages(*(float(part[name]) for name in ("probability", "low", "high")))


def _word_counts(part: xr.Dataset) -> str:
    counts = {name: int(part[name]) for name in ("failed", "excluded") if name in part}
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
