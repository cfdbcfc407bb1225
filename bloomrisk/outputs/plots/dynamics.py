"""Plots of equilibria, branches, thresholds and regime maps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bloomrisk.dynamics.labels import is_wide
from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.indexing.gathering import spread_entries
from bloomrisk.models.names import normalise_name, strip_labels
from bloomrisk.outputs.plots import style

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["branches", "equilibria", "regime_map", "threshold"]

_MARKERS = {"transcritical": "s", "fold": "D", "hopf": "o", "pitchfork": "v", "kink": "X"}
_MOST_PANELS = 6


def _check_answer(answer: Any, kind: str) -> None:
    if getattr(answer, "attrs", {}).get("kind") != kind:
        raise InputError(
            f"This plot takes what bloomrisk.{kind}(...) returns, not {shown(type(answer).__name__)}."
        )
    for dimension in ("scenario", *["member"] * (kind == "equilibria")):
        if dimension in answer.dims:
            raise InputError(
                f"This plot shows one {dimension}. Pick it first, as in answer.isel({dimension}=0)."
            )


def _choose_states(states: Any, known: list[str], most: int) -> list[str]:
    """An indexed state stands for all its entries."""
    names = known[:most] if states is None else [states] if isinstance(states, str) else list(states)
    chosen = []
    for name in names or [""]:
        entries = [each for each in known if normalise_name(str(name)) in (each, strip_labels(each))]
        if not entries:
            raise InputError(f"states: there is no state {shown(name)}. {suggest(str(name), known)}")
        chosen += entries
    return chosen


def equilibria(answer: xr.Dataset, states: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The equilibria in the plane of two `states`; with one, against their leading real part.

    Parameters
    ----------
    answer : xarray.Dataset
        What `br.equilibria` gave.
    states : sequence of str, optional
        The states along the axes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        For `br.plot.save`, or to change further.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ax = br.plot.equilibria(br.equilibria("duckweed"), ["x", "z"])
    """
    _check_answer(answer, "equilibria")
    answer = spread_entries(answer)
    known = [str(name) for name in answer if name not in ("stable", "leading_real_part", "eigenvalues")]
    across, up = (answer[name] for name in [*_choose_states(states, known, 2), "leading_real_part"][:2])
    ax, key = style.make_axes(ax), {}
    for text, which, fill in [
        ("stable", answer["stable"], style.BLUE),
        ("unstable", ~answer["stable"], "white"),
    ]:
        if which.any():
            look: dict[str, Any] = {
                "color": style.BLUE,
                "markerfacecolor": fill,
                "markersize": 8,
                "zorder": 4,
            }
            (key[text],) = ax.plot(across[which], up[which], "o", clip_on=False, **look)
    ax.set(xlabel=style.label_variable(across), ylabel=style.label_variable(up))
    style.draw_key(ax, key)
    return ax


def branches(
    answer: xr.Dataset,
    states: str | Sequence[str] | None = None,
    *,
    sweeps: bool | None = None,
    ax: Any = None,
) -> Axes | list[Axes]:
    """The bifurcation diagram, a panel a state.

    Parameters
    ----------
    answer : xarray.Dataset
        What `br.branches` gave.
    states : str or sequence of str, optional
        The states to draw.
    sweeps : bool, optional
        Whether to draw the slow sweeps up and down. By default, only where they differ.
    ax : Axes or sequence of Axes, optional
        One for each panel. By default, a new figure.

    Returns
    -------
    Axes or list of Axes
        The panels.

    Examples
    --------
    >>> import bloomrisk as br
    >>> panels = br.plot.branches(br.branches("green_tide", "N_f", bounds=(0, 0.4), points=11))
    """
    _check_answer(answer, "branches")
    answer = spread_entries(answer)
    known = [name for name in answer["state"].values.tolist() if name in answer]
    names = _choose_states(states, known, _MOST_PANELS)
    along, steps = answer[answer.attrs["parameter"]], answer["step_value"].values
    panels, key = style.make_panels(ax, len(names), stacked=True), dict[str, Artist]()
    for panel, name in zip(panels, names, strict=True):
        own = answer.sel(state=name)
        for row, stable in zip(answer[name].values, answer["stable"].values, strict=True):
            if stable.any():
                (key["stable"],) = panel.plot(along, row, color=style.BLUE, linewidth=2.2, zorder=3)
            else:
                (key["unstable"],) = panel.plot(along, row, "--", color=style.GREY, linewidth=1.1)
        if own["cycle_min"].notnull().any():
            shade: dict[str, Any] = {"facecolor": (style.ORANGE, 0.3), "edgecolor": style.ORANGE}
            key["cycle"] = panel.fill_between(steps, own["cycle_min"], own["cycle_max"], **shade)
        if sweeps or (sweeps is None and answer.attrs["hysteresis"]):
            for direction, colour, marker in [("up", style.VERMILION, ">"), ("down", style.GREEN, "<")]:
                every = (0 if direction == "up" else len(steps) // 30, max(len(steps) // 15, 1))
                look: dict[str, Any] = {
                    "color": colour,
                    "marker": marker,
                    "markersize": 5,
                    "markevery": every,
                }
                for end in ("sweep_min", "sweep_max"):
                    path = own[end].sel(direction=direction)
                    (key[f"sweep {direction}"],) = panel.plot(steps, path, linewidth=0.9, zorder=4, **look)
        for kind, marker in _MARKERS.items():
            if (points := own.isel(bifurcation=own["bifurcation_kind"].values == kind)).sizes["bifurcation"]:
                look = {"color": style.INK, "markerfacecolor": "white", "markersize": 5, "zorder": 5}
                (key[kind.replace("hopf", "Hopf")],) = panel.plot(
                    points["bifurcation_value"], points["bifurcation_state"], marker, **look
                )
        panel.set(
            ylabel=style.label_variable(answer[name], 24),
            xscale="log" if is_wide(*steps[[0, -1]]) else "linear",
        )
        panel.set_xlim(*steps[[0, -1]])
    for panel in panels[-1:] if ax is None else panels:
        panel.set_xlabel(style.label_variable(along))
    order = ["stable", "unstable", *key]
    style.draw_key(panels[0], {text: key[text] for text in order if text in key})
    return panels if len(panels) > 1 else panels[0]


def threshold(answer: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """For each threshold, the share of members that have passed it as the parameter rises.

    Parameters
    ----------
    answer : xarray.Dataset
        What `br.threshold` gave.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        For `br.plot.save`, or to change further.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ax = br.plot.threshold(br.threshold("green_tide", "N_f", bounds=(0.01, 0.4)))
    """
    _check_answer(answer, "threshold")
    ax, key, (low, high) = style.make_axes(ax), {}, answer.attrs["bounds"]
    for index, text in enumerate(answer["threshold"].values.tolist()):
        own = answer.isel(threshold=index)
        values = np.sort(own["member_value"].dropna("member").values)
        passed = np.linspace(0, 100 * float(own["share"]), len(values) + 1)
        (key[text],) = ax.step(
            [low, *values, high], [*passed, passed[-1]], where="post", **style.choose_line_style(index)
        )
        heights = 100 * float(own["share"]) * own["quantile"]
        ax.hlines(heights, own["low"], own["high"], color=key[text].get_color(), linewidth=1)
        ax.plot(own["value"], heights, "o", color=key[text].get_color(), markersize=4)
    if not key:
        ax.text(
            0.5, 0.5, style.wrap_plain(answer.attrs["reason"], 50, 4), ha="center", transform=ax.transAxes
        )
    ax.set(xscale="log" if is_wide(low, high) else "linear", xlim=(low, high), ylim=(-2, 102))
    ax.set(
        xlabel=style.label_variable(answer["value"].rename(answer.attrs["parameter"])),
        ylabel="members past it (%)",
    )
    style.draw_key(ax, key)
    return ax


def regime_map(answer: xr.Dataset, regime: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The likeliest regime, paler where it is less sure; or the chance of one `regime` or of the event.

    Parameters
    ----------
    answer : xarray.Dataset
        What `br.regime_map` gave.
    regime : str, optional
        The regime whose probability to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        For `br.plot.save`, or to change further.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ax = br.plot.regime_map(br.regime_map("duckweed", "beta", "gamma", cells=5))
    """
    _check_answer(answer, "regime_map")
    across, up = answer[answer.attrs["x"]], answer[answer.attrs["y"]]
    chances, known = answer["probability"], np.atleast_1d(answer.coords.get("regime", [])).tolist()
    if regime is not None:
        if regime not in known or "regime" not in chances.dims:
            raise InputError(f"regime = {shown(regime)} is not on this map. {suggest(str(regime), known)}")
        chances = chances.sel(regime=regime)
    ax = style.make_axes(ax)
    edges = [_find_edges(axis.values) for axis in (across, up)]
    if "regime" in chances.dims:
        _paint_regimes(ax, edges, chances.fillna(0).values, known)
    else:
        mesh = ax.pcolormesh(
            *edges, 100 * chances.values, cmap=style.SHADES, vmin=0, vmax=100, rasterized=True
        )
        subject = answer.attrs.get("event") or str(chances["regime"].item())
        ax.figure.colorbar(mesh, ax=ax, label=style.wrap_plain(f"chance of {subject} (%)", 40))
    scales = ["log" if is_wide(*axis.values[[0, -1]]) else "linear" for axis in (across, up)]
    ax.set(
        xlabel=style.label_variable(across),
        ylabel=style.label_variable(up, 30),
        xscale=scales[0],
        yscale=scales[1],
    )
    ax.set(xlim=across.values[[0, -1]], ylim=up.values[[0, -1]])
    return ax


def _find_edges(centres: np.ndarray) -> np.ndarray:
    between = (
        np.sqrt(centres[1:] * centres[:-1])
        if is_wide(*centres[[0, -1]])
        else (centres[1:] + centres[:-1]) / 2
    )
    return np.r_[centres[0], between, centres[-1]]


def _paint_regimes(ax: Axes, edges: list[np.ndarray], chances: np.ndarray, names: list[str]) -> None:
    best, sureness = chances.argmax(axis=0), chances.max(axis=0)
    shown_regimes = np.unique(best[sureness > 0])
    # A regime keeps its colour from map to map, unless the model has more regimes than there are colours.
    places = (
        np.arange(len(names))
        if len(names) <= len(style.COLOURS)
        else np.searchsorted(shown_regimes, np.arange(len(names)))
    )
    colours = np.array([to_rgb(style.COLOURS[place % len(style.COLOURS)]) for place in places])
    strength = np.where(sureness > 0, np.interp(sureness, [0.4, 1], [0.2, 0.9]), 0)[..., None]
    ax.pcolormesh(*edges, 1 - strength * (1 - colours[best]), rasterized=True)
    key: dict[str, Artist] = {
        names[index]: Patch(color=1 - 0.9 * (1 - colours[index])) for index in shown_regimes
    }
    centres = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    if ((sureness > 0) & (sureness < 0.9)).any() and sureness.max() > 0.9:
        ax.contour(*centres, np.ma.masked_equal(sureness, 0), [0.9], colors=style.INK, linewidths=0.6)
        key["90% sure"] = Line2D([], [], color=style.INK, linewidth=0.6)
    if (sureness == 0).any():
        key["none"] = Patch(facecolor="white", edgecolor=style.GREY)
    style.draw_key(ax, key)
