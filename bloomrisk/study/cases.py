"""A study under one scenario, ready to run, and the checks that need its members' values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models import Model, Quantity
from bloomrisk.models.delays import check_lags
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import ZERO, Expr, constant, substitute, symbol, symbols
from bloomrisk.models.forcing import Series
from bloomrisk.models.noise import check_noise
from bloomrisk.solvers import OrnsteinUhlenbeck, Problem, SolverOptions
from bloomrisk.solvers.drivers.pulses import count_pulses, list_pulse_ranges
from bloomrisk.solvers.drivers.sizes import check_size_distributions, check_sizes_are_constant
from bloomrisk.study.clock import Clock
from bloomrisk.study.drivers import Drivers
from bloomrisk.study.inputs import Inputs, Values, is_valid
from bloomrisk.study.questions import Question, check_constant
from bloomrisk.study.reducers import REDUCERS, as_reducer, find_calls, gather_reducers, is_seasonal

_NOT_NEGATIVE = Quantity(0, min=0)


@dataclass(frozen=True)
class Case:
    inputs: Inputs
    ranges: dict[str, Quantity]  # of the model's inputs that are expressions, constant in time
    constraints: dict[str, Expr]
    answers: dict[str, Expr]  # the outputs and events
    reducers: tuple[Expr, ...]  # their calls, in the order of the solution's rows
    settled: tuple[Expr, ...]  # their calls about equilibria
    bindings: dict[str, Expr]  # the model's parameters that vary in time
    problem: Problem | None  # None if nothing has to be solved
    lasting: tuple[str, ...]  # the rules and maps, with which the equations' equilibria mean nothing

    def calls(self, name: str) -> list[Expr]:
        return find_calls(self.answers[name])


def build_case(
    model: Model,
    inputs: Inputs,
    questions: Mapping[str, Question],
    kept: Mapping[str, Expr],
    clock: Clock | None,
    drivers: Drivers,
    options: SolverOptions,
    source: str,
) -> Case:
    varying = {"t", *model.states, *drivers.forcing, *inputs.bindings}
    bindings = {name: formula for name, formula in inputs.bindings.items() if name in model.parameters}
    lasting = tuple(name for name, pulse in drivers.pulses.items() if pulse.is_lasting)
    answers = {}
    for name, question in questions.items():
        check_constant(question, model, varying)
        answers[name] = substitute(question.expression, inputs.bindings)
        for call in find_calls(answers[name]):
            if call.value[0] not in REDUCERS:
                from bloomrisk.dynamics import check_call

                check_call(
                    model,
                    call,
                    question.where,
                    bindings=bindings,
                    varying=list(drivers.forcing),
                    lasting=lasting,
                )
            elif call.value[0] == "count" and clock and call.args[0].value not in drivers.pulses:
                wanted = call.args[0].value
                hint = suggest(wanted, drivers.pulses) if drivers.pulses else "Declare it there."
                raise InputError(f"{question.where}: {shown(wanted)} is not under [pulses]. {hint}")
            elif not clock:
                raise InputError(
                    f"{question.where}: {call.value[0]}(...) needs a run, and time.end is missing. "
                    "Add a table [time] with a line such as end = 365."
                )
    calls = find_calls(*answers.values())
    observed = gather_reducers(call for call in calls if call.value[0] in REDUCERS)
    reducers = tuple(call for _, rows in observed for call in rows)
    drivers = drivers.with_bindings(inputs.bindings)
    _check_drivers(model, drivers, bindings, varying, source)

    problem = None
    try:
        if model.outputs:
            problem = Problem(model, 0.0, options=options)
        elif clock and (reducers or clock.keep or not calls):
            problem = Problem(
                model,
                clock.end,
                save_times=clock.save_times,
                keep={name: substitute(formula, inputs.bindings) for name, formula in kept.items()},
                reducers=tuple(reducer for reducer, _ in observed),
                bindings=bindings,
                forcing=drivers.forcing,
                noise=drivers.noise,
                pulses=drivers.pulses,
                options=options,
                start=clock.start,
            )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    declared = model.inputs
    at_start = _find_start_values(model, drivers)
    return Case(
        inputs=inputs,
        ranges={name: declared[name] for name in inputs.derived if name in declared},
        constraints={
            text: substitute(substitute(condition, bindings), at_start) if bindings else condition
            for text, condition in model.constraints.items()
        },
        answers=answers,
        reducers=reducers,
        settled=tuple(call for call in calls if call.value[0] not in REDUCERS),
        bindings=bindings,
        problem=problem,
        lasting=lasting,
    )


def _check_drivers(
    model: Model, drivers: Drivers, bindings: Mapping[str, Expr], varying: set[str], source: str
) -> None:
    if drivers.noise != model.noise:
        check_noise(model, drivers.noise, varying, f"{source}: noise")
    check_sizes_are_constant(drivers.pulses, varying)
    for name, process in drivers.forcing.items():
        if isinstance(process, OrnsteinUhlenbeck) and (
            moving := symbols(process.sd, process.timescale) & varying
        ):
            raise InputError(
                f"{source}: forcing.{name}: sd and timescale cannot depend on '{min(moving)}', which varies "
                f"in time. Give the process sd = 1, and multiply {name} by what varies where it is used."
            )


def _find_start_values(model: Model, drivers: Drivers) -> dict[str, Expr]:
    forcing = {name: constant(_sample_series(item, np.zeros(1))[0]) for name, item in drivers.forcing.items()}
    return {"t": ZERO, **forcing, **{state: symbol(f"{state}_initial") for state in model.states}}


def _sample_series(forcing: Series | OrnsteinUhlenbeck, times: np.ndarray) -> np.ndarray:
    return forcing.sample(times) if isinstance(forcing, Series) else np.zeros_like(times)  # its mean


def check_values(
    case: Case, model: Model, questions: Mapping[str, Question], members: Mapping[str, Any], source: str
) -> list[str]:
    """Refuse what is wrong for any of these members, and return notes on what may be."""
    values = case.inputs.values(members)
    allowed = np.ones(max((np.size(column) for column in members.values()), default=1), bool)
    for text, condition in case.constraints.items():
        holds = evaluate(condition, values) == 1
        if not holds.ndim and not holds:
            listed = ", ".join(f"{name} = {values[name]:g}" for name in sorted(symbols(condition)))
            raise InputError(
                f"{source}: every member would break the model's constraint {shown(text)}, with {listed}. "
                "Change one of these, or make one parameter an expression of the other."
            )
        allowed &= holds
    for where, expression, valid in _list_bounded(case, model, questions, source):
        found = np.broadcast_to(evaluate(expression, values), allowed.shape)
        if (wrong := allowed & ~is_valid(found, valid)).any():
            which = " for some members" if symbols(expression) & members.keys() or not wrong.all() else ""
            raise InputError(
                f"{where} comes to {found[wrong][0]:g}{which}, outside its valid range: it must be "
                f"{valid.valid}. Change it, or narrow the distributions that it depends on."
            )
    if case.problem:
        _check_windows(case, questions, values, allowed)
        admitted = {name: value[allowed] if np.ndim(value) else value for name, value in values.items()}
        check_lags(case.problem.delays, admitted, f"{source}: ")
        try:
            count_pulses(case.problem, values, len(allowed))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        check_size_distributions(case.problem.pulses, admitted)
    return list(_note_bindings(case, model, values, source))


def _list_bounded(
    case: Case, model: Model, questions: Mapping[str, Question], source: str
) -> Iterator[tuple[str, Expr, Quantity]]:
    """Each expression that is constant in time and has a valid range."""
    for name, valid in case.ranges.items():
        yield f"{source}: {case.inputs.keys[name]}", case.inputs.derived[name], valid
    if not (problem := case.problem):
        return
    for name in case.answers:
        for call in case.calls(name):
            for time in call.args[1:] if call.value[0] in REDUCERS and not is_seasonal(call) else ():
                yield f"{questions[name].where}: a time in it", time, Quantity(0, 0, problem.end)
    for name, process in problem.forcing.items():
        if isinstance(process, OrnsteinUhlenbeck):
            yield f"{source}: forcing.{name}.sd", process.sd, _NOT_NEGATIVE
            yield f"{source}: forcing.{name}.timescale", process.timescale, Quantity(1, min=1e-100)
    for where, expression, valid in list_pulse_ranges(problem):
        yield f"{source}: {where}", expression, valid


def _check_windows(
    case: Case, questions: Mapping[str, Question], values: Values, allowed: np.ndarray
) -> None:
    assert case.problem
    for name in case.answers:
        for call in case.calls(name):
            if call.value[0] in REDUCERS and call.value[1] and not is_seasonal(call):
                reducer = as_reducer(call)
                start = evaluate(reducer.start or ZERO, values)
                end = evaluate(reducer.end or constant(case.problem.end), values)
                if (allowed & (start >= end)).any():
                    raise InputError(
                        f"{questions[name].where}: the window is empty, as it does not end after it starts. "
                        "Lower start=, or raise end=. For the value at one time, write at(x, time)."
                    )


def _note_bindings(case: Case, model: Model, values: Values, source: str) -> Iterator[str]:
    """A parameter that varies in time is looked at on a grid, with random forcing at its mean."""
    if not case.problem or not case.bindings:
        return
    forcing, end = case.problem.forcing, case.problem.end
    stamps: Sequence[np.ndarray] = [item.times for item in forcing.values() if isinstance(item, Series)]
    times = np.clip(np.concatenate([np.linspace(0, end, 367), *stamps]), 0, end)
    grid = {name: value[:4, None] if np.ndim(value) else value for name, value in values.items()}
    grid |= {"t": times} | {name: _sample_series(item, times) for name, item in forcing.items()}
    for name, formula in case.bindings.items():
        if not symbols(formula) & model.states.keys():
            found, valid = evaluate(formula, grid), model.parameters[name]
            if (wrong := ~is_valid(found, valid)).any():
                yield (
                    f"{source}: {case.inputs.keys[name]} comes to {found[wrong][0]:g} at t = "
                    f"{np.broadcast_to(times, found.shape)[wrong][0]:g}, outside its valid range "
                    f"({valid.valid}). It is used as it is; wrap it in max(...) or min(...) to bound it."
                )
