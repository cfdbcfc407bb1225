"""Printing: answers to standard output, and notes and errors to standard error."""

from __future__ import annotations

import contextlib
import errno
import os
import shlex
import shutil
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TextIO

import click

from bloomrisk.errors import BloomriskWarning

if TYPE_CHECKING:
    from bloomrisk.outputs.terminal.layout import Block

_noted: set[str] = set()


def show(blocks: Iterable[Block]) -> None:
    from bloomrisk.outputs.terminal.layout import Caution, Grid, Heading, paragraph, table

    fit = _width(sys.stdout), _encoding(sys.stdout)
    for index, block in enumerate(blocks):
        if isinstance(block, Caution):
            note(block.text)
        elif isinstance(block, Grid):
            write(table(block, *fit))
        elif isinstance(block, Heading):
            write("\n" * (index > 0) + click.style(paragraph(block.text, *fit), bold=True))
        elif block:
            write(paragraph(block, *fit))


def source(text: str) -> None:
    """A file's text. It is UTF-8 whatever the console's code page, so that `> file` gives a sound file."""
    from bloomrisk.outputs.terminal.layout import harmless

    encoding = _encoding(sys.stdout) if sys.stdout and sys.stdout.isatty() else "utf-8"
    safe = "\n".join(harmless(line, encoding) for line in text.splitlines())
    write(safe.encode(encoding) if hasattr(sys.stdout, "buffer") else safe)  # a notebook takes only text


def tell(message: str) -> None:
    from bloomrisk.outputs.terminal.layout import harmless

    lines = (harmless(line, _encoding(sys.stderr)) for line in message.split("\n"))
    write("\n".join(lines), err=True)


def note(message: str) -> None:
    """A caution, once however often it is raised."""
    if message not in _noted:
        _noted.add(message)
        tell(f"Note: {message}")


def write(text: str | bytes, *, err: bool = False) -> None:
    """Print a line. If the reader has gone (`| head`), the command still finishes its files."""
    try:
        click.echo(text, err=err, color=False if os.environ.get("NO_COLOR") else None)
    except OSError as error:
        discard(sys.stderr if err else sys.stdout)
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as EINVAL
            raise


def discard(stream: TextIO) -> None:
    """Send what is left to nowhere, or Python would try again on exit and complain."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def notes_for_warnings(*, others: bool) -> Iterator[None]:
    """Print our warnings as notes. Those of libraries are for developers, and show only with `others`."""
    show_as_usual = warnings.showwarning

    def show_warning(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        if issubclass(category, BloomriskWarning):
            note(str(message))
        elif others:
            show_as_usual(message, category, *details, **more)

    _noted.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", BloomriskWarning)
        warnings.showwarning = show_warning
        yield


def quoted(argument: object) -> str:
    """An argument as it must be typed in this system's shell."""
    text = str(argument)
    return shlex.quote(text) if os.name != "nt" else f'"{text}"' if " " in text else text


def _width(stream: TextIO | None) -> int | None:
    """None in a pipe or a file, where a line is best left whole."""
    if (stream and stream.isatty()) or "COLUMNS" in os.environ:
        return max(shutil.get_terminal_size().columns - 1, 20)
    return None


def _encoding(stream: TextIO | None) -> str:
    return getattr(stream, "encoding", None) or "utf-8"
