"""The regime over two parameters, or with the others uncertain, the chance of each regime or of an event."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.arguments import check_count, check_share
from bloomrisk.dynamics.labels import check_free, space_values
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError, shown
from bloomrisk.models import Model
from bloomrisk.notes import Cause, Note, finish_answer
from bloomrisk.risk.scans.scan import MOST_MEMBERS, ask_event, ask_regimes, make_study, plan_scan
from bloomrisk.risk.scans.trials import TrialRisks, Trials
from bloomrisk.study.study import StudyLike

MOST_CELLS = 1000  # along one axis
MOST_RUNS = 10**9


def regime_map(
    study: "StudyLike | Model | xr.Dataset",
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

    Parameters
    ----------
    study : path, dict, Study, Model or xarray.Dataset
        A study, a model, or results, whose study and any posterior draws are then used.
    x, y : str
        Two parameters or starts.
    x_bounds, y_bounds : (float, float), optional
        By default the range in the study, else the plausible one.
    cells : int or (int, int)
        How many values each of them takes.
    n : int
        The members, the same in every cell. There is one if nothing else is uncertain.
    event : str, optional
        An event, a regime or a condition, in place of all the regimes.
    parameters, initial : dict, optional
        Changes to the study, as in its tables of these names.
    confidence : float
        The level of the intervals.
    workers, client : optional
        Where the members run, as for `run`.

    Returns
    -------
    xarray.Dataset
        `probability`, `low` and `high` over (`regime`,) `y` and `x`, the `likeliest` regime, and how many
        members were `excluded` or `failed`.

    Examples
    --------
    >>> import bloomrisk as br
    >>> found = br.regime_map("chemostat", "A", "sigma0", x_bounds=(0.1, 0.9), y_bounds=(0.1, 9), cells=4)
    >>> found["likeliest"].dims
    ('sigma0', 'A')
    """
    confidence = check_share(confidence, "confidence", 0.95)
    pair = cells if isinstance(cells, list | tuple) else (cells, cells)
    if len(pair) != 2:
        raise InputError(f"cells = {shown(cells)}: give one number, or one for x and one for y.")
    columns, rows = (check_count(count, "cells", 2, MOST_CELLS) for count in pair)
    study = make_study(study, parameters, initial, event is not None, workers=workers, client=client)
    scan = plan_scan(study, {"x": (x, x_bounds), "y": (y, y_bounds)}, check_count(n, "n", 1, MOST_MEMBERS))
    scan, regimes = ask_regimes(scan) if event is None else (ask_event(scan, event), [])
    (x, across), (y, up) = scan.bounds.items()
    check_free([x, y], [*TrialRisks._fields, "regime", "likeliest"], scan.study.source)
    runs = columns * rows * scan.design.size * len(scan.study.cases)
    if runs > MOST_RUNS:
        raise InputError(f"This map takes {runs:,} runs, and the limit is {MOST_RUNS:,}. Lower cells or n.")

    axes = {y: space_values(*up, rows), x: space_values(*across, columns)}
    grid = dict(zip(axes, (axis.ravel() for axis in np.meshgrid(*axes.values(), indexing="ij")), strict=True))
    with Executor(workers, client) as executor:
        risks = Trials(scan, executor).estimate_risks(grid, confidence)
    variables = {}
    for name, values in risks._asdict().items():
        table = np.moveaxis(values, 0, -1)
        dims = ("scenario", *["regime"] * (table.ndim - 2), y, x)
        variables[name] = (dims, table.reshape(*table.shape[:-1], rows, columns))
    answer = xr.Dataset(
        variables, {name: (name, axis, scan.describe_input(name)) for name, axis in axes.items()}
    )
    answer = _label_regimes(answer, regimes) if regimes else answer.isel(regime=0)
    scenarios = list(scan.study.scenarios)
    return finish_answer(
        answer.assign_coords(scenario=scenarios) if scenarios else answer.isel(scenario=0),
        [*scan.notes, *_describe_members(answer, runs)],
        kind="regime_map",
        model=scan.study.model.name,
        x=x,
        y=y,
        members=scan.design.size,
        seed=scan.study.seed,
        method="exact" if scan.is_exact else "the same members in every cell",
        confidence=confidence,
        **({} if event is None else {"event": event}),
    )


def _label_regimes(answer: xr.Dataset, regimes: list[str]) -> xr.Dataset:
    chances = answer["probability"].fillna(0)
    best = np.where(chances.max("regime") > 0, chances.argmax("regime"), len(regimes))
    return answer.assign_coords(regime=regimes).assign(
        likeliest=(answer["failed"].dims, np.array([*regimes, ""])[best])
    )


def _describe_members(answer: xr.Dataset, runs: int) -> list[Note]:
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
