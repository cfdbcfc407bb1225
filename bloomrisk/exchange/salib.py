"""SALib's problem dicts and parameter files, as a `[parameters]` table."""

import csv
import math
import re
from collections import Counter
from collections.abc import KeysView, Mapping, ValuesView
from numbers import Real
from os import PathLike
from typing import Any

from bloomrisk.errors import InputError, shown, suggest, warn
from bloomrisk.exchange.naming import make_name, split_unit
from bloomrisk.files import read_text
from bloomrisk.files.numbers import is_number, to_numbers
from bloomrisk.models.names import RESERVED, check_name, normalise_name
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
        The distributions that SALib would draw from, by name; `P load` becomes `P_load`, with a warning.
        Groups belong under `[sampling]`, so a warning gives the line to add there.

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
        _read_entries(problem, key, len(names), where) if _to_list(problem.get(key)) else default
        for key, default in (("dists", ["unif"] * len(names)), ("groups", names))
    )
    if problem.get("num_vars", len(names)) != len(names):
        raise InputError(
            f"{where}: num_vars = {shown(problem['num_vars'])}, but there are {len(names)} names."
        )
    table: dict[str, dict[str, Any]] = {}
    members: dict[str, list[str]] = {}
    for name, numbers, dist, group in zip(_convert_names(names, where), bounds, dists, groups, strict=True):
        table[name] = parse_distribution(
            _convert_distribution(dist, numbers, f"{where}: {name}"), f"{where}: {name}"
        ).spec
        # pandas gives NaN for a blank cell, and the parameters without a group are not one group.
        members.setdefault(name if group in (None, "") or group != group else str(group), []).append(name)
    if joined := {label: each for label, each in members.items() if len(each) > 1}:
        listed = ", ".join(f"{label!r} = {each}" for label, each in joined.items())
        warn(f"{where} has groups. To keep them, add this under [sampling]: groups = {{ {listed} }}")
    return table


def _convert_names(written: list[Any], where: str) -> list[str]:
    """As `import_runs` names the columns of the same problem's runs."""
    texts = [normalise_name(str(each)).strip() for each in written]
    if twice := [text for text, count in Counter(texts).items() if count > 1]:
        raise InputError(f"{where}: names: '{twice[0]}' is there twice. Remove one.")
    # Those that need no change come first, so that none of them is displaced.
    names = {text: text for text in texts if re.fullmatch(r"[^\W\d_]\w*", text) and text not in RESERVED}
    for text in texts:
        if text not in names:
            names[text] = make_name(split_unit(text, texts)[0], names.values())
    if changed := [f"{shown(text)} is {name}" for text, name in names.items() if name != text]:
        warn(f"{where}: expressions need plain names, so {', '.join(changed)} here.")
    return [check_name(names[text], f"{where}: names") for text in texts]


def _to_list(entries: Any) -> Any:
    """From NumPy, pandas or a dict's keys, which SALib takes too."""
    if isinstance(entries, tuple | KeysView | ValuesView):
        return list(entries)
    return entries.tolist() if hasattr(entries, "tolist") else entries


def _read_entries(problem: Mapping[str, Any], key: str, size: int | None, where: str) -> list[Any]:
    entries = _to_list(problem.get(key))
    if not isinstance(entries, list) or not entries or len(entries) != (size or len(entries)):
        wanted = f"one entry for each of the {size} names" if size else "the parameters' names"
        raise InputError(f"{where}: {key} = {shown(entries)} must be a list with {wanted}.")
    return list(entries)


def _convert_distribution(dist: Any, bounds: Any, where: str) -> dict[str, Any]:
    if not isinstance(dist, str) or dist not in _BOUNDS:
        raise InputError(
            f"{where}: {shown(dist)} is no distribution of SALib's. {suggest(str(dist), _BOUNDS)}"
        )
    bounds = _to_list(bounds)
    is_numbers = isinstance(bounds, list) and all(isinstance(each, Real) for each in bounds)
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
            or (is_number(fourth := "".join(fields[3:4])) and not re.fullmatch(r"\d+(\.0*)?", fourth))
            or is_number("".join(fields[4:5]))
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
    numbered = [group for group in problem["groups"] if is_number(group)]
    if numbered and len(set(numbered)) == len(numbered):  # If any is shared, the line to add says as much.
        warn(
            f"{path}: a line's third number was read as its group, as SALib reads it. If it is a usual "
            "value or a decimal comma's digits, remove it or write the decimals with a point."
        )
    return problem


def _split_fields(line: str) -> list[str]:
    splits = [next(csv.reader([line[:10_000]], delimiter=mark, skipinitialspace=True)) for mark in ";\t "]
    splits.insert(2, next(csv.reader([line[:10_000]], skipinitialspace=True)))
    splits = [[field.strip() for field in fields] for fields in splits]
    fields = next((each for each in splits if len(each) >= 3 and all(map(is_number, each[1:3]))), splits[2])
    while fields and not fields[-1]:
        fields.pop()
    return fields
