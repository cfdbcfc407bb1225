"""The plot of a validation."""

from __future__ import annotations

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.style import BLUE, GREY, INK, label, make_panels
from bloomrisk.outputs.terminal.validations import LEAD_TITLES, PREDICTOR_TITLES
from bloomrisk.outputs.wording import word_level


def validate(answer: xr.Dataset, *, ax: Any = None) -> list[Axes]:
    """Each forecast's error (CRPS) on the withheld observations, with its interval. Shorter is better.

    Parameters
    ----------
    answer : xarray.Dataset
        What `br.validate` gave.
    ax : Axes or sequence of Axes, optional
        One for each observation. By default, a new figure.

    Returns
    -------
    list of Axes
        The panels.

    Examples
    --------
    >>> import bloomrisk as br
    >>> data = {"of": "O", "times": [5, 10, 20, 30, 40], "values": [5.9, 4.7, 3.9, 3.8, 3.7], "sd": 0.5}
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 40}, "sampling": {"n": 256}}
    >>> study["parameters"] = {"h": {"dist": "uniform", "low": 0.02, "high": 0.5}}
    >>> results = br.run(study | {"observations": {"oxygen": data}, "calibration": {"until": 20}})
    >>> len(br.plot.validate(br.validate(results)))
    1
    """
    parts.expect_answer(answer, "validate", "validation")
    names = answer["observation"].values.reshape(-1)
    found = make_panels(ax, len(names))
    for panel, name in zip(found, names, strict=True):
        scores = answer.sel(observation=name) if "observation" in answer.dims else answer
        rows = scores.stack(row=("lead", "predictor")).dropna("row", subset=["crps"])
        places, pairs = range(rows.sizes["row"]), rows["row"].values
        panel.barh(places, rows["crps"], 0.6, color=[BLUE if who == "model" else GREY for _, who in pairs])
        panel.hlines(places, rows["crps_low"], rows["crps_high"], color=INK)
        titles = [f"{LEAD_TITLES[lead]}:\n{PREDICTOR_TITLES[who]}" for lead, who in pairs]
        parts.label_rows(panel, titles)
        parts.thin_ticks(panel.xaxis)
        panel.set_xlabel(label(f"error in {name}", scores["unit"].item(), width=30))
    parts.add_remark(found[-1], f"CRPS, with {word_level(answer)}s")
    parts.flag_doubt(found[0], answer)
    return found
