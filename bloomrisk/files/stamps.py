"""The times of a table's rows, from one column or from several."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown
from bloomrisk.files.dates import is_date, read_month_name, read_time_of_day
from bloomrisk.files.numbers import is_number
from bloomrisk.files.table import DataTable
from bloomrisk.files.writing import spell_toml_value

TIME_HEADERS = ("time", "date", "datetime", "timestamp", "day", "t")
PART_HEADERS = ("year", "month", "doy")
_ROLES = {
    "day of year": r"doy|[yj]day|jd|julian(_?(day|date))?|day_?(of_?(the_)?year|num(ber)?)|year_?day",
    "year": r"(sample_?)?(year4?|yr|yyyy|jahr|année|annee|año|ano)",
    "month": r"(sample_?)?(month|mon?|monat|mois|mes)",
    "day": r"(sample_?)?(day|dy|dd|da|day_?of_?month|tag|jour|d[ií]a)",
    "hour": r"hours?|hr|hh|stunde|heure",
    "minute": r"minutes?|min|mi",
    "second": r"seconds?|sec|ss",
    "time of day": r"(sample_?|local_?)?time(_?of_?day)?|hhmm|clock|(uhr)?zeit",
}
_ORDER = ("year", "month", "day", "hour", "minute", "second")
_LARGEST = {"year": 9999, "month": 12, "hour": 24, "minute": 59, "second": 60}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


@lru_cache(maxsize=4096)
def find_role(header: str) -> str | None:
    """The part of a date that a column's name stands for."""
    name = re.sub(r"[ .-]", "_", re.sub(r" ?[(\[].*", "", header).strip().lower())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)


def choose_time_columns(table: DataTable, named: str | Sequence[str] | None) -> list[str]:
    """The columns that the key `time` names, with those that they plainly need."""
    if named is not None and not isinstance(named, str):
        return list(named)
    roles = {role: header for header in table.columns[::-1] if (role := find_role(header))}
    found = [named] if named else [header for header in map(table.find, TIME_HEADERS) if header]
    role = find_role(found[0]) if len(found) == 1 else None
    has_years = "year" in roles and _holds_years(table, roles["year"])
    if has_years and (role in ("day", "day of year") or not found):
        day = role or next((part for part in ("day", "day of year") if part in roles), None)
        # Days that count from 0 are the model's own time.
        if day is None or (not table.has_dates(roles[day]) and table.times(roles[day]).min() >= 1):
            parts = ["year", *["month"] * (day != "day of year" and "month" in roles), *[day] * bool(day)]
            if parts == ["year", "day"] and named is None:
                key = spell_toml_value([roles["year"], roles["day"]])
                raise InputError(
                    f"{table.where}: {shown(roles['day'])} could count the days of each year, or of the run. "
                    f"Say which with the key time = {key}, or time = {spell_toml_value([roles['day']])}."
                )
            clock = [part for part in ("hour", "minute") if part in roles and "hour" in roles and day]
            if len(parts) > 1 and parts != ["year", "day"]:
                return [roles[part] for part in (*parts, *clock) if part]
    if not found:
        found = [header for header in table.columns if all(map(_is_written_date, _sample(table, header)))]
    if len(found) == 2 and find_time_of_day(table, found[:1]) == found[1]:
        return found
    if len(found) == 2 and find_time_of_day(table, found[1:]) == found[0]:
        return found[::-1]
    if len(found) != 1:
        raise InputError(
            f"{table.where}: name the column of times with the key `time`, one of: "
            f'{", ".join(table.columns[:30])}. A date in several columns is a list: time = ["year", "doy"].'
        )
    return found


def find_time_of_day(table: DataTable, taken: Sequence[str]) -> str | None:
    """The one other column that holds times of day."""
    used = [*map(table.find, taken)]
    headers = [header for header in table.columns if header not in used]
    clocks = [
        header
        for header in headers
        if find_role(header) in ("time of day", "hour")
        and all(read_time_of_day(text) is not None for text in _sample(table, header))
    ]
    return clocks[0] if len(clocks) == 1 else None


def read_times(table: DataTable, columns: Sequence[str], *, is_list: bool) -> Array:
    """Dates, or the numbers of a lone column that holds none."""
    first = columns[0]
    if len(columns) == 1 and not (is_list and find_role(first) == "year"):
        return table.dates(first) if table.has_dates(first) else table.times(first)
    if len(columns) == 2:
        for day, clock in (columns, columns[::-1]):
            if all(map(is_date, _sample(table, day))) or (table.has_date_format and day == first):
                return table.dates(day).astype("M8[D]") + _read_clock(table, clock)
        if all(re.fullmatch(r"\d{5}", text) for text in _sample(table, first)):
            table.dates(first)  # It says how to read serial numbers.
    parts = _assign_roles(table, columns)
    years = _read_part(table, parts, "year", 1000).astype(int) - 1970
    period = years.astype("M8[Y]")
    if "month" in parts:
        period = period.astype("M8[M]") + (_read_part(table, parts, "month", 1).astype(int) - 1)
    stamps = period.astype("M8[us]")
    if day := parts.get("day") or parts.get("day of year", ""):
        days = table.times(day)
        stamps = stamps + _to_duration((days - 1) * 86_400)
        if (wrong := np.flatnonzero(stamps.astype(period.dtype) != period)).size:
            raise InputError(
                f"{table.place(day, wrong[0])}: {period[wrong[0]]} has no day {days[wrong[0]]:g}. Days count "
                "from 1. Correct the cell, or the columns in the key `time`."
            )
    if clock := parts.get("time of day") or parts.get("hour", ""):
        stamps = stamps + _read_clock(table, clock, is_hour="hour" in parts)
    for role in parts.keys() & {"minute", "second"}:
        stamps = stamps + _to_duration(_read_part(table, parts, role, 0) * _SECONDS[role])
    return stamps


def _sample(table: DataTable, header: str) -> list[str]:
    return [text for text in table.select(np.arange(min(len(table), 20))).texts(header) if text] or [""]


def _is_written_date(text: str) -> bool:
    return is_date(text) and not is_number(text)


def _holds_years(table: DataTable, header: str) -> bool:
    return all(re.fullmatch(r"[12]\d{3}([.,]0*)?", text) for text in _sample(table, header))


def _assign_roles(table: DataTable, columns: Sequence[str]) -> dict[str, str]:
    """By their names if these make a date, and otherwise in order from the year down."""
    named = {find_role(name) or "": name for name in columns}
    if "day" in named and "month" not in named:
        named["day of year"] = named.pop("day")
    has_day = bool(named.keys() & {"day", "day of year"})
    if len(named) == len(columns) and "year" in named and "" not in named:
        if has_day or named.keys() <= {"year", "month"}:
            return named
    elif _holds_years(table, columns[0]) and len(columns) <= len(_ORDER):
        second = columns[1]
        if find_role(second) == "day of year" or (
            not any(map(read_month_name, _sample(table, second))) and table.times(second).max() > 31
        ):
            return dict(zip(("year", "day of year", *_ORDER[3:]), columns, strict=False))
        roles = dict(zip(_ORDER, columns, strict=False))
        agrees = all(find_role(name) in (None, role, "time of day") for role, name in roles.items())
        if agrees and (len(columns) > 2 or table.labels(columns[0])[0][1:]):  # or it may be 12 days of a year
            return roles
    raise InputError(
        f"{table.where}: the columns of time = {spell_toml_value(list(columns))} do not make a date. List "
        "the year (in four digits), month and day; or the year and the day of the year; or a date and a time "
        "of day."
    )


def _read_part(table: DataTable, parts: dict[str, str], role: str, least: int) -> Array:
    name = parts[role]
    texts, codes = table.labels(name)
    months = [*map(read_month_name, texts)] if role == "month" else [None]
    values = np.array(months)[codes] if all(months) else table.times(name)
    if (
        wrong := (values < least) | (values > _LARGEST[role]) | ((values % 1 != 0) & (role != "second"))
    ).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.place(name, row)}: {values[row]:g} is no {role}, which is a whole number from {least} "
            f"to {_LARGEST[role]}. Correct the cell, or the columns in the key `time`."
        )
    return values


def _read_clock(table: DataTable, name: str, *, is_hour: bool = False) -> Array:
    """Times of day: 14:30, or hours, or 1430 as loggers write it."""
    texts, codes = table.labels(name)
    if any(":" in text for text in texts):
        clocks = [*map(read_time_of_day, texts)]
        wrong = np.array([clock is None for clock in clocks])[codes]
        durations = np.array(clocks, "m8[us]")[codes]
    else:
        values = table.times(name)
        if values.max() > 24:
            hours, wrong = values // 100 + values % 100 / 60, (values % 100 >= 60) | (values > 2400)
        else:  # which might be hours, or shares of a day as a spreadsheet keeps them
            hours = values
            wrong = (values > 0) & (not is_hour and find_role(name) != "hour" and values.max() <= 1)
        durations, wrong = _to_duration(hours * 3600), wrong | (values < 0)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.place(name, row)}: {shown(texts[codes[row]])} is no time of day like 14:30."
        )
    return durations


def _to_duration(seconds: Array) -> Array:
    return np.round(np.clip(seconds, -1e9, 1e9) * 1e3).astype("m8[ms]").astype("m8[us]")
