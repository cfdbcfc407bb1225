"""Measured series that drive a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, hold_warnings, shown, suggest
from bloomrisk.files.dates import advise_on_serials
from bloomrisk.files.measurements import MEASUREMENT_KEYS, Measurements, MeasurementTable, is_finite_number
from bloomrisk.models.calendar import Calendar, to_model_time

SERIES_KEYS = (*MEASUREMENT_KEYS, "interpolation", "gaps", "fill", "below_detection", "beyond")

_CHOICES = {
    "interpolation": ("step", "linear"),
    "gaps": ("refuse", "bridge"),
    "beyond": ("repeat", "resample"),
}


@dataclass(frozen=True, eq=False)
class Series:
    """Values at ascending model times that span the run. A step value holds until the next time."""

    times: np.ndarray
    values: np.ndarray
    interpolation: str = "step"
    notes: tuple[str, ...] = ()

    @property
    def first_draw(self) -> float:
        """When members' series first differ."""
        return np.inf

    def sample(self, times: np.ndarray) -> np.ndarray:
        if self.interpolation == "linear":
            return np.interp(times, self.times, self.values)
        return self.values[np.searchsorted(self.times, times, "right") - 1]


@dataclass(frozen=True, eq=False, kw_only=True)
class RecurringSeries(Series):
    """A series that runs past its data, as legs: each replays a stretch of `times` and `values`.

    Legs are timed in seconds, which add up exactly, so that a shifted midnight is a midnight in any unit.
    """

    seconds: int  # in a unit of time
    begins: np.ndarray  # of each leg
    shifts: np.ndarray  # over (leg, choice): how much later it comes than the stretch that it replays
    years: np.ndarray  # of each leg. A member makes one choice for each year.
    measured: tuple[int, ...]  # the years that are used again

    @property
    def first_draw(self) -> float:
        return float(self.begins[np.ptp(self.shifts, axis=1) > 0].min(initial=np.inf)) / self.seconds

    def sample(self, times: np.ndarray) -> np.ndarray:
        """Where there is a choice, for a member that takes the measured years in turn."""
        moments = np.round(times * self.seconds, 3)
        legs = np.searchsorted(self.begins, moments, "right") - 1
        shifts = self.shifts[legs, self.years[legs] % self.shifts.shape[1]]
        return super().sample((moments - shifts) / self.seconds)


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
    data |= {"beyond": keys["beyond"]} if "beyond" in keys else {}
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


class Record:
    """A series from `read_series`, in model time."""

    def __init__(self, data: Mapping[str, Any], start: date | None, time_unit: str, where: str) -> None:
        dated = isinstance(data["times"][0], str)
        if dated and start is None:
            raise InputError(
                f"{where}: the series has dates, so the run needs one to start from. "
                f"Add start = {data['times'][0][:10]} under [time]."
            )
        self.where, self.calendar = where, Calendar(start if dated else None, time_unit)
        self.interpolation, self._bridges = data["interpolation"], data["gaps"] == "bridge"
        self.notes = [f"{where}: {note}" for note in data.get("notes", ())]
        times = to_model_time(data["times"], start, time_unit) if start and dated else data["times"]
        self.times = times = np.array(times, float)
        self.values = np.array(data["values"], dtype=float)
        self.known = known = ~np.isnan(self.values)
        if not known.any():
            raise InputError(
                f"{where}: the column has no values, only empty or NA cells. Check the key `column`."
            )
        self.spacing, self.is_regular = _measure_spacing(times)
        self.first, self.last = times[known][[0, -1]]
        self._is_step = self.interpolation == "step"
        if self._is_step and not known[-1]:
            self.last = times[times > self.last][0]  # the last value holds until the next stamp
        # A daily mean stamped 31 December stands for that whole day.
        is_held = self._is_step and dated and self.is_regular and known[-1]
        self.reach = self.last + self.spacing if is_held else self.last

    def covers(self, end: float) -> bool:
        return self.first <= 0 and end <= self.reach * (1 + 1e-12)

    def cut(self, begin: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The times and values that this span needs. Gaps in it are refused, or added to `notes`."""
        where, clock, step = self.where, self.calendar.show_time, self._is_step
        times, known = self.times, self.known
        low = np.flatnonzero(known & (times <= max(begin, self.first)))[-1]
        later = np.flatnonzero((times >= end) & (known | step))
        used = slice(low, later[0] + 1 if later.size else np.flatnonzero(known)[-1] + 1)
        times, values, known = times[used], self.values[used], known[used]
        holes = times[~known & ((times < end) | (not step))]
        treatment = "holds the value before" if step else "draws a straight line across"
        jumps = np.diff(times) > (1.5 if self.is_regular else 10) * self.spacing
        if holes.size:
            gap = f"{where}: there is a gap, with no value at {clock(holes[0])}"
            gap += f" ({holes.size} missing in the run)."
            if not self._bridges:
                raise InputError(
                    f'{gap} Add the key gaps = "bridge", which {treatment} it, or `fill` with a value.'
                )
            self.notes.append(f"{gap} The run {treatment} it.")
        elif jumps.any() and not self._bridges:
            before, after = map(clock, times[np.diff(times).argmax() :][:2])
            self.notes.append(
                f"{where}: there is a gap, with no rows between {before} and {after} "
                f'({jumps.sum()} such in the run). The run {treatment} it; gaps = "bridge" accepts that.'
            )
        return times[known], values[known]

    def fit_to_run(self, end: float) -> Series:
        """The part that a run from 0 to `end` needs."""
        where, clock = self.where, self.calendar.show_time
        if not self.covers(end):
            blank = not (self.known[0] if self.first > 0 else self.known[-1])
            cause = " The rows beyond that have missing values (empty or NA)." if blank else ""
            raise InputError(f"{where}: {_word_overrun(self.first, self.last, end, self.calendar)}{cause}")
        if end > self.last * (1 + 1e-12):
            self.notes.append(
                f"{where}: the last value, of {clock(self.last)}, is held for its own interval, to "
                f"{clock(end)}."
            )
        times, values = self.cut(0, end)
        if times[-1] < end:
            times, values = np.append(times, end), np.append(values, values[-1])
        return Series(times, values, self.interpolation, tuple(self.notes))


def _measure_spacing(times: np.ndarray) -> tuple[float, bool]:
    """The usual interval, and whether most intervals are near it (as months are near 31 days)."""
    intervals = np.sort(np.diff(times))
    if intervals.size < 2:
        return np.inf, False
    usual = float(intervals[intervals.size // 2])
    return usual, bool(np.mean(np.abs(intervals / usual - 1) < 0.12) > 0.6)


def _word_overrun(first: float, last: float, end: float, calendar: Calendar) -> str:
    clock = calendar.show_time
    fix = (
        'Change `start` or `end` under [time], or add beyond = "repeat" or "resample" to use the measured '
        "years again."
    )
    if calendar.start is None and first > 0:
        fix = "Numeric times count from 0 at the start of the run, so the series must begin at 0 or before."
        fix += advise_on_serials(first)
    return (
        f"the run goes from {clock(0)} to {clock(end)}, past the data, which cover {clock(first)} to "
        f"{clock(last)}. {fix}"
    )
