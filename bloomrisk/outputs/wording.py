"""Numbers and answers in plain words, so that the terminal and the report agree."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar

import numpy as np

from bloomrisk.notes import Note, read_notes

if TYPE_CHECKING:
    import xarray as xr

Labelled = TypeVar("Labelled", "xr.Dataset", "xr.DataArray")

UNDEFINED = "undefined"
TIME_UNITS = ("second", "minute", "hour", "day", "week", "month", "year")


def number(value: SupportsFloat, digits: int = 3) -> str:
    """A value to so many significant digits, with an exponent only if it is very large or small."""
    value = float(value)
    if math.isnan(value):
        return UNDEFINED
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{value:.0f}" if 10**digits <= abs(rounded) < 1e7 else f"{rounded:.{digits}g}"


def word_interval(low: float, high: float, digits: int = 3) -> str:
    return word_estimate(low, low, high, digits)[1]


def word_estimate(value: float, low: float, high: float, digits: int = 3) -> tuple[str, str]:
    """A value and its interval, with as many digits as tell the ends apart."""
    if math.isnan(low) or math.isnan(high):
        return number(value, digits), ""
    while digits < 7 and low != high and number(low, digits) == number(high, digits):
        digits += 1
    return number(value, digits), f"{number(low, digits)} to {number(high, digits)}"


def word_percentages(value: float, low: float, high: float, least: float = 1e-8) -> tuple[str, str]:
    """("18%", "17 to 19%"): the digits that the interval justifies, and never 0 or 100 by rounding.

    Under `least` they are plain probabilities with an exponent.
    """
    value, low, high = float(value), float(low), float(high)
    if math.isnan(value):
        return UNDEFINED, "" if math.isnan(low + high) else f"{number(100 * low)} to {number(100 * high)}%"
    if 0 < value < least or 0 < high < least:
        tiny = [f"{share:.1e}" if share else "0" for share in (value, low, high)]
        return tiny[0], "" if math.isnan(low + high) else f"{tiny[1]} to {tiny[2]}"
    # The last digit is finer than the interval's half-width, and than the distance to 0 or 100%.
    scales = [(high - low) / 2, abs(value) / 10, 1 - value]
    finest = min((100 * scale for scale in scales if scale > 0), default=1)
    places = min(max(math.ceil(-math.log10(finest) - 1e-9), 0), 7)

    def percent(share: float) -> str:
        digits = places
        while digits < 9 and share not in (0, 1) and round(100 * share, digits) in (0, 100):
            digits += 1
        return f"{100 * share + 0.0:.{0 if share in (0, 1) else digits}f}"

    return f"{percent(value)}%", "" if math.isnan(low + high) else f"{percent(low)} to {percent(high)}%"


def word_points(change: float, low: float, high: float) -> tuple[str, str]:
    """A change of probability in percentage points, to the digits that its interval justifies."""
    if math.isnan(change + low + high) or low == high:
        return word_estimate(100 * change, 100 * low, 100 * high)
    places = max(math.ceil(-math.log10(50 * (high - low)) - 1e-9), 0)
    # An end rounded to 0 would hide whether the change is clear.
    while places < 7 and any(share and not round(100 * share, places) for share in (change, low, high)):
        places += 1
    texts = [f"{round(100 * share, places) + 0.0:.{places}f}" for share in (change, low, high)]
    return texts[0], f"{texts[1]} to {texts[2]}"


def read_difference(comparison: xr.Dataset) -> tuple[float, float, float]:
    """One scenario's change from the baseline, with its interval."""
    change, low, high = (float(comparison[f"difference{end}"]) for end in ("", "_low", "_high"))
    return change, low, high


def word_chance(answer: xr.Dataset) -> str:
    """One scenario's probability: "18% (17 to 19%)"."""
    value, ends = word_percentages(*(float(answer[name]) for name in ("probability", "low", "high")))
    return f"{value} ({ends})" if ends else value


def word_level(answer: xr.Dataset) -> str:
    return f"{100 * answer.attrs.get('confidence', 0.95):g}% interval"


def with_unit(amount: str, unit: str) -> str:
    plural = "s" * (unit in TIME_UNITS and amount != "1")
    return amount if unit in ("", "1", "-") else f"{amount}{' ' * (unit[0] != '%')}{unit}{plural}"


def shorten_text(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1].rstrip() + "…"


def listed(items: Sequence[str], joint: str = "and") -> str:
    return "".join(items) if len(items) < 2 else f"{', '.join(items[:-1])} {joint} {items[-1]}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def capitalise_first(text: str) -> str:
    """Only a plain first word changes: pH, q and x1 would mean something else."""
    is_plain = re.match(r"[a-z]{3,}(?!\w)|(a|an|at|in|no|on) ", text)
    return text[0].upper() + text[1:] if is_plain else text


def choose_phrase(name: str, description: str, most: int = 70) -> str:
    """What to call an event, an output or a state: its description if that is short, or else its name."""
    description = description.strip().rstrip(".")
    return description if 0 < len(description) <= most else name.replace("_", " ")


def summarise_series(data: Mapping[str, Any]) -> str:
    """Enough of a forcing series to show whether its file was read as it was meant."""
    values = [value for value in data["values"] if value is not None]
    first, last = (str(data["times"][at]).removesuffix("T00:00:00") for at in (0, -1))
    span = word_interval(min(values), max(values), 6)
    return f"{counted(len(values), 'value')} from {first} to {last}; {span}"


def read_descriptions(results: xr.Dataset) -> dict[str, str]:
    return {str(name): variable.attrs.get("long_name", "") for name, variable in results.data_vars.items()}


def word_moment(time: np.datetime64 | float | str) -> str:
    """A time, which may be a date; or a label along another dimension."""
    if isinstance(time, str):
        return time
    if isinstance(time, np.datetime64):
        return str(time.astype("datetime64[m]")).removesuffix("T00:00").replace("T", " ")
    return number(time, 6)


def space_positions(count: int, most: int = 21) -> list[int]:
    """Evenly spaced positions, with the first and the last, for a table that would be too long."""
    step = max(math.ceil((count - 1) / (most - 1)), 1)
    return sorted({*range(0, count, step), count - 1}) if count else []


def split_scenarios(answer: Labelled) -> Iterator[tuple[str, Labelled]]:
    """Each scenario's name and its part of an answer; the name is empty if there are no scenarios."""
    if "scenario" not in answer.dims:
        yield "", answer
        return
    for index, name in enumerate(answer["scenario"].values):
        yield str(name), answer.isel(scenario=index)


def read_remarks(answer: xr.Dataset) -> list[Note]:
    """Why an answer is undefined, if it is, and its notes."""
    return list(dict.fromkeys(read_notes(answer.attrs, "reason") + read_notes(answer.attrs)))


def read_reasons(answer: xr.Dataset, scenario: str = "") -> list[Note]:
    """Why one scenario's part of an answer is undefined."""
    reasons = read_notes(answer.attrs, "reason")
    own = [reason for reason in reasons if reason.scenario in ("", scenario)]
    return own if scenario and own else reasons
