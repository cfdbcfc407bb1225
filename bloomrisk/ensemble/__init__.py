"""The Study, and running it: blocks, Dask, the Zarr store and resuming."""

from typing import TYPE_CHECKING, Any

from bloomrisk.ensemble.chosen import run_members
from bloomrisk.ensemble.estimate import Estimate, estimate
from bloomrisk.ensemble.executor import Executor
from bloomrisk.ensemble.run import run_study
from bloomrisk.ensemble.starter import starter_study
from bloomrisk.ensemble.study import Study

if TYPE_CHECKING:
    from bloomrisk.ensemble.store import open_results, save_results
else:

    def __getattr__(name: str) -> Any:
        # The store needs xarray and Zarr, which take longer to import than a study takes to check.
        if name not in ("open_results", "save_results"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from bloomrisk.ensemble import store

        return getattr(store, name)


__all__ = [
    "Estimate",
    "Executor",
    "Study",
    "estimate",
    "open_results",
    "run_members",
    "run_study",
    "save_results",
    "starter_study",
]
