"""A moment as a file gives it: a number or a date."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown
from bloomrisk.models.calendar import to_model_time
from bloomrisk.models.parts import Quantity


def read_moment(value: Any, start: date | None, unit: str, where: str) -> float:
    """A number as it is, or a date as the time since `start`."""
    moment = read_date(value, where)
    if moment is None:
        if isinstance(value, str):
            raise InputError(
                f"{where} = {shown(value)}: give a number without quotes or unit, or a date like 2015-12-31."
            )
        return Quantity(0).check(value, where)
    if start is None:
        raise InputError(
            f"{where} = {moment} is a date, so the run needs a date to start on. Add time.start."
        )
    try:
        return float(to_model_time(moment, start, unit))
    except InputError as error:
        raise InputError(f"{where} = {moment}: {error}") from None


def read_date(value: Any, where: str) -> date | None:
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[us]"))
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d", value):
        with suppress(ValueError):
            value = date.fromisoformat(value) if len(value) == 10 else datetime.fromisoformat(value)
    if isinstance(value, datetime) and value.tzinfo:
        raise InputError(
            f"{where} = {value} has a time zone. Leave it out: a study has one clock, its data's."
        )
    return value if isinstance(value, date) and value == value else None
