"""Walk along an interval in pieces, halving each piece that is in doubt."""

from collections.abc import Iterator
from dataclasses import dataclass

from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Operand, Register, Value
from bloomrisk.solvers.status import Status

_PATIENCE = 200  # pieces, after which doubt that halving does not settle is given up ever sooner
_OVER_HALF_A_DIGIT = 1.01 * 2.0**-53
_PIECES_PER_STEP = 64  # how many pieces use up one step of a member's budget


@dataclass
class Piece:
    left: Value
    right: Value
    lanes: Value
    finest: Value  # it cannot be halved
    coarse: Value  # it should be halved only on evidence, not on doubt
    _going: Register
    _passed: Value | None = None

    def settle(self, settled: Value) -> Value:
        """Say where the piece needs no halving. Returns the lanes that now move past it."""
        self._passed = self.lanes & (settled | self.finest)
        return self._passed

    def finish(self, lanes: Value) -> None:
        self._going.set(False, lanes)


def march(
    members: Members,
    lanes: Value,
    span: tuple[Operand, Operand],
    first_width: Operand,
    resolution: tuple[Operand, Operand],
) -> Iterator[Piece]:
    """Pieces from left to right. `resolution` is the finest width, and the widest that may pass in doubt."""
    m = members.m
    going, left, stop = m.register(lanes), m.register(span[0]), m.register(span[1])
    width, floor = m.register(first_width), m.register(resolution[0])
    visits, growth = m.register(), m.register(1.0)
    for _ in m.while_any(lambda: going):
        # Past a power of two the numbers lie twice as far apart, and the last width might add nothing.
        start, right = left.now(), m.minimum(left + m.maximum(width, left * _OVER_HALF_A_DIGIT), stop)
        length = right - start
        middle = m.fma(length, 0.5, start)
        finest = (length <= resolution[0]) | (middle <= start) | (middle >= right)
        piece = Piece(start, right, going.now(), finest, length <= floor, going)
        yield piece
        passed = piece._passed
        assert passed is not None
        left.set(right, passed)
        width.set(length * m.select(passed, growth, 0.5))
        growth.set(m.select(passed, 4.0, 1.0))
        visits.set(visits + 1)
        floor.set(m.minimum(floor * 1.2, resolution[1]), visits > _PATIENCE)
        members.steps.set(members.steps + 1 / _PIECES_PER_STEP, piece.lanes & (visits > _PATIENCE))
        exhausted = going & (members.steps > m.setting("max_steps"))
        members.fail(exhausted, Status.STEP_LIMIT)
        going.set(going & (left < stop) & ~exhausted)
