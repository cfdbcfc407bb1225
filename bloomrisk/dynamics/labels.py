"""Names, units and ranges for the answers about a model's dynamics."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bloomrisk.dynamics.balance import Floats
from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models import Model, Quantity
from bloomrisk.models.names import normalise_name


def check_free(names: Collection[str], ours: Collection[str], source: str) -> None:
    if clashes := sorted(set(names) & set(ours)):
        raise InputError(
            f"{source}: this answer needs the name '{clashes[0]}' for itself. Rename it in the model."
        )


def find_varied_input(
    model: Model, name: Any, where: str, helpers: Collection[str] = ()
) -> tuple[str, Quantity]:
    """The parameter or the start that is to be varied. A state stands for its start."""
    declared = dict.fromkeys(helpers, Quantity(0)) | model.inputs
    plain = model.require_entry(normalise_name(name), where) if isinstance(name, str) else ""
    plain = f"{plain}_initial" if plain in model.states else plain
    if plain not in declared:
        hint = suggest(plain, declared)
        raise InputError(f"{where} = {shown(name)} is no parameter or start of {model.name}. {hint}")
    if declared[plain].choices:
        raise InputError(
            f"{where} = '{plain}' is {declared[plain].valid}, so it cannot be varied smoothly. "
            "Set it to each in turn, and vary another parameter."
        )
    return plain, declared[plain]


def read_bounds(bounds: Any, name: str, item: Quantity, where: str) -> tuple[float, float]:
    """`bounds`, or else the plausible range."""
    if bounds is None and item.plausible is None:
        raise InputError(f"{where} is missing, and '{name}' has no plausible range. Give (low, high).")
    bounds = item.plausible if bounds is None else bounds
    if not isinstance(bounds, Sequence | np.ndarray) or isinstance(bounds, str) or len(bounds) != 2:
        raise InputError(f"{where} = {shown(bounds)}: give two numbers, (low, high).")
    low, high = (item.check(end, f"{where}: {name}") for end in bounds)
    if not high - low > 1e-6 * max(abs(low), abs(high)):
        raise InputError(f"{where} = ({low:g}, {high:g}): give the lower end, then a clearly higher one.")
    return low, high


def is_wide(low: float, high: float) -> bool:
    """Whether a range is better shown, and stepped through, by its logarithm."""
    return 0 < 200 * low < high


def space_values(low: float, high: float, count: int) -> Floats:
    return (np.geomspace if is_wide(low, high) else np.linspace)(low, high, count)
