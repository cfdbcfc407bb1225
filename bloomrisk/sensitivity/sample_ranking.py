"""Runs the methods that work from any plain sample: picks the members, and goes over times and sizes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array
from bloomrisk.notes import Cause, Note, Severity, format_share, make_notes
from bloomrisk.results.reader import Reader, pick_members, read_inputs
from bloomrisk.samplers import NOISE, Design
from bloomrisk.sensitivity.delta import Delta
from bloomrisk.sensitivity.estimates import IndexEstimates, list_nested_sizes
from bloomrisk.sensitivity.given_data import GivenData
from bloomrisk.sensitivity.pawn import Pawn
from bloomrisk.sensitivity.prcc import Prcc
from bloomrisk.sensitivity.sample_method import PlainSample, SampleMethod, Scores, rank_in_unit
from bloomrisk.sensitivity.shapley import Shapley
from bloomrisk.sensitivity.summary import OutputSummary

KERNELS: dict[str, type[SampleMethod]] = {
    "given_data": GivenData,
    "shapley": Shapley,
    "pawn": Pawn,
    "delta": Delta,
    "prcc": Prcc,
}
FEWEST_MEMBERS = 20
VALUES_IN_MEMORY = 2**25
SERIES_TOGETHER = 128


def describe_dependent_pair(results: xr.Dataset, design: Design, is_intact: bool) -> str:
    """For a table or a selection of members, words for the pair that is most clearly correlated, if any."""
    if (is_intact and design.method != "table") or design.method == "saltelli" or len(design.names) < 2:
        return ""
    members, _ = pick_members(results.sizes["member"], design, is_intact, 2**14)
    values = read_inputs(results, list(design.names), members)
    values = values[:, np.isfinite(values).all(axis=0)]
    if values.shape[1] < FEWEST_MEMBERS:
        return ""
    with np.errstate(all="ignore"):
        spearman = np.nan_to_num(np.triu(np.corrcoef([rank_in_unit(row) for row in values]), 1))
    i, j = np.unravel_index(np.abs(spearman).argmax(), spearman.shape)
    if abs(spearman[i, j]) < max(0.1, 4 / np.sqrt(values.shape[1])):
        return ""
    return f"'{design.names[i]}' and '{design.names[j]}' are correlated (Spearman {spearman[i, j]:.2f})"


@dataclass
class PlainRanking:
    """The inputs of one ranking, read once for all its scenarios."""

    kernel: type[SampleMethod]
    members: Array
    batch: Array
    values: Array  # (parameter, member)
    players: tuple[tuple[int, ...], ...]
    factors: dict[str, tuple[str, ...]]
    warnings: list[str]

    @classmethod
    def of(
        cls, method: str, results: xr.Dataset, design: Design, is_intact: bool, series: int
    ) -> "PlainRanking":
        kernel, names, warnings = KERNELS[method], list(design.names), []
        most = kernel.most_members(len(names), series)
        members, batch = pick_members(results.sizes["member"], design, is_intact, most)
        if design.populations and results["member"].dtype.kind in "iu":
            batch = design.scramble(results["member"].values[members])
        available = 2 * design.n if design.method == "saltelli" else results.sizes["member"]
        if is_intact and design.repeats is not None:
            available = len(np.unique(design.repeats))
            warnings.append(
                f"The table's {design.n:,} rows hold only {available:,} parameter sets, and a repeat is no "
                "new evidence. The first row of each set is ranked. To use them all, import each set's mean."
            )
        if len(members) < available:
            warnings.append(
                f"To bound its time and memory, {method} uses {len(members):,} of the {available:,} "
                "independent members. The intervals are those of that many."
            )
        values = read_inputs(results, names, members)
        is_fixed = ~(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))
        if is_fixed.any() and not is_fixed.all():
            fixed = ", ".join(np.array(names)[is_fixed])
            warnings.append(f"Left out of the ranking, having one value in all these members: {fixed}.")
            names, values = np.array(names)[~is_fixed].tolist(), values[~is_fixed]
        factors: dict[str, tuple[str, ...]] = {name: (name,) for name in names}
        if kernel is Shapley:
            label_of = {name: label for label, group in design.groups.items() for name in group}
            labels = [label_of.get(name, name) for name in names]
            factors = {label: tuple(n for n in names if label_of.get(n, n) == label) for label in labels}
        elif design.groups:
            warnings.append(f"{method} ranks single parameters. For the groups, use sobol or shapley.")
        players = tuple(tuple(map(names.index, group)) for group in factors.values())
        factors |= {NOISE: ()} if kernel is Shapley and design.noisy else {}
        return cls(kernel, members, batch, values, players, factors, warnings)

    def estimate(
        self, output: Reader, summary: OutputSummary, design: Design, confidence: float
    ) -> IndexEstimates:
        sizes = list_nested_sizes(len(self.members), output.series, smallest=128, most=5)
        shape = (len(sizes), 3, output.series, len(self.factors))
        indices = {name: np.full(shape, np.nan) for name in self.kernel.indices}
        inert, explained = np.full((2, output.series), np.nan)
        has_inputs: Any = np.isfinite(self.values).all(axis=0)
        prepared: tuple[Array, SampleMethod | None] = (np.empty(0), None)
        for places, ys in self._read_runs_of_series(output, summary):
            for level, size in enumerate(sizes):
                rows = np.flatnonzero(has_inputs[:size] & ~np.isnan(ys[:size, 0]))
                if not np.array_equal(rows, prepared[0]):
                    prepared = rows, self._prepare(rows, confidence)
                for series, scores in self._score(prepared[1], places, ys[rows]):
                    for name, index in scores.indices.items():
                        indices[name][level, :, series] = index
                    inert[series], explained[series] = scores.inert_level, scores.explained
        estimates = IndexEstimates(indices, sizes, inert, warnings=make_notes(self.warnings, Cause.METHOD))
        estimates.undefined[
            f"Too few members have values that differ: {len(self.values)} parameters need at least "
            f"{self._fewest} members, among which each parameter and the output vary. Raise n."
        ] = np.isnan(indices[self.kernel.indices[0]][-1, 0]).all(axis=-1)
        least, shortfall = self.kernel.shortfall
        if (explained < least).any() and NOISE not in self.factors:
            share = format_share(max(np.nanmin(explained), 0)) + (" (at worst)" if output.series > 1 else "")
            estimates.warnings.append(Note(shortfall.format(share=share), Cause.METHOD))
        if NOISE in self.factors:
            text = (
                "The share of the noise is all that a regression on the inputs leaves, so it includes how "
                "it acts together with them, and any effect of theirs that is too intricate to be found."
            )
            estimates.warnings.append(Note(text, Cause.METHOD, Severity.REMARK))
        if summary.missing[summary.count > 0].any():
            estimates.warnings.append(
                Note(
                    "Members with no value were left out, so the ranking holds among those that have one.",
                    Cause.FAILED,
                )
            )
        return estimates

    @property
    def _fewest(self) -> int:
        return max(FEWEST_MEMBERS, 2 * len(self.values))

    def _read_runs_of_series(self, output: Reader, summary: OutputSummary) -> Iterator[tuple[Array, Array]]:
        """Neighbouring series that vary and lack the same members, and their values as (member, series)."""
        at_once = max(1, VALUES_IN_MEMORY // (len(self.members) * output.replicates))
        varying = ~summary.is_constant
        for start in range(0, output.series, at_once):
            taken = output.take(self.members, slice(start, start + at_once))[:, :, 0].mean(axis=1)
            places = np.flatnonzero(varying[start : start + at_once])
            gaps = np.isnan(taken)[:, places]
            for alike in np.split(places, np.flatnonzero((gaps[:, 1:] != gaps[:, :-1]).any(axis=0)) + 1):
                for first in range(0, len(alike), SERIES_TOGETHER):
                    yield start + (some := alike[first : first + SERIES_TOGETHER]), taken[:, some]

    def _prepare(self, rows: Array, confidence: float) -> SampleMethod | None:
        if len(rows) < self._fewest:
            return None
        values = self.values[:, : len(rows)] if rows[-1] == len(rows) - 1 else self.values[:, rows]
        batch = np.unique(self.batch[rows], return_inverse=True)[1]
        if batch.max() == 0 or (np.ptp(values, axis=1) == 0).any():
            return None
        return self.kernel(PlainSample(values, batch, confidence, self.players, NOISE in self.factors))

    def _score(self, kernel: SampleMethod | None, places: Array, ys: Array) -> Iterator[tuple[int, Scores]]:
        if kernel is not None:
            usable = ys.min(axis=0) < ys.max(axis=0)
            if self.kernel in (GivenData, Shapley):
                usable &= np.isfinite(ys).all(axis=0)
            if usable.any():
                yield from zip(places[usable], kernel.score_together(ys[:, usable]), strict=True)
