"""When pulses fall: dates as times, repeats, and random arrivals."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bloomrisk.errors import InputError
from bloomrisk.models import Model
from bloomrisk.models.calendar import Calendar
from bloomrisk.models.expression import Expr
from bloomrisk.models.moments import read_moment
from bloomrisk.models.pulses import Pulse
from bloomrisk.solvers.drivers import draws
from bloomrisk.solvers.drivers.sizes import prepare_size

Times = NDArray[np.float64]  # a row for each member, or one for all; infinite where there are no more

_ROUNDING = 2.0**-50


def prepare_pulses(
    pulses: Mapping[str, Pulse], model: Model, calendar: Calendar, end: float, strict: Collection[str] = ()
) -> dict[str, Pulse]:
    """With times for dates, and distributions read. Those named in `strict` must fall within the run."""
    prepared = {}
    for name, pulse in pulses.items():
        times: dict[float | Expr, None] = {}
        for value in pulse.at:
            where = f"{pulse.where}.at"
            time = (
                value if isinstance(value, Expr) else read_moment(value, calendar.start, calendar.unit, where)
            )
            if name in strict and isinstance(time, float) and (time > end or (time < 0 and not pulse.every)):
                raise InputError(
                    f"{where}: {value} lies outside the run, which goes from 0 to {end:g}. "
                    "Remove it, or change time.end."
                )
            if time in times:
                raise InputError(f"{where}: {value} is listed twice. List it once.")
            times[time] = None
        if pulse.every == "year":
            try:
                calendar.list_years(end)
            except InputError as error:
                raise InputError(f'{pulse.where}.every = "year": {error}') from None
        prepared[name] = replace(
            pulse,
            at=tuple(times),
            every=calendar if pulse.every == "year" else pulse.every,
            size=prepare_size(pulse, model.states[pulse.state]),
        )
    return prepared


def draw_arrivals(rate: NDArray[np.float64], end: float, seeds: NDArray[np.uint64]) -> Times:
    """Unit-rate arrivals rescaled by `rate`, so that a higher rate brings the same storms sooner."""
    expected = np.nanmax(rate, initial=0) * end
    count = int(expected + 5 * expected**0.5) + 4
    while True:
        waits = -np.log(draws.uniform_array(draws.draw(seeds[:, None], np.arange(count, dtype=np.uint64))))
        with np.errstate(divide="ignore"):
            times = np.cumsum(waits, axis=1) / np.where(rate > 0, rate, 0)[:, None]
        if not (times[:, -1] <= end).any():
            return times
        count *= 2


def repeat_evenly(firsts: Times, interval: Times, end: float) -> Times:
    """Each of `firsts`, and its repeats. `interval` is a column, NaN where it is not valid."""
    skipped = np.maximum(np.floor(-firsts / interval), 0)
    turns = skipped[..., None] + np.arange(int(np.nanmax(end / interval, initial=0)) + 3)
    spans = turns * interval[..., None]
    times = firsts[..., None] + spans
    # Three times 0.1 has to be 0.3, to fall on a saved time, on the end, and on other pulses.
    scale = 10.0 ** np.clip(11 - np.ceil(np.log10(end or 1)), 0, 22)
    short = np.round(times * scale) / scale
    times = np.where(abs(short - times) <= (abs(times) + spans) * _ROUNDING, short, times)
    return _drop_repeats(np.where(abs(times - end) <= end * _ROUNDING, end, times).reshape(len(times), -1))


def repeat_yearly(firsts: Times, calendar: Calendar, end: float) -> Times:
    distinct, places = np.unique(np.where(np.isfinite(firsts), firsts, np.inf), return_inverse=True)
    series = [calendar.list_anniversaries(first, end) if first <= end else [] for first in distinct.tolist()]
    table = np.full((len(series), max(map(len, series)) + 1), np.inf)
    for row, times in zip(table, series, strict=True):
        row[: len(times)] = times
    return _drop_repeats(table[places.ravel()].reshape(len(firsts), -1))


def _drop_repeats(times: Any) -> Times:
    times = np.sort(times, axis=1)
    times[:, 1:][times[:, 1:] <= times[:, :-1] * (1 + _ROUNDING)] = np.inf
    return times
