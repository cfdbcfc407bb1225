"""What every answer about risk shares: checked arguments, notes and attributes."""

import math
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.errors import BloomriskWarning, InputError, shown
from bloomrisk.risk.intervals import Array


def checked_share(value: Any, name: str, example: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"{name} must be a number above 0 and below 1, got {shown(value)}. "
            f"For {example:.0%}, write {example}."
        )
    return float(value)


def checked_count(value: Any, name: str, least: int, most: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, got {shown(value)}.")
    return int(value)


def checked_text(value: Any, name: str, example: str) -> str:
    if not isinstance(value, str):
        raise InputError(
            f'{name} must be a name or an expression in quotes, like "{example}", got {shown(value)}.'
        )
    return value


def percent(share: float) -> str:
    """A share that never rounds to 0% or 100% unless it is."""
    if math.isnan(share):
        return "an unknown share"
    rest = min(share, 1 - share)
    decimals = max(0, 1 - math.floor(math.log10(100 * rest))) if rest > 0 else 0
    return f"{share:.{decimals}%}" if decimals < 5 or share > 0.5 else f"{share:.1e}"


def under(scenarios: Iterable[Any], chosen: Array) -> str:
    """' under a, b' for the chosen scenarios; nothing in a study without any."""
    labels = [str(label) for label, flag in zip(scenarios, np.ravel(chosen), strict=False) if flag]
    return f" under {', '.join(labels)}" if labels else ""


def finished(answer: xr.Dataset, notes: Iterable[str], reason: str = "", **attrs: Any) -> xr.Dataset:
    """The answer with its attributes. Its notes are also raised as warnings."""
    notes = [note for note in dict.fromkeys(notes) if note]
    answer.attrs = attrs | {"notes": "\n".join(notes)} | ({"reason": reason} if reason else {})
    for note in notes:
        warnings.warn(note, BloomriskWarning, stacklevel=3)  # at the line that asked
    return answer
