"""What a study read from each table of measurements, so that a wrong key shows before anything runs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from bloomrisk.outputs.terminal.layout import Block, Grid, Heading
from bloomrisk.outputs.wording import counted, summarise_series, word_interval
from bloomrisk.study.beyond import describe_years

if TYPE_CHECKING:
    from bloomrisk.study.observations import ObservedSeries
    from bloomrisk.study.study import Study

_MOST_SERIES = 6


def show_readings(study: Study) -> Iterator[Block]:
    rows = []
    for name, data in study.series.items():
        lines = [summarise_series(data), *_account_for_rows(data.get("read")), *describe_beyond(study, name)]
        rows += _name_first_line(name, lines)
    if rows:
        yield Heading("Measured series")
        yield Grid(["", ""], rows, "<<")
    rows = []
    for name, observation in study.observations.items():
        accounts = study.loaded["observations"][name]["read"]
        for series, account in list(zip(observation.series, accounts, strict=True))[:_MOST_SERIES]:
            lines = [*_describe_observed(series, study), *_account_for_rows(account)]
            rows += _name_first_line(series.title(name), lines)
        if (more := len(accounts) - _MOST_SERIES) > 0:
            rows.append([name, f"and {more:,} more series"])
    if rows:
        yield Heading("Observations")
        yield Grid(["", ""], rows, "<<")
    if account := study.loaded["scenarios"].get("file"):
        yield Heading("Scenarios")
        read = f"{counted(len(account['labels']), 'row')}, which set {', '.join(account['inputs'])}"
        yield Grid(["", ""], [[account["source"], read]], "<<")


def describe_beyond(study: Study, name: str) -> Iterator[str]:
    if years := study.reused_years.get(name):
        way = "in turn" if study.series[name]["beyond"] == "repeat" else "drawn for each member and year"
        yield f"past the data: the years {describe_years(years)}, {way}"


def _name_first_line(name: str, lines: list[str]) -> list[list[str]]:
    return [[name * (not index), line] for index, line in enumerate(lines)]


def _describe_observed(series: ObservedSeries, study: Study) -> Iterator[str]:
    assert study.clock
    first, last = map(study.clock.calendar.show_time, series.times[[0, -1]])
    span = word_interval(series.values.min(), series.values.max(), 6)
    yield f"{counted(len(series.times), 'value')} from {first} to {last}; {span}"
    counts = {"fitted": series.fitted, "withheld": ~series.fitted, "below detection": series.below}
    yield ", ".join(f"{flags.sum():,} {kind}" for kind, flags in counts.items() if flags.any())


def _account_for_rows(account: Mapping[str, Any] | None) -> Iterator[str]:
    if account:
        used = account["rows"] - sum(account["left_out"].values())
        yield f"{account['source']}: {used:,} of {counted(account['rows'], 'row')} used"
        yield from (f"{count:,} left out, as {reason}" for reason, count in account["left_out"].items())
        if account.get("filled"):
            yield f"{counted(account['filled'], 'missing value')} filled in"
