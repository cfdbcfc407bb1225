"""Probabilities, rare events and safe limits."""

import lazy_loader

# Loaded on first use, so that `run` can refuse a bad study without waiting for xarray.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
