"""Other programs' names for inputs and outputs, as names that expressions can use."""

import re
from collections.abc import Collection

from bloomrisk.models.names import RESERVED, normalise_name

_BRACKET = re.compile(r"(.+?)( ?)([(\[])([^()\[\]]*)[)\]]")


def split_unit(text: str, among: Collection[str]) -> tuple[str, str]:
    """`P load (kg/day)` as a name and a unit. The brackets of `max(P)` and `k[2]` are part of the name."""
    if not (match := _BRACKET.fullmatch(text)):
        return text, ""
    bare, space, bracket, unit = match.groups()
    alike = [each for each in among if each.startswith(tuple(bare + mark for mark in ("(", " (", "[", " [")))]
    if len(alike) > 1 or (not space and (bracket == "(" or unit.isdecimal())):
        return text, ""
    return bare, unit


def make_name(text: str, taken: Collection[str]) -> str:
    name = re.sub(r"\W+", "_", normalise_name(text)).strip("_")[:90]
    name = f"x{name}" if not name or name[0].isdigit() else name
    while name in RESERVED or name in taken:
        name += "_1"
    return name
