"""Call a user's Python function: a right-hand side that could not be traced, or a black box."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.errors import shown, suggest
from bloomrisk.models.entries import Axes
from bloomrisk.models.python.returns import order_results


class Parameters:
    """The `p` that a user's function gets: `p["q"]`, `p.q`, `p[0]`, `q, a = p` and `**p` all work."""

    def __init__(self, names: Sequence[str], values: Sequence[Any]) -> None:
        self.__dict__.update(zip(names, values, strict=True))

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return list(self)[key]
        if key not in vars(self):
            raise KeyError(f"there is no parameter {shown(key)}. {suggest(key, vars(self))}")
        return vars(self)[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())

    def __len__(self) -> int:
        return len(vars(self))

    def __contains__(self, name: object) -> bool:
        return name in vars(self)

    def __getattr__(self, name: str) -> Any:
        if name in ("keys", "values", "items", "get", "copy"):
            return getattr(vars(self), name)
        raise AttributeError(f"there is no parameter {shown(name)}. {suggest(name, vars(self))}")

    def __repr__(self) -> str:
        return repr(vars(self))


@dataclass(frozen=True)
class PythonFunction:
    function: Callable[..., Any]
    parameters: tuple[str, ...]
    results: tuple[str, ...]  # the states, or a black box's outputs
    by_keyword: bool  # its signature names the parameters, in place of `p`
    order: str = ""  # of its leading arguments: "ty" for solve_ivp, "yt" for odeint; empty for a black box
    batched: bool = False  # it gives the same on arrays of members as on each alone
    axes: dict[str, Axes] = field(default_factory=dict, hash=False)  # of the indexed states and parameters

    def _group_entries(self, values: Sequence[Any], make_array: Callable[[Any], Any]) -> Iterator[Any]:
        rest = iter(values)
        for name in self.parameters:
            if shape := [len(labels) for labels in self.axes.get(name, {}).values()]:
                array = make_array(list(itertools.islice(rest, math.prod(shape))))
                yield array.reshape(*shape, *array.shape[1:])
            else:
                yield next(rest)

    def call(self, t: Any, y: Any, values: Sequence[Any], make_array: Callable[[Any], Any] = np.array) -> Any:
        """`values` has one for each entry. The function gets an indexed parameter's as one array."""
        if self.axes:
            values = list(self._group_entries(values, make_array))
        given = {"t": t, "y": y, "p": Parameters(self.parameters, values)}
        if self.by_keyword:
            return self.function(*(given[key] for key in self.order), **vars(given["p"]))
        return self.function(*(given[key] for key in self.order + "p" * ("p" not in self.order)))

    def _read_numbers(self, result: Any) -> list[float]:
        items = order_results(result, self.results, self.axes)
        try:
            return [item if isinstance(item, float) else float(np.asarray(item).item()) for item in items]
        except ValueError:
            if size := max(np.size(item) for item in items) - 1:
                raise ValueError(f"it returned {size + 1} numbers under one name, which takes one") from None
            raise

    def outputs(self, values: Array) -> list[float]:
        return self._read_numbers(self.call(None, None, values.tolist()))

    def rates_of_one(self, t: float, y: Array, values: Array) -> list[float]:
        return self._read_numbers(self.call(t, y.copy(), values.tolist()))

    def rates_of_all(self, t: Array, y: Array, values: Array) -> Array:
        result = self.call(t.copy(), y.copy(), list(values.copy()))
        if len(y) == 1 and not isinstance(result, list | tuple | Mapping):
            result = [np.ravel(result)]
        items = order_results(result, self.results, self.axes)
        return np.array([np.broadcast_to(item, t.shape) for item in items], float)

    def rates(self, t: Array, y: Array, values: Array) -> tuple[Array, dict[int, str]]:
        """Members lie along the last axis. Where the function raises: NaN, and the error's text."""
        if self.batched and len(t) > 1:
            try:
                return self.rates_of_all(t, y, values), {}
            except Exception:  # find out below which members are to blame
                pass
        rates, errors = np.full(y.shape, np.nan), {}
        for member in np.flatnonzero(np.isfinite(y).all(axis=0)):
            try:
                rates[:, member] = self._rates_alone(t[member], y[:, member], values[:, member])
            except Exception as error:
                errors[int(member)] = f"{type(error).__name__}: {error}"
        return rates, errors

    def _rates_alone(self, t: float, y: Array, values: Array) -> Sequence[float] | Array:
        if not self.batched:
            return self.rates_of_one(float(t), y, values)
        # NumPy may round a lone number otherwise than an array's, and a result must not depend on the block.
        return self.rates_of_all(*(np.stack([item, item], axis=-1) for item in (t, y, values)))[:, 0]
