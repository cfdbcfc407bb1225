"""What a ranking says, in a sentence."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from bloomrisk.outputs.wording import listed

if TYPE_CHECKING:
    import xarray as xr


def by_strength(ranking: xr.Dataset) -> list[int]:
    """The positions of one scenario's parameters, the strongest first and the undefined last."""
    sizes = abs(ranking[ranking.attrs["index"]].values)
    if ranking.attrs["index"] != "prcc":  # the only index whose sign is a direction, not sampling error
        sizes = ranking[ranking.attrs["index"]].values
    return [int(position) for position in (-sizes).argsort(kind="stable")]


def depends_on(ranking: xr.Dataset, descriptions: Mapping[str, str]) -> str:
    """ "It depends most on the oxygen inflow h, then the nutrient load q." Empty if undefined."""
    index = ranking.attrs["index"]
    sizes = abs(ranking[index].values) if index == "prcc" else ranking[index].values
    order = [position for position in by_strength(ranking) if not math.isnan(sizes[position])]
    if not order:
        return ""
    inert = float(ranking["inert_level"]) if "inert_level" in ranking else 0.0
    leaders = [i for i in order[:3] if sizes[i] > max(0.1 * sizes[order[0]], 0) and not sizes[i] <= inert]
    if not leaders:
        return "No parameter stands out from the sampling error."
    tied = ranking["tied_with_next"].values if "tied_with_next" in ranking else [False] * len(sizes)
    first = next((place + 1 for place, i in enumerate(leaders) if not tied[i]), len(leaders))
    names = [_described(str(ranking["parameter"].values[i]), descriptions) for i in leaders]
    close = " (too close to tell apart)" if first > 1 else ""
    then = f", then {listed(names[first:])}" if names[first:] else ""
    return f"It depends most on {listed(names[:first])}{close}{then}."


def _described(name: str, descriptions: Mapping[str, str]) -> str:
    if name == "noise":
        return "chance (the random noise)"
    description = descriptions.get(name, "")
    if not description or description == name or len(description) > 60:
        return name
    return f"{description} {name}" if description.lower().startswith("the ") else f"the {description} {name}"
