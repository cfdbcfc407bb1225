"""A study with one or two inputs set by the caller, and the same members at every setting."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from bloomrisk.arguments import check_text
from bloomrisk.calibration.fitting import fit_study
from bloomrisk.calibration.summary import note_filtering
from bloomrisk.dynamics.balance import make_balance
from bloomrisk.dynamics.labels import find_varied_input
from bloomrisk.dynamics.regimes import find_regimes
from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files import read_toml
from bloomrisk.models import Model, list_library, load_model
from bloomrisk.models.expression import node, symbols
from bloomrisk.notes import Note, raise_notes
from bloomrisk.results.access import read_study
from bloomrisk.risk.scans.fixed_inputs import choose_bounds, describe_draws, describe_fixing, design_others
from bloomrisk.samplers import Design
from bloomrisk.study.reducers import find_calls
from bloomrisk.study.study import Study, keep_only_event, make_settable

MOST_MEMBERS = 2**17


@dataclass(frozen=True)
class Scan:
    study: Study
    bounds: dict[str, tuple[float, float]]  # of the inputs that the caller sets
    design: Design  # over the others
    notes: list[Note]
    n: int  # the members asked for
    events: tuple[str, ...] = ()  # the study's names for those that are evaluated

    @property
    def is_exact(self) -> bool:
        return not self.design.names and not self.design.noisy

    def describe_input(self, name: str) -> dict[str, str]:
        return self.study.labels[name].to_attrs()

    def ask(self, study: Study, events: Iterable[str]) -> "Scan":
        """With other questions. Those about an observed lake bring its errors, as inputs and as noise."""
        design = design_others(study, self.bounds, self.n) if study.observations else self.design
        return replace(self, study=study, design=design, events=tuple(events))

    def drop_noise(self) -> "Scan":
        """For questions about equilibria, which know nothing of it."""
        return replace(
            self, design=replace(self.design, noisy=False, n=self.design.n if self.design.names else 1)
        )


def make_study(given: Any, parameters: Any, initial: Any, needs_start: bool, **computing: Any) -> Study:
    """A study, fitted if it has observations, or a model as a study without uncertainty; then changed.

    The changes ask what would happen if: they do not enter the fit.
    """
    changes = {
        key: table for key, table in [("parameters", parameters), ("initial", initial)] if table is not None
    }
    if hasattr(given, "data_vars"):
        results, given = given, read_study(given)
        raise_notes(note_filtering(results) if given.fit else [])
    is_model = isinstance(given, Model) or (isinstance(given, str) and given in list_library())
    if not is_model and not isinstance(given, Mapping | Study):
        is_path = isinstance(given, str) or hasattr(given, "__fspath__")
        is_model = not is_path or not str(given).endswith(".toml") or "model" not in read_toml(given)
    if not is_model:
        study = Study(given)
        if study.needs_fit:
            study = fit_study(study, **computing)
            assert study.fit
            raise_notes(note for note in study.fit.notes if note not in study.fit.doubt)
        return study.replace(**changes) if changes else study
    model = load_model(given)
    # The default start need not suit these parameters, and may not matter at all.
    return Study({"model": model if needs_start else _free_starts(model, ()), "seed": 1, **changes})


def _free_starts(model: Model, varied: Sequence[str]) -> Model:
    """The model without its constraints on starts that nobody varies."""
    starts = {f"{state}_initial" for state in model.states} - set(varied)
    kept = {text: each for text, each in model.constraints.items() if not symbols(each) & starts}
    return replace(model, constraints=kept)


def plan_scan(study: Study, axes: Mapping[str, tuple[Any, Any]], n: int) -> Scan:
    """`axes` are (parameter, bounds) as the user gave them, by the name of the parameter's argument."""
    bounds, helpers = {}, [*study.design.names, *study.file.parameters]
    for argument, (given, ends) in axes.items():
        name = find_varied_input(study.model, check_text(given, argument, "q"), argument, helpers)[0]
        if name in bounds:
            raise InputError(f"x and y are both '{name}'. Give two different parameters.")
        bounds[name] = choose_bounds(study, name, ends, f"{argument}_bounds" if len(axes) > 1 else "bounds")
    notes = describe_draws(study, bounds) + [note for name in bounds for note in describe_fixing(study, name)]
    return Scan(reduce(make_settable, bounds, study), bounds, design_others(study, bounds, n), notes, n)


def ask_regimes(scan: Scan, only: str | None = None) -> tuple[Scan, list[str]]:
    """The scan with an event for each regime, or for `only` one, and the regimes' names."""
    study = scan.study
    model = _free_starts(study.model, [*scan.bounds, *scan.design.names])
    if not model.regimes:
        model = replace(model, regimes=find_regimes(model, make_balance(model, study.source)))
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
    return scan.ask(study, events).drop_noise(), regimes


def ask_event(scan: Scan, event: Any) -> Scan:
    """The scan with one event: the study's own, a regime by its name, or a condition."""
    study, event = scan.study, check_text(event, "event", "peak > 4")
    if event not in study.events and event in study.model.regimes:
        return ask_regimes(scan, event)[0]
    if event.isidentifier() and event not in study.labels:
        known = [*study.events, *study.model.regimes]
        raise InputError(
            f"event = {shown(event)} is no event of {study.source}, no regime and no condition. "
            f"{suggest(event, known)}"
        )
    study, name = study.add_event(event)
    study = keep_only_event(study, name, {})
    if study.keep and not any(case.reducers for case in study.cases) and find_calls(study.events[name]):
        study = study.replace(time={"save_every": None, "keep": None})
    return scan.ask(study, [name])
