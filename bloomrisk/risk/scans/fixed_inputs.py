"""One parameter fixed at trial values, with the same members and noise at each."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.ensemble.run_members import run_members
from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models import Quantity
from bloomrisk.models.names import normalised
from bloomrisk.notes import Cause, Note
from bloomrisk.risk.shares import Shares
from bloomrisk.samplers import Design
from bloomrisk.solvers import Status
from bloomrisk.study.study import Study, keep_only_event, make_settable

RUNS_A_CALL = 2**17
TAIL = 0.001  # cut from each unbounded end of a distribution, to give a range


def trial_parameter(study: Study, parameter: str) -> str:
    """The study's name for the parameter; a state stands for its start."""
    name, declared = normalised(parameter), study.model.inputs
    name = f"{name}_initial" if name in study.model.states else name
    known = dict.fromkeys([*study.design.names, *study.file.parameters, *declared])
    if name not in known:
        raise InputError(
            f"parameter: {study.source} has no parameter {shown(parameter)}. {suggest(name, known)}"
        )
    if name in declared and declared[name].choices:
        raise InputError(
            f"parameter: '{name}' is {declared[name].valid}, so it has no limit. Compare its values as "
            "[scenarios]."
        )
    return name


def trial_bounds(study: Study, name: str, bounds: Sequence[float] | None) -> tuple[float, float]:
    declared = study.model.inputs.get(name, Quantity(math.nan))
    if bounds is not None:
        pair: Any = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
        if not isinstance(pair, list | tuple) or len(pair) != 2 or not all(isinstance(x, Real) for x in pair):
            raise InputError(f"bounds must be two numbers, like (0.1, 2), got {shown(bounds)}.")
        low, high = (declared.check(end, f"bounds: {name}") for end in pair)
        if low >= high:
            raise InputError(f"bounds = {shown(bounds)}: the first must be below the second.")
        return low, high
    ranges = [declared.plausible]
    if distribution := study.distributions.get(name):
        ends = np.where(
            np.isfinite(distribution.support), distribution.support, distribution.quantile([TAIL, 1 - TAIL])
        )
        ranges.insert(0 if distribution.is_bounded else 1, (ends[0], ends[1]))
    elif name in study.design.table:
        ranges.insert(0, (study.design.table[name].min(), study.design.table[name].max()))
    for found in ranges:
        if found and found[0] < found[1]:
            return float(found[0]), float(found[1])
    raise InputError(
        f"bounds: {study.source} gives '{name}' no range, and the model no plausible one. Say where to look, "
        "as in bounds = (0.1, 2)."
    )


def trial_design(study: Study, name: str) -> tuple[Design, list[Note]]:
    """Scrambled Sobol points over the other inputs, or the study's own table; and notes on the choice."""
    own, notes = study.design, []
    distributions = {other: each for other, each in own.distributions.items() if other != name}
    table = {other: column for other, column in own.table.items() if other != name}
    correlations = tuple(pair for pair in own.correlations if name not in pair[:2])
    if len(correlations) < len(own.correlations):
        notes.append(
            Note(
                f"Fixing {name} cuts its correlations: the other parameters keep their whole distributions.",
                Cause.METHOD,
            )
        )
    if name not in own.names and name not in study.fixed:
        notes.append(
            Note(
                f"The trial values replace the study's expression for {name}. To keep it, vary a factor in "
                "it.",
                Cause.STUDY,
            )
        )
    if changed := [label for label, changes in study.file.scenarios.items() if name in changes]:
        notes.append(
            Note(
                f"These scenarios change {name} after the trial has set it: {', '.join(changed)}.",
                Cause.STUDY,
            )
        )
    if table:
        notes.append(
            Note("Probabilities take the table's rows to be an independent random sample.", Cause.METHOD)
        )
    method = "table" if table else "sobol" if distributions else "random"
    noisy = own.noisy or own.replicates > 1
    plain = Design(method, distributions, own.n if table else 1, own.seed, noisy, correlations=correlations)
    return replace(plain, table=table), notes


class Trials:
    """The event's probability at trial values, under every scenario. No value is run twice."""

    def __init__(
        self, study: Study, parameter: str, event: str, design: Design, executor: Executor, confidence: float
    ) -> None:
        self.study, self.parameter = keep_only_event(make_settable(study, parameter), event, {}), parameter
        self.is_exact = not design.names and not design.noisy
        self.runs = self.unknown = self.excluded = 0
        self._event, self._design, self._executor, self._confidence = event, design, executor, confidence
        self._known: dict[float, Array] = {}

    def risk_at(self, scenario: int, values: Array) -> Array:
        """A row (probability, low, high) for each value."""
        new = [value for value in values.tolist() if value not in self._known]
        together = max(RUNS_A_CALL // self._design.size, 1)
        for first in range(0, len(new), together):
            self._run(new[first : first + together])
        return np.array([self._known[value][scenario] for value in values.tolist()])

    def _run(self, values: list[float]) -> None:
        design, scenarios = self._design, len(self.study.cases)
        shares = Shares((len(values), scenarios), design.scrambles)
        for start in range(0, design.size, RUNS_A_CALL):
            stop = min(start + RUNS_A_CALL, design.size)
            members = {
                name: np.tile(column, len(values)) for name, column in design.rows(start, stop).items()
            }
            members[self.parameter] = np.repeat(values, stop - start)
            keys = np.tile(design.keys(start, stop), len(values)) if self.study.is_random else None
            ran = run_members(self.study, members, keys, self._executor)
            event, status = (
                ran[name].values.reshape(scenarios, len(values), -1).T for name in (self._event, "status")
            )
            counted = status != Status.EXCLUDED
            unknown = np.isnan(event) & counted
            shares.add(event == 1, unknown, counted, start)
            self.runs += counted.size
            self.unknown += int(unknown.sum())
            self.excluded += counted.size - int(counted.sum())
        rows = np.stack(shares.estimate(self._confidence, exact=self.is_exact), axis=-1)
        self._known.update(zip(values, rows, strict=True))

    def notes(self, event: str) -> list[Note]:
        notes = []
        if self.unknown:
            notes.append(
                Note(
                    f"For {self.unknown:,} of {self.runs:,} runs {shown(event)} is unknown: they failed, or "
                    "gave no number. The interval allows for the event in all of them, or in none.",
                    Cause.FAILED,
                )
            )
        if self.excluded:
            notes.append(
                Note(
                    f"{self.excluded:,} of {self.runs:,} members break a constraint and were not run. At "
                    "each trial value the probability is conditional on the constraint.",
                    Cause.EXCLUDED,
                )
            )
        if blank := [value for value, row in self._known.items() if np.isnan(row[:, 0]).any()]:
            notes.append(
                Note(
                    f"No member gave an outcome at {len(blank)} trial values of {self.parameter}, from "
                    f"{min(blank):.4g} to {max(blank):.4g}. Nothing is known of the risk there.",
                    Cause.FAILED,
                )
            )
        return notes
