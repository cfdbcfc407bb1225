"""Extremes between two points of the noise grid, drawn from a Brownian bridge.

The stepper sees a straight piece of noise there, and would miss the excursions of the real path. For each
quantity pursued we draw how far it went, move the noisy states that far, and show the reducer that state.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from bloomrisk.models.calculus import derivative
from bloomrisk.models.expression import ZERO, Expr, apply, substitute, symbol, symbols
from bloomrisk.solvers.drivers import draws
from bloomrisk.solvers.drivers.noise import NoiseGrid
from bloomrisk.solvers.machine import Register, Value, emit
from bloomrisk.solvers.machine.elementary import exp, log
from bloomrisk.solvers.reducers.base import Observer
from bloomrisk.solvers.system import name_held


class _Coordinate(NamedTuple):
    name: str
    value: Expr
    strengths: tuple[tuple[str, Expr], ...]  # by the name of each source of noise on it
    logarithmic: bool  # the bridge is drawn for its logarithm, which is exact for multiplicative noise


class Bridge:
    def __init__(
        self, grid: NoiseGrid, observers: Sequence[Observer], clamp: Callable[[int, Value], Value]
    ) -> None:
        self.grid, self.members, self.m, self.clamp = grid, grid.members, grid.m, clamp
        system = self.members.system
        self.coordinates = []
        for name in system.names:
            acting = [source for source in system.sources if name in source.strengths]
            # Only a straight bridge conserves what a shared source moves.
            logarithmic = bool(acting) and all(source.per_capita and not source.others for source in acting)
            strengths = tuple((source.name, source.strengths[name]) for source in acting)
            self.coordinates.append(_Coordinate(name, symbol(name), strengths, logarithmic))
        for name, sd, timescale, value, _ in system.processes:
            strength = sd * apply("sqrt", 2 / timescale)
            self.coordinates.append(_Coordinate(name, value, ((name, strength),), False))
        self.shared = {source.name for source in system.sources if source.others}
        self.named = {process.value: symbol(process.name) for process in system.processes}
        self.searches: dict[Expr, list[Observer]] = {}
        self.since = self.members.register()
        self.before: list[Register] = []
        self.sources: dict[Expr, list[str]] = {}  # of the noise on each pursuit
        for observer in observers:
            for pursuit in filter(self._admit, observer.pursuits()):
                self.searches.setdefault(pursuit, []).append(observer)

    def _admit(self, pursuit: Expr) -> bool:
        """Whether noise moves it. If so, get ready to draw its extremes."""
        noisy = self.sources[pursuit] = [
            name for item, _ in self._slopes(pursuit) for name, _ in item.strengths
        ]
        if noisy:
            self.grid.seed(f"{noisy[0]} up"), self.grid.seed(f"{noisy[0]} down")
            self.before = self.before or [self.members.register() for _ in self.coordinates]
        return bool(noisy)

    def _slopes(self, pursuit: Expr) -> list[tuple[_Coordinate, Expr]]:
        over_names = substitute(pursuit, self.named)
        used = symbols(over_names)
        slopes = [(item, derivative(over_names, item.name)) for item in self.coordinates if item.name in used]
        values = {name: value for value, name in self.named.items()}
        return [(item, substitute(slope, values)) for item, slope in slopes if slope is not ZERO]

    def open(self, lanes: Value) -> None:
        self.since.set(self.members.t, lanes)
        values = self.members.evaluate(*(item.value for item in self.coordinates))
        for register, value in zip(self.before, values, strict=False):
            register.set(value, lanes)

    def close(self, lanes: Value) -> None:
        for pursuit, observers in self.searches.items():
            found, t, scope = self._extreme(pursuit)
            seen = lanes & found & self._is_reached(pursuit, scope)
            for observer in observers:
                observer.see_moment(observer.covering(seen, self.since), t, scope)

    def _is_reached(self, pursuit: Expr, scope: dict[str, Value]) -> Value:
        """The lanes in which nothing stops the path short of this extreme."""
        return self.m.value(True, "mask")

    def _extreme(self, pursuit: Expr) -> tuple[Value, Value, dict[str, Value]]:
        m, members = self.m, self.members
        t, length = m.minimum(members.t, members.latest), members.t - self.since
        scope = members.scope(t, members.y)
        after = dict(
            zip(self.coordinates, emit(m, [item.value for item in self.coordinates], scope), strict=True)
        )
        before = dict(zip(self.coordinates, self.before, strict=True))

        @cache
        def find_strengths(item: _Coordinate) -> dict[str, Value]:
            found = {}
            for name, expression in item.strengths:
                [strength] = emit(m, [expression], scope)
                found[name] = strength if name in self.shared else abs(strength)
                if item.logarithmic:  # Noise such as sqrt(P) is unbounded relative to a vanishing P.
                    relative = m.minimum(found[name] / after[item], 1 / m.apply("sqrt", length))
                    found[name] = m.select((after[item] > 0) & (before[item] > 0), relative, 0.0)
            return found

        # The pursued quantity, to first order: its change, and each source's share in its noise.
        gain, shares = m.value(0.0), dict[str, Value]()
        for item, slope_expression in self._slopes(pursuit):
            slope, change = emit(m, [slope_expression], scope)[0], after[item] - before[item]
            if item.logarithmic:
                alive = (after[item] > 0) & (before[item] > 0)
                slope, change = slope * after[item], m.select(alive, log(after[item] / before[item]), 0.0)
            gain = m.fma(slope, change, gain)
            for name, strength in find_strengths(item).items():
                shares[name] = shares[name] + slope * strength if name in shares else slope * strength
        scale = m.dot([1.0] * len(shares), [*map(abs, shares.values())])  # or squares of 1e-200 would vanish
        shares, gain = {item: share / scale for item, share in shares.items()}, gain / scale
        variance = m.dot([*shares.values()], [*shares.values()])

        # min(P) and first_time(P < 1) must agree, so the draw goes by source and direction, not by reducer.
        lead = next(iter(shares))
        seed = m.select(shares[lead] > 0, self.grid.seed(f"{lead} up"), self.grid.seed(f"{lead} down"))
        moment = m.apply("bits", self.since)
        reach = 2 * variance * length * draws.exponential(draws.draw(seed, moment ^ (moment >> 32)))
        excess = (m.apply("sqrt", m.fma(gain, gain, reach)) - abs(gain)) * 0.5 / variance

        scope["t"] = m.select(gain > 0, t, self.since)
        for place, item in enumerate(self.coordinates):
            value = m.select(gain > 0, after[item], before[item])
            if names := [name for name, _ in item.strengths if name in shares]:
                strengths = [find_strengths(item)[name] for name in names]
                move = m.dot([shares[name] for name in names], strengths) * excess
                value = value * exp(move) if item.logarithmic else value + move
            if place < len(members.y):
                scope[item.name] = self.clamp(place, value)
            else:
                scope[name_held(item.name, "level")], scope[name_held(item.name, "slope")] = (
                    value,
                    m.value(0.0),
                )
        return excess > 0, m.fma(length, 0.5, self.since), scope
