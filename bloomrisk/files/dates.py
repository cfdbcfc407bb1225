"""Dates as people spell them. The order of day and month is never guessed."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone
from typing import TYPE_CHECKING

from bloomrisk.errors import InputError, shown
from bloomrisk.files.numbers import Cell, normalise_cell
from bloomrisk.files.options import parse_date_order

if TYPE_CHECKING:
    from bloomrisk.array_basics import Array

_UNIX, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_EPOCHS = {"excel": datetime(1899, 12, 30), "excel1904": datetime(1904, 1, 1)}

_CLOCK = re.compile(
    r"(?:t|,? +)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? *([ap]m)? *(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_ISO = re.compile(r"[1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.ASCII)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_YEAR_FIRST = re.compile(
    r"(\d{4})-(\d\d)()|((?:19|20)\d\d)(\d\d)(\d\d)|(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})"
_NAMED = [
    re.compile(_WEEKDAY + r"[-/., ]{0,2}".join(parts))
    for parts in (
        (_DAY, _MONTH, r"(?P<year>\d{4}|\d\d)"),
        (_MONTH, _DAY + r"\b", r"(?P<year>\d{4}|\d\d)"),
        (r"(?P<year>\d{4})", _MONTH, _DAY),
        (_MONTH, r"(?P<year>\d{4})(?P<day>)"),
    )
]


def is_date(cell: Cell) -> bool:
    return bool(_list_readings(_spell_cell(cell)))


def advise_on_serials(time: float) -> str:
    """A sentence to add to a message about a numeric time that lies outside the run."""
    advice = ' If these are spreadsheet serial numbers for dates, add the key date_format = "excel".'
    return advice if 10_000 < time < 80_000 else ""


def to_datetimes(cells: Sequence[Cell], date_format: str | None, place: Callable[[int], str]) -> Array:
    """A column's dates, to the microsecond, all on the clock of its first row."""
    import numpy as np

    def parse_each_once(parts: Sequence[Cell], parse: Callable[..., list[datetime]]) -> tuple[Array, Array]:
        distinct, codes = factorise(parts)
        stamps = parse(distinct, lambda index: place(int(np.argmax(codes == index))))
        zones = np.array([stamp.utcoffset() for stamp in stamps], "m8[us]")
        naive = [(stamp.replace(tzinfo=None) - _UNIX) // _MICROSECOND for stamp in stamps]
        return np.array(naive, "m8[us]")[codes], zones[codes]

    def parse_by_format(distinct: Sequence[Cell], at: Callable[[int], str]) -> list[datetime]:
        return [_parse_by_format(cell, date_format or "", at, index) for index, cell in enumerate(distinct)]

    def parse_by_form(distinct: Sequence[Cell], at: Callable[[int], str]) -> list[datetime]:
        return _parse_by_form(distinct, date_format and parse_date_order(date_format), at)

    if date_format and (date_format in _EPOCHS or "%" in date_format):
        elapsed, zones = parse_each_once(cells, parse_by_format)
    else:
        with contextlib.suppress(TypeError, ValueError):  # the usual case, which NumPy reads much faster
            if all(map(_ISO.fullmatch, cells)):  # type: ignore[arg-type]
                return np.array(cells, "M8[us]")
        try:  # A logger's million stamps are a few thousand days, and a few hundred times of day.
            days, clocks = _split_clocks(cells)
            since_midnight, zones = parse_each_once(clocks, _parse_clocks)
            elapsed = parse_each_once(days, parse_by_form)[0] + since_midnight
        except InputError:  # again with whole cells, which the message should show
            elapsed, zones = parse_each_once(cells, parse_by_form)
    if (odd := np.isnat(zones) != np.isnat(zones[0])).any():
        raise InputError(
            f"{place(int(odd.argmax()))}: some times have a time zone and some do not. Use one form."
        )
    return np.datetime64(_UNIX, "us") + (elapsed if np.isnat(zones[0]) else elapsed - zones + zones[0])


def factorise(cells: Sequence[Cell]) -> tuple[list[Cell], Array]:
    """The distinct cells in order of appearance, and each cell's place among them."""
    import numpy as np

    places = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))


def read_time_of_day(cell: Cell) -> timedelta | None:
    stamp = _list_readings(f"1970-01-01 {_spell_cell(cell)}").get("any")
    return stamp.replace(tzinfo=None) - _UNIX if stamp else None


def read_month_name(cell: Cell) -> int | None:
    text = _spell_cell(cell).rstrip(".")
    return next((n for n, name in enumerate(_MONTHS, 1) if len(text) > 2 and name.startswith(text)), None)


def _split_clocks(cells: Sequence[Cell]) -> tuple[list[Cell], list[Cell]]:
    days: list[Cell] = []
    clocks: list[Cell] = []
    for cell in cells:
        if isinstance(cell, str) and (colon := cell.find(":")) > 2:
            cut = colon - 3 if cell[colon - 3] in " T" else colon - 2
            days.append(cell[:cut].rstrip(", "))
            clocks.append(cell[cut:])
        else:
            days.append(cell)
            clocks.append("")
    return days, clocks


def _parse_clocks(clocks: Sequence[str], place: Callable[[int], str]) -> list[datetime]:
    return _parse_by_form([f"1970-01-01{clock}" for clock in clocks], None, place)


def _spell_cell(cell: Cell) -> str:
    return normalise_cell(cell)[:80] if isinstance(cell, str) else f"{cell:.15g}"


def _parse_by_format(cell: Cell, date_format: str, place: Callable[[int], str], index: int) -> datetime:
    try:
        if date_format in _EPOCHS:
            seconds = round(float(_spell_cell(cell).replace(",", ".")) * 86400)
            return _EPOCHS[date_format] + timedelta(seconds=seconds)
        return datetime.strptime(_spell_cell(cell), date_format)
    except (ValueError, OverflowError, re.error):
        if re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+", str(cell)) and (
            found := _list_readings(_spell_cell(cell))
        ):
            return found["any"]  # a cell that a workbook holds as a date has no spelling of its own
        raise InputError(
            f"{place(index)}: {shown(cell)} does not fit date_format = {shown(date_format)}. "
            "Correct the cell, or change or remove the key."
        ) from None


def _parse_by_form(cells: Sequence[Cell], order: str | None, place: Callable[[int], str]) -> list[datetime]:
    readings = [_list_readings(_spell_cell(cell)) for cell in cells]
    orders = [order] if order else list(_ORDERS)
    for index, reading in enumerate(readings):
        if "any" in readings[0] and "any" in reading:
            continue
        if "any" not in readings[0] and (fitting := [option for option in orders if option in reading]):
            orders = fitting
            continue
        cell = f"{place(index)}: {shown(cells[index])}"
        if not reading and re.fullmatch(r"\d{5}([.,]\d+)?", _spell_cell(cells[index])):
            raise InputError(f'{cell} is a serial number. If all are, add the key date_format = "excel".')
        if str(cells[index]).startswith("="):
            raise InputError(f"{cell} is a formula that was never calculated. Save the workbook in Excel.")
        if not reading:
            raise InputError(
                f"{cell} is not a date. Write it like 2015-03-04, or give its pattern with a key such as "
                'date_format = "%d.%m.%Y %Hh".'
            )
        if ("any" in reading) != ("any" in readings[0]):
            raise InputError(
                f"{cell} is written differently from {shown(cells[0])}. A spreadsheet does that when it "
                "swaps day and month in some rows: check the dates, and write them all like 2015-03-04."
            )
        source = "date_format says" if order else "the rows above are"
        raise InputError(f"{cell} is not {_ORDERS[orders[0]]}, as {source}. Use one order throughout.")
    if "any" in readings[0]:
        return [reading["any"] for reading in readings]
    for index, reading in enumerate(readings):
        if len({reading[option] for option in orders}) > 1:
            choices = " or ".join(
                f'date_format = "{_ORDERS[option]}" for {reading[option].day} {reading[option]:%B %Y}'
                for option in orders
            )
            raise InputError(
                f"{place(index)}: the date {shown(cells[index])} is ambiguous, and no other row settles the "
                f"order of day and month. Add the key {choices}."
            )
    return [reading[orders[0]] for reading in readings]


def _list_readings(text: str) -> dict[str, datetime]:
    """A text's meaning under each order of day, month and year; under 'any' if its form leaves no doubt."""
    clock = _CLOCK.search(text)
    readings = {}
    for order, (year, month, day) in _split_date(text[: clock.start()] if clock else text).items():
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            try:
                midnight = datetime(century + int(year), int(month), int(day or 1))
                readings[order] = _at_time(midnight, clock) if clock else midnight
            except (ValueError, OverflowError):
                continue
    return readings


def _split_date(text: str) -> dict[str, tuple[str, ...]]:
    if match := _NUMERIC.fullmatch(text):
        a, _, b, c = match.groups()
        return {"any": (a, b, c)} if len(a) == 4 else {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    if match := _YEAR_FIRST.fullmatch(text):
        return {"any": tuple(part for part in match.groups() if part is not None)}
    for pattern in _NAMED:
        if match := pattern.fullmatch(text):
            for number, name in enumerate(_MONTHS, 1):
                if name.startswith(match["month"]):
                    return {"any": (match["year"], str(number), match["day"])}
    return {}


def _at_time(midnight: datetime, clock: re.Match[str]) -> datetime:
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60 or (clock[4] and hour > 12):
        raise ValueError("no such time of day")
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "pm" else 0)
    stamp = midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    if not (zone := clock[5]):
        return stamp
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return stamp.replace(tzinfo=timezone(-offset if zone[0] == "-" else offset))
