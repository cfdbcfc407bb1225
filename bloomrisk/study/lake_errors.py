"""The errors between model and lake: their default priors, and an observation's name as the lake itself."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.models import Label, Quantity
from bloomrisk.models.entries import bundle_entries, get_axes, list_entries
from bloomrisk.models.expression import Expr, apply, substitute, symbol, symbols, walk
from bloomrisk.notes import Cause, Note, Severity
from bloomrisk.samplers import Distribution, parse_distribution
from bloomrisk.solvers import OrnsteinUhlenbeck
from bloomrisk.study.cases import Case
from bloomrisk.study.observations import Observation, ObservedSeries
from bloomrisk.study.questions import Question
from bloomrisk.study.reducers import find_calls

_SIZES = {
    "sd": "the sd of the lasting error in {}",
    "timescale": "how long an error in {} lasts",
    "white_sd": "the sd of the independent error in {}",
}
_SD_RANGE = (1 / 300, 2)  # of the spread of the data


def name_last_error(observation: Observation, series: ObservedSeries) -> str:
    return "_".join([observation.name, *map(str, series.index.values()), "last_error"])


def add_default_errors(
    observations: Mapping[str, Observation], taken: Collection[str], time_unit: str
) -> tuple[dict[str, Observation], dict[str, Distribution], dict[str, Label]]:
    """Where there is no `sd`, each size that is not given becomes an input, with a prior and a label."""
    completed, priors, labels = {}, {}, {}
    for name, observation in observations.items():
        missing = [key for key in _SIZES if observation.sd is None and getattr(observation, key) is None]
        sizes = {}
        for key in missing:
            own = f"{name}_{key}"
            while own in taken:
                own += "_"
            low, high = (float(f"{end:.2g}") for end in _choose_range(observation, key))
            priors[own] = parse_distribution({"dist": "loguniform", "low": low, "high": high}, own)
            unit = observation.label.unit if observation.error == "normal" else ""
            labels[own] = Label(time_unit if key == "timescale" else unit, _SIZES[key].format(name))
            sizes[key] = symbol(own)
        completed[name] = replace(observation, **sizes)  # type: ignore[arg-type]
    return completed, priors, labels


def _choose_range(observation: Observation, key: str) -> tuple[float, float]:
    """From the fitted values alone, so that no withheld one reaches the fit."""
    if key == "timescale":
        times = [series.times[series.fitted] for series in observation.series]
        gaps = np.concatenate([np.diff(own) for own in times])
        if not len(gaps):
            return 1, 100
        return float(np.median(gaps)) / 2, max(float(np.ptp(own)) for own in times if len(own))
    values = observation.transform(np.concatenate([each.values[each.fitted] for each in observation.series]))
    spread = float(values.std()) if len(set(values)) > 1 else 0
    if not spread and observation.error != "lognormal":
        spread = float(np.abs(values).max(initial=0))
    return _SD_RANGE[0] * (spread or 1), _SD_RANGE[1] * (spread or 1)


@dataclass
class Lakes:
    """What the observations' names stand for, and the random errors that those expressions use."""

    formulas: dict[str, Expr] = field(default_factory=dict)
    processes: dict[str, OrnsteinUhlenbeck] = field(default_factory=dict)
    starts: dict[str, tuple[str, Label]] = field(default_factory=dict)  # inputs, each with its observation

    def pick_processes(self, *expressions: Expr) -> dict[str, OrnsteinUhlenbeck]:
        used = symbols(*expressions) if self.processes else ()
        return {name: process for name, process in self.processes.items() if name in used}


def write_lakes(observations: Mapping[str, Observation], states: Mapping[str, Quantity]) -> Lakes:
    lakes = Lakes()
    for name, observation in observations.items():
        if not observation.names_the_lake:
            continue
        if observation.timescale is None:
            lakes.formulas[name] = observation.of
            continue
        assert observation.sd
        measured, entries = {tuple(each.index.values()): each for each in observation.series}, []
        axes = get_axes(observation.of)
        for place, entry in zip(
            np.ndindex(*map(len, axes.values())), list_entries(observation.of), strict=True
        ):
            index = tuple(labels[number] for labels, number in zip(axes.values(), place, strict=True))
            title = " ".join(["error of", name, *map(str, index)])
            lakes.processes[title] = process = OrnsteinUhlenbeck(observation.sd, observation.timescale)
            error = symbol(title)
            if (series := measured.get(index)) and series.fitted.any():
                last, start = float(series.times[series.fitted][-1]), name_last_error(observation, series)
                lakes.processes[f"later {title}"] = replace(process, since=last)
                lakes.starts[start] = name, Label("", f"the error in {series.title(name)} when last measured")
                fading = symbol(start) * apply("exp", apply("min", last - symbol("t"), 0) / process.timescale)
                later = fading + symbol(f"later {title}")
                error = apply("where", apply("lt", symbol("t"), last), error, later)
            state = states.get(entry.value) if entry.op == "symbol" else None
            entries.append(_keep_in_range(_add_error(observation, entry, error), state))
        lakes.formulas[name] = bundle_entries(axes, entries)
    return lakes


def _add_error(observation: Observation, value: Expr, error: Expr) -> Expr:
    if observation.error == "normal":
        return value + error
    shifted = apply("max", value + observation.offset, 0)
    if observation.error == "lognormal":
        return shifted * apply("exp", error) - observation.offset
    root = apply("max", apply("sqrt", shifted) + error, 0)
    return root * root - observation.offset


def _keep_in_range(value: Expr, state: Quantity | None) -> Expr:
    """An error cannot take the lake where its state cannot go, such as below no oxygen."""
    for limit, end in (("max", state.min), ("min", state.max)) if state else ():
        value = apply(limit, value, end) if np.isfinite(end) else value
    return value


def strip_case(case: Case, observations: Mapping[str, Observation]) -> Case:
    """This case without the random forcings that only its scenarios or questions would use."""
    assert case.problem
    problem = case.problem
    parts = [*case.inputs.bindings.keys() & problem.model.parameters.keys()]
    used = symbols(
        *(case.inputs.bindings[name] for name in parts),
        *(substitute(each.of, case.inputs.bindings) for each in observations.values()),
        *(
            part
            for pulse in problem.pulses.values()
            for part in vars(pulse).values()
            if isinstance(part, Expr)
        ),
    )
    forcing = {
        name: item for name, item in problem.forcing.items() if name in used or name not in problem.processes
    }
    return replace(case, problem=replace(problem, forcing=forcing, keep={}, save_times=()))


def check_fittable(observations: Mapping[str, Observation], case: Case) -> None:
    assert case.problem
    last = max(
        series.times[series.fitted].max(initial=0) for each in observations.values() for series in each.series
    )
    problem, varying = replace(case.problem, end=float(last)), case.inputs.bindings
    for observation in observations.values():
        for key in _SIZES:
            if (size := getattr(observation, key)) and (moving := symbols(size) & set(varying)):
                raise InputError(
                    f"{observation.where}.{key} cannot depend on '{min(moving)}', which varies in time. "
                    "Use numbers and parameters that are constant."
                )
    if problem.is_random:
        raise InputError(
            f"{next(iter(observations.values())).where}: a noisy model cannot be fitted, and up to the last "
            "fitted value this one has [noise], random pulses, or a random or resampled forcing. Fit it "
            "without them: correlated errors, the default, stand in for what the model leaves out. Then give "
            'a noisy study the draws, with posterior = "folder of the fit" under [sampling].'
        )


def note_bare_events(
    observations: Mapping[str, Observation], questions: Mapping[str, Question], states: Collection[str]
) -> Iterator[Note]:
    """A warning for each event that is about what was observed, but leaves out the error."""
    for name, question in questions.items():
        typed, pending = set[str](), [name]
        while pending:
            new = symbols(questions[pending.pop()].typed) - typed
            typed |= new
            pending += new & questions.keys()
        reduced = find_calls(question.expression)
        about = symbols(*reduced) & set(states)
        if not question.is_event or any(
            each.names_the_lake and each.name in typed for each in observations.values()
        ):
            continue
        for observation in observations.values():
            is_inside = not set(list_entries(observation.of)).isdisjoint(walk(*reduced))
            if is_inside or (about and about <= symbols(observation.of)):
                yield Note(_explain_bare_event(name, observation), Cause.FIT, Severity.WARNING)
                break


def _explain_bare_event(event: str, observation: Observation) -> str:
    name = observation.name if observation.names_the_lake else f"{observation.name}_lake"
    steps = [] if observation.names_the_lake else [f"call the observations {name}"]
    steps += [] if observation.timescale else ["give them a `timescale` (or no `sd`, to have both estimated)"]
    steps.append(f"write {name} in place of {observation.text} in the event")
    return (
        f"The event {event} is about the model's {observation.text} alone, so its risk allows for uncertain "
        "parameters but not for the model's error, and is too sure. For the lake itself, "
        f"{', and '.join(steps)}."
    )
