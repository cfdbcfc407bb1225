"""Checks the `[sampling]` choices against each other, and makes the design."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.samplers.copula import Correlation, build_score_correlations
from bloomrisk.samplers.design import METHODS, NOISE, Design, list_few_values
from bloomrisk.samplers.distributions import Distribution, Floats
from bloomrisk.samplers.patterns import EFAST_MINIMUM

DEFAULT_N = 1024
MAX_N = 2**32
MAX_PARAMETERS = 1000


def make_design(
    method: str,
    names: Sequence[str],
    distributions: Sequence[Distribution] | Mapping[str, Distribution],
    n: int | None = None,
    seed: int | None = None,
    *,
    noisy: bool = False,
    second_order: bool = False,
    groups: Mapping[str, Sequence[str]] | None = None,
    correlations: Sequence[Sequence[Any]] | None = None,
    replicates: int = 1,
    table: Mapping[str, ArrayLike] | None = None,
    where: str = "sampling",
) -> Design:
    """The design over `names`, whose distributions are given in that order or by name.

    Without `n` the default applies, and without `seed` one is drawn. The method "table" takes its
    columns in `table`, and draws any other name at random. What was adjusted is in the design's `notes`.
    """
    if method not in METHODS:
        raise InputError(f"{where}.method: {shown(method)} is not a method. {suggest(str(method), METHODS)}")
    columns = _check_table(method, table, where)
    if not isinstance(distributions, Mapping):
        drawn = [name for name in names if name not in columns]
        distributions = dict(zip(drawn, distributions, strict=True))
    by_name = {name: distributions[name] for name in names if name not in columns}
    names = [*columns, *by_name]
    if len(names) > MAX_PARAMETERS:
        raise InputError(
            f"{where}: {len(names)} parameters are uncertain; the limit is {MAX_PARAMETERS}. Fix some."
        )
    if second_order and method != "saltelli":
        raise InputError(
            f'{where}.second_order: pairs need method = "saltelli", not "{method}". Change either.'
        )
    if correlations and method not in ("saltelli", "sobol", "lhs", "random"):
        raise InputError(
            f'{where}.correlations: method = "{method}" cannot follow correlations. Use "sobol", "lhs" or '
            '"random", which are ranked by Shapley effects.'
        )
    if not names:
        method, second_order = "random", False  # only the noise differs between members, if anything does
    size, notes = _choose_base_size(method, n, len(names), columns, noisy, where)
    design = Design(
        method=method,
        distributions=by_name,
        n=size,
        seed=secrets.randbits(31) if seed is None else _check_whole(seed, "seed", 0, 2**64 - 1),
        noisy=bool(noisy),
        second_order=bool(second_order),
        groups=_check_groups(groups or {}, names, f"{where}.groups"),
        correlations=_check_correlations(correlations or (), names, f"{where}.correlations"),
        replicates=_check_whole(replicates, f"{where}.replicates", 1, MAX_N),
        table=columns,
        listed=tuple(name for name in by_name if method == "morris" and list_few_values(by_name[name]).size),
    )
    if method == "grid" and design.size > MAX_N:
        raise InputError(
            f"{where}.n: a grid with {size} values for each of {len(names)} parameters has more than "
            f'{MAX_N:,} members. Lower n, or use method = "sobol".'
        )
    if method == "saltelli" and design.ungrouped_correlations:
        notes.append(
            "Correlated parameters have no Sobol indices of their own. Put each correlated set in one of "
            '`groups`, or use method = "sobol", which is ranked by Shapley effects and needs fewer runs.'
        )
    return replace(design, notes=tuple(notes))


def _check_whole(value: Any, where: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{where}: must be a whole number from {least} to {most:,}, got {shown(value)}.")
    return int(value)


def _choose_base_size(
    method: str, n: int | None, dimensions: int, columns: dict[str, Floats], noisy: bool, where: str
) -> tuple[int, list[str]]:
    if columns:
        rows = len(next(iter(columns.values())))
        return rows, [] if n in (None, rows) else [f"n = {n} is ignored: the table has {rows} rows."]
    if n is None:
        if method == "grid":
            return max(2, round(DEFAULT_N ** (1 / dimensions))), []
        return DEFAULT_N if dimensions or noisy else 1, []
    n = _check_whole(n, f"{where}.n", 1, MAX_N)
    if method == "efast" and n < EFAST_MINIMUM:
        raise InputError(
            f"{where}.n: eFAST needs at least {EFAST_MINIMUM} points on a curve, got {n}. Try 1024."
        )
    if method in ("saltelli", "sobol") and n & (n - 1):
        rounded = 1 << n.bit_length()
        return rounded, [f"n = {n} was rounded up to {rounded}: Sobol points are balanced at a power of two."]
    return n, []


def _check_table(method: str, table: Mapping[str, ArrayLike] | None, where: str) -> dict[str, Floats]:
    if (method == "table") != bool(table):
        raise InputError(
            f'{where}: method = "table" and a `file` with a column for each parameter go together.'
        )
    columns = {name: np.array(column, dtype=float) for name, column in (table or {}).items()}
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 or shape == (0,) for shape in shapes):
        raise InputError(f"{where}: the table's columns must have the same number of rows, at least one.")
    for name, column in columns.items():
        if (bad := np.flatnonzero(~np.isfinite(column))).size:
            raise InputError(
                f"{where}: row {bad[0] + 1} of the table has {column[bad[0]]} for {shown(name)}. Give a "
                "finite number there, or remove the row."
            )
    return columns


def _find_uncertain(name: object, names: Sequence[str], where: str) -> str:
    """The design's name for a parameter, or for a state whose start is uncertain."""
    for spelling in (name, f"{name}_initial"):
        if isinstance(spelling, str) and spelling in names:
            return spelling
    raise InputError(f"{where}: {shown(name)} has no distribution in this study. {suggest(str(name), names)}")


def _check_groups(
    groups: Mapping[str, Sequence[str]], names: Sequence[str], where: str
) -> dict[str, tuple[str, ...]]:
    checked: dict[str, tuple[str, ...]] = {}
    home: dict[str, str] = {}
    for label, members in groups.items():
        if not isinstance(members, list | tuple) or not members:
            raise InputError(
                f'{where}.{label}: {shown(members)} is no list of parameters. Write one like ["q", "f"].'
            )
        checked[label] = tuple(_find_uncertain(name, names, f"{where}.{label}") for name in members)
        for name in checked[label]:
            if name in home:
                raise InputError(
                    f"{where}.{label}: '{name}' is in the group '{home[name]}' already. List it once."
                )
            home[name] = label
    for label in checked:
        if label == NOISE or (label in names and label not in home):
            raise InputError(f"{where}: {shown(label)} names another row of the ranking. Rename the group.")
    return checked


def _check_correlations(
    correlations: Sequence[Sequence[Any]], names: Sequence[str], where: str
) -> tuple[Correlation, ...]:
    checked: dict[frozenset[str], Correlation] = {}
    for entry in correlations:
        is_triple = isinstance(entry, list | tuple) and len(entry) == 3
        if not is_triple or not isinstance(entry[2], Real) or isinstance(entry[2], bool):
            raise InputError(f'{where}: {shown(entry)} is no [name, name, number] like ["q", "f", 0.6]].')
        first, second = (_find_uncertain(name, names, where) for name in entry[:2])
        if first == second or frozenset((first, second)) in checked:
            raise InputError(f"{where}: {shown(entry)} repeats a name or a pair. List each pair once.")
        if entry[2] <= -1 or not entry[2] < 1:
            raise InputError(
                f"{where}: the correlation of '{first}' and '{second}' must lie strictly between -1 and 1, "
                f"got {shown(entry[2])}. If one fixes the other, write it as an expression of that one."
            )
        checked[frozenset((first, second))] = (first, second, float(entry[2]))
    pairs = tuple(pair for pair in checked.values() if pair[2] != 0)
    if pairs and np.linalg.eigvalsh(build_score_correlations(names, pairs))[0] < 1e-12:
        raise InputError(
            f"{where}: {shown([list(pair) for pair in pairs], 200)} cannot all hold at once. "
            "A pair that is not listed counts as 0: list it, or weaken the others."
        )
    return pairs
