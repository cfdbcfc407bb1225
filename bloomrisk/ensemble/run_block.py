"""One block of members, from their inputs to their outputs and events."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.models.entries import LEFT_OUT, list_entries
from bloomrisk.models.evaluate import evaluate, evaluate_all
from bloomrisk.results.tally import Tally
from bloomrisk.solvers import Status, solve
from bloomrisk.study.cases import Case
from bloomrisk.study.inputs import Values, is_valid
from bloomrisk.study.serialise import is_stand_in
from bloomrisk.study.study import Study

Arrays = dict[str, np.ndarray]


def check_runnable(study: Study) -> None:
    if is_stand_in(study.model):
        raise InputError(
            f"The model {study.model.name} is a Python function, and results hold no code. "
            "Make it again with Model.from_function, and pass it as `model`."
        )
    if study.model.states and not (study.clock or study.texts):
        raise InputError(
            f"{study.source}: time.end is missing, and nothing is asked. Add a table [time] with a line such "
            'as end = 365, and [outputs] such as last = "final(' + f'{study.model.list_states()[0]})".'
        )


def run_block(study: Study, span: range, into: Arrays | None = None) -> tuple[Arrays, Tally]:
    """Every variable for a span of the design, written `into` these arrays if they are given."""
    design = study.design
    arrays = into or {name: variable.empty(len(span)) for name, variable in study.variables.items()}
    members = design.rows(span.start, span.stop)
    for name, column in study.gather_inputs(members).items():
        arrays[name][:] = column
    keys = None
    if study.is_random:
        keys = np.stack([design.keys(span.start, span.stop, k) for k in range(design.replicates)], 1).ravel()
    if design.replicates > 1:
        members = {name: np.repeat(column, design.replicates) for name, column in members.items()}
    tally = run_rows(study, members, keys, arrays)
    if tally.first_error:
        tally.first_error = (span.start + tally.first_error[0] // design.replicates, tally.first_error[1])
    return arrays, tally


def run_rows(study: Study, members: Mapping[str, Any], keys: np.ndarray | None, into: Arrays) -> Tally:
    """Run these members under every scenario, and fill in their status, answers and kept states."""
    tally = Tally()
    for index, case in enumerate(study.cases):
        keep = case.problem.keep if case.problem else ()
        place = index if study.scenarios else ...
        # Members and replicates are adjacent axes, so these are views of the final arrays.
        views: Arrays = {"status": into["status"][place].reshape(-1)}
        views |= {
            name: into[name][place].reshape(len(views["status"]), -1) for name in [*case.answers, *keep]
        }
        tally.add(_run_case(study, case, case.inputs.values(members), keys, views))
    return tally


def _run_case(study: Study, case: Case, values: Values, keys: np.ndarray | None, into: Arrays) -> Tally:
    tally, status = Tally(), into["status"]
    status[:] = Status.OK
    for name, valid in case.ranges.items():
        status[np.broadcast_to(~is_valid(values[name], valid), status.shape)] = Status.OUT_OF_BOUNDS
    for text, condition in case.constraints.items():
        broken = np.broadcast_to(evaluate(condition, values) != 1, status.shape)
        status[broken] = Status.EXCLUDED
        tally.broken[text] += int(np.count_nonzero(broken))

    admitted = status == Status.OK
    if admitted.all():
        _fill_answers(study, case, values, keys, into, tally)
    else:
        rows = np.flatnonzero(admitted)
        part = {name: np.empty((len(rows), *view.shape[1:]), view.dtype) for name, view in into.items()}
        if len(rows):
            _fill_answers(
                study, case, _pick_members(values, rows), None if keys is None else keys[rows], part, tally
            )
        for name, view in into.items():
            if name != "status":
                view[~admitted] = np.nan
            view[rows] = part[name]
        if tally.first_error:
            tally.first_error = (int(rows[tally.first_error[0]]), tally.first_error[1])
    counts = np.bincount(status)
    tally.statuses.update({Status(code).name: int(counts[code]) for code in np.flatnonzero(counts).tolist()})
    return tally


def _fill_answers(
    study: Study, case: Case, values: Values, keys: np.ndarray | None, into: Arrays, tally: Tally
) -> None:
    status = into["status"]
    found: dict[Any, Any] = {**values}
    status[:] = Status.OK
    if case.problem:
        out = {name: into[name] for name in case.problem.keep}
        solution = solve(case.problem, values, len(status), keys, out)
        status[:] = solution.status
        found |= dict(zip(case.reducers, solution.reduced, strict=True)) | solution.outputs
        tally.vanished = int(np.count_nonzero(solution.vanished & (status == Status.OK)))
        tally.first_error = min(((int(row), text) for row, text in solution.errors.items()), default=None)
    if case.settled:
        from bloomrisk.dynamics import evaluate_calls

        columns, reasons = evaluate_calls(
            study.model, case.settled, values, len(status), bindings=case.bindings
        )
        found |= dict(zip(case.settled, columns, strict=True))
        tally.reasons.update(reasons)

    entries = [entry for answer in case.answers.values() for entry in list_entries(answer)]
    answers = dict(zip(entries, evaluate_all(entries, found), strict=True))
    if not case.problem and not study.model.states and not case.settled:
        # A formula has no run to fail, so a value that is not a number is its failure.
        for answer in answers.values():
            status[np.broadcast_to(np.isnan(answer), status.shape)] = Status.NOT_A_NUMBER
    failed = np.flatnonzero(status != Status.OK)
    for name, formula in case.answers.items():
        is_undefined = np.zeros(len(status), bool)
        for column, entry in zip(into[name].T, list_entries(formula), strict=True):
            column[:] = answers[entry]
            is_undefined |= entry is not LEFT_OUT and np.isnan(answers[entry])
        into[name][failed], is_undefined[failed] = np.nan, False
        tally.undefined[name] += int(np.count_nonzero(is_undefined))


def _pick_members(values: Values, rows: np.ndarray) -> Values:
    return {name: value[rows] if np.ndim(value) else value for name, value in values.items()}
