"""Storms, harvests and rules. The members' times and sizes are drawn beforehand, into one list."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bloomrisk.errors import InputError
from bloomrisk.models import Quantity
from bloomrisk.models.calendar import Calendar
from bloomrisk.models.expression import Expr, constant, symbols
from bloomrisk.models.pulses import Pulse
from bloomrisk.solvers.drivers import draws
from bloomrisk.solvers.drivers.schedule import Times, draw_arrivals, repeat_evenly, repeat_yearly
from bloomrisk.solvers.lane_state import ROUNDING, Members
from bloomrisk.solvers.machine import Register, Value, make_provider
from bloomrisk.solvers.problem import Problem
from bloomrisk.solvers.status import NEEDS_DRAWS, Status
from bloomrisk.solvers.system import Jump, name_held

MAX_PULSES = 1_000_000


def _evaluate_columns(problem: Problem, items: Sequence[Any], values: Mapping[str, Any], size: int) -> Times:
    """A column for each item, and a row for each member unless all have the same."""
    expressions = [problem.bound(item) if isinstance(item, Expr) else constant(item) for item in items]
    return np.column_stack(np.broadcast_arrays(*make_provider(values, size)(expressions)))


def _find_interval(problem: Problem, pulse: Pulse, values: Mapping[str, Any], size: int) -> Times:
    interval = _evaluate_columns(problem, [pulse.every], values, size)
    return np.where((interval > 0) & (interval < np.inf), interval, np.nan)


def count_pulses(problem: Problem, values: Mapping[str, Any], size: int, draws_a_rule: int = 0) -> float:
    """How many pulses the busiest member expects, with the sizes drawn ahead for its rules."""
    total = 0.0
    for name, pulse in problem.pulses.items():
        key, series = "rate" if pulse.rate else "every", max(len(pulse.at), 1)
        expected = 0.0
        if pulse.rate:
            rates = _evaluate_columns(problem, [pulse.rate], values, size)
            expected = np.nanmax(rates, initial=0) * problem.end
        elif isinstance(pulse.every, Calendar):
            expected = len(pulse.every.list_years(problem.end)) * series
        elif pulse.every:
            expected = (
                np.nanmax(problem.end / _find_interval(problem, pulse, values, size), initial=0) * series
            )
        if expected > MAX_PULSES:
            raise InputError(
                f"pulses.{name}.{key} gives {expected:.3g} pulses a member; the limit is {MAX_PULSES:,}. "
                "Write so steady a supply as a term in the equations."
            )
        total += expected + len(pulse.at) + draws_a_rule * bool(pulse.when and pulse.is_random)
    return total


def list_pulse_ranges(problem: Problem) -> Iterator[tuple[str, Expr, Quantity]]:
    """Each expression of a pulse that is constant in time and has a valid range, with its place."""
    found: list[tuple[str, Any, Quantity]] = []
    for name, pulse in problem.pulses.items():
        if name not in problem.model.pulses and not pulse.every:
            found += [(f"{name}.at", moment, Quantity(0, 0, problem.end)) for moment in pulse.at]
        found += [(f"{name}.every", pulse.every, Quantity(1, min=1e-100))]
        found += [(f"{name}.rate", pulse.rate, Quantity(0, min=0))]
        for state, size in pulse.sizes.items():
            if pulse.operation == "set":
                found += [(f"{name}.set", size, problem.model.states[state])]
            elif pulse.operation == "multiply" and problem.model.states[state].min >= 0:
                found += [(f"{name}.multiply", size, Quantity(0, min=0))]
    varying = problem.varying
    for where, part, valid in found:
        if isinstance(part, Expr) and not symbols(problem.bound(part)) & varying:
            yield f"pulses.{where}", problem.bound(part), valid


def _list_times(
    problem: Problem, name: str, pulse: Pulse, values: Mapping[str, Any], keys: NDArray[np.uint64]
) -> tuple[Times, NDArray[np.bool_]]:
    """The times in order, and the rows in which they are undefined."""
    size, end = len(keys), problem.end
    if pulse.rate:
        rate = np.broadcast_to(_evaluate_columns(problem, [pulse.rate], values, size)[:, 0], size)
        return draw_arrivals(rate, end, draws.stream(keys, f"{name} times")), ~(rate >= 0)
    times = _evaluate_columns(problem, pulse.at or [0.0], values, size)
    undefined: Any = np.isnan(times).any(axis=1)
    if isinstance(pulse.every, Calendar):
        times = repeat_yearly(times, pulse.every, end)
    elif pulse.every:
        interval = _find_interval(problem, pulse, values, size)
        times, undefined = repeat_evenly(times, interval, end), undefined | np.isnan(interval[:, 0])
    else:
        times = np.sort(times, axis=1)
    return times if pulse.at else times[:, 1:], undefined


def draw_pulses(
    problem: Problem, name: str, values: Mapping[str, Any], keys: NDArray[np.uint64], draws_a_rule: int
) -> dict[str, Any]:
    """The buffers of one pulse. A rule's times only count the sizes that are drawn for it."""
    pulse, size = problem.pulses[name], len(keys)
    if pulse.when:
        times, undefined = np.zeros((1, draws_a_rule * pulse.is_random)), np.zeros(1, bool)
    else:
        times, undefined = _list_times(problem, name, pulse, values, keys)
    if pulse.is_random:
        times, undefined = np.broadcast_to(times, (size, times.shape[1])), np.broadcast_to(undefined, size)
    times = np.where(abs(times - problem.end) <= problem.end * ROUNDING, problem.end, times)
    is_inside = (times >= 0) & (times <= problem.end)
    member, column = np.nonzero(is_inside)
    # Each member's pulses are followed by one that never comes, or by NaN if its rate or times are undefined.
    counts = is_inside.sum(axis=1)
    places, last = np.arange(len(member)) + member, np.cumsum(counts + 1) - 1
    listed, sizes = np.full((2, len(member) + len(times)), np.inf)
    listed[places] = times[member, column]
    listed[last[undefined]] = np.nan
    if not isinstance(pulse.size, Expr):
        ordinal = places - (last - counts)[member] if pulse.every else column
        chance = draws.uniform_array(
            draws.draw(draws.stream(keys, f"{name} sizes")[member], ordinal.astype(np.uint64))
        )
        given = {
            item: np.broadcast_to(values[item], size)[member] for item in getattr(pulse.size, "names", ())
        }
        sizes[places] = pulse.size.quantile(chance, given) if given else pulse.size.quantile(chance)
    return {
        name_held(name, "times"): listed,
        name_held(name, "sizes"): sizes,
        name_held(name, "first"): np.broadcast_to(last - counts, size).copy(),
    }


class PulseDriver:
    def __init__(self, members: Members, jump: Jump) -> None:
        self.members, self.jump = members, jump
        self.is_listed = jump.when is None or jump.sizes is None
        self.next_time, self.next_size = members.register(), members.register()
        self.place = members.register(0, "int")
        self.fired = members.hold(name_held(jump.name, "fired"))  # how often, at this break

    def start(self, fresh: Value) -> None:
        if not self.is_listed:
            return
        for group in self.members.m.groups(fresh):
            self.place.set(
                group.load(name_held(self.jump.name, "first"), self.members.index, "int"), group.mask
            )
        self._load(fresh)

    def _load(self, lanes: Value) -> None:
        for group in self.members.m.groups(lanes):
            self.next_time.set(group.load(name_held(self.jump.name, "times"), self.place), group.mask)
            self.next_size.set(group.load(name_held(self.jump.name, "sizes"), self.place), group.mask)
        self.members.fail(lanes & self.next_time.is_nan(), Status.NOT_A_NUMBER)

    def arrive(self, lanes: Value) -> None:
        members = self.members
        for _ in members.m.while_any(lambda: lanes & (self.next_time <= members.t)):
            self.act(lanes & (self.next_time <= members.t))

    def act(self, lanes: Value) -> None:
        members, jump = self.members, self.jump
        if jump.when and self.is_listed:
            members.fail(lanes & (self.next_time > 0), NEEDS_DRAWS)
            lanes = lanes & members.sound
        states = [members.state(name) for name in jump.states]
        sizes = members.evaluate(*jump.sizes) if jump.sizes else [self.next_size] * len(states)
        # A size may be another entry itself, which must be read before it jumps.
        sizes = [size.now() if isinstance(size, Register) else size for size in sizes]
        for state, size in zip(states, sizes, strict=True):
            if jump.operation != "set":
                size = state + size if jump.operation == "add" else state * size
            state.set(size, lanes)
        self.fired.set(self.fired + 1, lanes)
        if self.is_listed:
            self.place.set(self.place + 1, lanes)
            self._load(lanes)
