"""A table of runs made elsewhere: its columns as named variables, in the order of a design's members."""

import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.exchange.naming import make_name, split_unit
from bloomrisk.files import TABLE_KEYS, DataTable, TableOptions, read_table
from bloomrisk.files.headers import measure_closeness
from bloomrisk.files.numbers import is_missing, is_number
from bloomrisk.models import Label
from bloomrisk.models.names import check_name
from bloomrisk.study.input_tables.columns import ROW_LABELS


class RunTable:
    """Hands out each column once. `notes` says what was left out or renamed."""

    def __init__(self, table: Any, expect: Sequence[str], options: Mapping[str, Any]) -> None:
        for key in options:
            if key not in TABLE_KEYS:
                known = ["inputs", "outputs", "events", *TABLE_KEYS]
                raise InputError(f"import_runs has no argument {shown(key)}. {suggest(key, known)}")
        self._table: DataTable | _FrameTable
        if isinstance(table, str | PathLike):
            self._table = read_table(table, TableOptions.from_keys(options, "import_runs"), expect)
        else:
            self._table = _FrameTable(table, expect)
        self.where, self.headers = self._table.where, list(self._table.columns)
        self.notes: list[str] = []
        self.labels: dict[str, Label] = {}
        self._taken: dict[str, str] = {}  # header -> name
        self._members, self._size = np.arange(len(self._table)), len(self._table)
        self.failed = np.ones(self._size, bool)  # no output taken so far has a value

    def __len__(self) -> int:
        return self._size

    def has(self, name: str) -> bool:
        return self._table.find(name) is not None

    def leave(self, names: Iterable[str]) -> None:
        """Mark the columns with just these names as dealt with."""
        self._taken |= {name: name for name in names if name in self.headers}

    def take(self, names: Sequence[str], *, are_outputs: bool) -> dict[str, np.ndarray]:
        columns = {}
        for asked in names:
            header = self._table.find(asked)
            if header is None:
                raise InputError(f"{self.where} has no column {shown(asked)}. {suggest(asked, self.headers)}")
            if header in self._taken:
                raise InputError(f"{self.where}: the column {shown(header)} is used twice. Name it once.")
            values = self._table.numbers(asked, missing=are_outputs, infinite=are_outputs)
            if np.isnan(values).all():
                raise InputError(
                    f"{self.where}: the column {shown(header)} is empty. Fill it in, or remove it."
                )
            column = columns[self._name_column(asked, header)] = np.full(self._size, np.nan)
            column[self._members] = values
            if are_outputs:
                self.failed &= np.isnan(column)
        return columns

    def take_events(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        columns = self.take(names, are_outputs=True)
        for name, column in columns.items():
            values = column[self._members]
            if (wrong := np.flatnonzero((values != 0) & (values != 1) & ~np.isnan(values))).size:
                raise InputError(
                    f"{self._table.place(name, wrong[0])}: {values[wrong[0]]:g} is no outcome of an event. "
                    "Write 1 or 0, or remove the column to have the event worked out from the outputs."
                )
        return columns

    def take_rest(self, *, are_outputs: bool) -> dict[str, np.ndarray]:
        rest = [each for each in self.headers if each not in self._taken and each.lower() not in ROW_LABELS]
        if words := [header for header in rest if header.lower() == "status" or self._is_text(header)]:
            self.notes.append(f"{self.where}: these columns are left out: {', '.join(map(shown, words))}.")
        return self.take([header for header in rest if header not in words], are_outputs=are_outputs)

    def match(self, inputs: Mapping[str, np.ndarray], size: int, study: str) -> None:
        """Find each row's member, and check that any inputs in the table are that member's."""
        table = self._table
        if self.has("member"):
            numbers = table.numbers("member")
            if (wrong := np.flatnonzero((numbers < 0) | (numbers >= size) | (numbers % 1 != 0))).size:
                raise InputError(
                    f"{table.place('member', wrong[0])}: {numbers[wrong[0]]:.15g} is no member of {study}, "
                    f"whose {size:,} members count from 0. Use the study that the design was exported from."
                )
            self._members = numbers.astype(np.int64)
            if (twice := np.flatnonzero(np.bincount(self._members) > 1)).size:
                row = np.flatnonzero(self._members == twice[0])[1]
                raise InputError(
                    f"{table.place('member', row)}: member {twice[0]} is there twice. Remove one."
                )
        elif len(table) != size:
            raise InputError(
                f"{self.where} has {len(table):,} rows and {study} has {size:,} members. Keep the design's "
                "column `member`, so that each row can be matched."
            )
        self._size, self.failed = size, np.ones(size, bool)
        renamed = {make_name(split_unit(header, self.headers)[0], ()): header for header in self.headers}
        present = {name: header for name in inputs if (header := table.find(name) or renamed.get(name))}
        for name, header in present.items():
            found, wanted = table.numbers(header), inputs[name][self._members]
            # Wide enough for a tool that wrote four digits, too narrow for another design.
            if (
                wrong := np.flatnonzero(np.abs(found - wanted) > 1e-3 * (np.abs(wanted) + inputs[name].std()))
            ).size:
                row = wrong[0]
                raise InputError(
                    f"{table.place(header, row)}: {found[row]:.6g} is not what {study} gives member "
                    f"{self._members[row]} ({wanted[row]:.6g}). Use the study, seed and n that the design "
                    "was exported with; or leave out the study, to take these as any table of runs."
                )
            self._taken[header] = name
        if not present and not self.has("member"):
            self.notes.append(
                f"{self.where} has neither `member` nor an input, so its rows are taken to be in the "
                "design's order. Nothing can check that."
            )

    def _is_text(self, header: str) -> bool:
        cells = [cell for cell in self._table.texts(header) if not is_missing(cell)][:1000]
        return not any(map(is_number, cells))

    def _name_column(self, asked: str, header: str) -> str:
        """A name that expressions can use. A unit in brackets becomes the label's."""
        bare, unit = split_unit(asked, self.headers)
        if asked != header:  # It was found without its unit.
            unit = split_unit(re.sub(r"(?<! )(?=[(\[])", " ", header), [header])[1]
        name = make_name(bare, self._taken.values())
        if name != bare:
            self.notes.append(f"{self.where}: the column {shown(header)} is called {name} here.")
        self._taken[header], self.labels[name] = name, Label(unit)
        check_name(name.removesuffix("_initial"), self.where)
        return name


class _FrameTable:
    """A DataFrame, or a dict of columns, with the manners of a table read from a file."""

    where = "The table"

    def __init__(self, table: Any, expect: Sequence[str]) -> None:
        if not hasattr(table, "items") or not len(table):
            raise InputError(f"table = {shown(table)}: give a file's path, a DataFrame or a dict of columns.")
        if getattr(getattr(table, "index", None), "name", None) == "member" and "member" not in table:
            table = table.reset_index()
        self._data = {str(header).strip(): np.asarray(column) for header, column in table.items()}
        self.columns, self._expect = list(self._data), expect
        shapes = {column.shape for column in self._data.values()}
        if len(self.columns) < len(list(table.keys())):
            raise InputError("The table has two columns of one name. Rename either.")
        if len(shapes) != 1 or len(min(shapes)) != 1 or not min(shapes)[0]:
            raise InputError(
                f"The table's columns must be lists of one length, got the shapes {sorted(shapes)}."
            )

    def __len__(self) -> int:
        return len(self._data[self.columns[0]])

    def find(self, name: str) -> str | None:
        if name in self._data:
            return name
        near = [
            each
            for each in self.columns
            if measure_closeness(each, name) is not None and each not in self._expect
        ]
        return near[0] if len(near) == 1 else None

    def place(self, name: str, index: int) -> str:
        return f"The table's row {index} (from 0), column {shown(name)}"

    def texts(self, name: str) -> list[str]:
        return [str(cell) for cell in self._data[name][:100_000]]

    def numbers(self, name: str, *, missing: bool = False, infinite: bool = False) -> np.ndarray:
        cells = self._data[self.find(name) or name]
        if cells.dtype.kind not in "biuf":
            cells = np.array([self._number(name, index, str(cell)) for index, cell in enumerate(cells)])
        values = cells.astype(float)
        if (
            wrong := np.flatnonzero((np.isnan(values) & (not missing)) | (np.isinf(values) & (not infinite)))
        ).size:
            raise InputError(
                f"{self.place(name, wrong[0])}: {values[wrong[0]]} is no finite number. Fill it in, or "
                "remove the row."
            )
        return values

    def _number(self, name: str, index: int, text: str) -> float:
        try:
            return np.nan if is_missing(text) else float({"True": "1", "False": "0"}.get(text, text))
        except ValueError:
            raise InputError(
                f"{self.place(name, index)}: {shown(text)} is no number. Give one, or NaN."
            ) from None
