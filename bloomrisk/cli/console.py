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
    from bloomrisk.outputs.terminal.layout import Caution, Grid, Heading, format_paragraph, format_table

    fit = _measure_width(sys.stdout), _get_encoding(sys.stdout)
    for index, block in enumerate(blocks):
        if isinstance(block, Caution):
            note(block.text)
        elif isinstance(block, Grid):
            write(format_table(block, *fit))
        elif isinstance(block, Heading):
            write("\n" * (index > 0) + click.style(format_paragraph(block.text, *fit), bold=True))
        elif block:
            write(format_paragraph(block, *fit))


def print_source(text: str) -> None:
    """A file's text. It is UTF-8 whatever the console's code page, so that `> file` gives a sound file."""
    from bloomrisk.outputs.terminal.layout import make_harmless

    encoding = _get_encoding(sys.stdout) if sys.stdout and sys.stdout.isatty() else "utf-8"
    safe = "\n".join(make_harmless(line, encoding) for line in text.splitlines())
    write(safe.encode(encoding) if hasattr(sys.stdout, "buffer") else safe)  # a notebook takes only text


def tell(message: str) -> None:
    from bloomrisk.outputs.terminal.layout import make_harmless

    lines = (make_harmless(line, _get_encoding(sys.stderr)) for line in message.split("\n"))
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
        discard_output(sys.stderr if err else sys.stdout)
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as EINVAL
            raise


def discard_output(stream: TextIO) -> None:
    """Send what is left to nowhere, or Python would try again on exit and complain."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def show_warnings_as_notes(*, others: bool) -> Iterator[None]:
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


def quote_argument(argument: object) -> str:
    """An argument as it must be typed in this system's shell."""
    text = str(argument)
    return shlex.quote(text) if os.name != "nt" else f'"{text}"' if " " in text else text


def _measure_width(stream: TextIO | None) -> int | None:
    """None in a pipe or a file, where a line is best left whole."""
    if (stream and stream.isatty()) or "COLUMNS" in os.environ:
        return max(shutil.get_terminal_size().columns - 1, 20)
    return None


def _get_encoding(stream: TextIO | None) -> str:
    return getattr(stream, "encoding", None) or "utf-8"
