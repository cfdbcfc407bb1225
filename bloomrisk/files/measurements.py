"""One series from a table of measurements, be it a forcing or an observation."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files.combining import COMBINATIONS, combine_days
from bloomrisk.files.frames import convert_frame, convert_lists
from bloomrisk.files.mixing import advise_on_repeats, check_one_series
from bloomrisk.files.numbers import is_missing, normalise_cell
from bloomrisk.files.options import TABLE_KEYS, TableOptions
from bloomrisk.files.picking import list_found, pick_rows, read_conditions
from bloomrisk.files.qualifiers import find_signs, find_value_unit, note_undetected
from bloomrisk.files.sheets import Sheet
from bloomrisk.files.stamps import (
    PART_HEADERS,
    TIME_HEADERS,
    choose_time_columns,
    find_time_of_day,
    read_times,
)
from bloomrisk.files.table import DataTable, read_table
from bloomrisk.files.units import note_other_unit

MAX_POINTS = 1_000_000
_SOURCE_KEYS = ("file", "data", "times", "values")
PICKING_KEYS = ("time", "column", "where", "combine", "exclude", "scale", *TABLE_KEYS)
MEASUREMENT_KEYS = (*_SOURCE_KEYS, *PICKING_KEYS)


@dataclass(frozen=True, eq=False)
class Measurements:
    times: Array  # ascending and distinct: dates, or numbers
    values: Array  # NaN where missing
    below: Array  # where the value is a detection limit
    source: str
    rows: int  # in the table
    left_out: dict[str, int]  # rows, by the reason
    notes: list[str]
    first_below: str  # where such a cell is, and what it holds
    units: dict[str, str]  # that the table states for the "values", unless scaled, and for numeric "times"

    def to_json(self) -> dict[str, Any]:
        """As plain data that can travel with the results. Dates are ISO texts, and None is missing."""
        times = self.times
        if times.dtype.kind == "M":
            times = np.datetime_as_string(times, "s" if (times == times.astype("M8[s]")).all() else "us")
        return {
            "times": times.tolist(),
            "values": [None if value != value else value for value in self.values.tolist()],
            "read": {
                "source": self.source,
                "rows": self.rows,
                "left_out": self.left_out,
                "units": self.units,
            },
            "notes": self.notes,
        } | ({"below_limit": self.below.tolist()} if self.below.any() else {})


class MeasurementTable:
    """The rows that the keys pick. `names` are tried for the column of values, and `labels` are not."""

    def __init__(
        self, keys: Mapping[str, Any], folder: Path, names: Sequence[str], labels: Sequence[str] = ()
    ) -> None:
        _check_keys(keys)
        self._keys, self._conditions, self._labels = keys, read_conditions(keys.get("where", {})), labels
        time, column = keys.get("time"), keys.get("column")
        expect = [*([column] if column else names), *self._conditions, *labels]
        expect += [time] if isinstance(time, str) else time or [*TIME_HEADERS, *PART_HEADERS]
        options = TableOptions.from_keys(keys, "")
        if "file" in keys:
            table = read_table(
                folder / Path(str(keys["file"]).replace("\\", "/")).expanduser(), options, expect
            )
            self._source = Path(str(keys["file"]).replace("\\", "/")).name
        elif "data" in keys:
            columns, index = convert_frame(keys["data"], time is not None)
            table, time = DataTable(Sheet("data", (), columns=columns), options, expect), time or index
            self._source = "data"
        else:
            table = DataTable(Sheet("the lists", (), columns=convert_lists(keys)), options, ())
            self._source, time, column = "the lists", "times", "values"
        self._rows, self._left_out = len(table), dict[str, int]()
        self.table = pick_rows(table, self._conditions, self._left_out)
        self._time = choose_time_columns(self.table, time)
        self._column = column or self._choose_column(names)

    def read(
        self,
        rows: Array | None = None,
        *,
        for_fitting: bool = False,
        below_share: float | None = None,
        in_season: Callable[[Array], Array] | None = None,
    ) -> Measurements:
        """The series in these of the picked rows.

        `for_fitting` leaves out missing values, and refuses any repeat. With `below_share`, a value below
        detection is that share of its limit.
        """
        table, left_out, keys = self.table, dict(self._left_out), self._keys
        if rows is not None:
            left_out[f"they are of another {' or '.join(self._labels)}"] = len(table) - len(rows)
            table = table.select(rows)

        def keep(kept: Array, reason: str, *columns: Array) -> list[Array]:
            nonlocal table
            if not kept.any():
                raise InputError(f"{table.where}: no row is left, as in every one {reason}.")
            if not kept.all():
                left_out[reason], table = int((~kept).sum()), table.select(np.flatnonzero(kept))
            return [column[kept] for column in columns]

        try:
            times = self._read_times(table)
        except InputError:
            columns = [table.labels(name) for name in (*self._time, self._column)]
            empty = [np.array([*map(is_missing, texts)])[codes] for texts, codes in columns]
            keep(~np.all(empty, axis=0), "there is neither a time nor a value")
            times = self._read_times(table)
        if "exclude" in keys:
            (times,) = keep(~_find_excluded(table, times, keys["exclude"]), "the day is excluded", times)
        if in_season:
            (times,) = keep(in_season(times), "the day is out of season", times)
        values, below = table.numbers_with_limits(self._column)
        signs, signed = find_signs(table, self._column)
        if (signed := signed & ~np.isnan(values)).any() and (for_fitting or below_share is not None):
            below = below | signed
        elif signed.any():
            table.caution(
                f"{table.place(signs, int(signed.argmax()))}: < marks a value below detection "
                f"({signed.sum():,} such), and the limit was used. For half of it, add below_detection = 0.5."
            )
        first_below = ""
        if below_share is not None:
            values, below = np.where(below, values * below_share, values), np.zeros_like(below)
        elif below.any():
            row = int(below.argmax())
            first_below = f"{table.place(self._column, row)}: <{values[row]:g}"
        if (scale := keys.get("scale", 1)) < 0 and below.any():
            raise InputError(f"scale = {scale} would turn values below detection into ones above. Remove it.")
        values = values * scale
        if np.isinf(values).any():
            raise InputError(f"scale = {scale} makes the values too large for a number. Lower it.")
        if np.isnan(values).all():
            raise InputError(
                f"{table.where}: the column {shown(self._column)} has no values, only empty or NA cells. "
                "Check the key `column`."
            )
        note_undetected(table, np.isnan(values))
        if for_fitting:
            times, values, below = keep(~np.isnan(values), "the value is missing", times, values, below)

        taken = [*self._time, self._column, *self._labels]
        if "combine" not in keys:
            order = self._sort_rows(table, times, values, below, taken, left_out, for_fitting)
        check_one_series(table, times, taken, self._conditions, "combine" in keys)
        if "combine" in keys:
            days, values, below, blanks = combine_days(table, times, values, below, keys["combine"])
            times, left_out["the value is missing"] = days, left_out.get("the value is missing", 0) + blanks
        else:
            times, values, below = times[order], values[order], below[order]
        if len(times) > MAX_POINTS:
            raise InputError(
                f"{table.where} has more than the limit of {MAX_POINTS:,} rows for one series. "
                'Average them, as the key combine = "mean" does for each day.'
            )
        left_out = {reason: count for reason, count in left_out.items() if count}
        notes = list(dict.fromkeys(table.notes))
        units = {} if "scale" in keys else {"values": find_value_unit(table, self._column)}
        units |= {} if times.dtype.kind == "M" else {"times": table.find_unit(self._time[0])}
        return Measurements(
            times, values, below, self._source, self._rows, left_out, notes, first_below, units
        )

    def match_labels(self, name: str, entries: Sequence[int | str]) -> Array:
        """Each picked row's place among the layers or groups, by the column of this name."""
        if not self.table.find(name):
            raise InputError(
                f"`of` has a value for each {name}, and {self.table.where} has no column {shown(name)} to "
                f"say which one a row is of. Add that column, or observe one entry, as in x[{entries[0]!r}]."
            )
        texts, codes = self.table.labels(name)
        numbers = self.table.read_label_numbers(texts, str)
        exact = {entry: index for index, entry in enumerate(entries)}
        folded = {normalise_cell(str(entry)): index for entry, index in exact.items()}
        places = [
            exact.get(text, exact.get(number, folded.get(normalise_cell(text), -1)))  # type: ignore[call-overload]
            for text, number in zip(texts, numbers, strict=True)
        ]
        if -1 in places:
            wrong = places.index(-1)
            raise InputError(
                f"{self.table.place(name, int(np.argmax(codes == wrong)))}: {shown(texts[wrong])} is no "
                f"{name} of the model, which has {list_found([*map(str, entries)])}. Correct it, or leave "
                "such rows out with the key `where`."
            )
        return np.array(places)[codes]

    def _read_times(self, table: DataTable) -> Array:
        named = self._keys.get("time")
        times = read_times(table, self._time, is_list=not isinstance(named, str | None))
        is_daily = times.dtype.kind == "M" and (times == times.astype("M8[D]")).all()
        if is_daily and "combine" not in self._keys and isinstance(named, str | None):
            # One row a day has always meant 00:00. Several need their times of day.
            clock = find_time_of_day(table, self._time)
            if clock and len(np.unique(times)) < len(times):
                return read_times(table, [*self._time, clock], is_list=True)
        return times

    def _choose_column(self, names: Sequence[str]) -> str:
        table = self.table
        taken = {table.find(name) for name in (*self._time, *self._conditions, *self._labels)}
        others = [header for header in table.columns if header not in taken]
        if found := [header for header in map(table.find, names) if header in others]:
            return str(found[0])
        head = table.select(np.arange(min(len(table), 1000)))
        # A column with nothing in it so far may be the one that was meant.
        likely = [
            header
            for header in others[:100]
            if len(others) == 1 or head.has_numbers(header) or all(map(_is_no_word, head.labels(header)[0]))
        ]
        if len(likely) != 1:
            listed = ", ".join(table.columns[:30])
            raise InputError(
                f"{table.where}: name the column of values with the key `column`, one of: {listed}."
            )
        return likely[0]

    def _sort_rows(
        self,
        table: DataTable,
        times: Array,
        values: Array,
        below: Array,
        taken: Sequence[str],
        left_out: dict[str, int],
        refuses_copies: bool,
    ) -> Array:
        """Row indices by time. Two values for one time are refused."""
        order, time = np.argsort(times, kind="stable"), self._time[0]
        first, second = order[:-1], order[1:]
        repeated = times[first] == times[second]
        same = (values[first] == values[second]) | (np.isnan(values[first]) & np.isnan(values[second]))
        same &= below[first] == below[second]
        if (clash := repeated & ~same).any() or (refuses_copies and (clash := repeated).any()):
            one, other = first[clash][0], second[clash][0]
            written = " ".join(table.select(np.array([other])).texts(name)[0] for name in self._time)
            value = "the same value" if same[clash][0] else "another value"
            pair = " against ".join(f"{values[row]:g}".replace("nan", "none") for row in (other, one))
            raise InputError(
                f"{table.place(time, other)}: {shown(written)} is a duplicate of row "
                f"{table.row_numbers[one]}, with {value} ({pair}). "
                + advise_on_repeats(table, first[repeated], second[repeated], taken, self._conditions)
            )
        if repeated.any():
            left_out["the row is a duplicate"] = int(repeated.sum())
            table.caution(
                f"{table.place(time, second[repeated][0])}: a duplicate row with the same value counts once."
            )
        falls = times[1:] < times[:-1]
        if falls.any() and (times[1:] > times[:-1]).any():
            table.caution(
                f"{table.place(time, int(falls.argmax()) + 1)} is out of order. The rows were sorted by time."
            )
        return order[np.append(True, ~repeated)]


def note_units(account: Mapping[str, Any], where: str, name: str, unit: str) -> list[str]:
    """If a series, by its `read` from `to_json`, is not in the unit of the value that it stands for."""
    stated = account.get("units", {}).get("values", "")
    return note_other_unit(f"{where}: the column of {account.get('source')}", stated, name, unit, "scale")


def note_time_unit(account: Mapping[str, Any], where: str, unit: str) -> list[str]:
    stated = account.get("units", {}).get("times", "")
    return note_other_unit(f"{where}: the time in {account.get('source')}", stated, "the model's", unit)


def _is_no_word(text: str) -> bool:
    return is_missing(text) or text.startswith(("<", "=", "#"))


def _check_keys(keys: Mapping[str, Any]) -> None:
    sources = [key for key in _SOURCE_KEYS if key in keys and (key != "values" or "times" not in keys)]
    if not sources:
        raise InputError('the key `file` is missing. Add one such as file = "inflow.csv".')
    if len(sources) > 1:
        raise InputError(f"`{sources[0]}` and `{sources[1]}` both give the measurements. Remove one.")
    if sources[0] in ("times", "values") and (stray := keys.keys() & {"time", "column", "where"}):
        raise InputError(f"`{min(stray)}` picks from a table, not from lists. Remove it, or write `times`.")
    if "below_limit" in keys and "values" not in keys:
        raise InputError("`below_limit` goes with `values`. In a table, write such a cell like <0.005.")
    time = keys.get("time", "")
    names = {"file": [keys.get("file", "")], "column": [keys.get("column", "")]}
    for key, entries in (
        names | {"time": time if isinstance(time, list | tuple) and time else [time]}
    ).items():
        if not all(isinstance(entry, str | Path if key == "file" else str) for entry in entries):
            raise InputError(f"{key} = {shown(keys[key])} must be a name, in quotes.")
    if (how := keys.get("combine", "mean")) not in COMBINATIONS:
        raise InputError(f"combine = {shown(how)} is unknown. {suggest(str(how), COMBINATIONS)}")
    if not is_finite_number(scale := keys.get("scale", 1)) or not scale:
        raise InputError(f"scale = {shown(scale)} must be a number other than 0, without quotes.")


def is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _find_excluded(table: DataTable, times: Array, entries: Any) -> Array:
    entries = list(entries) if hasattr(entries, "__len__") and not isinstance(entries, str) else [entries]
    is_dated = times.dtype.kind == "M"
    days, wanted = times.astype("M8[D]") if is_dated else times, []
    for entry in entries:
        try:
            if is_finite_number(entry) == is_dated or (is_dated and str(entry)[7:8] != "-"):
                raise ValueError
            wanted.append(np.datetime64(str(entry)[:10], "D") if is_dated else float(entry))
        except (ValueError, TypeError):
            form = "dates like 2007-05-14" if is_dated else "numbers, as the table's times are"
            raise InputError(f"exclude holds {shown(entry)}. List the days as {form}.") from None
    excluded = np.array(wanted, days.dtype)
    if (absent := excluded[~np.isin(excluded, days)]).size:
        table.caution(
            f"{table.where}: `exclude` lists {absent[0]}, on which the series has no row. Check it."
        )
    return np.isin(days, excluded)
