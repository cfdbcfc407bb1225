"""Distributions, each as its quantile function. `specs` reads and checks them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Spec = dict[str, Any]

# A tabulated distribution is known at evenly spaced normal scores between minus and plus this.
TABLE_REACH = 7.0


@dataclass(frozen=True)
class Distribution:
    """A checked `spec` (JSON-able, and readable again by `parse_distribution`) and its support."""

    spec: Spec
    support: tuple[float, float]

    def quantile(self, u: ArrayLike) -> Floats:
        """The values below which the shares `u` of the distribution lie."""
        values = _QUANTILES[self.spec["dist"]](self.spec, np.asarray(u, dtype=float))
        # Rounding must not carry a value out of a parameter's valid range.
        return np.minimum(np.maximum(values, self.support[0]), self.support[1])

    @property
    def median(self) -> float:
        return float(self.quantile(0.5))

    @property
    def is_bounded(self) -> bool:
        return all(map(math.isfinite, self.support))

    @property
    def fills_its_range(self) -> bool:
        """Whether the ends of the support are values worth trying, and not cuts far out in a tail."""
        kind = self.spec.get("name", self.spec["dist"])
        return kind in ("uniform", "loguniform", "triangular", "triang", "beta", "choice", "randint")

    @property
    def description(self) -> str:
        """The distribution in words, such as "uniform from 0.2 to 1.5"."""
        spec, kind = self.spec, self.spec["dist"]
        span = f"from {self.support[0]:g} to {self.support[1]:g}"
        if kind in ("uniform", "loguniform"):
            return f"{kind.replace('log', 'log-')} {span}"
        if kind == "triangular":
            return f"triangular {span} with mode {spec['mode']:g}"
        if kind == "beta":
            return f"beta with a {spec['a']:g} and b {spec['b']:g}, {span}"
        if kind == "choice":
            words = spec.get("labels") or [f"{value:g}" for value in spec["values"]]
            weights = ", ".join(f"{weight:g}" for weight in spec.get("weights", ()))
            return f"one of {', '.join(words)}" + (f" with weights {weights}" if weights else "")
        if kind == "scipy":
            given = [f"{value:g}" for value in spec["args"]]
            given += [f"{key}={value:g}" for key, value in spec["keywords"].items()]
            return f"SciPy's {spec['name']}({', '.join(given)})"
        if kind == "tabulated":
            return f"tabulated, with median {self.median:g}"
        shape = " and ".join(f"{k} {v:g}" for k, v in spec.items() if k not in ("dist", "low", "high"))
        cuts = " and ".join(
            f"{side} {spec[k]:g}" for k, side in (("low", "below"), ("high", "above")) if k in spec
        )
        return f"{kind} with {shape}" + (f", truncated {cuts}" if cuts else "")


def _uniform(spec: Spec, u: Floats) -> Floats:
    return spec["low"] + (spec["high"] - spec["low"]) * u


def _loguniform(spec: Spec, u: Floats) -> Floats:
    low, high = math.log(spec["low"]), math.log(spec["high"])
    return np.exp(low + (high - low) * u)


def _triangular(spec: Spec, u: Floats) -> Floats:
    width = spec["high"] - spec["low"]
    peak = (spec["mode"] - spec["low"]) / width
    return spec["low"] + width * np.where(u < peak, np.sqrt(u * peak), 1 - np.sqrt((1 - u) * (1 - peak)))


def _standard_normal_between(low: float, high: float, u: Floats) -> Floats:
    from scipy.special import log_ndtr, ndtri, ndtri_exp

    if low == -math.inf and high == math.inf:
        return ndtri(u)
    # Logarithms of the lower tail keep their precision however far out the cut lies, so an
    # interval on the upper side is mirrored.
    with np.errstate(divide="ignore"):
        log_u, log_rest = np.log(u), np.log1p(-u)
    if low + high > 0:
        return -ndtri_exp(np.minimum(np.logaddexp(log_ndtr(-high) + log_u, log_ndtr(-low) + log_rest), 0))
    return ndtri_exp(np.minimum(np.logaddexp(log_ndtr(low) + log_rest, log_ndtr(high) + log_u), 0))


def _normal(spec: Spec, u: Floats) -> Floats:
    mean, sd = spec["mean"], spec["sd"]
    low, high = spec.get("low", -math.inf), spec.get("high", math.inf)
    return mean + sd * _standard_normal_between((low - mean) / sd, (high - mean) / sd, u)


def log_moments(spec: Spec) -> tuple[float, float]:
    """The mean and sd of the logarithm of a lognormal quantity."""
    if "median" in spec:
        return math.log(spec["median"]), math.log(spec["gsd"])
    ratio = spec["sd"] / spec["mean"]
    variance = math.log1p(ratio * ratio)
    return math.log(spec["mean"]) - variance / 2, math.sqrt(variance)


def _lognormal(spec: Spec, u: Floats) -> Floats:
    mean, sd = log_moments(spec)
    low = math.log(spec["low"]) if spec.get("low", 0) > 0 else -math.inf
    return np.exp(
        _normal({"mean": mean, "sd": sd, "low": low, "high": math.log(spec.get("high", math.inf))}, u)
    )


def _beta(spec: Spec, u: Floats) -> Floats:
    from scipy.special import betaincinv

    return _uniform(spec, betaincinv(spec["a"], spec["b"], u))


def _gamma(spec: Spec, u: Floats) -> Floats:
    from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv

    shape, scale = spec["shape"], spec["scale"]
    ends = np.array([max(spec.get("low", 0), 0), spec.get("high", math.inf)]) / scale
    # Work from the nearer tail, whose small probabilities are exact.
    tail, inverse = (gammaincc, gammainccinv) if ends[0] > shape else (gammainc, gammaincinv)
    first, last = tail(shape, ends)
    if first == last:
        return np.full_like(u, math.nan)
    return scale * inverse(shape, first * (1 - u) + last * u)


def _choice(spec: Spec, u: Floats) -> Floats:
    values = np.array(spec["values"], dtype=float)
    weights = np.array(spec.get("weights", np.ones(len(values))), dtype=float)
    values, weights = values[weights > 0], weights[weights > 0]
    # In ascending order, so that a rank correlation with another parameter has the sign asked for.
    order = np.argsort(values, kind="stable")
    edges = np.cumsum(weights[order] / weights.max())
    return values[order][np.searchsorted(edges[:-1] / edges[-1], u, side="right")]


def _scipy(spec: Spec, u: Floats) -> Floats:
    import scipy.stats

    return getattr(scipy.stats, spec["name"]).ppf(u, *spec["args"], **spec["keywords"])


def _tabulated(spec: Spec, u: Floats) -> Floats:
    from scipy.special import ndtri

    scores = np.linspace(-TABLE_REACH, TABLE_REACH, len(spec["quantiles"]))
    return np.interp(ndtri(u), scores, spec["quantiles"])


_QUANTILES: dict[str, Callable[[Spec, Floats], Floats]] = {
    "uniform": _uniform,
    "loguniform": _loguniform,
    "normal": _normal,
    "lognormal": _lognormal,
    "triangular": _triangular,
    "beta": _beta,
    "gamma": _gamma,
    "choice": _choice,
    "scipy": _scipy,
    "tabulated": _tabulated,
}
