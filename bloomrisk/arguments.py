"""Checks of the plain arguments that many public calls take."""

from numbers import Integral, Real
from typing import Any

from bloomrisk.errors import InputError, shown


def check_share(value: Any, name: str, example: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"{name} must be a number above 0 and below 1, got {shown(value)}. "
            f"For {example:.0%}, write {example}."
        )
    return float(value)


def check_count(value: Any, name: str, least: int, most: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, got {shown(value)}.")
    return int(value)


def check_text(value: Any, name: str, example: str) -> str:
    if not isinstance(value, str):
        raise InputError(
            f'{name} must be a name or an expression in quotes, like "{example}", got {shown(value)}.'
        )
    return value
