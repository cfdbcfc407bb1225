"""The one reader of tables: forcing series, member tables and imported runs."""

from __future__ import annotations

import contextlib
import copy
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bloomrisk.errors import InputError, shown, suggest, warn
from bloomrisk.files.columns import read_columns
from bloomrisk.files.dates import factorise, is_date, to_datetimes
from bloomrisk.files.headers import count_matches, measure_closeness, read_unit
from bloomrisk.files.numbers import Cell, is_missing, is_number, join_texts, normalise_cell, to_numbers
from bloomrisk.files.options import TableOptions
from bloomrisk.files.sheets import Sheet, read_sheets
from bloomrisk.files.text import PathLike
from bloomrisk.files.writing import spell_toml_value

if TYPE_CHECKING:
    from bloomrisk.array_basics import Array

_LESS = ("<", "≤", "＜")


def read_table(
    path: PathLike,
    options: TableOptions | None = None,
    expect: Iterable[str] = (),
    *,
    has_named_rows: bool = False,
) -> DataTable:
    """A table from delimited text or a workbook.

    `expect` lists every name that the caller may ask for. It need not all be there: it finds the header
    and the sheet, and keeps a column `K` from being taken for `k` where both are names.
    """
    options, expect = options or TableOptions(), tuple(expect)
    tables, errors = [], []
    for sheet in read_sheets(path, options):
        try:
            tables.append(DataTable(sheet, options, expect, has_named_rows))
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

    def __init__(
        self, sheet: Sheet, options: TableOptions, expect: Sequence[str], has_named_rows: bool = False
    ) -> None:
        self.where, self.sheet = sheet.where, sheet.name
        self.notes: list[str] = []
        self._options, self._expect = options, expect
        self._guessed_encoding = sheet.guessed_encoding
        self._is_file = sheet.columns is None
        self._rows: Array | None = None  # those of a selection
        if sheet.counts_from_1904 and options.date_format == "excel":
            self._options = replace(options, date_format="excel1904")
        if sheet.may_be_stale:
            self.notes.append(
                f"{self.where} has formulas whose saved values may not be their results. Open it in Excel, "
                "recalculate (F9) and save it."
            )
        self._data = read_columns(sheet, options, expect, has_named_rows)
        self.columns = self._data.names
        self.row_numbers: Any = self._data.row_numbers
        self.notes += self._data.notes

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

    def find_unit(self, name: str) -> str:
        """As the column's header, or a row below it, states it."""
        header = self._require_header(name)
        is_entry = header == name and re.search(r"\w\[[^]]*]$", name)  # as in P[3]
        return ("" if is_entry else read_unit(header)) or self._data.units.get(header, "")

    def place(self, name: str, index: int) -> str:
        """Where a value is, to start a message with."""
        return f"{self.where}, row {self.row_numbers[index]}, column {shown(name)}"

    def texts(self, name: str) -> list[str]:
        return [*map(_show_cell, self._get_cells(name))]

    def select(self, rows: Array) -> DataTable:
        """These rows alone, so that the others can hold anything. Notes are shared."""
        import numpy as np

        part = copy.copy(self)
        part._rows = rows if self._rows is None else self._rows[rows]
        part.row_numbers = np.asarray(self.row_numbers)[rows]
        return part

    def labels(self, name: str) -> tuple[list[str], Array]:
        """A column's distinct texts, and each row's place among them."""
        distinct, codes = factorise(self._get_cells(name))
        texts, merged = factorise([tidy_label(_show_cell(cell)) for cell in distinct])
        return texts, merged[codes]  # type: ignore[return-value]

    def numbers(self, name: str, *, missing: bool = False, infinite: bool = False) -> Array:
        """A column as floats. Empty and NA cells are refused, or NaN if `missing` allows them."""
        return self._note_codes(name, self._convert_numbers(name, self._get_cells(name), missing, infinite))

    def times(self, name: str) -> Array:
        """A column of numeric times, among which 999 is as likely as any other."""
        return self._convert_numbers(name, self._get_cells(name), missing=False, infinite=False)

    def numbers_with_limits(self, name: str) -> tuple[Array, Array]:
        """A column of measurements, and which of them are detection limits, written like <0.005."""
        import numpy as np

        cells = self._blank_missing(self._get_cells(name))
        below = np.zeros(len(cells), bool)
        if any(map(join_texts(cells).__contains__, _LESS)):
            below[:] = [isinstance(cell, str) and cell.lstrip()[:1] in _LESS for cell in cells]
        for index in np.flatnonzero(below).tolist():
            if not is_number(limit := str(cells[index]).lstrip().lstrip("".join(_LESS) + "= ")):
                raise InputError(
                    f"{self.place(name, index)}: {shown(cells[index])} does not give the detection limit. "
                    "Write it like <0.005, or list this text under the key `missing` to leave such rows out."
                )
            cells[index] = limit
        values = self._note_codes(name, self._convert_numbers(name, cells, missing=True, infinite=False))
        return values, below & ~np.isnan(values)

    def read_label_numbers(self, texts: Sequence[str], place: Callable[[int], str]) -> list[float]:
        """Texts from `labels` as numbers, with NaN for those that are none."""
        cells = [text if is_number(text) else "" for text in self._blank_missing([*texts])]
        return to_numbers(cells, self._options.decimal, self._data.usual_marks, place)

    def _blank_missing(self, cells: list[Cell]) -> list[Cell]:
        words = {normalise_cell(code) for code in self._options.missing_codes if isinstance(code, str)}
        if not words:
            return cells
        return ["" if isinstance(cell, str) and normalise_cell(cell) in words else cell for cell in cells]

    def _convert_numbers(self, name: str, cells: list[Cell], missing: bool, infinite: bool) -> Array:
        import numpy as np

        cells, place = self._blank_missing(cells), partial(self.place, name)
        values = np.array(
            to_numbers(cells, self._options.decimal, self._data.usual_marks, place), dtype=float
        )
        for code in filter(is_number, self._options.missing_codes):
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
        return values

    def _note_codes(self, name: str, values: Array) -> Array:
        """The values, with a note on those that may be no measurements."""
        from bloomrisk.files.sentinels import find_sentinels

        place = partial(self.place, name)
        if suspects := find_sentinels(values)[:5]:
            keyed = [
                *map(spell_toml_value, self._options.missing_codes),
                *(f"{code:.15g}" for code in suspects),
            ]
            key = f"[{', '.join(keyed)}]" if len(keyed) > 1 else keyed[0]
            self.caution(
                f"{place(int((values == suspects[0]).argmax()))}: {suspects[0]:.15g} was read as a number. "
                f"If it marks a missing value, add the key missing = {key}."
            )
        if self._is_file and len(values) > 5 and _ends_with_its_sum(values):
            self.caution(f"{place(-1)} is the sum of the rows above. If that row holds totals, remove it.")
        return values

    def has_numbers(self, name: str) -> bool:
        """False for a column of remarks or labels."""
        return any(map(is_number, self._get_cells(name)))

    def has_words(self, name: str) -> bool:
        return not all(is_number(cell) or not str(cell).strip() for cell in self._get_cells(name))

    @property
    def has_date_format(self) -> bool:
        return self._options.date_format is not None

    def has_dates(self, name: str) -> bool:
        import numpy as np

        first = [
            cell
            for cell in self.select(np.arange(min(len(self), 20)))._get_cells(name)
            if not is_missing(cell)
        ]
        if self._options.date_format or (first and all(map(is_date, first))):
            return True
        return sum(map(is_number, first)) < len(first) / 2

    def dates(self, name: str) -> Array:
        key, known = (self._require_header(name), self._options.date_format), self._data.dates
        if self._rows is None and key in known:
            return known[key]
        try:
            dates = to_datetimes(self._get_cells(name), self._options.date_format, partial(self.place, name))
        except InputError:
            if self._rows is not None:  # rows that were not picked may settle the order of day and month
                with contextlib.suppress(InputError):
                    cells = self._data.get_cells(self._require_header(name))
                    return to_datetimes(cells, self._options.date_format, str)[self._rows]
            raise
        if self._rows is None:
            known[key], dates.flags.writeable = dates, False
        return dates

    def caution(self, note: str) -> None:
        self.notes.append(note)
        warn(note)

    def _rank_header(self, header: str, name: str) -> int | None:
        rank = measure_closeness(header, name)
        if not rank:
            return rank
        for other in self._expect:
            if other != name and (theirs := measure_closeness(header, other)) is not None:
                if theirs < rank:
                    return None
                if theirs == rank and not {other, name} & set(self.columns):
                    raise InputError(
                        f"{self.where}: the column {shown(header)} could be {shown(name)} or {shown(other)}. "
                        "Spell its name exactly."
                    )
        return rank

    def _get_cells(self, name: str) -> list[Cell]:
        return self._data.get_cells(self._require_header(name), self._rows)

    def _require_header(self, name: str) -> str:
        header = self.find(name)
        if header is None:
            hint = suggest(name, self.columns)
            if self._guessed_encoding and not name.isascii():
                hint += ' The file is not UTF-8: give its code page with a key such as encoding = "cp1250".'
            raise InputError(f"{self.where} has no column {shown(name)}. {hint}")
        return header


def tidy_label(text: str) -> str:
    """With single spaces, and accents in one form: a Mac may store them as characters of their own."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def _show_cell(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def _ends_with_its_sum(values: Array) -> bool:
    *others, last = values.tolist()
    # Small whole numbers, such as the flags 0 and 1, add up by chance.
    return last not in others and math.isclose(sum(others), last, rel_tol=1e-9) and math.isfinite(last)
