"""Numbers that loggers and data centres write for "no value"."""

import numpy as np

from bloomrisk.array_basics import Array

_CERTAIN = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_NINES = [float("9" * digits + tail) for digits in range(1, 13) for tail in ("", ".9", ".99", ".999")]
_OTHERS = [*(digit * 1111.0 for digit in (6, 7, 8)), 88888, 777, 888, 88.8, 888.8, 6999, 7999, 9998, 99998]
_OTHERS += [32767, 32768, 65535, 2147483647, 2147483648]  # the ends of integer types
_CODES = [sign * code for code in (*_NINES, *_OTHERS) for sign in (-1, 1) if sign * code < 0 or code >= 99]
_FLOAT_FILL = 1e20  # and beyond: NetCDF's 9.97e36, and the like


def find_sentinels(values: Array) -> list[float]:
    """The values that look like such a code, and stand apart from the others."""
    suspect = np.isin(values, _CODES) | ((np.abs(values) >= _FLOAT_FILL) & np.isfinite(values))
    if not suspect.any():
        return []
    others = values[~suspect & np.isfinite(values)]
    codes, counts = np.unique(values[suspect], return_counts=True)
    if not others.size:
        return [code for code in codes.tolist() if code in _CERTAIN]
    low, high = others.min(), others.max()
    size = max(high - low, abs(low) / 10, abs(high) / 10)
    gaps = np.maximum(low - codes, codes - high)
    # A lone 99 may well be a high value. Four nines, or 99 again and again, need stand out only a little.
    needed = np.where((np.abs(codes) > 999) | (counts > 2), 0.1, 1.0) * size
    needed = np.where(np.abs(codes) >= _FLOAT_FILL, 1e6 * size, needed)
    apart = (gaps > needed) | ((codes <= -99) & (low >= 0)) | np.isin(codes, _CERTAIN)
    return codes[apart].tolist()
