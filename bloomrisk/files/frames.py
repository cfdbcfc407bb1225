"""Lists, and pandas or xarray objects, as the columns of a sheet."""

from collections.abc import Mapping
from datetime import date
from numbers import Real
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown
from bloomrisk.files.numbers import Cell
from bloomrisk.files.stamps import PART_HEADERS, TIME_HEADERS


def convert_lists(keys: Mapping[str, Any]) -> dict[str, list[Cell]]:
    """The columns `times` and `values`, with a value below detection written as a file has it."""
    lists = {key: keys.get(key) for key in ("times", "values", "below_limit")}
    for key, entries in lists.items():
        is_list = hasattr(entries, "__len__") and not isinstance(entries, str | Mapping)
        if not (is_list and getattr(entries, "ndim", 1) == 1) and (
            entries is not None or key != "below_limit"
        ):
            found = "is missing" if entries is None else f"= {shown(entries)} is no list"
            raise InputError(f"{key} {found}. Give two lists, as in times = [0, 7], values = [1.2, 0.9].")
    columns = {key: _convert_column(entries) for key, entries in lists.items() if entries is not None}
    if len({len(column) for column in columns.values()}) > 1 or not columns["times"]:
        lengths = ", ".join(f"{key} has {len(column)}" for key, column in columns.items())
        raise InputError(f"The lists need one entry for each measurement, but {lengths}.")
    if len({isinstance(cell, str) for cell in columns["times"]}) > 1:
        raise InputError("times must be all dates or all numbers, with none missing.")
    for index, flag in enumerate(columns.pop("below_limit", ())):
        if flag not in (0, 1):
            raise InputError(f"below_limit holds {shown(flag)}. Give true or false for each value.")
        if flag:
            columns["values"][index] = f"<{columns['values'][index]}"
    return columns


def convert_frame(data: Any, has_times: bool) -> tuple[dict[str, list[Cell]], str | None]:
    """The columns of a Series, DataFrame, DataArray or Dataset, and the one that was its index, if any."""
    if hasattr(data, "to_dataframe") and getattr(data, "dims", None):
        data = data.to_series() if hasattr(data, "to_series") else data.to_dataframe()
    if not hasattr(data, "reset_index") or not hasattr(data, "index"):
        raise InputError(
            f"data = {shown(data)}: give a pandas Series or DataFrame, or an xarray DataArray or Dataset. "
            "For a file use the key `file`, and for lists `times` and `values`."
        )
    if not len(data):
        raise InputError("data has no rows.")
    is_series = data.ndim == 1
    frame = data.to_frame("value" if data.name is None else data.name) if is_series else data
    columns = {str(header): _convert_column(column) for header, column in frame.items()}
    if len(columns) < frame.shape[1]:
        raise InputError("data has two columns of one name. Rename either.")
    index, time = frame.index, None
    has_times = has_times or any(
        str(header).lower() in (*TIME_HEADERS, *PART_HEADERS) or kind.kind == "M"
        for header, kind in frame.dtypes.items()
    )
    if index.nlevels > 1 or index.name is not None:
        levels = {str(name): _convert_column(index.get_level_values(n)) for n, name in enumerate(index.names)}
        columns, time = levels | columns, None if index.nlevels > 1 else str(index.name)
    elif is_series or hasattr(index, "year") or not (has_times or type(index).__name__ == "RangeIndex"):
        columns, time = {"index": _convert_column(index)} | columns, "index"
    return columns, time if is_series or hasattr(index, "year") or not has_times else None


def _convert_column(column: Any) -> list[Cell]:
    cells = np.asarray(column, dtype=None if hasattr(column, "dtype") else object)
    if cells.dtype.kind == "M":
        return ["" if text == "NaT" else text for text in np.datetime_as_string(cells, "us").tolist()]
    if cells.dtype.kind == "m":
        raise InputError("Durations cannot be read. Give dates, or numbers in the model's unit of time.")
    if cells.dtype.kind in "biuf":
        return [cell if cell == cell else "" for cell in cells.astype(float).tolist()]
    return [*map(_convert_cell, cells.tolist())]


def _convert_cell(value: Any) -> Cell:
    if isinstance(value, Real | np.bool_):
        return float(value) if value == value else ""
    value = getattr(value, "start_time", value)  # a pandas Period
    text = value.isoformat() if isinstance(value, date) else "" if value is None else str(value)
    return "" if text == "NaT" else text
