"""A polynomial that stands in for an output on a Saltelli design, in shapes that are exactly orthonormal."""

import json
from functools import lru_cache

import numpy as np
from scipy.special import expit

from bloomrisk.array_basics import Array
from bloomrisk.samplers import Design, parse_distribution
from bloomrisk.sensitivity import polynomial

MOST_INPUTS = 24  # those of the strongest factors
MOST_TERMS = 128
ROWS_TO_CHOOSE_TERMS = 4096
SEARCH = polynomial.TermSearch(rounds=6, least_gain=1e-6, least_progress=0.05, most_parents=24, most_paired=5)
CELLS = 2**13  # of each input's quantiles; a shape is constant within a cell
SHAPES, POWERS = 10, 4
_NEWTON_STEPS, _RIDGE = 7, 0.05


class Surrogate:
    """One polynomial for each series, with the same terms in all.

    `rows` are (base point, role, series), and their uniforms `units` are (name, A or B, base point).
    """

    def __init__(self, design: Design, rows: Array, units: Array) -> None:
        self._design, factors = design, len(design.factors)
        strengths = ((rows[:, 1 : factors + 1] - rows[:, :1]) ** 2).mean(axis=0).max(axis=-1)
        order = np.argsort(-strengths[design.factor_of], kind="stable")[:MOST_INPUTS]
        # An input that changes nothing stays out, so that its indices stay exactly 0.
        self._inputs = [int(at) for at in order if strengths[design.factor_of[at]] > 0]
        factor_of = [design.factor_of[at] for at in self._inputs]
        crossed = [1 + factor for factor in dict.fromkeys(factor_of)][: factors - 1]
        roles = [0, design.rows_per_base - 1, *crossed][: max(ROWS_TO_CHOOSE_TERMS // len(rows), 2)]
        ends = self._look_up(units)
        shapes = np.concatenate([self._mix(ends, role) for role in roles], axis=-1)
        self._shapes = shapes
        self._values = rows[:, roles].swapaxes(0, 1).reshape(-1, rows.shape[-1])

        self._terms: list[polynomial.Term] = [()]
        if self._inputs:
            some, most = slice(ROWS_TO_CHOOSE_TERMS), min(MOST_TERMS, len(self._values) // 8)
            self._terms = polynomial.grow_shared_terms(
                [()], [*range(len(shapes))], shapes[..., some].copy(), self._values[some], most, SEARCH
            )
        self._table = table = polynomial.evaluate_terms(shapes, self._terms).astype(float)
        self.weights = np.linalg.solve(table @ table.T + 1e-6 * np.eye(len(table)), table @ self._values)
        self.uses = np.zeros((len(self._terms), factors))  # 1 where a term varies with a factor
        for row, term in zip(self.uses, self._terms, strict=True):
            row[[factor_of[at] for at, _ in term]] = 1

    def fit_log_odds(self, middle: float) -> Array:
        """For one series: the terms' weights in the log odds of a value above `middle`."""
        table, hits = self._table[:, :ROWS_TO_CHOOSE_TERMS], self._values[:ROWS_TO_CHOOSE_TERMS, 0] > middle
        # An edge is best drawn by the simplest terms; the others only round a polynomial's corners.
        ridge = np.diag(
            [_RIDGE * 4.0 ** min(sum(shape + 1 for _, shape in term) - 2, 8) for term in self._terms]
        )

        def measure_loss(weights: Array) -> float:
            return (
                np.logaddexp(0, np.where(hits, -1, 1) * (weights @ table)).sum()
                + weights @ ridge @ weights / 2
            )

        weights = np.zeros(len(table))
        for _ in range(_NEWTON_STEPS):
            chances = expit(weights @ table)
            curvature = (table * (chances * (1 - chances))) @ table.T + ridge
            step = np.linalg.solve(curvature, table @ (hits - chances) - ridge @ weights)
            weights = min((weights + length * step for length in (0.3, 1, 2)), key=measure_loss)
        return weights[:, None]

    def fit_product(self, zero: float) -> dict[int, Array]:
        """For one series that stays above `zero`: by input, a factor of its height for each of the cells."""
        logs = np.log(np.maximum(self._values[:, 0] - zero, -1e-6 * zero))
        terms: list[polynomial.Term] = [
            (),
            *(((at, shape),) for at in range(len(self._inputs)) for shape in range(SHAPES)),
        ]
        table = polynomial.evaluate_terms(self._shapes, terms)
        # The large values make the variance, so they count for more.
        weighted = table * np.exp((logs - logs.mean()) / 2).astype(np.float32)
        gram = (weighted @ table.T).astype(float) + np.diag([0] + [1.0] * (len(terms) - 1))
        weights = np.linalg.solve(gram, weighted @ logs)
        factors = {}
        for at, own, seen in zip(self._inputs, weights[1:].reshape(-1, SHAPES), self._shapes, strict=True):
            effects = own @ seen
            room = np.ptp(effects) / 4
            within = np.clip(own @ self._get_shapes(at), effects.min() - room, effects.max() + room)
            factors[at] = np.exp(within + weights[0] / len(self._inputs))
        return factors

    def evaluate(self, units: Array, weights: Array) -> tuple[Array, list[Array]]:
        """The polynomial as (base point, role, series), and its terms at A and at B as (term, base point)."""
        roles, factors, ends = self._design.rows_per_base, len(self._design.factors), self._look_up(units)
        tables = [polynomial.evaluate_terms(end, self._terms).astype(float) for end in ends]
        values = np.empty((roles, ends.shape[-1], weights.shape[1]))
        values[: factors + 1], values[factors + 1 :] = (table.T @ weights for table in tables)
        for role in range(1, roles - 1):  # It differs from A or B only in the terms of one factor.
            end, factor = divmod(role - 1, factors)
            if len(moved := np.flatnonzero(self.uses[:, factor])):
                table = polynomial.evaluate_terms(self._mix(ends, role), [self._terms[at] for at in moved])
                values[role] += (table - tables[end][moved]).T @ weights[moved]
        return values.swapaxes(0, 1), tables

    def _look_up(self, units: Array) -> Array:
        """The shapes as (A or B, input, shape, base point)."""
        shapes = np.empty((2, len(self._inputs), SHAPES, units.shape[-1]), np.float32)
        for place, at in enumerate(self._inputs):
            table = self._get_shapes(at)
            for end, cells in enumerate((units[at] * CELLS).astype(np.intp)):
                table.take(cells, axis=1, out=shapes[end, place], mode="clip")
        return shapes

    def _get_shapes(self, at: int) -> Array:
        return _tabulate_shapes(json.dumps(self._design.distributions[self._design.names[at]].spec))

    def _mix(self, ends: Array, role: int) -> Array:
        return ends[
            [self._design.source_by_role[at][role] for at in self._inputs], [*range(len(self._inputs))]
        ]


@lru_cache(maxsize=2 * MOST_INPUTS)
def _tabulate_shapes(spec: str) -> Array:
    values = parse_distribution(json.loads(spec), "").quantile((np.arange(CELLS) + 0.5) / CELLS)
    if not np.ptp(values):
        return np.zeros((SHAPES, CELLS), np.float32)
    return polynomial.make_shapes(values, SHAPES, POWERS)
