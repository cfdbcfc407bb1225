"""What a ranking says, in a sentence."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bloomrisk.outputs.wording import listed

if TYPE_CHECKING:
    import xarray as xr

_MOST_NAMED = 3
_CLOSE = 0.6  # of the leader's index: a smaller one is not called close, however wide the intervals
_SHARE = re.compile(r"(S1|S2|ST|shapley|delta|pawn|pawn_max)(_overall)?(_low|_high)?")


def clip_shares(ranking: xr.Dataset) -> xr.Dataset:
    """The ranking as it is shown: a share that sampling error took past 0 or 1 stands at that end."""
    names = [str(name) for name in ranking.data_vars if _SHARE.fullmatch(str(name))]
    if ranking.attrs["index"] in names:
        names += [str(name) for name in ranking.data_vars if str(name).startswith("convergence")]
    return ranking.assign({name: ranking[name].clip(0, 1, keep_attrs=True) for name in names})


def _get_strengths(ranking: xr.Dataset) -> np.ndarray:
    """Value, low and high of the leading index. Only a correlation's sign is a direction, not an error."""
    index = ranking.attrs["index"]
    value, low, high = (ranking[index + end].values for end in ("", "_low", "_high"))
    return np.where((value < 0) & (index == "prcc"), [-value, -high, -low], [value, low, high])


def order_by_strength(ranking: xr.Dataset) -> list[int]:
    """The positions of one scenario's parameters, the strongest first and the undefined last."""
    return [int(position) for position in (-_get_strengths(ranking)[0]).argsort(kind="stable")]


def find_leaders(ranking: xr.Dataset) -> tuple[list[str], list[str]]:
    """The strongest parameter with those that cannot be told from it, and the next few."""
    (sizes, lows, highs), order = _get_strengths(ranking), order_by_strength(ranking)
    inert = float(ranking.get("inert_level", 0))
    strong = [i for i in order if sizes[i] > max(0.1 * sizes[order[0]], 0) and not sizes[i] <= inert]

    def find_end(start: int) -> int:
        """Where the set of equals ends. Each is compared with all before it, so that no chain forms."""
        for at in range(start + 1, len(strong)):
            is_apart = highs[strong[at]] < lows[strong[start:at]].max()
            if is_apart or sizes[strong[at]] < _CLOSE * sizes[strong[start]]:
                return at
        return len(strong)

    first = last = find_end(0)
    while last < min(_MOST_NAMED, len(strong)):  # A sentence does not stop among equals.
        last = find_end(last)
    names = [str(name) for name in ranking["parameter"].values[strong]]
    return names[:first], names[first:last]


def depends_on(ranking: xr.Dataset, descriptions: Mapping[str, str]) -> str:
    """Such as "It depends most on the oxygen inflow h, then the nutrient load q." Empty if undefined."""
    if ranking[ranking.attrs["index"]].isnull().all():
        return ""
    first, next_ones = find_leaders(ranking)
    if not first:
        return "No parameter stands out from the sampling error."

    def named(names: list[str], most: int) -> str:
        shown = names if len(names) <= most + 1 else names[:most]
        others = [f"{len(names) - most} others"] * (shown != names)
        return listed([describe_input(name, descriptions) for name in shown] + others)

    close = " (too close to tell apart)" if len(first) > 1 else ""
    then = f", then {named(next_ones, _MOST_NAMED - len(first))}" if next_ones else ""
    (_, lows, highs), order = _get_strengths(ranking), order_by_strength(ranking)
    is_open = next_ones and highs[order[len(first)]] >= lows[order[0]]
    doubt = ", though more runs could change that order" if is_open else ""
    return f"It depends most on {named(first, _MOST_NAMED)}{close}{then}{doubt}."


def says_name(description: str, name: str) -> bool:
    """Whether a description holds the name already, as "sediment release" holds `release`."""
    words = re.findall(r"[^\W_]+", name)
    if len(name) < 3:  # "a" and "in" are words too, so a symbol counts only as typed, and last
        return description.split()[-1:] == [name]
    return bool(words) and {word.lower() for word in words} <= set(re.findall(r"\w+", description.lower()))


def describe_input(name: str, descriptions: Mapping[str, str]) -> str:
    """Such as "the nutrient load q", or "the sediment release" for `release`."""
    if name == "noise":
        return "chance (the random noise)"
    description = descriptions.get(name, "")
    if not description or description == name or len(description) > 60:
        return name
    article = "" if description.lower().startswith("the ") else "the "
    return article + description + ("" if says_name(description, name) else f" {name}")
