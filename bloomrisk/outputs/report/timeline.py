"""The charts over time: fans, risks and rankings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import xarray as xr

from bloomrisk import risk
from bloomrisk.models.parser import call_parts
from bloomrisk.notes import Cause, Severity
from bloomrisk.outputs.decision.subject import (
    MOST_CHARTED,
    MOST_FOLLOWED,
    Subject,
    ask_if_possible,
    is_defined,
    pick_baseline,
    pick_first_scenarios,
)
from bloomrisk.outputs.entries import list_own_dims, split_entries
from bloomrisk.outputs.plots import paths, ranking, risks
from bloomrisk.outputs.plots.levels import find_levels
from bloomrisk.outputs.plots.multiples import find_mapped_dim
from bloomrisk.outputs.report.page import Aside, Block, Picture, make_gallery
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.wording import read_remarks, space_positions
from bloomrisk.results.access import list_names
from bloomrisk.sensitivity import list_suitable_methods, rank
from bloomrisk.study.reducers import find_calls

_MOST_STATES = 6
_MOST_ENTRIES = 3
_MOST_TIMES = 41  # at which a state is ranked


def draw_timeline(subject: Subject, easel: Easel) -> Iterator[Block]:
    if not subject.study or not subject.study.clock:
        return
    results, pictures, notes = pick_first_scenarios(subject.results), _draw_yearly_outputs(subject, easel), []
    states = [name for name in list_names(results, "state") if "time" in results[name].dims]
    watched = [name for name in states if find_levels(results, name)]
    for name in sorted(states, key=lambda name: name not in watched)[:_MOST_STATES]:
        for title, part in _list_charts(subject, subject.title(name), results, results[name]):
            pictures += easel.draw(title, "", paths.fan, part, name)
    if pictures and subject.runs > 1:
        yield "At each time, half of the runs lie above the line and half below. The bands show their spread."

    for name in _pick_yearly(subject, subject.answers.probabilities):
        answer = pick_first_scenarios(subject.answers.probabilities[name])
        for title, part in _title_entries(subject.title(name), answer, answer["high"], "year"):
            pictures += easel.draw(f"{title}: the risk in each year", "", risks.probability, part)
    curves = (
        ask_if_possible(risk.risk_over_time, _thin_times(_cut_to_window(subject, name), 400), name)
        for name in _list_timed(subject)
    )
    for answer in islice(filter(None, curves), MOST_FOLLOWED):
        if answer.attrs["cumulative"]:
            caption = "The chance that it has happened by each time."
        else:
            caption = f"The chance that {answer.attrs['condition']} at each single time."
            caption += " The chance that this happens at all can be higher."
        for title, part in _list_charts(
            subject, subject.title(answer.attrs["event"]), answer, answer["high"]
        ):
            pictures += easel.draw(f"{title}: the risk over time", caption, risks.risk_over_time, part)

    methods = list_suitable_methods(subject.design) if len(subject.design.factors) > 1 else []
    followed = [name for name in watched or states if not list_own_dims(results[name], "time")]
    for name in followed[:MOST_FOLLOWED] if methods and methods[0] != "shapley" else []:
        indices = ask_if_possible(
            rank, _thin_times(pick_baseline(results), _MOST_TIMES), name, method=methods[0]
        )
        if indices is not None and is_defined(indices):
            title = f"{subject.title(name)}: what decides it over time"
            caption = (
                f"The higher a line, the more that input matters then{subject.under}. {_word_key(indices, 4)}"
            )
            pictures += easel.draw(title, caption, ranking.rank, indices, top=4)
            said = {line for each in subject.answers.rankings.values() for line in read_remarks(each)}
            fresh = [
                note
                for note in read_remarks(indices)
                if note.severity is Severity.WARNING and note.kind is not Cause.UNDEFINED and note not in said
            ]
            notes += [f"{name} over time: {line}" for line in fresh[:2]]
    yield from make_gallery(pictures)
    yield from map(Aside, notes)
    if len(states) > _MOST_STATES:
        yield Aside(f"{_MOST_STATES} of the {len(states)} kept states are shown.")


def _pick_yearly(subject: Subject, asked: Iterable[str]) -> list[str]:
    return [name for name in asked if subject.results[name].sizes.get("year", 0) > 1][:MOST_CHARTED]


def _draw_yearly_outputs(subject: Subject, easel: Easel) -> list[Picture]:
    results, pictures = pick_first_scenarios(subject.results), []
    for name in _pick_yearly(subject, subject.outputs):
        for title, part in _title_entries(subject.title(name), results, results[name], "year"):
            pictures += easel.draw(f"{title}, year by year", "", paths.fan, part, name)
    return pictures


def _title_entries(
    title: str, data: xr.Dataset, like: xr.DataArray, *along: str
) -> Iterator[tuple[str, xr.Dataset]]:
    for entry, part in split_entries(data, like, *along, most=_MOST_ENTRIES):
        yield title + f" ({entry})" * bool(entry), part


def _list_charts(
    subject: Subject, title: str, data: xr.Dataset, like: xr.DataArray
) -> Iterator[tuple[str, xr.Dataset]]:
    """Parts that fill one chart each: the first scenario's map of the layers, or a few of the groups."""
    mapped = [*filter(None, [find_mapped_dim(like, "time")])]
    for name, part in _title_entries(title, data, like, "time", *mapped):
        yield (name + subject.under, pick_baseline(part)) if mapped else (name, part)


def _list_timed(subject: Subject) -> list[str]:
    """What may have a risk over time. A first_time comes first, since its curve misses nothing."""
    assert subject.study
    formulas = subject.study.outputs
    firsts = [name for name, each in formulas.items() if each.op == "call" and each.value[0] == "first_time"]
    timed = [name for name in firsts if name in subject.results][:MOST_FOLLOWED]
    events = [name for name in subject.events if "year" not in subject.results[name].dims]
    return timed + events[:MOST_CHARTED] if subject.runs > 1 else []


def _cut_to_window(subject: Subject, name: str) -> xr.Dataset:
    """The results at the times that an event looks at. Outside them its risk would be drawn as zero."""
    assert subject.study
    results, clock = pick_first_scenarios(subject.results), subject.study.clock
    calls = find_calls(subject.study.events[name]) if name in subject.events else []
    if len(calls) != 1 or not clock or "time" not in results.dims:
        return results
    ends = {key: end.value for key, end in call_parts(calls[0])[2].items() if end.op == "constant"}
    first, last = clock.coordinate(np.clip([ends.get("start", 0), ends.get("end", clock.end)], 0, clock.end))[
        0
    ]
    inside = np.flatnonzero((results["time"].values >= first) & (results["time"].values <= last))
    return results.isel(time=slice(inside[0], inside[-1] + 1)) if ends and len(inside) else results


def _thin_times(results: xr.Dataset, most: int) -> xr.Dataset:
    count = results.sizes.get("time", 0)
    return results.isel(time=space_positions(count, most)) if count > most else results


def _word_key(answer: xr.Dataset, top: int) -> str:
    """What the letters in a chart's key stand for."""
    order = ranking.find_strongest(answer, top)
    pairs = zip(answer["parameter"].values[order], answer["description"].values[order], strict=True)
    said = "; ".join(f"{name}: {about}" for name, about in pairs if 0 < len(about) <= 60)
    return f"{said}." if said else ""
