"""What a report is about, and the parts of it that a page has room for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import xarray as xr

from bloomrisk.errors import InputError
from bloomrisk.outputs.answers import Answers, answer_all, load_if_small
from bloomrisk.outputs.causes import says_name
from bloomrisk.outputs.decision.topics import Topic, list_topics
from bloomrisk.outputs.wording import (
    Labelled,
    capitalise_first,
    choose_phrase,
    listed,
    read_descriptions,
    shorten_text,
)
from bloomrisk.results.access import list_names, read_design, read_study
from bloomrisk.samplers import Design
from bloomrisk.study.study import Study

Answer = TypeVar("Answer")

MOST_SCENARIOS = 6  # in one chart
MOST_MEASURES = 6  # scenarios on the first screen
# More charts than these would take long to draw and longer to read.
MOST_TOPICS = 30  # of events, and of outputs, in tables
MOST_CHARTED = 4  # of events, and of outputs
MOST_FOLLOWED = 2  # states and events that are followed over time, or as the sample grows


@dataclass(frozen=True)
class Subject:
    results: xr.Dataset
    answers: Answers
    study: Study | None  # None for runs made elsewhere

    @cached_property
    def design(self) -> Design:
        return read_design(self.results)

    @cached_property
    def events(self) -> list[str]:
        return list_names(self.results, "event")

    @cached_property
    def outputs(self) -> list[str]:
        return list_names(self.results, "output")

    @cached_property
    def topics(self) -> list[Topic]:
        """Events first."""
        asked = [*self.events[:MOST_TOPICS], *self.outputs[:MOST_TOPICS]]
        return [topic for name in asked for topic in list_topics(self.results, self.answers, name)]

    @cached_property
    def headlines(self) -> list[Topic]:
        """What the first screen has room for: events, or where there are none, outputs."""
        chosen = [topic for topic in self.topics if topic.is_event] or self.topics
        return chosen[: 3 if self.scenarios else 5]

    @cached_property
    def descriptions(self) -> dict[str, str]:
        return read_descriptions(self.results)

    @cached_property
    def scenarios(self) -> list[str]:
        return list(map(str, self.results["scenario"].values)) if "scenario" in self.results.dims else []

    @property
    def runs(self) -> int:
        """Under each scenario."""
        return self.results.sizes["member"] * self.results.sizes.get("replicate", 1)

    @property
    def is_certain(self) -> bool:
        return not self.design.names and not self.design.noisy and self.runs == 1

    @property
    def is_fitted(self) -> bool:
        return "converged" in self.results.attrs

    @property
    def under(self) -> str:
        """For a caption, where a chart shows the baseline alone."""
        return f" (under “{self.scenarios[0]}”)" if self.scenarios else ""

    @property
    def name(self) -> str:
        """The study's title, or else what its model says of itself."""
        if self.study is None:
            return "Report on imported runs"
        model = self.study.model
        return (
            self.study.title
            or capitalise_first(shorten_text(model.description, 140))
            or f"Study of {model.name}"
        )

    def describe_scenario(self, name: str) -> str:
        return self.study.descriptions.get(name, "") if self.study else ""

    def name_input(self, name: str) -> str:
        """Such as "nutrient load (q)"."""
        if name == "noise" and name not in self.descriptions:
            return f"chance ({self._name_chances()})"
        label = self.study.labels.get(name) if self.study else None
        about = self.descriptions.get(name) or (label.description if label else "")
        if not 0 < len(about) <= 60:
            return name
        return about if says_name(about, name) else f"{about} ({name})"

    def _name_chances(self) -> str:
        problem = self.study and self.study.cases[0].problem
        if not self.study or not problem:
            return "the random noise"
        errors = problem.processes.keys() - self.study.file.forcing.keys() if self.study.observations else ()
        is_noisy = problem.strengths or len(problem.processes) > len(errors)
        found = {
            "the weather to come": problem.draws_years,
            "the model's error": errors,
            "the random noise": is_noisy or any(pulse.rate for pulse in problem.pulses.values()),
        }
        return listed([name for name, is_there in found.items() if is_there]) or "the random noise"

    def title(self, name: str) -> str:
        """What to call an event, an output or a state at the start of a line."""
        return capitalise_first(choose_phrase(name, self.descriptions.get(name, "")))


def make_subject(results: xr.Dataset) -> Subject:
    results = load_if_small(results)
    study = read_study(results) if "study" in results.attrs else None
    return Subject(results, answer_all(results, study), study)


def pick_first_scenarios(data: Labelled) -> Labelled:
    return data.isel(scenario=slice(MOST_SCENARIOS), missing_dims="ignore")


def pick_baseline(data: Labelled) -> Labelled:
    return data.isel(scenario=0, missing_dims="ignore")


def is_defined(ranking: xr.Dataset) -> bool:
    return bool(ranking[ranking.attrs["index"]].notnull().any())


def ask_if_possible(call: Callable[..., Answer], *given: Any, **options: Any) -> Answer | None:
    """None if the study cannot answer: nobody asked for this chart, so it is just left out."""
    try:
        return call(*given, **options)
    except InputError:
        return None
