"""What every answer about risk shares: checked arguments, notes and attributes."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array
from bloomrisk.errors import BloomriskWarning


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
