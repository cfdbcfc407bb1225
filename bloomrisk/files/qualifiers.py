"""What a long table says of its values in columns of their own: a unit, or that one is below detection."""

import re

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.files.table import DataTable
from bloomrisk.files.units import drop_respellings

_SIGN = re.compile(r"remark|qual|flag|sign|operator|prefix|symbol|censor|vorzeichen|_cd$", re.IGNORECASE)
_UNIT = re.compile(r"^((result|value).*)?(units?|einheit)([ _.]?code)?( ?\(.*)?$", re.IGNORECASE)
_UNDETECTED = re.compile(r"no[nt].?detect|below|^(nd|bdl|<)$", re.IGNORECASE)
_VALUE = re.compile(r"value|result|wert", re.IGNORECASE)


def is_unit_column(header: str) -> bool:
    return bool(_UNIT.search(header))


def find_value_unit(table: DataTable, column: str) -> str:
    headers = [header for header in table.columns if is_unit_column(header)]
    texts = (
        drop_respellings(table.labels(headers[0])[0]) if len(headers) == 1 and _VALUE.search(column) else []
    )
    return table.find_unit(column) or (texts[0] if len(texts) == 1 else "")


def find_signs(table: DataTable, column: str) -> tuple[str, Array]:
    """The column that holds the < of these values, if one does, and the rows that have it."""
    name = re.sub(r" ?[(\[].*", "", table.find(column) or column).lower()
    for header in table.columns:
        # Among several variables, TP_flag is about TP alone.
        is_own = _SIGN.sub("", header.lower()).strip(" _.-") == name or _VALUE.search(name)
        if is_own and _SIGN.search(header) and table.columns.count(header) == 1:
            texts, codes = table.labels(header)
            if "<" in texts:
                return header, codes == texts.index("<")
    return "", np.zeros(len(table), bool)


def note_undetected(table: DataTable, is_missing: Array) -> None:
    """Agencies leave a value below detection empty, and a series without its lowest values is too high."""
    headers = [header for header in table.columns if "detect" in header.lower() or _SIGN.search(header)]
    for header in headers if is_missing.any() and len({*headers}) == len(headers) else ():
        texts, codes = table.labels(header)
        if (rows := is_missing & np.array([bool(_UNDETECTED.search(text)) for text in texts])[codes]).any():
            table.caution(
                f"{table.place(header, int(rows.argmax()))}: a value below detection is empty "
                f"({rows.sum():,} such). It counts as missing, so the series may be too high. Write its "
                "limit, like <0.005."
            )
            return
