"""Reads a distribution as the user wrote it, and refuses one that makes no sense."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.samplers.distributions import TABLE_REACH, Distribution, Spec, log_moments

# The keys that each distribution needs, and those it may have.
_KEYS = {
    "uniform": (("low", "high"), ()),
    "loguniform": (("low", "high"), ()),
    "normal": (("mean", "sd"), ("low", "high")),
    "lognormal": (("median", "gsd"), ("low", "high")),
    "triangular": (("low", "mode", "high"), ()),
    "beta": (("a", "b"), ("low", "high")),
    "gamma": (("shape", "scale"), ("low", "high")),
    "choice": (("values",), ("weights",)),
}
_POSITIVE = {
    "loguniform": ("low", "high"),
    "normal": ("sd",),
    "lognormal": ("median", "mean", "sd", "high"),
    "beta": ("a", "b"),
    "gamma": ("shape", "scale", "high"),
}
_USUAL_SLIPS = {"min": "low", "max": "high", "lower": "low", "upper": "high", "std": "sd", "sigma": "sd"}
_EXAMPLE = '{ dist = "uniform", low = 0.2, high = 1.5 }'
_TABLE_SIZE = 4097


def parse_distribution(
    spec: object, where: str, nominal: float | None = None, choices: Sequence[str] | None = None
) -> Distribution:
    """A distribution from a table of keys or from a SciPy distribution.

    `where` starts every message, `nominal` is the value that `spread` is taken around, and `choices`
    are the words of a parameter that takes words; they are drawn as their positions.
    """
    if isinstance(spec, Distribution):
        return spec
    if hasattr(spec, "ppf") or hasattr(spec, "icdf"):
        spec = _describe_scipy_object(spec, where)
    if not isinstance(spec, Mapping):
        raise InputError(f"{where}: {shown(spec)} is not a distribution. Write one like {_EXAMPLE}.")
    keys = dict(spec)
    if "spread" in keys:
        keys = _spread_uniformly(keys, where, nominal)
    if "dist" not in keys:
        raise InputError(
            f"{where}: {shown(keys)} has no key 'dist'. Write a distribution like {_EXAMPLE}, "
            "or { spread = 0.2 } for uniform within 20% of the model's value."
        )
    kind = keys.pop("dist")
    if not isinstance(kind, str) or kind not in (*_KEYS, "scipy", "tabulated"):
        raise InputError(f"{where}.dist: {shown(kind)} is not a distribution. {suggest(str(kind), _KEYS)}")
    if kind == "choice":
        return _read_choice(keys, where, choices)
    if choices:
        raise InputError(
            f"{where}.dist: {shown(kind)} does not suit a parameter that takes one of the words "
            f'{", ".join(choices)}. Use dist = "choice" with a list of them as values.'
        )
    read = {"scipy": _read_named_scipy, "tabulated": _read_tabulated}.get(kind)
    return _check_computable(read(keys, where) if read else _read_continuous(kind, keys, where), where)


def _number(value: object, where: str, *, may_be_infinite: bool = False) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value) if abs(value) < 10**308 else math.inf * (1 if value > 0 else -1)  # type: ignore[operator]
        if value == value and (may_be_infinite or math.isfinite(number)):
            return number
    hint = ", without quotes" if isinstance(value, str) else ""
    raise InputError(f"{where}: {shown(value)} is not a finite number. Give one such as 0.5{hint}.")


def _read_list(value: object, where: str) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple | range) or not value:
        raise InputError(f"{where}: {shown(value)} is not a list of values. Write one like [1, 2, 5].")
    return list(value)


def _check_keys(kind: str, keys: Spec, needed: Sequence[str], optional: Sequence[str], where: str) -> None:
    allowed = [*needed, *optional]
    takes = f"'{kind}' takes {', '.join(needed)}" + (
        f" and optionally {', '.join(optional)}" if optional else ""
    )
    if kind == "lognormal":
        takes = "'lognormal' takes either median and gsd, or mean and sd, and optionally low, high"
    for key in keys:
        if key not in allowed:
            hint = suggest(_USUAL_SLIPS.get(key, str(key)), allowed)
            raise InputError(f"{where}: unknown key {shown(key)}; {takes}. {hint}")
    if missing := [key for key in needed if key not in keys]:
        raise InputError(f"{where}: '{missing[0]}' is missing; {takes}.")


def _spread_uniformly(keys: Spec, where: str, nominal: float | None) -> Spec:
    if others := [key for key in keys if key != "spread" and (key, keys[key]) != ("dist", "uniform")]:
        raise InputError(
            f"{where}: 'spread' stands alone, but {shown(others[0])} is given too. Keep one of them."
        )
    spread = _number(keys["spread"], f"{where}.spread")
    if spread <= 0:
        raise InputError(f"{where}.spread: must be above 0, got {spread:g}. For within 20%, write 0.2.")
    if not nominal:
        lack = "there is none" if nominal is None else "that is 0"
        raise InputError(f"{where}.spread: it is a share of the model's value, and {lack}. Write {_EXAMPLE}.")
    low, high = sorted((nominal * (1 - spread), nominal * (1 + spread)))
    return {"dist": "uniform", "low": low, "high": high}


def _read_continuous(kind: str, keys: Spec, where: str) -> Distribution:
    needed, optional = _KEYS[kind]
    if kind == "lognormal" and not keys.keys() & {"median", "gsd"} and keys.keys() & {"mean", "sd"}:
        needed = ("mean", "sd")
    _check_keys(kind, keys, needed, optional, where)
    if kind == "beta":
        keys, needed = {"low": 0, "high": 1, **keys}, (*needed, *optional)
    spec = {
        key: _number(keys[key], f"{where}.{key}", may_be_infinite=key not in needed)
        for key in (*needed, *optional)
        if key in keys
    }
    low, high = spec.get("low", -math.inf), spec.get("high", math.inf)
    if low >= high:
        fix = "Swap them." if low > high else "To fix the value, write it as a plain number."
        raise InputError(f"{where}: low ({low:g}) must be below high ({high:g}). {fix}")
    for key in _POSITIVE.get(kind, ()):
        if spec.get(key, 1) <= 0:
            fix = "Raise it, or use 'uniform'." if kind == "loguniform" else "Give a positive value."
            raise InputError(f"{where}.{key}: must be above 0 for '{kind}', got {spec[key]:g}. {fix}")
    if spec.get("gsd", 2) <= 1:
        raise InputError(
            f"{where}.gsd: must be above 1, got {spec['gsd']:g}. It is a factor: with 1.3, two thirds "
            "of the values lie between median/1.3 and median*1.3."
        )
    if not low <= spec.get("mode", low) <= high:
        raise InputError(f"{where}.mode: {spec['mode']:g} is not between low ({low:g}) and high ({high:g}).")
    if kind == "lognormal" and not 0 < log_moments(spec)[1] < math.inf:
        raise InputError(f"{where}.sd: {spec['sd']:g} is out of all proportion to the mean. Check both.")
    if kind in ("lognormal", "gamma"):
        low = max(low, 0.0)
    return Distribution({"dist": kind, **{k: v for k, v in spec.items() if math.isfinite(v)}}, (low, high))


def _check_computable(distribution: Distribution, where: str) -> Distribution:
    with np.errstate(all="ignore"):
        is_finite = np.isfinite(distribution.quantile([1e-12, 0.5, 1 - 1e-12])).all()
    if not is_finite:
        raise InputError(
            f"{where}: no values can be drawn from {distribution.description}: they overflow, or the "
            "range holds no probability. Check its numbers and their units."
        )
    return distribution


def _read_choice(keys: Spec, where: str, choices: Sequence[str] | None) -> Distribution:
    choices = choices or None
    labels = keys.pop("labels", None)  # present when a stored spec is read again
    _check_keys("choice", keys, *_KEYS["choice"], where)
    values = _read_list(keys["values"], f"{where}.values")
    spec: Spec = {"dist": "choice"}
    if choices:
        values = [choices[int(v)] if isinstance(v, Real) and v in range(len(choices)) else v for v in values]  # type: ignore[call-overload]
        for value in values:
            if value not in choices:
                raise InputError(
                    f"{where}.values: {shown(value)} is no choice. {suggest(str(value), choices)}"
                )
        labels, values = values, [choices.index(value) for value in values]
    spec["values"] = [_number(value, f"{where}.values") for value in values]
    if labels is not None:
        spec["labels"] = [str(label) for label in _read_list(labels, f"{where}.labels")]
    weights = [1.0] * len(values)
    if "weights" in keys:
        weights = [
            _number(weight, f"{where}.weights") for weight in _read_list(keys["weights"], f"{where}.weights")
        ]
        if len(weights) != len(values):
            raise InputError(f"{where}.weights: {len(weights)} for {len(values)} values. Give one for each.")
        if min(weights) < 0 or max(weights) == 0:
            raise InputError(f"{where}.weights: got {shown(weights)}. None may be negative, nor all 0.")
        spec["weights"] = weights
    drawn = [value for value, weight in zip(spec["values"], weights, strict=True) if weight > 0]
    return Distribution(spec, (min(drawn), max(drawn)))


def _describe_scipy_object(frozen: Any, where: str) -> Spec:
    """Data from which a worker, or a later reader of the results, can make the distribution again."""
    import scipy.stats
    from scipy.special import ndtr

    family = getattr(frozen, "dist", frozen)
    name, args, keywords = (
        getattr(family, "name", ""),
        getattr(frozen, "args", ()),
        getattr(frozen, "kwds", {}),
    )
    is_scalar = all(np.ndim(value) == 0 for value in (*args, *keywords.values()))
    if is_scalar and type(getattr(scipy.stats, str(name), None)) is type(family):
        plain = {key: np.asarray(value).item() for key, value in keywords.items()}
        return {
            "dist": "scipy",
            "name": name,
            "args": [np.asarray(a).item() for a in args],
            "keywords": plain,
        }
    inverse = frozen.ppf if hasattr(frozen, "ppf") else frozen.icdf
    try:
        is_single = np.ndim(inverse(0.5)) == 0
        quantiles = inverse(ndtr(np.linspace(-TABLE_REACH, TABLE_REACH, _TABLE_SIZE))) if is_single else None
    except (TypeError, ValueError):
        quantiles = None
    if quantiles is None:
        raise InputError(f"{where}: {shown(frozen)} is not one distribution. Freeze it with single numbers.")
    values = np.unique(quantiles)
    if len(values) < _TABLE_SIZE // 2:  # discrete: interpolation would invent values
        return {"dist": "choice", "values": values, "weights": np.diff(frozen.cdf(values), prepend=0)}
    return {"dist": "tabulated", "quantiles": quantiles}


def _read_named_scipy(keys: Spec, where: str) -> Distribution:
    import scipy.stats

    _check_keys("scipy", keys, ("name", "args", "keywords"), (), where)
    family: Any = getattr(scipy.stats, str(keys["name"]), None)
    if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(
            f"{where}.name: {shown(keys['name'])} is no distribution of scipy.stats. Check the name."
        )
    try:
        args = [float(value) for value in keys["args"]]
        keywords = {key: float(value) for key, value in keys["keywords"].items()}
        low, high = map(float, family.support(*args, **keywords))
    except (TypeError, ValueError, AttributeError):
        low = high = math.nan
    if not low <= high:
        raise InputError(
            f"{where}: {shown(keys['args'])} and {shown(keys['keywords'])} are not valid arguments of "
            f"scipy.stats.{keys['name']}. Check its shapes, and that its scale is positive."
        )
    return Distribution(
        {"dist": "scipy", "name": keys["name"], "args": args, "keywords": keywords}, (low, high)
    )


def _read_tabulated(keys: Spec, where: str) -> Distribution:
    _check_keys("tabulated", keys, ("quantiles",), (), where)
    quantiles = sorted(_number(value, where) for value in _read_list(keys["quantiles"], where))
    return Distribution({"dist": "tabulated", "quantiles": quantiles}, (quantiles[0], quantiles[-1]))
