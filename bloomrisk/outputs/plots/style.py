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
from unicodedata import east_asian_width

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bloomrisk.errors import InputError, shown
from bloomrisk.outputs.causes import says_name
from bloomrisk.outputs.wording import shorten_text

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY = "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1F2933", "#7B8794", "#E4E7EB"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
DASHES = ("-", "--", "-.", ":")
SHADES = "cividis"  # for a quantity from low to high

SIZE = (6.4, 4.0)  # inches
FORMATS = ("png", "svg", "pdf")

_offscreen = ContextVar("offscreen", default=False)


def choose_line_style(index: int) -> dict[str, Any]:
    """The look of one line among several. The dashes tell them apart in grey print too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def wrap_plain(text: object, width: int = 60, lines: int = 2) -> str:
    """Users' text, wrapped and cut to fit, which Matplotlib draws as typed and not as mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text)[:1000])
    visible = printable[: width * lines]
    broad = sum(letter in "MW@" or east_asian_width(letter) in "WF" for letter in visible)
    width = max(round(width / (1 + 0.9 * broad / max(len(visible), 1))), 4)
    wrapped = textwrap.wrap(printable, width)
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = [shorten_text(" ".join(wrapped[lines - 1 :]) + " " * width, width)]
    return "\n".join(wrapped).replace("$", r"\$")


def label(name: str, unit: str = "", description: str = "", width: int = 44) -> str:
    """An axis label such as "nutrient inflow, q (mg/L/day)". A long description gives way to the rest."""
    if description == name or (says_name(description, name) and len(description) < width):
        name, description = description, ""
    tail = shorten_text(name, width) + (f" ({shorten_text(unit, width - 2)})" if unit else "")
    lead = shorten_text(description, max(2 * width - len(tail) - 2, 20))
    return wrap_plain(f"{lead}, {tail}" if lead else tail, width, lines=3 if len(lead) < width else 4)


def label_variable(variable: Any, width: int = 44) -> str:
    """The axis label of a DataArray, from its `units` and `long_name`."""
    attrs = variable.attrs
    return label(
        str(variable.name),
        attrs.get("units", ""),
        attrs.get("long_name", ""),
        width,
    )


@contextmanager
def draw_offscreen() -> Iterator[None]:
    """Within this, new figures bypass pyplot: no window, no backend, and nothing to close."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def make_figure(size: tuple[float, float] = SIZE) -> Figure:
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


def make_axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The user's Axes as it is, or that of a new figure."""
    if ax is None:
        return dress(make_figure(size).add_subplot())
    if not isinstance(ax, Axes):
        raise InputError(f"ax = {shown(ax)}: give one Matplotlib Axes, or leave it out for a new figure.")
    return ax


def make_panels(
    ax: Any, count: int, *, stacked: bool = False, height: float = 3.2, width: float = 3.2
) -> list[Axes]:
    """`count` Axes: the user's, or a new figure's, side by side or stacked over one x axis."""
    if ax is None:
        columns = 1 if stacked else 2 if count == 4 and width > 4 else min(count, 3)
        rows = -(-count // columns)
        size = (SIZE[0], 0.8 + 1.9 * rows) if stacked else (0.6 + width * columns, height * rows)
        figure = make_figure(SIZE if count == 1 else size)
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


def draw_key(ax: Axes, entries: Mapping[str, Artist], columns: int | None = None) -> None:
    """A key above the Axes, where it hides no data. Its labels are users' text and are made plain here."""
    if not entries:
        return
    is_to_grow = ax.figure.get_layout_engine() is not None  # into the margins, once it is laid out
    letters = max(int(ax.bbox.width / ax.figure.dpi * (19 if is_to_grow else 15.5)), 30)
    labels = [wrap_plain(text, min(letters - 6, 30), 4) for text in entries]
    if columns is None:
        lengths = np.array([max(map(len, text.split("\n"))) + 6 for text in labels])
        widths = {n: sum(map(max, np.array_split(lengths, n))) for n in range(1, min(len(labels), 8) + 1)}
        columns = max([n for n, width in widths.items() if width <= letters], default=1)
    key = ax.legend(
        list(entries.values()),
        ["-"] * len(labels),  # Matplotlib drops a label that starts with "_"
        loc="lower right",
        bbox_to_anchor=(1, 1),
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
    if not _offscreen.get():
        # Matplotlib lifts a title above an Axes' children, though not above its legend.
        spacer = ax.inset_axes((0, 1, 1, 0.1), navigate=False, in_layout=False)
        spacer.set_axis_off()
        spacer.set_axes_locator(
            lambda _, renderer: key.get_window_extent(renderer).transformed(
                ax.figure.transSubfigure.inverted()
            )
        )


def check_format(path: str | PathLike[str]) -> str:
    """The format that a file's name asks for."""
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in FORMATS:
        raise InputError(f"{shown(str(path))}: a plot's file name must end in .png, .svg or .pdf.")
    return ending


def save(plot: Any, path: str | PathLike[str]) -> Path:
    """Write a plot as PNG, SVG or PDF.

    Parameters
    ----------
    plot : Axes, list of Axes or Figure
        What a plotting call returned, or a figure of your own.
    path : str or path
        A name that ends in .png, .svg or .pdf.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> import bloomrisk as br
    >>> br.plot.save(br.plot.equilibria(br.equilibria("duckweed")), "points.svg").name
    'points.svg'
    """
    ending, target = check_format(path), Path(path)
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
