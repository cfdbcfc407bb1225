"""The blocks that a report is made of, besides the terminal's."""

from __future__ import annotations

import base64
from dataclasses import replace
from typing import NamedTuple

from markupsafe import Markup

from bloomrisk.outputs.decision.limits import Advice
from bloomrisk.outputs.decision.measures import BarTable
from bloomrisk.outputs.decision.trust import NoteGroup, Trust
from bloomrisk.outputs.terminal import layout


class FirstScreen(NamedTuple):
    lead: str
    table: BarTable | None
    key: str  # how to read the table
    limits: list[Advice]
    causes: list[tuple[str, str]]
    trust: Trust


class Picture(NamedTuple):
    title: str
    caption: str
    address: Markup
    width: int
    height: int
    wide: Picture | None = None  # the same across the whole page, for screens that have the room


class Gallery(NamedTuple):
    pictures: list[Picture]


class Slider(NamedTuple):
    label: str
    ends: dict[str, str]  # the range input's min, max, step and value
    position: str  # its value, with the unit
    table: BarTable  # the risks there
    stops: Markup  # JSON: the position and the risks at every stop
    still: BarTable  # some stops, for paper and for browsers that run no script
    pictures: list[Picture]


class Aside(NamedTuple):
    text: str


class File(NamedTuple):
    name: str
    about: str
    address: Markup
    listing: Markup  # empty for a file that is too long to print


Block = layout.Block | FirstScreen | BarTable | NoteGroup | Slider | Gallery | Aside | File


class Section(NamedTuple):
    anchor: str
    title: str
    blocks: list[Block]


def abridge_section(section: Section) -> Section:
    """Without its charts, and with the start of each table."""
    blocks: list[Block] = []
    for block in section.blocks:
        if isinstance(block, Gallery):
            blocks.append(Aside("These charts are left out, to keep the page small enough to mail."))
        elif isinstance(block, layout.Grid | BarTable) and len(block.rows) > 10:
            short = (
                block._replace(rows=block.rows[:10])
                if isinstance(block, BarTable)
                else replace(block, rows=block.rows[:10])
            )
            blocks += [short, Aside(f"The first 10 of {len(block.rows):,} rows.")]
        else:
            blocks.append(block)
    return section._replace(blocks=blocks)


def make_gallery(pictures: list[Picture]) -> list[Block]:
    return [Gallery(pictures)] if pictures else []


def encode_address(content: bytes, media_type: str) -> Markup:
    return Markup(f"data:{media_type};base64,{base64.b64encode(content).decode()}")
