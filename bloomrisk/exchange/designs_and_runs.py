"""Working with other tools: designs out, and runs in."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.errors import InputError, shown, suggest, warn
from bloomrisk.exchange.run_table import RunTable
from bloomrisk.files import read_toml, write_csv
from bloomrisk.files.units import note_other_unit
from bloomrisk.models import Model
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import Expr, is_condition, symbols, walk
from bloomrisk.models.names import check_name
from bloomrisk.models.parser import parse
from bloomrisk.notes import Cause, Note, raise_notes, read_notes
from bloomrisk.results.build import assemble_results
from bloomrisk.samplers import Design, make_design
from bloomrisk.solvers import Status
from bloomrisk.study.reducers import CALLS
from bloomrisk.study.study import Study, StudyLike

if TYPE_CHECKING:
    import xarray as xr

_ROWS_A_BLOCK = 16_384
_WITHOUT_MODEL = ("seed", "parameters", "sampling", "events")


def export_design(study: StudyLike, path: str | PathLike[str]) -> Path:
    """Write the study's members as CSV: `member`, then a column for each input that varies.

    Run them with any tool, and give the outputs to `import_runs` with the same study.

    Parameters
    ----------
    study : str, path, dict or Study
        It needs a `seed`, so that the import can make the same design. It needs no `model`.
    path : str or path
        The file to write.

    Returns
    -------
    pathlib.Path
        That file.

    Examples
    --------
    >>> import bloomrisk as br
    >>> study = {"seed": 1, "parameters": {"load": {"dist": "uniform", "low": 1, "high": 3}}}
    >>> br.export_design(study, "design.csv").read_text().splitlines()[0]
    'member,load'
    """
    if not isinstance(path, str | PathLike) or Path(path).suffix.lower() not in (".csv", ".txt"):
        raise InputError(f'path = {shown(path)}: give the name of a CSV file, such as "design.csv".')
    study, _ = _read_exchangeable(study)
    design = study.design

    def rows() -> Iterator[tuple[float, ...]]:
        for start in range(0, design.size, _ROWS_A_BLOCK):
            stop = min(start + _ROWS_A_BLOCK, design.size)
            columns = [np.arange(start, stop), *_list_varying(study, design.rows(start, stop)).values()]
            # 31 bits, which spreadsheets keep whole and any generator takes as a seed.
            columns += [design.keys(start, stop) >> np.uint64(33)] if design.noisy else []
            yield from zip(*(column.tolist() for column in columns), strict=True)

    header = ["member", *_list_varying(study, design.rows(0, 1)), *["noise_key"] * design.noisy]
    write_csv(path, header, rows())
    for note in design.notes:
        warn(note)
    return Path(path)


def import_runs(
    table: Any,
    study: StudyLike | None = None,
    *,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    events: Mapping[str, str] | None = None,
    **table_options: Any,
) -> xr.Dataset:
    """Results, for `rank` and `probability`, from runs made elsewhere.

    Parameters
    ----------
    table : str, path, pandas.DataFrame or dict of columns
        A row for each run. An empty or NA output marks a run that failed.
    study : str, path, dict or Study, optional
        The study that `export_design` was given; rows are matched to its members by the column `member`.
        Without one the rows are any runs.
    inputs, outputs : list of str, optional
        Names of columns. Without a study, give either, and the other columns are the rest.
    events : dict, optional
        Conditions by name, such as ``{"bloom": "peak > 4"}``.
    **table_options
        The keys of a data file, such as `sheet` and `missing`.

    Returns
    -------
    xarray.Dataset
        As `run` gives it, but with no model, so that members cannot be rerun.

    Examples
    --------
    >>> import bloomrisk as br
    >>> table = {"P load (kg/day)": [1, 2, 3], "peak": [2.5, 3.9, 6.1]}
    >>> results = br.import_runs(table, outputs=["peak"], events={"bloom": "peak > 4"})
    >>> results["bloom"].values.tolist(), results["P_load"].attrs["units"]
    ([0.0, 0.0, 1.0], 'kg/day')
    """
    inputs, outputs = _check_names(inputs, "inputs"), _check_names(outputs, "outputs")
    if events is not None and not isinstance(events, Mapping):
        raise InputError(f'events = {shown(events)}: give a dict like {{"bloom": "peak > 4"}}.')
    events = {check_name(name, "events"): text for name, text in (events or {}).items()}
    if study is None:
        results = _import_plain_runs(table, inputs, outputs, events, table_options)
    elif inputs:
        raise InputError("inputs: the study says which columns are its inputs. Leave out either.")
    else:
        results = _import_design_runs(table, study, outputs, events, table_options)
    raise_notes(read_notes(results.attrs))
    return results


def _check_names(names: Any, argument: str) -> list[str]:
    names = [names] if isinstance(names, str) else [] if names is None else names
    if not hasattr(names, "__iter__") or not all(isinstance(name, str) for name in names):
        raise InputError(f'{argument} = {shown(names)}: give a list of column names, like ["peak"].')
    return list(names)


def _import_plain_runs(
    table: Any, inputs: list[str], outputs: list[str], events: dict[str, str], options: dict[str, Any]
) -> xr.Dataset:
    runs = RunTable(table, [*inputs, *outputs], options)
    if not inputs and not outputs:
        raise InputError(
            f"{runs.where}: say which columns are outputs, as in outputs = [{shown(runs.headers[-1])}]; the "
            "others are taken as inputs. For the runs of an exported design, give its study."
        )
    given = runs.take(inputs, are_outputs=False)
    found = runs.take(outputs, are_outputs=True) or runs.take_rest(are_outputs=True)
    given = given or runs.take_rest(are_outputs=False)
    if fixed := {name: column[0] for name, column in given.items() if (column == column[0]).all()}:
        runs.notes.append(f"These inputs have one value throughout, and are left out: {', '.join(fixed)}.")
    given = {name: column for name, column in given.items() if name not in fixed}
    if not given or not found:
        raise InputError(
            f"{runs.where} has no {'output' if given else 'input that varies'}. Add a column for one."
        )
    if _share_base_points(list(given.values())):
        runs.notes.append(
            "Neighbouring rows share most of their inputs, as in a Saltelli or Morris design. They are no "
            "independent runs, so intervals will be too narrow. Use export_design, and import with its study."
        )
    design = make_design("table", list(given), [], table=given, seed=0)
    happened = _evaluate_events(events, fixed | given | found, len(runs))
    return _assemble_runs(design, found, happened, np.zeros(len(runs), bool), runs, events)


def _share_base_points(columns: list[np.ndarray]) -> bool:
    continuous = [column for column in columns if len(np.unique(column[:4096])) > 20]
    repeats = [max(np.mean(column[lag:] == column[:-lag]) for lag in (1, 2)) for column in continuous]
    return sum(share > 0.2 for share in repeats) >= 2


def _import_design_runs(
    table: Any, source: StudyLike, outputs: list[str], events: dict[str, str], options: dict[str, Any]
) -> xr.Dataset:
    study, own_events = _read_exchangeable(source)
    design, case = study.design, study.cases[0]
    members = design.rows(0, design.size)
    varying, values = _list_varying(study, members), case.inputs.values(members)
    runs = RunTable(table, ["member", *varying, *study.texts, *own_events, *outputs], options)
    runs.match(varying, design.size, study.source)
    runs.leave(values)
    found = runs.take(outputs or [name for name in study.outputs if runs.has(name)], are_outputs=True)
    happened = runs.take_events([name for name in [*study.events, *own_events] if runs.has(name)])
    found |= {} if outputs else runs.take_rest(are_outputs=True)
    if not found and not happened:
        raise InputError(f"{runs.where} holds no output. Add a column for each, beside `member`.")

    # What follows from the columns is worked out. The model's own formulas are not: they are not these runs.
    typed = {
        name: study.calendar.bind(parse(text, study.source, CALLS), name)
        for name, text in study.texts.items()
    }
    known: dict[Any, Any] = values | found | happened
    known |= {typed[name]: known[name] for name in typed if name in known and typed[name].op == "call"}
    waiting = {name: formula for name, formula in typed.items() if name not in known and name not in events}
    while ready := [name for name, formula in waiting.items() if not _find_lacking(formula, known)]:
        for name in ready:
            known[name] = np.broadcast_to(evaluate(waiting.pop(name), known), design.size)
            (happened if name in study.events else found)[name] = known[name]
    if waiting:
        runs.notes.append(
            f"{runs.where} has no column for these, so they are left out: {', '.join(waiting)}."
        )
    events = {name: text for name, text in own_events.items() if name not in happened} | events
    happened |= _evaluate_events(events, {key: known[key] for key in known if key not in events}, design.size)

    excluded = np.zeros(design.size, bool)
    for condition in case.constraints.values():
        excluded |= evaluate(condition, values) != 1
    for name in filter(study.labels.__contains__, runs.labels):
        units = runs.labels[name].unit, f"the study's {name}", study.labels[name].unit
        runs.notes += note_other_unit(f"{runs.where}: the column of {name}", *units)
    runs.labels |= {name: label for name, label in study.labels.items() if any(label)}
    return _assemble_runs(design, found, happened, excluded, runs, study.texts | events)


def _find_lacking(formula: Expr, known: Mapping[Any, Any]) -> list[Expr]:
    parts = (part for part in walk(formula, until=known.__contains__) if part not in known)
    return [part for part in parts if part.op == "call" or (part.op == "symbol" and part.value not in known)]


def _evaluate_events(texts: Mapping[str, str], known: Mapping[Any, Any], size: int) -> dict[str, np.ndarray]:
    happened = {}
    for name, text in texts.items():
        where = f"events.{name} = {shown(text)}"
        formula, columns = parse(text, f"events.{name}"), [key for key in known if isinstance(key, str)]
        if name in known:
            raise InputError(f"{where}: '{name}' is already the name of a column. Choose another.")
        if lacking := sorted(symbols(formula) - set(columns)):
            raise InputError(f"{where}: the runs hold no {shown(lacking[0])}. {suggest(lacking[0], columns)}")
        if not is_condition(formula):
            raise InputError(f'{where}: an event must be a condition, such as "peak > 4".')
        happened[name] = np.broadcast_to(evaluate(formula, known), size)
    return happened


def _assemble_runs(
    design: Design,
    outputs: dict[str, np.ndarray],
    events: dict[str, np.ndarray],
    excluded: np.ndarray,
    runs: RunTable,
    texts: Mapping[str, str],
) -> xr.Dataset:
    failed = runs.failed & ~excluded
    status = np.select([excluded, failed], [Status.EXCLUDED, Status.NOT_A_NUMBER], Status.OK)
    if failed.any():
        text = f"{failed.sum():,} of {design.size:,} members have no output, and count as failed."
        runs.notes.append(Note(text, Cause.FAILED))
    if excluded.any():
        text = f"{excluded.sum():,} members break a constraint of the model, and are excluded."
        runs.notes.append(Note(text, Cause.EXCLUDED))
    outputs, events = (
        {name: np.where(status == Status.OK, column, np.nan) for name, column in table.items()}
        for table in (outputs, events)
    )

    results = assemble_results(design, outputs, events, status, labels=runs.labels, notes=runs.notes)
    for name in texts.keys() & results.data_vars.keys():
        results[name].attrs["expression"] = texts[name]
    return results


def _list_varying(study: Study, members: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The sampled inputs, and those that are expressions of them."""
    return members | {name: v for name, v in study.cases[0].inputs.values(members).items() if np.ndim(v)}


def _read_exchangeable(source: StudyLike) -> tuple[Study, dict[str, str]]:
    """The study, whose design must be the same each time; and the events of a study without a model."""
    content = read_toml(source) if isinstance(source, str | PathLike) else source
    events: dict[str, str] = {}
    if isinstance(content, Mapping) and "model" not in content and set(content) <= set(_WITHOUT_MODEL):
        study, events = _read_without_model(content, "study" if content is source else str(source))
    else:
        study = Study(source)
    where = study.source
    if study.needs_fit:
        raise InputError(
            f"{where}: the members of a study with [observations] come from its fit. Run it, and exchange a "
            'study that has posterior = "its results folder" under [sampling] in place of [observations].'
        )
    if not study.design.names:
        raise InputError(
            f"{where}: no parameter is uncertain, so there is no design. Give one a distribution."
        )
    if study.scenarios or study.design.replicates > 1:
        raise InputError(
            f"{where}: runs made elsewhere have one row a member, so [scenarios] and replicates cannot be "
            "exchanged. Remove them, and import each scenario's table by itself."
        )
    is_drawn = study.design.method != "grid" and bool(study.distributions)
    if is_drawn and not study.has_own_seed:
        fix = f"Put the line seed = {study.seed} at the top of the study."
        if not isinstance(source, Study):
            raise InputError(
                f"{where}: seed is missing, so the design would differ each time it is made. {fix}"
            )
        warn(f"{where} has no seed, so only this Study object makes this design. {fix}")
    return study, events


def _read_without_model(content: Mapping[str, Any], where: str) -> tuple[Study, dict[str, str]]:
    """A study of a model that lives in another tool: here it is only its parameters."""
    parameters, events = content.get("parameters"), content.get("events", {})
    if not isinstance(parameters, Mapping) or not parameters or not isinstance(events, Mapping):
        raise InputError(f"{where}: a study with no model needs a table [parameters]; [events] is optional.")
    names = dict.fromkeys(check_name(name, f"{where}: parameters") for name in parameters)
    lines = "".join(f"{json.dumps(name, ensure_ascii=False)} = 0\n" for name in names)
    model = Model.from_text(f'name = "external"\n[parameters]\n{lines}', where)
    keys = {key: value for key, value in content.items() if key != "events"}
    try:
        study = Study({"model": model, **keys})
    except InputError as error:
        raise InputError(where + str(error).removeprefix("study")) from None
    study.source = where
    return study, {check_name(name, f"{where}: events"): text for name, text in events.items()}
