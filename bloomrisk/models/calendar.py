"""The calendar that ties dates, years and seasons to a model's time."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bloomrisk.errors import InputError, shown
from bloomrisk.models.expression import TIME, Expr, apply, constant, substitute, uses_op, walk

FIELDS = ("year", "month", "day_of_year")
MAX_YEARS = 10_000

_SECONDS = {
    **dict.fromkeys(["second", "sec", "s"], 1),
    **dict.fromkeys(["minute", "min"], 60),
    **dict.fromkeys(["hour", "hr", "h"], 3600),
    **dict.fromkeys(["day", "d"], 86_400),
    **dict.fromkeys(["week", "wk"], 604_800),
    "month": 2_629_800,
    **dict.fromkeys(["year", "yr", "y", "a"], 31_557_600),
}
_DAYS_BEFORE_MONTH = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365)
_ROUNDING = 1e-9  # days: a midnight in other units of time may fall just short of itself


class Season(NamedTuple):
    """Its first and last days, as (month, day). Both belong to it."""

    first: tuple[int, int] = (1, 1)
    last: tuple[int, int] = (12, 31)

    def __str__(self) -> str:
        return " to ".join(f"{day} {date(2000, month, 1):%B}" for month, day in self)


def read_season(entry: Any, where: str) -> Season:
    advice = 'give its first and last days as month-day, like ["06-01", "08-31"].'
    if not isinstance(entry, list | tuple) or len(entry) != 2:
        raise InputError(f"{where} = {shown(entry)}: {advice}")
    days = []
    for text in entry:
        found = re.fullmatch(r"\s*(\d\d?)[-–](\d\d?)\s*", text) if isinstance(text, str) else None
        try:
            day = date(2000, int(found[1]), int(found[2])) if found else None
        except ValueError:
            day = None
        if not day:
            raise InputError(f"{where}: {shown(str(text))} is no day of the year; {advice}")
        days.append((day.month, day.day))
    return Season(*days)


@dataclass(frozen=True)
class Calendar:
    """With no `start`, a run begins on 1 January of year 1, and years have 365 days."""

    start: date | None
    unit: str

    @property
    def first_year(self) -> int:
        return self.start.year if self.start else 1

    @property
    def seconds(self) -> int:
        """In one unit of the model's time."""
        seconds = count_seconds(self.unit)
        return seconds if self.start or seconds < _SECONDS["month"] else seconds * 1460 // 1461

    def to_time(self, days: Any) -> Any:
        """Days since the start, as model time."""
        return days * 86_400 / self.seconds

    def show_time(self, time: float) -> str:
        """As a message gives it."""
        if self.start is None or abs(time * self.seconds) > 1e12:
            return f"t = {time:g}"
        stamp = to_dates(round(time * self.seconds), self.start, "second").astype("M8[s]")
        return str(stamp).removesuffix("T00:00:00").replace("T", " ")

    def count_days(self, year: Any, month: int, day: int) -> Any:
        """From the start to this day of these years. Where there is no 29 February, it is 1 March."""
        if not self.start:
            return (year - 1) * 365 + _DAYS_BEFORE_MONTH[month - 1] + day - 1
        months = np.asarray((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        return (months.astype("datetime64[D]") - np.datetime64(self.start, "D")).astype(int) + day - 1

    def list_years(self, end: float) -> np.ndarray:
        """Every year that a run to `end` touches, and perhaps one more."""
        count = end * self.seconds / (365 * 86_400)
        if count > MAX_YEARS:
            raise InputError(
                f"the run lasts {count:,.0f} years, and the calendar follows up to {MAX_YEARS:,}. Shorten it."
            )
        return self.first_year + np.arange(int(count) + 2)

    def list_seasons(self, season: Season, end: float) -> dict[int, tuple[float, float]]:
        """The start and end of the season by the year in which it ends, where the run covers it whole."""
        years, (month, day) = self.list_years(end), season.last
        first = self.count_days(years - (season.first > season.last), *season.first)
        after = np.minimum(self.count_days(years, month, day) + 1, self.count_days(years, month + 1, 1))
        spans = zip(years.tolist(), self.to_time(first).tolist(), self.to_time(after).tolist(), strict=True)
        slack = self.to_time(_ROUNDING)
        return {year: (a, min(b, end)) for year, a, b in spans if 0 <= a < b <= end + slack}

    def list_anniversaries(self, time: float, end: float) -> list[float]:
        """This time, and the same moment of each later year up to `end`. 29 February falls back on 28."""
        days = time * self.seconds / 86_400
        whole, years = int(np.floor(days + _ROUNDING)), self.list_years(end)
        if self.start:
            day = date.fromordinal(self.start.toordinal() + whole)
            years = years[years > day.year]
            later = self.count_days(years, day.month, day.day)
            later = np.minimum(later, self.count_days(years, day.month + 1, 1) - 1)
        else:
            later = whole + 365 * years
        part = days - whole if days - whole > _ROUNDING else 0
        times = self.to_time(later + part).tolist()
        return [min(each, end) for each in (time, *times) if each <= end + self.to_time(_ROUNDING)]

    def bind(self, expression: Expr, where: str) -> Expr:
        """The expression with its dates as times, and `year`, `month` and `day_of_year` as arithmetic."""
        new: dict[Expr, Expr] = {}
        try:
            for part in walk(expression, until=lambda part: not needs_calendar(part)):
                if part.op == "date":
                    new[part] = constant(self._place_date(part.value))
                elif part.op in FIELDS:
                    new[part] = self.write_field(part.op, substitute(part.args[0], new))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        return substitute(expression, new)

    def write_field(self, field: str, time: Expr) -> Expr:
        """Its value at a time. One that never comes, as a `first_time` may not, stays infinite."""
        days = apply("floor", time * (self.seconds / 86_400) + _ROUNDING)
        if self.start:
            days = days + (self.start.toordinal() - 1)
            # A year's first day lies within two days of where the mean year would put it.
            past = _divide(days + 2, 365.2425)
            past = past - apply("lt", days, _count_days_in(past))
            before, leap_day = _count_days_in(past), _count_days_in(past + 1) - _count_days_in(past) - 365
        else:
            past = _divide(days, 365)
            before, leap_day = past * 365, constant(0)
        day = days - before
        # With a February of 30 days, months are 367/12 days long to the nearest day.
        evened = day + apply("le", leap_day + 59, day) * (2 - leap_day)
        value = {"year": past, "month": _divide(evened * 12 + 6, 367), "day_of_year": day}[field] + 1
        return value if time is TIME else apply("where", apply("lt", time, 1e300), value, time)

    def tabulate_field(self, field: str, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The times from 0 to `end` at which it changes, and its value from each."""
        years = self.list_years(end)
        if field == "day_of_year":
            firsts = self.count_days(np.append(years, years[-1] + 1), 1, 1)
            days = np.arange(firsts[0], firsts[-1])
            values = days - firsts[:-1].repeat(np.diff(firsts)) + 1
        else:
            months = range(1, 13) if field == "month" else [1]
            days = np.column_stack([self.count_days(years, month, 1) for month in months]).ravel()
            values = np.tile(months, len(years)) if field == "month" else years
        first = np.searchsorted(days, 0, "right") - 1
        times = self.to_time(np.maximum(days[first:], 0))
        count = np.searchsorted(times, end + self.to_time(_ROUNDING), "right")
        return np.minimum(times[:count], end), values[first : first + count].astype(float)

    def _place_date(self, text: str) -> float:
        if not self.start:
            raise InputError(
                f"{text} is a date, so the run needs a date to start on. Add one under a study's [time], "
                f"as in start = {text[:4]}-01-01. To subtract, put spaces round the minus signs."
            )
        return float(to_model_time(text, self.start, self.unit))


def needs_calendar(expression: Expr) -> bool:
    return uses_op(expression, "date", *FIELDS)


def _divide(whole: Expr, divisor: float) -> Expr:
    """Rounded down. The half keeps a whole multiple clear of rounding."""
    return apply("floor", (whole + 0.5) / divisor)


def _count_days_in(years: Expr) -> Expr:
    return years * 365 + _divide(years, 4) - _divide(years, 100) + _divide(years, 400)


def to_model_time(dates: Any, start: date, time_unit: str) -> Any:
    """A date (or several, or ISO texts) as time since `start`, in the model's unit."""
    if isinstance(dates, datetime):
        dates = dates.replace(tzinfo=None)
    elapsed = np.asarray(dates, dtype="datetime64[us]") - _find_midnight(start)
    return elapsed / np.timedelta64(count_seconds(time_unit), "s")


def to_dates(times: ArrayLike, start: date, time_unit: str) -> np.ndarray:
    """Model times as dates: in nanoseconds, as xarray prefers, if they fit that type's 1678 to 2262."""
    elapsed = np.round(np.asarray(times, dtype=float) * count_seconds(time_unit) * 1e6)
    if np.any(np.abs(elapsed) > 1e18):
        raise InputError("The run is too long for a calendar. Remove `start` under [time], or shorten it.")
    dates = _find_midnight(start) + elapsed.astype("timedelta64[us]")
    fits = np.all((dates > np.datetime64("1678-01-01")) & (dates < np.datetime64("2262-01-01")))
    return dates.astype("datetime64[ns]") if fits else dates


def _find_midnight(start: date) -> np.datetime64:
    return np.datetime64(start.replace(tzinfo=None) if isinstance(start, datetime) else start, "us")


def count_seconds(time_unit: str) -> int:
    unit = time_unit.strip().lower()
    if seconds := _SECONDS.get(unit) or (len(unit) > 2 and _SECONDS.get(unit.removesuffix("s"))):
        return seconds
    raise InputError(
        f"Dates cannot be used with the model's time_unit = {shown(time_unit)}. Use second, minute, hour, "
        "day, week, month or year there, or give times as numbers and remove `start`."
    )
