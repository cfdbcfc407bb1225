"""A file as rows of cells, be it delimited text or an Excel workbook."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, chain, compress, islice
from pathlib import Path
from typing import Any

from bloomrisk.errors import InputError, shown
from bloomrisk.files.dates import is_date
from bloomrisk.files.numbers import Cell, is_number
from bloomrisk.files.options import TableOptions
from bloomrisk.files.text import PathLike, decode, read_bytes

MAX_TABLE_BYTES = 500_000_000
BLOCK_ROWS = 200  # so few that they are gone before the garbage collector looks at them
_REMEMBERED_BYTES = 2_000_000

Row = tuple[int, list[Cell]]  # its number as an editor shows it, and its cells


@dataclass(frozen=True)
class Sheet:
    where: str
    rows: Iterable[Row]  # without the empty ones
    name: str = ""
    separator: str | None = None  # None in a workbook
    guessed_encoding: bool = False
    counts_from_1904: bool = False
    may_be_stale: bool = False  # see Worksheet
    columns: Mapping[str, Sequence[Cell]] | None = None  # in place of rows, for a table that is in memory
    parsed: dict[Any, Any] = field(default_factory=dict)  # what was made of the rows, for the next reader


_shared: ContextVar[dict[tuple[Any, ...], list[Sheet]]] = ContextVar("shared sheets")


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


@contextmanager
def share_files() -> Iterator[None]:
    """Meanwhile, each file is read and split once, however many series come from it."""
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def read_sheets(path: PathLike, options: TableOptions) -> list[Sheet]:
    shared, key = _shared.get({}), (str(path), options.sheet, options.encoding)
    if key not in shared:
        shared[key] = _load_sheets(path, options)
    return shared[key]


@dataclass(frozen=True)
class _TextRows:
    text: str
    separator: str
    where: str
    skipped: int

    def __iter__(self) -> Iterator[Row]:
        blocks = _split_blocks(self.text, self.separator, self.where)
        return islice(chain.from_iterable(blocks), self.skipped, None)


def _load_sheets(path: PathLike, options: TableOptions) -> list[Sheet]:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        from bloomrisk.files.workbooks import read_workbook

        return [
            Sheet(
                f"{path}, sheet {shown(page.title)}",
                page.rows,
                page.title,
                counts_from_1904=page.counts_from_1904,
                may_be_stale=page.may_be_stale,
            )
            for page in read_workbook(data, str(path), options.sheet, MAX_TABLE_BYTES)
        ]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old-style (.xls) or password-protected workbook. Save it as .xlsx or CSV."
        )
    if not data and Path(path).suffix.lower() == ".xlsx":
        raise InputError(f"{path} is empty (0 bytes). Save the workbook again.")
    read = _recall_text if len(data) <= _REMEMBERED_BYTES else _read_text
    return [read(data, str(path), options.encoding)]


def _read_text(data: bytes, where: str, encoding: str | None) -> Sheet:
    text, guessed = decode(data, where, encoding)
    declared = re.match(r'\s*"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    separator = declared[1] if declared and declared[1] in ",;\t|:" else _detect_separator(text)
    return Sheet(where, _TextRows(text, separator, where, bool(declared)), "", separator, guessed)


# A script runs one study again and again. The key is a file's content, so an edit is never missed.
_recall_text = lru_cache(maxsize=6)(_read_text)


def _split_pieces(text: str) -> Iterator[Iterable[str]]:
    start = 0
    while start < len(text):  # a piece at a time, as a list of all lines would take several times the text
        stop = text.find("\n", start + 100_000) + 1 or len(text)
        yield io.StringIO(text[start:stop], newline="\n")
        start = stop


def _detect_separator(text: str) -> str:
    """The first separator that splits the file's last lines into cells with numbers or dates."""
    lines = [line for line in text[-200_000:].split("\n") if re.search(r"\d", line) and line[0] != "#"]
    lines = [line[:5000] for line in lines[-20:]]

    def splits(separator: str, line: str) -> bool:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return len(cells) > 1 and any(map(is_value, cells)) and not (separator == "\t" and ",\t" in line)

    # Commas come late, as they may be decimal marks. Spaces may also lie within a lone date or number.
    counts = {separator: sum(splits(separator, line) for line in lines) for separator in "\t;|,"}
    for separator, count in counts.items():
        if count > max(counts.values()) / 2:
            return separator
    spaced = sum(splits(" ", line) and not is_value(line.strip('"')) for line in lines)
    if spaced > len(lines) / 2:
        return " "
    if not lines:
        return max(",;\t", key=text[:5000].count)
    return next((mark for mark in "\t;" if all(mark in line for line in lines)), ",")  # a table of words


def _split_blocks(text: str, separator: str, where: str) -> Iterator[Iterable[Row]]:
    """Rows by the block, so that the usual ones pass through no loop of Python's."""
    lines = chain.from_iterable(_split_pieces(text))
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    while True:
        block, is_broken = list[Any](), False
        try:
            block.extend(islice(reader, BLOCK_ROWS))
        except csv.Error:
            is_broken = True
        numbers: Sequence[int] = range(number, number + len(block) + 1)
        if reader.line_num >= numbers[-1] or (block and "\n" in "".join(block[-1])):  # Cells span lines.
            numbers = [*accumulate((1 + "".join(cells).count("\n") for cells in block), initial=number)]
            for start, cells in zip(numbers, block, strict=False):
                _refuse_swallowed_rows(cells, separator, f"{where}, row {start}")
        if is_broken:
            raise InputError(f'{where}, row {numbers[-1]}: a cell is too long. Is a quote (") left open?')
        if not block:
            return
        yield compress(zip(numbers, block, strict=False), map(str.strip, map("".join, block)))
        number = reader.line_num + 1


def _refuse_swallowed_rows(cells: list[str], separator: str, place: str) -> None:
    for cell in cells:
        later_lines = cell.split("\n")[1:]
        if any(is_value(line.split(separator)[0]) for line in later_lines):
            raise InputError(f'{place}: a quote (") is left open, and takes in the rows below. Remove it.')
