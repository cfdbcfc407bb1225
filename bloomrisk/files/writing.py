"""CSV files that spreadsheets open as they are, and values as TOML."""

import contextlib
import csv
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

from bloomrisk.errors import InputError, RunError
from bloomrisk.files.text import PathLike


@contextlib.contextmanager
def write_whole(path: PathLike) -> Iterator[TextIO]:
    """A UTF-8 file that takes its name only once it is whole, so that an earlier one outlives a full disk."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        draft.replace(target)
    except OSError as error:
        hint = " If a spreadsheet has it open, close it there." if isinstance(error, PermissionError) else ""
        raise RunError(f"{path} cannot be written: {error.strerror}.{hint}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers keep every digit; NaN and None are empty cells."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file, such as {Path(path) / 'table.csv'}.")
    with write_whole(path) as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_escape_cell, header))
        writer.writerows(map(_escape_cell, row) for row in rows)


def _escape_cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run these as formulas; the apostrophe is its own mark for text.
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula else value
    return "" if value is None or value != value else value


def spell_toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else spell_toml_value(name)


def spell_toml_value(value: object) -> str:
    """A value as TOML on one line."""
    if isinstance(value, Mapping):
        entries = ", ".join(
            f"{spell_toml_key(key)} = {spell_toml_value(item)}" for key, item in value.items()
        )
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spell_toml_value, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)
