"""What went into the study, as tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from bloomrisk.models import Label
from bloomrisk.outputs.decision.subject import Subject
from bloomrisk.outputs.report.page import Block, Section
from bloomrisk.outputs.terminal.layout import Grid, Heading
from bloomrisk.outputs.terminal.readings import describe_beyond
from bloomrisk.outputs.wording import interval, listed, series_summary, shortened
from bloomrisk.samplers import parse_distribution
from bloomrisk.study.study import Study


def section(subject: Subject) -> Section:
    blocks: list[Block] = []
    for title, header, rows in _tables(subject):
        if rows:
            cells = [[shortened(cell, 160) for cell in row] for row in rows]
            blocks += [Heading(title), Grid(header, cells, "<" * len(header))]
    return Section("inputs", "Inputs", blocks)


def _tables(subject: Subject) -> Iterator[tuple[str, list[str], list[list[str]]]]:
    design, study = subject.design, subject.study

    def row(name: str, value: str) -> list[str]:
        attrs = subject.results[name].attrs if name in subject.results else {}
        own = Label(attrs.get("units", ""), attrs.get("long_name", ""))
        unit, description = study.labels.get(name, own) if study else own
        return [name, description, value, unit]

    spans = {name: interval(column.min(), column.max(), 4) for name, column in design.table.items()}
    uncertain = [row(name, f"from the table, {span}") for name, span in spans.items()]
    uncertain += [row(name, each.description) for name, each in design.distributions.items()]
    yield "Uncertain", ["name", "what it is", "distribution", "unit"], uncertain
    pairs = [[f"{first} and {second}", f"{value:g}"] for first, second, value in design.correlations]
    yield "Correlated", ["inputs", "rank correlation"], pairs
    groups = [[label, ", ".join(group)] for label, group in design.groups.items()]
    yield "Ranked as groups", ["group", "inputs"], groups
    if study is None:
        return
    starts = study.model.written.get("starts", {}) | study.file.initial
    entries = study.file.parameters | {f"{state}_initial": entry for state, entry in starts.items()}
    formulas = [name for name in entries if name not in study.fixed and name not in design.names]
    computed = [row(name, _value(entries[name])) for name in formulas]
    yield "Computed", ["name", "what it is", "expression", "unit"], computed
    fixed = [row(name, f"{value:.10g}") for name, value in study.fixed.items()]
    yield "Fixed", ["name", "what it is", "value", "unit"], fixed
    yield "Forcing, noise and pulses", ["name", "how it acts"], list(_drivers(study))
    changes = [
        [label, ", ".join(f"{name} = {_value(entry)}" for name, entry in entries.items()) or "nothing"]
        for label, entries in study.changes.items()
    ]
    yield "Scenarios", ["scenario", "what it changes"], changes


def _drivers(study: Study) -> Iterator[list[str]]:
    for name, keys in study.file.forcing.items():
        if data := study.series.get(name):
            between = "each held until the next" if data["interpolation"] == "step" else "joined by lines"
            beyond = describe_beyond(study, name)
            yield [name, "; ".join([f"measured: {series_summary(data)}", between, *beyond])]
        else:
            sd, timescale = _value(keys["sd"]), _value(keys["timescale"])
            yield [
                name,
                f"random (Ornstein-Uhlenbeck), with standard deviation {sd} and timescale {timescale}",
            ]
    for state, entry in (study.model.written.get("noise", {}) | study.file.noise).items():
        if isinstance(entry, Mapping):
            for process, strength in entry.items():
                yield [state, f"white noise of strength {_value(strength)}, from the process {process}"]
        else:
            yield [state, f"white noise of strength {_value(entry)}"]
    own = {name: pulse.written for name, pulse in study.model.pulses.items()}
    for name, keys in (own | study.file.pulses).items():
        yield [name, f"{_describe_effect(keys)}, {_describe_timing(keys, study.model.time_unit)}"]


def _describe_effect(keys: Mapping[str, Any]) -> str:
    if "add" in keys:
        return f"adds {_value(keys['add'])} to {keys['state']}"
    if "set" in keys:
        return f"sets {keys['state']} to {_value(keys['set'])}"
    return f"multiplies {keys['state']} by {_value(keys['multiply'])}"


def _describe_timing(keys: Mapping[str, Any], unit: str) -> str:
    if "when" in keys:
        return f"each time that {keys['when']} turns true"
    if "rate" in keys:
        return f"at random at a rate of {_value(keys['rate'])} per {unit}"
    parts = []
    if "at" in keys:
        times = keys["at"] if isinstance(keys["at"], list) else [keys["at"]]
        parts.append(
            f"at {listed([*map(_value, times)]) if len(times) <= 6 else f'{len(times):,} set times'}"
        )
    if "every" in keys:
        parts.append("every year" if keys["every"] == "year" else f"at intervals of {_value(keys['every'])}")
    return ", and then ".join(parts)


def _value(entry: Any) -> str:
    if isinstance(entry, Mapping) and "dist" in entry:
        given = {key: item for key, item in entry.items() if key not in ("dist", "name")}
        if any(isinstance(item, str) for item in given.values()):
            return f"a random amount ({entry['dist']}, {', '.join(f'{k} {v}' for k, v in given.items())})"
        return f"a random amount ({parse_distribution(entry, 'pulses').description})"
    entry = entry.get("value", entry) if isinstance(entry, Mapping) else entry
    return f"{entry:.10g}" if isinstance(entry, float) else str(entry)
