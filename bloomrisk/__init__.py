"""Uncertainty analysis of lake and chemostat eutrophication models."""

import sys
from importlib import import_module

import lazy_loader

__version__ = "1.0.0"

# SciPy, xarray and Matplotlib take seconds to import, so the names in __init__.pyi load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

if "IPython" in sys.modules:
    import_module("bloomrisk.outputs.notebook").register()
