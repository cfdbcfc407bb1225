"""A study's members run at the times of its observations, and how likely each makes them."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.calibration.error_filter import ErrorSizes, compute_log_likelihood
from bloomrisk.ensemble.evaluator import Evaluator, Outcomes
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import ZERO, Expr, substitute
from bloomrisk.solvers import Status
from bloomrisk.study.inputs import Inputs
from bloomrisk.study.observations import Observation, ObservedSeries
from bloomrisk.study.study import Study

_MOST_VALUES = 2**21
_FEWEST_COSTLY = 256
IMPOSSIBLE = 254  # in place of a status: the run went well, but could not have given the observations


@dataclass(frozen=True)
class Comparison:
    """Some members beside the first `count` values of one series. Arrays run over (time, member)."""

    observation: Observation
    series: ObservedSeries
    model: Array  # in the data's units
    sizes: ErrorSizes

    @property
    def count(self) -> int:
        return len(self.model)

    @property
    def times(self) -> Array:
        return self.series.times[: self.count]

    @property
    def below(self) -> Array:
        return self.series.below[: self.count]

    def scale_model(self) -> Array:
        """On the errors' scale. A value below that scale's range counts as its lowest."""
        lowest = -np.inf if self.observation.error == "normal" else -self.observation.offset
        return self.observation.transform(np.maximum(self.model, lowest))

    def compute_errors(self) -> Array:
        return self.observation.transform(self.series.values[: self.count, None]) - self.scale_model()

    def compute_log_stretch(self) -> Array:
        """For each value, what turns a log density on the errors' scale into one in the data's units."""
        shifted = self.series.values[: self.count] + self.observation.offset
        has_density = ~self.below & (shifted > 0) & (self.observation.error != "normal")
        logs = np.log(np.where(has_density, shifted, 1))
        return -logs if self.observation.error == "lognormal" else has_density * (-logs / 2 - np.log(2))


@dataclass(frozen=True)
class _Matcher:
    """Travels to wherever a block runs."""

    inputs: Inputs
    parts: Mapping[str, tuple[Observation, ObservedSeries, Array]]  # with its places among the saved times

    def compare(self, members: Mapping[str, Any], outcomes: Outcomes) -> Iterator[Comparison]:
        values = self.inputs.values(members)

        def evaluate_size(size: Expr | None) -> Array:
            return np.full(outcomes.status.shape[1], evaluate(size or ZERO, values))

        for name, (observation, series, places) in self.parts.items():
            sd, white = evaluate_size(observation.sd), evaluate_size(observation.white_sd)
            timescale = evaluate_size(observation.timescale) if observation.timescale else None
            model = np.ascontiguousarray(outcomes.values[name][0].T[places])
            yield Comparison(observation, series, model, ErrorSizes(sd * sd, white * white, timescale))

    def score(self, members: Mapping[str, Any], outcomes: Outcomes) -> tuple[Array, Array]:
        status, total = outcomes.status[0], np.zeros(outcomes.status.shape[1])
        with np.errstate(all="ignore"):
            for each in self.compare(members, outcomes):
                total += compute_log_likelihood(each.compute_errors(), each.times, each.below, each.sizes)
                total += each.compute_log_stretch().sum()
        status[(status == Status.OK) & ~np.isfinite(total)] = IMPOSSIBLE
        return np.where(status == Status.OK, total, -np.inf), status


class Likelihood:
    """Runs the study without its scenarios and questions, and no further than the last value it needs.

    Withheld values are left out unless `with_withheld` is set. `tighter` divides the solver's tolerances.
    """

    def __init__(
        self, study: Study, executor: Executor, with_withheld: bool = False, tighter: float = 1
    ) -> None:
        wanted = [
            (observation, series, series.times if with_withheld else series.times[series.fitted])
            for observation in study.observations.values()
            for series in observation.series
            if with_withheld or series.fitted.any()
        ]
        times = np.unique(np.concatenate([own for *_, own in wanted]))
        self.study = _strip_study(study, float(times[-1]), tighter)
        self._arguments = study, executor, with_withheld
        self.most_compared = max(_MOST_VALUES // sum(len(own) for *_, own in wanted), 64)  # members at once
        parts = {
            f"series {number}": (observation, series, np.searchsorted(times, own))
            for number, (observation, series, own) in enumerate(wanted)
        }
        inputs = self.study.cases[0].inputs
        keep = {name: substitute(series.of, inputs.bindings) for name, (_, series, _) in parts.items()}
        self._evaluator = Evaluator(self.study, executor, keep, tuple(times.tolist()))
        self._matcher = _Matcher(inputs, parts)

    @property
    def rtol(self) -> float:
        problem = self.study.cases[0].problem
        assert problem
        return problem.options.rtol

    def share_finely(self) -> None:
        """For costly runs, of which even a small batch is worth sharing between workers."""
        self._evaluator.fewest = min(self._evaluator.fewest, _FEWEST_COSTLY)

    def tighten(self, factor: float) -> "Likelihood":
        return Likelihood(*self._arguments, factor)

    def score(self, members: Mapping[str, Any]) -> tuple[Array, Array]:
        """Each member's log likelihood, which is -inf unless its status is OK; and that status."""
        members = {name: members[name] for name in self.study.design.names}
        scores, statuses = zip(*self._evaluator.summarise(self._matcher.score, members), strict=True)
        return np.concatenate(scores), np.concatenate(statuses)

    def compare(self, members: Mapping[str, Any]) -> list[Comparison]:
        """The members beside each series. They are NaN from where a run failed."""
        members = {name: members[name] for name in self.study.design.names}
        outcomes = self._evaluator.run(members, self._make_keys(members))
        return list(self._matcher.compare(members, outcomes))

    def _make_keys(self, members: Mapping[str, Any]) -> Array | None:
        """Past the fitted values, a forcing may be resampled."""
        count = len(next(iter(members.values())))
        return self.study.design.keys(0, count) if self.study.is_random else None


def _strip_study(study: Study, end: float, tighter: float) -> Study:
    """A copy that only an Evaluator can run."""
    case, bare, design = study.bare_case, copy.copy(study), study.design
    assert case
    assert case.problem
    assert study.clock
    own = case.problem.options
    options = own.model_copy(update={"rtol": max(own.rtol / tighter, 1e-14), "atol": own.atol / tighter})
    bare.cases = (replace(case, problem=replace(case.problem, end=end or case.problem.end, options=options)),)
    bare.scenarios, bare.outputs, bare.events, bare.texts = (), {}, {}, {}
    last_errors = (study.fit and study.fit.last_errors) or ()
    table = {name: column for name, column in design.table.items() if name not in last_errors}
    bare.design = replace(design, table=table, replicates=1)
    return bare
