"""Whether two spellings mean the same unit. Nothing is ever converted: a mismatch is pointed out."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bloomrisk.errors import shown

_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1, "k": 1e3}
_DAY, _FOOT = 86_400, 0.3048
_CONCENTRATION = {"g": 1, "m": -3}
_NAMED: list[tuple[str, float, dict[str, int]]] = [
    ("t tonne ton", 1e6, {"g": 1}),
    ("gram", 1, {"g": 1}),
    ("lb pound", 453.59237, {"g": 1}),
    ("metre meter", 1, {"m": 1}),
    ("ft foot feet", _FOOT, {"m": 1}),
    ("inch inches", _FOOT / 12, {"m": 1}),
    ("ha hectare", 1e4, {"m": 2}),
    ("acre", 4046.8564224, {"m": 2}),
    ("litre liter", 1e-3, {"m": 3}),
    ("ML", 1e3, {"m": 3}),
    ("s sec second", 1, {"s": 1}),
    ("min minute", 60, {"s": 1}),
    ("h hr hour", 3600, {"s": 1}),
    ("d day", _DAY, {"s": 1}),
    ("wk week", 7 * _DAY, {"s": 1}),
    ("mo month", 365.25 * _DAY / 12, {"s": 1}),
    ("a y yr year", 365.25 * _DAY, {"s": 1}),
    ("cumec", 1, {"m": 3, "s": -1}),
    ("cfs", _FOOT**3, {"m": 3, "s": -1}),
    ("ppm", 1, _CONCENTRATION),
    ("ppb", 1e-3, _CONCENTRATION),
    ("% percent", 0.01, {}),
    ("fraction dimensionless unitless", 1, {}),
    *((f"{prefix}M", 1e3 * _PREFIXES[prefix], {"mol": 1, "m": -3}) for prefix in ("n", "u", "m", "")),
    *(
        (prefix + name, factor * size, powers)
        for prefix, factor in _PREFIXES.items()
        for name, size, powers in [
            ("g", 1, {"g": 1}),
            ("m", 1, {"m": 1}),
            ("mol", 1, {"mol": 1}),
            ("l", 1e-3, {"m": 3}),
        ]
    ),
    ("L", 1e-3, {"m": 3}),
]
_ATOMS = {name: (size, powers) for names, size, powers in _NAMED for name in names.split()}
_TEMPERATURE = re.compile(r"(?:[°o]|deg(?:rees?)?)?[ _]?(c(?:elsius)?|f(?:ahrenheit)?|k(?:elvin)?)")
_TOKEN = re.compile(r"(?:10\^|1e)(-?\d{1,2})|([^\W\d_]+|%|\))(?:\^?(-?\d))?|(\d+)|([/(])")
_NO_UNITS = ("min", "a", "d", "h", "s", "y")  # in brackets after a name, these may be any remark


@dataclass
class _Unit:
    size: float = 1
    powers: Counter[str] = field(default_factory=Counter)
    words: set[str] = field(default_factory=set)  # such as the P of mg P/L
    is_known: bool = False

    def multiply(self, other: "_Unit", power: int) -> None:
        self.size *= other.size**power
        self.powers.update({base: power * own for base, own in other.powers.items()})
        self.words |= other.words
        self.is_known |= other.is_known


def note_other_unit(subject: str, unit: str, name: str, wanted: str, key: str = "") -> list[str]:
    """A note if `subject`, in `unit`, gives values to `name`, which is in another. `key` could scale it."""
    found, target = _parse_unit(unit), _parse_unit(wanted)
    is_remark = unit == "-" or (unit.lower() in _NO_UNITS and target.powers != Counter("s"))
    if is_remark or not (found.is_known and target.is_known):
        return []
    factor = found.size / target.size
    is_alike = found.powers == target.powers and (found.words <= target.words or target.words <= found.words)
    if is_alike and math.isclose(factor, 1, rel_tol=1e-9):
        return []
    if not is_alike:
        fix = f"Convert them{f', with the key `{key}` if a factor does it' * bool(key)}"
    else:
        fix = f"Add the key {key} = {factor:.6g}" if key else f"Multiply them by {factor:.6g}"
    return [
        f"{subject} is in {shown(unit)}, but {name} is in {shown(wanted)}. The numbers are used as they "
        f"stand. {fix}, or correct the label that is wrong."
    ]


def drop_respellings(labels: Iterable[str]) -> list[str]:
    """The first spelling of each unit."""
    firsts: dict[Any, str] = {}
    for label in filter(None, labels):
        unit = _parse_unit(label)
        meaning = (
            f"{unit.size:.9g}",
            *sorted(item for item in unit.powers.items() if item[1]),
            *sorted(unit.words),
        )
        firsts.setdefault(meaning if unit.is_known else label, label)
    return [*firsts.values()]


def _parse_unit(text: str) -> _Unit:
    text = unicodedata.normalize("NFKC", text[:60]).translate(str.maketrans("μ−–", "u--")).strip()
    if match := _TEMPERATURE.fullmatch(text.lower()):
        return _Unit(powers=Counter(["°" + match[1][0]]), is_known=len(text) > 1)
    if text in ("-", "1"):
        return _Unit(is_known=True)
    text = re.sub(r"(?i)chl[-_ ]?a\b", "Chl", text.replace("**", "^"))
    text = re.sub(r"\bper\b", "/", re.sub(r"\bas\b|[{}]", "", text))
    text = re.sub(r"\b([numk]?(?:g|mol)|t)(?=[A-Z])", r"\1 ", text)  # mgP/L
    stack, sign, unit = list[tuple[_Unit, int]](), 1, _Unit()
    try:
        for tens, word, power, number, mark in _TOKEN.findall(text):
            if mark == "/":
                sign = -1  # for all that follows: mg/m2 d is by the day
            elif mark:
                stack.append((unit, sign))
                unit, sign = _Unit(), 1
            elif word == ")":
                inner, (unit, sign) = unit, stack.pop()
                unit.multiply(inner, sign * int(power or 1))
            elif word:
                unit.multiply(_look_up(word), sign * int(power or 1))
            else:
                unit.multiply(_Unit(10.0 ** int(tens) if tens else float(number)), sign)
    except (IndexError, ArithmeticError):
        return _Unit()
    return unit if unit.size and not stack else _Unit()


def _look_up(word: str) -> _Unit:
    # A lone capital is an element; and `ms` is no plural.
    spellings = [word, *[word.lower()] * (len(word) > 1), *[word.lower().removesuffix("s")] * (len(word) > 2)]
    for spelling in spellings:
        if spelling in _ATOMS:
            return _Unit(_ATOMS[spelling][0], Counter(_ATOMS[spelling][1]), is_known=True)
    return _Unit(words={word.lower().removeprefix("t")})  # TP is P
