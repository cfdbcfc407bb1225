"""A name for all that a kernel is made from: its data, and the Python code that turns them into LLVM text."""

import hashlib
import io
import pickle
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from bloomrisk.models.expression import Expr, walk

_WRITERS = ("models", "samplers", "solvers")  # the folders whose code ends up in a kernel


def _hash_generator() -> str | None:
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    try:
        paths = sorted(path for folder in _WRITERS for path in (package / folder).rglob("*.py"))
        for path in paths:
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    except OSError:
        return None
    return digest.hexdigest() if paths else None


_GENERATOR = _hash_generator()  # at once, since the files may change while this process runs the old ones


class _Describer(pickle.Pickler):
    """Equal data give equal bytes in every process. They are only hashed, never read."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # no memo, which would tell equal objects from the same one
        self.numbers: dict[Expr, int] = {}

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Expr):
            new = [part for part in walk(item, until=self.numbers.__contains__) if part not in self.numbers]
            self.numbers.update({part: place for place, part in enumerate(new, len(self.numbers))})
            parts = [(part.op, part.value, [self.numbers[arg] for arg in part.args]) for part in new]
            return Expr, (parts, self.numbers[item])
        if is_dataclass(item) and not isinstance(item, type):  # without its cached properties
            values = (getattr(item, field.name) for field in fields(item))
            return type(item), tuple(
                sorted(value) if isinstance(value, frozenset) else value for value in values
            )
        return NotImplemented


def fingerprint_source(source: object) -> str | None:
    """None if it cannot be told for certain."""
    file = io.BytesIO()
    try:
        _Describer(file).dump(source)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return _GENERATOR and _GENERATOR + hashlib.sha256(file.getvalue()).hexdigest()
