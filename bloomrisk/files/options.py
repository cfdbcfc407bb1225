"""The keys that settle what a table leaves open."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from bloomrisk.errors import InputError, shown


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. Whatever is None is worked out from the file, or asked for if it cannot be."""

    sheet: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    date_format: str | None = None
    encoding: str | None = None
    missing: str | float | list[str | float] | None = None

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], where: str) -> "TableOptions":
        """The options among a user's keys, checked. Other keys are the caller's to judge."""
        given = {key: keys[key] for key in TABLE_KEYS if keys.get(key) is not None}
        for key, value in given.items():
            is_valid, expected = _RULES[key]
            if isinstance(value, bool) or not is_valid(value):
                raise InputError(f"{where}: {key} = {shown(value)} must be {expected}.".removeprefix(": "))
        return cls(**given)

    @property
    def missing_codes(self) -> list[str | float]:
        if isinstance(self.missing, list | tuple):
            return list(self.missing)
        return [] if self.missing is None else [self.missing]


TABLE_KEYS = tuple(field.name for field in fields(TableOptions))


def parse_date_order(date_format: str) -> str:
    """'dmy' from 'day/month/year' or 'DD.MM.YYYY', and so on."""
    return "".join(word[0] for word in re.findall(r"day|month|year|d+|m+|y+", date_format.lower()))[:3]


def _is_date_format(value: object) -> bool:
    return isinstance(value, str) and (
        "%" in value or value in ("excel", "excel1904") or parse_date_order(value) in ("dmy", "mdy", "ymd")
    )


def _is_codes(value: object) -> bool:
    codes = value if isinstance(value, list | tuple) else [value]
    return all(isinstance(code, str | Real) and not isinstance(code, bool) for code in codes)


def _is_encoding(value: Any) -> bool:
    try:
        b"text".decode(value, errors="ignore")
    except (LookupError, TypeError, ValueError):
        return False
    return True


_RULES = {
    "sheet": (lambda value: isinstance(value, str), "the name of a sheet, in quotes"),
    "header_row": (lambda value: isinstance(value, int) and value >= 1, "a row number, counted from 1"),
    "decimal": (lambda value: value in (".", ","), '"." or ","'),
    "date_format": (
        _is_date_format,
        '"day/month/year", "month/day/year", "year/month/day", "excel" or a pattern such as "%Y-%j"',
    ),
    "encoding": (_is_encoding, 'the name of an encoding, such as "utf-8" or "cp1250"'),
    "missing": (_is_codes, "the text or number that marks no value, or a list of them"),
}
