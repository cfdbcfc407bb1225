"""The loop that takes a block of members from start to end, a member to a lane.

Each lane has its own time and step, and takes the next member as soon as its own is done. Nothing that a
lane computes depends on another, so a member's result is the same whatever its lane or its block.
"""

import math
from collections.abc import Callable
from functools import reduce

from bloomrisk.models.expression import ZERO, symbols
from bloomrisk.solvers.bounds import Bounds
from bloomrisk.solvers.diagnosis import Diagnosis
from bloomrisk.solvers.drivers import Driver
from bloomrisk.solvers.drivers.history import History
from bloomrisk.solvers.drivers.noise import NoiseGrid, ProcessDriver, WhiteNoiseDriver
from bloomrisk.solvers.drivers.rule_bridge import RuleBridge
from bloomrisk.solvers.drivers.rules import Postponement, Pulses
from bloomrisk.solvers.drivers.series import make_series_driver
from bloomrisk.solvers.drivers.switches import TimeSwitches
from bloomrisk.solvers.equations import Equations
from bloomrisk.solvers.handover import Handover
from bloomrisk.solvers.lane_state import ROUNDING, Members
from bloomrisk.solvers.machine import Machine, Value
from bloomrisk.solvers.problem import MAX_GRID_STEPS
from bloomrisk.solvers.reducers import make_observer
from bloomrisk.solvers.reducers.bridge import Bridge
from bloomrisk.solvers.reducers.path import Path
from bloomrisk.solvers.reducers.seasons import Seasons
from bloomrisk.solvers.saving import Saver
from bloomrisk.solvers.sliding import Sliding
from bloomrisk.solvers.state_switches import Crossings
from bloomrisk.solvers.status import Status, Trouble
from bloomrisk.solvers.steppers.control import Controller
from bloomrisk.solvers.steppers.rodas import Rodas
from bloomrisk.solvers.steppers.runge_kutta import RungeKutta
from bloomrisk.solvers.steppers.step import Step
from bloomrisk.solvers.system import OdeSystem

_SHORTEST_STEP = 2.0**-46  # relative to the time; any shorter, and rounding would undo its shrinking
_SHORT_RUN = 600  # steps, before which none is told from another


class Kernel:
    def __init__(
        self,
        m: Machine,
        system: OdeSystem,
        method: type[Step],
        make_equations: Callable[[Members], Equations] = Equations,
    ) -> None:
        self.m, self.system, self.method = m, system, method
        self.members = members = Members(m, system)
        self.equations = make_equations(members)
        self.bounds = Bounds(members, self.equations)
        self.tolerances = self.bounds.tolerances
        self.sliding = Sliding(members) if system.surfaces else None
        self.controller = Controller(members, method.error_order)
        self.crossings = Crossings(members) if system.state_switches else None
        self.saver = Saver(members, self.bounds.clamp) if system.keep else None
        self.pulses = [Pulses(members, self.bounds.clamp)] if system.jumps else []
        self.rules = next((pulses for pulses in self.pulses if pulses.rules), None)
        self.history = History(members, self.bounds, self.controller.size) if system.delays else None
        series = [make_series_driver(members, sheet) for sheet in system.sheets]
        self.switches = TimeSwitches(members, series) if system.switches else None
        self.drivers: list[Driver] = [*series]
        self.grid = grid = NoiseGrid(members) if system.processes or system.sources else None
        if grid:
            # A pulse may depend on the weather, and the strength of noise on the state after a pulse.
            self.drivers += [
                grid,
                *(ProcessDriver(grid, process) for process in system.processes),
                *self.pulses,
            ]
            self.drivers += [WhiteNoiseDriver(grid, source) for source in system.sources]
        else:
            self.drivers += self.pulses
        self.observers = [make_observer(members, reducer) for reducer in system.reducers]
        self.seasons = [
            Seasons(item, f"reduced {place}")
            for place, item in enumerate(self.observers)
            if item.reducer.seasons
        ]
        self.bridge: Bridge | None = None
        if grid and self.rules:
            self.bridge = RuleBridge(grid, self.observers, self.bounds.clamp, self.rules)
        elif grid:
            self.bridge = Bridge(grid, self.observers, self.bounds.clamp)
        # These remember something of each step that is tried, so one cannot be taken twice.
        is_repeatable = not (self.history or self.crossings or self.sliding or system.function)
        self.put_off = Postponement(self.rules) if self.rules and is_repeatable else None
        self.forced_steps = members.register()
        others = self.pulses or grid or self.history or self.switches or self.sliding or system.function
        self.lone_series = series[0] if len(series) == 1 and not others else None
        self.next_edge = members.register()  # of a window, or the end
        self.handover = Handover(members, self.controller)
        self.diagnosis = Diagnosis(members, self.handover, self.crossings, self.sliding)
        self.next_member = m.register(0, "int")
        self.empty = m.register(True, "mask")
        self.watch_from = m.register(m.minimum(m.setting("max_steps"), _SHORT_RUN))

    def run(self) -> None:
        m, members = self.m, self.members
        for _ in m.while_any(lambda: members.running | members.waiting | self.empty):
            for _ in m.while_any(lambda: self._ready() | self.empty | (members.running & members.stale)):
                self._refill()
                for _ in m.if_any(self._ready()):
                    self._pass_break(self._ready())
                for _ in m.if_any(members.running & members.stale):
                    self._refresh(members.running & members.stale)
            self._step()

    def _ready(self) -> Value:
        members = self.members
        if not self.switches:
            return members.waiting.now()
        # The search for the next switch costs as much for one lane as for all, so lanes wait for each other.
        return members.waiting & (self.switches.are_shared | ~self.m.anywhere(members.running))

    def _refill(self) -> None:
        m, members = self.m, self.members
        for _ in m.if_any(self.empty):
            size, turn = m.setting("queue_size", "int"), m.register(0, "int")
            for group in m.groups(self.empty):
                turn.set(self.next_member + group.rank, group.mask)
                self.next_member.set(self.next_member + group.count)
            fresh = self.empty & (turn < size)
            self.empty.set(False)
            for group in m.groups(fresh):
                members.index.set(group.load("queue", turn, "int"), group.mask)
                group.load_inputs(members.index)
            resumed = fresh & (m.setting("resuming") > 0)
            self.handover.resume(resumed)
            self.controller.start(fresh)
            self._start(fresh & ~resumed)

    def _start(self, fresh: Value) -> None:
        members = self.members
        for _ in self.m.if_any(fresh):
            members.reset(fresh)
            members.pause(fresh)
            for part in filter(None, [self.saver, self.grid, *self.pulses]):
                part.start(fresh)
            self.bounds.start(fresh)
            if self.system.cycles.pace is not ZERO:
                most = self.m.maximum(self.m.setting("max_steps"), MAX_GRID_STEPS)
                self.diagnosis.fail(
                    fresh & (members.end > self.controller.longest * most), Trouble.FAST_CYCLE
                )

    def _pass_break(self, lanes: Value) -> None:
        m, members = self.m, self.members
        sound = lanes & members.sound
        for pulses in self.pulses:
            pulses.begin_break()
        if self.sliding:
            self.sliding.note_gaps(sound)
        if self.bridge:
            self.bridge.close(sound & (members.t > self.bridge.since))
        for seasons in self.seasons:
            seasons.close(sound)
        if self.history:
            self.history.arrive(sound, m.any_of([driver.next_time <= members.t for driver in self.drivers]))
        for driver in self.drivers:
            driver.arrive(sound)
        if self.sliding:
            self.sliding.decide(sound)
        if self.history:
            self.history.leave(sound)
        # Between the start and the end, only these can put a state where no step would.
        may_jump = self.pulses or self.grid or self.history
        moved = sound if may_jump else sound & (members.t.equals(0) | (members.t >= members.end))
        for _ in m.if_any(moved):
            self.bounds.check(moved)
        for item in self.observers:
            item.at_break(sound)
        if self.bridge:
            self.bridge.open(sound)

        stop = members.end.now()
        edges = [edge for item in self.observers for edge in item.edges()]
        edges += [self.history.next_time] if self.history else []
        times = [driver.next_time for driver in self.drivers if driver not in self.pulses]
        times += [*edges, *(time for pulses in self.pulses for time in pulses.list_next_times())]
        for time in times:
            stop = m.minimum(m.select(time > members.t, time, math.inf), stop)
        # Of times that differ by rounding alone the last stands for all, so that their order is as written.
        horizon = m.minimum(stop * (1 + ROUNDING), members.end)
        for time in [*times, members.end] if times else ():
            stop = m.select(time <= horizon, m.maximum(time, stop), stop)
        if self.lone_series:
            ahead = [m.select(edge > members.t, edge, math.inf) for edge in edges]
            self.next_edge.set(reduce(m.minimum, ahead, members.end.now()) * (1 - 2 * ROUNDING), sound)
        members.stop.set(stop, sound)
        members.latest.set(stop, sound)
        if self.switches:
            self.switches.bring_stop_forward(sound & (members.t < members.end))

        going = lanes & members.sound & (members.t < members.end)
        members.waiting.set(False, lanes)
        members.running.set(True, going)
        members.stale.set(True, going)
        for _ in m.if_any(lanes & ~going):
            self._retire(lanes & ~going)

    def _retire(self, lanes: Value) -> None:
        m, members = self.m, self.members
        results = {
            "status": members.status,
            "steps": members.steps + self.forced_steps,
            "stiff": self.handover.was_stiff,
            "vanished": m.select(self.bounds.vanished, 1.0, 0.0),
            **{f"final {place}": value for place, value in enumerate(members.y)},
            **{
                f"reduced {place}": item.answer()
                for place, item in enumerate(self.observers)
                if not item.reducer.seasons
            },
        }
        results["culprit"] = self.diagnosis.trouble
        if self.rules:
            is_endless = members.status.equals(Status.ENDLESS_RULE)
            results["culprit"] = m.select(is_endless, self.rules.culprit, self.diagnosis.trouble)
        if self.saver:
            self.saver.finish(lanes)
        for group in m.groups(lanes):
            for buffer, value in results.items():
                group.store(buffer, members.index, value)
        self.empty.set(True, lanes)

    def _refresh(self, lanes: Value) -> None:
        members = self.members
        self.equations.hold_steady_parts()
        rates = self.equations.rates(members.t, members.y)
        for register, rate in zip(members.rates, rates, strict=True):
            register.set(rate, lanes)
        members.stale.set(False, lanes)
        members.fail(lanes & self.m.any_of([rate.is_nan() for rate in rates]), Status.NOT_A_NUMBER)
        self.bounds.refresh(lanes)
        if self.crossings:
            self.crossings.refresh(lanes)
        first = lanes & self.controller.size.equals(0)
        for _ in self.m.if_any(first):
            self.controller.choose_first(first, self.tolerances.list_first_slacks())
        leaving = lanes & members.running & self.handover.leaving
        for _ in self.m.if_any(leaving):
            self.handover.park(leaving)
            self.empty.set(True, leaving)

    def _step(self) -> None:
        m, members, size = self.m, self.members, self.controller.size
        t, running = members.t.now(), members.running.now()
        if self.history:
            self.history.limit_step()
        lands = m.fma(size, 1.01, t) >= members.stop
        until = m.select(lands, members.stop, t + size)
        if self.history:
            self.history.replay(until)
        step = self.method(self.equations, t, until - t, members.y, members.rates)
        weights = self.tolerances.weigh(step)
        error = step.error(weights)
        if isinstance(step, RungeKutta):
            limited = self.handover.may_gain(step, weights)
        error = self.bounds.with_overshoot(step, error)
        if self.system.cycles.phases:
            error = self.controller.judge_phases(step, until, error)
        if self.history:
            error = self.history.judge(step, until, error)
        if self.crossings:
            error = self.crossings.judge(step, until, error)
        accepted = running & (error <= 1)
        if self.put_off:
            accepted, running = self.put_off.withhold(accepted, running, step, until)
        self.controller.update(step.h, error, accepted, lands)
        members.steps.set(members.steps + 1, running)
        if isinstance(step, Rodas):
            self.handover.watch_stiff(step, accepted)
        else:
            self.handover.watch_explicit(step.h, limited, accepted & ~lands)

        taken, fires = step, None
        for cutter in filter(None, [self.sliding, self.rules]):
            taken, until, is_cut = cutter.cut(accepted, taken, until)
            members.pause(is_cut)
            fires = is_cut if fires is None else fires | is_cut
        if self.saver:
            self.saver.see_step(accepted, taken, until)
        for item in self.observers:
            item.see_step(
                item.covering(accepted, t), lambda what: Path(members, taken, self.bounds.clamp, what)
            )
        if self.history:
            self.history.keep(accepted, taken, until, fires)
        for registers, values in [(members.y, taken.end), (members.rates, taken.rates_at_end)]:
            for register, value in zip(registers, values, strict=True):
                register.set(value, accepted)
        members.t.set(until, accepted)
        self._end_stretch(accepted & lands)
        self.bounds.confine(accepted)
        self.tolerances.grow(accepted)

        stuck = running & (size <= m.fma(t, _SHORTEST_STEP, 1e-290))
        is_slow = members.running & ~members.stale & (members.steps >= self.tolerances.next_probe)
        for _ in m.if_any(stuck | is_slow | (running & (members.steps >= self.watch_from))):
            for _ in m.if_any(is_slow):
                self.tolerances.allow_for_rounding(is_slow, step)
            self._count_long_run(running, accepted & (lands | (step.h >= self.controller.longest * 0.99)))
            for _ in m.if_any(stuck):
                self._give_up(stuck, error)
        if self.put_off:
            self.put_off.release()

    def _end_stretch(self, lanes: Value) -> None:
        """On daily data nearly every step ends at a stamp, which alone needs no full break."""
        members, series = self.members, self.lone_series
        if series:
            for _ in self.m.if_any(lanes):
                plain = lanes & (members.t < self.next_edge)
                series.arrive(plain)
                plain = plain & (series.next_time < self.next_edge)
                for item in self.observers:
                    if symbols(item.reducer.expression) & members.held.keys():
                        item.at_break(plain)
                for register in (members.stop, members.latest):
                    register.set(series.next_time, plain)
                members.stale.set(True, plain)
                members.pause(lanes & ~plain)
        else:
            members.pause(lanes)

    def _count_long_run(self, running: Value, forced: Value) -> None:
        """A step that a break or `max_step` imposed is no sign of trouble, and does not use up the budget."""
        members = self.members
        watched = running & (members.steps >= self.watch_from)
        self.forced_steps.set(self.forced_steps + 1, watched & forced)
        members.steps.set(members.steps - 1, watched & forced)
        spent = watched & (members.steps >= self.m.setting("max_steps"))
        for _ in self.m.if_any(spent):
            self.diagnosis.explain(issubclass(self.method, RungeKutta), spent & (members.t < members.end))

    def _give_up(self, stuck: Value, error: Value) -> None:
        """The step has shrunk to nothing."""
        m, members = self.m, self.members
        rescued = self.bounds.rescue(stuck, m.fma(members.t, 1e-9, 1e-280))
        self.controller.size.set(0.0, rescued)
        huge = m.any_of([abs(value) > 1e100 for value in (*members.y, *members.rates)])
        members.fail(stuck & ~rescued, m.select(error.is_nan() & ~huge, Status.NOT_A_NUMBER, Status.BLOW_UP))
