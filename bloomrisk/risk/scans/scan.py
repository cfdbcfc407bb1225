"""A study with one or two inputs set by the caller, and the same members at every setting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bloomrisk.arguments import checked_count, checked_text
from bloomrisk.array_basics import Array
from bloomrisk.dynamics.balance import system_of
from bloomrisk.dynamics.regimes import regimes_of
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.ensemble.run_members import run_members
from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files import read_toml
from bloomrisk.models import Model, library_names, load_model
from bloomrisk.models.expression import node, symbols
from bloomrisk.models.parts import Label
from bloomrisk.notes import Note
from bloomrisk.risk.scans.fixed_inputs import trial_bounds, trial_design, trial_parameter
from bloomrisk.samplers import Design
from bloomrisk.solvers import Status
from bloomrisk.study.reducers import calls_in
from bloomrisk.study.study import Study, keep_only_event, make_settable

MOST_MEMBERS = 2**17


@dataclass(frozen=True)
class Slices:
    study: Study
    bounds: dict[str, tuple[float, float]]  # of the inputs that the caller sets
    design: Design  # over the others
    notes: list[Note]
    asked: tuple[str, ...] = ()  # the study's names for the events that are evaluated

    @property
    def is_exact(self) -> bool:
        return not self.design.names and not (self.asked and self.study.is_random)

    def described(self, name: str) -> dict[str, str]:
        return Label(*self.study.labels[name]).to_attrs()

    def outcomes(
        self, members: Array, settings: Mapping[str, Array], executor: Executor
    ) -> tuple[Array, Array]:
        """Each event (run, scenario, event), NaN where unknown; and whether a run meets the constraints."""
        first, stop = int(members.min()), int(members.max()) + 1
        values = {name: column[members - first] for name, column in self.design.rows(first, stop).items()}
        keys = self.design.keys(first, stop)[members - first] if self.study.is_random else None
        ran = run_members(self.study, values | dict(settings), keys, executor)
        *events, status = (ran[name].values.reshape(-1, len(members)).T for name in (*self.asked, "status"))
        return np.stack(events, axis=-1), status != Status.EXCLUDED


def as_study(given: Any, parameters: Any, initial: Any, needs_start: bool) -> Study:
    """A study, or a model as a study without uncertainty; with these changes to its inputs."""
    changes = {
        key: table for key, table in [("parameters", parameters), ("initial", initial)] if table is not None
    }
    is_model = isinstance(given, Model) or (isinstance(given, str) and given in library_names())
    if not is_model and not isinstance(given, Mapping | Study):
        is_path = isinstance(given, str) or hasattr(given, "__fspath__")
        is_model = not is_path or not str(given).endswith(".toml") or "model" not in read_toml(given)
    if not is_model:
        return Study(given).replace(**changes) if changes else Study(given)
    model = load_model(given)
    # The default start need not suit these parameters, and may not matter at all.
    return Study({"model": model if needs_start else _any_start(model, ()), "seed": 1, **changes})


def _any_start(model: Model, varied: Sequence[str]) -> Model:
    """The model without its constraints on starts that nobody varies."""
    starts = {f"{state}_initial" for state in model.states} - set(varied)
    kept = {text: each for text, each in model.constraints.items() if not symbols(each) & starts}
    return replace(model, constraints=kept)


def sliced(study: Study, axes: Sequence[tuple[Any, Any]], n: int) -> Slices:
    """`axes` are (parameter, bounds) as the user gave them."""
    names = [trial_parameter(study, checked_text(name, "parameter", "q")) for name, _ in axes]
    if len(set(names)) < len(names):
        raise InputError(f"x and y are both '{names[0]}'. Give two different parameters.")
    bounds = {name: trial_bounds(study, name, given) for name, (_, given) in zip(names, axes, strict=True)}
    designs, notes = zip(*(trial_design(study, name) for name in names), strict=True)
    distributions = {name: each for name, each in designs[0].distributions.items() if name not in names}
    table = {name: column for name, column in designs[0].table.items() if name not in names}
    n = checked_count(n, "n", 1, MOST_MEMBERS)
    design = replace(
        designs[0],
        method="table" if table else "sobol" if distributions else "random",
        distributions=distributions,
        table=table,
        correlations=tuple(pair for pair in designs[0].correlations if pair in designs[-1].correlations),
        n=designs[0].n if table else n if distributions or designs[0].noisy else 1,
    )
    for name in names:
        study = make_settable(study, name)
    return Slices(study, bounds, design, [note for each in notes for note in each])


def asking_regimes(slices: Slices, only: str | None = None) -> tuple[Slices, list[str]]:
    """The slices with an event for each regime, or for `only` one, and the regimes' names."""
    study = slices.study
    model = _any_start(study.model, [*slices.bounds, *slices.design.names])
    if not model.regimes:
        model = replace(model, regimes=regimes_of(model, system_of(model, study.source)))
    regimes = [only] if only else list(model.regimes)
    stem = "regime"
    while any(name.startswith(stem) for name in study.labels):
        stem += "_"
    events = {
        f"{stem}{i}": node("call", (node("text", value=name),), ("regime", ()))
        for i, name in enumerate(regimes)
    }
    study = study.replace(
        model=model,
        outputs=dict.fromkeys(study.outputs),
        events=dict.fromkeys(study.events) | events,
        **({"time": {"save_every": None, "keep": None}} if study.keep else {}),
        **({"sampling": {"replicates": None}} if study.design.replicates > 1 else {}),
    )
    design = slices.design if slices.design.names else slices.design.with_n(1)
    return replace(slices, study=study, design=design, asked=tuple(events)), regimes


def asking(slices: Slices, event: Any) -> Slices:
    """The slices with one event: the study's own, a regime by its name, or a condition."""
    study, event = slices.study, checked_text(event, "event", "peak > 4")
    if event not in study.events and event in study.model.regimes:
        return asking_regimes(slices, event)[0]
    if event.isidentifier() and event not in study.labels:
        known = [*study.events, *study.model.regimes]
        raise InputError(
            f"event = {shown(event)} is no event of {study.source}, no regime and no condition. "
            f"{suggest(event, known)}"
        )
    study, name = study.add_event(event)
    study = keep_only_event(study, name, {})
    if study.keep and not any(case.reducers for case in study.cases) and calls_in(study.events[name]):
        study = study.replace(time={"save_every": None, "keep": None})
    return replace(slices, study=study, asked=(name,))
