"""The regime over two parameters, or with the others uncertain, the chance of each regime or of an event."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.arguments import checked_count, checked_share
from bloomrisk.array_basics import Array
from bloomrisk.dynamics.labels import check_free, space_values
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError, shown
from bloomrisk.notes import Cause, Note, finish_answer
from bloomrisk.risk.scans.scan import Slices, as_study, asking, asking_regimes, sliced
from bloomrisk.risk.shares import Shares

MOST_CELLS = 1000  # along one axis
MOST_RUNS = 10**9
_RUNS_A_CALL = 2**17
_ESTIMATES, _COUNTS = ("probability", "low", "high"), ("excluded", "failed")


def regime_map(
    study: Any,
    x: str,
    y: str,
    *,
    x_bounds: Sequence[float] | None = None,
    y_bounds: Sequence[float] | None = None,
    cells: int | Sequence[int] = 50,
    n: int = 100,
    event: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    workers: int | None = None,
    client: Any = None,
) -> xr.Dataset:
    """The probability of each regime, or of `event`, as `x` and `y` are fixed on a grid.

    `study` is a study or a model; `parameters` and `initial` change it as in a study file. Every cell has
    the same `n` members, or one if nothing else is uncertain. Gives `probability`, `low` and `high` over
    (`regime`,) `y` and `x`, the `likeliest` regime, and how many members were `excluded` or `failed`.
    """
    confidence = checked_share(confidence, "confidence", 0.95)
    pair = cells if isinstance(cells, list | tuple) else (cells, cells)
    if len(pair) != 2:
        raise InputError(f"cells = {shown(cells)}: give one number, or one for x and one for y.")
    columns, rows = (checked_count(count, "cells", 2, MOST_CELLS) for count in pair)
    slices = sliced(
        as_study(study, parameters, initial, event is not None), [(x, x_bounds), (y, y_bounds)], n
    )
    slices, regimes = asking_regimes(slices) if event is None else (asking(slices, event), [])
    (x, across), (y, up) = slices.bounds.items()
    check_free([x, y], [*_ESTIMATES, *_COUNTS, "regime", "likeliest"], slices.study.source)
    runs = columns * rows * slices.design.size * len(slices.study.cases)
    if runs > MOST_RUNS:
        raise InputError(f"This map takes {runs:,} runs, and the limit is {MOST_RUNS:,}. Lower cells or n.")

    axes = {y: space_values(*up, rows), x: space_values(*across, columns)}
    grid = dict(zip(axes, (axis.ravel() for axis in np.meshgrid(*axes.values(), indexing="ij")), strict=True))
    together = max(_RUNS_A_CALL // slices.design.size, 1)
    with Executor(workers, client) as executor:
        parts = [
            _cells(
                slices, {name: axis[first:][:together] for name, axis in grid.items()}, confidence, executor
            )
            for first in range(0, rows * columns, together)
        ]
    variables = {}
    for name, pieces in zip((*_ESTIMATES, *_COUNTS), zip(*parts, strict=True), strict=True):
        table = np.moveaxis(np.concatenate(pieces), 0, -1)
        dims = ("scenario", *["regime"] * (name in _ESTIMATES), y, x)
        variables[name] = (dims, table.reshape(*table.shape[:-1], rows, columns))
    answer = xr.Dataset(
        variables, {name: (name, axis, slices.described(name)) for name, axis in axes.items()}
    )
    answer = _with_regimes(answer, regimes) if regimes else answer.isel(regime=0)
    scenarios = list(slices.study.scenarios)
    return finish_answer(
        answer.assign_coords(scenario=scenarios) if scenarios else answer.isel(scenario=0),
        [*slices.notes, *_notes(answer, runs)],
        kind="regime_map",
        model=slices.study.model.name,
        x=x,
        y=y,
        members=slices.design.size,
        seed=slices.study.seed,
        method="exact" if slices.is_exact else "the same members in every cell",
        confidence=confidence,
        **({} if event is None else {"event": event}),
    )


def _cells(
    slices: Slices, settings: dict[str, Array], confidence: float, executor: Executor
) -> tuple[Array, ...]:
    """The three estimates (cell, scenario, event) and the two counts (cell, scenario)."""
    size, cells = slices.design.size, len(next(iter(settings.values())))
    members = np.repeat(np.arange(size), cells)
    events, counted = slices.outcomes(
        members, {name: np.tile(v, size) for name, v in settings.items()}, executor
    )
    events = events.reshape(size, cells, *events.shape[1:])
    counted = np.broadcast_to(counted.reshape(size, cells, -1, 1), events.shape)
    unknown = np.isnan(events) & counted
    shares = Shares(events.shape[1:], slices.design.scrambles)
    shares.add(events == 1, unknown, counted)
    estimates = shares.estimate(confidence, exact=slices.is_exact)
    return (*estimates, (~counted[..., 0]).sum(axis=0), unknown.any(axis=-1).sum(axis=0))


def _with_regimes(answer: xr.Dataset, regimes: list[str]) -> xr.Dataset:
    chances = answer["probability"].fillna(0)
    best = np.where(chances.max("regime") > 0, chances.argmax("regime"), len(regimes))
    return answer.assign_coords(regime=regimes).assign(
        likeliest=(answer["failed"].dims, np.array([*regimes, ""])[best])
    )


def _notes(answer: xr.Dataset, runs: int) -> list[Note]:
    notes = []
    if excluded := int(answer["excluded"].sum()):
        notes.append(
            Note(
                f"{excluded:,} of {runs:,} members break a constraint. Each cell's probabilities are "
                "conditional on the constraints, and NaN where no member meets them.",
                Cause.EXCLUDED,
            )
        )
    if failed := int(answer["failed"].sum()):
        notes.append(
            Note(
                f"For {failed:,} of {runs:,} members the outcome is unknown: they failed, or gave no "
                "number. The intervals allow for either outcome in all of them.",
                Cause.FAILED,
            )
        )
    return notes
