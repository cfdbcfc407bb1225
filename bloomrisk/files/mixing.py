"""Notice rows of several depths, sites or variables that would pass for one series."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown
from bloomrisk.files.numbers import is_missing, is_number
from bloomrisk.files.picking import list_found, suggest_where
from bloomrisk.files.qualifiers import is_unit_column
from bloomrisk.files.stamps import find_role
from bloomrisk.files.table import DataTable
from bloomrisk.files.units import drop_respellings

_QUANTITY = re.compile(r"^(var(iable)?|param(eter)?|characteristic|analyte|determinand|measurand)(.?name)?$")
_PLACE = re.compile(r"depth|tiefe|profond|^z\b|layer|site|station|^sta$|^lake|location|reservoir|sensor")
_NO_LABEL = re.compile(r"flag|_cd$|qual|remark|comment|note|secchi")
_LONGEST_CAST = np.timedelta64(3, "h")
_ROWS_LOOKED_AT = 5000


def _is_quantity(header: str) -> bool:
    return bool(_QUANTITY.search(header.lower())) or is_unit_column(header)


def _is_place(header: str) -> bool:
    return bool(_PLACE.search(header.lower())) and not _NO_LABEL.search(header.lower())


def _list_others(table: DataTable, taken: Collection[str]) -> list[str]:
    """The columns that might tell one series from another, the likeliest first."""
    used = {table.find(name) for name in taken}
    others = [header for header in table.columns if header not in used and table.columns.count(header) == 1]
    return sorted(others, key=lambda header: (not _is_quantity(header), not _is_place(header)))


def advise_on_repeats(
    table: DataTable, first: Array, second: Array, taken: Collection[str], conditions: Mapping[str, Any]
) -> str:
    """What to do about the rows `second`, which have the times of the rows `first`."""
    pairs = table.select(np.concatenate([first[:_ROWS_LOOKED_AT], second[:_ROWS_LOOKED_AT]]))
    telling, picked = [], {table.find(name): name for name in conditions}
    for header in _list_others(table, taken)[:50]:
        before, after = pairs.labels(header)[1].reshape(2, -1)
        is_label = _is_quantity(header) or _is_place(header)
        if (before != after).mean() > (0 if is_label else 0.9):
            texts = table.labels(header)[0]
            if is_label or len(texts) <= len(table) / 2:
                telling.append((picked.get(header, header), texts))
    combine = 'combine = "mean" (or "median", "min", "max")'
    if not telling:
        return f"To make one value of a day's rows, add the key {combine}."
    found = "; ".join(f"{shown(name)} holds {list_found(texts)}" for name, texts in telling[:3])
    name, texts = telling[0]
    if find_role(name):
        return f"The rows differ in the column {found}. List it in the key `time`, or add the key {combine}."
    advice = f"The column {found}. Pick with a key such as {suggest_where(conditions, name, texts[0])}"
    return advice + ("." if _is_quantity(name) else f", or make one value of a day's rows with {combine}.")


def check_one_series(
    table: DataTable, times: Array, taken: Collection[str], conditions: Mapping[str, Any], is_combined: bool
) -> None:
    """Refuse, or note, rows at different times (or combined ones) that are of different things."""
    order = np.argsort(times, kind="stable")[:_ROWS_LOOKED_AT]
    head, casts = table.select(order), None if is_combined else _number_casts(times[order])
    picked = {table.find(name) for name in conditions}
    for header in _list_others(table, taken)[:50]:
        is_quantity, is_place = _is_quantity(header), _is_place(header)
        if find_role(header) or _NO_LABEL.search(header.lower()):
            continue
        if not (is_quantity or is_place or casts is not None) or (is_combined and header in picked):
            continue
        texts, codes = (table if is_quantity or is_combined else head).labels(header)
        known = [text for text in texts if not is_missing(text)]
        known = drop_respellings(known) if is_unit_column(header) else known
        if len(known) < 2:
            continue
        is_text = not all(map(is_number, known))
        if is_combined:
            is_certain, is_likely = is_quantity, is_place
        elif is_quantity:
            is_certain, is_likely = int(np.count_nonzero(np.diff(codes[order]))) >= len(known), True
        else:
            is_certain = _varies_in_casts(codes, casts, is_place) or (
                is_place and _is_cycle(codes, len(texts))
            )
            is_likely = is_place and is_text and int(np.count_nonzero(np.diff(codes))) >= len(known)
        if not (is_certain or is_likely) or (header in picked and is_text):
            continue
        mixed = (
            f"{table.where}: the rows are of more than one {shown(header)}, which holds {list_found(texts)}"
        )
        pick = f"Pick with a key such as {suggest_where(conditions, header, known[0])}"
        combine = "" if is_quantity else ', or make one value of a day\'s rows with combine = "mean"'
        if is_certain and header not in picked:
            raise InputError(f"{mixed}, and would be read as one series. {pick}{combine}.")
        if is_combined:
            table.caution(f"{mixed}, and all were combined. {pick}; or list them all there to accept it.")
        else:
            table.caution(f"{mixed}, and were read as one series. {pick}{combine}.")


def _number_casts(times: Array) -> Array | None:
    """Which visit each row is of, if the rows come in bursts as a probe is lowered."""
    gaps = np.diff(times)
    if not gaps.size:
        return None
    # Numeric times have no known unit, so the usual gap is all there is to go by.
    usual = np.sort(gaps)[(gaps.size - 1) // 2]
    casts = np.r_[0, np.cumsum(gaps > 20 * usual)]
    if times.dtype.kind == "M":
        casts = np.r_[0, np.cumsum(gaps > min(20 * usual, _LONGEST_CAST))]
        starts = np.flatnonzero(np.r_[True, np.diff(casts)])
        if np.median(np.maximum.reduceat(times, starts) - times[starts]) > _LONGEST_CAST:
            return None
    return casts if 1 <= casts[-1] < len(times) / 2 else None


def _varies_in_casts(codes: Array, casts: Array | None, is_place: bool) -> bool:
    """Whether a column changes from row to row of a visit and, unless it is a place, in every visit alike."""
    if casts is None:
        return False
    within = np.diff(casts) == 0
    if (np.diff(codes)[within] != 0).mean() < 0.8:
        return False
    return is_place or codes.max() < np.bincount(casts).max()


def _is_cycle(codes: Array, period: int) -> bool:
    """Whether a column goes through its values in turn, as the depths of a moored profiler do."""
    return (
        len(codes) >= 2 * period
        and (codes[period:] == codes[:-period]).mean() > 0.9
        and (np.diff(codes) != 0).mean() > 0.9
    )
