"""The levels at which a study's events happen, so that plots can draw them in."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import Expr, constant, substitute, symbols, walk
from bloomrisk.models.parser import call_parts, parse
from bloomrisk.outputs.plots.style import DASHES, INK
from bloomrisk.outputs.wording import choose_phrase, number, read_descriptions, shorten_text
from bloomrisk.results.access import list_names, read_study
from bloomrisk.study.reducers import CALLS, REDUCERS

_MOST_DRAWN = 3
_ON_THE_SAME_SCALE = {
    name: facts.level_counts for name, facts in REDUCERS.items() if facts.level_counts is not None
}
_UNDO: dict[str, Callable[[float], float]] = {"log10": lambda x: 10.0**x, "log": np.exp}


class Level(NamedTuple):
    event: str  # in words
    value: float
    start: float = -math.inf  # the window in which it counts, in model time
    end: float = math.inf
    when: str = ""  # in words, for a level that does not count throughout its window


def find_levels(results: xr.Dataset, name: str) -> list[Level]:
    """The fixed numbers with which the events compare an output, a state or a reducer of that state."""
    subject, fixed = parse(name, "name", CALLS), {}
    if "study" in results.attrs:
        study = read_study(results)
        events = study.events
        subject = substitute(study.calendar.bind(subject, name), study.model.definitions | study.outputs)
        # A level that differs between scenarios has no one line.
        shared = set.intersection(*(set(case.inputs.fixed.items()) for case in study.cases))
        fixed = {key: constant(value) for key, value in shared}
    else:
        texts = {event: results[event].attrs.get("expression") for event in list_names(results, "event")}
        events = {event: parse(text, event, CALLS) for event, text in texts.items() if text}
    descriptions = read_descriptions(results)
    found = [
        level
        for event, formula in events.items()
        for level in _find_in_formula(
            choose_phrase(event, descriptions.get(event, ""), 36), formula, subject, fixed
        )
    ]
    # A level that several events share is named after the first.
    distinct: dict[tuple, Level] = {}
    for level in found:
        distinct.setdefault(level[1:], level)
    return list(distinct.values())


def _find_in_formula(event: str, formula: Expr, subject: Expr, fixed: dict[str, Expr]) -> Iterator[Level]:
    for comparison in walk(formula):
        if comparison.op not in ("lt", "le"):
            continue
        for side, other in (comparison.args, comparison.args[::-1]):
            value = _read_number(other, fixed)
            while side is not subject and side.op in _UNDO and abs(value) < 300:
                side, value = side.args[0], float(_UNDO[side.op](value))
            if not math.isfinite(value):
                continue
            if side is subject:
                around = (c for c in walk(formula) if c.op == "call" and comparison in walk(*c.args))
                yield Level(event, value, *_read_window(next(around, None), fixed))
            elif side.op == "call" and side.value[0] in _ON_THE_SAME_SCALE and side.args[0] is subject:
                yield Level(event, value, *_read_window(side, fixed), _ON_THE_SAME_SCALE[side.value[0]])


def _read_number(formula: Expr, fixed: dict[str, Expr]) -> float:
    formula = substitute(formula, fixed)
    is_fixed = not symbols(formula) and all(part.op != "call" for part in walk(formula))
    return float(evaluate(formula, {})) if is_fixed else math.nan


def _read_window(call: Expr | None, fixed: dict[str, Expr]) -> tuple[float, float]:
    given = {key: _read_number(end, fixed) for key, end in call_parts(call)[2].items()} if call else {}
    known = {key: value for key, value in given.items() if math.isfinite(value)}
    return known.get("start", -math.inf), known.get("end", math.inf)


def draw_levels(
    ax: Axes, levels: list[Level], axis: str, times: tuple[float, float] = (0, 0)
) -> dict[str, Artist]:
    """A line for each level. Given the `times` at the plot's ends, it spans just the level's window."""
    key: dict[str, Artist] = {}
    is_logarithmic = (ax.get_xscale() if axis == "x" else ax.get_yscale()) == "log"
    for place, level in enumerate(levels[:_MOST_DRAWN]):
        if level.value > 0 or not is_logarithmic:
            span = np.interp([level.start, level.end], times, [0, 1]) if times[1] > times[0] else (0, 1)
            line = (ax.axvline if axis == "x" else ax.axhline)(level.value, *span)
            line.set(color=INK, linestyle=DASHES[place + 1], linewidth=1.2)
            key[f"{shorten_text(level.event, 36)}: threshold {number(level.value, 6)}{level.when}"] = line
    return key
