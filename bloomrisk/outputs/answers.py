"""Every answer that results can give, computed once for the terminal, the CSV files and the report."""

from collections.abc import Callable
from dataclasses import dataclass, field

import xarray as xr

from bloomrisk.calibration.summary import posterior
from bloomrisk.calibration.validation.validate import has_withheld, validate
from bloomrisk.errors import InputError, hold_warnings
from bloomrisk.notes import Cause, Note
from bloomrisk.outputs.wording import listed, read_remarks
from bloomrisk.results.access import list_names, read_design, require_finished
from bloomrisk.risk import compare, probability
from bloomrisk.risk.scans.stated_limits import read_limits
from bloomrisk.sensitivity import rank_by_best_method
from bloomrisk.study.study import Study

_SMALL_BYTES = 200e6


@dataclass
class Answers:
    """Answers by the name of their event or output. Where the design gives none, `no_*` says why."""

    notes: list[Note]  # about the run as a whole
    probabilities: dict[str, xr.Dataset] = field(default_factory=dict)
    comparisons: dict[str, xr.Dataset] = field(default_factory=dict)  # with two scenarios or more
    rankings: dict[str, xr.Dataset] = field(default_factory=dict)  # events first
    no_probability: dict[str, str] = field(default_factory=dict)
    no_ranking: dict[str, str] = field(default_factory=dict)
    limits: dict[str, xr.Dataset] = field(default_factory=dict)  # by their names under [safe_limits]
    posterior: xr.Dataset | None = None
    validation: xr.Dataset | None = None


def load_if_small(results: xr.Dataset) -> xr.Dataset:
    """Stored results in memory, if they are small: a report reads each variable many times."""
    if results.nbytes > _SMALL_BYTES or not results.chunks:
        return results
    from dask.threaded import get  # Left to choose, Dask would first import all of `distributed`.

    return results.compute(scheduler=get)


def answer_all(results: xr.Dataset, study: Study | None) -> Answers:
    require_finished(results)
    events, outputs = list_names(results, "event"), list_names(results, "output")
    design = read_design(results)
    answers = Answers(read_remarks(results))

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
            ask(name, rank_by_best_method, answers.rankings, answers.no_ranking)
    if study and study.fit:
        with hold_warnings():
            answers.posterior = posterior(results)
            try:
                answers.validation = validate(results) if has_withheld(study) else None
            except InputError as error:  # A model in Python is not stored, so it cannot run here.
                answers.notes.append(Note(f"The fit could not be tested: {error}", Cause.UNFINISHED))
    if study:
        _add_limits(results, study, answers)
    return answers


def _add_limits(results: xr.Dataset, study: Study, answers: Answers) -> None:
    found = read_limits(results.attrs, study)
    if missing := [name for name in study.file.safe_limits if name not in found]:
        text = f"These results lack the safe limit {listed(missing)}, which `bloomrisk run` searches for."
        answers.notes.append(Note(text, Cause.UNFINISHED))
    for name, limit in found.items():
        if "scenario" in limit.dims and "scenario" in results.coords:  # The results may be a choice of them.
            limit = limit.sel(scenario=results["scenario"].values.reshape(-1))
            if set(limit["scenario"].values) <= set(study.list_scenarios_that_set(limit.attrs["parameter"])):
                continue
        answers.limits[name] = limit
