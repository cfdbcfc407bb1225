"""HTML from templates, for the report and for notebooks. Every value is escaped and cut to a sane length."""

from functools import cache
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from bloomrisk.outputs.terminal.layout import Grid, make_harmless
from bloomrisk.outputs.wording import shorten_text

_LONGEST_TEXT = 2500
_LONGEST_CELL = 1200
_MOST_ROWS = 200


class Cell(NamedTuple):
    heading: str
    text: str
    interval: str
    is_number: bool


def render(template: str, **values: Any) -> str:
    return _make_environment().get_template(template).render(**values)


@cache
def _make_environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bloomrisk.outputs"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_tame_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "cells": _compact_rows,
        "short": shorten_text,
    }
    return environment


def _tame_text(value: Any) -> Any:
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return make_harmless(shorten_text(value, _LONGEST_TEXT)) if is_text else value


def _compact_rows(grid: Grid) -> list[list[Cell]]:
    """The rows without empty columns, and with each interval in its estimate's cell, to fit a phone."""
    header, rows = [*grid.header, ""], grid.rows[:_MOST_ROWS]
    is_interval = [name.endswith("interval") for name in header]
    kept = [at for at in range(len(grid.header)) if not is_interval[at] and any(row[at] for row in rows)]
    headings = {at: f"{header[at]} ({header[at + 1]})" if is_interval[at + 1] else header[at] for at in kept}
    return [
        [
            Cell(
                shorten_text(headings[at], 60),
                shorten_text(row[at], _LONGEST_CELL),
                row[at + 1] if is_interval[at + 1] else "",
                grid.align[at] == ">",
            )
            for at in kept
        ]
        for row in rows
    ]
