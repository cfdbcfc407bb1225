"""Single runs, equilibria, bifurcations and regime maps as tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from bloomrisk.models.indexing.gathering import spread_entries
from bloomrisk.models.names import strip_labels
from bloomrisk.outputs.terminal.layout import Block, Grid, Heading
from bloomrisk.outputs.wording import (
    number,
    space_positions,
    split_scenarios,
    word_estimate,
    word_interval,
    word_level,
    word_moment,
    word_percentages,
)

if TYPE_CHECKING:
    import xarray as xr

_MAP_CELLS = 9  # a side
_MOST_ENTRIES = 4  # of one indexed name, side by side


def _thin_entries(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names to show, and a line that says so if some entries are left out."""
    groups = [list(entries) for _, entries in groupby(names, strip_labels)]
    chosen = [entries[at] for entries in groups for at in space_positions(len(entries), _MOST_ENTRIES)]
    remark = f"{len(chosen)} of {len(names):,} entries; --csv saves them all."
    return chosen, [remark] * (len(chosen) < len(names))


def show_trajectory(run: xr.Dataset) -> Iterator[Block]:
    run = spread_entries(run)
    states, remarks = _thin_entries(
        [str(name) for name, each in run.data_vars.items() if "time" in each.dims]
    )
    chosen = space_positions(run.sizes["time"])
    rows = [
        [word_moment(run["time"].values[at]), *(number(run[name][at], 6) for name in states)] for at in chosen
    ]
    yield Grid(["time", *(_with_unit(run[name]) for name in states)], rows, ">" * (len(states) + 1))
    if len(chosen) < run.sizes["time"]:
        yield f"{len(chosen)} of {run.sizes['time']:,} times; --csv saves them all."
    yield from remarks


def show_member(run: xr.Dataset) -> Iterator[Block]:
    """One member run again: its inputs and answers, then its trajectory."""
    for scenario, part in split_scenarios(spread_entries(run)):
        title = f"Member {int(run['member'])}" + (f", under {scenario}" if scenario else "")
        if "replicate" in part.dims:
            title, part = f"{title}, first of {part.sizes['replicate']} replicates", part.isel(replicate=0)
        flags = part["status"].attrs
        status = dict(zip(flags["flag_values"], flags["flag_meanings"].split(), strict=True))
        yield Heading(f"{title} (status: {status[int(part['status'])]})")
        rows = [
            [str(name), value.attrs["role"], number(value, 6), value.attrs.get("units", "")]
            for name, value in part.data_vars.items()
            if not value.dims and name != "status"
        ]
        yield Grid(["name", "role", "value", "unit"], rows, "<<><")
        if "time" in part.dims:
            yield Heading("Trajectory")
            yield from show_trajectory(part)


def show_equilibria(answer: xr.Dataset) -> Iterator[Block]:
    answer = spread_entries(answer)
    along = [str(name) for name, each in answer.data_vars.items() if each.dims == ("equilibrium",)]
    states, remarks = _thin_entries(along[: along.index("stable")])
    regime = answer.attrs.get("regime")
    yield Heading(f"Equilibria of {answer.attrs['model']}" + (f" (regime: {regime})" if regime else ""))
    rows = [
        [
            *(number(answer[name][at], 6) for name in states),
            "stable" if answer["stable"][at] else "unstable",
            number(answer["leading_real_part"][at], 4),
        ]
        for at in range(answer.sizes["equilibrium"])
    ]
    header = [*(_with_unit(answer[name]) for name in states), "stability", "leading real part"]
    yield Grid(header, rows, ">" * len(states) + "<>") if rows else "There is none within the states' bounds."
    yield from remarks


def show_branches(answer: xr.Dataset) -> Iterator[Block]:
    parameter = answer.attrs["parameter"]
    values = answer[parameter].values
    yield Heading(
        f"Bifurcations of {answer.attrs['model']} for {parameter} from {word_interval(*values[[0, -1]])}"
    )
    columns = (answer[f"bifurcation_{name}"].values for name in ("value", "kind", "label"))
    rows = [[number(value, 6), str(kind), str(label)] for value, kind, label in zip(*columns, strict=True)]
    yield Grid([_with_unit(answer[parameter]), "kind", ""], rows, "><<") if rows else "There is none."
    yield answer.attrs.get("hysteresis", "")


def show_threshold(answer: xr.Dataset) -> Iterator[Block]:
    parameter = answer.attrs["parameter"]
    if not answer.sizes["threshold"]:
        yield f"No threshold in {parameter} was found. {answer.attrs.get('reason', '')}"
    for scenario, whole in split_scenarios(answer):
        if answer.attrs["method"] == "bisection" and answer.sizes["threshold"]:
            yield Heading(f"Thresholds in {parameter}" + (f", under {scenario}" if scenario else ""))
            found = whole["member_value"].isel(member=0).to_series().dropna()
            rows = [[number(value, 6), str(label)] for label, value in found.items()]
            yield Grid([parameter, ""], rows, "><") if rows else "There is none."
            continue
        for at, label in enumerate(whole["threshold"].values):
            part = whole.isel(threshold=at)
            yield Heading(f"Threshold in {parameter}: {label}" + (f", under {scenario}" if scenario else ""))
            share, ends = word_percentages(*(float(part[f"share{end}"]) for end in ("", "_low", "_high")))
            yield f"{share}{f' ({ends})' if ends else ''} of the members have it within the bounds."
            columns = (part[name].values for name in ("quantile", "value", "low", "high"))
            rows = [
                [f"{100 * quantile:g}%", *word_estimate(value, low, high, 4)]
                for quantile, value, low, high in zip(*columns, strict=True)
            ]
            yield Grid(["quantile", parameter, word_level(answer)], rows, ">>>")


def show_regime_map(answer: xr.Dataset) -> Iterator[Block]:
    """A coarse view of the map, with y rising up the page."""
    x, y, event = answer.attrs["x"], answer.attrs["y"], answer.attrs.get("event")
    across, up = (
        space_positions(answer.sizes[x], _MAP_CELLS),
        space_positions(answer.sizes[y], _MAP_CELLS)[::-1],
    )
    for scenario, part in split_scenarios(answer):
        subject = f"The probability of {event}" if event else "The likeliest regime"
        yield Heading(f"{subject} over {x} and {y}" + (f", under {scenario}" if scenario else ""))
        if event:
            shares = part["probability"].transpose(y, x).values
            cells = np.where(np.isnan(shares), "-", np.char.mod("%.0f%%", 100 * shares))
        else:
            regimes = [str(name) for name in part["regime"].values]
            marks = {name: str(position) for position, name in enumerate(regimes, 1)}
            cells = np.vectorize(lambda name, marks=marks: marks.get(name, "-"))(
                part["likeliest"].transpose(y, x)
            )
        rows = [[number(part[y][row]), *map(str, cells[row, across])] for row in up]
        yield Grid([f"{y} \\ {x}", *map(number, part[x].values[across])], rows, ">" * (len(across) + 1))
    if not event:
        yield "; ".join(f"{mark} is {name}" for name, mark in marks.items()) + "."
    yield f"The map has {answer.sizes[x]} by {answer.sizes[y]} cells; --plot and --csv save them all."


def _with_unit(variable: xr.DataArray) -> str:
    unit = variable.attrs.get("units")
    return f"{variable.name} ({unit})" if unit else str(variable.name)
