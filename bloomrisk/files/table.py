"""The one reader of tables: forcing series, member tables and imported runs."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import cached_property, partial
from itertools import chain, islice, pairwise, zip_longest
from typing import TYPE_CHECKING

from bloomrisk.errors import InputError, shown, suggest, warn
from bloomrisk.files.dates import is_date, to_datetimes
from bloomrisk.files.headers import clean_header, closeness, count_matches, find_header, is_units
from bloomrisk.files.numbers import Cell, find_proven_marks, is_missing, is_number, normalise_cell, to_numbers
from bloomrisk.files.options import TableOptions
from bloomrisk.files.sheets import Row, Sheet, is_value, read_sheets
from bloomrisk.files.text import PathLike

if TYPE_CHECKING:
    import numpy as np

MAX_COLUMNS = 2000
_HEAD_ROWS = 200
_BATCH_ROWS = 10_000
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|median|min|max|sd|count):?")
_MISSING_CODES = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)


def read_table(path: PathLike, options: TableOptions | None = None, expect: Iterable[str] = ()) -> DataTable:
    """A table from delimited text or a workbook.

    `expect` lists every name that the caller may ask for. It need not all be there: it finds the header
    and the sheet, and keeps a column `K` from being taken for `k` where both are names.
    """
    options, expect = options or TableOptions(), tuple(expect)
    tables, errors = [], []
    for sheet in read_sheets(path, options):
        try:
            tables.append(DataTable(sheet, options, expect))
        except InputError as error:
            errors.append(error)
    if not tables:
        raise (
            errors[0]
            if errors
            else InputError(f"{path} has no visible sheet. Name one with the key `sheet`.")
        )
    most = max(count_matches(table.columns, expect) for table in tables)
    tables = [table for table in tables if count_matches(table.columns, expect) == most]
    if len(tables) > 1:
        names = [table.sheet for table in tables]
        raise InputError(
            f"{path} has a table on each of the sheets {', '.join(map(shown, names[:10]))}. "
            f"Say which with a key such as sheet = {shown(names[0])}."
        )
    for note in tables[0].notes:
        warn(note)
    return tables[0]


class DataTable:
    """Named columns, typed on request, so that a column which nobody uses can hold anything."""

    def __init__(self, sheet: Sheet, options: TableOptions, expect: Sequence[str]) -> None:
        self.where, self.sheet = sheet.where, sheet.name
        self.notes: list[str] = []
        self.row_numbers: list[int] = []
        self._options, self._expect = options, expect
        self._separator, self._guessed_encoding = sheet.separator, sheet.guessed_encoding

        rows = iter(sheet.rows)
        head = list(islice(rows, _HEAD_ROWS + (options.header_row or 0) % 10**6))
        start = self._locate_header(head)
        self._headers = [clean_header(cell) for cell in head[start][1]]
        self.columns = [header for header in self._headers if header]
        if len(self.columns) > MAX_COLUMNS:
            raise InputError(f"{self.where} has more than the limit of {MAX_COLUMNS} columns.")
        self._batches: list[list[str | Sequence[Cell]]] = [[] for _ in self._headers]
        body = self._iterate_body(chain(head[start + 1 :], rows))
        while batch := list(islice(body, _BATCH_ROWS)):
            self._store_batch(batch)
        if not self.row_numbers:
            raise InputError(f"{self.where} has no rows of values below its column names. Add the data.")

    def __len__(self) -> int:
        return len(self.row_numbers)

    def find(self, name: str) -> str | None:
        """The header that stands for a name, whatever its case, spaces or bracketed unit."""
        ranks = [
            (rank, header) for header in self.columns if (rank := self._rank_header(header, name)) is not None
        ]
        best = [header for rank, header in ranks if rank == min(ranks)[0]]
        if len(best) > 1:
            raise InputError(
                f"{self.where}: {len(best)} columns could be {shown(name)} ({', '.join(map(shown, best))}). "
                "Rename or remove all but one."
            )
        return best[0] if best else None

    def place(self, name: str, index: int) -> str:
        """Where a value is, to start a message with."""
        return f"{self.where}, row {self.row_numbers[index]}, column {shown(name)}"

    def texts(self, name: str) -> list[str]:
        return [cell.strip() if isinstance(cell, str) else f"{cell:.15g}" for cell in self._get_cells(name)]

    def numbers(self, name: str, *, missing: bool = False, infinite: bool = False) -> np.ndarray:
        """A column as floats. Empty and NA cells are refused, or NaN if `missing` allows them."""
        import numpy as np

        cells, place, code = self._get_cells(name), partial(self.place, name), self._options.missing
        if isinstance(code, str):
            cells = [
                "" if isinstance(cell, str) and normalise_cell(cell) == normalise_cell(code) else cell
                for cell in cells
            ]
        values = np.array(to_numbers(cells, self._options.decimal, self._usual_marks, place), dtype=float)
        if code is not None and is_number(code):
            values[values == to_numbers([code], None, {"."}, place)[0]] = np.nan
        if not missing and np.isnan(values).any():
            index = int(np.isnan(values).argmax())
            found = shown(cells[index]) if str(cells[index]).strip() else "the cell is empty"
            raise InputError(
                f"{place(index)}: the value is missing ({found}). Fill it in, or remove the row."
            )
        if not infinite and np.isinf(values).any():
            index = int(np.isinf(values).argmax())
            raise InputError(f"{place(index)}: {shown(cells[index])} is infinite. Give a finite number.")
        if (suspect := np.isin(values, _MISSING_CODES)).any():
            found = f"{values[suspect][0]:g}"
            self._caution(
                f"{place(int(suspect.argmax()))}: {found} was read as a number. If it marks a missing value, "
                f"add the key missing = {found}."
            )
        if len(values) > 5 and _ends_with_its_sum(values):
            self._caution(f"{place(-1)} is the sum of the rows above. If that row holds totals, remove it.")
        return values

    def has_numbers(self, name: str) -> bool:
        """False for a column of remarks or labels."""
        return any(map(is_number, self._get_cells(name)))

    def has_dates(self, name: str) -> bool:
        first = [cell for cell in self._get_cells(name)[:20] if not is_missing(cell)]
        if self._options.date_format or (first and all(map(is_date, first))):
            return True
        return sum(map(is_number, first)) < len(first) / 2

    def dates(self, name: str) -> list[datetime]:
        return to_datetimes(self._get_cells(name), self._options.date_format, partial(self.place, name))

    def _caution(self, note: str) -> None:
        self.notes.append(note)
        warn(note)

    def _rank_header(self, header: str, name: str) -> int | None:
        rank = closeness(header, name)
        if not rank:
            return rank
        for other in self._expect:
            if other != name and (theirs := closeness(header, other)) is not None:
                if theirs < rank:
                    return None
                if theirs == rank and not {other, name} & set(self.columns):
                    raise InputError(
                        f"{self.where}: the column {shown(header)} could be {shown(name)} or {shown(other)}. "
                        "Spell its name exactly."
                    )
        return rank

    def _get_cells(self, name: str) -> list[Cell]:
        header = self.find(name)
        if header is None:
            hint = suggest(name, self.columns)
            if self._guessed_encoding and not name.isascii():
                hint += ' The file is not UTF-8: give its code page with a key such as encoding = "cp1250".'
            raise InputError(f"{self.where} has no column {shown(name)}. {hint}")
        return [cell for batch in self._batches[self._headers.index(header)] for cell in _unpack_batch(batch)]

    @cached_property
    def _usual_marks(self) -> set[str]:
        sample = (cell for batches in self._batches for cell in _unpack_batch(batches[0])[:_HEAD_ROWS])
        # Semicolons come from countries where 1.500 may be fifteen hundred; elsewhere a point is a point.
        return find_proven_marks(sample) or (set() if self._separator == ";" else {"."})

    def _locate_header(self, head: list[Row]) -> int:
        if not head:
            raise InputError(f"{self.where} is empty. It needs a row of column names, and values below it.")
        if self._options.header_row is None:
            return find_header(head, self._expect, self.where)
        for index, (number, _) in enumerate(head):
            if number == self._options.header_row:
                return index
        raise InputError(f"{self.where}: header_row = {self._options.header_row}, but that row is empty.")

    def _iterate_body(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The rows of values, without comments, a row of units above or rows of totals below."""
        rows = (row for row in rows if not str(row[1][0]).startswith("# "))
        tail = list(islice(rows, 2))
        if len(tail) == 2 and is_units(tail[0][1]) and any(map(is_value, tail[1][1])):
            self.notes.append(f"{self.where}: row {tail.pop(0)[0]} holds no values and was skipped as units.")
        while batch := list(islice(rows, _BATCH_ROWS)):
            tail += batch
            yield from tail[:-10]
            del tail[:-10]
        while len(tail) > 1 and _is_summary(tail[-1][1], tail[0][1]):
            self.notes.append(f"{self.where}: row {tail.pop()[0]} sums up the others and was skipped.")
        yield from tail

    def _store_batch(self, batch: list[Row]) -> None:
        width = len(self._headers)
        named = max((index + 1 for index, header in enumerate(self._headers) if header), default=0)
        if self._separator:
            for number, cells in batch:
                if len(cells) > named:
                    self._settle_extra_cells(number, cells, named, len(batch[0][1]))
        self.row_numbers += [number for number, _ in batch]
        columns = islice(zip_longest(*(cells for _, cells in batch), fillvalue=""), width)
        for batches, column in zip_longest(self._batches, columns, fillvalue=("",) * len(batch)):
            # One string a batch, as a million rows of separate strings would take gigabytes.
            batches.append("\0".join(column) if self._separator else column)  # type: ignore[arg-type,union-attr]

    def _settle_extra_cells(self, number: int, cells: list[Cell], named: int, usual: int) -> None:
        """A number beyond the last name means that the row has shifted, and its values with it."""
        commas = self._separator == ","
        if commas and len(self._headers) == 1 and len(cells) == 2 and str(cells[1]).strip():
            cells[:] = [f"{cells[0]},{cells[1]}"]  # a lone column with decimal commas
            return
        split = (
            commas
            and len(cells) > max(usual, len(self._headers))
            and any(re.fullmatch(r"-?\d+,\d[\d.]*", f"{left},{right}") for left, right in pairwise(cells))
        )
        if split or any(map(is_number, cells[named if commas else len(self._headers) :])):
            cause = " If its numbers hold commas, write them like 1234.5." if commas else ""
            raise InputError(
                f"{self.where}, row {number} has more values than there are column names ({named}). "
                f"Give every column a name.{cause}"
            )


def _unpack_batch(batch: str | Sequence[Cell]) -> Sequence[Cell]:
    return batch.split("\0") if isinstance(batch, str) else batch


def _ends_with_its_sum(values: np.ndarray) -> bool:
    *others, last = values.tolist()
    # Small whole numbers, such as the flags 0 and 1, add up by chance.
    return last not in others and math.isclose(sum(others), last, rel_tol=1e-9) and math.isfinite(last)


def _is_summary(cells: list[Cell], ordinary: list[Cell]) -> bool:
    """Whether a row has a word such as Total where an ordinary row has a value."""
    return any(
        isinstance(cell, str) and _SUMMARY.fullmatch(normalise_cell(cell)) and is_value(above)
        for cell, above in zip(cells, ordinary, strict=False)
    ) or bool(re.fullmatch(r"(grand )?(total|sum)s?:?", normalise_cell(str(cells[0]))))
