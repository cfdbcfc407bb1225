"""Matplotlib plots. Each takes `ax=` and returns its Axes; `save` writes one as PNG, SVG or PDF.

Most are named after the call whose answer they draw. `fan`, `scatter`, `rule` and `failures` draw results,
and `fit`, `residuals`, `posterior` and `pairs` calibrated ones.
"""

from bloomrisk.outputs.plots.draws import posterior
from bloomrisk.outputs.plots.dynamics import branches, equilibria, regime_map, threshold
from bloomrisk.outputs.plots.fits import fit, residuals
from bloomrisk.outputs.plots.paths import fan, simulate
from bloomrisk.outputs.plots.ranking import convergence, morris, pairs, rank
from bloomrisk.outputs.plots.regions import failures, rule
from bloomrisk.outputs.plots.risks import (
    compare,
    exceedance,
    probability,
    rare_probability,
    risk_over_time,
    safe_limit,
)
from bloomrisk.outputs.plots.scores import validate
from bloomrisk.outputs.plots.style import save
from bloomrisk.outputs.plots.trends import scatter

__all__ = [
    "branches",
    "compare",
    "convergence",
    "equilibria",
    "exceedance",
    "failures",
    "fan",
    "fit",
    "morris",
    "pairs",
    "posterior",
    "probability",
    "rank",
    "rare_probability",
    "regime_map",
    "residuals",
    "risk_over_time",
    "rule",
    "safe_limit",
    "save",
    "scatter",
    "simulate",
    "threshold",
    "validate",
]
