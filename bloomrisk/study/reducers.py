"""What is known about each reducer, apart from how the solver computes it."""

from typing import NamedTuple

from bloomrisk.models.expression import Expr, walk


class ReducerFacts(NamedTuple):
    takes: str = "x"  # its positional arguments, as a message spells them
    unit: str = "x"  # of its result: "x", "x*time", "time" or "1"
    has_window: bool = True
    adjective: str = ""  # in "the highest value of x"
    level_counts: str | None = None  # when a level of the result is also a level of x, in words


REDUCERS = {
    "final": ReducerFacts(has_window=False, adjective="final", level_counts=" at the end"),
    "at": ReducerFacts("x, time", has_window=False, level_counts=" at one time"),
    "max": ReducerFacts(adjective="highest", level_counts=""),
    "min": ReducerFacts(adjective="lowest", level_counts=""),
    "mean": ReducerFacts(adjective="mean", level_counts=" on average"),
    "integral": ReducerFacts(unit="x*time"),
    "time_of_max": ReducerFacts(unit="time"),
    "duration": ReducerFacts("condition", "time"),
    "first_time": ReducerFacts("condition", "time"),
}
CALLS = (*REDUCERS, "steady", "recovery_rate", "regime")  # the last three ask about equilibria, with no run


def calls_in(*expressions: Expr) -> list[Expr]:
    return [part for part in walk(*expressions) if part.op == "call"]
