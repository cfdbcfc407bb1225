"""What went into the study, as tables."""

from __future__ import annotations

from collections.abc import Iterator

from bloomrisk.models import Label
from bloomrisk.outputs.decision.subject import Subject
from bloomrisk.outputs.drivers import describe_entry, describe_noise, describe_pulses, describe_tables
from bloomrisk.outputs.report.fitting import list_observations
from bloomrisk.outputs.report.page import Block, Section
from bloomrisk.outputs.terminal.layout import Grid, Heading
from bloomrisk.outputs.terminal.readings import describe_beyond
from bloomrisk.outputs.wording import shorten_text, summarise_series, word_interval
from bloomrisk.study.study import Study


def make_section(subject: Subject) -> Section:
    blocks: list[Block] = []
    for title, header, rows in _tabulate_inputs(subject):
        if rows:
            cells = [[shorten_text(cell, 160) for cell in row] for row in rows]
            blocks += [Heading(title), Grid(header, cells, "<" * len(header))]
    return Section("inputs", "Inputs", blocks)


def _tabulate_inputs(subject: Subject) -> Iterator[tuple[str, list[str], list[list[str]]]]:
    design, study = subject.design, subject.study

    def row(name: str, value: str) -> list[str]:
        attrs = subject.results[name].attrs if name in subject.results else {}
        own = Label(attrs.get("units", ""), attrs.get("long_name", ""))
        unit, description = study.labels.get(name, own) if study else own
        return [name, description, value, unit]

    spans = {name: word_interval(column.min(), column.max(), 4) for name, column in design.table.items()}
    uncertain = [row(name, f"from the table, {span}") for name, span in spans.items()]
    if study and study.fit:
        priors, uncertain = study.fit.prior.distributions, []
        fitted = [row(name, priors[name].description) for name in spans if name in priors]
        yield "Fitted", ["name", "what it is", "prior", "unit"], fitted
        yield "Observations", ["name", "of", "values", "errors"], list_observations(study)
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
    computed = [row(name, describe_entry(entries[name])) for name in formulas]
    yield "Computed", ["name", "what it is", "expression", "unit"], computed
    fixed = [row(name, f"{value:.10g}") for name, value in study.fixed.items()]
    yield "Fixed", ["name", "what it is", "value", "unit"], fixed
    yield "Forcing, noise and pulses", ["name", "how it acts"], list(_tabulate_drivers(study))
    yield "Tables", ["name", "what it holds"], describe_tables(study.model)
    changes = [
        [
            label,
            ", ".join(f"{name} = {describe_entry(entry)}" for name, entry in entries.items()) or "nothing",
        ]
        for label, entries in study.changes.items()
    ]
    yield "Scenarios", ["scenario", "what it changes"], changes


def _tabulate_drivers(study: Study) -> Iterator[list[str]]:
    for name, keys in study.file.forcing.items():
        if data := study.series.get(name):
            between = "each held until the next" if data["interpolation"] == "step" else "joined by lines"
            beyond = describe_beyond(study, name)
            yield [name, "; ".join([f"measured: {summarise_series(data)}", between, *beyond])]
        else:
            sd, timescale = describe_entry(keys["sd"]), describe_entry(keys["timescale"])
            yield [
                name,
                f"random (Ornstein-Uhlenbeck), with standard deviation {sd} and timescale {timescale}",
            ]
    yield from describe_noise(study.model.written.get("noise", {}) | study.file.noise)
    yield from describe_pulses(study.model, study.file.pulses)
