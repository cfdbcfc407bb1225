"""Measured series that drive a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown, suggest, warn
from bloomrisk.files import TABLE_KEYS, DataTable, TableOptions, read_table
from bloomrisk.models.calendar import count_seconds, to_dates, to_model_time

MAX_POINTS = 1_000_000
SERIES_KEYS = ("file", "time", "column", "interpolation", "gaps", *TABLE_KEYS)

_CHOICES = {"interpolation": ("step", "linear"), "gaps": ("refuse", "bridge")}
_TIME_HEADERS = ("time", "date", "datetime", "timestamp", "day", "t")


@dataclass(frozen=True, eq=False)
class Series:
    """Values at ascending model times that span the run. A step value holds until the next time."""

    times: np.ndarray
    values: np.ndarray
    interpolation: str = "step"
    notes: tuple[str, ...] = ()


def read_series(name: str, keys: Mapping[str, Any], folder: Path, where: str) -> dict[str, Any]:
    """The series that a `[forcing]` entry names, as plain data that can travel with the results.

    `times` are sorted numbers or ISO dates, and `values` hold None where the file has no value.
    """
    _check_keys(keys, where)
    options = TableOptions.from_keys(keys, where)
    expect = [keys.get("column", name), *([keys["time"]] if "time" in keys else _TIME_HEADERS)]
    try:
        table = read_table(folder / Path(keys["file"].replace("\\", "/")).expanduser(), options, expect)
        time, column = _columns(table, name, keys)
        if len(table) > MAX_POINTS:
            raise InputError(f"{table.where} has more than the limit of {MAX_POINTS:,} rows. Average them.")
        dated = table.has_dates(time)
        times = np.array(table.dates(time), dtype="datetime64[us]") if dated else table.numbers(time)
        values = table.numbers(column, missing=True)
        rows = _ascending_rows(table, time, times, values)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return {
        "times": [stamp.isoformat() if dated else stamp for stamp in times[rows].tolist()],
        "values": [None if value != value else value for value in values[rows].tolist()],
        "interpolation": keys.get("interpolation", "step"),
        "gaps": keys.get("gaps", "refuse"),
    }


def _check_keys(keys: Mapping[str, Any], where: str) -> None:
    for key, value in keys.items():
        if key not in SERIES_KEYS:
            raise InputError(f"{where}: unknown key {shown(key)}. {suggest(str(key), SERIES_KEYS)}")
        if key in _CHOICES and value not in _CHOICES[key]:
            raise InputError(
                f"{where}: {key} = {shown(value)} is unknown. {suggest(str(value), _CHOICES[key])}"
            )
        if key in ("file", "time", "column") and not isinstance(value, str):
            raise InputError(f"{where}: {key} = {shown(value)} must be a name, in quotes.")
    if "file" not in keys:
        raise InputError(f'{where}: the key `file` is missing. Add one such as file = "inflow.csv".')


def _columns(table: DataTable, name: str, keys: Mapping[str, Any]) -> tuple[str, str]:
    """The columns of times and values. Either key may be left out where the table leaves no doubt."""
    listed = ", ".join(table.columns[:30])
    time = keys.get("time")
    if time is None:
        found = [header for header in map(table.find, _TIME_HEADERS) if header]
        if len(found) != 1:
            raise InputError(
                f"{table.where}: name the column of times with the key `time`, one of: {listed}."
            )
        time = found[0]
    others = [header for header in table.columns if header != table.find(time)]
    column = keys.get("column") or table.find(name) or (others[0] if len(others) == 1 else None)
    if column is None:
        raise InputError(f"{table.where}: name the column of values with the key `column`, one of: {listed}.")
    return time, column


def _ascending_rows(table: DataTable, time: str, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Row indices by time. A repeated row counts once; two values for one time are refused."""
    order = np.argsort(times, kind="stable")
    first, second = order[:-1], order[1:]
    repeated = times[first] == times[second]
    same = (values[first] == values[second]) | (np.isnan(values[first]) & np.isnan(values[second]))
    if (clash := repeated & ~same).any():
        one, other = first[clash][0], second[clash][0]
        raise InputError(
            f"{table.place(time, other)}: {shown(table.texts(time)[other])} is a duplicate of row "
            f"{table.row_numbers[one]}, with another value ({values[other]:g} against {values[one]:g}). "
            "Keep one row for each time: average them, or pick one site or depth."
        )
    if repeated.any():
        warn(f"{table.place(time, second[repeated][0])}: a duplicate row with the same value counts once.")
    falls = times[1:] < times[:-1]
    if falls.any() and (times[1:] > times[:-1]).any():
        warn(f"{table.place(time, int(falls.argmax()) + 1)} is out of order. The rows were sorted by time.")
    return order[np.append(True, ~repeated)]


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
    clock = _Clock(start if dated else None, time_unit)
    times = (
        to_model_time(data["times"], start, time_unit) if start and dated else np.array(data["times"], float)
    )
    values = np.array(data["values"], dtype=float)
    known, step, notes = ~np.isnan(values), data["interpolation"] == "step", []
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
        raise InputError(f"{where}: {_past_the_data(first, last, end, clock)}{cause}")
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


@dataclass(frozen=True)
class _Clock:
    """Model times as a message gives them."""

    start: date | None
    time_unit: str

    def __call__(self, time: float) -> str:
        if self.start is None or abs(time * count_seconds(self.time_unit)) > 1e12:
            return f"t = {time:g}"
        stamp = to_dates(round(time * count_seconds(self.time_unit)), self.start, "second").astype("M8[s]")
        return str(stamp).removesuffix("T00:00:00").replace("T", " ")


def _past_the_data(first: float, last: float, end: float, clock: _Clock) -> str:
    fix = "Change `start` or `end` under [time], or extend the file."
    if clock.start is None and first > 0:
        fix = "Numeric times count from 0 at the start of the run, so the series must begin at 0 or before."
        if 10_000 < first < 80_000:
            fix += ' If these are spreadsheet serial numbers for dates, add the key date_format = "excel".'
    return (
        f"the run goes from {clock(0)} to {clock(end)}, past the data, which cover {clock(first)} to "
        f"{clock(last)}. A series is never extrapolated. {fix}"
    )
