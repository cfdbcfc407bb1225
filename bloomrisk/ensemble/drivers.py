"""`[forcing]`, `[noise]` and `[pulses]`: what acts on the lake from outside."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from bloomrisk.ensemble.clock import Clock, model_time
from bloomrisk.ensemble.limits import MAX_PULSE_TIMES
from bloomrisk.ensemble.schema import StudyFile
from bloomrisk.errors import BloomriskWarning, InputError, shown, suggest
from bloomrisk.models import Model
from bloomrisk.models.expression import Expr, substitute
from bloomrisk.models.forcing import Series, read_series, series_on_clock
from bloomrisk.models.names import check_known, normalised
from bloomrisk.models.parser import parse
from bloomrisk.models.schema import Table, validated
from bloomrisk.samplers import Distribution, parse_distribution
from bloomrisk.solvers import OrnsteinUhlenbeck, Pulse


class _Process(Table):
    process: Literal["ou"]
    sd: Any
    timescale: Any


class _Pulse(Table):
    state: str
    rate: Any = None
    at: Any = None
    add: Any = None
    multiply: Any = None


@dataclass(frozen=True)
class Drivers:
    forcing: dict[str, Series | OrnsteinUhlenbeck] = field(default_factory=dict)
    noise: dict[str, Expr] = field(default_factory=dict)
    pulses: dict[str, Pulse] = field(default_factory=dict)
    series: dict[str, dict[str, Any]] = field(default_factory=dict)  # as read, to travel with the results

    def with_bindings(self, bindings: Mapping[str, Expr]) -> "Drivers":
        """With the parameters that vary in time written out."""

        def bound(item: Any, *keys: str) -> Any:
            parts = {key: getattr(item, key, None) for key in keys}
            changes = {
                key: substitute(part, bindings) for key, part in parts.items() if isinstance(part, Expr)
            }
            return replace(item, **changes) if changes else item

        return replace(
            self,
            forcing={name: bound(item, "sd", "timescale") for name, item in self.forcing.items()},
            noise={state: substitute(strength, bindings) for state, strength in self.noise.items()},
            pulses={name: bound(item, "size", "rate") for name, item in self.pulses.items()},
        )


def read_drivers(
    file: StudyFile,
    model: Model,
    clock: Clock | None,
    known: Collection[str],
    series: Mapping[str, dict[str, Any]],
    folder: Path,
    source: str,
) -> Drivers:
    """A forcing's file is read unless `series` holds its data already."""
    for table in ("forcing", "noise", "pulses"):
        if getattr(file, table) and not model.states:
            raise InputError(
                f"{source}: [{table}] acts over time, but {model.name} has no states. Remove it."
            )
        if getattr(file, table) and not clock:
            raise InputError(f"{source}: [{table}] acts over time, so the study needs [time]. Add its end.")
    if not clock:
        return Drivers()

    def read(entry: Any, where: str) -> Expr:
        if isinstance(entry, Mapping):
            raise InputError(
                f"{where} = {shown(entry)}: give a number or an expression. To make it uncertain, give the "
                "distribution a name under [parameters], and put that name here in quotes."
            )
        expression = parse(entry, where)
        check_known(expression, known, where)
        return substitute(expression, model.definitions)

    drivers = Drivers(noise=dict(model.noise))
    for name, keys in file.forcing.items():
        where = f"{source}: forcing.{name}"
        if "file" not in keys and keys.keys() & _Process.model_fields:
            process = validated(_Process, keys, where)
            drivers.forcing[name] = OrnsteinUhlenbeck(
                read(process.sd, f"{where}.sd"), read(process.timescale, f"{where}.timescale")
            )
            continue
        data = drivers.series[name] = series.get(name) or read_series(name, _with_path(keys), folder, where)
        with warnings.catch_warnings(action="ignore", category=BloomriskWarning):  # The run gives its notes.
            drivers.forcing[name] = series_on_clock(data, clock.start, clock.unit, clock.end, where)
    for state, entry in file.noise.items():
        drivers.noise[_state(state, model, f"{source}: noise")] = read(entry, f"{source}: noise.{state}")
    for name, keys in file.pulses.items():
        drivers.pulses[name] = _pulse(keys, model, clock, read, f"{source}: pulses.{name}")
    return drivers


def _with_path(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: str(value) if isinstance(value, Path) else value for key, value in keys.items()}


def _state(written: str, model: Model, where: str) -> str:
    if (name := normalised(written)) not in model.states:
        raise InputError(
            f"{where}: {shown(written)} is not a state of {model.name}. {suggest(name, model.states)}"
        )
    return name


def _pulse(
    keys: Mapping[str, Any], model: Model, clock: Clock, read: Callable[[Any, str], Expr], where: str
) -> Pulse:
    table = validated(_Pulse, keys, where)
    state = _state(table.state, model, f"{where}.state")
    if (table.rate is None) == (table.at is None):
        raise InputError(f"{where}: give one of `rate`, for random times, and `at`, for a list of times.")
    if (table.add is None) == (table.multiply is None):
        raise InputError(f"{where}: give one of `add` and `multiply`, to say what it does to {state}.")
    operation: Any = "add" if table.multiply is None else "multiply"
    entry = getattr(table, operation)
    size: Expr | Distribution
    if isinstance(entry, Mapping | Distribution) or hasattr(entry, "ppf") or hasattr(entry, "icdf"):
        size = parse_distribution(entry, f"{where}.{operation}")
        if operation == "multiply" and size.support[0] < 0 <= model.states[state].min:
            raise InputError(
                f"{where}.multiply: the distribution ({size.description}) reaches below 0, and {state} "
                "cannot be negative. Set low = 0."
            )
    else:
        size = read(entry, f"{where}.{operation}")
    if table.at is None:
        return Pulse(state, operation, size, read(table.rate, f"{where}.rate"), ())
    return Pulse(state, operation, size, None, _pulse_times(table.at, clock, f"{where}.at"))


def _pulse_times(entry: Any, clock: Clock, where: str) -> tuple[float, ...]:
    listed = entry if isinstance(entry, list | tuple | range) or getattr(entry, "ndim", 0) == 1 else [entry]
    if not 0 < len(listed) <= MAX_PULSE_TIMES:
        raise InputError(f"{where} has {len(listed):,} times. Give from 1 to {MAX_PULSE_TIMES:,}.")
    times: set[float] = set()
    for value in listed:
        time = model_time(value, clock.start, clock.unit, where)
        if not 0 <= time <= clock.end:
            raise InputError(
                f"{where}: {value} lies outside the run, which goes from 0 to {clock.end:g}. "
                "Remove it, or change time.end."
            )
        if time in times:
            raise InputError(f"{where}: {value} is listed twice. List it once.")
        times.add(time)
    return tuple(sorted(times))
