"""Sensitivity indices as tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bloomrisk.outputs.causes import clip_shares, depends_on, order_by_strength
from bloomrisk.outputs.entries import list_own_dims, split_entries
from bloomrisk.outputs.terminal.layout import Block, Grid, Heading
from bloomrisk.outputs.wording import (
    UNDEFINED,
    listed,
    number,
    read_reasons,
    split_scenarios,
    word_interval,
    word_moment,
)
from bloomrisk.sensitivity.overall import pool_ranking

if TYPE_CHECKING:
    import xarray as xr

_MEANINGS = {
    "S1": "S1 is the share of the variance that a parameter causes alone.",
    "ST": "ST is its share with all its interactions.",
    "S2": "S2 is the share that a pair adds by acting together.",
    "mu_star": "mu_star is the mean size of a parameter's effect; sigma marks curves or interactions.",
    "pawn": "pawn is how far fixing a parameter moves the output's distribution, from 0 to 1.",
    "delta": "delta is how far fixing a parameter moves the output's density, from 0 to 1.",
    "pawn_max": "pawn_max is the farthest.",
    "prcc": "prcc is the rank correlation with the output, with the other parameters allowed for.",
    "shapley": "shapley is a parameter's share of the variance; the shares add up to 1.",
}
_METHODS = {
    "sobol": "Sobol indices",
    "morris": "Morris screening",
    "efast": "eFAST",
    "given_data": "first-order indices from the sample itself",
    "shapley": "Shapley effects",
    "pawn": "PAWN",
    "prcc": "partial rank correlation",
}
IN_OUTPUT_UNITS = ("mu_star", "mu", "sigma")
_MOST_PAIRS = 5
_MOST_ENTRIES = 21


def show_ranking(
    answer: xr.Dataset, descriptions: Mapping[str, str], most: int | None = None
) -> Iterator[Block]:
    """The parameters from strongest to weakest, the first `most` of them if that is given."""
    is_undefined = answer[answer.attrs["index"]].isnull().all()
    for scenario, part in [("", answer)] if is_undefined else split_scenarios(answer):
        yield Heading(f"What decides {answer.attrs['output']}" + (f", under {scenario}" if scenario else ""))
        if part[answer.attrs["index"]].isnull().all():
            yield " ".join([f"The ranking is {UNDEFINED}.", *read_reasons(answer, scenario)])
        elif list_own_dims(part[answer.attrs["index"]], "parameter"):
            yield from _show_entries(part, descriptions, most)
        else:
            yield depends_on(part, descriptions)
            yield from _by_parameter(clip_shares(part), descriptions, most)


def word_key(answer: xr.Dataset) -> str:
    """What the columns of a ranking mean."""
    meanings = [_MEANINGS[index] for index in answer.attrs["indices"].split() if index in _MEANINGS]
    level, method = f"{100 * answer.attrs['confidence']:g}%", answer.attrs["method"]
    return " ".join([f"Method: {_METHODS.get(method, method)}, with {level} intervals.", *meanings])


def _by_parameter(part: xr.Dataset, descriptions: Mapping[str, str], most: int | None) -> Iterator[Block]:
    leading = part.attrs["index"]
    others = [index for index in part.attrs["indices"].split() if index not in (leading, "S2")]
    order, names = order_by_strength(part), [str(name) for name in part["parameter"].values]
    rows = [
        [
            names[at],
            *(cell for index in [leading, *others] for cell in _estimate(part, index, at)),
            descriptions.get(names[at], ""),
        ]
        for at in order[:most]
    ]
    header = ["parameter", *(cell for index in [leading, *others] for cell in (index, "interval")), ""]
    yield Grid(header, rows, "<" + ">" * (len(header) - 2) + "<")
    if len(rows) < len(order):
        yield f"  {len(order) - len(rows)} weaker ones are in sensitivity.csv."
    if "S2" in part:
        pairs = [(one, other) for other in range(len(names)) for one in range(other)]
        values = part["S2"].values
        pairs.sort(key=lambda pair: -values[pair])
        rows = [
            [f"{names[i]} and {names[j]}", *_estimate(part, "S2", (i, j))] for i, j in pairs[:_MOST_PAIRS]
        ]
        yield Heading("Its strongest pairs")
        yield Grid(["pair", "S2", "interval"], rows, "<>>")


def _estimate(part: xr.Dataset, index: str, at: int | tuple[int, int]) -> tuple[str, str]:
    value, low, high = (float(part[index + end].values[at]) for end in ("", "_low", "_high"))
    if index in IN_OUTPUT_UNITS:
        return number(value), word_interval(low, high)
    return word_share(value, low, high)


def word_share(value: float, low: float, high: float, places: int = 3) -> tuple[str, str]:
    ends = "" if np.isnan(low + high) else f"{_round_share(low, places)} to {_round_share(high, places)}"
    return _round_share(value, places), ends


def _round_share(value: float, places: int = 3) -> str:
    return UNDEFINED if np.isnan(value) else f"{round(value, places) + 0.0:.{places}f}"


def _show_entries(part: xr.Dataset, descriptions: Mapping[str, str], most: int | None) -> Iterator[Block]:
    """The indices of all times, layers or years together, and then the leading one at some of them."""
    index, pooled = part.attrs["index"], pool_ranking(part)
    dims, values = list_own_dims(part[index], "parameter"), clip_shares(part)[index]
    if pooled[index].notnull().any():
        yield f"Over all {listed([f'{dim}s' for dim in dims])} together: {depends_on(pooled, descriptions)}"
        yield from _by_parameter(clip_shares(pooled), descriptions, most)
    order = np.argsort(-abs(values).fillna(0).max(dims).values, kind="stable")[:8]
    cell = number if index in IN_OUTPUT_UNITS else _round_share
    rows = [
        [*(word_moment(entry[dim].values[()]) for dim in dims), *map(cell, entry.values[order])]
        for _, entry in split_entries(values, values, "parameter", most=_MOST_ENTRIES)
    ]
    yield Grid([*dims, *map(str, part["parameter"].values[order])], rows, ">" * (len(order) + len(dims)))
    yield f"{index} of the leading parameters. --csv saves every index, {listed([*dims, 'interval'])}."
