"""Telling whether a user's Python function is still the one that made some results."""

import dis
import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from numbers import Real
from types import CodeType
from typing import Any

_ASSIGNMENTS = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")


def fingerprint(function: Any) -> str:
    """A hash of its code, of the code that it calls in its own module, and of the numbers that these name.

    What may change during a run is left out: lists, dicts, arrays and names that the code assigns to.
    """
    seen: list[Any] = []
    parts = list(_parts(function, None, seen))
    assigned = {
        step.argval
        for each in seen
        for code in _nested(each.__code__)
        for step in dis.get_instructions(code)
        if step.opname in _ASSIGNMENTS
    }
    return hashlib.sha256(repr([part for part in parts if part[0] not in assigned]).encode()).hexdigest()[:16]


def _parts(function: Any, owner: Any, seen: list[Any]) -> Iterator[tuple[str, Any]]:
    """Pairs of a name, which is empty for what cannot be assigned to, and its value."""
    if isinstance(function, partial):
        yield "", _numbers([*function.args, *function.keywords.values()])
        yield from _parts(function.func, None, seen)
    elif inspect.ismethod(function):
        yield from _parts(function.__func__, function.__self__, seen)
    elif inspect.isfunction(function := inspect.unwrap(function)):
        if function not in seen:
            seen.append(function)
            yield from _parts_of_code(function, owner, seen)
    elif inspect.isfunction(call := type(function).__call__):
        yield from _parts(call, function, seen)
    else:
        yield "", getattr(function, "__name__", "")


def _parts_of_code(function: Any, owner: Any, seen: list[Any]) -> Iterator[tuple[str, Any]]:
    yield "", _numbers([*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()])
    named = []
    for code in _nested(function.__code__):
        constants = [value for value in code.co_consts if isinstance(value, Real | str | tuple)]
        yield "", (code.co_code, code.co_names, constants)
        for name in code.co_names:
            named.append((name, function.__globals__.get(name)))
            named.append((name, inspect.getattr_static(owner, name, None) if owner is not None else None))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is still empty.
            named.append((name, cell.cell_contents))
    for name, value in named:
        if inspect.isfunction(value) and value.__module__ == function.__module__:
            yield from _parts(value, owner, seen)
        elif numbers := _numbers([value]):
            yield name, numbers


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for value in code.co_consts:
        if isinstance(value, CodeType):
            yield from _nested(value)


def _numbers(values: Any) -> list[str]:
    found = []
    for value in values:
        found += (
            _numbers(value) if isinstance(value, tuple) else [str(value)] if isinstance(value, Real) else []
        )
    return found
