"""A fair part of the members, small enough to draw however large the study is."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bloomrisk.errors import InputError
from bloomrisk.results.access import design_of, is_intact
from bloomrisk.solvers import Status

_VALUES_A_READ = 2**22
_DIMS = ("scenario", "member", "replicate", "time")


@dataclass(frozen=True)
class Runs:
    """Some runs. Each array is over (scenario, run, time), with one time if it does not vary."""

    values: dict[str, np.ndarray]
    status: np.ndarray  # (scenario, run)
    scenarios: list[str]  # [""] if there are none
    total: int  # the runs of one scenario, of which these are a part

    @property
    def is_ok(self) -> np.ndarray:
        return self.status == Status.OK

    def remark(self) -> str:
        """What was left out."""
        size, said = self.status.shape[1], []
        if size < self.total:
            said.append(f"From {size:,} of {self.total:,} runs.")
        kinds = {"failed": self.status > Status.EXCLUDED, "excluded": self.status == Status.EXCLUDED}
        kinds["unfinished"] = self.status == Status.PENDING
        counts = {kind: int(flags.sum(axis=1).max()) for kind, flags in kinds.items()}
        if left := ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count):
            said.append(f"Left out: {'up to ' * (len(self.scenarios) > 1)}{left}.")
        return " ".join(said)


def is_shuffled(results: xr.Dataset) -> bool:
    """Whether the first members are as good a sample as any, so that the rest need not be read."""
    return design_of(results).method in ("saltelli", "sobol", "lhs", "random", "morris") and is_intact(
        results
    )


def fair_members(results: xr.Dataset, most: int) -> np.ndarray:
    design, size = design_of(results), results.sizes.get("member", 0)
    if not size or "status" not in results:
        raise InputError(
            "This plot needs results with members and their `status`. For one run, use plot.simulate."
        )
    if size <= most:
        return np.arange(size)
    if not is_shuffled(results):
        return np.sort(np.random.default_rng(0).choice(size, most, replace=False))
    # The rows of one base point share most of their values, so take only its first and its last.
    rows = design.rows_per_base
    roles = sorted({0, rows - 1})
    return (rows * np.arange(min(design.n, -(-most // len(roles))))[:, None] + roles).ravel()


def read_runs(
    results: xr.Dataset, arrays: Mapping[str, xr.DataArray], most: int, members: np.ndarray | None = None
) -> Runs:
    """About `most` runs of these arrays: those of `members`, or of a fair choice."""
    members = fair_members(results, most) if members is None else members
    replicates = min(results.sizes.get("replicate", 1), max(most // len(members), 1))
    scenarios = [str(name) for name in results["scenario"].values] if "scenario" in results.dims else [""]

    def read(array: xr.DataArray) -> np.ndarray:
        variable = array.variable.set_dims({dim: array.sizes.get(dim, 1) for dim in _DIMS})
        if "member" not in array.dims:
            taken = variable.values
        else:
            stored = max(variable.chunks[1]) if variable.chunks else 1
            step = stored * max(_VALUES_A_READ * variable.shape[1] // variable.size // stored, 1)
            pieces = []
            for group in np.split(members, np.flatnonzero(np.diff(members // step)) + 1):
                piece = variable[:, group[0] : group[-1] + 1, :replicates]
                # On this machine even when a cluster is connected: its workers may not see the store.
                pieces.append(piece.compute(scheduler="synchronous").values[:, group - group[0]])
            taken = np.concatenate(pieces, axis=1)
        shape = (len(scenarios), len(members), replicates, taken.shape[-1])
        return np.broadcast_to(taken, shape).reshape(shape[0], -1, shape[-1])

    values = {name: read(array) for name, array in arrays.items()}
    total = results.sizes["member"] * results.sizes.get("replicate", 1)
    return Runs(values, read(results["status"])[..., 0], scenarios, total)
