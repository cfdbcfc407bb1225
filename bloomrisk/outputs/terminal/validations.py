"""The scores on withheld observations, as tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from bloomrisk.outputs.terminal.layout import Block, Grid, Heading
from bloomrisk.outputs.wording import counted, number

if TYPE_CHECKING:
    import xarray as xr

LEAD_TITLES = {"hindcast": "Years ahead", "next": "To the next visit"}
PREDICTOR_TITLES = {
    "model": "fitted model",
    "prior": "unfitted model",
    "climatology": "climatology",
    "persistence": "persistence",
}
KEY = (
    "The error (CRPS) is how far a forecast's whole spread lies from the value, on average. Skill is the "
    "share of that error which the fitted model avoids. Climatology is the same days of the fitted years, "
    "and persistence shifts it by the last visit's anomaly. Brackets hold 90% intervals, from resampling "
    "whole years."
)
_HYDROLOGISTS = {"bias": "bias", "rmse": "RMSE", "nse": "NSE", "kge": "KGE"}


def show_validation(answer: xr.Dataset) -> Iterator[Block]:
    for name in answer["observation"].values:
        scores = answer.sel(observation=name)
        yield Heading(f"{name}, on withheld observations")
        yield str(scores["verdict"].item())
        yield from (tabulate_skill(scores), tabulate_errors(scores))
    yield KEY
    yield answer.attrs["verdict"]


def tabulate_skill(scores: xr.Dataset) -> Grid:
    """Of one observation."""
    rows = []
    for lead, title in LEAD_TITLES.items():
        for predictor, forecast in PREDICTOR_TITLES.items():
            own = scores.sel(lead=lead, predictor=predictor)
            if own["count"]:
                skill = "" if predictor == "model" else _word_score(own, "skill", is_share=True)
                held = _word_score(own, "coverage", is_share=True)
                rows.append([title * (predictor == "model"), forecast, _word_score(own, "crps"), held, skill])
    unit = f" ({scores['unit'].item()})" if scores["unit"].item() else ""
    return Grid(["", "Forecast", f"Error{unit}", "In its 90% band", "The model's skill"], rows, "<<>>>")


def tabulate_errors(scores: xr.Dataset) -> Grid:
    """Of the model's median, for one observation."""
    leads = {title: scores.sel(lead=lead, predictor="model") for lead, title in LEAD_TITLES.items()}
    leads = {title: own for title, own in leads.items() if own["count"]}
    rows = [
        [title, *(_word_score(own, key) for own in leads.values())] for key, title in _HYDROLOGISTS.items()
    ]
    sizes = [f"{int(own['count']):,} in {counted(int(own['years']), 'year')}" for own in leads.values()]
    return Grid(["The model's median", *leads], [*rows, ["values", *sizes]], "<" + ">" * len(leads))


def _word_score(scores: xr.Dataset, name: str, is_share: bool = False) -> str:
    value, low, high = (scores[name + end] for end in ("", "_low", "_high"))
    if is_share and value.notnull():
        first, *ends = (f"{100 * float(each):z.0f}" for each in (value, low, high))
        return f"{first}%" + f" ({ends[0]} to {ends[1]})" * bool(low.notnull())
    return number(value, 2) + f" ({number(low, 2)} to {number(high, 2)})" * bool(low.notnull())
