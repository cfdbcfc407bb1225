"""Running a scan: the same members and noise at every trial value."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bloomrisk.array_basics import Array, cut_spans
from bloomrisk.ensemble.evaluator import Evaluator
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.risk.scans.scan import Scan
from bloomrisk.risk.shares import Shares

_RUNS_A_CALL = 2**17


class TrialRisks(NamedTuple):
    """The estimates are over (trial, scenario, event), and the counts of members over (trial, scenario)."""

    probability: Array
    low: Array
    high: Array
    excluded: Array
    failed: Array


class Trials:
    """Under every scenario, or under those at the positions `cases`."""

    def __init__(self, scan: Scan, executor: Executor, cases: Sequence[int] = ()) -> None:
        if cases:
            scan = replace(scan, study=scan.study.pick_cases(cases))
        self.scan, self._evaluator = scan, Evaluator(scan.study, executor)

    def run(self, members: Array, settings: Mapping[str, Array]) -> tuple[Array, Array]:
        """Each event (run, scenario, event), NaN where unknown; and whether a run meets the constraints."""
        design, first, stop = self.scan.design, int(members.min()), int(members.max()) + 1
        values = {name: column[members - first] for name, column in design.rows(first, stop).items()}
        keys = design.keys(first, stop)[members - first] if self.scan.study.is_random else None
        outcomes = self._evaluator.run(values | dict(settings), keys)
        return np.stack([outcomes.values[name].T for name in self.scan.events], -1), ~outcomes.excluded.T

    def estimate_risks(self, settings: Mapping[str, Array], confidence: float) -> TrialRisks:
        """`settings` has a value of each fixed input for every trial."""
        together, count = max(_RUNS_A_CALL // self.scan.design.size, 1), len(next(iter(settings.values())))
        parts = [
            self._estimate_some({name: row[span] for name, row in settings.items()}, len(span), confidence)
            for span in cut_spans(0, count, together)
        ]
        return TrialRisks(*map(np.concatenate, zip(*parts, strict=True)))

    def _estimate_some(self, settings: Mapping[str, Array], count: int, confidence: float) -> TrialRisks:
        scan, shape = self.scan, (count, len(self.scan.study.cases), len(self.scan.events))
        shares = Shares(shape, scan.design.scrambles, scan.design.crowding)
        excluded, failed = np.zeros((2, *shape[:2]), int)
        for span in cut_spans(0, scan.design.size, _RUNS_A_CALL):
            tiled = {name: np.tile(row, len(span)) for name, row in settings.items()}
            events, allowed = self.run(np.repeat(np.arange(span.start, span.stop), count), tiled)
            events = events.reshape(-1, *shape)
            counted = np.broadcast_to(allowed.reshape(-1, *shape[:2], 1), events.shape)
            unknown = np.isnan(events) & counted
            shares.add(events == 1, unknown, counted, span.start)
            excluded += (~counted[..., 0]).sum(axis=0)
            failed += unknown.any(axis=-1).sum(axis=0)
        return TrialRisks(*shares.estimate(confidence, exact=scan.is_exact), excluded, failed)
