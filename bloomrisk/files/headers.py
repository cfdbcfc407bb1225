"""Finding the row of column names, and matching a name to a column."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import chain

from bloomrisk.errors import InputError
from bloomrisk.files.numbers import Cell, is_missing
from bloomrisk.files.sheets import Row, is_value

_UNIT = re.compile(r" ?[(\[]([^()\[\]]*)[)\]]$")
_NUMERALS = "-+.,:/0123456789 _"


def clean_header(cell: Cell) -> str:
    text = cell if isinstance(cell, str) else f"{cell:g}"
    text = " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").split())
    return text.removeprefix("#").strip()


def _fold_case(text: str) -> str:
    return text.casefold().replace(" ", "_")


def _strip_unit(text: str) -> str:
    return _UNIT.sub("", text)


def read_unit(header: str) -> str:
    return match[1].strip() if (match := _UNIT.search(header)) else ""


# From strict to loose. Names are case-sensitive, so a match that keeps the case comes first.
SPELLINGS: tuple[Callable[[str], str], ...] = (
    lambda header: header,
    _strip_unit,
    _fold_case,
    lambda header: _fold_case(_strip_unit(header)),
)


@lru_cache(maxsize=4096)
def measure_closeness(header: str, name: str) -> int | None:
    """0 if a header is the name itself, more the looser the match, None if it is another name."""
    name = clean_header(name)
    wanted = (name, name, _fold_case(name), _fold_case(name))
    return next((rank for rank, spell in enumerate(SPELLINGS) if spell(header) == wanted[rank]), None)


def count_matches(cells: Sequence[Cell], names: Sequence[str]) -> int:
    return _count_in_rows([cells], names)[0]


def _count_in_rows(rows: Sequence[Sequence[Cell]], names: Sequence[str]) -> list[int]:
    wanted = Counter(_fold_case(clean_header(name)) for name in names)
    cells = set(chain.from_iterable(rows))
    if all(name.strip(_NUMERALS) for name in wanted):  # Then the numbers, which are most cells, need no look.
        cells = {cell for cell in cells if isinstance(cell, str) and cell.strip(_NUMERALS)}
    matches = {cell: {spell(clean_header(cell)) for spell in SPELLINGS[2:]} & wanted.keys() for cell in cells}
    found = ({name for cell in cells.intersection(row) for name in matches[cell]} for row in rows)
    return [sum(map(wanted.__getitem__, each)) for each in found]


def is_wording(cells: Sequence[Cell]) -> bool:
    """Whether a row holds words only, as titles, names and units do."""
    return not any(map(is_value, cells)) and not all(map(is_missing, cells))


def is_units(cells: Sequence[Cell]) -> bool:
    """Whether a row under the header may be passed over. A row of broken values may not."""
    broken = r"#|err|fail|[<>]|.*\d[.,]\d|.*\b\d{4}\b"
    if {str(cell).strip() for cell in cells} <= {"", "-"}:
        return True
    return is_wording(cells) and not any(re.match(broken, str(cell), re.IGNORECASE) for cell in cells)


def is_unnamed(cells: Sequence[Cell]) -> bool:
    """Whether a row starts as one of units does, and not with a name."""
    return not clean_header(cells[0]) or _has_units(cells[:1])


def find_header(rows: Sequence[Row], expect: Sequence[str], where: str) -> int:
    """The index of the row of names, below any title and above any units."""

    def filled(index: int) -> int:
        return len({clean_header(cell) for cell in rows[index][1]} - {""})

    def names(index: int) -> int:
        return sum(not is_value(cell) and not is_missing(cell) for cell in rows[index][1])

    counts = _count_in_rows([cells for _, cells in rows], expect)
    if most := max(counts):
        return max((index for index, count in enumerate(counts) if count == most), key=names)
    # With no name to go by: the fullest row of words that has values below it.
    last_values = max(
        (index for index, row in enumerate(rows) if any(map(is_value, row[1]))), default=len(rows) - 1
    )
    candidates = [index for index in range(last_values) if is_wording(rows[index][1])]
    if not candidates:
        raise InputError(f"{where} has no row of column names. Put one above the values.")
    fullest = [index for index in candidates if filled(index) == max(map(filled, candidates))]
    unlike_units = [index for index in fullest if not _has_units(rows[index][1])] or fullest
    # An empty row sets a title apart from the table.
    unlike_units = [i for i in unlike_units if rows[i + 1][0] == rows[i][0] + 1] or unlike_units
    if len(unlike_units) > 1 and filled(fullest[0]) > 1:
        first, second = (rows[index][0] for index in unlike_units[:2])
        raise InputError(
            f"{where}: the column names could be in row {first} or row {second}. "
            f"Say which with a key such as header_row = {second}."
        )
    return unlike_units[-1]


def _has_units(cells: Sequence[Cell]) -> bool:
    return any(
        re.fullmatch(r"[(\[].*[)\]]|[-%]|°.|\S+/\S+|(?i:units?|y+-m+-d+)", clean_header(c)) for c in cells
    )
