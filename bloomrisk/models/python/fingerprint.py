"""Telling whether a user's Python function is still the one that made some results."""

import enum
import hashlib
import inspect
import random
from collections import defaultdict, deque
from collections.abc import Collection, ItemsView, KeysView, Mapping, ValuesView
from datetime import date, time, timedelta
from numbers import Number
from pathlib import PurePath
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from bloomrisk.models.python.reach import EVERY_KEY, is_users, list_parts, survey

_PLAIN = (Number, str, bytes, np.generic, date, time, timedelta, PurePath, range, slice, enum.Enum, np.dtype)
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_READERS = {"loadtxt", "genfromtxt", "load", "read_csv", "read_excel"}
_READERS |= {"read_table", "open_dataset", "subprocess", "system", "Popen", "check_output"}
_READERS |= {"read", "readline", "readlines", "read_text", "read_bytes", "reader", "DictReader", "fromfile"}
_READERS |= {"read_parquet", "read_pickle", "loadmat", "environ", "getenv", "eval", "exec", "globals"}
_WRITERS = {"write", "writelines", "writerow", "print", "dump"}  # a file that is opened for these is a log


def take_fingerprint(function: Any, parameters: Collection[str] = ()) -> str:
    """A hash of its code, of the user's other code that it reaches, and of every value that these capture.

    What the code itself changes as it runs is left out: counters, logs, caches, and `parameters` in a dict.
    """
    reader = _Fingerprint(function, parameters)
    reader.add(function)
    return reader.hash.hexdigest()[:24]


def may_change_unseen(function: Any) -> bool:
    """Whether it may depend on something that no fingerprint covers, such as a file or another program."""
    reader = _Fingerprint(function, ())
    reader.add(function)
    names = reader.uses.names
    reads = bool(names & _READERS) or ("open" in names and not names & _WRITERS)
    return reader.has_gaps or reader.uses.imports_own_module or reads


def is_outdated(fingerprint: Any) -> bool:
    """Release 1.0 took shorter ones, of less, which cannot be compared with today's."""
    return isinstance(fingerprint, str) and len(fingerprint) == 16


class _Fingerprint:
    def __init__(self, function: Any, parameters: Collection[str]) -> None:
        self.uses, self.parameters = survey(function)[0], parameters
        self.hash = hashlib.sha256()
        self.seen: dict[int, Any] = {}  # the objects too, so that no id is used twice
        self.has_gaps = False

    def _write(self, *parts: Any) -> None:
        self.hash.update(repr(parts).encode(errors="replace"))

    def add(self, value: Any, name: str = "") -> None:
        changed = self.uses.changed.get(name, set())
        if name in self.uses.assigned or (EVERY_KEY in changed and not isinstance(value, Mapping)):
            self.has_gaps |= not isinstance(value, int | list | set | deque)  # but for counters and logs
            self.has_gaps |= isinstance(value, list) and name in self.uses.overwritten and len(value) > 1
        elif value is None or isinstance(value, _PLAIN):
            self._write(name, value.item() if isinstance(value, np.generic) else value)
        elif isinstance(value, Mapping) and changed:
            self.has_gaps |= EVERY_KEY in changed or any(
                isinstance(value.get(key), Mapping | np.ndarray) for key in changed
            )
            # A dict that is filled as it runs is a cache, or settings that get each member's parameters.
            left_out = changed | set(self.parameters) if EVERY_KEY in changed else changed
            keys = [key for key in value if isinstance(key, str) and key in self.uses.names]
            self.add(
                {key: value[key] for key in (keys if EVERY_KEY in changed else value) if key not in left_out}
            )
        elif id(value) in self.seen and not isinstance(value, tuple | frozenset):
            self._write(name, "again")
        else:
            self.seen[id(value)] = value
            self._write(name, type(value).__name__)
            self._add_contents(value)
            for label, part in list_parts(value, self.uses.names):
                self.add(part, label)

    def _add_contents(self, value: Any) -> None:
        if isinstance(value, CodeType):
            self._write(value.co_code, value.co_names, value.co_varnames[: value.co_argcount])
            self.add(value.co_consts)
        elif inspect.isfunction(value) and is_users(value):
            self.add(value.__code__)
        elif isinstance(value, Mapping | SimpleNamespace):
            if isinstance(value, defaultdict):
                self.add(value.default_factory)
            for key, item in (value if isinstance(value, Mapping) else vars(value)).items():
                self.add(key)
                self.add(item, key if isinstance(value, SimpleNamespace) else "")
        elif isinstance(value, set | frozenset):
            self._write(sorted(map(repr, value)))
        elif isinstance(value, list | tuple | deque | bytearray | KeysView | ValuesView | ItemsView):
            self._write(len(value))
            for item in value:
                self.add(item)
        elif isinstance(value, np.ndarray):
            self._write(value.shape, value.dtype)
            if value.dtype.hasobject or isinstance(value, np.ma.MaskedArray):
                self.add(value.tolist())
            else:
                self.hash.update(value.tobytes())
        elif isinstance(value, ModuleType | type) or inspect.isroutine(value) or isinstance(value, np.ufunc):
            is_anonymous = isinstance(value, ModuleType | type) and is_users(value)
            self._write("" if is_anonymous else getattr(value, "__name__", ""))
            if inspect.isbuiltin(value) and not isinstance(value.__self__, ModuleType):
                self.add(value.__self__)  # as in `lookup = SETTINGS.get`
        elif not is_users(type(value)) and not isinstance(value, GENERATORS):
            self._add_library_object(value)

    def _add_library_object(self, value: Any) -> None:
        library = type(value).__module__.partition(".")[0]
        if library in ("pandas", "xarray") and hasattr(value, "data_vars"):
            self.add(dict(value.data_vars))
        elif library in ("pandas", "xarray") and hasattr(value, "to_numpy"):
            axes = getattr(value, "axes", None) or getattr(value, "indexes", {}).values()
            self.add([np.asarray(part) for part in (value, *axes)])
        elif library in ("scipy", "numpy", "argparse", "sklearn"):  # interpolators, polynomials and the like
            self.has_gaps = True
            slots = [name for home in type(value).__mro__ for name in getattr(home, "__slots__", ())]
            own = {name: getattr(value, name, None) for name in slots} | getattr(value, "__dict__", {})
            plain = (np.ndarray, tuple, list, dict, *_PLAIN)
            self.add({key: item for key, item in own.items() if isinstance(item, plain)})
        elif library not in ("functools", "builtins", "logging", "threading", "_thread", "_io", "tqdm"):
            self.has_gaps = True
