"""All the code and data that a user's function can reach, short of installed libraries."""

import dis
import inspect
import os
import site
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from types import CodeType, ModuleType
from typing import Any

EVERY_KEY = object()
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_NAME", "LOAD_ATTR", "LOAD_METHOD", "LOAD_FAST")
_ASSIGNMENTS = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
_MUTATORS = {
    "append",
    "appendleft",
    "extend",
    "insert",
    "add",
    "update",
    "setdefault",
    "pop",
    "clear",
    "fill",
}


@cache
def _list_library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), os.path.dirname(__file__)]
    return (*(os.path.normcase(folder + os.sep) for folder in folders), "<frozen")


def is_library_file(path: str) -> bool:
    return os.path.normcase(path).startswith(_list_library_folders()) or "site-packages" in path


def is_users(value: Any) -> bool:
    """Whether this function, class or module is the user's own."""
    if inspect.isfunction(value):
        return not is_library_file(value.__code__.co_filename)
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    path = getattr(value if isinstance(value, ModuleType) else sys.modules.get(name), "__file__", None)
    if path is None:
        return name.partition(".")[0] not in sys.stdlib_module_names
    return not is_library_file(path) and name.partition(".")[0] != "bloomrisk"


def list_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for value in code.co_consts:
        if isinstance(value, CodeType):
            yield from list_nested(value)


def list_captured(function: Any) -> Iterator[tuple[str, Any]]:
    """The defaults, globals and closure of a plain function, by name."""
    code, defaults = function.__code__, function.__defaults__ or ()
    yield from zip(code.co_varnames[: code.co_argcount][::-1], defaults[::-1], strict=False)
    yield from (function.__kwdefaults__ or {}).items()
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is still empty.
            yield name, cell.cell_contents
    for step in (step for part in list_nested(code) for step in dis.get_instructions(part)):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
            yield step.argval, function.__globals__[step.argval]
    yield from vars(function).items()


@dataclass
class Uses:
    """What some code does with names, read from its instructions."""

    names: set[str] = field(default_factory=set)  # of globals and attributes, and quoted text
    assigned: set[str] = field(default_factory=set)
    # For each container that the code changes: the keys that it sets, and the methods that change it.
    changed: dict[str, set[Any]] = field(default_factory=lambda: defaultdict(set))
    overwritten: set[str] = field(default_factory=set)  # those of them that get an item assigned
    imports_own_module: bool = False  # inside a function, so that it may not be loaded yet

    def read(self, code: CodeType) -> None:
        self.names |= {*code.co_names, *(value for value in code.co_consts if isinstance(value, str))}
        steps = list(dis.get_instructions(code))
        for index, step in enumerate(steps):
            if step.opname in _ASSIGNMENTS and not (
                (step.opname == "STORE_DEREF" and step.argval in code.co_cellvars)
                or code.co_name in ("__init__", "__post_init__")
            ):
                self.assigned.add(step.argval)
            elif (
                step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MUTATORS
            ) or step.opname in ("STORE_SUBSCR", "STORE_SLICE"):
                self._note_change(steps[:index], step)
            elif step.opname == "IMPORT_NAME":
                package = step.argval.partition(".")[0]
                is_known = package in sys.stdlib_module_names or package in sys.modules
                self.imports_own_module |= not is_known or (
                    package in sys.modules and is_users(sys.modules[package])
                )

    def _note_change(self, before: list[dis.Instruction], step: dis.Instruction) -> None:
        """The instructions of `a.b["key"]` all start where it does in the text, and that gives them away."""
        whole = step.positions
        assert whole
        start, end = (whole.lineno, whole.col_offset), (whole.end_lineno, whole.end_col_offset)
        name, key = None, EVERY_KEY
        for earlier in before:
            at = earlier.positions
            if at is None or at.lineno != whole.lineno or None in (*at, *whole):
                continue
            if (at.lineno, at.col_offset) == start and earlier.opname.startswith(_LOADS):
                name, key = earlier.argval, EVERY_KEY
            elif name and earlier.opname == "LOAD_CONST" and isinstance(earlier.argval, str):
                is_inside = (at.end_lineno, at.end_col_offset) < end
                key = earlier.argval if is_inside and key is EVERY_KEY else key
        if isinstance(name, str):
            self.changed[name].add(key)
            self.overwritten |= {name} if step.opname.startswith("STORE") else set()


def list_parts(value: Any, names: set[str]) -> Iterator[tuple[str, Any]]:
    """What can be reached in one step from an object, by the attributes in `names`."""
    if isinstance(value, partial):
        yield from [("", value.func), ("", value.args), ("", value.keywords)]
    elif inspect.ismethod(value):
        yield from [("", value.__func__), ("", value.__self__)]
    elif isinstance(value, staticmethod | classmethod):
        yield "", value.__func__
    elif isinstance(value, property):
        yield "", value.fget
    elif inspect.isfunction(value):
        if is_users(value):
            yield from list_captured(value)
        else:  # a library's decorator round the user's function
            yield from ((name, part) for name, part in list_captured(value) if name == "__wrapped__")
    elif isinstance(value, ModuleType | type):
        for home in value.__mro__ if isinstance(value, type) else [value]:
            if is_users(home):
                wanted = names | {"__call__", "__init__", "__post_init__", "__getitem__", "__getattr__"}
                yield from sorted((name, part) for name, part in vars(home).items() if name in wanted)
    elif is_users(type(value)):
        yield "", type(value)
        slots = [name for home in type(value).__mro__ for name in getattr(home, "__slots__", ())]
        yield from ((name, getattr(value, name)) for name in slots if hasattr(value, name))
        caches = {name for name, part in inspect.getmembers_static(type(value)) if hasattr(part, "attrname")}
        yield from (item for item in getattr(value, "__dict__", {}).items() if item[0] not in caches)
    elif not isinstance(value, dict | list | tuple):
        # A cached, vectorised or compiled function, or a library's class that is called back.
        own = getattr(value, "__dict__", {})
        yield from ((name, own[name]) for name in ("__wrapped__", "pyfunc", "py_func", "func") if name in own)


def survey(function: Any) -> tuple[Uses, list[Any]]:
    """What the user's code behind this function does with names, and every object that it can reach."""
    uses, read = Uses(), set[CodeType]()
    while True:  # More code brings more names, which open more attributes of modules and classes.
        found, known = {id(function): function}, len(read)
        for value in (queue := [function]):
            if inspect.isfunction(value) and is_users(value):
                for code in set(list_nested(value.__code__)) - read:
                    read.add(code)
                    uses.read(code)
            parts = [part for _, part in list_parts(value, uses.names)]
            if isinstance(value, dict | list | tuple):
                parts += list(value.values() if isinstance(value, dict) else value)
            for part in parts:
                if not isinstance(part, int | float | str) and id(part) not in found:
                    found[id(part)] = part
                    queue.append(part)
        if len(read) == known:
            return uses, queue
