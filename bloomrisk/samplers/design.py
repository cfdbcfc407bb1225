"""A design: which values and which noise each member gets, from the seed and its index alone."""

import base64
import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bloomrisk.samplers import patterns
from bloomrisk.samplers.copula import Correlation, correlate, find_linked_sets
from bloomrisk.samplers.counters import Indices, Words, draw_words, make_stream_keys
from bloomrisk.samplers.distributions import Distribution, Floats
from bloomrisk.samplers.sobol_points import SCRAMBLES, make_sobol_points
from bloomrisk.samplers.specs import parse_distribution

METHODS = ("saltelli", "sobol", "lhs", "random", "morris", "efast", "grid", "table")
NOISE = "noise"
_FEW_VALUES = 12


@dataclass(frozen=True, eq=False)
class Design:
    """Made and checked by `make_design`.

    Members come in runs of `rows_per_base` that share a base point, so member m has the base point
    m // rows_per_base and the role m % rows_per_base. The roles of a Saltelli design are A, AB_1..AB_k,
    (BA_1..BA_k,) B over its k `factors`; those of a Morris design are the steps of a trajectory.
    """

    method: str
    distributions: dict[str, Distribution]
    n: int
    seed: int
    noisy: bool = False
    second_order: bool = False
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    correlations: tuple[Correlation, ...] = ()
    replicates: int = 1
    table: dict[str, Floats] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    populations: int = 0  # of a posterior; independent of each other, and dealt out in turn
    listed: tuple[str, ...] = ()  # in a Morris design, the inputs that take each of their own few values

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.table, *self.distributions)

    @cached_property
    def factors(self) -> dict[str, tuple[str, ...]]:
        """What is varied as one, and its parameters. On a noisy Saltelli design the last is `noise`."""
        links = [*self.groups.values()]
        if self.method == "saltelli":
            # Swapping a correlated set whole keeps every row a draw from the joint distribution.
            links += [pair[:2] for pair in self.correlations]
        labels = {frozenset(members): label for label, members in self.groups.items()}
        sets = find_linked_sets(self.names, links)
        factors = {labels.get(frozenset(members), "+".join(members)): members for members in sets}
        return factors | ({NOISE: ()} if self.noisy and self.method == "saltelli" else {})

    @property
    def ungrouped_correlations(self) -> list[Correlation]:
        """The correlated pairs that no group holds whole. They leave Sobol indices undefined."""
        groups = [set(members) for members in self.groups.values()]
        return [pair for pair in self.correlations if not any(set(pair[:2]) <= group for group in groups)]

    @property
    def rows_per_base(self) -> int:
        if self.method == "saltelli":
            return len(self.factors) * (2 if self.second_order else 1) + 2
        return len(self.factors) + 1 if self.method == "morris" else 1

    @property
    def size(self) -> int:
        """The number of members. Replicates are a dimension of their own and do not count."""
        if self.method == "grid":
            return math.prod(self.grid_shape)
        if self.method == "efast":
            return self.n * len(self.names) * patterns.EFAST_CURVES
        return self.n * self.rows_per_base

    @property
    def grid_shape(self) -> tuple[int, ...]:
        choices = map(_list_possible_values, self.distributions.values())
        return tuple(self.n if values is None else len(values) for values in choices)

    @property
    def extends(self) -> bool:
        """Whether a larger `n` keeps every member as it is."""
        return self.method in ("saltelli", "sobol", "random", "morris")

    @property
    def is_random_sample(self) -> bool:
        """Whether the share of members in which something happens estimates its probability."""
        return self.method not in ("morris", "efast", "grid")

    @property
    def scrambles(self) -> int:
        """How many parts of equal size can be compared to estimate the error; 1 if it has no such parts."""
        if self.populations:
            return self.populations
        if self.method == "lhs":
            return patterns.count_latin_slices(self.n)
        return min(SCRAMBLES, self.n) if self.method in ("saltelli", "sobol") else 1

    @cached_property
    def repeats(self) -> Indices | None:
        """For a table that lists parameter sets again and again, the first row of each row's set."""
        if not self.table or self.distributions or self.populations:
            return None
        keys = np.zeros(self.n, np.uint64)
        for column in self.table.values():
            keys = draw_words(keys ^ (column + 0.0).view(np.uint64), np.ones(1, np.int64))
        _, first, sets, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        if len(counts) > 0.99 * self.n:
            return None
        # Columns with few values make equal rows by chance, and those are independent all the same.
        shares = (np.unique(column, return_counts=True)[1] / self.n for column in self.table.values())
        by_chance = math.prod(share @ share for share in shares) * self.n**2
        return first[sets] if counts @ (counts - 1) > 3 * by_chance + 10 else None

    @cached_property
    def crowding(self) -> float:
        """How many draws of a posterior are worth one independent draw, at least 1. For other designs, 0."""
        if not self.populations:
            return 0
        ratios = []
        for column in self.table.values():
            slices = np.searchsorted(np.quantile(column, np.arange(1, 8) / 8), column)
            for flags in (slices == each for each in np.unique(slices) if np.ptp(slices)):
                shares = [flags[first :: self.populations].mean() for first in range(self.populations)]
                ratios.append(np.var(shares, ddof=1) * self.n / self.populations / flags.var())
        return max(float(np.mean(ratios or [1])), 1)

    def base_point(self, members: Indices) -> Indices:
        return members // self.rows_per_base

    def scramble(self, members: Indices) -> Indices:
        return self.base_point(members) % self.scrambles

    def rows(self, start: int, stop: int) -> dict[str, Floats]:
        """The values of members start to stop, by name: contiguous float64 arrays."""
        if not 0 <= start <= stop <= self.size:
            raise IndexError(f"members {start} to {stop} are not within a design of {self.size}")
        given = {name: column[start:stop].copy() for name, column in self.table.items()}
        if not self.distributions or start == stop:
            return given | {name: np.empty(0) for name in self.distributions}
        if self.method == "saltelli":
            return self._saltelli_rows(start, stop)
        if self.method == "morris":
            return self._morris_rows(start, stop)
        if self.method == "grid":
            return self._grid_rows(start, stop)
        return given | self.values_at(self.units(start, stop))

    def keys(self, start: int, stop: int, replicate: int = 0) -> Words:
        """The noise keys of members start to stop. Members with one key get the same noise."""
        base, role = np.divmod(np.arange(start, stop), self.rows_per_base)
        if self.method == "saltelli":
            base = 2 * base + self._takes_from_b(len(self.factors) - 1 if self.noisy else None)[role]
        return draw_words(make_stream_keys(self.seed, f"noise {replicate}", 1)[0], base)

    def with_n(self, n: int) -> "Design":
        """The same design with another base size, which must suit the method."""
        return replace(self, n=n, notes=())

    def to_json(self) -> dict[str, Any]:
        """Plain data for `json.dumps`."""
        data = {item.name: getattr(self, item.name) for item in fields(self)}
        return data | {
            # Lists of pairs, since their order matters and a store may sort the keys of a table.
            "distributions": [[name, each.spec] for name, each in self.distributions.items()],
            "table": [[name, encode_column(column)] for name, column in self.table.items()],
            "groups": {label: list(members) for label, members in self.groups.items()},
            "correlations": [list(pair) for pair in self.correlations],
            "notes": list(self.notes),
            "listed": list(self.listed),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Design":
        parts: dict[str, Any] = {
            "distributions": {name: parse_distribution(spec, name) for name, spec in data["distributions"]},
            "table": {name: decode_column(text) for name, text in data["table"]},
            "groups": {label: tuple(members) for label, members in data["groups"].items()},
            "correlations": tuple(map(tuple, data["correlations"])),
            "notes": tuple(data["notes"]),
            "listed": tuple(data.get("listed", ())),
        }
        return cls(**data | parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self.to_json() | {"notes": []} == other.to_json() | {"notes": []}

    @cached_property
    def factor_of(self) -> list[int]:
        """For each name, the position of its factor."""
        position = {name: i for i, members in enumerate(self.factors.values()) for name in members}
        return [position[name] for name in self.names]

    def units(self, start: int, stop: int) -> Floats:
        """The independent uniforms behind members of a design with no roles, as (name, member)."""
        dimensions, index = len(self.distributions), np.arange(start, stop)
        if self.method == "sobol":
            return make_sobol_points(self.seed, dimensions, start, stop)
        if self.method == "lhs":
            return patterns.draw_latin_points(self.seed, dimensions, index, self.n)
        if self.method == "efast":
            return patterns.make_efast_points(self.seed, dimensions, index, self.n)
        return patterns.draw_random_points(self.seed, dimensions, index)

    def values_at(self, units: Floats) -> dict[str, Floats]:
        """The values, correlated as asked, that independent uniforms (name, ...) stand for."""
        if self.correlations:
            units = units.copy()
            correlate(units, list(self.distributions), self.correlations)
        return {
            name: each.quantile(u) for (name, each), u in zip(self.distributions.items(), units, strict=True)
        }

    def _takes_from_b(self, factor: int | None) -> NDArray[np.bool_]:
        """For each role of a Saltelli design, whether this factor has its value from B."""
        crossed = np.arange(len(self.factors)) == factor
        return np.concatenate([[False], crossed, ~crossed if self.second_order else crossed[:0], [True]])

    def _covering_bases(self, start: int, stop: int) -> tuple[int, int, slice]:
        """The first and last base points of these members, and where the members lie among their rows."""
        first, last = start // self.rows_per_base, -(-stop // self.rows_per_base)
        return first, last, slice(start - first * self.rows_per_base, stop - first * self.rows_per_base)

    @cached_property
    def source_by_role(self) -> list[Indices]:
        """For each name and each role of a Saltelli design: 0 where the value is A's, 1 where it is B's."""
        return [self._takes_from_b(factor).astype(np.int64) for factor in self.factor_of]

    def base_units(self, first: int, last: int) -> Floats:
        """The independent uniforms behind base points of a Saltelli design, as (name, A or B, point)."""
        return make_sobol_points(self.seed, 2 * len(self.names), first, last).reshape(len(self.names), 2, -1)

    def _saltelli_rows(self, start: int, stop: int) -> dict[str, Floats]:
        first, last, wanted = self._covering_bases(start, stop)
        pairs = self.values_at(self.base_units(first, last))
        return {
            name: np.ascontiguousarray(a_and_b[sources].T).reshape(-1)[wanted]
            for (name, a_and_b), sources in zip(pairs.items(), self.source_by_role, strict=True)
        }

    def _morris_rows(self, start: int, stop: int) -> dict[str, Floats]:
        first, last, wanted = self._covering_bases(start, stop)
        levels = patterns.draw_morris_levels(self.seed, self.factor_of, self.morris_counts, first, last)[
            :, wanted
        ]
        return {name: self.morris_values[name][level] for name, level in zip(self.names, levels, strict=True)}

    @cached_property
    def morris_values(self) -> dict[str, Floats]:
        """Each input's value at each of its levels."""
        every = np.arange(patterns.MORRIS_LEVELS)
        return {
            name: list_few_values(each)
            if name in self.listed
            else each.quantile(patterns.space_levels(every, len(every), each.fills_its_range))
            for name, each in self.distributions.items()
        }

    @cached_property
    def morris_counts(self) -> list[int]:
        return [len(values) * (name in self.listed) for name, values in self.morris_values.items()]

    def _grid_rows(self, start: int, stop: int) -> dict[str, Floats]:
        rest, rows = np.arange(start, stop), {}
        for (name, each), count in reversed(
            list(zip(self.distributions.items(), self.grid_shape, strict=True))
        ):
            rest, level = np.divmod(rest, count)
            values = _list_possible_values(each)
            units = patterns.space_levels(level, count, each.fills_its_range)
            rows[name] = each.quantile(units) if values is None else values[level]
        return {name: rows[name] for name in self.names}


def list_few_values(distribution: Distribution) -> Floats:
    """All the values of a choice, or of a bounded count that has few. Of any other distribution, none."""
    if (values := _list_possible_values(distribution)) is not None:
        return values
    if distribution.spec["dist"] == "scipy" and distribution.is_bounded:
        tried = distribution.quantile(np.linspace(0.01, 0.99, 97))
        low, high = distribution.support
        if (tried % 1 == 0).all() and high - low < _FEW_VALUES:
            return np.arange(low, high + 1)
    return np.empty(0)


def _list_possible_values(distribution: Distribution) -> Floats | None:
    spec = distribution.spec
    if spec["dist"] != "choice":
        return None
    return np.unique(
        np.compress(np.array(spec.get("weights", [1] * len(spec["values"]))) > 0, spec["values"])
    )


def decode_column(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f8")


def encode_column(column: Floats) -> str:
    return base64.b64encode(column.astype("<f8").tobytes()).decode("ascii")
