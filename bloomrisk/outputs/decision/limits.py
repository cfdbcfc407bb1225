"""A study's safe limits in words, and their curves at the stops of a slider."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from bloomrisk.notes import Note
from bloomrisk.outputs.decision.subject import Subject
from bloomrisk.outputs.wording import (
    choose_phrase,
    number,
    read_reasons,
    split_scenarios,
    with_unit,
    word_estimate,
)

_MOST_STOPS = 1000


class Advice(NamedTuple):
    """A sentence, whose `amount` stands out."""

    before: str
    amount: str = ""
    after: str = ""

    def __str__(self) -> str:
        return self.before + self.amount + self.after


def name_parameter(subject: Subject, limit: xr.Dataset) -> tuple[str, str]:
    """What to call a limit's parameter, and its unit."""
    assert subject.study
    name = limit.attrs["parameter"]
    return subject.name_input(name), subject.study.labels[name].unit


def name_event(subject: Subject, limit: xr.Dataset) -> str:
    event = limit.attrs["event"]
    return choose_phrase(event, subject.descriptions.get(event, "")) if event.isidentifier() else event


def list_cases(subject: Subject, limit: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """The limit under each scenario, but for those that give the parameter a value of their own."""
    assert subject.study
    own = subject.study.list_scenarios_that_set(limit.attrs["parameter"])
    return [(scenario, part) for scenario, part in split_scenarios(limit) if scenario not in own]


def get_side(part: xr.Dataset) -> str:
    return str(part["safe_side"].item() if "safe_side" in part else part.attrs["safe_side"])


def word_limit(part: xr.Dataset, unit: str) -> tuple[str, str]:
    """Such as ("below 0.43 mg/L", "0.41 to 0.45")."""
    value, low, high = (float(part[key]) for key in ("value", "low", "high"))
    if math.isnan(value):
        return "no single limit", ""
    amount, ends = word_estimate(value, low, high) if low < high else (number(value, 4), "")
    return f"{get_side(part)} {with_unit(amount, unit)}", ends


def advise_limit(subject: Subject, limit: xr.Dataset) -> Advice:
    """The limit under the first scenario."""
    assert subject.study
    (parameter, unit), event = name_parameter(subject, limit), name_event(subject, limit)
    scenario, part = list_cases(subject, limit)[0]
    goal = f"hold the chance of {event} under {100 * limit.attrs['risk']:g}%"
    goal = f"avoid {event}" if limit.attrs["members"] == 1 else goal
    under = f" with “{scenario}”" if scenario and scenario != subject.study.scenarios[0] else ""
    parameter = _add_article(parameter, limit)
    if np.isnan(part["value"]):
        return Advice(f"No limit on {parameter} was found to {goal}{under}. ", "", _explain(limit, scenario))
    amount, ends = word_limit(part, unit)
    interval = f" ({ends})" * bool(ends)
    today = "" if _is_changed(subject, limit, scenario) else _compare_with_today(subject, part)
    return Advice(f"To {goal}{under}, keep {parameter} ", amount, f"{interval}.{today}")


def _add_article(parameter: str, limit: xr.Dataset) -> str:
    is_described = parameter != limit.attrs["parameter"] and not parameter.lower().startswith("the ")
    return "the " * is_described + parameter


def _is_changed(subject: Subject, limit: xr.Dataset, scenario: str) -> bool:
    assert subject.study
    return limit.attrs["parameter"] in subject.study.changes.get(scenario, {})


def _explain(limit: xr.Dataset, scenario: str) -> str:
    reasons: list[Note] = read_reasons(limit, scenario)
    return " ".join(reason.removeprefix(f"Under {scenario}: ") for reason in reasons)


def _compare_with_today(subject: Subject, part: xr.Dataset) -> str:
    assert subject.study
    today = subject.study.fixed.get(part.attrs["parameter"])
    if today is None:
        return ""
    value, low, high = (float(part[key]) for key in ("value", "low", "high"))
    present = f"present value, {number(today, 4)}"
    if low <= today <= high:
        return f" Its {present}, is at that limit."
    if (today < value) == (get_side(part) == "below"):
        return f" Its {present}, is on the safe side."
    if today <= 0 or value <= 0:
        return f" Its {present}, is not safe."
    change = "cut" if value < today else "rise"
    return f" That takes a {change} of {number(100 * abs(value / today - 1), 2)}% from its {present}."


def place_stops(limit: xr.Dataset, focus: float) -> tuple[np.ndarray, float]:
    """Round values within the bounds, fine enough near `focus`, and the step between them."""
    low, high = limit.attrs["bounds"]
    wanted = min((high - low) / 100, abs(focus) / 25 if focus and math.isfinite(focus) else math.inf)
    wanted = max(wanted, 2.5 * (high - low) / _MOST_STOPS)
    power = 10.0 ** math.floor(math.log10(wanted))
    step = max(size * power for size in (1, 2, 5) if size * power <= wanted * (1 + 1e-9))
    return step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1), step


def interpolate_risks(part: xr.Dataset, stops: np.ndarray) -> np.ndarray:
    """(probability, low, high) at each stop. NaN beside a trial value at which nothing is known.

    Between trial values the interval widens by the gap between a straight line and a monotone cubic.
    """
    from scipy.interpolate import PchipInterpolator

    trials = part["trial"].values
    known = np.stack([part[f"probability{end}"].values for end in ("", "_low", "_high")], axis=1)
    stops = np.clip(stops, trials[0], trials[-1])
    straight = np.stack([np.interp(stops, trials, column) for column in known.T], axis=1)
    is_known = ~np.isnan(known).any(axis=1)
    if part.attrs["members"] == 1 or is_known.sum() < 3:
        return straight.round() if part.attrs["members"] == 1 else straight
    with np.errstate(over="ignore", divide="ignore"):
        curved = PchipInterpolator(trials[is_known], known[is_known])(stops)
    doubt = abs(curved - straight)[:, 0]
    value = np.where(np.isnan(doubt), np.nan, curved[:, 0])
    ends = np.minimum(curved[:, 1] - doubt, value), np.maximum(curved[:, 2] + doubt, value)
    return np.stack([value, *ends], axis=1).round(12).clip(0, 1)
