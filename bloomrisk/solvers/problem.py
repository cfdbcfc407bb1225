"""What to integrate, and what comes back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from bloomrisk.errors import InputError
from bloomrisk.models import Model
from bloomrisk.models.calendar import Calendar
from bloomrisk.models.delays import check_delays, locate_delays, name_expressions
from bloomrisk.models.expression import ZERO, Expr, substitute, symbols
from bloomrisk.models.forcing import Series
from bloomrisk.models.noise import check_noise
from bloomrisk.models.pulses import Pulse, check_rule, merge_pulses
from bloomrisk.models.schema import Count, Number, Table
from bloomrisk.solvers.drivers.schedule import prepare_pulses

MAX_GRID_STEPS = 10_000_000


class SolverOptions(Table):
    """The keys of a study's `[solver]` table."""

    method: Literal["auto", "explicit", "stiff"] = "auto"
    rtol: Number = Field(default=1e-6, ge=1e-14, le=0.1)
    atol: Number = Field(default=1e-9, ge=0)
    max_steps: Count = Field(default=500_000, ge=1, le=10**9)
    max_step: Number | None = Field(default=None, gt=0)
    noise_step: Number | None = Field(default=None, gt=0)


@dataclass(frozen=True)
class Reducer:
    """One number from a member's whole path. `at` keeps its time in `end`.

    With `seasons`, which ascend and do not overlap, it gives a number for each. They exclude their ends.
    """

    kind: str
    expression: Expr
    start: Expr | None = None
    end: Expr | None = None
    seasons: tuple[tuple[float, float], ...] = ()

    @property
    def rows(self) -> int:
        """How many it has in `Solution.reduced`."""
        return len(self.seasons) or 1


@dataclass(frozen=True)
class OrnsteinUhlenbeck:
    sd: Expr
    timescale: Expr
    since: float | None = None  # It is 0 up to this time. By default it starts from its lasting law.


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the members of a study share. `bindings` are the parameters that are expressions."""

    model: Model
    end: float
    save_times: Sequence[float] | NDArray[np.float64] = ()
    keep: Sequence[str] | Mapping[str, Expr] = ()  # names, or what each name stands for
    reducers: Sequence[Reducer] = ()
    bindings: Mapping[str, Expr] = field(default_factory=dict)
    forcing: Mapping[str, Series | OrnsteinUhlenbeck] = field(default_factory=dict)
    noise: Mapping[str, Expr] = field(default_factory=dict)
    pulses: Mapping[str, Pulse] = field(default_factory=dict)
    options: SolverOptions = field(default_factory=SolverOptions)
    half_step: bool = False
    start: date | None = None

    def __post_init__(self) -> None:
        if not self.model.states:
            return
        if not 0 <= self.end < math.inf:
            raise InputError(f"time.end = {self.end:g}: give a finite time after the start.")
        for key in ("noise_step", "max_step"):
            step = getattr(self.options, key)
            if step and self.end / step > MAX_GRID_STEPS:
                raise InputError(
                    f"solver.{key} = {step:g} needs over {MAX_GRID_STEPS:,} steps a member. "
                    f"Give at least {self.end / MAX_GRID_STEPS:g}."
                )
        if merge_pulses(self.model.pulses, self.pulses).keys() - self.pulses.keys():
            own = prepare_pulses(self.model.pulses, self.model, self.calendar, self.end)
            object.__setattr__(self, "pulses", merge_pulses(own, self.pulses))
        check_noise(self.model, self.strengths, self.varying, "noise")
        check_delays(self.delays, self.varying)
        flowing = {name for name in self.model.states if self.model.equations.get(name) is not ZERO}
        held = {name for name, item in self.forcing.items() if getattr(item, "interpolation", "") == "step"}
        flowing |= {"t", *self.strengths, *self.forcing.keys() - held}
        for name, pulse in self.pulses.items():
            if pulse.when:
                check_rule(self.bound(pulse.when), flowing, f"pulses.{name}.when")
        for where, expression in self._fixed_in_time():
            if moving := symbols(self.bound(expression)) & self.varying:
                raise InputError(
                    f"{where} depends on '{min(moving)}', which changes during a run. "
                    "Use numbers and parameters that are constant in time."
                )

    def _fixed_in_time(self) -> list[tuple[str, Expr]]:
        found: list[tuple[str, Any]] = []
        for name, process in self.processes.items():
            found += [(f"forcing.{name}.sd", process.sd), (f"forcing.{name}.timescale", process.timescale)]
        for name, pulse in self.pulses.items():
            found += [(f"pulses.{name}.rate", pulse.rate), *((f"pulses.{name}.at", at) for at in pulse.at)]
            found.append((f"pulses.{name}.every", pulse.every))
        for reducer in self.reducers:
            found += [
                (f"outputs: a time in {reducer.kind}(...)", time) for time in (reducer.start, reducer.end)
            ]
        return [(where, value) for where, value in found if isinstance(value, Expr)]

    def bound(self, expression: Expr) -> Expr:
        return substitute(expression, self.bindings)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.start, self.model.time_unit)

    @property
    def kept(self) -> Mapping[str, Expr]:
        if isinstance(self.keep, Mapping):
            return self.keep
        return {name: self.model.write_out(name) for name in self.keep}

    @property
    def varying(self) -> set[str]:
        return {"t", *self.model.states, *self.forcing}

    @cached_property
    def defaults(self) -> Mapping[str, Any]:
        """The model's own value of every input. A fit asks for them at each of its many calls."""
        return self.model.values()

    @cached_property
    def strengths(self) -> dict[str, Expr]:
        """The noise on each state: the model's own, unless the study gives another."""
        return {state: self.bound(strength) for state, strength in {**self.model.noise, **self.noise}.items()}

    @cached_property
    def delays(self) -> dict[Expr, str]:
        """Every delay that the run needs, inner ones first, with the place where it is written."""
        needed = {f"parameters.{name}": item for name, item in self.bindings.items()}
        needed |= name_expressions(
            replace(self.model, definitions={}, noise=self.strengths, pulses=dict(self.pulses))
        )
        needed |= {f"time.keep: {name}": item for name, item in self.kept.items()}
        needed |= {f"outputs{' ' * place}": item.expression for place, item in enumerate(self.reducers)}
        found = locate_delays({where: self.bound(item) for where, item in needed.items()})
        declared = locate_delays(name_expressions(self.model)) if found else {}
        places = {self.bound(delay): where for delay, where in declared.items()}
        return {delay: places.get(delay, where) for delay, where in found.items()}

    @property
    def processes(self) -> dict[str, OrnsteinUhlenbeck]:
        return {name: item for name, item in self.forcing.items() if isinstance(item, OrnsteinUhlenbeck)}

    @property
    def has_noise_grid(self) -> bool:
        return bool(self.strengths or self.processes)

    @property
    def draws_years(self) -> bool:
        return any(isinstance(item, Series) and item.first_draw < self.end for item in self.forcing.values())

    @property
    def is_random(self) -> bool:
        return (
            self.has_noise_grid or self.draws_years or any(pulse.is_random for pulse in self.pulses.values())
        )


@dataclass
class Solution:
    """A block's results, members along the last axis. A failed member's path is NaN from where it stopped."""

    status: NDArray[np.uint8]
    reduced: NDArray[np.float64]
    final: NDArray[np.float64]
    trajectories: dict[str, NDArray[np.float64]]  # over (member, time), or (member, entry, time)
    steps: NDArray[np.int64]
    vanished: NDArray[np.bool_]
    stiff: NDArray[np.bool_]
    outputs: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
