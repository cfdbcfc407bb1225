"""`[pulses]`: storms at random times, and harvests at set ones."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.models import Model
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import Expr, symbols
from bloomrisk.models.schema import Table
from bloomrisk.samplers import Distribution, parse_distribution
from bloomrisk.solvers import Pulse
from bloomrisk.study.caps import MAX_PULSE_TIMES
from bloomrisk.study.clock import Clock, model_time
from bloomrisk.study.inputs import is_distribution
from bloomrisk.study.keys import is_formula

Read = Callable[[Any, str], Expr]  # an entry and its place -> its expression


class PulseKeys(Table):
    state: str
    rate: Any = None
    at: Any = None
    add: Any = None
    multiply: Any = None


@dataclass(frozen=True, eq=False)
class UncertainSize:
    """A distribution of sizes, some of whose keys are expressions and so differ between members."""

    keys: dict[str, Any]
    formulas: dict[str, Expr]
    where: str

    @property
    def names(self) -> list[str]:
        return sorted(symbols(*self.formulas.values()))

    def settings(self, values: Mapping[str, Any]) -> np.ndarray:
        """A row of the formulas' values for each member."""
        columns = np.broadcast_arrays(*evaluate_all([*self.formulas.values()], values))
        return np.column_stack(columns)

    def distribution(self, setting: np.ndarray) -> Distribution:
        return parse_distribution(
            self.keys | dict(zip(self.formulas, setting.tolist(), strict=True)), self.where
        )

    def quantile(self, u: np.ndarray, values: Mapping[str, Any]) -> np.ndarray:
        """NaN, which fails the member, where its values make no distribution."""
        sizes = np.full(len(u), np.nan)
        if len(u):
            settings, which, counts = np.unique(
                self.settings(values), axis=0, return_inverse=True, return_counts=True
            )
            groups = np.split(np.argsort(which.ravel()), np.cumsum(counts)[:-1])
            for setting, places in zip(settings, groups, strict=True):
                with suppress(InputError):
                    sizes[places] = self.distribution(setting).quantile(u[places])
        return sizes


def read_pulse(keys: PulseKeys, state: str, model: Model, clock: Clock, read: Read, where: str) -> Pulse:
    if (keys.rate is None) == (keys.at is None):
        raise InputError(f"{where}: give one of `rate`, for random times, and `at`, for a list of times.")
    if (keys.add is None) == (keys.multiply is None):
        raise InputError(f"{where}: give one of `add` and `multiply`, to say what it does to {state}.")
    operation: Any = "add" if keys.multiply is None else "multiply"
    size = _size(getattr(keys, operation), read, f"{where}.{operation}")
    is_factor = operation == "multiply" and model.states[state].min >= 0
    if is_factor and isinstance(size, Distribution) and size.support[0] < 0:
        raise InputError(
            f"{where}.multiply: the distribution ({size.description}) reaches below 0, and {state} "
            "cannot be negative. Set low = 0."
        )
    if keys.at is None:
        return Pulse(state, operation, size, read(keys.rate, f"{where}.rate"), ())
    return Pulse(state, operation, size, None, _times(keys.at, clock, read, f"{where}.at"))


def _size(entry: Any, read: Read, where: str) -> Expr | Distribution | UncertainSize:
    if not is_distribution(entry):
        return read(entry, where)
    if isinstance(entry, Mapping):
        typed = {
            key: text for key, text in entry.items() if isinstance(text, str) and key not in ("dist", "name")
        }
        formulas = {key: read(text, f"{where}.{key}") for key, text in typed.items()}
        if symbols(*formulas.values()):
            return UncertainSize(dict(entry), formulas, where)
    return parse_distribution(entry, where)


def _times(entry: Any, clock: Clock, read: Read, where: str) -> tuple[float | Expr, ...]:
    listed = entry if isinstance(entry, list | tuple | range) or getattr(entry, "ndim", 0) == 1 else [entry]
    if not 0 < len(listed) <= MAX_PULSE_TIMES:
        raise InputError(f"{where} has {len(listed):,} times. Give from 1 to {MAX_PULSE_TIMES:,}.")
    times: dict[float | Expr, None] = {}
    for value in listed:
        time = read(value, where) if is_formula(value) else model_time(value, clock.start, clock.unit, where)
        if isinstance(time, float) and not 0 <= time <= clock.end:
            raise InputError(
                f"{where}: {value} lies outside the run, which goes from 0 to {clock.end:g}. "
                "Remove it, or change time.end."
            )
        if time in times:
            raise InputError(f"{where}: {value} is listed twice. List it once.")
        times[time] = None
    return tuple(times)
