"""Numbers as spreadsheets in any country write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from bloomrisk.errors import InputError, shown
from bloomrisk.files.writing import spell_toml_value

Cell = str | float  # a workbook's numbers arrive as numbers; all else is text

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "-", "--", ".", "#n/a", "#na", "<na>"}
_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "’": "'"})


def _compile_number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][-+]?\d+)?", re.ASCII)


_NUMBER = {".": _compile_number_pattern(".", ","), ",": _compile_number_pattern(",", ".")}
_OTHER = {".": ",", ",": "."}


def normalise_cell(text: str) -> str:
    """Lower case, with ASCII digits, signs and spaces."""
    if not text.isascii():
        # Superscripts stay as they are, or 10³ would read as 103.
        text = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        )
        text = text.translate(_SIGNS)
    return text.strip().lower()


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and normalise_cell(cell) in _MISSING


def is_number(cell: Cell) -> bool:
    return (
        not isinstance(cell, str) or bool(_find_marks(normalise_cell(cell))) or normalise_cell(cell) in _WORDS
    )


def _find_marks(text: str) -> str:
    """The decimal marks under which the text is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text))


def find_proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell cannot be read without: 0,5 proves a comma, and 1,500 nothing."""
    texts = [normalise_cell(cell) for cell in cells if isinstance(cell, str) and not cell.isdigit()]
    return {
        mark
        for mark, other in _OTHER.items()
        if not all(map(_NUMBER[other].fullmatch, filter(_NUMBER[mark].fullmatch, texts)))
    }


def to_numbers(
    cells: Sequence[Cell], decimal: str | None, usual_marks: set[str], place: Callable[[int], str]
) -> list[float]:
    """A column's values, NaN where missing. `usual_marks` are the decimal marks that its table uses."""
    if (quick := _convert_plain_numbers(cells, {decimal} if decimal else usual_marks)) is not None:
        return quick
    mark = decimal or _choose_decimal_mark(cells, usual_marks, place)
    values = []
    for index, cell in enumerate(cells):
        if not isinstance(cell, str):
            values.append(cell)
        elif _NUMBER[mark].fullmatch(text := normalise_cell(cell)):
            values.append(float(re.sub(f"[{_OTHER[mark]} ']", "", text).replace(",", ".").replace("d", "e")))
        elif text in _MISSING:
            values.append(math.nan)
        elif (word := text.replace("infinity", "inf")) in _WORDS:
            values.append(_WORDS[word])
        else:
            raise InputError(
                f"{place(index)}: {shown(cell)} is not a number. {_advise_fix(text, mark, cells)}"
            )
    return values


def _convert_plain_numbers(cells: Sequence[Cell], marks: set[str]) -> list[float] | None:
    """The usual column, which has one known decimal mark and no thousands marks, at Python's own speed."""
    text = join_texts(cells)
    if "_" in text or {mark for mark in ".," if mark in text} - (marks if len(marks) == 1 else set()):
        return None
    if "," in text:
        cells = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells]
    values, rest = list[float](), iter(cells)
    while len(values) < len(cells):
        try:
            values.extend(map(float, rest))
        except ValueError:
            if (cell := cells[len(values)]) == "." or not is_missing(cell):
                return None
            values.append(math.nan)
    return values


def join_texts(cells: Sequence[Cell]) -> str:
    """To look for a character in a whole column at once."""
    try:
        return "".join(cells)  # type: ignore[arg-type]
    except TypeError:
        return "".join(cell for cell in cells if isinstance(cell, str))


def _choose_decimal_mark(cells: Sequence[Cell], usual_marks: set[str], place: Callable[[int], str]) -> str:
    texts = {index: normalise_cell(cell) for index, cell in enumerate(cells) if isinstance(cell, str)}
    marked = {
        index: text for index, text in texts.items() if ("," in text or "." in text) and _find_marks(text)
    }
    proofs = [marks for text in marked.values() if len(marks := _find_marks(text)) == 1]
    known = {proofs[0]} if proofs else usual_marks
    mark = min(known) if len(known) == 1 else None
    # A mark is dropped as a thousands mark only if the column shows it to be one, as 1,234.5 does.
    groups = mark and any(_OTHER[mark] in text and _find_marks(text) == mark for text in marked.values())
    for index, text in marked.items():
        if len(_find_marks(text)) == 2 and not groups and (mark is None or mark not in text):
            found = "," if "," in text else "."
            raise InputError(
                f"{place(index)}: {shown(cells[index])} could be {text.replace(',', '.')} or "
                f'{text.replace(found, "")}. Say which with the key decimal = "{found}" for the first, '
                f'or decimal = "{_OTHER[found]}" for the second.'
            )
    return mark or "."


def _advise_fix(text: str, mark: str, cells: Sequence[Cell]) -> str:
    if _find_marks(text):
        return f"The decimal mark of this column is '{mark}' (the key `decimal`); use that one throughout."
    if text.startswith(("#", "err:")):
        return "It is a spreadsheet error: mend the formula and save again."
    if text.startswith("="):
        return "It is a formula that was never calculated. Open the workbook in Excel and save it there."
    if text.startswith(("<", ">")):
        return (
            "Replace a value beyond the detection limit with the number to use, or list it under `missing`."
        )
    if text.endswith("%"):
        return "Write a percentage as a plain number or a fraction, whichever the model expects."
    if re.fullmatch(r"\(.*\d\)|.*\d-", text):
        return "Write a negative number with the minus sign in front."
    codes = dict.fromkeys(str(cell).strip() for cell in cells if not is_number(cell) and not is_missing(cell))
    words = [code for code in codes if not re.search(r"\d", code)][:8]
    key = spell_toml_value(words if len(words) > 1 else words[0] if words else text[:80])
    return f"Leave only the number in the cell or, if it marks no value, add the key missing = {key}."
