"""Results as a random sample: which members depend on each other, read a chunk at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.arguments import check_text
from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown
from bloomrisk.notes import Cause, Note, format_share, make_notes, name_scenarios
from bloomrisk.results.access import is_intact, read_design, read_doubt, read_quantity, require_finished
from bloomrisk.results.derived import tidy_results
from bloomrisk.results.reader import Reader
from bloomrisk.results.series import SeriesAxes
from bloomrisk.risk.one_input import MOST_FLAGS, BracketedShares, find_lone_input
from bloomrisk.risk.shares import FEW_UNITS, Shares
from bloomrisk.solvers import Status

VALUES_A_CHUNK = 2**22
_NOT_RANDOM = {
    "morris": "A Morris design walks along a coarse lattice",
    "efast": "An eFAST design follows a few fixed curves",
    "grid": "A grid holds evenly spaced values, its ends included",
}

ValueReader = Callable[[xr.Dataset], xr.DataArray]  # from some members of the results


@dataclass(frozen=True)
class UnitChunk:
    """Whole units. Arrays run over (run, scenario, column); a run is one replicate of one member."""

    values: Array  # NaN where unknown
    counted: Array  # not excluded by a constraint
    members: Array  # their positions in the results
    starts: Array | None  # each unit's first run; None where every run is a unit
    first: int  # how many units came before
    roles: int = 0  # the rows of each unit, in a whole Saltelli design

    def by_unit(self, flags: Array) -> Array:
        if self.starts is None:
            return flags
        sizes = np.diff(self.starts, append=len(flags))
        if (sizes == sizes[0]).all():
            return flags.reshape(-1, sizes[0], *flags.shape[1:]).sum(axis=1, dtype=np.int32)
        return np.add.reduceat(flags, self.starts, axis=0, dtype=np.int32)

    def ends(self, *flags: Array) -> list[Array]:
        """Each of these among the rows A and B alone, as (A or B, unit, ...); nothing in other designs."""
        if not self.roles:
            return []
        units = len(self.members) // self.roles
        rows = (each.reshape(units, self.roles, -1, *each.shape[1:])[:, [0, -1]] for each in flags)
        return [(each.sum(axis=2) if each.shape[2] > 1 else each[:, :, 0]).swapaxes(0, 1) for each in rows]

    def add_to(self, shares: Shares, hits: Array, unknown: Array | None = None) -> None:
        unknown = (np.isnan(self.values) if unknown is None else unknown) & self.counted
        counts = self.by_unit(self.counted)
        doubtful = self.by_unit(unknown) if unknown.any() else np.zeros_like(counts)
        shares.add(self.by_unit(hits), doubtful, counts, self.first, self.ends(hits, unknown, self.counted))


class RandomSample:
    """Finished results from a design whose members estimate probabilities."""

    def __init__(self, results: xr.Dataset, *, random: bool = True) -> None:
        results = tidy_results(results)
        self.design = design = read_design(results)
        require_finished(results)
        if random and not design.is_random_sample:
            raise InputError(
                f"{_NOT_RANDOM[design.method]}, so its members are no random sample and the share of them "
                'with an event is no probability. Run the study with method = "sobol" or "saltelli" '
                "under [sampling]."
            )
        if "status" not in results or "member" not in results.dims or not results.sizes["member"]:
            raise InputError(
                "These results lack `status`, or have no members left. Pass the results as they were run."
            )
        self.results = results
        self.scenarios = list(results["scenario"].values) if "scenario" in results.dims else []
        self.replicates = results.sizes.get("replicate", 1)
        self.is_whole = is_intact(results)
        self._order = None if self.is_whole else self._sorted_members()
        self._bases = None  # of the members in that order
        if self._order is not None:
            self._bases = design.base_point(results["member"].values[self._order])
        elif design.repeats is not None:
            self._order = np.argsort(design.repeats, kind="stable")
            self._bases = design.repeats[self._order]
        self.scrambles = design.scrambles if self.is_whole else 1
        if design.populations and random and not self.is_whole:
            # With gaps for the draws that were filtered out, the others stay in their own populations.
            self.results = results.reindex(member=np.arange(design.size))
            self._order, self._bases, self.scrambles = None, None, design.populations
        # A Python model may draw random numbers of its own.
        may_differ = design.noisy or (
            "model_function" in results.attrs and design.size * design.replicates > 1
        )
        self._is_stratified = design.method == "lhs" and self.is_whole and self.replicates == 1
        self._is_stratified &= not (may_differ or design.correlations)
        self._lone_input: str | None = None  # on which alone the values that are read depend
        self.is_exact = not design.names and not may_differ
        self.runs = 0  # under each scenario; counted as the chunks go by
        self.axes = SeriesAxes()  # of the values that are read
        self._assumed: list[Note] = []

    def _sorted_members(self) -> Array:
        members = self.results["member"].values
        if members.dtype.kind not in "iu" or len(np.unique(members)) < len(members):
            raise InputError(
                "These results hold a member twice, or their members were renumbered, so the error of a "
                "probability cannot be told. Pass the results as they were run; to have more, raise n."
            )
        return np.argsort(members, kind="stable")

    @property
    def method(self) -> str:
        if self.is_exact:
            return "exact: nothing is uncertain"
        lone = (
            f"the members next to the event's edges, as {self._lone_input} alone decides it; failing that, "
        )
        return lone * bool(self._lone_input) + self._usual_method

    @property
    def _usual_method(self) -> str:
        if self.scrambles > 1:
            parts = {"lhs": "slices", "table": "independent populations"}.get(self.design.method, "scrambles")
            return f"spread between {self.scrambles} {parts} (Student t), binomial where events are few"
        shares_points = self.design.rows_per_base * self.replicates > 1 or self._has_repeats
        if self.design.names and shares_points:
            return "spread between base points (Student t), binomial where events are few"
        return "binomial (Clopper-Pearson)"

    @property
    def _has_repeats(self) -> bool:
        return self.is_whole and self.design.repeats is not None

    def start_shares(self, each: int = 1) -> Shares:
        """With `each` columns for each series."""
        design, shape = self.design, (len(self.scenarios) or 1, self.axes.count * each)
        if self._lone_input and design.size * math.prod(shape) <= MOST_FLAGS:
            row, starts = design.names.index(self._lone_input), range(0, design.size, 2**14)
            units = [design.units(start, min(start + 2**14, design.size))[row].copy() for start in starts]
            return BracketedShares(shape, self.scrambles, np.concatenate(units))
        return Shares(shape, self.scrambles, design.crowding)

    def make_event_reader(self, event: Any) -> ValueReader:
        """What reads an event from a chunk of the results, once it is known to be one."""
        check_text(event, "event", "peak > 4")

        def read(part: xr.Dataset) -> xr.DataArray:
            values = read_quantity(part, event).compute()
            if (
                other := values.values[(values.values != 0) & (values.values != 1) & ~np.isnan(values.values)]
            ).size:
                raise InputError(
                    f"{shown(event)} is no event: it takes values such as {other[0]:g}, where an event is "
                    f"true or false. Compare it with a level, as in {shown(f'{event} > {other[0]:.2g}')}."
                )
            return values

        return read

    def inspect(self, read: ValueReader) -> xr.DataArray:
        """What `read` gives for one member. Its dimensions become the `axes`."""
        example = read(self.results.isel(member=slice(1)))
        self.axes = SeriesAxes.of(example)
        self._assumed = make_notes([example.attrs.get("assumed", "")], Cause.METHOD)
        self._lone_input = find_lone_input(self.results, str(example.name)) if self._is_stratified else None
        return example

    def read_chunks(self, read: ValueReader, columns: int = 1) -> Iterator[UnitChunk]:
        """The values that `read` gives; `columns` says how many the caller will make of each."""
        columns *= self.axes.count
        size, self.runs, first = self.results.sizes["member"], 0, 0
        rows = self.design.rows_per_base
        step = max(VALUES_A_CHUNK // (columns * self.replicates * (len(self.scenarios) or 1)), 1)
        step = -(-min(step, 2**20) // rows) * rows
        bases = self._bases
        roles = rows if self.is_whole and self.design.method == "saltelli" else 0
        start = 0
        while start < size:
            stop = min(start + step, size)
            if self._order is None or bases is None:
                members, starts = np.arange(start, stop), np.arange(0, stop - start, rows)
                part = self.results.isel(member=slice(start, stop))
            else:
                stop = int(np.searchsorted(bases, bases[stop - 1], "right"))
                members = self._order[start:stop]
                starts = np.flatnonzero(np.diff(bases[start:stop], prepend=-1))
                part = self.results.isel(member=members)
            status = self._read(part["status"], part)
            values = np.where(status == Status.OK, self._read(read(part), part), np.nan)
            # `where` without `drop` leaves NaN for the status of a member that it masks.
            present = status == status
            # With no uncertain parameter, the replicates of a member have nothing in common.
            is_single = not self.design.names or len(starts) == len(values)
            units = None if is_single else starts * self.replicates
            self.runs += int(present.sum(axis=0).max())
            yield UnitChunk(values, present & (status != Status.EXCLUDED), members, units, first, roles)
            start, first = stop, first + (len(values) if is_single else len(starts))

    def _read(self, array: xr.DataArray, part: xr.Dataset) -> Array:
        values = Reader(array).read()
        shape = (part.sizes["member"], self.replicates, len(self.scenarios) or 1, values.shape[-1])
        return np.broadcast_to(values, shape).reshape(-1, *shape[2:])

    def label(self, variables: dict[str, Array], axes: SeriesAxes | None = None) -> xr.Dataset:
        """Arrays over (scenario, column) as a Dataset, with the columns laid out along the axes."""
        axes = axes or self.axes
        sizes = ({"scenario": len(self.scenarios)} if self.scenarios else {}) | axes.sizes
        shaped = {name: (tuple(sizes), each.reshape([*sizes.values()])) for name, each in variables.items()}
        answer = xr.Dataset(shaped, axes.coords)
        if "scenario" in self.results.coords:
            answer = answer.assign_coords(scenario=self.results["scenario"].variable)
        return answer

    def estimate(self, shares: Shares, confidence: float) -> dict[str, Array]:
        probability, low, high = shares.estimate(confidence, exact=self.is_exact)
        is_absent = _find_absent(shares)
        low, high = (np.where(is_absent, np.nan, end) for end in (low, high))
        counts = {
            "events": shares.certain.hits,
            "members": shares.known,
            "failed": shares.unknown * ~is_absent,
            "excluded": self.runs - shares.certain.counts,
        }
        return {"probability": probability, "low": low, "high": high} | {
            name: count.astype(np.int64) for name, count in counts.items()
        }

    def describe_members(self, shares: Shares, subject: str) -> list[Note]:
        """What a reader should know about the members behind these shares."""
        unknowns = shares.unknown[:, ~_find_absent(shares)]
        unknown, excluded = unknowns.max(axis=1), self.runs - shares.certain.counts.min(axis=1)
        notes = read_doubt(self.results) + self._assumed
        if unknown.any():
            most = "up to " if unknowns.min() < unknown.max() else ""
            notes.append(
                Note(
                    f"For {most}{unknown.max():,.0f} of {self.runs:,} "
                    f"runs{name_scenarios(self.scenarios, unknown)}, {shown(subject)} is unknown: they "
                    "failed, or gave no number. The probability is the share among the others; its "
                    "interval allows for the event in all of them, or in none.",
                    Cause.FAILED,
                )
            )
        if excluded.any():
            notes.append(
                Note(
                    f"{excluded.max():,.0f} of {self.runs:,} "
                    f"members{name_scenarios(self.scenarios, excluded)} break a constraint and were not "
                    "run. Probabilities are conditional on the constraint.",
                    Cause.EXCLUDED,
                )
            )
        if self.runs < self.design.size * self.replicates:
            notes.append(
                Note(
                    f"These are {self.runs:,} of the study's {self.design.size * self.replicates:,} runs, so "
                    "probabilities are conditional on however they were chosen.",
                    Cause.METHOD,
                )
            )
        if self.design.method == "table" and not self.design.populations:
            rows = "parameter sets, which it repeats," if self._has_repeats else "rows"
            notes.append(
                Note(
                    f"Probabilities take the table's {rows} to be an independent random sample.", Cause.METHOD
                )
            )
        return notes

    def describe_scarcity(self, shares: Shares, event: str, high: Array) -> list[Note]:
        """Notes on an event that was seen seldom or never."""
        seen, ran = shares.certain.with_hit, shares.known > 0
        never, seldom = (
            ran & (seen == 0),
            (seen > 0) & (seen < FEW_UNITS / 2) & (shares.certain.share < 0.1),
        )
        more = "Raise n" + ("." if self.design.noisy or self.design.table else ", or use rare_probability.")
        notes = []
        if never.any() and not self.is_exact:
            notes.append(
                Note(
                    f"{shown(event)} happened in no member{self._say_where(never)}. That "
                    "does not make its probability zero: it may be up to "
                    f"{format_share(high[never].max())}. {more}",
                    Cause.FEW_MEMBERS,
                )
            )
        if seldom.any():
            notes.append(
                Note(
                    f"{shown(event)} was seen too seldom{self._say_where(seldom)} for a "
                    f"close estimate. {more}",
                    Cause.FEW_MEMBERS,
                )
            )
        return notes

    def _say_where(self, flags: Array) -> str:
        """For flags over (scenario, series). Over all of the series, they need no name."""
        chosen, scenarios = (np.asarray(flags.any(axis=axis)) for axis in (0, 1))
        entries = "" if chosen.all() else f" for {self.axes.name_chosen(chosen)}"
        return entries + name_scenarios(self.scenarios, scenarios)

    def explain_if_empty(self, shares: Shares, subject: str) -> str:
        is_absent = _find_absent(shares)
        if (shares.known[:, ~is_absent] == 0).any():
            if (shares.certain.counts > 0).all():
                return "Every member failed or gave no number, so there is no share to take."
            return "Every member breaks a constraint, so none was run."
        if not is_absent.any():
            return ""
        which = self.axes.name_chosen(is_absent.reshape(self.axes.count, -1).sum(axis=1) > 0)
        why = ", as happens when the run does not cover its whole season" * ("year" in self.axes.sizes)
        return f"No member has a value of {shown(subject)} for {which}{why}."


def _find_absent(shares: Shares) -> Array:
    """The columns that no member has a value for, though members have one for others."""
    is_absent = np.asarray((shares.known == 0).all(axis=0))
    return is_absent & ~is_absent.all()
