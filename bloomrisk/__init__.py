"""Uncertainty analysis of lake and chemostat eutrophication models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bloomrisk.errors import BloomriskWarning, InputError, RunError

__version__ = "1.0.0"

# Names load on first use: SciPy, xarray and Matplotlib take seconds to import.
_HOMES = {
    "Model": "models",
    "load_model": "models",
    "simulate": "solvers.simulate",
    "equilibria": "dynamics",
    "branches": "dynamics",
    "Study": "ensemble",
    "open_results": "ensemble",
    "rerun": "ensemble.rerun",
    "from_salib": "ensemble.exchange",
    "export_design": "ensemble.exchange",
    "import_runs": "ensemble.exchange",
    "rank": "sensitivity",
    "run": "risk.precision",
    "probability": "risk",
    "risk_over_time": "risk",
    "exceedance": "risk",
    "compare": "risk",
    "rule": "risk",
    "rare_probability": "risk",
    "safe_limit": "risk",
    "threshold": "risk.thresholds",
    "regime_map": "risk.maps",
    "report": "outputs.report",
}

__all__ = ["BloomriskWarning", "InputError", "RunError", "plot", *_HOMES]  # noqa: PLE0604

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return import_module("bloomrisk.plot")
        if name not in _HOMES:
            raise AttributeError(f"module 'bloomrisk' has no attribute {name!r}")
        return getattr(import_module(f"bloomrisk.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
