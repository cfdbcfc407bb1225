"""What all plots share: colours, labels, axes and saving.

The look is set on each Axes that we make, never through `rcParams`, so users' own figures keep theirs.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bloomrisk.errors import InputError, shown

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
INK, GREY, PALE = "#1F2933", "#7B8794", "#E4E7EB"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
DASHES = ("-", "--", "-.", ":")
SHADES = "cividis"  # for a quantity from low to high

SIZE = (6.4, 4.0)  # inches
FORMATS = ("png", "svg", "pdf")

_offscreen = ContextVar("offscreen", default=False)


def line_style(index: int) -> dict[str, Any]:
    """The look of one line among several. The dashes tell them apart in grey print too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def plain(text: object, width: int = 60, lines: int = 2) -> str:
    """Users' text, wrapped and cut to fit, which Matplotlib draws as typed and not as mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text)[:1000])
    return textwrap.fill(printable, width, max_lines=lines, placeholder="…").replace("$", r"\$")


def label(name: str, unit: str = "", description: str = "", width: int = 44) -> str:
    """An axis label such as "nutrient inflow, q (mg/L/day)". A long description gives way to the rest."""
    tail = f"{name} ({unit})" if unit else name
    if not description or description in (name, name.replace("_", " ")):
        return plain(tail, width)
    room = max(2 * width - len(tail) - 12, 12)
    short = description if len(description) <= room else description[: room - 1].rstrip() + "…"
    return plain(f"{short}, {tail}", width, lines=3)


def label_of(variable: Any, width: int = 44) -> str:
    """The axis label of a DataArray, from its `units` and `long_name`."""
    attrs = variable.attrs
    return label(str(variable.name), attrs.get("units", ""), attrs.get("long_name", ""), width)


@contextmanager
def offscreen() -> Iterator[None]:
    """Within this, new figures bypass pyplot: no window, no backend, and nothing to close."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def new_figure(size: tuple[float, float] = SIZE) -> Figure:
    if _offscreen.get():
        return Figure(figsize=size, layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def dress(ax: Axes) -> Axes:
    """Give an Axes of ours the common look."""
    for side, spine in ax.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=GREY)
    ax.tick_params(color=GREY, labelcolor=INK)
    return ax


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The user's Axes as it is, or that of a new figure."""
    if ax is None:
        return dress(new_figure(size).add_subplot())
    if not isinstance(ax, Axes):
        raise InputError(f"ax = {shown(ax)}: give one Matplotlib Axes, or leave it out for a new figure.")
    return ax


def panels(ax: Any, count: int, *, stacked: bool = False) -> list[Axes]:
    """`count` Axes: the user's, or a new figure's, side by side or stacked over one x axis."""
    if ax is None:
        columns = 1 if stacked else min(count, 3)
        rows = -(-count // columns)
        size = (SIZE[0], 0.8 + 1.9 * rows) if stacked else (0.6 + 3.2 * columns, 3.2 * rows)
        figure = new_figure(SIZE if count == 1 else size)
        grid = figure.subplots(rows, columns, sharex=stacked, squeeze=False).ravel()
        for spare in grid[count:]:
            spare.remove()
        return [dress(panel) for panel in grid[:count]]
    given = list(np.ravel(ax))
    if len(given) != count or not all(isinstance(panel, Axes) for panel in given):
        raise InputError(
            f"ax: this plot has {count} panel{'s' * (count != 1)} and got {shown(ax)}. "
            f"Give {count} Matplotlib Axes, or leave it out for a new figure."
        )
    return given


def legend(ax: Axes, entries: Mapping[str, Artist], columns: int | None = None) -> None:
    """A key above the Axes, where it hides no data. Its labels are users' text and are made plain here."""
    if not entries:
        return
    letters = max(int(ax.bbox.width / ax.figure.dpi * 14), 30)
    labels = [plain(text, letters - 6) for text in entries]
    if columns is None:
        in_one_row = sum(len(text) + 6 for text in labels) <= letters
        columns = len(labels) if in_one_row else max(1, letters // (max(map(len, labels)) + 6))
    key = ax.legend(
        list(entries.values()),
        ["-"] * len(labels),  # Matplotlib drops a label that starts with "_"
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        borderpad=0.1,
        handlelength=1.7,
        handletextpad=0.5,
        columnspacing=1.1,
        labelspacing=0.3,
    )
    for entry, text in zip(key.get_texts(), labels, strict=True):
        entry.set_text(text)


def checked_format(path: str | PathLike[str]) -> str:
    """The format that a file's name asks for."""
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in FORMATS:
        raise InputError(f"{shown(str(path))}: a plot's file name must end in .png, .svg or .pdf.")
    return ending


def save(plot: Any, path: str | PathLike[str]) -> Path:
    """Write a plot (what a plotting call returned, or a Figure) as PNG, SVG or PDF, by the name's ending."""
    ending, target = checked_format(path), Path(path)
    first = next(iter(np.ravel(plot)), None)
    if not isinstance(first, Axes | Figure):
        raise InputError(f"plot = {shown(plot)}: give what a plotting call returned, then the file's name.")
    figure: Any = first.figure.figure  # twice, to leave a subfigure
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(target, format=ending, dpi=200, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place.") from None
    return target
