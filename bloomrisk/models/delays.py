"""`delay(x, lag, before)`: where a model has delays, and what their arguments may be."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import Expr, symbols, walk
from bloomrisk.models.parts import ModelParts

MAX_DELAYS = 200
MAX_LAGS = 40


def name_expressions(model: ModelParts) -> dict[str, Expr]:
    """All that a model computes as it runs, by the place where it is written."""
    tables = {"definitions": model.definitions, "equations": model.equations, "noise": model.noise}
    named = {f"{table}.{name}": item for table, entries in tables.items() for name, item in entries.items()}
    return named | {
        f"pulses.{name}{' ' * place}": item
        for name, pulse in model.pulses.items()
        for place, item in enumerate(pulse.expressions)
    }


def locate_delays(named: Mapping[str, Expr]) -> dict[Expr, str]:
    """Each delay, inner ones first, with the place of the shortest expression that holds it."""
    delays = {part: "" for part in walk(*named.values()) if part.op == "delay"}
    parts = {where: set(walk(item)) for where, item in named.items()} if delays else {}
    for where in sorted(parts, key=lambda where: len(parts[where])):
        delays |= {delay: where.rstrip() for delay in delays.keys() & parts[where] if not delays[delay]}
    return delays


def check_delays(delays: Mapping[Expr, str], varying: Collection[str], source: str = "") -> None:
    lags = {delay.args[1] for delay in delays}
    for count, limit, what in [(len(delays), MAX_DELAYS, "delays"), (len(lags), MAX_LAGS, "different lags")]:
        if count > limit:
            raise InputError(
                f"{source}the model has {count:,} {what}; the limit is {limit}. Delay a sum rather than its "
                "terms, or write a chain of stages in place of many lags."
            )
    for delay, where in delays.items():
        _, lag, before, _ = delay.args
        if moving := symbols(lag).intersection(varying):
            raise InputError(
                f"{source}{where}: the lag in delay(...) depends on '{min(moving)}', which changes during a "
                "run. Use numbers and parameters that are constant in time."
            )
        if any(part.op == "delay" for part in walk(before)):
            raise InputError(f"{source}{where}: the last argument of delay(...) cannot hold a delay itself.")
        if moving := symbols(before).intersection(varying) - {"t"}:
            raise InputError(
                f"{source}{where}: the last argument of delay(...) holds before the start, where "
                f"'{min(moving)}' has no value. Use numbers, parameters, t and starts, such as P_initial."
            )


def check_lags(delays: Mapping[Expr, str], values: Mapping[str, Any], source: str = "") -> None:
    for delay, where in delays.items():
        lag = np.atleast_1d(evaluate(delay.args[1], values))
        if (wrong := ~(lag >= 0)).any():
            raise InputError(
                f"{source}{where}: the lag in delay(...) comes to {lag[wrong][0]:g}"
                f"{'' if wrong.all() else ' for some members'}, and a negative lag would read the future. "
                "Make it 0 or more."
            )
