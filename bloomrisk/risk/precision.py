"""Run a study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def run(
    study: Any,
    *,
    out: Any = None,
    workers: int | None = None,
    client: Any = None,
    progress: Any = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Run a study (a path, a dict with the file's keys, or a `Study`) and return its results."""
    from bloomrisk.ensemble import run_study

    return run_study(study, out=out, workers=workers, client=client, progress=progress, overwrite=overwrite)
