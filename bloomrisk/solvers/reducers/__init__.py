"""Reducers: one number from a member's continuous path, computed as the member runs."""

from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.problem import Reducer
from bloomrisk.solvers.reducers.base import Observer
from bloomrisk.solvers.reducers.conditions import Duration, FirstTime
from bloomrisk.solvers.reducers.extremes import Extreme
from bloomrisk.solvers.reducers.sums import Firings, Integral, Snapshot

_OBSERVERS: dict[str, type[Observer]] = {
    **dict.fromkeys(["final", "at"], Snapshot),
    **dict.fromkeys(["max", "min", "time_of_max", "time_of_min"], Extreme),
    **dict.fromkeys(["mean", "integral"], Integral),
    "count": Firings,
    "duration": Duration,
    "first_time": FirstTime,
}


def make_observer(members: Members, reducer: Reducer) -> Observer:
    return _OBSERVERS[reducer.kind](members, reducer)
