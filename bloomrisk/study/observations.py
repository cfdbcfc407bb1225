"""`[observations]` and `[calibration]`: the measurements that a study is fitted to, or tested on."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, hold_warnings, shown, suggest
from bloomrisk.files.dates import advise_on_serials
from bloomrisk.files.measurements import MEASUREMENT_KEYS, MeasurementTable, note_time_unit, note_units
from bloomrisk.models import Label, Model
from bloomrisk.models.calendar import Calendar, Season, read_season, to_model_time
from bloomrisk.models.entries import get_axes
from bloomrisk.models.expression import Expr, symbols
from bloomrisk.models.indexing.assigning import require_plain
from bloomrisk.models.indexing.broadcasting import take_entry, write_entries
from bloomrisk.models.names import check_known, check_name
from bloomrisk.models.parser import parse
from bloomrisk.models.schema import Number, Table, validate_keys
from bloomrisk.notes import Cause, Note, make_notes
from bloomrisk.study.clock import Clock, read_moment
from bloomrisk.study.keys import StudyFile

_DATA_KEYS = (*MEASUREMENT_KEYS, "below_limit")
_ERROR_SIZES = ("sd", "timescale", "white_sd")


class _ObservationKeys(Table):
    of: Any
    error: Literal["normal", "lognormal", "sqrt"] = "normal"
    offset: Number = 0
    sd: Any = None
    timescale: Any = None
    white_sd: Any = None
    season: Any = None
    unit: str = ""
    description: str = ""


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    """The measurements of one value. Its errors are independent of those of any other series."""

    index: dict[str, Any]  # its layer or group, by dimension
    of: Expr  # with definitions written out
    times: Array  # ascending, distinct and within the run
    values: Array
    below: Array  # where the value is a detection limit
    fitted: Array  # the others come later, and are withheld
    record: tuple[Array, Array]  # times and values up to `until`, out of season and before the run too

    def title(self, name: str) -> str:
        return f"{name}[{', '.join(map(str, self.index.values()))}]" if self.index else name


@dataclass(frozen=True, eq=False)
class Observation:
    name: str
    where: str
    text: str  # `of`, as typed
    of: Expr  # with definitions written out; see `models.entries`
    label: Label
    error: str
    offset: float
    sd: Expr | None  # these three are None where the key is not given
    timescale: Expr | None
    white_sd: Expr | None
    season: Season | None
    series: tuple[ObservedSeries, ...]  # one, or one for each layer or group that was measured

    @property
    def names_the_lake(self) -> bool:
        """False where it bears the name of the model's own value, which then keeps its meaning."""
        return self.name != self.text

    def transform(self, values: Any) -> Array:
        """On the scale on which errors are normal. What has no place there is NaN, or -inf."""
        with np.errstate(all="ignore"):
            shifted = np.asarray(values, float) + self.offset
            return {"normal": np.positive, "lognormal": np.log, "sqrt": np.sqrt}[self.error](shifted)

    def restore(self, scaled: Any) -> Array:
        """The inverse of `transform`. A negative root counts as 0."""
        with np.errstate(over="ignore"):
            if self.error == "sqrt":
                return np.maximum(scaled, 0) ** 2 - self.offset
            return (np.exp(scaled) if self.error == "lognormal" else np.asarray(scaled)) - self.offset


@dataclass(frozen=True)
class Monitoring:
    observations: dict[str, Observation] = field(default_factory=dict)
    until: float | None = None  # the last time that is fitted
    loaded: dict[str, dict[str, Any]] = field(default_factory=dict)  # as read, to travel with the results
    notes: list[Note] = field(default_factory=list)


def read_observations(
    file: StudyFile,
    model: Model,
    clock: Clock | None,
    homes: Mapping[str, str],
    labels: Mapping[str, Label],
    loaded: Mapping[str, dict[str, Any]],
    folder: Path,
    source: str,
) -> Monitoring:
    """`homes` says what each name in use is. A file is read unless `loaded` holds its data already."""
    if not file.observations:
        if file.calibration.until is not None:
            raise InputError(f"{source}: calibration.until withholds observations, but there are none.")
        return Monitoring()
    if not clock:
        raise InputError(
            f"{source}: [observations] are compared with a run, so the study needs a model with states, and "
            "[time] with its end."
        )
    found = Monitoring(until=_read_until(file.calibration.until, clock, f"{source}: calibration.until"))
    for name, keys in file.observations.items():
        where = f"{source}: observations.{check_name(name, f'{source}: observations')}"
        if name in homes and str(keys.get("of", name)).strip() != name:
            raise InputError(
                f"{where}: '{name}' is already the name of {homes[name]}. Choose another, such as "
                f"'{name}_measured'."
            )
        allowed = [*_ObservationKeys.model_fields, *_DATA_KEYS]
        if unknown := [key for key in keys if key not in allowed]:
            raise InputError(f"{where}: unknown key {shown(unknown[0])}. {suggest(str(unknown[0]), allowed)}")
        entry = validate_keys(_ObservationKeys, {k: v for k, v in keys.items() if k not in _DATA_KEYS}, where)
        of = _read_formula(entry.of, model, [*homes, "t"], clock, f"{where}.of")
        axes = get_axes(of)
        sizes = _read_error_sizes(entry, model, homes, file.forcing, clock, where)
        season = None if entry.season is None else read_season(entry.season, f"{where}.season")
        text = str(entry.of).strip()
        data = found.loaded[name] = loaded.get(name) or _load_data(
            keys, [name, text], {dim: list(axes[dim]) for dim in axes}, season, clock.calendar, folder, where
        )
        found.notes.extend(make_notes([f"{where}: {note}" for note in data["notes"]], Cause.DATA))
        is_typed = "times" in keys
        series = tuple(
            _place_series(
                part,
                record or part,
                take_entry(of, part["index"], name, where),
                clock,
                found,
                is_typed,
                where,
            )
            for part, record in zip(data["series"], data["records"], strict=True)
        )
        usual = labels.get(text, Label())
        label = Label(entry.unit or usual.unit, entry.description or usual.description)
        remarks = note_units(data["read"][0], where, text, usual.unit or entry.unit)
        remarks += note_time_unit(data["read"][0], where, model.time_unit)
        found.notes.extend(make_notes(remarks, Cause.DATA))
        observation = Observation(
            name, where, text, of, label, entry.error, entry.offset, *sizes, season, series
        )
        _check_values(observation, clock)
        found.observations[name] = observation
    _check_split(found, file.calibration.until, source)
    return found


def _read_until(entry: Any, clock: Clock, where: str) -> float | None:
    if entry is None:
        return None
    until = read_moment(entry, clock.start, clock.unit, where)
    is_day = (isinstance(entry, date) and not isinstance(entry, datetime)) or (
        isinstance(entry, str) and len(entry) == 10
    )
    return until + clock.calendar.to_time(1 - 1e-8) if is_day else until


def _read_formula(entry: Any, model: Model, known: Collection[str], clock: Clock, where: str) -> Expr:
    if isinstance(entry, Mapping):
        raise InputError(
            f"{where} = {shown(entry)}: give a number or an expression. To have it estimated, give the "
            "distribution a name under [parameters], and put that name here in quotes."
        )
    formula = parse(entry, where)
    check_known(formula, dict.fromkeys([*known, *model.meanings]), where)
    return clock.calendar.bind(write_entries(formula, model.meanings, where), where)


def _read_error_sizes(
    entry: _ObservationKeys,
    model: Model,
    known: Collection[str],
    forcing: Collection[str],
    clock: Clock,
    where: str,
) -> tuple[Expr | None, Expr | None, Expr | None]:
    sizes: list[Expr | None] = []
    for key in _ERROR_SIZES:
        given = getattr(entry, key)
        size = None if given is None else _read_formula(given, model, [*known, "t"], clock, f"{where}.{key}")
        size = size and require_plain(size, "an error's size", f"{where}.{key}")
        if size is not None and (moving := symbols(size) & {"t", *model.states, *forcing}):
            raise InputError(
                f"{where}.{key} cannot depend on '{min(moving)}', which varies in time. Use numbers and "
                'parameters. For errors that grow with the value, set error = "lognormal" or "sqrt".'
            )
        value = size.value if size is not None and size.op == "constant" else 1
        if not (0 < value < math.inf or (value == 0 and key == "white_sd")):
            raise InputError(f"{where}.{key} = {shown(given)} must be a finite number above 0.")
        sizes.append(size)
    return sizes[0], sizes[1], sizes[2]


def _load_data(
    keys: Mapping[str, Any],
    names: list[str],
    dimensions: Mapping[str, list[Any]],
    season: Season | None,
    calendar: Calendar,
    folder: Path,
    where: str,
) -> dict[str, Any]:
    def is_in_season(times: Array) -> Array:
        assert season
        return _find_in_season(times, season, calendar)

    try:
        with hold_warnings():  # They are kept with the data, and the run gives them.
            table = MeasurementTable(keys, folder, names, list(dimensions))
            parts = list(_split_rows(table, dimensions))
            series = [
                {"index": index}
                | table.read(rows, for_fitting=True, in_season=is_in_season if season else None).to_json()
                for index, rows in parts
            ]
            records = [_read_whole_year(table, rows) if season else {} for _, rows in parts]
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    # Set apart, since they do not count when a fit resumes.
    notes = dict.fromkeys(note for part in series for note in part.pop("notes"))
    read = [part.pop("read") for part in series]
    return {"series": series, "records": records, "read": read, "notes": list(notes)}


def _read_whole_year(table: MeasurementTable, rows: Array | None) -> dict[str, Any]:
    """Climatology needs the visits on either side of a season. Their rows may hold anything, though."""
    try:
        data = table.read(rows, for_fitting=True).to_json()
    except InputError:
        return {}
    return {key: data[key] for key in data if key not in ("read", "notes")}


def _split_rows(
    table: MeasurementTable, dimensions: Mapping[str, list[Any]]
) -> Iterator[tuple[dict[str, Any], Array | None]]:
    """The rows of each layer or group that has any."""
    if not dimensions:
        yield {}, None
        return
    places = [table.match_labels(name, entries) for name, entries in dimensions.items()]
    for chosen in sorted({*zip(*(column.tolist() for column in places), strict=True)}):
        rows = np.flatnonzero(np.all([a == b for a, b in zip(places, chosen, strict=True)], axis=0))
        yield {name: dimensions[name][n] for name, n in zip(dimensions, chosen, strict=True)}, rows


def _find_in_season(times: Array, season: Season, calendar: Calendar) -> Array:
    if times.dtype.kind == "M":
        days = times.astype("M8[D]")
    else:
        elapsed = np.floor(times * calendar.seconds / 86_400 + 1e-9).clip(-1e7, 1e7).astype(int)
        days = np.datetime64(calendar.start or "2001-01-01") + (elapsed if calendar.start else elapsed % 365)
    months = days.astype("M8[M]")
    stamps = (months.astype(int) % 12 + 1) * 100 + (days - months).astype(int) + 1
    first, last = (month * 100 + day for month, day in season)
    return (stamps >= first) & (stamps <= last) if first <= last else (stamps >= first) | (stamps <= last)


def _unpack_series(data: Mapping[str, Any], clock: Clock, where: str) -> tuple[Array, Array, Array]:
    times = data["times"]
    if isinstance(times[0], str):
        if clock.start is None:
            raise InputError(
                f"{where}: the observations have dates, so the run needs one to start from. "
                f"Add start = {times[0][:10]} under [time]."
            )
        times = to_model_time(times, clock.start, clock.unit)
    below = np.array(data.get("below_limit", np.zeros(len(times))), bool)
    return np.array(times, float), np.array(data["values"], float), below


def _place_series(
    data: Mapping[str, Any],
    whole_year: Mapping[str, Any],
    of: Expr,
    clock: Clock,
    found: Monitoring,
    is_typed: bool,
    where: str,
) -> ObservedSeries:
    """On the run's clock. A monitoring file may well reach past the run; a typed list that does is wrong."""
    until = math.inf if found.until is None else found.until
    times, values, below = _unpack_series(whole_year, clock, where)
    record = times[times <= until], np.where(below, values / 2, values)[times <= until]
    times, values, below = _unpack_series(data, clock, where)
    inside = (times >= 0) & (times <= clock.end * (1 + 1e-12))
    if not inside.all():
        outside = (
            f"{where}: {(~inside).sum():,} of {len(times):,} observations, the first at "
            f"{clock.calendar.show_time(times[~inside][0])}, lie outside the run, which goes from "
            f"{clock.calendar.show_time(0)} to {clock.calendar.show_time(clock.end)}."
        )
        if is_typed or not inside.any():
            hint = "" if is_typed or isinstance(data["times"][0], str) else advise_on_serials(times[0])
            raise InputError(f"{outside} Change `start` or `end` under [time], or remove them.{hint}")
        advice = "They are left out. To use them, change `start` or `end` under [time]."
        found.notes.append(Note(f"{outside} {advice}", Cause.DATA))
    times = np.minimum(times[inside], clock.end)
    return ObservedSeries(data["index"], of, times, values[inside], below[inside], times <= until, record)


def _check_values(observation: Observation, clock: Clock) -> None:
    for series in observation.series:
        if (wrong := ~np.isfinite(observation.transform(series.values))).any():
            lowest = series.values.min()
            step = np.abs(series.values[series.values != 0]).min(initial=1)
            raise InputError(
                f'{observation.where}: error = "{observation.error}" takes the '
                f"{'logarithm' if observation.error == 'lognormal' else 'root'} of each value, and "
                f"{wrong.sum():,} have none: the first is {series.values[wrong][0]:g}, at "
                f"{clock.calendar.show_time(series.times[wrong][0])}. Add a key such as offset = "
                f"{2 * abs(lowest) or step:.2g}, write a value below detection like <{step:g}, or leave its "
                "day out with the key `exclude`."
            )


def _check_split(found: Monitoring, until: Any, source: str) -> None:
    flags = [series.fitted for each in found.observations.values() for series in each.series]
    if not any(itertools.chain(*flags)):
        raise InputError(
            f"{source}: calibration.until = {until} is before the first observation, so nothing is left to "
            "fit. Give a later one."
        )
    if until is not None and all(itertools.chain(*flags)):
        text = f"calibration.until = {until} withholds nothing, as no observation is later."
        found.notes.append(Note(f"{text} Give an earlier one to have the fit validated.", Cause.STUDY))
