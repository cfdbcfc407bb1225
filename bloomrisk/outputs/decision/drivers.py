"""The inputs that matter most to the leading answers."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import xarray as xr

from bloomrisk.outputs.causes import find_leaders
from bloomrisk.outputs.decision.subject import Subject, is_defined
from bloomrisk.outputs.wording import capitalise_first, counted, listed, split_scenarios

_MOST_NAMED = 3


def name_drivers(subject: Subject) -> Iterator[tuple[str, str]]:
    """Answers, and what they depend on most under the first scenario that leaves them open.

    Those that agree share a line.
    """
    found: dict[str, list[str]] = {}
    for topic in subject.headlines[:3]:
        parts = split_scenarios(topic.ranking) if topic.ranking is not None else ()
        for scenario, ranking in islice((each for each in parts if is_defined(each[1])), 1):
            under = f" (under “{scenario}”)" * (scenario in subject.scenarios[1:])
            first, next_ones = find_leaders(ranking) if subject.design.names else (["noise"], [])
            next_ones = [name for name in next_ones if _is_shown_to_matter(ranking, name)]
            found.setdefault(_word_drivers(subject, first, next_ones), []).append(topic.phrase + under)
    return ((capitalise_first(listed(phrases)), drivers) for drivers, phrases in found.items())


def _is_shown_to_matter(ranking: xr.Dataset, name: str) -> bool:
    own, index = ranking.sel(parameter=name), ranking.attrs["index"]
    return not float(own[f"{index}_low"]) <= 0 <= float(own[f"{index}_high"])


def _word_drivers(subject: Subject, first: list[str], next_ones: list[str]) -> str:
    def describe(names: list[str]) -> list[str]:
        return [subject.name_input(name) for name in names]

    if not first:
        return "no input stands out"
    if len(first) > _MOST_NAMED:
        return f"{listed([*describe(first[:2]), counted(len(first) - 2, 'other')])}, about equally"
    then = describe(
        next_ones[: max(2 - len(first), len(next_ones) * (len(first + next_ones) <= _MOST_NAMED))]
    )
    return listed(describe(first)) + f", then {listed(then)}" * bool(then)
