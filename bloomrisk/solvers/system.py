"""A Problem rewritten as what the kernel computes: an ordinary differential equation between breaks.

A break is a moment at which something jumps or bends: a series' stamp, a point of the noise grid, a pulse,
a switch in time, the edge of a reducer's window. Names with a leading underscore are held between breaks.
"""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.files.measurements import MAX_POINTS
from bloomrisk.models import Model, Quantity
from bloomrisk.models.calculus import plus
from bloomrisk.models.calendar import FIELDS
from bloomrisk.models.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    find_dependents,
    pause_collection,
    substitute,
    symbol,
    symbols,
    uses_op,
    walk,
)
from bloomrisk.models.forcing import RecurringSeries, Series
from bloomrisk.models.signs import Prover, find_amplified, find_signs
from bloomrisk.solvers.cycles import Cycles, find_cycles
from bloomrisk.solvers.drivers.delays import Delay, list_delays
from bloomrisk.solvers.drivers.wiener import Source, list_sources, write_noise_terms
from bloomrisk.solvers.enclosures import find_centres, find_switches
from bloomrisk.solvers.problem import Problem, Reducer
from bloomrisk.solvers.surfaces import Surface, find_surfaces


class Bound(NamedTuple):
    value: float
    side: int  # 1 for a min, -1 for a max
    proved: bool  # the equations can be shown never to cross it


class State(NamedTuple):
    name: str
    rate: Expr
    bounds: tuple[Bound, ...]
    population: Expr  # the condition on a member's parameters under which the rate vanishes at zero
    is_amplified: bool = False  # it may grow from a trace
    sourceless: Expr = ZERO  # for such a state with no min, the same condition as `population`


class Process(NamedTuple):
    """Ornstein-Uhlenbeck forcing. `value` is what stands for it in every expression."""

    name: str
    sd: Expr
    timescale: Expr
    value: Expr
    since: float | None


class SeriesSheet(NamedTuple):
    """Series with the same stamps, which one driver reads."""

    names: tuple[str, ...]
    is_sloping: bool
    is_recurring: bool  # they run past their data
    columns: tuple[tuple[str, Expr], ...] = ()  # held names, as formulas of the levels and slopes


class Jump(NamedTuple):
    name: str
    states: tuple[str, ...]
    operation: str
    sizes: tuple[Expr, ...] | None  # None where one is drawn for all
    when: Expr | None = None


@dataclass(frozen=True)
class OdeSystem:
    """All that shapes a kernel's code, and so the key under which the compiled kernel is kept."""

    states: tuple[State, ...]
    reducers: tuple[Reducer, ...]
    keep: tuple[Expr, ...]
    sheets: tuple[SeriesSheet, ...]
    processes: tuple[Process, ...]
    sources: tuple[Source, ...]
    jumps: tuple[Jump, ...]
    switches: tuple[Expr, ...]  # of time alone, so that they can be found ahead
    state_switches: tuple[Expr, ...]
    surfaces: tuple[Surface, ...]  # the switches on states along which those may slide
    non_negative: frozenset[str]
    cycles: Cycles
    half_step: bool
    function: Any = None  # a Python right-hand side, and the expressions for its parameters
    arguments: tuple[Expr, ...] = ()
    delays: tuple[Delay, ...] = ()  # their states come after the model's
    steady: tuple[tuple[str, Expr], ...] = ()  # parts of the rates that change only at breaks

    @property
    def names(self) -> list[str]:
        return [state.name for state in self.states]


def name_held(name: str, part: str) -> str:
    return f"_{part} {name}"


def _write_line(name: str, sloping: bool) -> Expr:
    level, slope, since = (symbol(name_held(name, part)) for part in ("level", "slope", "since"))
    return level + slope * (TIME - since) if sloping else level


def _guard_roots(rates: Sequence[Expr], states: Collection[str], prover: Prover) -> list[Expr]:
    """A trial stage may dip just under zero, where the root of a non-negative quantity would be NaN."""
    moving = find_dependents(set(states), *rates)
    new: dict[Expr, Expr] = {}
    for part in walk(*rates, until=lambda part: not uses_op(part, "sqrt", "pow")):
        args = [new[arg] for arg in part.args] if uses_op(part, "sqrt", "pow") else []
        whole_power = part.op == "pow" and args[1].op == "constant" and args[1].value % 1 == 0
        if (
            part.op in ("sqrt", "pow")
            and not whole_power
            and part.args[0] in moving
            and prover.find_sign(part.args[0])[0]
        ):
            args[0] = apply("max", 0, args[0])
        new[part] = apply(part.op, *args) if args else part
    return [new[rate] for rate in rates]


@lru_cache(maxsize=256)  # the proofs take longer than a small study does
def _lower_states(
    declared: tuple[tuple[str, Quantity], ...],
    rates: tuple[Expr, ...],
    states: frozenset[str],
    non_negative: frozenset[str],
    known: bool,
    amplified: frozenset[str],
) -> tuple[State, ...]:
    prover = Prover({"t", *states, *(item for item in symbols(*rates) if item.startswith("_"))}, non_negative)
    found = []
    for (name, state), rate, guarded in zip(
        declared, rates, _guard_roots(rates, states, prover), strict=True
    ):
        is_asked = known and (state.min == 0 or name in amplified)
        sourceless = prover.find_vanishing(rate, name) if is_asked else ZERO
        population, sourceless = (sourceless, ZERO) if state.min == 0 else (ZERO, sourceless)
        bounds = []
        for value, side in [(state.min, 1), (state.max, -1)]:
            if math.isfinite(value):
                inward = prover.find_sign(prover.pin(rate, name, value))[side < 0]
                bounds.append(Bound(value, side, known and (inward or (side > 0 and population is ONE))))
        found.append(State(name, guarded, tuple(bounds), population, name in amplified, sourceless))
    return tuple(found)


def _list_amplified(model: Model, rates: dict[str, Expr]) -> set[str]:
    """Whatever is not negative in the model as it stands is taken to stay so."""
    if model.function:
        return {name for name, state in model.states.items() if state.min == 0 or state.value > 0}
    doubtful = {
        name for name, item in (model.states | model.parameters).items() if item.min < 0 and item.value < 0
    }
    doubtful |= {name for name, item in model.parameters.items() if item.min < 0 and item.value == 0}
    return find_amplified(rates, symbols(*rates.values()) - doubtful)


def _lower_delays(delays: list[Delay], non_negative: set[str]) -> tuple[State, ...]:
    """What was never negative is not when it is replayed."""
    states, known = [], set(non_negative)
    for delay in delays:
        if all(find_signs(part, known)[part][0] for part in (delay.source, delay.before)):
            known.add(delay.state)
        states.append(State(delay.state, delay.rate, (Bound(0.0, 1, True),) * (delay.state in known), ZERO))
    return tuple(states)


def _find_timetables(problem: Problem) -> dict[Expr, str]:
    """Tables read at `t` itself run as series, whose knots need no search."""
    reducers = [reducer.expression for reducer in problem.reducers]
    written = [*problem.model.equations.values(), *problem.bindings.values(), *reducers]
    return {
        part: repr(part.args[1])
        for part in walk(*written)
        if part.op == "lookup" and part.args[0] is TIME
        if part.args[1].value.count_knots(problem.end) <= MAX_POINTS
    }


def _find_calendar_fields(problem: Problem) -> dict[Expr, str]:
    """`year(t)` and its kin run as series too. As arithmetic, each would need a search for every midnight."""
    reducers = [reducer.expression for reducer in problem.reducers]
    written = [*problem.model.equations.values(), *problem.bindings.values(), *problem.strengths.values()]
    written += [pulse.when for pulse in problem.pulses.values() if pulse.when]
    parts = set(walk(*written, *reducers))
    if TIME in parts:
        with suppress(InputError):  # a unit of time that has no calendar, or a run too long for one
            problem.calendar.list_years(problem.end)
            fields = {problem.calendar.write_field(field, TIME): f"{field}(t)" for field in FIELDS}
            return {part: name for part, name in fields.items() if part in parts}
    return {}


def list_series(problem: Problem) -> dict[str, Series]:
    """The measured series, with the tables of time and the calendar's fields that run as such."""
    found = {name: item for name, item in problem.forcing.items() if isinstance(item, Series)}
    for part, name in _find_timetables(problem).items():
        times, values = part.args[1].value.unroll(problem.end)
        found[name] = Series(times, values, "linear")
    for name in _find_calendar_fields(problem).values():
        found[name] = Series(*problem.calendar.tabulate_field(name.removesuffix("(t)"), problem.end))
    return found


def _group_series(series: dict[str, Series]) -> tuple[SeriesSheet, ...]:
    groups: dict[tuple[Any, ...], list[str]] = {}
    for name, item in series.items():
        legs = (item.begins, item.shifts, item.years) if isinstance(item, RecurringSeries) else ()
        stamps = (np.asarray(array, dtype=float).tobytes() for array in (item.times, *legs))
        groups.setdefault((item.interpolation == "linear", bool(legs), *stamps), []).append(name)
    return tuple(SeriesSheet(tuple(names), *key[:2]) for key, names in groups.items())


@pause_collection()
def lower_problem(problem: Problem) -> OdeSystem:
    model, states = problem.model, set(problem.model.states)
    lines = {
        name: _write_line(name, not isinstance(item, Series) or item.interpolation == "linear")
        for name, item in problem.forcing.items()
    }

    timetables = _find_timetables(problem)
    lines |= {name: _write_line(name, True) for name in timetables.values()}
    fields = _find_calendar_fields(problem)
    lines |= {name: _write_line(name, False) for name in fields.values()}

    delays, delayed = list_delays(problem)
    states |= {delay.state for delay in delays}

    series = {part: symbol(name) for part, name in (timetables | fields).items()}
    done: list[dict[Expr, Expr]] = [{}, {}, {}, {}]  # by each substitution, for the next expression

    def named(expression: Expr) -> Expr:
        present = substitute(substitute(expression, problem.bindings, done[0]), delayed, done[1])
        return substitute(present, series, done[2])

    def ready(expression: Expr) -> Expr:
        return substitute(named(expression), lines, done[3])

    sources = list_sources(problem, ready)
    terms = write_noise_terms(sources)
    replayed = _lower_delays(delays, model.non_negative)
    non_negative = frozenset(model.non_negative) | {state.name for state in replayed if state.bounds}
    rates = {
        name: plus(ready(model.equations.get(name, ZERO)), terms.get(name, ZERO)) for name in model.states
    }
    arguments = [symbol(name) for name in model.parameters] if model.function else []
    written = [*model.equations.values(), *(delay.source for delay in delays)]
    stepped = len(written)
    written += [*problem.strengths.values(), *arguments, *(delay.before for delay in delays)]
    written += [pulse.when for pulse in problem.pulses.values() if pulse.when]
    written += [reducer.expression for reducer in problem.reducers if reducer.kind not in ("final", "at")]

    lowered = [*map(ready, written)]
    timed = find_dependents({"t"}, *lowered) - find_dependents(states, *lowered)
    forced = find_dependents(
        {name_held(name, "level") for name in lines}, *lowered
    )  # these have breaks enough
    equations = lowered[:stepped]
    moving = find_dependents(states, *equations)
    cycles = find_cycles([*map(named, written)], states, set(lines))
    amplified = _list_amplified(model, rates | {delay.state: ready(delay.source) for delay in delays})
    own = _lower_states(
        tuple(model.states.items()),
        tuple(rates.values()),
        frozenset(states),
        non_negative,
        not model.function,
        frozenset(amplified),
    )
    system = OdeSystem(
        states=(*own, *replayed),
        reducers=tuple(
            replace(
                reducer,
                expression=ready(reducer.expression),
                start=reducer.start and ready(reducer.start),
                end=reducer.end and ready(reducer.end),
            )
            for reducer in problem.reducers
        ),
        keep=tuple(map(ready, problem.kept.values())) if len(problem.save_times) else (),
        sheets=_group_series(list_series(problem)),
        processes=tuple(
            Process(name, ready(process.sd), ready(process.timescale), lines[name], process.since)
            for name, process in problem.processes.items()
        ),
        sources=sources,
        jumps=tuple(
            Jump(
                name,
                tuple(pulse.sizes),
                pulse.operation,
                tuple(map(ready, pulse.sizes.values())) if isinstance(pulse.size, Expr) else None,
                pulse.when and ready(pulse.when),
            )
            for name, pulse in problem.pulses.items()
        ),
        switches=(*find_switches(lowered, timed, kinks=True), *find_centres(lowered, timed - forced)),
        state_switches=(*find_switches(equations, moving, kinks=True), *find_centres(equations, moving)),
        surfaces=(),
        non_negative=non_negative,
        cycles=cycles._replace(phases=tuple(substitute(phase, lines) for phase in cycles.phases)),
        half_step=problem.half_step,
        function=model.function,
        arguments=tuple(map(ready, arguments)),
        delays=tuple(Delay(delay.state, *map(ready, delay[1:])) for delay in delays),
    )
    return _let_slide(system) if system.state_switches else system


def _let_slide(system: OdeSystem) -> OdeSystem:
    asked = [*(item.expression for item in system.reducers), *system.keep, *(d.source for d in system.delays)]
    rates = {state.name: state.rate for state in system.states}
    surfaces, rates, asked, located = find_surfaces(rates, asked, system.non_negative)
    rewritten = iter(asked)
    return replace(
        system,
        states=tuple(state._replace(rate=rates[state.name]) for state in system.states),
        reducers=tuple(replace(item, expression=next(rewritten)) for item in system.reducers),
        keep=tuple(next(rewritten) for _ in system.keep),
        delays=tuple(delay._replace(source=next(rewritten)) for delay in system.delays),
        state_switches=tuple(switch for switch in system.state_switches if switch not in located),
        surfaces=surfaces,
    )
