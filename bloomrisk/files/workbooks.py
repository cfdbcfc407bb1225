"""An Excel workbook's sheets as rows of cells."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from datetime import date
from typing import Any

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files.numbers import Cell

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_NOT_UPDATED = re.compile(rb'calcOnSave="(?:0|false)"')
_ZEROS = {0.0, "00:00:00"}  # the second, in a cell that is formatted as a date


@dataclass(frozen=True)
class Worksheet:
    title: str
    rows: list[tuple[int, list[Cell]]]  # without the empty ones
    counts_from_1904: bool
    may_be_stale: bool  # its formulas' saved values may not be their results


def read_workbook(data: bytes, where: str, wanted: str | None, limit: int) -> list[Worksheet]:
    """The sheet `wanted`, or all that are visible. A formula that was never calculated stays a formula."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limit:
                raise InputError(f"{where} unpacks to over {limit / 1e6:g} MB. Save the table as CSV.")
            parts = archive.namelist()
            settings = b"".join(archive.read(part) for part in parts if part.endswith("workbook.xml"))
            has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts if "worksheets/" in part)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not affect values
            pages = _open_pages(data, where, wanted, data_only=True)
            formulas = _open_pages(data, where, wanted, data_only=False) if has_formulas else []
            return [
                _read_page(page, formulas[index] if formulas else None, settings)
                for index, page in enumerate(pages)
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{where} is damaged or is no Excel workbook ({shown(str(error))}). Save it as .xlsx or CSV."
        ) from None


def _open_pages(data: bytes, where: str, wanted: str | None, *, data_only: bool) -> list[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
    pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    if wanted is not None:
        pages = [page for page in book.worksheets if page.title.strip().lower() == wanted.strip().lower()]
        if not pages:
            raise InputError(f"{where} has no sheet {shown(wanted)}. {suggest(wanted, book.sheetnames)}")
    for page in pages:
        page.reset_dimensions()  # some programs record a size smaller than the table's
    return pages


def _read_page(page: Any, with_formulas: Any, settings: bytes) -> Worksheet:
    # A formatted but empty cell in the last column would make each row 16,384 cells long.
    rows = {number: cells for number, row in enumerate(page.values, 1) if (cells := _convert_row(row))}
    formulas = {
        (number, column): str(getattr(cell.value, "text", cell.value))
        for number, row in enumerate(with_formulas.rows if with_formulas else (), 1)
        for column, cell in enumerate(row)
        if cell.data_type == "f"
    }
    for number, column in formulas:
        cells = rows.setdefault(number, [])
        cells += [""] * (column + 1 - len(cells))
    saved = {rows[number][column] for number, column in formulas}
    # Libraries that write workbooks save nothing, or 0, for a result, and leave the sums to Excel.
    if _TO_CALCULATE.search(settings) and saved <= {"", *_ZEROS}:
        for (number, column), formula in formulas.items():
            rows[number][column] = "=" + formula.removeprefix("=")
        is_stale = False
    elif _TO_CALCULATE.search(settings):  # Some were given their results, so a 0 may or may not be one.
        is_stale = not saved.isdisjoint(_ZEROS)
    else:
        is_stale = bool(saved) and saved <= _ZEROS
    is_stale |= bool(formulas and _NOT_UPDATED.search(settings))
    filled = [(number, rows[number]) for number in sorted(rows) if any(cell != "" for cell in rows[number])]
    return Worksheet(page.title, filled, page.parent.epoch.year == 1904, is_stale)


def _convert_row(row: tuple[object, ...]) -> list[Cell]:
    end, filled = 0, len(row) - row.count(None)
    while filled:
        filled -= row[end] is not None
        end += 1
    return [_convert_cell(value) for value in row[:end]]


def _convert_cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else str(value).strip()
