"""Split an expression into tokens, reading the signs that come with text pasted from a paper."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from bloomrisk.errors import InputError, shown
from bloomrisk.models.typed_dates import match_date

MAX_LENGTH = 100_000

_PASTED = {
    **dict.fromkeys("−–—‐‑‒", "-"),
    **dict.fromkeys("×·⋅∙•∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("\u200b\ufeff", " "),
    "≠": "!=",
}
_ADVICE = {
    "%": "write mod(a, b) for a remainder, or 0.05 for 5%",
    "&": "write 'and'",
    "|": "write 'or' between conditions, or abs(x) for a magnitude",
    "!": "write 'not' before a condition, or '!=' for 'is not equal to'",
    "√": "write sqrt(x)",
    ";": "separate a function's arguments with commas",
    ".": "a name cannot hold a dot; write exp(x), not np.exp(x), and 2*x, not 2.*x",
    **dict.fromkeys("{}", "group with round brackets"),
    **dict.fromkeys("'\"", "a quote is not closed"),
}
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<sign>\*\*|<=|>=|==|!=|[-+*/^<>(),=\[\]])
      | (?P<other>\S)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def refuse(where: str, text: str, problem: str) -> NoReturn:
    raise InputError(f"{where} = {shown(text)}: {problem}")


def _split_text(text: str) -> Iterator[Token]:
    place = 0
    while match := _TOKEN.search(text, place):
        date = match_date(text, match.start()) if match.lastgroup == "number" else None
        kind, found = ("date", date) if date else (str(match.lastgroup), match[0])
        place = match.start() + len(found)
        yield Token(kind, found, match.start(), place)


def _read_pasted(text: str, where: str) -> str:
    # Normalising would turn x² into the name x2 and 2½ into 21/2, so these are dealt with first.
    plain = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    for character in set(plain):
        kind = unicodedata.decomposition(character).partition(" ")[0]
        if kind == "<fraction>":
            refuse(where, text, f"write {character!r} as a decimal number or a division, such as (1/2).")
        if kind == "<super>" and not _SUPERSCRIPT.match(character + "¹"):
            refuse(where, text, f"write the raised {character!r} as a power, such as x^n.")
    return unicodedata.normalize("NFKC", plain).translate(str.maketrans(_PASTED))


def tokenize(text: str, where: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        refuse(where, text, f"it is over {MAX_LENGTH:,} characters long. Split it into definitions.")
    plain = text if text.isascii() else _read_pasted(text, where)
    try:
        tokens = list(_split_text(plain))
    except ValueError as error:
        refuse(where, text, str(error))
    for token in tokens:
        if token.kind == "name" and token.text.startswith("__"):
            refuse(where, text, f"{shown(token.text)} is Python code. Use arithmetic on the model's names.")
        if token.kind == "other":
            advice = _ADVICE.get(token.text, "use + - * / ^, comparisons, names and numbers")
            refuse(where, text, f"{token.text!r} is not allowed: {advice}.")
    return [*tokens, Token("end", "", len(plain), len(plain))]
