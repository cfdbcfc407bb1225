"""The blocks that a report is made of, besides the terminal's."""

from __future__ import annotations

import base64
from dataclasses import replace
from typing import NamedTuple

from markupsafe import Markup

from bloomrisk.outputs.terminal import layout


class Finding(NamedTuple):
    headline: str
    rest: str
    scenarios: list[tuple[str, str]]
    meaning: str
    notes: list[layout.Caution]
    is_event: bool


class Picture(NamedTuple):
    title: str
    caption: str
    address: Markup
    width: int
    height: int


class Gallery(NamedTuple):
    pictures: list[Picture]


class Aside(NamedTuple):
    text: str


class File(NamedTuple):
    name: str
    about: str
    address: Markup
    listing: Markup  # empty for a file that is too long to print


Block = layout.Block | Finding | Gallery | Aside | File


class Section(NamedTuple):
    anchor: str
    title: str
    blocks: list[Block]


def abridged(section: Section) -> Section:
    """Without its charts, and with the start of each table."""
    blocks: list[Block] = []
    for block in section.blocks:
        if isinstance(block, Gallery):
            blocks.append(Aside("These charts are left out, to keep the page small enough to mail."))
        elif isinstance(block, layout.Grid) and len(block.rows) > 10:
            blocks += [
                replace(block, rows=block.rows[:10]),
                Aside(f"The first 10 of {len(block.rows):,} rows."),
            ]
        else:
            blocks.append(block)
    return section._replace(blocks=blocks)


def gallery(pictures: list[Picture]) -> list[Block]:
    return [Gallery(pictures)] if pictures else []


def data_address(content: bytes, media_type: str) -> Markup:
    return Markup(f"data:{media_type};base64,{base64.b64encode(content).decode()}")
