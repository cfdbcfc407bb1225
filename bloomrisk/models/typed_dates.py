"""Dates typed in an expression, and what looks like one but would be read as arithmetic."""

import re
from contextlib import suppress
from datetime import date, datetime

_YEARS = range(1800, 2300)  # outside them, a misspelt date is far less likely than a sum
_DATE = re.compile(r"(\d{4})-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?(?![\w.:])", re.ASCII)
_THREE_PARTS = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?![\w.])", re.ASCII)
_TWO_PARTS = re.compile(r"(?:(\d{4})-(0[1-9])|(0[1-9])[-/](0[1-9]|[1-3]\d))(?![\w.])", re.ASCII)
_TO_COMPUTE = "For arithmetic, put spaces round the signs."


def match_date(text: str, start: int) -> str | None:
    """The date that begins here, if any. A ValueError says why what stands here cannot be left as a sum."""
    if found := _DATE.match(text, start):
        with suppress(ValueError):
            datetime.fromisoformat(found[0])
            return found[0]
        if int(found[1]) in _YEARS:
            raise ValueError(f"{found[0]} is no date. Write year-month-day, as in 2016-06-30. {_TO_COMPUTE}")
    if found := _THREE_PARTS.match(text, start):
        first, sign, middle, last = found.groups()
        is_padded = any(len(part) == 2 and part[0] == "0" for part in (first, middle, last))
        neighbours = {text[:start].rstrip()[-1:], text[found.end() :].lstrip()[:1]}
        is_factor = sign == "/" and bool(neighbours & {"*", "/", "^"})
        readings = _list_readings(first, middle, last, is_padded)
        if readings and (is_padded or not is_factor):
            spelt = " or ".join(readings)
            raise ValueError(f"{found[0]} looks like a date. Write a date as {spelt}. {_TO_COMPUTE}")
    elif found := _TWO_PARTS.match(text, start):
        example = f"{found[0]}-01" if found[1] else "2016-06-30, or use month(t) or day_of_year(t)"
        raise ValueError(f"{found[0]} looks like part of a date. Write all of it, as in {example}.")
    return None


def _list_readings(first: str, middle: str, last: str, is_padded: bool) -> list[str]:
    a, b, c = map(int, (first, middle, last))
    if len(first) == 4:
        orders = [(a, b, c)]
    else:
        year = c + 2000 if len(last) == 2 and is_padded else c
        orders = [(year, b, a), (year, a, b)]
    readings = []
    for year, month, day in orders:
        with suppress(ValueError):
            readings += [date(year, month, day).isoformat()] * (year in _YEARS)
    return list(dict.fromkeys(readings))
