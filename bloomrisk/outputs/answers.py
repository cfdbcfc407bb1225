"""Every answer that results can give, computed once for the terminal, the CSV files and the report."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bloomrisk.errors import InputError, hold_warnings
from bloomrisk.notes import Note
from bloomrisk.outputs.wording import by_scenario, remarks_of
from bloomrisk.results.access import design_of, is_intact, names, require_finished
from bloomrisk.results.reader import is_shuffled
from bloomrisk.risk import compare, probability
from bloomrisk.sensitivity import best_ranking

_SMALL_BYTES = 200e6
_RUNS_FOR_QUANTILES = 2**21  # enough for the digits that are shown, in bounded memory


@dataclass
class Answers:
    """Answers by the name of their event or output. Where the design gives none, `no_*` says why."""

    notes: list[Note]  # about the run as a whole
    probabilities: dict[str, xr.Dataset] = field(default_factory=dict)
    comparisons: dict[str, xr.Dataset] = field(default_factory=dict)  # with two scenarios or more
    spreads: dict[str, xr.Dataset] = field(default_factory=dict)
    rankings: dict[str, xr.Dataset] = field(default_factory=dict)  # events first
    no_probability: dict[str, str] = field(default_factory=dict)
    no_ranking: dict[str, str] = field(default_factory=dict)


def at_hand(results: xr.Dataset) -> xr.Dataset:
    """Stored results in memory, if they are small: a report reads each variable many times."""
    if results.nbytes > _SMALL_BYTES or not results.chunks:
        return results
    from dask.threaded import get  # Left to choose, Dask would first import all of `distributed`.

    return results.compute(scheduler=get)


def answer_all(results: xr.Dataset) -> Answers:
    require_finished(results)
    events, outputs = names(results, "event"), names(results, "output")
    design = design_of(results)
    answers = Answers(remarks_of(results))

    def ask(name: str, call: Callable[..., xr.Dataset], kept: dict, refused: dict) -> None:
        try:
            kept[name] = call(results, name)
        except InputError as error:
            refused[name] = str(error)

    with hold_warnings():  # each answer carries its own notes
        for event in events:
            ask(event, probability, answers.probabilities, answers.no_probability)
            if results.sizes.get("scenario", 0) > 1:
                ask(event, compare, answers.comparisons, answers.no_probability)
        for name in [*events, *outputs] if design.names or design.noisy else []:
            ask(name, best_ranking, answers.rankings, answers.no_ranking)
    if design.is_random_sample:  # or the quantiles would describe the design, not the lake
        is_fair = is_shuffled(design, is_intact(results))
        members = _RUNS_FOR_QUANTILES // results.sizes.get("replicate", 1) if is_fair else None
        answers.spreads = {output: spread(results[output].isel(member=slice(members))) for output in outputs}
    return answers


def spread(values: xr.DataArray) -> xr.Dataset:
    """The median of the members that have a value, and the range (`low`, `high`) of their middle 90%."""
    rows = []
    for _, part in by_scenario(values):
        read = part.values
        known = read[~np.isnan(read)]
        # No interpolation, as a first_time is infinite where it never comes.
        rows.append(
            np.quantile(known, [0.5, 0.05, 0.95], method="inverted_cdf") if known.size else [np.nan] * 3
        )
    dims, table = (("scenario",), np.array(rows).T) if "scenario" in values.dims else ((), rows[0])
    columns = {name: (dims, column) for name, column in zip(("median", "low", "high"), table, strict=True)}
    return xr.Dataset(columns, {dim: values[dim] for dim in dims}, dict(values.attrs))
