"""Running a study, with `n` doubled until its answers are as precise as `[sampling]` asks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from os import PathLike
from typing import TYPE_CHECKING, Any

from bloomrisk.calibration.fitting import fit_study
from bloomrisk.ensemble.run_study import run_study
from bloomrisk.errors import InputError, hold_warnings, warn
from bloomrisk.notes import Cause, Note, raise_notes, read_notes, write_notes
from bloomrisk.results.build import keep_old_attr_name
from bloomrisk.risk.scans.stated_limits import LIMITS_KEY, check_limits, find_limits
from bloomrisk.study.study import Study, StudyLike

if TYPE_CHECKING:
    import xarray as xr


def run(
    study: StudyLike,
    *,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Run a study and return its results.

    Parameters
    ----------
    study : str, path, mapping or Study
        A study file, a dict with its keys, or a checked study.
    out : str or path, optional
        A folder. Results are written there as they come and opened lazily, and a run that was cut short goes
        on where it stopped.
    workers : int, optional
        How many threads; by default one for each core.
    client : distributed.Client, optional
        A Dask cluster to run on, in place of threads.
    progress : bool, optional
        Whether to show a bar; by default only in a terminal or a notebook.
    overwrite : bool
        Whether to replace another study's results in `out`.

    Returns
    -------
    xarray.Dataset
        The inputs, outputs, events and `status` of each `member`. `attrs["notes"]` holds what affects them.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ranges = {name: {"dist": "uniform", "low": 0.1, "high": 0.5} for name in "qh"}
    >>> study = {"model": "lake_oxygen", "seed": 1, "parameters": ranges, "time": {"end": 100}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"n": 64}})
    >>> results["low"].dims
    ('member',)
    """
    with hold_warnings() as held:
        study = Study(study)
    for message in dict.fromkeys(held):
        warn(message)
    results = compute_results(
        study, out=out, workers=workers, client=client, progress=progress, overwrite=overwrite
    )
    raise_notes(note for note in read_notes(results.attrs) if note not in held)
    return results


def compute_results(study: Study, *, overwrite: bool, **options: Any) -> xr.Dataset:
    """`run`, for a caller that shows the results' notes itself."""
    check_limits(study)
    study = fit_study(study, overwrite=overwrite, **options)
    if (precision := study.sampling.precision) and not study.texts:
        raise InputError(
            f"{study.source}: sampling.precision = {precision:g} is about the answers, and nothing is asked. "
            "Add [outputs] or [events], or remove the key."
        )
    if precision:
        results = _run_until_precise(study, precision, overwrite, options)
    else:
        results = run_study(study, overwrite=overwrite, **options)
        if "half_width" in results.attrs:  # from an earlier run into the same folder
            _record_precision(results, options["out"], {}, [])
    limits = find_limits(study, results, **{key: options[key] for key in ("progress", "workers", "client")})
    _amend_attrs(results, options["out"], lambda attrs: _drop_key(attrs, LIMITS_KEY) | limits)
    return keep_old_attr_name(results)


def _run_until_precise(
    study: Study, precision: float, overwrite: bool, options: dict[str, Any]
) -> xr.Dataset:
    from bloomrisk.results.access import read_design

    results = run_study(study, overwrite=overwrite, **options)
    # A folder may hold more members than the study starts with, under the seed that was drawn then.
    study = (
        study if read_design(results).seed == study.seed else study.replace(seed=read_design(results).seed)
    )
    cap = study.sampling.max_n or 0
    while True:
        n = read_design(results).n
        with hold_warnings():  # Nobody asked for these answers.
            widths = sorted(_measure_widths(results, study), reverse=True)
        # Failed members keep an interval open however many are run.
        can_improve = any(width >= precision > floor for width, floor, _ in widths)
        if not can_improve or 2 * n > cap:
            break
        results = run_study(study.replace(sampling={"n": 2 * n}), earlier=results, **options)
    width, floor, subject = widths[0] if widths else (0.0, 0.0, "")
    notes = []
    if width >= precision:
        cause = f"n = {n:,} is as far as max_n = {cap:,} allows. Raise max_n under [sampling] to go on."
        if floor >= precision:
            cause = "More members would not help: the failed ones keep it that wide."
        notes.append(
            Note(
                f"precision = {precision:g} was not reached: {subject} is known to ±{width:.2g}. {cause}",
                Cause.PRECISION,
            )
        )
    _record_precision(results, options["out"], {"half_width": width}, notes)
    return results


def _record_precision(results: xr.Dataset, out: Any, verdict: dict[str, float], notes: list[Note]) -> None:
    """Say how precise the results are, in place of what an earlier run said."""

    def amend(attrs: dict[str, Any]) -> dict[str, Any]:
        kept = [note for note in read_notes(attrs) if note.kind is not Cause.PRECISION]
        return _drop_key(attrs, "half_width") | verdict | write_notes(kept + notes)

    _amend_attrs(results, out, amend)


def _drop_key(attrs: dict[str, Any], dropped: str) -> dict[str, Any]:
    return {key: value for key, value in attrs.items() if key != dropped}


def _amend_attrs(results: xr.Dataset, out: Any, amend: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
    """In their folder too."""
    before, results.attrs = results.attrs, amend(results.attrs)
    if out is not None and results.attrs != before:
        from bloomrisk.results.store.folder import Folder

        with Folder(out) as folder:
            folder.replace_attrs(amend)


def _measure_widths(results: xr.Dataset, study: Study) -> Iterator[tuple[float, float, str]]:
    """For each answer: its widest half-interval, the part of that due to failures, and what it is."""
    from bloomrisk.risk.probabilities import probability
    from bloomrisk.sensitivity import list_suitable_methods, rank_by_best_method

    for event in study.events:
        risk = probability(results, event)
        floor = (risk["failed"] / (risk["failed"] + risk["members"])).fillna(0).max() / 2
        yield (
            float((risk["high"] - risk["low"]).fillna(0).max()) / 2,
            float(floor),
            f"the probability of {event}",
        )
    for name in study.texts if list_suitable_methods(study.design) else ():
        ranking = rank_by_best_method(results, name)
        for index in ranking.attrs["indices"].split():
            widths = (ranking[f"{index}_high"] - ranking[f"{index}_low"]).fillna(0)
            yield float(widths.max()) / 2, 0.0, f"the index {index} of {name}"
