"""`branches`: the bifurcation diagram along one parameter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bloomrisk.arguments import check_count
from bloomrisk.dynamics.balance import Floats, make_balance
from bloomrisk.dynamics.bifurcations import Family, find_bifurcations, scan_grid
from bloomrisk.dynamics.classify import label_root_kinds, measure_distances, pair_nearest
from bloomrisk.dynamics.labels import (
    check_free,
    find_varied_input,
    read_bounds,
    space_values,
)
from bloomrisk.dynamics.points import check_fixed_constraints
from bloomrisk.dynamics.regimes import name_regimes
from bloomrisk.dynamics.roots import Roots
from bloomrisk.dynamics.search import CAREFUL
from bloomrisk.dynamics.sweeps import sweep_attractors
from bloomrisk.models import Model, load_model
from bloomrisk.models.indexing.gathering import gather_entries
from bloomrisk.models.parts import Label
from bloomrisk.notes import Cause, Note, raise_notes, write_notes

if TYPE_CHECKING:
    import xarray as xr

MAX_POINTS = 5000
_OURS = [
    *("branch", "bifurcation", "state", "step", "step_value", "direction", "regime"),
    *(f"bifurcation_{part}" for part in ("kind", "value", "label", "state")),
    *(f"{what}_{end}" for what in ("cycle", "sweep") for end in ("min", "max")),
]


def branches(
    model: str | PathLike[str] | Model,
    parameter: str,
    *,
    bounds: Sequence[float] | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    points: int = 201,
) -> xr.Dataset:
    """The equilibria, bifurcations and cycles as one parameter crosses a range.

    Parameters
    ----------
    model : str, path or Model
        A built-in model's name, a model file, or a model.
    parameter : str
        The parameter, or start (`P_initial`), to vary.
    bounds : pair of float, optional
        Its range; by default the plausible one.
    parameters, initial : mapping, optional
        Other values and starts, in place of the model's own.
    points : int
        How many values of the parameter to report.

    Returns
    -------
    xarray.Dataset
        Over `branch` and the parameter: a variable a state, `stable` and `leading_real_part`. A branch ends
        where its stability changes. Over `bifurcation`: `bifurcation_kind`, `_value`, `_label` and `_state`.
        Over `step`: `cycle_min` and `cycle_max`, and `sweep_min` and `sweep_max` for a slow sweep in each
        `direction`.

    Examples
    --------
    >>> import bloomrisk as br
    >>> diagram = br.branches("green_tide", "N_f", bounds=(0, 0.4), points=11)
    >>> diagram["bifurcation_kind"].values.tolist()
    ['transcritical']
    """
    import xarray as xr

    model = load_model(model)
    system = make_balance(model, model.source)
    name, item = find_varied_input(model, parameter, "parameter")
    check_free([*model.list_states(), *model.dimensions, name], _OURS, model.source)
    low, high = read_bounds(bounds, name, item, "bounds")
    points = check_count(points, "points", 5, MAX_POINTS)
    values = model.values(parameters, initial)
    check_fixed_constraints(model, {**values, name: np.array([low, high])}, 2)
    family = Family.along(model, system, values, name, model.name_starts(initial))

    found, beside = find_bifurcations(
        family, np.zeros(1, np.intp), scan_grid(low, high, max(points, 201)), CAREFUL
    )
    grid = _refine_grid(space_values(low, high, points), beside)
    search, roots = family.search(np.zeros(len(grid), np.intp), grid, CAREFUL)
    branch = _link_roots(roots, len(grid), system.typical)
    table = np.full((len(system.states) + 1, branch.max(initial=-1) + 1, len(grid)), np.nan)
    table[:, branch, roots.member] = [*roots.x.T, roots.leading]
    steps = space_values(low, high, points // 2 + 1)
    sweeps, cycles = sweep_attractors(family, steps)

    label, along = Label(item.unit, item.description).to_attrs(), ("branch", name)
    variables: dict[str, Any] = {
        state: (along, rows, Label(own.unit, own.description).to_attrs())
        for (state, own), rows in zip(model.states.items(), table, strict=False)
    }
    variables |= {
        "stable": (along, table[-1] < 0),
        "leading_real_part": (along, table[-1], Label(f"1/{model.time_unit}").to_attrs()),
        "regime": (name, name_regimes(model, {**values, name: grid}, len(grid), (system, search))),
        "bifurcation_kind": ("bifurcation", np.array([point.kind for point in found], str)),
        "bifurcation_value": ("bifurcation", np.array([point.value for point in found], float), label),
        "bifurcation_label": ("bifurcation", np.array([point.label for point in found], str)),
        "bifurcation_state": (
            ("bifurcation", "state"),
            np.reshape([point.x for point in found], (-1, len(system.states))),
        ),
    }
    for end, sweep, cycle in zip(("min", "max"), sweeps, cycles, strict=True):
        variables[f"cycle_{end}"] = (("step", "state"), cycle)
        variables[f"sweep_{end}"] = (("direction", "step", "state"), sweep)
    coordinates = {name: (name, grid, label), "step_value": ("step", steps, label)}
    notes = search.notes
    if (lost := np.isnan(sweeps[0, :, :, 0]).any(axis=0)).any():
        notes.append(
            Note(
                f"At {lost.sum()} of {len(steps)} steps, between {name} = {steps[lost][0]:.4g} and "
                f"{steps[lost][-1]:.4g}, a sweep reached no equilibrium or cycle and is NaN: the run grew "
                "without limit, was too slow to settle, or lost a population below 1e-300.",
                Cause.UNDEFINED,
            )
        )
    attrs = {"kind": "branches", "model": model.name, "parameter": name} | write_notes(notes)
    raise_notes(notes)
    attrs["hysteresis"] = _word_hysteresis(
        name, steps, sweeps, np.array([p.value for p in found if p.matters])
    )
    diagram = gather_entries(xr.Dataset(variables, coordinates, attrs), model.indexed)
    return diagram.assign_coords(state=list(system.states), direction=["up", "down"])


def _refine_grid(even: Floats, beside: Floats) -> Floats:
    """The even grid, with points that crowd towards each change, where a branch may turn sharply."""
    below, above = beside.reshape(-1, 2).T
    cell = np.interp(below, even[1:], np.diff(even))[:, None] * [0.02, 0.1, 0.25, 0.5]
    grid = np.concatenate([even, (below[:, None] - cell).ravel(), (above[:, None] + cell).ravel()])
    within = ((grid[:, None] > below) & (grid[:, None] < above)).any(axis=1)
    return np.union1d(grid[~within & (grid >= even[0]) & (grid <= even[-1])], beside)


def _link_roots(roots: Roots, count: int, typical: Floats) -> NDArray[np.intp]:
    """The branch of each root: that of the nearest one of its kind at the value before."""
    edges, codes = np.searchsorted(roots.member, np.arange(count + 1)), label_root_kinds(roots)
    branch, before = np.full(len(roots), -1), slice(0, 0)
    for point in range(count):
        here = slice(edges[point], edges[point + 1])
        gaps = measure_distances(roots.x[here], roots.x[before], 1e-6 * typical)
        pairs = pair_nearest(gaps, codes[here, None] == codes[before])
        for row in range(here.stop - here.start):
            branch[here][row] = branch[before][pairs[row]] if row in pairs else branch.max() + 1
        before = here
    return branch


def _word_hysteresis(name: str, steps: Floats, sweeps: Floats, bifurcations: Floats) -> str:
    """A sentence on where the two sweeps part, or nothing."""
    up, down = sweeps[:, 0], sweeps[:, 1]
    allowed = 0.1 * np.maximum(up[1] - up[0], down[1] - down[0]) + 1e-3 * np.abs(sweeps).max(axis=(0, 1))
    apart = (np.abs(up - down) > allowed).any(axis=(0, 2))
    ranges = []
    for first, stop in np.flatnonzero(np.diff(np.r_[False, apart, False])).reshape(-1, 2):
        ends = []
        for inner, outer in [(first, max(first - 1, 0)), (stop - 1, min(stop, len(steps) - 1))]:
            low, high = sorted(steps[[inner, outer]])
            exact = bifurcations[
                (bifurcations >= low - 1e-8 * abs(low)) & (bifurcations <= high + 1e-8 * abs(high))
            ]
            ends.append(f"{exact[0]:.5g}" if len(exact) == 1 else f"about {steps[inner]:.3g}")
        ranges.append(f"from {ends[0]} to {ends[1]}")
    return (
        f"Where the system ends up depends on its past for {name} {' and '.join(ranges)}." if ranges else ""
    )
