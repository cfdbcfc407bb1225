"""What a user's function returns, matched to names: by its labels if it has any, and else by position."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from bloomrisk.models.entries import Axes


def read_labels(result: Any) -> Mapping[Any, Any] | None:
    """A dict, a named tuple, a record, or a labelled pandas or xarray object, as a mapping."""
    if isinstance(result, Mapping):
        return result
    if type(result) in (list, tuple, float):
        return None
    if isinstance(result, tuple) and hasattr(result, "_fields"):
        return dict(zip(result._fields, result, strict=True))
    if isinstance(result, SimpleNamespace):
        return vars(result)
    if dataclasses.is_dataclass(result):
        return {item.name: getattr(result, item.name) for item in dataclasses.fields(result)}
    if isinstance(result, np.ndarray | np.void):
        return {name: result[name] for name in result.dtype.names} if result.dtype.names else None
    if type(result).__module__.partition(".")[0] in ("pandas", "xarray"):
        indexes = list(result.indexes.values()) if hasattr(result, "indexes") else getattr(result, "axes", [])
        for index in indexes:
            if len(index) == result.size and all(isinstance(label, str) for label in index):
                return dict(zip(index, np.ravel(result), strict=True))
    return None


def _find_label(name: str, labels: Mapping[Any, Any]) -> Any:
    """The name itself, or one of the ways in which a rate is called after its state."""
    if name in labels:
        return name
    rate = re.compile(rf"d_?{re.escape(name)}(_?/?dt)?|{re.escape(name)}_?(dot|rate|')")
    return next((label for label in labels if rate.fullmatch(str(label))), None)


def order_results(result: Any, names: Sequence[str], axes: Mapping[str, Axes] | None = None) -> list[Any]:
    """What a function returned, as one item for each of `names`, or for each entry of those with `axes`."""
    if axes and axes.keys() & set(names):
        return _order_entries(result, names, axes)
    if (labelled := read_labels(result)) is not None:
        labels = [_find_label(name, labelled) for name in names]
        if None not in labels:
            return [labelled[label] for label in labels]
        if isinstance(result, Mapping) or any(labels):
            raise ValueError(
                f"it returned no value for '{names[labels.index(None)]}', "
                f"but only for {', '.join(map(str, labelled))}"
            )
        result = list(labelled.values())
    if result is None:
        raise ValueError("it returned None")
    if isinstance(result, set | frozenset):
        raise ValueError("it returned a set, which has no order")
    several = isinstance(result, list | tuple) or np.ndim(result) > 0
    items = list(result) if several else [result]
    if len(items) != len(names):
        raise ValueError(f"it returned {len(items)} values for {len(names)} names ({', '.join(names)})")
    return items


def _is_sequence(item: Any) -> bool:
    return isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0


def _order_entries(result: Any, names: Sequence[str], axes: Mapping[str, Axes]) -> list[Any]:
    """It may give one flat vector, as for SciPy, or an array for each state."""
    count = sum(math.prod(map(len, axes.get(name, {}).values())) for name in names)
    labels = read_labels(result)
    if len(names) == 1 and (labels is None or _find_label(names[0], labels) is None):
        is_flat = labels is None and _is_sequence(result) and len(result) == count > 1
        result = result if is_flat or (isinstance(result, list | tuple) and len(result) == 1) else [result]
        labels = None
    if labels is None and _is_sequence(result) and len(result) != len(names):
        if len(result) != count:
            raise ValueError(
                f"it returned {len(result)} values for {count} entries of {', '.join(names)}: give one flat "
                "vector, or an array for each state"
            )
        return list(result)
    items = zip(names, order_results(result, names), strict=True)
    return [entry for name, item in items for entry in _flatten(item, axes.get(name, {}), name)]


def _flatten(item: Any, axes: Axes, name: str) -> list[Any]:
    if not axes:
        return [item]
    (dim, labels), *rest = axes.items()
    if hasattr(item, "coords") and set(item.dims) == set(axes):  # xarray's go by name
        item = item.transpose(*axes)
        item = item.sel({key: list(axes[key]) for key in axes if key in item.coords}).values
    elif (given := read_labels(item)) is not None:
        item = [given[label] for label in labels]
    rows = list(item) if _is_sequence(item) else [item] * len(labels)
    if len(rows) != len(labels):
        raise ValueError(f"it returned {len(rows)} values for '{name}', which has {len(labels)} along {dim}")
    return [entry for row in rows for entry in _flatten(row, dict(rest), name)]
