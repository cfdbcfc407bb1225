"""The answers in plain sentences, each with the warnings that affect it."""

from __future__ import annotations

import math

import xarray as xr
from markupsafe import Markup, escape

from bloomrisk.outputs.causes import depends_on, leaders
from bloomrisk.outputs.decision.subject import MOST_SCENARIOS, Subject, first_scenarios
from bloomrisk.outputs.report.definitions import meaning
from bloomrisk.outputs.report.page import Aside, Block, Finding, Section
from bloomrisk.outputs.terminal.layout import Caution, harmless
from bloomrisk.outputs.wording import (
    Labelled,
    by_scenario,
    counted,
    difference,
    estimate,
    interval,
    number,
    percentages,
    points,
    remarks_of,
    shortened,
    with_unit,
)

MOST_FINDINGS = 30  # of events, and of outputs
_MOST_NOTES = 6


def section(subject: Subject) -> Section:
    blocks: list[Block] = [_event(subject, name) for name in subject.events[:MOST_FINDINGS]]
    # What affects every answer comes straight after the risks, before the eye has moved on.
    general = _some_notes([*subject.answers.notes, *_shared_notes(subject)], 4 * _MOST_NOTES)
    blocks += general
    blocks += [_output(subject, name) for name in subject.outputs[:MOST_FINDINGS]]
    more = sum(max(len(group) - MOST_FINDINGS, 0) for group in (subject.events, subject.outputs))
    if more:
        blocks.append(
            Caution(f"{more:,} more answers are not on this page. See risk.csv and sensitivity.csv.")
        )
    if not subject.events and not subject.outputs:
        blocks.append(
            "This study names no output and no event. Add [outputs] or [events] to get answers here."
        )
    elif subject.is_certain:
        blocks.append(Aside("Nothing in this study is uncertain, so these answers come from a single run."))
    else:
        brackets = (
            "Each percentage is the chance of the event: the share of runs in which it happened. The range "
            "in brackets is its 95% interval, which more runs would narrow. "
        ) * bool(subject.answers.probabilities)
        trust = (
            "A member is one set of values for the uncertain inputs. The answers hold only as far as the "
            "model, and the ranges given for its inputs, are right."
        )
        if not subject.design.is_random_sample:
            brackets = "This design's runs are no random sample, so a share of them is not a chance. "
        blocks.append(Aside(brackets + trust))
    return Section("answers", "Answers", blocks)


def _event(subject: Subject, name: str) -> Finding:
    answer = subject.answers.probabilities.get(name)
    if answer is None:
        return _finding(
            subject, name, [_count(subject, part) for _, part in _parts(subject.results[name])], True
        )
    comparison = subject.answers.comparisons.get(name)
    said = []
    for place, (_, part) in enumerate(_parts(answer)):
        value, ends = percentages(*(float(part[key]) for key in ("probability", "low", "high")))
        if subject.is_certain and not math.isnan(part["probability"]):
            said.append(("happens" if part["probability"] else "does not happen", ""))
        elif math.isnan(part["probability"]):
            said.append(("unknown", ""))
        else:
            change = _change(comparison.isel(scenario=place)) if comparison is not None and place else ""
            # A sample cannot show that an event is impossible, or sure.
            value = {0.0: "not seen", 1.0: "seen in every run"}.get(float(part["probability"]), value)
            if value.startswith("seen") and part["failed"]:
                value += " with an outcome"
            said.append((value, f" ({ends}){change}" if ends else change))
    return _finding(subject, name, said, True)


def _count(subject: Subject, values: xr.DataArray) -> tuple[str, str]:
    """Where the design gives no probability."""
    return f"in {int((values == 1).sum()):,} of {counted(subject.runs, 'run')}", ""


def _change(part: xr.Dataset) -> str:
    (change, low, high), baseline = difference(part), part.attrs["baseline"]
    if math.isnan(change):
        return ""
    if not (low > 0 or high < 0):
        return f", not clearly different from “{baseline}”"
    size, ends = points(change, low, high) if low > 0 else points(-change, -high, -low)
    way = "higher" if low > 0 else "lower"
    return f", which is {size} percentage point{'s' * (size != '1')} {way} than “{baseline}” ({ends})"


def _output(subject: Subject, name: str) -> Finding:
    values, said = subject.results[name], []
    unit = values.attrs.get("units", "")
    is_time = values.attrs.get("expression", "").lstrip().startswith("first_time")

    def amount(value: float, digits: int = 3) -> str:
        return "never" if is_time and value == math.inf else with_unit(number(value, digits), unit)

    def span(low: float, high: float) -> str:
        return with_unit(interval(low, high), unit) if high < math.inf else f"{amount(low)} to {amount(high)}"

    if name not in subject.answers.spreads:  # no random sample, so no value is typical
        ends = [(float(part.min()), float(part.max())) for _, part in _parts(values)]
        texts = [span(low, high) if low < high else amount(low) for low, high in ends]
        return _finding(subject, name, [(text, " across the design's runs") for text in texts], False)
    for _, part in _parts(subject.answers.spreads[name]):
        median, low, high = (float(part[key]) for key in ("median", "low", "high"))
        if math.isnan(median):
            said.append(("no value", ""))
        elif subject.runs == 1:
            said.append((amount(median, 4), ""))
        elif low == high:
            said.append((amount(median, 4), " in at least 9 runs of 10"))
        else:
            # To the digits of its range, or it could be rounded out of it.
            typical = with_unit(estimate(median, low, high)[0], unit) if median < math.inf else amount(median)
            said.append((f"typically {typical}", f"; 9 runs in 10 give {span(low, high)}"))
    return _finding(subject, name, said, False)


def _finding(subject: Subject, name: str, said: list[tuple[str, str]], is_event: bool) -> Finding:
    """`said` has, for each scenario, the answer and what follows it."""
    ranking = subject.answers.rankings.get(name)
    cause, *other_causes = [""] if ranking is None else _causes(subject, ranking)
    under = f" under “{subject.scenarios[0]}”" if subject.scenarios else ""
    rest = under + said[0][1] if said[0][1].startswith(";") else said[0][1] + under
    others: list[tuple[str, str]] = []
    for place, scenario in enumerate(subject.scenarios[1:MOST_SCENARIOS], 1):
        differs = other_causes[place - 1] if other_causes else ""
        others.append((f"Under “{scenario}”", _with_symbols(subject, f"{''.join(said[place])}. {differs}")))
    if len(subject.scenarios) > MOST_SCENARIOS:
        others.append(
            ("Other scenarios", f"{len(subject.scenarios) - MOST_SCENARIOS} more are left out here.")
        )
    shared = _shared_notes(subject)
    notes = _some_notes([note for note in _notes(subject, name) if note not in shared], _MOST_NOTES)
    headline = f"{subject.title(name)}: {said[0][0]}"
    return Finding(
        headline, _with_symbols(subject, f"{rest}. {cause}"), others, meaning(subject, name), notes, is_event
    )


def _causes(subject: Subject, ranking: xr.Dataset) -> list[str]:
    """A sentence for the first scenario, and for each other in which something else leads."""
    parts = [part for _, part in _parts(ranking)]
    causes = [depends_on(part, subject.descriptions) for part in parts]
    if not subject.design.names and any(causes):
        return ["Only chance (the random noise) makes the runs differ."]
    usual, *others = (leaders(part)[0] for part in parts)
    is_same = [bool(own and usual) and own[0] in usual and usual[0] in own for own in others]
    return [causes[0], *("" if same else cause for cause, same in zip(causes[1:], is_same, strict=True))]


def _some_notes(notes: list[str], most: int) -> list[Caution]:
    more = (
        f"{counted(len(notes) - most, 'more note')}: `bloomrisk probability` and `bloomrisk rank` give all."
    )
    return [Caution(shortened(note, 1500)) for note in notes[:most]] + [Caution(more)] * (len(notes) > most)


def _with_symbols(subject: Subject, sentence: str) -> Markup:
    """Each input's symbol in italics where it follows its description, so that it does not read as a word."""
    marked = escape(harmless(sentence.rstrip()))
    for name in subject.design.names:
        if (about := subject.descriptions.get(name)) and f"{about} {name}" in sentence:
            marked = marked.replace(f"{about} {name}", Markup("{} <var>{}</var>").format(about, name))
    return marked


def _parts(answer: Labelled) -> list[tuple[str, Labelled]]:
    return list(by_scenario(first_scenarios(answer)))


def _notes(subject: Subject, name: str) -> list[str]:
    """The serious notes on one answer. Those that only explain a ranking stand with its table."""
    answers = subject.answers
    found = [answers.no_probability.get(name, ""), answers.no_ranking.get(name, "")]
    for group in (answers.probabilities, answers.comparisons):
        found += remarks_of(group[name]) if name in group else []
    if name in answers.rankings:
        attrs = answers.rankings[name].attrs
        found += [f"No ranking: {line}" for line in attrs.get("reason", "").splitlines()]
        # With the noise alone there is no order to be wrong about.
        found += attrs["warnings"].splitlines() if subject.design.names else []
    return [note for note in dict.fromkeys(found) if note and note not in answers.notes]


def _shared_notes(subject: Subject) -> list[str]:
    """Notes that every answer has, which are said once."""
    first, *others = [*subject.events[:MOST_FINDINGS], *subject.outputs[:MOST_FINDINGS]] or [""]
    shared = _notes(subject, first) if others else []
    for name in others if shared else []:
        own = _notes(subject, name)
        shared = [note for note in shared if note in own]
    return shared[:_MOST_NOTES]
