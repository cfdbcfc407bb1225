"""Pieces that several plots are made of."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.notes import Cause, read_notes
from bloomrisk.outputs.plots.style import GREY, INK, PALE, VERMILION, draw_key, wrap_plain

Given = ParamSpec("Given")
Drawn = TypeVar("Drawn")

_MOST_BAND_POINTS = 400


def expect_answer(answer: object, plot: str, *kinds: str, call: str = "") -> None:
    """Refuse anything but the answer that this plot draws."""
    kind = answer.attrs.get("kind") if isinstance(answer, xr.Dataset) else None
    if kind not in kinds:
        is_results = isinstance(answer, xr.Dataset) and "status" in answer
        got = f"a {kind} answer" if kind else "results" if is_results else type(answer).__name__
        raise InputError(
            f"plot.{plot} draws the answer of br.{call or plot}, and got {got}. "
            f"Write br.plot.{plot}(br.{call or plot}(...))."
        )


def pick_one_scenario(answer: xr.Dataset, plot: str) -> xr.Dataset:
    if "scenario" not in answer.dims:
        return answer
    if answer.sizes["scenario"] > 1:
        first = str(answer["scenario"].values[0])
        raise InputError(f"plot.{plot} draws one scenario. Pick it first, as in .sel(scenario={first!r}).")
    return answer.isel(scenario=0)


def choose_names(asked: str | Sequence[str] | None, known: list[str], argument: str, most: int) -> list[str]:
    """The names asked for, each with its entries such as P[3]; or else the first `most`."""
    if asked is None:
        return known[:most]
    chosen = []
    for name in ([asked] if isinstance(asked, str) or not np.iterable(asked) else list(asked)) or [""]:
        if not (entries := [each for each in known if name in (each, each.partition("[")[0])]):
            raise InputError(f"{argument}: there is no {shown(name)} here. {suggest(str(name), known)}")
        chosen += entries
    return chosen


def flag_doubt(ax: Axes, source: xr.Dataset) -> None:
    """A picture is passed on without its notes, so it says itself that its fit has not converged."""
    has_note = any(note.kind is Cause.FIT for note in read_notes(source.attrs))
    if not source.attrs.get("converged", not has_note):
        ax.set_title(
            "The fit has not converged",
            loc="right" if ax.get_title("left") else "left",
            color=VERMILION,
            fontsize="medium",
        )


def mark_doubt(plot: Callable[Given, Drawn]) -> Callable[Given, Drawn]:
    """The plot, with `flag_doubt` for the results or answers that it is given."""

    @functools.wraps(plot)
    def draw(*given: Given.args, **options: Given.kwargs) -> Drawn:
        drawn: Any = plot(*given, **options)
        sources = [each for each in (*given, *options.values()) if isinstance(each, xr.Dataset)]
        flag_doubt(np.ravel(drawn)[0], sources[0])
        return drawn

    return draw


def drop_repeated_keys(found: Sequence[Axes]) -> None:
    """Of panels in one figure, each key keeps only what the earlier ones lack."""
    seen: set[str] = set()
    for panel in found:
        if key := panel.get_legend():
            texts = [text.get_text().replace(r"\$", "$") for text in key.get_texts()]
            if not seen.isdisjoint(texts):
                for old in key, *(each for each in panel.child_axes if not each.axison):
                    old.remove()
                entries = zip(texts, key.legend_handles, strict=True)
                draw_key(panel, {text: handle for text, handle in entries if handle and text not in seen})
            seen.update(texts)


def explain(ax: Axes, reason: str) -> Axes:
    """Say why there is nothing to draw, in place of empty axes."""
    ax.text(0.5, 0.5, wrap_plain(reason, 46, 9), ha="center", va="center", color=INK, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def add_remark(ax: Axes, text: str) -> None:
    """A small line under the x label, for what the picture leaves out."""
    if not text:
        return
    place: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center"}
    ax.annotate(wrap_plain(text, 58, 3), (0.5, 0), (0, -3), va="top", fontsize="x-small", color=INK, **place)


def draw_grid(ax: Axes, axis: Any = "y") -> None:
    ax.grid(axis=axis, color=PALE, linewidth=0.6)
    ax.set_axisbelow(True)


def thin_ticks(axis: Any, most: int = 5) -> None:
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))


def as_percent(axis: Any, unit: str = "%") -> None:
    thin_ticks(axis)
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}{unit}".replace("-", "−")))


class _FewDecadesLocator(LogLocator):
    """Has ticks between the powers of ten, where an axis holds too few of those to be read."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        least, most = sorted((vmin, vmax))
        if least <= 0 or most > 300 * least:
            return super().tick_values(vmin, vmax)
        if most < 8 * least:
            return [tick for tick in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(least, most) if tick > 0]
        return LogLocator(subs=(1, 3) if most > 30 * least else (1, 2, 5)).tick_values(least, most)


def as_logarithmic(ax: Axes, which: str) -> None:
    """A log scale with plain labels: Matplotlib's own are mathematics, which is slow to typeset."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    axis.set_major_locator(_FewDecadesLocator(numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.minorticks_off()


def spans_decades(values: np.ndarray, skew: float = 25) -> bool:
    """Whether a linear axis would crush most of these values against zero."""
    finite = values[np.isfinite(values)]
    if not finite.size or finite.min() <= 0:
        return False
    lowest, median, highest = np.quantile(finite, [0, 0.5, 1])
    return bool(highest > 50 * lowest and highest > skew * median)


def draw_time_axis(ax: Axes, time: xr.DataArray) -> None:
    if time.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        ax.set_xlabel("date")
    else:
        thin_ticks(ax.xaxis)
        unit = time.attrs.get("units", "")
        ax.set_xlabel(wrap_plain("time" if not unit else unit if "time" in unit else f"time ({unit})"))
    ax.margins(x=0)


def draw_band(
    ax: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, alpha: float
) -> Artist:
    """Shade between two curves. A long series is thinned to its envelope, so that no spike is lost."""
    if len(x) > _MOST_BAND_POINTS:
        starts = np.linspace(0, len(x), _MOST_BAND_POINTS // 2, endpoint=False).astype(int)
        x = x[np.column_stack([starts, np.append(starts[1:], len(x)) - 1]).ravel()]
        low, high = np.fmin.reduceat(low, starts).repeat(2), np.fmax.reduceat(high, starts).repeat(2)
    return ax.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Named rows, the first at the top. The labels must be plain already."""
    ax.set_yticks(range(len(labels)), labels, fontsize="small", linespacing=1.0)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    draw_grid(ax, "x")


def choose_height(rows: int, each: float = 0.36) -> float:
    return 1.3 + each * max(rows, 2)


def draw_zero_line(ax: Axes) -> None:
    ax.axvline(0, color=GREY, linewidth=0.8)
