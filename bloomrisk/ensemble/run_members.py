"""Members that the caller picks, not the design: for maps, rare events and safe limits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.array_basics import spans
from bloomrisk.ensemble.block_size import is_batched
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.ensemble.run_block import Arrays, check_runnable, run_rows
from bloomrisk.results.outcome import outcome, reasons
from bloomrisk.results.tally import Tally
from bloomrisk.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

_Part = tuple[int, Mapping[str, Any], np.ndarray | None]


def run_members(
    study: Study, values: Mapping[str, Any], keys: np.ndarray | None, executor: Executor
) -> xr.Dataset:
    """The outputs, events and status of members with these `values` and noise `keys`.

    `values` has a number or an array for every sampled input, and may have one for any fixed input.
    A scenario's own changes come on top. No trajectories are kept and no replicates are run.
    """
    import xarray as xr

    check_runnable(study)
    settable = {*study.design.names, *study.fixed}
    if wrong := (values.keys() - settable) | (set(study.design.names) - values.keys()):
        raise KeyError(f"values must hold every sampled input, and no expression: {sorted(wrong)}")
    if study.is_random and keys is None:
        raise ValueError("a random study needs noise keys")
    columns = {name: np.ascontiguousarray(v, float) if np.ndim(v) else float(v) for name, v in values.items()}
    shapes = [getattr(column, "shape", ()) for column in [*columns.values(), keys]]
    (size,) = np.broadcast_shapes((1,), *shapes)

    def part(span: range) -> _Part:
        rows = slice(span.start, span.stop)
        members = {name: v[rows] if isinstance(v, np.ndarray) else v for name, v in columns.items()}
        return len(span), members, None if keys is None else np.ascontiguousarray(keys[rows], np.uint64)

    lean = study.change_problems(keep=(), save_times=()) if study.keep else study
    fewest = 1 if study.model.outputs else 2048 if is_batched(study) else 64 if study.is_random else 512
    blocks = spans(0, size, min(max(-(-size // (4 * executor.slots)), fewest), 16_384))
    arrays, tally = _empty(lean, size), Tally()

    def receive(position: int, result: tuple[Arrays, Tally]) -> None:
        span, (found, counted) = blocks[position], result
        for name, array in found.items():
            arrays[name][..., span.start : span.stop] = array
        if counted.first_error:
            counted.first_error = (span.start + counted.first_error[0], counted.first_error[1])
        tally.add(counted)

    executor.each(_run_part, lean, [part(span) for span in blocks], receive)
    dims = ("scenario", "member") if study.scenarios else ("member",)
    why = {name: {"reason": reason} for name, reason in reasons(study, tally).items()}
    return xr.Dataset(
        {
            name: (dims, array, study.variables[name].attrs | why.get(name, {}))
            for name, array in arrays.items()
        },
        {"scenario": list(study.scenarios)} if study.scenarios else {},
        outcome(study, tally, []),
    )


def _empty(study: Study, size: int) -> Arrays:
    shape = (len(study.scenarios), size) if study.scenarios else (size,)
    return {name: np.empty(shape, study.variables[name].dtype) for name in [*study.texts, "status"]}


def _run_part(study: Study, part: _Part) -> tuple[Arrays, Tally]:
    size, members, keys = part
    arrays = _empty(study, size)
    return arrays, run_rows(study, members, keys, arrays)
