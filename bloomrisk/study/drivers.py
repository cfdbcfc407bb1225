"""`[forcing]`, `[noise]` and `[pulses]`: what acts on the lake from outside."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bloomrisk.errors import InputError, shown
from bloomrisk.files.measurements import note_time_unit, note_units
from bloomrisk.models import Model
from bloomrisk.models.expression import Expr, substitute, symbol
from bloomrisk.models.forcing import RecurringSeries, Series, read_series
from bloomrisk.models.indexing.assigning import require_plain
from bloomrisk.models.indexing.broadcasting import write_entries
from bloomrisk.models.names import check_known, strip_labels
from bloomrisk.models.noise import read_noise
from bloomrisk.models.parser import parse
from bloomrisk.models.pulses import merge_pulses, read_pulses
from bloomrisk.models.schema import Table, validate_keys
from bloomrisk.notes import Cause, Note, make_notes
from bloomrisk.solvers import OrnsteinUhlenbeck, Pulse
from bloomrisk.solvers.drivers.schedule import prepare_pulses
from bloomrisk.study.beyond import place_series
from bloomrisk.study.clock import Clock
from bloomrisk.study.inputs import Input, list_units, name_forcing
from bloomrisk.study.keys import StudyFile


class _Process(Table):
    process: Literal["ou"]
    sd: Any
    timescale: Any


@dataclass(frozen=True)
class Drivers:
    forcing: dict[str, Series | OrnsteinUhlenbeck] = field(default_factory=dict)
    noise: dict[str, Expr] = field(default_factory=dict)
    pulses: dict[str, Pulse] = field(default_factory=dict)
    series: dict[str, dict[str, Any]] = field(default_factory=dict)  # as read, to travel with the results
    reused_years: dict[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def first_values(self) -> dict[str, float | None]:
        """Of each forcing. A random one has none."""
        return {
            name: float(item.sample(np.zeros(1))[0])
            if isinstance(item, Series) and item.first_draw > 0
            else None
            for name, item in self.forcing.items()
        }

    def with_bindings(self, bindings: Mapping[str, Expr]) -> "Drivers":
        """With the parameters that vary in time written out."""

        def written_out(part: Any) -> Any:
            return substitute(part, bindings) if isinstance(part, Expr) else part

        def bound(item: Any, *keys: str) -> Any:
            return replace(
                item, **{key: written_out(getattr(item, key)) for key in keys if hasattr(item, key)}
            )

        if not bindings:
            return self
        return replace(
            self,
            forcing={name: bound(item, "sd", "timescale") for name, item in self.forcing.items()},
            noise={state: substitute(strength, bindings) for state, strength in self.noise.items()},
            pulses={name: item.rewrite(written_out) for name, item in self.pulses.items()},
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
        check_known(expression, dict.fromkeys([*known, *model.meanings]), where)
        return clock.calendar.bind(write_entries(expression, model.meanings, where), where)

    drivers = Drivers(noise=dict(model.noise))
    for name, keys in file.forcing.items():
        where, inner = f"{source}: forcing.{name}", name_forcing(name, model.list_parameters())
        if "file" not in keys and keys.keys() & _Process.model_fields:
            process = validate_keys(_Process, keys, where)
            sd, timescale = (
                require_plain(read(getattr(process, key), f"{where}.{key}"), name, f"{where}.{key}")
                for key in ("sd", "timescale")
            )
            drivers.forcing[inner] = OrnsteinUhlenbeck(sd, timescale)
            continue
        drivers.series[name] = series.get(name) or read_series(name, _with_path(keys), folder, where)
    for name, item in place_series(drivers.series, clock, source).items():
        drivers.forcing[name_forcing(name, model.list_parameters())] = item
        if isinstance(item, RecurringSeries):
            drivers.reused_years[name] = item.measured
    drivers.noise.update(read_noise(file.noise, model.states, model.indexed, read, source))
    own = read_pulses(file.pulses, model.states, model.indexed, read, source)
    pulses = merge_pulses(model.pulses, own)
    drivers.pulses.update(prepare_pulses(pulses, model, clock.calendar, clock.end, strict=own))
    return drivers


def note_forcing_units(
    file: StudyFile, drivers: Drivers, inputs: Mapping[str, Input], model: Model, source: str
) -> list[Note]:
    """On each series that is, unchanged, the value of a parameter in another unit."""
    notes, units = [], list_units(file, model)
    for name, data in drivers.series.items():
        itself, where = symbol(name_forcing(name, model.list_parameters())), f"{source}: forcing.{name}"
        for driven in dict.fromkeys(strip_labels(key) for key, entry in inputs.items() if entry is itself):
            notes += note_units(data.get("read", {}), where, driven, units.get(driven, ""))
        notes += note_time_unit(data.get("read", {}), where, model.time_unit)
    return make_notes(notes, Cause.DATA)


def _with_path(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: str(value) if isinstance(value, Path) else value for key, value in keys.items()}
