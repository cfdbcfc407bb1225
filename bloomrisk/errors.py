"""The errors and warnings that users see."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the key, the value and the fix."""


class RunError(RuntimeError):
    """The input was sound but the run could not finish: a lost scheduler, a full disk."""


class BloomriskWarning(UserWarning):
    """Something that a reader of the results should know."""


def warn(message: str) -> None:
    warnings.warn(message, BloomriskWarning, stacklevel=3)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that points from a misspelt name to the nearest known one, or lists them."""
    known = list(known)
    same_letters = [option for option in known if option.lower() == name.lower()]
    if close := same_letters or difflib.get_close_matches(name[:100], known, n=1):
        return f"Did you mean '{close[0]}'?"
    if not known:
        return "None is defined."
    return f"Choose from: {', '.join(known[:30])}{', ...' if len(known) > 30 else ''}."


def shown(value: object, limit: int = 80) -> str:
    """A user's value as it goes into a message: quoted, escaped and short."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."
