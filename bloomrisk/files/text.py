"""Bytes to text, in whichever encoding Notepad or Excel chose."""

import codecs
import io
import os
import re
from pathlib import Path

from bloomrisk.errors import InputError, find_nearest, shown, suggest, warn

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 2_000_000

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_NOT_TEXT = {
    b"PK\x03\x04": "a Word, Excel or zip file",
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Word or Excel file",
    b"{\\rtf": "a rich text (RTF) file",
    b"%PDF": "a PDF file",
    b"\x1f\x8b": "a compressed file",
}


def read_text(path: PathLike) -> str:
    """The text of a study, model or other small file, with line ends as \\n."""
    text, guessed = decode(read_bytes(path, MAX_TEXT_BYTES), str(path))
    if guessed:
        warn(
            f"{path} is not UTF-8, so it was read as Windows-1252 (Western European). "
            "If letters look wrong, save the file as UTF-8."
        )
    return text


def read_bytes(path: PathLike, limit: int) -> bytes:
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file in it.")
        with file.open("rb") as stream:
            too_large, data = file.stat().st_size > limit, io.BytesIO()
            # In pieces: a pipe has no size, and asking for the limit at once would set all of it aside.
            while not too_large and (piece := stream.read(io.DEFAULT_BUFFER_SIZE * 8)):
                data.write(piece)
                too_large = data.tell() > limit
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. {_suggest_nearby_file(file)}") from None
    except OSError as error:
        hint = (
            " If another program has it open, close it there." if isinstance(error, PermissionError) else ""
        )
        raise InputError(f"{path} cannot be read: {error.strerror}.{hint}") from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{shown(str(path))} is not a valid file name.") from None
    if too_large:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB for a file of this kind.")
    return data.getvalue()


def decode(data: bytes, where: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{where} is {kind}, not plain text. Save it as plain text in UTF-8.")
    encoding = _detect_encoding(data) or encoding
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{where} is not valid {encoding} text ({error}). Save it as UTF-8.") from None
        # Byte by byte, since a UTF-8 file may hold just one letter pasted from elsewhere.
        text, guessed = data.decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES), True
    if "\0" in text:
        raise InputError(f"{where} holds zero bytes, so it is damaged or not text. Save it as UTF-8 text.")
    # Joined files leave marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r"\s*```", text):  # copied from a web page with its code fence
        text = re.sub(r"^[ \t]*```\w*[ \t]*$", "", text, flags=re.MULTILINE)
    return text, guessed


def _detect_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: Latin letters and digits leave every other byte zero.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _suggest_nearby_file(file: Path) -> str:
    try:
        names = [entry.name for entry in file.parent.iterdir()]
    except OSError:
        return f"The folder {file.parent} does not exist."
    if f"{file.name}.txt" in names:
        return f"There is a '{file.name}.txt': the editor added '.txt', so rename it."
    return (
        suggest(file.name, names) if find_nearest(file.name, names) else f"Looked in {file.parent.resolve()}."
    )
