"""TOML, with a pointed message for each of the slips that people make in it."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from bloomrisk.errors import InputError, shown
from bloomrisk.files.text import MAX_TEXT_BYTES, PathLike, read_text

_MAX_DEPTH = 30

# Strings and comments: everything else in a file is syntax.
_PROSE = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\[^\n]|[^"\\\n])*+"|'[^'\n]*+'|\#[^\n]*+''', re.DOTALL
)
# Text copied from a web page or a PDF brings spaces that look ordinary, or like nothing.
_ODD_SPACES = {
    **dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " "),
    **dict.fromkeys([0x200B, 0x200E, 0x200F, 0x2060], ""),
}
_NUMBER_LIST = re.compile(r"\[[-+\d,\s]++\]")
_DEEP_KEY = re.compile(rf"^(?:[^.=,\n]*+\.){{{_MAX_DEPTH}}}", re.MULTILINE)

# Tried in order on the faulty line, with its strings emptied and its comment removed.
_SLIPS = (
    (r"[“”„‘’«»]", 'It has curly quotes, as word processors type them. Use straight ones: "like this".'),
    (r"[=\[,]\s*[−–—]\s*\d|\d[eE][−–]\d", "It has a typographic minus sign. Type a hyphen: -0.5."),
    (r"^\s*(//|;|%|/\*|--)", "Start a comment with #."),
    (r"[\d\"\]}]\s*(//|%\s+\w|;\s*[A-Za-z][^=]*$)", "Start a comment with #."),
    (r"^\s*[\w\"]+\s*(:|<-)|[{,]\s*[\w\"]+\s*:", "Put = between a key and its value: key = value."),
    (r"^\s*d\w+\s*/\s*dt\s*=|^\s*\w+'\s*=", 'Name an equation by its state alone: N = "q - a*N".'),
    (r"=\s*\d{1,4}[./-]\d{1,2}[./-]\d{1,4}(?![\d.])", "Write a real date as year-month-day: 2015-03-04."),
    (
        r"=\s*[-+]?\d{1,3}([, '’]\d{3})+\s*($|[,}])",
        "Write numbers with a decimal point and no thousands mark.",
    ),
    (r"=\s*[-+]?\d+,\d", "It has a decimal comma. Write numbers with a point: 0.5."),
    (r"[=\[,]\s*[-+]?\.\d|\d\.\s*($|[,}\]eE])", "A decimal point needs a digit on each side: 0.5, 2.0."),
    (r"=\s*[-+]?0\d+\s*($|[,}])", "A number cannot start with a zero: write 7, not 007."),
    (r"=\s*[\d.]+\s*%", "Write a percentage as a fraction: 0.2 for 20%."),
    (r"=\s*[-\d.]+\s*([×x*]\s*10\s*[\^*⁻]|[dD][-+]?\d)", "Write powers of ten like this: 1.5e-3."),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*($|[,}])", "Write true or false, in lower case."),
    (r"=\s*($|[,}])", "The value is missing. Give one, or remove the key."),
    (r"=\s*[-+]?[\d.]+\s+[^\W\d][\w/]*\s*($|[,}])", "Give the number alone, without its unit."),
    (r";", "Separate items with commas, and put each key on a line of its own."),
    (r"=\s*\(.*,.*\)", "Write a list in square brackets: [0.2, 1.5]."),
    (r"\{[^}]*$", "A table in braces must close with } on the same line."),
    (r",\s*\}", "Remove the comma before the closing brace."),
    (r"^[^\[{]*,\s*$", "Remove the comma at the end of the line."),
)


def read_toml(path: PathLike) -> dict[str, Any]:
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, where: str) -> dict[str, Any]:
    """The tables of a TOML text. `where` (the file's name) starts every message."""
    if len(text) > MAX_TEXT_BYTES:
        raise InputError(f"{where} is larger than the limit of {MAX_TEXT_BYTES / 1e6:g} MB.")
    text = _normalise_spaces(text.removeprefix("\ufeff").replace("\r\n", "\n"))
    syntax = _blank_strings(text)
    too_deep = InputError(f"{where}: tables or lists are nested more than {_MAX_DEPTH} deep. Flatten them.")
    if _DEEP_KEY.search(syntax):
        raise too_deep
    try:
        data = tomllib.loads(text)
        strings = list(_walk_strings(data, ()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_error(error, text, syntax, where)) from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise InputError(f"{where}: a number has too many digits. Write it like 1.5e30.") from None
    _refuse_decimal_commas_in_lists(syntax, where)
    for keys, value in strings:
        if keys[-1] in ("file", "model") and re.search(r"[\b\t\n\f\r]", value):
            raise InputError(f"{where}: {'.'.join(keys)} = {shown(value)}. {_BACKSLASHES}")
    return data


_BACKSLASHES = (
    "Between double quotes a backslash starts an escape such as \\n. Write a path with forward slashes "
    "(\"data/inflow.csv\"), or put the text in single quotes ('data\\inflow.csv')."
)


def _normalise_spaces(text: str) -> str:
    pieces, position = [], 0
    for match in _PROSE.finditer(text):
        pieces += [text[position : match.start()].translate(_ODD_SPACES), match[0]]
        position = match.end()
    return "".join(pieces) + text[position:].translate(_ODD_SPACES)


def _blank_strings(text: str) -> str:
    """The text with strings emptied and comments removed, line for line."""
    return _PROSE.sub(lambda match: "" if match[0][0] == "#" else '""' + "\n" * match[0].count("\n"), text)


def _walk_strings(value: Any, keys: tuple[str, ...], depth: int = 0) -> Iterator[tuple[tuple[str, ...], str]]:
    if depth > _MAX_DEPTH:
        raise RecursionError
    if isinstance(value, str):
        yield keys, value
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _walk_strings(item, (*keys, key), depth + 1)
    elif isinstance(value, list):
        for item in value:
            yield from _walk_strings(item, keys, depth + 1)


def _refuse_decimal_commas_in_lists(syntax: str, where: str) -> None:
    """[0,5, 1,5] is valid TOML for four whole numbers, which is not what its writer meant."""
    for match in _NUMBER_LIST.finditer(syntax):
        items = re.split(r",[ \t]+", match[0].strip("[], \n"))
        pairs = [item for item in items if re.fullmatch(r"[-+]?\d+,\d+", item)]
        if len(pairs) > 1 or (len(items) > 1 and any(item.startswith("0,") for item in pairs)):
            line = syntax.count("\n", 0, match.start()) + 1
            raise InputError(
                f"{where}, line {line}: {shown(match[0])} seems to have decimal commas. Write numbers with a "
                "point, [0.5, 1.5], or if these are whole numbers put a space after every comma."
            )


def _explain_error(error: tomllib.TOMLDecodeError, text: str, syntax: str, where: str) -> str:
    reason, _, place = str(error).rpartition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    code = (syntax.split("\n")[number - 1 : number] or [""])[0][:500]
    return f"{where}, line {number}: cannot read {shown(line, 120)}. {_advise_fix(reason[:200], code)}"


def _advise_fix(reason: str, code: str) -> str:
    if "overwrite" in reason or "Duplicate" in reason or "twice" in reason:
        return "This key or table is given twice. Keep one of the two, or join them."
    if "Unescaped" in reason or "hex value" in reason or "scalar value" in reason:
        return _BACKSLASHES
    key = re.search(r"(?:^|[{,\[])\s*+(\w*[^\W\x00-\x7f]\w*)\s*[=\]]", code)
    if key:
        return f'A key with letters outside a-z needs quotes: "{key[1]}" = ...'
    for pattern, advice in _SLIPS:
        if re.search(pattern, code):
            return advice
    if '"' in code.replace('""', "") or "Unterminated" in reason:
        return "A quote is not closed. A text starts and ends with the same straight quote, on one line."
    if re.match(r"\s*\w+( +\w+)+\s*=", code):
        return "A key cannot hold spaces. Join its words with underscores."
    if re.search(r'[\d"]\s+\w+\s*=', code):
        return "Put each key on a line of its own or, between braces, a comma before it."
    for name, value in re.findall(r'(\w+)\s*=\s*+([^\s"\[{][^"{}=]*?)\s*(?=$|\}|,\s*\w+\s*=)', code):
        if not re.fullmatch(r"[-+\d.eE_]+|true|false", value):
            return f'Text and expressions go in quotes: {name} = "{value[:80]}".'
    return f"{reason}. The file must be TOML: [tables], and lines of key = value."
