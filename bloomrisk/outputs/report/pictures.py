"""Plots as pictures inside the page."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure

from bloomrisk.outputs.plots.style import draw_offscreen, dress
from bloomrisk.outputs.report.page import Picture, encode_address

WIDTH, HEIGHT = 4.5, 3.1  # inches: at this width the text can still be read on a phone
_MOST_BYTES = 2_400_000  # of all pictures together
_PAD = 4  # points
_SETTINGS = {
    "svg.fonttype": "none",  # Text stays text: smaller, quicker, and the browser has every alphabet.
    "svg.hashsalt": "bloomrisk",  # The same results give the same page.
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # which are equally wide
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
}


class Easel:
    """Draws plots, in Matplotlib's own settings whatever the user's are, until the page has no more room."""

    def __init__(self) -> None:
        self._room = _MOST_BYTES
        self.skipped = 0
        self.failures: list[str] = []

    def __enter__(self) -> Self:
        self._stack = ExitStack()
        self._stack.enter_context(matplotlib.rc_context())
        self._stack.enter_context(warnings.catch_warnings())
        self._stack.enter_context(draw_offscreen())
        self._stack.enter_context(np.errstate(over="ignore", invalid="ignore"))
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def draw_wide(self, title: str, caption: str, plot: Callable[..., Any], *given: Any) -> list[Picture]:
        """For a long series: twice as wide, except on a phone."""
        both = [self.draw(title, caption, plot, *given, width=width) for width in (WIDTH, 2.1 * WIDTH)]
        return [picture._replace(wide=next(iter(both[1]), None)) for picture in both[0]]

    def draw(
        self,
        title: str,
        caption: str,
        plot: Callable[..., Any],
        *given: Any,
        width: float = WIDTH,
        height: float = HEIGHT,
        **options: Any,
    ) -> list[Picture]:
        """The picture of `plot(*given, **options)`, or none if the page is full or it cannot be drawn."""
        if self._room > 0:
            figure = Figure(figsize=(width, height), dpi=72)
            FigureCanvasSVG(figure)
            try:
                plot(*given, ax=dress(figure.add_axes((0.17, 0.17, 0.8, 0.72))), **options)
                address = _encode_figure(figure)
            except (ArithmeticError, IndexError, ValueError) as error:
                # Matplotlib cannot scale an axis near 1e308, and that must not cost the whole report.
                self.failures.append(f"The chart “{title}” could not be drawn ({error}).")
                return []
            self._room -= len(address)
            if self._room > 0:
                width, height = 72 * figure.get_size_inches()
                return [Picture(title, caption, address, round(width), round(height))]
        self.skipped += 1
        return []


def _encode_figure(figure: Figure) -> Markup:
    _fit_axes(figure)
    content = io.BytesIO()
    figure.savefig(
        content, format="svg", dpi=140, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    return encode_address(content.getvalue(), "image/svg+xml")


def _fit_axes(figure: Figure) -> None:
    """Give the Axes all the room that its labels leave. Matplotlib's own layout takes twice as long."""
    (ax,) = figure.axes
    renderer = RendererSVG(1, 1, io.StringIO())
    width, height = figure.bbox.size
    for _ in range(3):
        whole, inner = ax.get_tightbbox(renderer), ax.bbox.frozen()
        assert whole is not None
        left, bottom = inner.x0 - whole.x0 + _PAD, inner.y0 - whole.y0 + _PAD
        right, top = max(whole.x1 - inner.x1, 8) + _PAD, whole.y1 - inner.y1 + _PAD
        # A long key or remark makes the picture taller, not the plot smaller.
        inside = max(width - left - right, 110), max(height - bottom - top, 0.6 * height)
        size = max(width, left + inside[0] + right), bottom + inside[1] + top
        figure.set_size_inches(size[0] / 72, size[1] / 72)
        ax.set_position((left / size[0], bottom / size[1], inside[0] / size[0], inside[1] / size[1]))
        if (margin := _measure_overhang(figure, renderer)) <= 0:
            return
    # A label that is longer than the picture: widen it all round.
    frame = ax.bbox.frozen().translated(margin + _PAD, margin + _PAD)
    figure.set_size_inches((np.array(figure.bbox.size) + 2 * (margin + _PAD)) / 72)
    ax.set_position(frame.transformed(figure.transFigure.inverted()))


def _measure_overhang(figure: Figure, renderer: RendererSVG) -> float:
    """How far the texts that move with the Axes' size, and not with its edges, now stick out."""
    (ax,) = figure.axes
    width, height = figure.bbox.size
    texts = [ax.xaxis.label, *ax.texts, *filter(None, [ax.get_legend()])]
    spans = [(text.get_window_extent(renderer).intervalx, width) for text in texts]
    spans.append((ax.yaxis.label.get_window_extent(renderer).intervaly, height))
    return max(max(-start, stop - room) for (start, stop), room in spans)
