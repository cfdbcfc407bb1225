"""Storms and harvests. Each member's are drawn beforehand, into one list for the block."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bloomrisk.errors import InputError
from bloomrisk.models.expression import Expr, constant
from bloomrisk.solvers.drivers import draws
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value, provider
from bloomrisk.solvers.problem import Problem, Pulse
from bloomrisk.solvers.status import Status
from bloomrisk.solvers.system import Jump, name_held

MAX_PULSES = 1_000_000


def _per_member(problem: Problem, items: Any, values: Mapping[str, Any], size: int) -> NDArray[np.float64]:
    expressions = [problem.bound(item) if isinstance(item, Expr) else constant(item) for item in items]
    rows = [np.broadcast_to(row, size) for row in provider(values, size)(expressions)]
    return np.array(rows).reshape(len(rows), size)


def most_pulses(problem: Problem, values: Mapping[str, Any], size: int) -> float:
    """How many pulses the busiest member expects."""
    total = 0.0
    for name, pulse in problem.pulses.items():
        rates = _per_member(problem, [pulse.rate or 0.0], values, size)
        expected = np.nanmax(rates, initial=0) * problem.end
        if expected > MAX_PULSES:
            raise InputError(
                f"pulses.{name}.rate gives {expected:.3g} pulses a member; the limit is {MAX_PULSES:,}. "
                "Write so steady a supply as a term in the equations."
            )
        total += expected + len(pulse.at)
    return total


def _arrivals(rate: NDArray[np.float64], end: float, seeds: NDArray[np.uint64]) -> NDArray[np.float64]:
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


def draw_pulses(
    problem: Problem, name: str, pulse: Pulse, values: Mapping[str, Any], keys: NDArray[np.uint64]
) -> dict[str, Any]:
    size = len(keys)
    if pulse.rate is None:
        times = np.sort(_per_member(problem, pulse.at, values, size).T, axis=1)
        undefined = np.isnan(times).any(axis=1)
    else:
        rate = _per_member(problem, [pulse.rate], values, size)[0]
        times, undefined = _arrivals(rate, problem.end, draws.stream(keys, f"{name} times")), ~(rate >= 0)
    member, ordinal = np.nonzero((times >= 0) & (times <= problem.end))
    # Each member's pulses are followed by one that never comes, or by NaN if its rate or times are undefined.
    counts = np.bincount(member, minlength=size)
    places, last = np.arange(len(member)) + member, np.cumsum(counts + 1) - 1
    listed, sizes = np.full((2, len(member) + size), np.inf)
    listed[places] = times[member, ordinal]
    listed[last[undefined]] = np.nan
    if not isinstance(pulse.size, Expr):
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
        name_held(name, "first"): last - counts,
    }


class PulseDriver:
    def __init__(self, members: Members, jump: Jump) -> None:
        self.members, self.jump = members, jump
        self.next_time, self.next_size = members.register(), members.register()
        self.place = members.register(0, "int")

    def start(self, fresh: Value) -> None:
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
        members, jump, state = self.members, self.jump, self.members.state(self.jump.state)
        for _ in members.m.while_any(lambda: lanes & (self.next_time <= members.t)):
            due = lanes & (self.next_time <= members.t)
            size = self.next_size if jump.size is None else members.evaluate(jump.size)[0]
            state.set(state + size if jump.operation == "add" else state * size, due)
            self.place.set(self.place + 1, due)
            self._load(due)
