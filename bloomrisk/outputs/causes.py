"""What a ranking says, in a sentence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from bloomrisk.outputs.wording import listed

if TYPE_CHECKING:
    import xarray as xr

_MOST_NAMED = 3


def by_strength(ranking: xr.Dataset) -> list[int]:
    """The positions of one scenario's parameters, the strongest first and the undefined last."""
    sizes = abs(ranking[ranking.attrs["index"]].values)
    if ranking.attrs["index"] != "prcc":  # the only index whose sign is a direction, not sampling error
        sizes = ranking[ranking.attrs["index"]].values
    return [int(position) for position in (-sizes).argsort(kind="stable")]


def leaders(ranking: xr.Dataset) -> tuple[list[str], list[str]]:
    """The strongest parameter with all that are tied with it, and those that follow at a distance."""
    index = ranking.attrs["index"]
    sizes = abs(ranking[index].values) if index == "prcc" else ranking[index].values
    order, inert = by_strength(ranking), float(ranking.get("inert_level", 0))
    strong = [i for i in order if sizes[i] > max(0.1 * sizes[order[0]], 0) and not sizes[i] <= inert]
    tied = ranking["tied_with_next"].values if "tied_with_next" in ranking else [False] * len(sizes)
    # A sentence may stop only where the next parameter is clearly weaker.
    stops = [place for place, i in enumerate(strong, 1) if not tied[i]]
    first, last = (next((at for at in stops if at >= least), len(strong)) for least in (1, _MOST_NAMED))
    names = [str(name) for name in ranking["parameter"].values[strong]]
    return names[:first], names[first:last]


def depends_on(ranking: xr.Dataset, descriptions: Mapping[str, str]) -> str:
    """Such as "It depends most on the oxygen inflow h, then the nutrient load q." Empty if undefined."""
    if ranking[ranking.attrs["index"]].isnull().all():
        return ""
    first, next_ones = leaders(ranking)
    if not first:
        return "No parameter stands out from the sampling error."

    def named(names: list[str], most: int) -> str:
        shown = names if len(names) <= most + 1 else names[:most]
        others = [f"{len(names) - most} others"] * (shown != names)
        return listed([_described(name, descriptions) for name in shown] + others)

    close = " (too close to tell apart)" if len(first) > 1 else ""
    then = f", then {named(next_ones, _MOST_NAMED - len(first))}" if next_ones else ""
    return f"It depends most on {named(first, _MOST_NAMED)}{close}{then}."


def _described(name: str, descriptions: Mapping[str, str]) -> str:
    if name == "noise":
        return "chance (the random noise)"
    description = descriptions.get(name, "")
    if not description or description == name or len(description) > 60:
        return name
    return f"{description} {name}" if description.lower().startswith("the ") else f"the {description} {name}"
