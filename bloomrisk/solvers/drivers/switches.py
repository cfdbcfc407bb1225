"""Find the next moment at which an expression of time alone jumps or bends."""

from bloomrisk.solvers.enclosures import enclose, has_moved, is_unchanging
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Value, emit
from bloomrisk.solvers.march import march


def stop_at_next_switch(members: Members, lanes: Value) -> None:
    """Bring `stop` forward to the first time at which a switch has moved, and `latest` to just before."""
    m, switches = members.m, members.system.switches
    now = members.evaluate(*switches)
    resolution = members.end * 2.0**-70, members.end * 2.0**-16
    for piece in march(members, lanes, (members.t, members.stop), members.end, resolution):
        changed = has_moved(m, now, emit(m, switches, {**members.held, "t": piece.right}))
        steady = is_unchanging(m, enclose(m, switches, {"t": (piece.left, piece.right)}, members.held))
        found = piece.settle(~changed & (steady | piece.coarse)) & changed
        members.stop.set(piece.right, found)
        members.latest.set(piece.left, found)
        piece.finish(found)
