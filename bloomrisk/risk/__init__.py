"""Probabilities, rare events and safe limits."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["compare", "exceedance", "probability", "rare_probability", "risk_over_time", "rule", "safe_limit"]

if TYPE_CHECKING:
    from bloomrisk.risk.curves import exceedance, risk_over_time
    from bloomrisk.risk.limits import safe_limit
    from bloomrisk.risk.probabilities import compare, probability
    from bloomrisk.risk.rare import rare_probability
    from bloomrisk.risk.rules import rule
else:
    # Loaded on first use, so that `run` can refuse a bad study without waiting for xarray.
    _HOMES = {
        "compare": "probabilities",
        "exceedance": "curves",
        "probability": "probabilities",
        "rare_probability": "rare",
        "risk_over_time": "curves",
        "rule": "rules",
        "safe_limit": "limits",
    }

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'bloomrisk.risk' has no attribute {name!r}")
        return getattr(import_module(f"bloomrisk.risk.{_HOMES[name]}"), name)
