"""The modules and built-ins that a function sees while it is traced."""

import builtins
import math
from collections.abc import Callable
from functools import reduce
from types import FunctionType
from typing import Any

import numpy as np

from bloomrisk.models.python.tracing import Traced, make_array, make_traced_array

_NEW_ARRAYS = ("zeros", "empty", "ones", "zeros_like", "empty_like", "array", "asarray")
_MATH: dict[str, Any] = {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "pow": np.power}
_MATH |= {name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "fabs", "floor", "ceil")}
_MATH |= {name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh")}


class _NumPyForTracing:
    """NumPy, but new arrays can hold stand-ins, since `dy = np.zeros(3)` is how many functions begin."""

    def __getattr__(self, name: str) -> Any:
        if name in ("zeros", "empty", "ones"):
            return lambda shape, *_, **__: make_traced_array(np.full(shape, float(name == "ones")))
        if name in ("zeros_like", "empty_like"):
            return lambda like, *_, **__: make_traced_array(np.zeros(np.shape(like)))
        if name in ("min", "max", "amin", "amax", "sum", "prod", "mean", "cumsum"):
            return lambda values, *args, **options: getattr(np, name)(make_array(values), *args, **options)
        return make_array if name in ("array", "asarray") else getattr(np, name)


class _MathForTracing:
    def __getattr__(self, name: str) -> Any:
        own, recorded = getattr(math, name), _MATH.get(name)
        if recorded is None:
            return own

        def call(*args: Any) -> Any:
            is_recorded = len(args) == recorded.nin and any(isinstance(arg, Traced) for arg in args)
            return (recorded if is_recorded else own)(*args)

        return call


def _record_extreme(own: Callable[..., Any], recorded: np.ufunc) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        values = list(args[0] if len(args) == 1 else args)
        is_recorded = not options and any(isinstance(value, Traced) for value in values)
        return reduce(recorded, values) if is_recorded else own(values, **options)

    return call


_BUILTINS = vars(builtins) | {
    "min": _record_extreme(min, np.minimum),
    "max": _record_extreme(max, np.maximum),
    "float": lambda value=0.0: value.astype(float) if isinstance(value, Traced) else float(value),
}


def prepare_for_tracing(function: Callable[..., Any], plain_python: bool = False) -> Callable[..., Any]:
    """A copy of the function and of its module's others; the user's own stay as they are.

    With `plain_python`, `math` and the built-ins take stand-ins too. They then no longer raise where
    Python's would, so this is only for functions that cannot run without a trace.
    """
    if not isinstance(function, FunctionType):
        return function
    swaps: dict[int, Any] = {id(getattr(np, name)): getattr(_NumPyForTracing(), name) for name in _NEW_ARRAYS}
    swaps[id(np)] = _NumPyForTracing()
    names: dict[str, Any] = {"__builtins__": _BUILTINS if plain_python else builtins}
    if plain_python:
        swaps |= {id(getattr(math, name)): getattr(_MathForTracing(), name) for name in _MATH}
        swaps[id(math)] = _MathForTracing()

    def copy(value: Any) -> Any:
        if not isinstance(value, FunctionType) or value.__globals__ is not function.__globals__:
            return swaps.get(id(value), value)
        twin = FunctionType(value.__code__, names, None, value.__defaults__, value.__closure__)
        twin.__kwdefaults__ = value.__kwdefaults__
        vars(twin).update(vars(value))
        return twin

    names |= {name: copy(value) for name, value in list(function.__globals__.items()) if name not in names}
    return copy(function)
