"""A study as subset simulation sees it: points in standard normal space in, margins out."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from bloomrisk.array_basics import Array
from bloomrisk.ensemble.evaluator import Evaluator, Outcomes
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.risk.rare.subset import Points
from bloomrisk.risk.rare.ways import split_into_ways
from bloomrisk.samplers.patterns import clip_inside
from bloomrisk.study.reducers import find_calls
from bloomrisk.study.study import Study, keep_only_event


class Probe:
    """Runs points under one scenario, and keeps count of how they ended."""

    def __init__(self, study: Study, event: str, scenario: str | None, executor: Executor) -> None:
        self.ways = split_into_ways(study.events[event], study.model.regimes)
        self.inputs = len(study.distributions)
        self.runs = self.unknown = self.excluded = 0
        # The same among first populations alone, which are plain random samples.
        self.next_is_plain = False
        self.plain_runs = self.plain_unknown = self.plain_counted = 0
        self._event = event
        self._truths = [[each.truth for each in way if not each.is_guide] for way in self.ways]
        parts = [part for way in self.ways for each in way for part in (each.truth, each.margin)]
        stem = "part"
        while any(name.startswith(stem) for name in study.labels):
            stem += "_"
        self._calls = {f"{stem}{index}": call for index, call in enumerate(find_calls(*parts))}
        others = dict.fromkeys(label for label in study.scenarios if label != scenario)
        self._study = keep_only_event(study, event, self._calls).replace(scenarios=others)
        self._evaluator = Evaluator(self._study, executor)

    def measure_points(self, way: int, z: Array) -> Points:
        """For the search along one way. A point that several ways reach is shared between them."""
        margins, event, truths, possible = self._measure_way(way, z)
        credit = np.where((event == 1) & truths[way], 1 / np.maximum(truths.sum(axis=0), 1), 0)
        margins[credit > 0] = np.inf
        margins[np.isnan(event)] = np.nan
        return Points(margins, credit, possible)

    def measure_unknown(self, way: int, z: Array) -> Points:
        """For a search that heads for the event, to weigh the failures on its way there."""
        margins, event, truths, possible = self._measure_way(way, z)
        is_unknown = np.isnan(event) & possible
        margins[is_unknown | truths[way]] = np.inf
        return Points(margins, is_unknown.astype(float), possible)

    def run_event(self, z: Array) -> tuple[Array, Array]:
        """The event at each point, NaN where it is unknown, and whether the point meets the constraints."""
        outcomes = self._run_members(z)[1]
        return outcomes.values[self._event][0], ~outcomes.excluded[0]

    def _run_members(self, z: Array) -> tuple[dict[str, Array], Outcomes]:
        members = self._study.design.values_at(clip_inside(ndtr(np.ascontiguousarray(z.T))))
        self.runs += len(z)
        return members, self._evaluator.run(members)

    def _measure_way(self, way: int, z: Array) -> tuple[Array, Array, Array, Array]:
        study, size = self._study, len(z)
        members, outcomes = self._run_members(z)
        found: dict[Any, Any] = {**study.cases[0].inputs.values(members)}
        found |= {name: outcomes.values[name][0] for name in study.model.outputs}
        found |= {call: outcomes.values[name][0] for name, call in self._calls.items()}
        event, possible = outcomes.values[self._event][0], ~outcomes.excluded[0]

        def stack_values(expressions: list[Any]) -> Array:
            return np.stack(
                [np.broadcast_to(each, size) for each in evaluate_all(expressions, found)], axis=1
            )

        truths = np.stack([(np.abs(stack_values(conditions)) > 0).all(axis=1) for conditions in self._truths])
        # A gap between two infinite values is NaN, and says only that the condition is far off.
        margins = np.nan_to_num(
            stack_values([each.margin for each in self.ways[way]]), nan=np.finfo(float).min
        )
        margins[np.abs(stack_values([each.truth for each in self.ways[way]])) > 0] = np.inf

        unknown = int(np.count_nonzero(outcomes.unknown(self._event)))
        self.unknown += unknown
        self.excluded += size - int(possible.sum())
        if self.next_is_plain:
            self.next_is_plain = False
            self.plain_runs += size
            self.plain_unknown += unknown
            self.plain_counted += int(possible.sum())
        return margins, event, truths, possible
