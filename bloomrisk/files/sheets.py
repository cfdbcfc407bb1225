"""A file as rows of cells, be it delimited text or an Excel workbook."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files.dates import is_date
from bloomrisk.files.numbers import Cell, is_number
from bloomrisk.files.options import TableOptions
from bloomrisk.files.text import PathLike, decode, read_bytes

MAX_TABLE_BYTES = 500_000_000

Row = tuple[int, list[Cell]]  # its number as an editor shows it, and its cells


@dataclass(frozen=True)
class Sheet:
    where: str
    rows: Iterable[Row]  # without the empty ones
    name: str = ""
    separator: str | None = None  # None in a workbook
    guessed_encoding: bool = False


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def read_sheets(path: PathLike, options: TableOptions) -> list[Sheet]:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheets(data, str(path), options.sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old-style (.xls) or password-protected workbook. Save it as .xlsx or CSV."
        )
    if not data and Path(path).suffix.lower() == ".xlsx":
        raise InputError(f"{path} is empty (0 bytes). Save the workbook again.")
    text, guessed = decode(data, str(path), options.encoding)
    declared = re.match(r'\s*"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    separator = declared[1] if declared and declared[1] in ",;\t|:" else _detect_separator(text)
    rows = _split_rows(text, separator, str(path))
    return [Sheet(str(path), islice(rows, 1 if declared else 0, None), "", separator, guessed)]


def _split_lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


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
    return max(",;\t", key=text[:5000].count) if not lines else ","


def _split_rows(text: str, separator: str, where: str) -> Iterator[Row]:
    reader = csv.reader(_split_lines(text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number or (cells and cells[-1].endswith("\n")):
                _refuse_swallowed_rows(cells, separator, f"{where}, row {number}")
            if any(cell.strip() for cell in cells):
                yield number, list(cells)
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f'{where}, row {number}: a cell is too long. Is a quote (") left open?') from None


def _refuse_swallowed_rows(cells: list[str], separator: str, place: str) -> None:
    for cell in cells:
        later_lines = cell.split("\n")[1:]
        if any(is_value(line.split(separator)[0]) for line in later_lines):
            raise InputError(f'{place}: a quote (") is left open, and takes in the rows below. Remove it.')


def _workbook_sheets(data: bytes, where: str, wanted: str | None) -> list[Sheet]:
    import zipfile

    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_TABLE_BYTES:
                raise InputError(
                    f"{where} unpacks to over {MAX_TABLE_BYTES / 1e6:g} MB. Save the table as CSV."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not affect values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = [page for page in book.worksheets if page.sheet_state == "visible"]
            if wanted is not None:
                pages = [
                    page for page in book.worksheets if page.title.strip().lower() == wanted.strip().lower()
                ]
                if not pages:
                    raise InputError(
                        f"{where} has no sheet {shown(wanted)}. {suggest(wanted, book.sheetnames)}"
                    )
            sheets = []
            for page in pages:
                page.reset_dimensions()  # some programs record a size smaller than the table's
                rows = enumerate(([_convert_cell(value) for value in row] for row in page.values), 1)
                filled = [(number, cells) for number, cells in rows if any(cell != "" for cell in cells)]
                sheets.append(Sheet(f"{where}, sheet {shown(page.title)}", filled, page.title))
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{where} is damaged or is no Excel workbook ({shown(str(error))}). Save it as .xlsx or CSV."
        ) from None


def _convert_cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else str(value).strip()
