"""A fair part of the members, small enough to draw however large the study is."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bloomrisk.errors import InputError
from bloomrisk.results.access import is_intact, read_design
from bloomrisk.results.reader import Reader, pick_members
from bloomrisk.solvers import Status


@dataclass(frozen=True)
class DrawnRuns:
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


def pick_fair_members(results: xr.Dataset, most: int) -> np.ndarray:
    design, size = read_design(results), results.sizes.get("member", 0)
    if not size or "status" not in results:
        raise InputError(
            "This plot needs results with members and their `status`. For one run, use plot.simulate."
        )
    return (
        np.arange(size) if size <= most else np.sort(pick_members(size, design, is_intact(results), most)[0])
    )


def read_runs(
    results: xr.Dataset, arrays: Mapping[str, xr.DataArray], most: int, members: np.ndarray | None = None
) -> DrawnRuns:
    """About `most` runs of these arrays: those of `members`, or of a fair choice."""
    members = pick_fair_members(results, most) if members is None else members
    replicates = min(results.sizes.get("replicate", 1), max(most // len(members), 1))
    scenarios = [str(name) for name in results["scenario"].values] if "scenario" in results.dims else [""]

    def read(array: xr.DataArray) -> np.ndarray:
        reader = Reader(array)
        taken = reader.take(members, replicates=replicates) if "member" in array.dims else reader.read()
        shape = (len(members), replicates, len(scenarios), reader.series)
        return np.broadcast_to(taken, shape).reshape(-1, *shape[2:]).swapaxes(0, 1)

    values = {name: read(array) for name, array in arrays.items()}
    total = results.sizes["member"] * results.sizes.get("replicate", 1)
    return DrawnRuns(values, read(results["status"])[..., 0], scenarios, total)
