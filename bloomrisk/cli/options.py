"""The flags that commands share, so that each is spelt and checked the same way everywhere."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from bloomrisk.errors import shown

Decorator = Callable[[Any], Any]


class _Number(click.ParamType):
    name = "number"

    def __init__(self, *, positive: bool = False, share: bool = False) -> None:
        self._positive, self._share = positive, share

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip().replace("−", "-")
        percent = self._share and text.endswith("%")
        try:
            number = float(text[:-1] + "e-2" if percent else text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            comma = " Write it with a decimal point, like 0.5." if re.search(r"\d,\d", text) else ""
            self.fail(f"{shown(value)} is not a number.{comma}", param, ctx)
        if self._share and not 0 < number < 1:
            self.fail(f"{text} must lie between 0 and 1. Write it like 0.05, or like 5%.", param, ctx)
        if self._positive and number <= 0:
            self.fail(f"{text} must be above 0.", param, ctx)
        return number


NUMBER, POSITIVE, SHARE = _Number(), _Number(positive=True), _Number(share=True)
COUNT = click.IntRange(min=1)
PATH = click.Path(path_type=Path, readable=False)


def join_options(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def read_pairs(convert: click.ParamType) -> Callable[..., dict[str, Any]]:
    """A callback that reads a repeated NAME=VALUE flag."""

    def read(context: click.Context, parameter: click.Parameter, items: tuple[str, ...]) -> dict[str, Any]:
        found = {}
        for item in items:
            match = re.fullmatch(r"\s*([^=<>!]+?)\s*=(?!=)\s*(.+)", item)
            if not match:
                raise click.BadParameter(f"{shown(item)} must be written {parameter.metavar}.")
            if match[1] in found:
                raise click.BadParameter(f"{shown(match[1])} is given twice. Keep one.")
            found[match[1]] = convert.convert(match[2], parameter, context)
        return found

    return read


def check_file_to_write(*endings: str) -> Callable[..., Path | None]:
    """A callback that refuses, before any work is done, a file that could not be written after it."""

    def check(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
        if path is None:
            return None
        if path.suffix.lower() not in endings:
            raise click.BadParameter(f"the name {shown(str(path))} must end in {' or '.join(endings)}.")
        if os.path.isdir(path):
            raise click.BadParameter(f"{path} is a folder. Give the name of a file.")
        folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise click.BadParameter(f"{folder} is not a folder that you can write in. Choose another place.")
        return path

    return check


def make_file_option(flag: str, endings: Iterable[str], help: str) -> Decorator:
    return click.option(flag, type=PATH, metavar="FILE", callback=check_file_to_write(*endings), help=help)


def make_folder_option(default: str) -> Decorator:
    return click.option(
        "--out", type=PATH, metavar="DIR", help=f"The folder for the results.  [default: {default}]"
    )


def make_range_option(flag: str, help: str) -> Decorator:
    return click.option(flag, type=NUMBER, nargs=2, metavar="LOW HIGH", help=help)


def _study_file(context: click.Context, parameter: click.Parameter, path: Path) -> Path:
    if not path.suffix and not os.path.exists(path):
        from bloomrisk.models import list_library

        if str(path) in list_library():
            raise click.BadParameter(f"{path} is a model. `bloomrisk new {path}` writes a study of it.")
    return path


def open_if_results(given: Any) -> Any:
    """The results in a folder. Anything else is left for the call to read."""
    import bloomrisk as br
    from bloomrisk.models import list_library

    is_folder = os.path.isdir(os.path.expanduser(given)) and given not in list_library()
    return br.open_results(given) if is_folder else given


study = click.argument("study", type=PATH, callback=_study_file)
results = click.argument("results", type=PATH)
overwrite = click.option("--overwrite", is_flag=True, help="Replace what an earlier command left there.")
full = click.option("--full", is_flag=True, help="Print every table and note, not only the summary.")
confidence = click.option(
    "--confidence", type=SHARE, default=0.95, show_default=True, help="The level of the intervals."
)
workers = click.option(
    "--workers", type=COUNT, metavar="N", help="Threads on this computer.  [default: all cores]"
)
computing = join_options(
    workers,
    click.option("--scheduler", "client", metavar="ADDRESS", help="A Dask scheduler's address or file."),
)
model_values = join_options(
    click.option(
        "--set",
        "parameters",
        multiple=True,
        metavar="NAME=VALUE",
        callback=read_pairs(NUMBER),
        help="A parameter's value. Repeat it for more.",
    ),
    click.option(
        "--initial",
        multiple=True,
        metavar="STATE=VALUE",
        callback=read_pairs(NUMBER),
        help="A state's starting value. Repeat it for more.",
    ),
)


def pick_typed(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were typed, so that the Python call's own defaults hold for the rest."""
    return {name: value for name, value in flags.items() if value not in (None, (), {})}
