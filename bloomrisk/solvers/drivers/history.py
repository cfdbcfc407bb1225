"""The past that delays read: recorded a step at a time in a ring, and replayed a lag later.

A row of the ring holds one step's polynomial for each delayed expression. A break leaves a *mark*, since what
jumps or bends there does so again, one derivative further on, when each lag has passed.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from bloomrisk.models.calculus import derivative
from bloomrisk.models.expression import ZERO, Expr, symbols
from bloomrisk.solvers.bounds import Bounds
from bloomrisk.solvers.drivers.delays import DEGREE, Delay
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Operand, Register, Value, emit
from bloomrisk.solvers.reducers.path import Path, track_linear_parts
from bloomrisk.solvers.status import Status
from bloomrisk.solvers.steppers.step import Step
from bloomrisk.solvers.system import OdeSystem

HISTORY_BYTES = 2**28  # for all the members that one thread runs at a time
FEWEST_LANES = 16  # the ring is shared out among at least this many

_NODES = ((1 - np.cos(np.linspace(0, math.pi, DEGREE + 1))) / 2).tolist()
# From the changes since the first node to the coefficients of s, s^2 and so on.
_FIT = np.linalg.inv(np.vander(_NODES[1:], DEGREE + 1, increasing=True)[:, 1:]).tolist()
_UNTIL, _PER_STEP, _MARK_TIME, _MARK_ORDER, _MARK_ROW, _SHARED = range(6)  # a row's first columns
_PER_SOURCE = DEGREE + 2  # coefficients and a tolerance
_ROUGHEST_UNMARKED = 3  # a jump in this derivative is left to error control
_MOST_SPANNED = 8  # recorded steps in one step, or a brief spike in the past could be missed
_MOST_ITERATIONS = 8
_ROUNDING = 1e-13


def size_history(system: OdeSystem, lanes: int) -> tuple[int, int]:
    """The rows of each lane's ring, which is a power of two, and the numbers in a row."""
    width = _SHARED + _PER_SOURCE * len({delay.source for delay in system.delays})
    return 1 << ((HISTORY_BYTES // (8 * width * max(lanes, FEWEST_LANES))).bit_length() - 1 or 1), width


def _fit_polynomial(values: Sequence[Value]) -> list[Value]:
    changes = [value - values[0] for value in values[1:]]
    return [values[0], *(values[0].machine.dot(row, changes) for row in _FIT)]


def _evaluate_polynomial(coefficients: Sequence[Value], s: Operand) -> Value:
    return reduce(lambda total, term: term.machine.fma(total, s, term), coefficients[::-1])


class _Source:
    """An expression that is recorded."""

    def __init__(self, members: Members, expression: Expr, column: int) -> None:
        self.expression, self.column, names = expression, column, members.system.names
        self.what = track_linear_parts(expression, tuple(names))
        slopes = {
            place: derivative(expression, name)
            for place, name in enumerate(names)
            if name in symbols(expression)
        }
        self.slopes = {place: slope for place, slope in slopes.items() if slope is not ZERO}
        self.last, self.tolerance = members.register(), members.register()


class _Lag:
    """How far the delays with one lag have read. Rows and marks are counted from the start, as floats."""

    def __init__(self, members: Members, lag: Expr) -> None:
        self.lag = members.evaluate(lag)[0]
        self.delays = [delay for delay in members.system.delays if delay.lag is lag]
        self.started = members.register(False, "mask")  # the lag has passed
        self.row, self.mark = members.register(), members.register()
        self.next_time, self.next_row = members.register(math.inf), members.register(math.inf)
        self.next_order = members.register()


class History:
    def __init__(self, members: Members, bounds: Bounds, size: Register) -> None:
        """`size` is that of the next step."""
        self.members, self.bounds, self.size = members, bounds, size
        self.m = m = members.m
        delays = members.system.delays
        self.sources = {
            source: _Source(members, source, _SHARED + _PER_SOURCE * place)
            for place, source in enumerate(dict.fromkeys(delay.source for delay in delays))
        }
        self.lags = [_Lag(members, lag) for lag in dict.fromkeys(delay.lag for delay in delays)]
        self.since, self.per_step = members.hold("_replay since"), members.hold("_replay per step")
        self.rates = {delay: [members.hold(delay.name_held(n)) for n in range(DEGREE)] for delay in delays}
        self.aims = {delay: members.register() for delay in delays}  # the values replayed at the step's end
        self.rows, self.marks = members.register(), members.register()  # how many have been written
        self.has_draft = members.register(False, "mask")  # the next row holds a step that was not accepted
        self.is_smooth = members.register(False, "mask")  # no break since the last row
        self.again = members.register(False, "mask")
        self.iterations, self.mismatch = members.register(), members.register(math.inf)
        self.order = members.register()  # the lowest derivative that jumps at this break

        width, lane, count = size_history(members.system, 1)[1], m.register(0, "int"), m.register(0, "int")
        for group in m.groups(m.value(True, "mask")):
            lane.set(count + group.rank, group.mask)
            count.set(count + group.count)
        self.first, self.stride = m.register(lane * width), m.register(count * width)
        self.capacity = m.register(m.setting("history_rows"))
        self.wrap = m.register(self._to_bits(self.capacity - 1) & (2**52 - 1))

    def _to_bits(self, whole: Value) -> Value:
        return self.m.apply("bits", whole + 2.0**52)

    def _locate(self, row: Value) -> Value:
        return (self._to_bits(row) & self.wrap) * self.stride + self.first

    def _read(self, cell: Value, column: int) -> Value:
        return self.m.gather("history", cell + column)

    def _write(self, lanes: Value, row: Value, columns: dict[int, Value]) -> None:
        cell = self._locate(row)
        cells = {column: cell + column for column in columns}
        for group in self.m.groups(lanes):
            for column, value in columns.items():
                group.store("history", cells[column], value)

    def _is_read(self, lag: _Lag) -> Value:
        return (lag.lag > 0) & (lag.lag <= self.members.end * (1 + _ROUNDING))

    @property
    def next_time(self) -> Value:
        return reduce(self.m.minimum, [lag.next_time.now() for lag in self.lags])

    def arrive(self, lanes: Value, others_due: Value) -> None:
        """Goes first at a break: passes the marks that are due, so that pulses see the delayed values."""
        m, members = self.m, self.members
        self.order.set(math.inf, lanes)
        for lag in self.lags:
            members.fail(lanes & ~(lag.lag >= 0), Status.OUT_OF_BOUNDS)
            jumped = m.register(lanes & self.marks.equals(0))

            def find_due(lag: _Lag = lag) -> Value:
                return lanes & (lag.next_time <= members.t * (1 + _ROUNDING))

            for _ in m.while_any(find_due):
                due = find_due()
                self.order.set(m.minimum(self.order, lag.next_order + 1), due)
                jumped.set(True, due & lag.next_order.equals(0))
                lag.started.set(True, due)
                lag.row.set(lag.next_row, due)
                lag.mark.set(lag.mark + 1, due)
                self._load_mark(lag, due)
            for _ in m.if_any(jumped):
                values = self._look_up(lag, jumped & lag.started, members.t, m.register(lag.row))
                for delay, value in zip(lag.delays, values, strict=True):
                    members.state(delay.state).set(self._clamp(delay, value), jumped)
        self.order.set(1.0, lanes & (others_due | self.order.equals(math.inf)))

    def _clamp(self, delay: Delay, value: Value) -> Value:
        return self.bounds.clamp(self.members.system.names.index(delay.state), value)

    def _load_mark(self, lag: _Lag, lanes: Value) -> None:
        m, cell, exists = self.m, self._locate(lag.mark), (lag.mark < self.marks) & self._is_read(lag)
        time = self._read(cell, _MARK_TIME)
        time = m.maximum(time + lag.lag, time * (1 + 4 * _ROUNDING))
        lag.next_time.set(m.select(exists, time, math.inf), lanes)
        lag.next_row.set(m.select(exists, self._read(cell, _MARK_ROW), math.inf), lanes)
        lag.next_order.set(self._read(cell, _MARK_ORDER), lanes)

    def leave(self, lanes: Value) -> None:
        """Goes last at a break, and marks it."""
        m, members = self.m, self.members
        jumps = self.marks.equals(0)
        for source, value in zip(self.sources.values(), members.evaluate(*self.sources), strict=True):
            jumps = jumps | ~(abs(value - source.last) <= source.tolerance * 0.01)
            source.last.set(value, lanes)
        order = m.select(jumps, 0.0, self.order)
        marked = lanes & (order < _ROUGHEST_UNMARKED)
        columns = {_MARK_TIME: members.t.now(), _MARK_ORDER: order, _MARK_ROW: self.rows.now()}
        self._write(marked, self.marks, columns)
        self.marks.set(self.marks + 1, marked)
        self.is_smooth.set(False, marked)
        self.has_draft.set(False, lanes)
        for lag in self.lags:
            self._load_mark(lag, marked)

    def _look_up(self, lag: _Lag, lanes: Value, t: Value, row: Register) -> list[Value]:
        """The delayed values at `t`, moving `row` on to it. Past the last row, they are a guess."""
        m, members, then = self.m, self.members, t - lag.lag
        last = m.minimum(lag.next_row, self.rows + m.select(self.has_draft, 1.0, 0.0)) - 1
        until = m.register(self._read(self._locate(row), _UNTIL))
        for _ in m.while_any(lambda: lanes & (until < then) & (row < last)):
            row.set(row + 1, lanes & (until < then) & (row < last))
            until.set(self._read(self._locate(row), _UNTIL))
        cell = self._locate(row)
        s = m.fma(then - until, self._read(cell, _PER_STEP), 1.0)
        is_ahead = lanes & (then > members.t) & ~self.has_draft
        can_extend = self.is_smooth & (s < 4)
        s = m.maximum(m.minimum(s, m.select(is_ahead | (row >= self.rows), 4.0, 1.0)), 0.0)
        befores = emit(m, [d.before for d in lag.delays], {**members.held, "t": m.minimum(t, members.latest)})
        values = []
        for delay, before in zip(lag.delays, befores, strict=True):
            source = self.sources[delay.source]
            value = _evaluate_polynomial([self._read(cell, source.column + n) for n in range(DEGREE + 1)], s)
            values.append(
                m.select(
                    lanes,
                    m.select(is_ahead & ~can_extend, source.last, value),
                    m.select(lag.lag > 0, before, 0.0),
                )
            )
        return values

    def limit_step(self) -> None:
        m, members = self.m, self.members
        for lag in self.lags:
            far = lag.row + _MOST_SPANNED
            reach = self._read(self._locate(far), _UNTIL) + lag.lag - members.t
            limited = members.running & lag.started & (far < self.rows)
            self.size.set(m.minimum(self.size, m.maximum(reach, members.t * 1e-11)), limited)

    def _find_briefest(self) -> Value:
        """A step so short that how it crosses a jump does not matter. Error control lets it pass."""
        m, members = self.m, self.members
        shortest = reduce(m.minimum, [m.select(lag.lag > 0, lag.lag, members.end) for lag in self.lags])
        span = m.maximum(m.minimum(shortest, members.end), members.end * 1e-4)
        return m.maximum(span * members.rtol * 0.1, members.t * 1e-11)

    def replay(self, until: Value) -> None:
        """Set the delayed states on the course that they take over this step."""
        m, members = self.m, self.members
        running, h = members.running.now(), until - members.t
        per_h, is_brief = 1 / h, h < self._find_briefest()
        self.since.set(members.t, running)
        self.per_step.set(per_h, running)  # A lane that waits at a break has a step of 0.
        for lag in self.lags:
            reading, row = running & lag.started, m.register(lag.row)
            samples = []
            for node in _NODES:
                samples.append(self._look_up(lag, reading, m.fma(h, node, members.t), row))
                if not node:
                    lag.row.set(row, reading & (row < self.rows))
            for delay, values in zip(lag.delays, zip(*samples, strict=True), strict=True):
                start, *powers = _fit_polynomial(values)
                line = [values[-1] - start, *[0.0] * (DEGREE - 1)]
                for n, (rate, power) in enumerate(zip(self.rates[delay], powers, strict=True)):
                    rate.set(m.select(is_brief, line[n], power * (n + 1)) * per_h, running)
                place = members.system.names.index(delay.state)
                members.y[place].set(self._clamp(delay, start), running)
                members.rates[place].set(self.rates[delay][0], running)
                self.aims[delay].set(values[-1])

    def _record(self, lanes: Value, step: Step, until: Value) -> tuple[dict[Expr, list[Value]], Value]:
        """Write the next row. Returns its polynomials, and the squared error with which they fit."""
        m, members, error = self.m, self.members, self.m.value(0.0)
        columns, polynomials = {_UNTIL: until, _PER_STEP: 1 / step.h}, {}
        for source in self.sources.values():
            path, expression = Path(members, step, self.bounds.clamp, source.what), source.what.expression
            inner = [path.point(m.value(node)) for node in _NODES[1:-1]]
            values = [path.value(expression, point) for point in (path.first, *inner, path.last)]
            polynomials[source.expression] = polynomial = _fit_polynomial(values)
            tolerance = self._find_tolerance(source, step, m.maximum(abs(values[0]), abs(values[-1])))
            source.tolerance.set(tolerance, lanes)
            if expression.value not in path.curves:
                miss = path.value(expression, path.point(m.value(0.5))) - _evaluate_polynomial(
                    polynomial, 0.5
                )
                # The highest power's Chebyshev coefficient sees an odd kink, which the middle does not.
                miss = m.fma(abs(polynomial[-1]), 2.0 ** (-1 - 2 * DEGREE), abs(miss)) / tolerance
                error = m.fma(miss, miss, error)
            columns |= dict(enumerate([*polynomial, values[-1]], source.column))
        self._write(lanes, self.rows, columns)
        return polynomials, m.select(step.h < self._find_briefest(), error * 0.0, error)

    def _find_tolerance(self, source: _Source, step: Step, size: Value) -> Value:
        """What the states' own tolerances amount to in this expression."""
        m, members = self.m, self.members
        tolerance = m.fma(size, members.rtol, 1e-300 if source.slopes else members.atol + 1e-300)
        scope = members.scope(m.minimum(step.t + step.h, members.latest), step.end)
        for place, slope in zip(source.slopes, emit(m, [*source.slopes.values()], scope), strict=True):
            share = abs(slope) * m.fma(
                abs(step.end[place]), members.rtol, self.bounds.tolerances.slack[place]
            )
            tolerance = m.maximum(m.select(share < math.inf, share, 0.0), tolerance)
        return tolerance

    def judge(self, step: Step, until: Value, error: Value) -> Value:
        """The step's squared error, with that of its record.

        A step longer than a lag reads its own result. It is taken again until that agrees with the guess.
        """
        m, members = self.m, self.members
        running, mismatch = members.running.now(), m.register()
        polynomials, misfit = self._record(running, step, until)
        for lag in self.lags:
            overlaps = running & lag.started & (lag.lag < step.h)
            for _ in m.if_any(overlaps):
                for delay in lag.delays:
                    found = _evaluate_polynomial(polynomials[delay.source], 1 - lag.lag / step.h)
                    share = (found - self.aims[delay]) / self.sources[delay.source].tolerance
                    mismatch.set(m.fma(share, share, mismatch), overlaps)
        converges = (mismatch > 1) & (mismatch * 4 < self.mismatch) & (self.iterations < _MOST_ITERATIONS)
        self.again.set(running & converges)
        members.running.set(False, self.again)  # until `keep`, so that their step sizes stay as they are
        self.iterations.set(m.select(converges, self.iterations + 1, 0.0), running)
        self.mismatch.set(m.select(converges, mismatch, math.inf), running)
        self.has_draft.set(converges | ((mismatch > 0) & (mismatch < 1e8)), running)
        return m.maximum(error + misfit, m.select((error + misfit).is_nan(), math.nan, mismatch))

    def keep(self, accepted: Value, step: Step, until: Value, cut_short: Value | None) -> None:
        m, members, cell = self.m, self.members, self._locate(self.rows)
        members.running.set(True, self.again)
        if cut_short is not None:
            for _ in m.if_any(cut_short):
                self._record(accepted & cut_short, step, until)
        for source in self.sources.values():
            source.last.set(self._read(cell, source.column + DEGREE + 1), accepted)
        self.rows.set(self.rows + 1, accepted)
        self.has_draft.set(False, accepted)
        self.is_smooth.set(True, accepted)
        behind = [m.maximum(self.rows - lag.row, self.marks - lag.mark) for lag in self.lags]
        full = [
            self._is_read(lag) & (n >= self.capacity - 1) for lag, n in zip(self.lags, behind, strict=True)
        ]
        members.fail(accepted & m.any_of(full), Status.HISTORY_FULL)
