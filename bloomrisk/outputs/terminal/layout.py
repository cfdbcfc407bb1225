"""Tables and paragraphs as plain text, for a console of any width and any encoding."""

import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len

_INDENT, _GAP = "  ", "  "
_LEAST_PROSE = 16  # A last column that would be narrower than this is not worth wrapping.
_BIDI_CONTROLS = {*map(chr, range(0x202A, 0x202F)), *map(chr, range(0x2066, 0x206A))}


@dataclass(frozen=True)
class Grid:
    """A table. `align` has a '<' or a '>' for each column; columns that hold nothing are left out."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Caution:
    """A caution about the answer above it."""

    text: str


Block = str | Grid | Heading | Caution


def make_harmless(text: str, encoding: str = "utf-8") -> str:
    """One line of users' text that cannot steer the terminal, in letters that the console has."""
    return "".join(_spell_letter(letter, encoding) for letter in text)


def _spell_letter(letter: str, encoding: str) -> str:
    if " " <= letter <= "~":
        return letter
    if letter in "\t\n\r\u2028\u2029":
        return " "
    escaped = letter.encode("unicode_escape").decode()
    if unicodedata.category(letter) in ("Cc", "Cs") or letter in _BIDI_CONTROLS:
        return escaped
    if letter.encode(encoding, errors="ignore"):
        return letter
    name = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "")
    return name.split()[-1].lower() if name.startswith("GREEK SMALL LETTER") else escaped


def format_paragraph(text: str, width: int | None, encoding: str) -> str:
    text = make_harmless(text, encoding)
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False) if width else text


def format_table(grid: Grid, width: int | None, encoding: str) -> str:
    """A table that fits the width. No number is ever cut: on a narrow console each row becomes a list."""
    kept = [index for index in range(len(grid.header)) if any(row[index] for row in grid.rows)]
    if not kept:
        return ""
    header, *rows = (
        [make_harmless(row[index], encoding) for index in kept] for row in [grid.header, *grid.rows]
    )
    lines = [header, *rows] if any(header) else rows
    sizes = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    start = len(_INDENT) + sum(sizes[:-1]) + len(_GAP) * (len(kept) - 1)
    if width and start + sizes[-1] > width:
        if width - start < _LEAST_PROSE or grid.align[kept[-1]] == ">":
            return "\n".join(_format_as_list(header, row, width) for row in rows)
        sizes[-1] = width - start
    if any(header):
        lines.insert(1, ["-" * size if name else "" for name, size in zip(header, sizes, strict=True)])

    def line(cells: list[str]) -> str:
        last = textwrap.wrap(cells[-1], sizes[-1], break_on_hyphens=False) or [""]
        padded = [
            _pad_cell(cell, size, grid.align[index])
            for cell, size, index in zip([*cells[:-1], last[0]], sizes, kept, strict=True)
        ]
        return "\n".join([(_INDENT + _GAP.join(padded)).rstrip(), *(" " * start + rest for rest in last[1:])])

    return "\n".join(map(line, lines))


def _pad_cell(cell: str, size: int, align: str) -> str:
    space = " " * (size - cell_len(cell))
    return cell + space if align == "<" else space + cell


def _format_as_list(header: list[str], row: list[str], width: int) -> str:
    items = [f"{name}: {cell}" if name else cell for name, cell in zip(header, row, strict=True) if cell]
    return "\n".join(
        textwrap.fill(
            item,
            width,
            initial_indent=_INDENT * (2 if index else 1),
            subsequent_indent=_INDENT * 3,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for index, item in enumerate(items)
    )
