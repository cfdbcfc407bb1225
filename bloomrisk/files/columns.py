"""A sheet's rows sorted into named columns, without its title, units, comments and totals."""

import re
from array import array
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice, pairwise, takewhile, zip_longest
from typing import Any

from bloomrisk.errors import InputError
from bloomrisk.files.headers import clean_header, find_header, is_units, is_unnamed
from bloomrisk.files.numbers import Cell, find_proven_marks, is_number, normalise_cell
from bloomrisk.files.options import TableOptions
from bloomrisk.files.sheets import BLOCK_ROWS, Row, Sheet, is_value

MAX_COLUMNS = 2000
_HEAD_ROWS = 200
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|median|min|max|sd|count):?")
_UNIT_ROWS = 3
_FIELD_WIDTHS = re.compile(r"(\d+[sdn] *)+")  # the second row of a USGS table


def read_columns(
    sheet: Sheet, options: TableOptions, expect: Sequence[str], has_named_rows: bool
) -> "SheetColumns":
    """The names that are expected find the header, and all who find the same one share the columns."""
    if sheet.columns is not None:
        return SheetColumns(sheet, [], 0, has_named_rows)
    if (count := _HEAD_ROWS + (options.header_row or 0) % 10**6) not in sheet.parsed:
        sheet.parsed[count] = list(islice(sheet.rows, count))
    head = sheet.parsed[count]
    key = _locate_header(head, options, expect, sheet.where), has_named_rows
    if key not in sheet.parsed:
        sheet.parsed[key] = SheetColumns(sheet, head, *key)
    return sheet.parsed[key]


def _locate_header(head: list[Row], options: TableOptions, expect: Sequence[str], where: str) -> int:
    if not head:
        raise InputError(f"{where} is empty. It needs a row of column names, and values below it.")
    if options.header_row is None:
        return find_header(head, expect, where)
    for index, (number, _) in enumerate(head):
        if number == options.header_row:
            return index
    raise InputError(f"{where}: header_row = {options.header_row}, but that row is empty.")


class SheetColumns:
    def __init__(self, sheet: Sheet, head: list[Row], start: int, has_named_rows: bool) -> None:
        self.where, self._separator, self._has_named_rows = sheet.where, sheet.separator, has_named_rows
        self.notes: list[str] = []
        self.units: dict[str, str] = {}  # by header, from a row below it
        self.dates: dict[tuple[str, str | None], Any] = {}  # whole columns, by header and format
        self.row_numbers = array("q")
        self._batches: list[list[str | Sequence[Cell]]]
        if sheet.columns is not None:
            self.names = self.headers = [*map(clean_header, sheet.columns)]
            self._batches = [[column] for column in sheet.columns.values()]
            self.row_numbers.extend(range(1, len(self._batches[0][0]) + 1))
            return

        self.headers = [clean_header(cell) for cell in head[start][1]]
        self.names = [header for header in self.headers if header]
        if len(self.names) > MAX_COLUMNS:
            raise InputError(f"{self.where} has more than the limit of {MAX_COLUMNS} columns.")
        self._batches, self._usual_width = [[] for _ in self.headers], 0
        names = head[start][1]  # They come again where files were joined.
        rows = (row for row in islice(sheet.rows, start + 1, None) if row[1] != names)
        for batch in self._iterate_body(rows, head[0][1][0] == "TOA5"):
            self._store_batch(batch)
        if not self.row_numbers:
            raise InputError(f"{self.where} has no rows of values below its column names. Add the data.")

    def get_cells(self, header: str, rows: Any = None) -> list[Cell]:
        """A column, or those of its `rows` that an array numbers from 0."""
        batches = self._batches[self.headers.index(header)]
        if rows is not None:
            batches = batches[: rows.max(initial=0) // BLOCK_ROWS + 1]
        cells = [*chain.from_iterable(map(_unpack_batch, batches))]
        return cells if rows is None else [*map(cells.__getitem__, rows.tolist())]

    @cached_property
    def usual_marks(self) -> set[str]:
        cells = {cell for batches in self._batches for cell in _unpack_batch(batches[0])[:_HEAD_ROWS]}
        # Semicolons come from countries where 1.500 may be fifteen hundred; elsewhere a point is a point.
        return find_proven_marks(cells) or (set() if self._separator == ";" else {"."})

    def _iterate_body(self, rows: Iterator[Row], is_logger_file: bool) -> Iterator[list[Row]]:
        """The rows of values, without comments, a row of units above or rows of totals below."""
        rows = (row for row in rows if (first := str(row[1][0])) >= "$" or first[:2] not in ("# ", "#"))
        tail = list(islice(rows, _UNIT_ROWS + 1))
        units = list(takewhile(lambda row: is_units(row[1]), tail))
        if self._has_named_rows:  # A name, and no change or only expressions, is a row like any other.
            units = list(takewhile(lambda row: is_unnamed(row[1]), units))
        if len(units) < len(tail) and any(map(is_value, tail[len(units)][1])):
            del tail[: len(units)]
            are_widths = all(_FIELD_WIDTHS.fullmatch(" ".join(map(str, row[1]))) for row in units)
            if not are_widths:
                texts = (clean_header(cell).strip("()[]") for cell in units[0][1])
                self.units = dict(zip(self.headers, texts, strict=False))
            if not (is_logger_file or are_widths):
                self.notes += [
                    f"{self.where}: row {number} holds no values and was skipped as units."
                    for number, _ in units
                ]
        while batch := list(islice(rows, BLOCK_ROWS + 10 - len(tail))):
            tail += batch
            if len(tail) == BLOCK_ROWS + 10:  # The last ten may be totals.
                yield tail[:-10]
                del tail[:-10]
        while len(tail) > 1 and _is_footnote(tail[-1][1]) and is_value(tail[0][1][0]):
            self.notes.append(f"{self.where}: row {tail.pop()[0]} holds only a remark and was skipped.")
        while len(tail) > 1 and _is_summary(tail[-1][1], tail[0][1]):
            self.notes.append(f"{self.where}: row {tail.pop()[0]} sums up the others and was skipped.")
        if tail:
            yield tail

    def _store_batch(self, batch: list[Row]) -> None:
        width = len(self.headers)
        named = max((index + 1 for index, header in enumerate(self.headers) if header), default=0)
        numbers, rows = zip(*batch, strict=True)
        self._usual_width = self._usual_width or len(rows[0])
        if self._separator and max(map(len, rows)) > named:
            rows = tuple(
                self._settle_extra_cells(*row, named) if len(row[1]) > named else row[1] for row in batch
            )
        self.row_numbers.extend(numbers)
        columns = islice(zip_longest(*rows, fillvalue=""), width)
        for batches, column in zip_longest(self._batches, columns, fillvalue=("",) * len(batch)):
            # One string a batch, as a million rows of separate strings would take gigabytes.
            batches.append("\0".join(column) if self._separator else column)  # type: ignore[union-attr]

    def _settle_extra_cells(self, number: int, cells: list[Cell], named: int) -> list[Cell]:
        """A number beyond the last name means that the row has shifted, and its values with it."""
        commas = self._separator == ","
        if commas and len(self.headers) == 1 and len(cells) == 2 and str(cells[1]).strip():
            return [f"{cells[0]},{cells[1]}"]  # a lone column with decimal commas
        split = (
            commas
            and len(cells) > max(self._usual_width, len(self.headers))
            and any(re.fullmatch(r"-?\d+,\d[\d.]*", f"{left},{right}") for left, right in pairwise(cells))
        )
        if split or any(map(is_number, cells[named if commas else len(self.headers) :])):
            cause = " If its numbers hold commas, write them like 1234.5." if commas else ""
            raise InputError(
                f"{self.where}, row {number} has more values than there are column names ({named}). "
                f"Give every column a name.{cause}"
            )
        return cells


def _unpack_batch(batch: str | Sequence[Cell]) -> Sequence[Cell]:
    return batch.split("\0") if isinstance(batch, str) else batch


def _is_footnote(cells: list[Cell]) -> bool:
    return not any(map(is_value, cells)) and bool(re.match(r"\W*[^\W\d]+:? \w", str(cells[0])))


def _is_summary(cells: list[Cell], ordinary: list[Cell]) -> bool:
    """Whether a row has a word such as Total where an ordinary row has a value."""
    return any(
        isinstance(cell, str) and _SUMMARY.fullmatch(normalise_cell(cell)) and is_value(above)
        for cell, above in zip(cells, ordinary, strict=False)
    ) or bool(re.fullmatch(r"(grand )?(total|sum)s?:?", normalise_cell(str(cells[0]))))
