"""`equilibria`: all the equilibria of a model, with their stability."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.dynamics.balance import Floats, make_balance
from bloomrisk.dynamics.labels import check_free
from bloomrisk.dynamics.regimes import find_broken_constraints, keep_admitted_roots, name_regimes
from bloomrisk.dynamics.search import QUICK, THOROUGH, find_roots
from bloomrisk.errors import InputError, shown
from bloomrisk.models import Model, load_model
from bloomrisk.models.expression import symbols
from bloomrisk.models.indexing.gathering import gather_entries
from bloomrisk.models.parts import Label
from bloomrisk.notes import Cause, Note, raise_notes, read_notes, write_notes

if TYPE_CHECKING:
    import xarray as xr

_NO_JACOBIAN = Note(
    "The equations have no finite slope at some equilibria, so their stability is unknown.", Cause.UNDEFINED
)


def equilibria(
    model: str | PathLike[str] | Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Every equilibrium within the states' bounds and the model's constraints.

    Parameters
    ----------
    model : str, path or Model
        A built-in model's name, a model file, or a model.
    parameters : mapping, optional
        Values in place of the model's own. They may be arrays of one length, a value a member. A list for an
        indexed name runs over its entries, each of which may be such an array.
    initial : mapping, optional
        Starts. They matter only where they set a conserved total.

    Returns
    -------
    xarray.Dataset
        Over `equilibrium`: a variable a state, `stable`, `leading_real_part` and the complex `eigenvalues`;
        `attrs["regime"]` names the regime. For arrays it has the dimension `member` too, is padded with NaN,
        has `regime` as a variable, and leaves `eigenvalues` out. A state keeps its own dimensions.

    Examples
    --------
    >>> import bloomrisk as br
    >>> points = br.equilibria("duckweed", parameters={"beta": 0.5})
    >>> int(points["stable"].sum())
    1
    """
    import xarray as xr

    model = load_model(model)
    system = make_balance(model, model.source)
    check_free(
        [*model.list_states(), *model.dimensions], ["eigenvalue", "eigenvalues", "regime"], model.source
    )
    values, members = _read_values(model, parameters, initial)
    size = members or 1
    check_fixed_constraints(model, values, size)
    search = find_roots(system, values, size, QUICK if members else THOROUGH, whole=not members)
    roots = keep_admitted_roots(model, search.roots, values)
    if not members:
        roots = roots[np.lexsort([*roots.x.T[::-1], roots.face])]
    leading = roots.leading
    regimes = name_regimes(model, values, size, (system, search))

    columns = dict(zip(system.states, roots.x.T, strict=True))
    columns |= {"stable": leading < 0, "leading_real_part": leading}
    labels = {name: Label(item.unit, item.description).to_attrs() for name, item in model.states.items()}
    labels["leading_real_part"] = Label(
        f"1/{model.time_unit}", "largest real part of the eigenvalues"
    ).to_attrs()
    attrs = {"kind": "equilibria", "model": model.name}
    attrs |= write_notes(search.notes + [_NO_JACOBIAN] * bool(np.isnan(leading).any()))
    raise_notes(read_notes(attrs))
    if not members:
        found: dict[str, Any] = {name: ("equilibrium", c, labels.get(name)) for name, c in columns.items()}
        ordered = np.take_along_axis(roots.eigenvalues, np.argsort(-roots.eigenvalues, axis=1), axis=1)
        found["eigenvalues"] = (("equilibrium", "eigenvalue"), ordered[:, ~np.isnan(ordered).all(axis=0)])
        attrs["regime"] = str(regimes[0])
        return gather_entries(xr.Dataset(found, {"equilibrium": np.arange(len(roots))}, attrs), model.indexed)

    ranks = roots.ranks()
    shape, found = (size, ranks.max(initial=-1) + 1), {"regime": ("member", regimes)}
    for name, column in columns.items():
        table = np.full(shape, False if name == "stable" else np.nan)
        table[roots.member, ranks] = column
        found[name] = (("member", "equilibrium"), table, labels.get(name))
    return gather_entries(xr.Dataset(found, {"equilibrium": np.arange(shape[1])}, attrs), model.indexed)


def check_fixed_constraints(model: Model, values: Mapping[str, Any], size: int) -> None:
    for text, broken in find_broken_constraints(model, values).items():
        if broken.any():
            names = sorted(symbols(model.constraints[text]))
            listed = ", ".join(
                f"{name} = {np.broadcast_to(values[name], size)[broken.argmax()]:g}" for name in names
            )
            raise InputError(
                f"{model.source}: the constraint {shown(text)} is broken by {listed}. Change one of them."
            )


def _read_values(model: Model, parameters: Any, initial: Any) -> tuple[dict[str, float | Floats], int]:
    """Every parameter and start, and the number of members: 0 if no value is an array.

    An array for an indexed name runs over its dimensions first, and only then over members.
    """
    arrays: dict[str, Floats] = {}
    tables = []
    for table, given, suffix in [("parameters", parameters, ""), ("initial", initial, "_initial")]:
        parts, declared = model.assign_inputs(table, given), model.states if suffix else model.parameters
        tables.append({name: part.typed for name, part in parts.items()})
        for name, (value, where, _) in parts.items():
            if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
                array = np.asarray(value if hasattr(value, "ndim") or all(map(np.isscalar, value)) else [])
                if array.ndim != 1 or array.dtype.kind not in "fiu" or not array.size:
                    raise InputError(f"{where} = {shown(value)}: give a number, or one row of numbers.")
                for number in np.unique(array) if declared[name].choices else (array.min(), array.max()):
                    declared[name].check(number, where)
                arrays[name + suffix] = np.ascontiguousarray(array, float)
                tables[-1][name] = array[0]
    if len(lengths := {len(array) for array in arrays.values()}) > 1:
        listed = ", ".join(f"{name} has {len(array):,}" for name, array in arrays.items())
        raise InputError(f"Arrays of values must have one length, a value a member, but {listed}.")
    values: dict[str, float | Floats] = {**model.values(*tables), **arrays}
    return values | model.compute_starts(values, model.name_starts(initial)), max(lengths, default=0)
