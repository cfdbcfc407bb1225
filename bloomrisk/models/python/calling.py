"""Call a user's Python function: a right-hand side that could not be traced, or a black box."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bloomrisk.errors import shown, suggest

Array = NDArray[np.float64]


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


def in_order(result: Any, names: Sequence[str]) -> list[Any]:
    """What a function returned, as one item for each of `names`."""
    if isinstance(result, Mapping):
        if missing := [name for name in names if name not in result]:
            raise ValueError(f"it returned no value for '{missing[0]}'")
        return [result[name] for name in names]
    if result is None:
        raise ValueError("it returned None")
    several = isinstance(result, list | tuple) or np.ndim(result) > 0
    items = list(result) if several else [result]
    if len(items) != len(names):
        raise ValueError(f"it returned {len(items)} values for {len(names)} names ({', '.join(names)})")
    return items


@dataclass(frozen=True)
class PythonFunction:
    function: Callable[..., Any]
    parameters: tuple[str, ...]
    results: tuple[str, ...]  # the states, or a black box's outputs
    by_keyword: bool  # its signature names the parameters, in place of `p`
    batched: bool = False  # it gives the same on arrays of members as on each alone

    def call(self, leading: Sequence[Any], values: Sequence[Any]) -> Any:
        given = Parameters(self.parameters, values)
        return self.function(*leading, **vars(given)) if self.by_keyword else self.function(*leading, given)

    def _numbers(self, leading: Sequence[Any], values: Array) -> list[float]:
        items = in_order(self.call(leading, values.tolist()), self.results)
        return [float(np.asarray(item).item()) for item in items]

    def outputs(self, values: Array) -> list[float]:
        return self._numbers((), values)

    def rates_of_one(self, t: float, y: Array, values: Array) -> list[float]:
        return self._numbers((t, y.copy()), values)

    def rates_of_all(self, t: Array, y: Array, values: Array) -> Array:
        result = self.call((t.copy(), y.copy()), list(values.copy()))
        if len(self.results) == 1 and not isinstance(result, list | tuple | Mapping):
            result = [np.ravel(result)]
        return np.array([np.broadcast_to(item, t.shape) for item in in_order(result, self.results)], float)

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
                rates[:, member] = self._rates_alone(t[[member]], y[:, [member]], values[:, [member]])
            except Exception as error:
                errors[int(member)] = f"{type(error).__name__}: {error}"
        return rates, errors

    def _rates_alone(self, t: Array, y: Array, values: Array) -> Sequence[float] | Array:
        if not self.batched:
            return self.rates_of_one(float(t[0]), y[:, 0], values[:, 0])
        # NumPy may round a lone number otherwise than an array's, and a result must not depend on the block.
        return self.rates_of_all(*(np.repeat(item, 2, axis=-1) for item in (t, y, values)))[:, 0]
