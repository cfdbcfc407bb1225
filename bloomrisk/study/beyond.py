"""`beyond`: forcings that run past their data, by repeating or resampling the measured years."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.models.calendar import MAX_YEARS, Calendar
from bloomrisk.models.forcing import Record, RecurringSeries, Series
from bloomrisk.study.clock import Clock

_DAY = 86_400.0
_LONG_GAP = 60 * _DAY


def place_series(series: Mapping[str, Mapping[str, Any]], clock: Clock, source: str) -> dict[str, Series]:
    """Each series from `read_series`, over the whole run."""
    records = {
        name: Record(data, clock.start, clock.unit, f"{source}: forcing.{name}")
        for name, data in series.items()
    }
    ways = {name: data["beyond"] for name, data in series.items() if "beyond" in data}
    drawn = [name for name in ways if ways[name] == "resample"]
    placed: dict[str, Series] = {}
    for names in [drawn, *([name] for name in ways if name not in drawn)]:
        if short := [name for name in names if not records[name].covers(clock.end)]:
            try:
                clock.calendar.list_years(clock.end)
            except InputError as error:
                raise InputError(f"{records[short[0]].where}.beyond: {error}") from None
            years, pool = _find_common_years({name: records[name] for name in names}, clock.calendar)
            placed |= {name: years[name].extend(pool, name in drawn, clock.end) for name in short}
    return {name: placed.get(name) or record.fit_to_run(clock.end) for name, record in records.items()}


def describe_years(years: Sequence[int]) -> str:
    """Such as '1996 to 2003, 2005 to 2015'."""
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) != 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _find_common_years(
    records: Mapping[str, Record], calendar: Calendar
) -> tuple[dict[str, "_MeasuredYears"], list[int]]:
    """Years begin in January, unless the data hold only one that does not, such as a water year."""
    for month in range(1, 13):
        years = {name: _MeasuredYears(record, calendar, month) for name, record in records.items()}
        if pool := set.intersection(*(set(each.whole) for each in years.values())):
            return years, sorted(pool)
    first, *others = records.values()
    spans = [" to ".join(map(each.calendar.show_time, (each.first, each.last))) for each in records.values()]
    if not others:
        raise InputError(
            f"{first.where}: `beyond` uses whole measured years again, and the data cover only {spans[0]}. "
            "Give twelve whole months or more. For a shorter cycle, use [tables] with `repeat`."
        )
    covered = "; ".join(f"{name} covers {span}" for name, span in zip(records, spans, strict=True))
    raise InputError(
        f'{first.where}: beyond = "resample" gives all series the same measured year, and they have no whole '
        f'one in common: {covered}. Give one of them beyond = "repeat", or longer data.'
    )


class _MeasuredYears:
    """The years of one series, each from the first of `month`. Times here are seconds."""

    def __init__(self, record: Record, calendar: Calendar, month: int) -> None:
        self.record, self.calendar, self.month = record, calendar, month
        self.stamps = stamps = self._to_seconds(record.times[record.known])
        if np.abs(stamps).max() > MAX_YEARS * 366 * _DAY:
            raise InputError(
                f"{record.where}: the series lies over {MAX_YEARS:,} years from the start, past the calendar "
                "that `beyond` needs. Check its times, and the model's time_unit."
            )
        years = self._list_years(stamps[0], stamps[-1])
        begins, ends = self._find_begin(years), self._find_begin(years + 1)
        inside = np.split(stamps, np.searchsorted(stamps, begins[1:]))
        # Each year's longest stretch without a value: in it, and counted on from the year before.
        longest = np.array(
            [np.diff(np.r_[a, own, b]).max() for a, own, b in zip(begins, inside, ends, strict=True)]
        )
        leading = np.split(np.diff(stamps, prepend=stamps[0]), np.searchsorted(stamps, begins[1:]))
        usual = float(np.median([own.max() for own in leading if own.any()] or [0]))
        slack = min(usual, record.spacing * calendar.seconds) if record.is_regular else usual
        is_spanned = ((stamps[0] <= begins) | (stamps[0] - begins < slack)) & (
            ends - stamps[-1] <= 1.12 * slack
        )
        is_dense = np.array([len(own) > 0 for own in inside]) & (longest <= max(2 * usual, _LONG_GAP))
        self.whole: list[int] = years[is_spanned & is_dense].tolist()
        self.sparse: list[int] = years[is_spanned & ~is_dense].tolist()

    def _to_seconds(self, times: Any) -> Any:
        return np.round(times * self.calendar.seconds, 3)

    def _find_begin(self, years: Any) -> Any:
        return self.calendar.count_days(years, self.month, 1) * _DAY

    def _list_years(self, first: float, last: float) -> np.ndarray:
        """Those that these two moments lie in, and all between."""
        low, high = (
            int(moment / (365.2425 if self.calendar.start else 365) // _DAY) for moment in (first, last)
        )
        years = self.calendar.first_year + np.arange(low - 2, high + 3)
        return years[(self._find_begin(years + 1) > first) & (self._find_begin(years) <= last)]

    def extend(self, pool: list[int], is_drawn: bool, end: float) -> RecurringSeries:
        """The data where they reach, and years from `pool` elsewhere."""
        record, seconds, end = self.record, self.calendar.seconds, self._to_seconds(end)
        low, high = self._find_begin(np.array([self.whole[0], self.whole[-1] + 1]))
        covered = min(self.stamps[0], low), max(self._to_seconds(record.reach), high)
        needed = [self._find_begin(pool[0]), self._find_begin(pool[-1] + 1)]
        needed += [0, end] * bool(covered[0] < end and covered[1] > 0)
        times, values = record.cut(min(needed) / seconds, max(needed) / seconds)
        stamps = self._to_seconds(times)
        # A year's edge that the data just miss lies between the last year's end and the first's beginning.
        own = (low <= self.stamps) & (self.stamps < high)
        edges, levels = self.stamps[own][[0, -1]], record.values[record.known][own][[0, -1]]
        if stamps[-1] == self.stamps[-1] < high:
            stamps, values = np.r_[stamps, edges[0] + (high - low)], np.r_[values, levels[0]]
        if stamps[0] == self.stamps[0] > low:
            stamps, values = np.r_[edges[1] - (high - low), stamps], np.r_[levels[1], values]
        begins, years, shifts = self._plan_legs(np.array(pool), is_drawn, covered, end)
        return RecurringSeries(
            stamps / seconds,
            values,
            record.interpolation,
            (*record.notes, *self._note_pool(pool, is_drawn)),
            seconds=seconds,
            begins=begins,
            shifts=shifts,
            years=years,
            measured=tuple(pool),
        )

    def _plan_legs(
        self, pool: np.ndarray, is_drawn: bool, covered: tuple[float, float], end: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Dates are matched: 29 February is left out, or made by repeating the 28th."""
        count, years = self.calendar.count_days, self._list_years(0, end)
        if is_drawn:
            sources = np.broadcast_to(pool, (len(years), len(pool)))
        else:
            sources = pool[
                np.where(years > pool[-1], years - pool[-1] - 1, years - pool[0]) % len(pool), None
            ]
        starts, shifts = [], []
        for month, day in sorted({(self.month, 1), (2, 29), (3, 1)}, key=lambda at: (at[0] < self.month, at)):
            later = int(month < self.month)
            there = np.minimum(count(sources + later, month, day), count(sources + later, month + 1, 1) - 1)
            here = np.minimum(count(years + later, month, day), count(years + later, month + 1, 1))
            starts.append(here * _DAY)
            shifts.append((here[:, None] - there) * _DAY)
        planned = np.stack(starts, 1).ravel()  # where a year has no 29 February, that leg is empty
        begins = np.unique(np.r_[0.0, covered, planned])
        begins = begins[
            (begins >= 0) & (begins < end) & ((begins <= max(covered[0], 0)) | (begins >= covered[1]))
        ]
        legs = np.searchsorted(planned, begins, "right") - 1
        chosen = np.stack(shifts, 1).reshape(len(planned), -1)[legs]
        chosen[(covered[0] <= begins) & (begins < covered[1])] = 0
        return begins, years[legs // len(starts)], chosen

    def _note_pool(self, pool: list[int], is_drawn: bool) -> list[str]:
        where, notes = self.record.where, []
        if self.sparse:
            notes.append(
                f"{where}: `beyond` leaves out {describe_years(self.sparse)}, where the data have a long "
                f"gap. It uses {describe_years(pool)}."
            )
        if is_drawn and len(pool) == 1:
            notes.append(
                f'{where}: beyond = "resample" has only the year {pool[0]} to draw, so the results show no '
                'variation between years. Give longer data, or write beyond = "repeat".'
            )
        return notes
