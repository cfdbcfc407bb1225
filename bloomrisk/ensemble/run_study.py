"""Running a study, in memory or into a folder."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.ensemble.block_size import choose_block_size, taper_blocks
from bloomrisk.ensemble.noise_check import check_half_step
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.ensemble.progress import Progress, check_progress
from bloomrisk.ensemble.run_block import Arrays, check_runnable, run_block
from bloomrisk.errors import InputError, shown
from bloomrisk.results.build import in_memory
from bloomrisk.results.outcome import explain_undefined, make_outcome_attrs
from bloomrisk.results.tally import Tally
from bloomrisk.study.caps import check_memory
from bloomrisk.study.differences import list_differences
from bloomrisk.study.study import Study

if TYPE_CHECKING:
    import xarray as xr


def run_study(
    study: Any,
    *,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    overwrite: bool = False,
    earlier: xr.Dataset | None = None,
    block_size: int | None = None,
) -> xr.Dataset:
    """Run every member of a study. With `out`, compute only what that folder lacks.

    `earlier` is what this function gave for the same study with a smaller `n`; without `out`, its members
    are kept instead of being run again.
    """
    study = Study(study)
    assert not study.needs_fit, "The members of a study with observations come from fit_study."
    check_runnable(study)
    check_progress(progress)
    if out is not None and not (isinstance(out, str | PathLike) and str(out)):
        raise InputError(f"out = {shown(out)}: give the path of a folder, or leave it out.")
    if out is None:
        check_memory(sum(item.nbytes(study.design.size) for item in study.variables.values()), study.source)
    with Executor(workers, client) as executor:
        if out is None:
            results = _run_in_memory(study, executor, progress, earlier, block_size)
        else:
            from bloomrisk.ensemble.resume import run_into_folder

            results = run_into_folder(out, study, executor, progress, overwrite, block_size)
    return results


def _run_in_memory(
    study: Study, executor: Executor, show: bool | None, earlier: xr.Dataset | None, block_size: int | None
) -> xr.Dataset:
    size = study.design.size
    arrays = {name: variable.empty(size) for name, variable in study.variables.items()}
    tally, done = (Tally(), 0) if earlier is None else _keep_earlier(study, earlier, arrays)
    block_size = block_size or choose_block_size(study, executor.slots, in_place=not executor.is_remote)
    spans = taper_blocks(done, size, block_size, executor.slots)

    def views(span: range) -> Arrays:
        members = slice(span.start, span.stop)
        return {name: arrays[name][variable.at(members)] for name, variable in study.variables.items()}

    def run_in_place(study: Study, span: range) -> tuple[Arrays, Tally]:
        return {}, run_block(study, span, views(span))[1]

    def receive(position: int, result: tuple[Arrays, Tally]) -> None:
        if result[0]:
            for name, view in views(spans[position]).items():
                view[...] = result[0][name]
        tally.add(result[1])
        bar.advance(len(spans[position]))

    with Progress(size, show, done) as bar:
        executor.each(run_block if executor.is_remote else run_in_place, study, spans, receive)
    results = in_memory(study, arrays)
    check, notes = check_half_step(study, lambda: results, executor)
    results.attrs |= make_outcome_attrs(study, tally, notes) | check
    for name, reason in explain_undefined(study, tally).items():
        results.variables[name].attrs["reason"] = reason
    return results


def _keep_earlier(study: Study, earlier: xr.Dataset, arrays: Arrays) -> tuple[Tally, int]:
    from bloomrisk.results.access import is_intact, read_design, require_finished

    require_finished(earlier)
    if found := list_differences(earlier.attrs, study) or (
        [] if is_intact(earlier) else ["they were filtered"]
    ):
        raise InputError(f"The earlier results cannot be extended by {study.source}: {'; '.join(found)}.")
    done = read_design(earlier).size
    for name, variable in study.variables.items():
        arrays[name][variable.at(slice(done))] = np.asarray(earlier[name].transpose(*variable.dims))
    return Tally.from_json(earlier.attrs["tally"]), done
