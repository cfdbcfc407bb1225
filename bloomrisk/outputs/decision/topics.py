"""Events and outputs as a page shows them: one number a scenario."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bloomrisk.errors import hold_warnings
from bloomrisk.outputs.answers import Answers
from bloomrisk.outputs.wording import Labelled, capitalise_first, choose_phrase, split_scenarios
from bloomrisk.results.access import is_intact, read_design
from bloomrisk.results.reader import is_shuffled
from bloomrisk.risk import compare

_RUN_DIMS = ("scenario", "member", "replicate")
_MOST_ENTRIES = 3
_RUNS_FOR_QUANTILES = 2**21  # enough for the digits that are shown, in bounded memory


@dataclass(frozen=True, eq=False)
class Topic:
    """An event or an output; or one entry of it, where it runs over layers, groups or years."""

    name: str
    whole: xr.Dataset
    answers: Answers
    place: dict[str, int]

    @property
    def is_event(self) -> bool:
        return bool(self.whole[self.name].attrs["role"] == "event")

    @property
    def unit(self) -> str:
        return str(self.whole[self.name].attrs.get("units", ""))

    @property
    def phrase(self) -> str:
        """Such as "oxygen collapse in layer 40"."""
        labels = {dim: self.whole[dim].values[at] for dim, at in self.place.items()}
        where = [
            f"({label})"
            if isinstance(label, str)
            else f"in {label}"
            if dim == "year"
            else f"in {dim} {label}"
            for dim, label in labels.items()
        ]
        return " ".join([choose_phrase(self.name, self.whole[self.name].attrs.get("long_name", "")), *where])

    @property
    def title(self) -> str:
        return capitalise_first(self.phrase)

    @cached_property
    def results(self) -> xr.Dataset:
        """In which this name stands for the one entry."""
        return self.whole.assign({self.name: self.pick(self.whole[self.name])}) if self.place else self.whole

    @property
    def values(self) -> xr.DataArray:
        return self.results[self.name]

    @property
    def probability(self) -> xr.Dataset | None:
        return self._look_up(self.answers.probabilities)

    @property
    def comparison(self) -> xr.Dataset | None:
        return self._look_up(self.answers.comparisons)

    @property
    def ranking(self) -> xr.Dataset | None:
        return self._look_up(self.answers.rankings)

    @cached_property
    def spreads(self) -> list[tuple[float, float, float]]:
        """Each scenario's median and middle 90%. Of runs that are no random sample: NaN, and the range."""
        design, values = read_design(self.whole), self.values
        if not design.is_random_sample:
            return [(math.nan, float(part.min()), float(part.max())) for _, part in split_scenarios(values)]
        if is_shuffled(design, is_intact(self.whole)):
            values = values.isel(member=slice(_RUNS_FOR_QUANTILES // values.sizes.get("replicate", 1)))
        return [_find_quantiles(part.values) for _, part in split_scenarios(values)]

    @property
    def lower(self) -> list[int]:
        """The scenarios whose paired change from the first is clearly downward, the largest first."""
        if (answer := self.comparison) is None:
            return []
        return [int(at) for at in answer["difference"].values.argsort() if answer["difference_high"][at] < 0]

    @cached_property
    def lowest(self) -> list[int]:
        """The first of those, with any that the runs cannot tell from it."""
        if len(lower := self.lower) < 2:
            return lower
        with hold_warnings():
            paired = compare(self.results, self.name, baseline=str(self.whole["scenario"].values[lower[0]]))
        return [at for at in lower if not paired["difference_low"][at] > 0]

    def pick(self, data: Labelled) -> Labelled:
        return data.isel(self.place, missing_dims="ignore", drop=True)

    def _look_up(self, answers: dict[str, xr.Dataset]) -> xr.Dataset | None:
        return self.pick(answers[self.name]) if self.name in answers else None


def _find_quantiles(values: np.ndarray) -> tuple[float, float, float]:
    known = values[~np.isnan(values)]
    # No interpolation, as a first_time is infinite where it never comes.
    found = np.quantile(known, [0.5, 0.05, 0.95], method="inverted_cdf") if known.size else [math.nan] * 3
    return float(found[0]), float(found[1]), float(found[2])


def list_topics(results: xr.Dataset, answers: Answers, name: str) -> Iterator[Topic]:
    """The last year, when measures have had longest to act; and of other dimensions a few entries.

    Where those have many, that is the entry in which an event is likeliest, and otherwise both ends.
    """
    sizes = {str(dim): size for dim, size in results[name].sizes.items() if dim not in _RUN_DIMS}
    year = {"year": sizes.pop("year") - 1} if "year" in sizes else {}
    places: list[tuple[int, ...]]
    if math.prod(sizes.values()) <= _MOST_ENTRIES:
        places = list(itertools.product(*map(range, sizes.values())))
    elif name in answers.probabilities:
        risk = answers.probabilities[name]["probability"].isel(year | {"scenario": 0}, missing_dims="ignore")
        likeliest = risk.transpose(*sizes).fillna(-1).values.argmax()
        places = [tuple(map(int, np.unravel_index(likeliest, tuple(sizes.values()))))]
    else:
        places = [(0,) * len(sizes), tuple(size - 1 for size in sizes.values())]
    for place in places:
        yield Topic(name, results, answers, dict(zip(sizes, place, strict=True)) | year)
