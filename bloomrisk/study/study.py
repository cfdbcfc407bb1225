"""The Study: a model, its uncertain inputs and the questions asked of it, checked as a whole."""

import copy
import dataclasses
import secrets
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from bloomrisk.errors import InputError, shown
from bloomrisk.files import read_toml
from bloomrisk.files.sheets import share_files
from bloomrisk.models import Label, Model, list_library, load_model
from bloomrisk.models.calendar import Calendar, Season
from bloomrisk.models.dating import date_model
from bloomrisk.models.entries import Axes, get_axes
from bloomrisk.models.expression import Expr, symbols
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import check_name, normalise_name, strip_labels
from bloomrisk.models.parser import parse
from bloomrisk.models.python.adopt import confirm_trace
from bloomrisk.notes import Cause, Note, Severity, make_notes
from bloomrisk.samplers import Design, Distribution, make_design
from bloomrisk.solvers import SolverOptions, choose_noise_step
from bloomrisk.study import serialise
from bloomrisk.study.caps import check_size
from bloomrisk.study.cases import Case, build_case, check_values
from bloomrisk.study.clock import Clock, read_clock
from bloomrisk.study.drivers import note_forcing_units, read_drivers
from bloomrisk.study.fitted import FitRecord, borrow_draws, build_fit_design, check_fit_sampling, read_lender
from bloomrisk.study.indexed_inputs import index_helpers
from bloomrisk.study.input_tables.members import check_members, read_members
from bloomrisk.study.input_tables.scenarios import add_scenario_rows, split_file_keys
from bloomrisk.study.inputs import (
    Input,
    list_units,
    note_relabelled,
    read_changes,
    read_inputs,
    resolve_inputs,
    tie_forcing,
)
from bloomrisk.study.keeping import read_kept
from bloomrisk.study.keys import StudyFile, find_names_in, find_used_names, locate_file, read_keys
from bloomrisk.study.lake_errors import (
    Lakes,
    add_default_errors,
    check_fittable,
    note_bare_events,
    strip_case,
    write_lakes,
)
from bloomrisk.study.observations import Observation, read_observations
from bloomrisk.study.questions import read_questions
from bloomrisk.study.reducers import CALLS
from bloomrisk.study.sampling import (
    FILE_KEYS,
    Sampling,
    build_design,
    read_sampling,
    settle_sampling,
)
from bloomrisk.study.tables import add_study_tables
from bloomrisk.study.variables import Variable, make_attrs, make_status_attrs

StudyLike: TypeAlias = "str | PathLike[str] | Mapping[str, Any] | Study"  # what public calls take

_MEMBERS_CHECKED = 256


class Study:
    """A checked study: a model, its uncertain inputs and the questions asked of it.

    Making one checks everything and reads every file that it names. A study with no seed draws one.
    `replace` is its public method; the rest serves the package, and may change.

    Parameters
    ----------
    study : str, path, dict or Study
        A study file, a dict with that file's keys, or another Study.

    Returns
    -------
    Study
        It can stand wherever a call takes `study`, and its files are not read again.

    Examples
    --------
    >>> import bloomrisk as br
    >>> br.Study({"model": "lake_oxygen", "time": {"end": 365}, "outputs": {"peak": "max(P)"}})
    <Study of lake_oxygen: 1 members (random); asks peak>
    """

    source: str  # what messages call it
    file: StudyFile  # its keys as plain data, with the seed
    model: Model
    seed: int
    has_own_seed: bool
    clock: Clock | None
    design: Design
    distributions: dict[str, Distribution]
    fixed: dict[str, float]
    outputs: dict[str, Expr]
    events: dict[str, Expr]
    kept: dict[str, Expr]  # saved over time. These three may have dimensions: see `models.entries`
    texts: dict[str, str]  # the outputs and events as typed
    seasons: dict[str, Season]  # of those that are taken each year
    labels: dict[str, Label]
    scenarios: tuple[str, ...]
    changes: dict[str, dict[str, Any]]  # what each scenario sets, as typed
    descriptions: dict[str, str]  # of the scenarios that have one
    cases: tuple[Case, ...]  # one a scenario, or just one
    reused_years: dict[str, tuple[int, ...]]  # of each forcing that runs past its data
    observations: dict[str, Observation]
    error_priors: dict[str, Distribution]  # the defaults, for observations with no `sd`
    fit: FitRecord | None  # of the posterior whose draws are the members
    bare_case: Case | None  # what observations are compared with: no scenario, and no question
    until: float | None  # later observations are withheld
    loaded: serialise.Loaded  # it travels with the results, so that no file is read twice
    notes: tuple[Note, ...]

    def __init__(self, study: StudyLike) -> None:
        if isinstance(study, Study):
            vars(self).update(vars(study))
        elif isinstance(study, Mapping):
            self._read(study, "study", Path(), serialise.Attached())
        elif isinstance(study, str | PathLike):
            self._read(read_toml(study), str(study), Path(study).parent, serialise.Attached())
        else:
            raise InputError(
                f"study = {shown(study)}: give a study file's path, a dict with that file's keys, or a Study."
            )

    @property
    def title(self) -> str:
        return " ".join(self.file.title.split())

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.clock.start if self.clock else None, self.model.time_unit)

    @property
    def keep(self) -> tuple[str, ...]:
        return self.clock.keep if self.clock else ()

    @cached_property
    def sampled(self) -> dict[str, Expr]:
        """The inputs that the results hold. An indexed one is there whole, if any entry is sampled."""
        return {name: self.model.write_out(name) for name in map(strip_labels, self.design.names)}

    def gather_inputs(self, members: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The design's columns as the results hold them. An entry that varies in time is NaN."""
        if self.sampled.keys() == members.keys():
            return dict(members)
        values, size = self._baseline.values(members), len(next(iter(members.values())))
        return {
            name: np.stack(
                [np.broadcast_to(values.get(each, np.nan), size) for each in list_names(entries)], 1
            ).reshape(size, *self.variables[name].entry_shape)
            for name, entries in self.sampled.items()
        }

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of its own, such as layer or year, that each output, event and kept value has."""
        return {
            name: tuple(get_axes(item)) for name, item in (self.outputs | self.events | self.kept).items()
        }

    @cached_property
    def dimensions(self) -> Axes:
        """The labels along each of those, and along those of the sampled inputs."""
        formulas = (self.sampled | self.outputs | self.events | self.kept).values()
        return {dim: labels for formula in formulas for dim, labels in get_axes(formula).items()}

    @property
    def series(self) -> dict[str, dict[str, Any]]:
        return self.loaded["forcing"]

    @property
    def is_random(self) -> bool:
        """Whether noise, random pulses or a random forcing act."""
        return any(case.problem and case.problem.is_random for case in self.cases)

    @property
    def needs_fit(self) -> bool:
        """Whether its members have yet to meet its observations. Until then they are draws of the priors."""
        return bool(self.observations) and not (self.fit and self.fit.last_errors is not None)

    @property
    def prior(self) -> Design | None:
        """Of a study that has a fit, or is to have one."""
        return self.fit.prior if self.fit else self.design if self.observations else None

    @property
    def runs_a_member(self) -> int:
        return len(self.cases) * self.design.replicates

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The variables of this study's results."""
        replicates, number = self.design.replicates, np.dtype(float)
        sizes = {"scenario": len(self.cases), "replicate": replicates}
        sizes |= {dim: len(labels) for dim, labels in self.dimensions.items()}
        sizes["time"] = len(self.clock.save_times) if self.clock else 0
        dims = ("scenario",) * bool(self.scenarios) + ("member",) + ("replicate",) * (replicates > 1)
        roles = {name: "initial" if name.endswith("_initial") else "parameter" for name in self.sampled}
        roles |= dict.fromkeys(self.outputs, "output") | dict.fromkeys(self.events, "event")
        roles |= dict.fromkeys(self.keep, "state")
        shapes = {name: (*dims, *own, *["time"] * (name in self.kept)) for name, own in self.dims.items()}
        variables = {}
        for name, role in roles.items():
            attrs = make_attrs(role, self.labels[name], self.texts.get(name, ""))
            attrs |= {"season": str(self.seasons[name])} if name in self.seasons else {}
            changed = [label for label in self.scenarios if name in map(strip_labels, self.changes[label])]
            if changed and name not in shapes:
                attrs["comment"] = f"As sampled. These scenarios change it: {', '.join(changed)}."
            own = self.dims[name] if name in shapes else tuple(get_axes(self.sampled[name]))
            attrs |= {"over": " ".join(own)} if own else {}
            variables[name] = Variable(name, shapes.get(name, ("member", *own)), sizes, number, attrs)
        return variables | {"status": Variable("status", dims, sizes, np.dtype("u1"), make_status_attrs())}

    def replace(self, **changes: Any) -> "Study":
        """Make a copy with some keys changed.

        Parameters
        ----------
        **changes
            Keys of a study file. A table is merged into the study's own. None removes an entry, or a
            whole table.

        Returns
        -------
        Study
            The changed study, checked anew. It keeps the seed, unless that is among the changes.

        Examples
        --------
        >>> import bloomrisk as br
        >>> study = br.Study({"model": "lake_oxygen", "time": {"end": 365}, "outputs": {"peak": "max(P)"}})
        >>> study.replace(parameters={"q": {"spread": 0.2}}, sampling={"method": "sobol", "n": 64})
        <Study of lake_oxygen: 64 members (sobol); asks peak>
        """
        content = serialise.merge_changes(self.file, changes)
        if "seed" not in changes:
            content["seed"] = self.seed
        attached = self._gather_attached().drop_changed(changes, content)
        if (
            self.design.table
            and not self.fit
            and content.get("sampling", {}).get("method", "table") != "table"
        ):
            content["sampling"] = {k: v for k, v in content["sampling"].items() if k not in FILE_KEYS}
        study = self._build(content, self.source, Path(self._folder), attached)
        if "seed" not in changes:
            study.has_own_seed = self.has_own_seed
        return study

    def list_scenarios_that_set(self, name: str) -> list[str]:
        """Those that give this input a value of their own, rather than one that follows from the study's."""
        return [
            label
            for label, entries in self.changes.items()
            if name in entries and name not in find_names_in(entries[name])
        ]

    def attach_fit(self, fit: FitRecord, draws: Mapping[str, np.ndarray]) -> "Study":
        attached = dataclasses.replace(self._gather_attached(), table=draws, fit=fit)
        study = self._build(serialise.merge_changes(self.file, {}), self.source, Path(self._folder), attached)
        study.has_own_seed = self.has_own_seed
        return study

    def _gather_attached(self) -> serialise.Attached:
        helpers = frozenset([*self.file.parameters, *self.design.table]) - self.model.inputs.keys()
        model = self._own_model if self.file.tables else self.model
        return serialise.Attached(
            model, self.loaded, self.design.table, frozenset(helpers), self.fit, self._lender
        )

    def add_event(self, event: str) -> tuple["Study", str]:
        """A study that has this event, given by its name or as a condition, and its name there."""
        if isinstance(event, str) and normalise_name(event) in self.events:
            return self, normalise_name(event)
        name = "event"
        while name in self.labels:
            name += "_"
        return self.replace(events={name: event}), name

    def change_problems(self, **changes: Any) -> "Study":
        """A copy whose problems have these fields changed, such as `half_step` or `keep`."""
        study = copy.copy(self)
        study.cases = tuple(
            dataclasses.replace(case, problem=case.problem and dataclasses.replace(case.problem, **changes))
            for case in self.cases
        )
        return study

    def pick_cases(self, positions: Sequence[int]) -> "Study":
        """A copy for an Evaluator, which runs only these scenarios."""
        study = copy.copy(self)
        study.cases = tuple(self.cases[position] for position in positions)
        return study

    def to_attrs(self) -> dict[str, Any]:
        """All that makes this study again, as texts and numbers."""
        attrs = serialise.to_attrs(self.file, self.source, self.model, self.loaded, self.design)
        return attrs | (self.fit.to_attrs() if self.fit else {})

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any], model: Model | None = None) -> "Study":
        content, source, attached = serialise.from_attrs(attrs, model)
        return cls._build(content, source, Path(), attached)

    def __repr__(self) -> str:
        asked = ", ".join([*self.outputs, *self.events]) or "nothing"
        return (
            f"<Study of {self.model.name}: {self.design.size:,} members ({self.design.method}); asks {asked}>"
        )

    @classmethod
    def _build(
        cls, content: Mapping[str, Any], source: str, folder: Path, attached: serialise.Attached
    ) -> "Study":
        study = cls.__new__(cls)
        study._read(content, source, folder, attached)
        return study

    @share_files()
    def _read(
        self, content: Mapping[str, Any], source: str, folder: Path, attached: serialise.Attached
    ) -> None:
        typed, scenario_keys = split_file_keys(content)
        file = read_keys(typed, source)
        self.source, self._folder = source, str(folder.absolute())
        self._own_model = attached.model or _load_model(file.model, folder, source)
        model, columns = add_study_tables(self._own_model, file, attached.loaded, folder, source)
        self.model, self.loaded = model, {"tables": columns}
        self.has_own_seed = file.seed is not None
        self.seed = secrets.randbits(31) if file.seed is None else file.seed
        notes = [model.note] if model.note else []
        if file.time is not None and not model.states:
            notes.append(f"[time] has no effect: {model.name} has no states.")
        self.clock = read_clock(file.time, model, source) if file.time is not None and model.states else None
        model = self.model = index_helpers(date_model(model, self.calendar), file, source)
        sampling = read_sampling(file.sampling, source)
        rows = attached.loaded.get("scenarios", {}).get("file") if file.scenarios else None
        if scenario_keys:
            file, rows = add_scenario_rows(file, scenario_keys, model, folder, source)
        self.loaded["scenarios"] = {"file": rows} if rows else {}
        notes += make_notes(rows["notes"] if rows else (), Cause.DATA)

        inputs = self._read_inputs(file, folder, attached, notes)
        is_fitted = bool(file.observations) or sampling.posterior is not None
        notes += check_fit_sampling(sampling, source) if is_fitted else []
        added = self._add_draws(file, sampling, inputs, folder, attached, notes)
        homes = _describe_names(file, model, inputs, source)
        known = dict.fromkeys([*homes, "t"])
        series = attached.loaded.get("forcing", {})
        drivers = read_drivers(file, model, self.clock, known, series, folder, source)
        self.reused_years = drivers.reused_years
        notes += note_forcing_units(file, drivers, inputs, model, source)
        observed = attached.loaded.get("observations", {})
        monitoring = read_observations(file, model, self.clock, homes, self.labels, observed, folder, source)
        self.observations, self.until = monitoring.observations, monitoring.until
        notes += monitoring.notes
        lakes = self._add_lakes(file, inputs, homes, added)
        asked = dataclasses.replace(model, definitions={**model.definitions, **lakes.formulas})
        questions = read_questions(file, asked, self.clock, drivers.pulses, homes, self.labels, source)
        notes += note_bare_events(self.observations, questions, model.states)
        sampled = [
            strip_labels(name) for name, entry in inputs.items() if not isinstance(entry, float | Expr)
        ]
        notes += [note for question in questions.values() for note in question.notes]
        self.kept = read_kept(self.keep, asked, homes, sampled, source)
        if both := [name for name in questions if name in self.kept]:
            raise InputError(
                f"{source}: '{both[0]}' is both kept and an output. Give the output another name."
            )
        changes = {
            label: read_changes(label, entries, model, self.calendar, inputs, source)
            for label, entries in file.scenarios.items()
        }
        self._baseline = resolve_inputs(inputs, {}, "", model, drivers.first_values, source)
        self.bare_case = None
        if self.observations:
            bare = build_case(model, self._baseline, {}, {}, self.clock, drivers, file.solver, source)
            self.bare_case = strip_case(bare, self.observations)
            check_fittable(self.observations, self.bare_case)
            formulas = [*(question.expression for question in questions.values()), *self.kept.values()]
            drivers = dataclasses.replace(drivers, forcing=drivers.forcing | lakes.pick_processes(*formulas))
        resolved = {
            label: resolve_inputs(inputs, changed, label, model, drivers.first_values, source)
            for label, changed in changes.items()
        } or {"": self._baseline}
        self.cases = tuple(
            build_case(model, each, questions, self.kept, self.clock, drivers, file.solver, source)
            for each in resolved.values()
        )
        build = build_fit_design if is_fitted else build_design
        self.design = build(sampling, inputs, self.seed, self.is_random, model, source)
        if self.observations and not (self.fit or self.design.names):
            raise InputError(
                f"{source}: there is nothing to fit to [observations], as no input is uncertain. Give some a "
                "distribution under [parameters] or [initial]: those are the priors."
            )

        self.scenarios = tuple(changes)
        self.loaded |= {"forcing": drivers.series, "observations": monitoring.loaded}
        self.changes = {
            label: {key: entry for key, entry in entries.items() if strip_labels(key) in names}
            for label, entries in file.scenarios.items()
            for names in [set(map(strip_labels, changes[label]))]
        }
        self.descriptions = {
            label: " ".join(entries["description"].split())
            for label, entries in file.scenarios.items()
            if "description" in entries.keys() - self.changes[label].keys()
        }
        self.distributions = self.design.distributions
        self.fixed = {name: value for name, value in inputs.items() if isinstance(value, float)}
        self.outputs = {name: item.expression for name, item in questions.items() if not item.is_event}
        self.events = {name: item.expression for name, item in questions.items() if item.is_event}
        self.seasons = {name: item.season for name, item in questions.items() if item.season}
        self.texts = {name: item.text for name, item in questions.items()}
        self.labels |= {name: Label() for name in file.forcing if name not in self.labels}
        self.labels |= {name: q.label for name, q in questions.items()}
        self.file = serialise.settle_keys(file, self.seed, inputs, drivers.pulses, model)
        if clash := next((dim for dim in self.dimensions if dim in self.variables), None):
            raise InputError(
                f"{source}: the results get the dimension {clash}, so none of their values can bear that "
                f"name. Rename it, for example to {clash}_1."
            )
        runs = self.design.size * self.runs_a_member
        self.sampling = settle_sampling(sampling, self.design, runs)
        check_size(runs, sum(v.nbytes(1) for v in self.variables.values()) // 8, source)

        members = self.design.rows(0, min(self.design.size, _MEMBERS_CHECKED))
        for label, case in zip(resolved, self.cases, strict=True):
            if model.origin and self.clock:
                confirmed = confirm_trace(model, self.clock.end, case.inputs.values(members))
                if confirmed is not model:
                    content = {**content, "seed": self.seed}
                    self._read(content, source, folder, dataclasses.replace(attached, model=confirmed))
                    self.has_own_seed = file.seed is not None
                    return
            where = f"{source} (scenario {label})" if label else source
            notes += check_values(case, model, questions, members, where)
        for item in drivers.forcing.values():
            notes += make_notes(getattr(item, "notes", ()), Cause.DATA)
        self.notes = tuple(make_notes([*self.design.notes, *notes], Cause.STUDY))
        self._fix_noise_step(file.solver)

    def _read_inputs(
        self, file: StudyFile, folder: Path, attached: serialise.Attached, notes: list[str]
    ) -> dict[str, Input]:
        """Every parameter and start: those that the study sets, in its order, then the model's own."""
        model, declared = self.model, self.model.inputs
        used = find_used_names(file, {*declared, *file.parameters}, self.source) | set(self.keep)
        inputs, labels = read_inputs(file, model, self.calendar, used | attached.helpers, self.source)
        units = list_units(file, model)
        notes += note_relabelled(labels, units, self.source)
        notes += [
            f"The forcing {name} has no effect, as no expression uses it. Tie it to a parameter: q = "
            f'"{name}".'
            for name in file.forcing
            if name not in used and name not in model.list_parameters()
        ]
        if "file" in file.sampling:
            taken = {"t", *model.states, *model.meanings, *file.forcing, *file.outputs, *file.events}
            helpers = sorted(used - taken - set(model.outputs))
            table, remarks = (
                attached.table,
                attached.loaded.get("sampling", {}).get("file", {}).get("notes", []),
            )
            if table:
                check_members(table, model, used | attached.helpers, self.source)
            else:
                table, remarks = read_members(file.sampling, model, helpers, units, folder, self.source)
            notes += make_notes(remarks, Cause.DATA)
            self.loaded["sampling"] = {"file": {"notes": remarks}} if remarks else {}
            if both := [name for name in table if name in inputs]:
                notes.append(f"The table of members replaces the study's own entry for: {', '.join(both)}.")
            inputs |= table
        self.labels = {
            name: Label(item.unit, item.description) for name, item in (declared | model.states).items()
        }
        for name, state in model.states.items():
            self.labels[f"{name}_initial"] = Label(
                state.unit, f"starting {state.description or strip_labels(name)}"
            )
        self.labels |= model.labels
        for name in inputs:
            own, usual = labels.get(name, Label()), self.labels.get(name, Label())
            self.labels[name] = Label(own.unit or usual.unit, own.description or usual.description)
        for name in model.indexed.keys() - model.dimensions.keys():
            self.labels[name] = self.labels[list_names(model.indexed[name])[0]]
        inputs = tie_forcing(inputs, file.forcing, model, self.source)
        return inputs | {
            name: model.starts.get(name, item.value) for name, item in declared.items() if name not in inputs
        }

    def _add_draws(
        self,
        file: StudyFile,
        sampling: Sampling,
        inputs: dict[str, Input],
        folder: Path,
        attached: serialise.Attached,
        notes: list[str],
    ) -> set[str]:
        """Put a posterior's draws in place of their inputs. Returns the names that only the draws bring."""
        self.fit, self._lender, where = attached.fit, attached.lender, f"{self.source}: sampling.posterior"
        draws = {
            name: column for name, column in attached.table.items() if self.fit and name in self.fit.learnt
        }
        if sampling.posterior is not None and (self._lender or not self.fit):
            self._lender = self._lender or read_lender(sampling.posterior, folder, where)
            used = find_used_names(file, inputs, self.source) | attached.helpers
            fit, draws, remarks = borrow_draws(
                self._lender, self.model, file, inputs, used, sampling.n, where
            )
            self.fit = self.fit or fit
            notes += remarks
        if self.fit:
            is_own = sampling.posterior is None
            notes += [note for note in self.fit.notes if is_own or note.severity is Severity.WARNING]
        added = draws.keys() - inputs.keys()
        inputs |= draws
        self.labels |= dict.fromkeys(added, Label())
        return added

    def _add_lakes(
        self, file: StudyFile, inputs: dict[str, Input], homes: dict[str, str], drawn: set[str]
    ) -> Lakes:
        """Add the inputs and names that observations bring. Those `drawn` are among the inputs already."""
        self.observations, self.error_priors, labels = add_default_errors(
            self.observations, homes.keys() - drawn, self.model.time_unit
        )
        lakes, self.labels = write_lakes(self.observations, self.model.states), self.labels | labels
        inputs |= {name: prior for name, prior in self.error_priors.items() if name not in drawn}
        homes |= dict.fromkeys(labels, "an input") | dict.fromkeys(lakes.formulas, "an observation")
        self.labels |= {name: self.observations[name].label for name in lakes.formulas}
        used = {*find_used_names(file, inputs, self.source), *self.keep} if lakes.starts else set()
        for name, (owner, label) in lakes.starts.items():
            if owner in used:
                errors = self.fit and self.fit.last_errors
                inputs[name], self.labels[name] = errors[name] if errors else 0.0, label
        return lakes

    def _fix_noise_step(self, options: SolverOptions) -> None:
        """One step for every block and scenario, so that all of them see the same noise."""
        gridded = [case for case in self.cases if case.problem and case.problem.has_noise_grid]
        if not gridded or options.noise_step or serialise.is_stand_in(self.model):
            return
        # These members depend on neither the seed nor n, so that a study keeps its step as it grows.
        typical = {
            name: np.quantile(column, np.linspace(0, 1, 64)) for name, column in self.design.table.items()
        }
        if self.distributions:
            typical |= make_design("lhs", [*self.distributions], self.distributions, 64, 0).rows(0, 64)
        step = min(
            choose_noise_step(case.problem, case.inputs.values(typical)) for case in gridded if case.problem
        )
        self.cases = self.change_problems(options=options.model_copy(update={"noise_step": step})).cases


def _load_model(entry: Any, folder: Path, source: str) -> Model:
    if isinstance(entry, PathLike) or (isinstance(entry, str) and entry not in list_library()):
        entry = locate_file(folder, entry)
    try:
        return load_model(entry)
    except InputError as error:
        raise InputError(
            f"{source}: {'' if str(error).startswith('model =') else 'model: '}{error}"
        ) from None


def _describe_names(
    file: StudyFile, model: Model, inputs: Mapping[str, Input], source: str
) -> dict[str, str]:
    """What each name is, short of the outputs and events."""
    homes = {name: "a parameter" if name in model.parameters else "an input" for name in inputs}
    homes |= dict.fromkeys(model.states, "a state") | dict.fromkeys(model.definitions, "a definition")
    homes |= dict.fromkeys(model.outputs, "an output of the model")
    homes |= {strip_labels(name): home for name, home in homes.items()}
    homes |= dict.fromkeys(model.dimensions, "a dimension")
    for name in file.forcing:
        if name in model.parameters and name != strip_labels(name):
            raise InputError(
                f"{source}: forcing.{name}: a forcing has a plain name. Call it {strip_labels(name)}_series, "
                f'and set "{name}" = "{strip_labels(name)}_series" under [parameters].'
            )
        check_name(name, f"{source}: forcing")
        if name in model.list_parameters():
            continue
        if name in homes:
            use = f' and set {name} = "{name}_series" under [parameters]' if name in inputs else ""
            raise InputError(
                f"{source}: forcing.{name}: '{name}' is already the name of {homes[name]}. "
                f"Call the forcing {name}_series{use}."
            )
        homes[name] = "a forcing"
    return homes


def keep_only_event(study: Study, event: str, outputs: dict[str, Any]) -> Study:
    """The study without the questions that this event does not need, and with these `outputs`."""
    if dims := study.dims[event]:
        label = study.dimensions[dims[0]][-1]
        raise InputError(
            f"The event {event} has a value for each {' and '.join(dims)}, and this question needs one. Pick "
            f"it, as in {event}[{shown(label)}], or ask whether it happens in any: sum({event}) > 0."
        )
    if not study.model.states:  # These cost little, and any of them may be what makes a member fail.
        return study.replace(outputs=outputs) if outputs else study
    if study.observations:  # Written out, the lake's errors would have names that no study can use.
        needed = [event]
        for name in needed:
            needed += study.texts.keys() & symbols(parse(study.texts[name], "", CALLS)) - set(needed)
        unneeded = [dict.fromkeys(table.keys() - set(needed)) for table in (study.outputs, study.events)]
        return study.replace(outputs=unneeded[0] | outputs, events=unneeded[1])
    events = {**dict.fromkeys(study.events), event: study.events[event]}
    return study.replace(outputs=dict.fromkeys(study.outputs) | outputs, events=events)


def make_settable(study: Study, name: str) -> Study:
    """The study without any expression for this input, so that a caller can give it values."""
    if name in study.design.names or name in study.fixed:
        return study
    declared = study.model.inputs.get(name)
    return study.replace(parameters={name: declared.value if declared else 1.0})
