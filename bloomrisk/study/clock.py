"""`[time]`: how long a run lasts, and what it saves on the way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bloomrisk.errors import InputError, shown
from bloomrisk.models import Model
from bloomrisk.models.calendar import Calendar, count_seconds, to_dates
from bloomrisk.models.moments import read_date, read_moment
from bloomrisk.models.names import normalise_name
from bloomrisk.models.parts import write_unit
from bloomrisk.models.schema import Number, Table, validate_keys
from bloomrisk.study.caps import MAX_SAVED_TIMES


class _Time(Table):
    start: Any = None
    end: Any
    save_every: Annotated[Number, Field(gt=0)] | None = None
    keep: list[str] | None = None


@dataclass(frozen=True)
class Clock:
    start: date | None
    end: float
    unit: str
    save_every: float | None = None
    save_times: tuple[float, ...] = ()
    keep: tuple[str, ...] = ()

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.start, self.unit)

    def coordinate(self, times: Any) -> tuple[np.ndarray, dict[str, str]]:
        """These model times as the `time` coordinate has them, and its attributes."""
        if self.start is None:
            return np.array(times, float), {"units": write_unit(self.unit)}
        return to_dates(times, self.start, self.unit), {}


def read_clock(keys: Mapping[str, Any], model: Model, source: str) -> Clock:
    where = f"{source}: time"
    table = validate_keys(_Time, keys, where)
    start = _read_start(table.start, f"{where}.start")
    end = read_moment(table.end, start, model.time_unit, f"{where}.end")
    if end <= 0:
        raise InputError(
            f"{where}.end = {table.end}: the run must end after it starts, at {start or 0}. Give a later end."
        )
    if start:
        try:
            to_dates([end], start, model.time_unit)
        except InputError as error:
            raise InputError(f"{where}.start = {start}: {error}") from None
    keep = _read_keep(table, model, where)
    if not keep or table.save_every is None:
        return Clock(start, end, model.time_unit)
    if end / table.save_every >= MAX_SAVED_TIMES:
        raise InputError(
            f"{where}.save_every = {table.save_every:g} would save {end / table.save_every:.3g} times; the "
            f"limit is {MAX_SAVED_TIMES:,}. Raise it: outputs such as max(P) do not depend on it."
        )
    times = list_saved_times(table.save_every, end)
    if start:
        times = (*_snap_to_seconds(np.array(times[:-1]), count_seconds(model.time_unit)).tolist(), end)
    return Clock(start, end, model.time_unit, table.save_every, times, keep)


def _snap_to_seconds(times: np.ndarray, seconds: int) -> np.ndarray:
    """19 times 1/365.25 of a year has to be the same number as the date 19 days on."""
    whole = np.round(times * seconds) / seconds
    return np.where(abs(whole - times) <= times * 1e-14, whole, times)


def list_saved_times(every: float, end: float) -> tuple[float, ...]:
    """0, `every`, ... and `end`."""
    # By a fraction, the third step of 0.1 is 0.3 and not 0.30000000000000004, so it can be selected.
    step = Fraction(repr(every))
    counts = np.arange(max(math.ceil(end / every - 1e-9), 1))
    is_short = max(step.numerator, step.denominator) < 1e9
    return (*(counts * step.numerator / step.denominator if is_short else counts * every).tolist(), end)


def _read_start(value: Any, where: str) -> date | None:
    if value is None:
        return None
    moment = read_date(value, where)
    if moment is None:
        raise InputError(
            f"{where} = {shown(value)}: give a date like 2015-01-01, or leave the key out. Time counts from "
            "0 at the start; to leave out a spin-up, give a reducer a window, as in max(P, start=100)."
        )
    if isinstance(moment, datetime):
        if moment.time() != time(0):
            raise InputError(
                f"{where} = {moment}: a run starts at 00:00. Give the date alone, {moment.date()}."
            )
        return moment.date()
    return moment


def _read_keep(table: _Time, model: Model, where: str) -> tuple[str, ...]:
    if table.keep is None:
        return model.list_states()
    keep = dict.fromkeys(map(normalise_name, table.keep))
    if keep and table.save_every is None:
        raise InputError(
            f"{where}.keep = {shown(table.keep)} picks what to save, but no times are saved. "
            "Add save_every, or remove keep."
        )
    return tuple(dict.fromkeys([*(name for name in model.list_states() if name in keep), *keep]))
