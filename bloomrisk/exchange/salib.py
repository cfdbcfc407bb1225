"""SALib's problem dicts and parameter files, as a `[parameters]` table."""

import csv
import math
import re
from collections.abc import Mapping
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from bloomrisk.errors import InputError, shown, suggest, warn
from bloomrisk.files import read_text
from bloomrisk.files.numbers import is_number, to_numbers
from bloomrisk.models.names import checked_name
from bloomrisk.samplers import parse_distribution

_BOUNDS = {
    "unif": ("low, high",),
    "logunif": ("low, high",),
    "norm": ("mean, sd",),
    "lognorm": ("mean of the logarithm, sd of the logarithm",),
    "truncnorm": ("low, high, mean, sd",),
    "triang": ("low, high, peak as a share of the range", "high, peak as a share of the range"),
    "weibull": ("shape, scale", "shape, scale, location"),
}
_KEYS = ("names", "bounds", "dists", "groups", "num_vars", "outputs", "sample_scaled")


def from_salib(problem: Mapping[str, Any] | str | PathLike[str]) -> dict[str, dict[str, Any]]:
    """A study's `[parameters]` table from a SALib problem dict, or from the path of a parameter file.

    Parameters
    ----------
    problem : dict, str or path
        With `names`, `bounds`, and optionally `dists` and `groups`; or a file with a line for each parameter.

    Returns
    -------
    dict
        The distributions that SALib would draw from, by name. Groups belong under `[sampling]`, so a
        warning gives the line to add there.

    Examples
    --------
    >>> import bloomrisk as br
    >>> br.from_salib({"names": ["q"], "bounds": [[0.2, 1.5]]})
    {'q': {'dist': 'uniform', 'low': 0.2, 'high': 1.5}}
    """
    where = "problem"
    if isinstance(problem, str | PathLike):
        where, problem = str(problem), _read_file(problem)
    if not isinstance(problem, Mapping):
        raise InputError(
            f"problem = {shown(problem)}: give SALib's problem dict, or a parameter file's path."
        )
    for key in problem:
        # A ProblemSpec is a dict that SALib adds to, so only a plain one is held to the list.
        if key not in _KEYS and type(problem) is dict:
            raise InputError(f"{where}: unknown key {shown(key)}. {suggest(str(key), _KEYS[:5])}")
    names = _read_entries(problem, "names", None, where)
    bounds = _read_entries(problem, "bounds", len(names), where)
    dists, groups = (
        default if problem.get(key) is None else _read_entries(problem, key, len(names), where)
        for key, default in (("dists", ["unif"] * len(names)), ("groups", names))
    )
    if problem.get("num_vars", len(names)) != len(names):
        raise InputError(
            f"{where}: num_vars = {shown(problem['num_vars'])}, but there are {len(names)} names."
        )
    table: dict[str, dict[str, Any]] = {}
    members: dict[str, list[str]] = {}
    for written, numbers, dist, group in zip(names, bounds, dists, groups, strict=True):
        name = checked_name(written, f"{where}: names")
        if name in table:
            raise InputError(f"{where}: names: '{name}' is there twice. Remove one.")
        table[name] = parse_distribution(
            _convert_distribution(dist, numbers, f"{where}: {name}"), f"{where}: {name}"
        ).spec
        members.setdefault(str(group), []).append(name)
    if joined := {label: each for label, each in members.items() if len(each) > 1}:
        listed = ", ".join(f"{label!r} = {each}" for label, each in joined.items())
        warn(f"{where} has groups. To keep them, add this under [sampling]: groups = {{ {listed} }}")
    return table


def _read_entries(problem: Mapping[str, Any], key: str, size: int | None, where: str) -> list[Any]:
    entries = problem.get(key)
    entries = entries.tolist() if isinstance(entries, np.ndarray) else entries
    if not isinstance(entries, list | tuple) or not entries or len(entries) != (size or len(entries)):
        wanted = f"one entry for each of the {size} names" if size else "the parameters' names"
        raise InputError(f"{where}: {key} = {shown(entries)} must be a list with {wanted}.")
    return list(entries)


def _convert_distribution(dist: Any, bounds: Any, where: str) -> dict[str, Any]:
    if not isinstance(dist, str) or dist not in _BOUNDS:
        raise InputError(
            f"{where}: {shown(dist)} is no distribution of SALib's. {suggest(str(dist), _BOUNDS)}"
        )
    bounds = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    is_numbers = isinstance(bounds, list | tuple) and all(isinstance(each, Real) for each in bounds)
    if not is_numbers or len(bounds) not in [form.count(",") + 1 for form in _BOUNDS[dist]]:
        raise InputError(f"{where}: bounds = {shown(bounds)} must be [{_BOUNDS[dist][0]}] for '{dist}'.")
    a, b, *rest = (float(each) for each in bounds)
    match dist:
        case "unif" | "logunif":
            return {"dist": f"{dist}orm", "low": a, "high": b}
        case "norm":
            return {"dist": "normal", "mean": a, "sd": b}
        case "truncnorm":
            return {"dist": "normal", "mean": rest[0], "sd": rest[1], "low": a, "high": b}
        case "lognorm":
            if not (abs(a) < 700 and 0 < b < 700):
                raise InputError(
                    f"{where}: bounds = {shown(bounds)} must be [{_BOUNDS[dist][0]}], with an sd above 0."
                )
            return {"dist": "lognormal", "median": math.exp(a), "gsd": math.exp(b)}
        case "triang":
            low, high, peak = (a, b, rest[0]) if rest else (0.0, a, b)
            if not 0 <= peak <= 1:
                raise InputError(f"{where}: the peak, {peak:g}, must be a share of the range, from 0 to 1.")
            return {
                "dist": "triangular",
                "low": low,
                "mode": min(low + peak * (high - low), high),
                "high": high,
            }
    return {"dist": "scipy", "name": "weibull_min", "args": [a, rest[0] if rest else 0.0, b], "keywords": {}}


def _read_file(path: str | PathLike[str]) -> dict[str, Any]:
    """Lines of name, two bounds, and optionally a group and a distribution. The format has no header."""
    problem: dict[str, list[Any]] = {"names": [], "bounds": [], "groups": [], "dists": []}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not line.strip(" \t,;") or line.lstrip(' \t"').startswith("#"):
            continue
        where, fields = f"{path}, line {number}", _split_fields(line)
        if not problem["names"] and not re.search(r"(?<![\w.])\.?\d", line):
            continue  # a title, a header or Excel's `sep=,`
        if (
            not 3 <= len(fields) <= 5
            or not all(map(is_number, fields[1:3]))
            or is_number("".join(fields[3:4]))
        ):
            raise InputError(
                f"{where}: {shown(line)} is not `name, bound, bound`, with a group and a distribution if "
                "any. Write decimals with a point."
            )
        name, _, _, group, dist = [*fields, "", ""][:5]
        if name.lower() in ("total", "sum"):
            warn(f"{where}: '{name}' was read as a parameter. If the line sums up the others, remove it.")
        marks = set() if ";" in line else {"."}
        problem["names"].append(name)
        problem["bounds"].append(to_numbers(fields[1:3], None, marks, lambda _, where=where: where))  # type: ignore[misc]
        problem["groups"].append(name if group in ("", "NA") else group)
        problem["dists"].append(dist or "unif")
    if not problem["names"]:
        raise InputError(f"{path} holds no parameter. Give each a line such as `q, 0.2, 1.5`.")
    return problem


def _split_fields(line: str) -> list[str]:
    splits = [next(csv.reader([line[:10_000]], delimiter=mark, skipinitialspace=True)) for mark in ";\t "]
    splits.insert(2, next(csv.reader([line[:10_000]], skipinitialspace=True)))
    splits = [[field.strip() for field in fields] for fields in splits]
    fields = next((each for each in splits if len(each) >= 3 and " " not in each[0]), splits[2])
    while fields and not fields[-1]:
        fields.pop()
    return fields
