"""What is known about each reducer, apart from how the solver computes it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from bloomrisk.models.expression import ZERO, Expr, node, walk
from bloomrisk.models.parser import call_parts
from bloomrisk.solvers import Reducer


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
    "time_of_min": ReducerFacts(unit="time"),
    "count": ReducerFacts('"name"', "1"),
    "duration": ReducerFacts("condition", "time"),
    "first_time": ReducerFacts("condition", "time"),
}
CALLS = (*REDUCERS, "steady", "recovery_rate", "regime")  # the last three ask about equilibria, with no run
_SEASONAL = ("start", "end", "is seasonal")  # the last is a keyword that nobody can type


def find_calls(*expressions: Expr) -> list[Expr]:
    return [part for part in walk(*expressions) if part.op == "call"]


def confine_call(call: Expr, start: Expr, end: Expr) -> Expr:
    """The reducer's call over a season, which does not include its end."""
    return node("call", (*call.args, start, end, ZERO), (call.value[0], _SEASONAL))


def is_seasonal(call: Expr) -> bool:
    return bool(call.value[1] == _SEASONAL)


def as_reducer(call: Expr) -> Reducer:
    name, args, keywords = call_parts(call)
    return Reducer(name, args[0], keywords.get("start"), args[1] if name == "at" else keywords.get("end"))


def gather_reducers(calls: Iterable[Expr]) -> list[tuple[Reducer, list[Expr]]]:
    """The solver's reducers, each with the calls that its rows answer. One serves a season of every year."""
    found: list[tuple[Reducer, list[Expr]]] = []
    chains: dict[Reducer, list[list[Expr]]] = {}
    for call in calls:
        if not is_seasonal(call):
            found.append((as_reducer(call), [call]))
            continue
        known = chains.setdefault(replace(as_reducer(call), start=None, end=None), [])
        chain = next((each for each in known if _get_season(each[-1])[1] <= _get_season(call)[0]), None)
        if chain is None:
            known.append(chain := [])
        chain.append(call)
    return found + [
        (replace(reducer, seasons=tuple(map(_get_season, chain))), chain)
        for reducer, known in chains.items()
        for chain in known
    ]


def _get_season(call: Expr) -> tuple[float, float]:
    return call.args[-3].value, call.args[-2].value
