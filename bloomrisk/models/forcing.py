"""Measured series that drive a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, hold_warnings, shown, suggest, warn
from bloomrisk.files.measurements import MEASUREMENT_KEYS, Measurements, MeasurementTable, is_finite_number
from bloomrisk.models.calendar import Calendar, to_model_time

SERIES_KEYS = (*MEASUREMENT_KEYS, "interpolation", "gaps", "fill", "below_detection")

_CHOICES = {"interpolation": ("step", "linear"), "gaps": ("refuse", "bridge")}


@dataclass(frozen=True, eq=False)
class Series:
    """Values at ascending model times that span the run. A step value holds until the next time."""

    times: np.ndarray
    values: np.ndarray
    interpolation: str = "step"
    notes: tuple[str, ...] = ()

    def sample(self, times: np.ndarray) -> np.ndarray:
        if self.interpolation == "linear":
            return np.interp(times, self.times, self.values)
        return self.values[np.searchsorted(self.times, times, "right") - 1]


def read_series(name: str, keys: Mapping[str, Any], folder: Path, where: str) -> dict[str, Any]:
    """The series that a `[forcing]` entry names, as plain data that can travel with the results.

    `times` are sorted numbers or ISO dates, and `values` hold None where the file has no value.
    """
    try:
        _check_keys(keys)
        with hold_warnings():  # They are kept with the data, and given with the rest of the series' notes.
            found = MeasurementTable(keys, folder, [name]).read(below_share=keys.get("below_detection"))
        if found.below.any():
            raise InputError(_describe_below_detection(found))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    data = found.to_json()
    if "fill" in keys:
        data["read"]["filled"] = data["values"].count(None)
        data["values"] = [float(keys["fill"]) if value is None else value for value in data["values"]]
    return data | {"interpolation": keys.get("interpolation", "step"), "gaps": keys.get("gaps", "refuse")}


def _check_keys(keys: Mapping[str, Any]) -> None:
    for key, value in keys.items():
        if key not in SERIES_KEYS:
            raise InputError(f"unknown key {shown(key)}. {suggest(str(key), SERIES_KEYS)}")
        if key in _CHOICES and value not in _CHOICES[key]:
            raise InputError(f"{key} = {shown(value)} is unknown. {suggest(str(value), _CHOICES[key])}")
    if not is_finite_number(fill := keys.get("fill", 0)):
        raise InputError(f"fill = {shown(fill)} must be the number for a missing value, without quotes.")
    if not (is_finite_number(share := keys.get("below_detection", 0)) and 0 <= share <= 1):
        raise InputError(f"below_detection = {shown(share)} must be a share of the limit, from 0 to 1.")


def _describe_below_detection(found: Measurements) -> str:
    return (
        f"{found.first_below} is below the detection limit ({found.below.sum():,} such in the series), "
        "and a forcing needs a number. Add the key below_detection = 0.5 to use half the limit, or another "
        "share of it from 0 to 1."
    )


def series_on_clock(
    data: Mapping[str, Any], start: date | None, time_unit: str, end: float, where: str
) -> Series:
    """The part of a series (from `read_series`) that a run from 0 to `end` needs, in model time."""
    dated = isinstance(data["times"][0], str)
    if dated and start is None:
        raise InputError(
            f"{where}: the series has dates, so the run needs one to start from. "
            f"Add start = {data['times'][0][:10]} under [time]."
        )
    calendar = Calendar(start if dated else None, time_unit)
    clock = calendar.show_time
    times = (
        to_model_time(data["times"], start, time_unit) if start and dated else np.array(data["times"], float)
    )
    values = np.array(data["values"], dtype=float)
    known, step = ~np.isnan(values), data["interpolation"] == "step"
    notes = [f"{where}: {note}" for note in data.get("notes", ())]
    if not known.any():
        raise InputError(
            f"{where}: the column has no values, only empty or NA cells. Check the key `column`."
        )
    spacing, regular = _spacing(times)
    first, last = times[known][[0, -1]]
    if step and last < times[-1]:
        last = times[times > last][0]  # the last value holds until the next stamp, though that has no value
    # A daily mean stamped 31 December stands for that whole day.
    reach = last + spacing if step and dated and regular and known[-1] else last
    if first > 0 or end > reach * (1 + 1e-12):
        blank = not (known[0] if first > 0 else known[-1])
        cause = " The rows beyond that have missing values (empty or NA)." if blank else ""
        raise InputError(f"{where}: {_past_the_data(first, last, end, calendar)}{cause}")
    if end > last * (1 + 1e-12):
        notes.append(
            f"{where}: the last value, of {clock(last)}, is held for its own interval, to {clock(end)}."
        )

    low = np.flatnonzero(known & (times <= 0))[-1]
    later = np.flatnonzero((times >= end) & (known | step))
    used = slice(low, later[0] + 1 if later.size else None)
    times, values, known = times[used], values[used], known[used]
    holes = times[~known & ((times < end) | (not step))]
    treatment = "holds the value before" if step else "draws a straight line across"
    if holes.size:
        gap = (
            f"{where}: there is a gap, with no value at {clock(holes[0])} ({holes.size} missing in the run)."
        )
        if data["gaps"] != "bridge":
            raise InputError(
                f'{gap} Fill it in the file, or add the key gaps = "bridge", which {treatment} it.'
            )
        notes.append(f"{gap} The run {treatment} it.")
    elif (jumps := np.diff(times) > (1.5 if regular else 10) * spacing).any() and data["gaps"] != "bridge":
        before, after = map(clock, times[np.diff(times).argmax() :][:2])
        notes.append(
            f"{where}: there is a gap, with no rows between {before} and {after} "
            f'({jumps.sum()} such in the run). The run {treatment} it; gaps = "bridge" accepts that.'
        )
    times, values = times[known], values[known]
    if times[-1] < end:
        times, values = np.append(times, end), np.append(values, values[-1])
    for note in notes:
        warn(note)
    return Series(times, values, data["interpolation"], tuple(notes))


def _spacing(times: np.ndarray) -> tuple[float, bool]:
    """The usual interval, and whether most intervals are near it (as months are near 31 days)."""
    intervals = np.sort(np.diff(times))
    if intervals.size < 2:
        return np.inf, False
    usual = float(intervals[intervals.size // 2])
    return usual, bool(np.mean(np.abs(intervals / usual - 1) < 0.12) > 0.6)


def _past_the_data(first: float, last: float, end: float, calendar: Calendar) -> str:
    clock = calendar.show_time
    fix = "Change `start` or `end` under [time], or extend the file."
    if calendar.start is None and first > 0:
        fix = "Numeric times count from 0 at the start of the run, so the series must begin at 0 or before."
        if 10_000 < first < 80_000:
            fix += ' If these are spreadsheet serial numbers for dates, add the key date_format = "excel".'
    return (
        f"the run goes from {clock(0)} to {clock(end)}, past the data, which cover {clock(first)} to "
        f"{clock(last)}. A series is never extrapolated. {fix}"
    )
