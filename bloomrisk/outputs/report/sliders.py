"""A slider for each safe limit, over risks that were computed beforehand."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr
from markupsafe import escape
from matplotlib.axes import Axes

from bloomrisk.outputs.decision import limits
from bloomrisk.outputs.decision.measures import BarTable, Reading, Stub, read_chance
from bloomrisk.outputs.decision.subject import MOST_SCENARIOS, Subject
from bloomrisk.outputs.plots import risks
from bloomrisk.outputs.report.findings import MOST_ADVISED
from bloomrisk.outputs.report.page import Aside, Block, Slider
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.terminal.layout import Heading, make_harmless
from bloomrisk.outputs.wording import capitalise_first, number, shorten_text, space_positions, with_unit


def lay_out_sliders(subject: Subject, easel: Easel) -> Iterator[Block]:
    for order, limit in enumerate(subject.answers.limits.values()):
        parameter, event = limits.name_parameter(subject, limit)[0], limits.name_event(subject, limit)
        yield Heading(f"The chance of {event}, against {parameter}")
        if order >= MOST_ADVISED:
            yield str(limits.advise_limit(subject, limit))
        yield _make_slider(subject, limit, easel)
        more = len(limits.list_cases(subject, limit)) - MOST_SCENARIOS
        yield Aside(
            f"The risk was computed at {limit.sizes['trial']} values, and is interpolated between them. "
            "The safer end of a limit's interval is the cautious choice."
            + f" safe_limits.csv has {more} more scenarios."
            * (more > 0)
        )


def _make_slider(subject: Subject, limit: xr.Dataset, easel: Easel) -> Slider:
    (parameter, unit), cases = limits.name_parameter(subject, limit), limits.list_cases(subject, limit)
    cases, first = cases[:MOST_SCENARIOS], cases[0][1]
    stops, step = limits.place_stops(limit, float(first["value"]))
    positions = [make_harmless(with_unit(number(stop, 10), shorten_text(unit, 30))) for stop in stops]
    is_certain = limit.attrs["members"] == 1
    readings = [
        [read_chance(*row, is_certain=is_certain) for row in limits.interpolate_risks(part, stops).tolist()]
        for _, part in cases
    ]
    start, chance = _find_start(first, stops), Stub(capitalise_first(limits.name_event(subject, limit)))
    others = [Reading("see above"), *(Reading(*limits.word_limit(part, unit)) for _, part in cases[1:])]
    rows = [
        (Stub(scenario), [column[start], *[other] * (len(cases) > 1)])
        for (scenario, _), column, other in zip(cases, readings, others, strict=True)
    ]
    content = [
        [position, [[cell.value, cell.interval, *np.round(cell.bar or (), 3)] for cell in cells]]
        for position, *cells in zip(positions, *readings, strict=True)
    ]
    shown = limit.sel(scenario=[scenario for scenario, _ in cases]) if "scenario" in limit.dims else limit
    ends = {"min": stops[0], "max": stops[-1], "step": step, "value": stops[start]}
    return Slider(
        capitalise_first(parameter),
        {key: number(value, 10) for key, value in ends.items()},
        positions[start],
        BarTable("", [chance, *[Stub("Safe limit")] * (len(cases) > 1)], rows),
        escape(json.dumps(content, separators=(",", ":"))),
        BarTable(
            limit.attrs["parameter"],
            [Stub(scenario) if scenario else chance for scenario, _ in cases[:3]],
            [
                (Stub(positions[at]), [each[at] for each in readings[:3]])
                for at in space_positions(len(stops), 6)
            ],
        ),
        easel.draw("The whole curve", "", _draw_curves, shown),
    )


def _draw_curves(limit: xr.Dataset, *, ax: Axes) -> Axes:
    """The table beside it has the numbers."""
    return risks.draw_limit(limit, ax, has_numbers=False)


def _find_start(part: xr.Dataset, stops: np.ndarray) -> int:
    """The last stop on the safe side of the limit; without a limit, the middle."""
    if np.isnan(value := float(part["value"])):
        return len(stops) // 2
    beyond = np.searchsorted(stops, value)
    return int(np.clip(beyond - (limits.get_side(part) == "below"), 0, len(stops) - 1))
