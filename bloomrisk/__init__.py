"""Uncertainty analysis of lake and chemostat eutrophication models."""

import sys

import lazy_loader

from bloomrisk.version import __version__ as __version__

# SciPy, xarray and Matplotlib take seconds to import, so the names in __init__.pyi load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

if "IPython" in sys.modules:
    from bloomrisk.outputs.notebook import register

    register()
