"""Members that the caller picks, not the design: for maps, rare events, safe limits and fits."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bloomrisk.array_basics import Array, cut_spans
from bloomrisk.ensemble.block_size import is_batched
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.ensemble.run_block import Arrays, check_runnable, run_rows
from bloomrisk.models.entries import get_axes
from bloomrisk.models.expression import Expr
from bloomrisk.solvers import Status
from bloomrisk.study.study import Study

Summary = TypeVar("Summary")
_Block = tuple[int, Mapping[str, Any], Array | None]  # its size, values and noise keys

_MOST_MEMBERS = 16_384
_MOST_VALUES = 2**21  # kept in one block


@dataclass(frozen=True)
class Outcomes:
    """How some members fared. Arrays run over scenario, member, their own dimensions, and time if kept."""

    status: Array
    values: Arrays  # the outputs, events and kept values

    @property
    def excluded(self) -> Array:
        """Those that break a constraint, and were not run."""
        return self.status == Status.EXCLUDED

    def unknown(self, name: str) -> Array:
        """Those that were run, but failed or gave no number for this output or event."""
        return np.isnan(self.values[name]) & ~self.excluded


class Evaluator:
    """Runs any members of one study, under each of its scenarios and without replicates.

    Nothing is kept over time but `keep`, at the ascending `times`: names, or names with their expressions.
    """

    def __init__(
        self,
        study: Study,
        executor: Executor,
        keep: Sequence[str] | Mapping[str, Expr] = (),
        times: Sequence[float] = (),
    ) -> None:
        check_runnable(study)
        kept = keep if isinstance(keep, Mapping) else {name: study.model.write_out(name) for name in keep}
        self.study = study.change_problems(keep=kept, save_times=times) if keep or study.keep else study
        self._executor = executor
        self._sampled, self._fixed = set(study.design.names), set(study.fixed)
        self._shapes = {name: study.variables[name].entry_shape for name in study.texts}
        self._shapes |= {
            name: (*map(len, get_axes(item).values()), len(times)) for name, item in kept.items()
        }
        values = sum(map(math.prod, self._shapes.values())) * len(study.cases)
        self._most = min(_MOST_MEMBERS, _MOST_VALUES // max(values, 1) + 1)
        self.fewest = (  # members that are worth a block
            1 if study.model.outputs else 2048 if is_batched(study) else 64 if study.is_random else 512
        )

    def run(self, values: Mapping[str, Any], keys: Array | None = None) -> Outcomes:
        """`values` has a number or an array for every sampled input, and may have one for any fixed input.

        A scenario's own changes come on top. `keys` fix the members' noise.
        """
        parts = self.summarise(_keep_all, values, keys)
        if len(parts) == 1:
            return parts[0]
        joined = {name: np.concatenate([part.values[name] for part in parts], 1) for name in self._shapes}
        return Outcomes(np.concatenate([part.status for part in parts], 1), joined)

    def summarise(
        self,
        function: Callable[[Mapping[str, Any], Outcomes], Summary],
        values: Mapping[str, Any],
        keys: Array | None = None,
    ) -> list[Summary]:
        """`function(values, outcomes)` for each block in turn, computed where the block runs."""
        if wrong := (values.keys() - self._fixed) ^ (self._sampled - self._fixed):
            raise KeyError(f"values must hold every sampled input, and no expression: {sorted(wrong)}")
        arrays = {
            name: np.ascontiguousarray(value, float) for name, value in values.items() if np.ndim(value)
        }
        size = max(map(len, arrays.values()), default=1) if keys is None else len(keys)
        slots = max(self._executor.slots, 16 * self._executor.is_remote)  # A cluster may grow to its work.
        share = size if slots == 1 else max(-(-size // (4 * slots)), self.fewest)

        def cut_block(span: range) -> _Block:
            rows = slice(span.start, span.stop)
            members = {**values} | {name: array[rows] for name, array in arrays.items()}
            return len(span), members, None if keys is None else keys[rows]

        blocks = map(cut_block, cut_spans(0, size, min(share, self._most)))
        return self._executor.map(_run_block, (self.study, self._shapes, function), blocks)


def _keep_all(_: Mapping[str, Any], outcomes: Outcomes) -> Outcomes:
    return outcomes


def _run_block(shared: tuple[Study, Mapping[str, tuple[int, ...]], Callable], block: _Block) -> Any:
    (study, shapes, function), (size, members, keys) = shared, block
    status = np.empty((len(study.cases), size), np.uint8)
    values = {name: np.empty(status.shape + shape) for name, shape in shapes.items()}
    run_rows(study, members, keys, values | {"status": status})
    return function(members, Outcomes(status, values))
