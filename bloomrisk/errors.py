"""The errors and warnings that users see."""

import difflib
import os
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Bad input. The message names the file, the key, the value and the fix."""


class RunError(RuntimeError):
    """The input was sound but the run could not finish: a lost scheduler, a full disk."""


class BloomriskWarning(UserWarning):
    """Something that a reader of the results should know."""


_PACKAGE = os.path.dirname(__file__) + os.sep
_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


def warn(message: str) -> None:
    """Warn at the line from which the user called the package, however deep in it this is."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    files = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe())]
    outermost = max(depth for depth, file in enumerate(files) if file.startswith(_PACKAGE))
    warnings.warn(str(message), BloomriskWarning, stacklevel=outermost + 2)


@contextmanager
def hold_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings in place of raising them, for a caller that knows which still hold."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def find_nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name of which this may be a misspelling."""
    known = list(known)
    same_letters = [option for option in known if option.lower() == name.lower()]
    return next(iter(same_letters or difflib.get_close_matches(name[:100], known, n=1)), None)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that points from a misspelt name to the nearest known one, or lists them."""
    known = list(known)
    if (nearest := find_nearest(name, known)) is not None:
        return f"Did you mean '{nearest}'?"
    if not known:
        return "None is defined."
    return f"Choose from: {', '.join(known[:30])}{', ...' if len(known) > 30 else ''}."


def shown(value: object, limit: int = 80) -> str:
    """A user's value as it goes into a message: quoted, escaped and short."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."
