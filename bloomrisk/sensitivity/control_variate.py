"""The sums behind Sobol indices again, with most of their sampling error taken out by a surrogate.

The surrogate's own indices are known, so only what it misses has to be sampled. Each half of the scrambles
gets the surrogate that was fitted to the other half. The sums are then unbiased however badly it fits, and
their spread between scrambles still shows their error.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from bloomrisk.array_basics import Array
from bloomrisk.results.reader import Reader
from bloomrisk.samplers import Design
from bloomrisk.sensitivity.pick_freeze import Sums, sum_rows
from bloomrisk.sensitivity.summary import OutputSummary
from bloomrisk.sensitivity.surrogate import CELLS, Surrogate

# With more base points the plain error is a few thousandths, and a surrogate would take most of the time.
FEWEST_BASE_POINTS, MOST_BASE_POINTS = 128, 2**14
VALUES_A_BLOCK, MOST_BLOCKS = 2**22, 8
MORE_POINTS, MOST_MORE_POINTS = 8, 2**15  # at which the surrogate of an event is evaluated


def correct_sums(output: Reader, summary: OutputSummary, design: Design, is_sound: Array) -> list[Sums]:
    """Sums by scramble over the first base points, from each kind of surrogate that suits the output.

    Those of a series that is not `is_sound` mean nothing. To bound time and memory, there may be none.
    """
    values_a_point = max(design.rows_per_base * output.replicates, 2 * len(design.names))
    affordable = VALUES_A_BLOCK // (values_a_point * -(-output.series // MOST_BLOCKS))
    size = min(design.n, 1 << affordable.bit_length() >> 1)
    if size < FEWEST_BASE_POINTS or design.n > MOST_BASE_POINTS or not is_sound.any():
        return []
    more, is_single = min(MORE_POINTS * size, MOST_MORE_POINTS), output.series == 1
    is_event = (
        is_single
        and summary.jump[0] > 0
        and design.n < more <= VALUES_A_BLOCK // max(design.rows_per_base, len(design.names))
    )
    is_product = (
        is_single and not summary.jump[0] and 0 < summary.least[0] < summary.mean[0] < 5 * summary.sd[0]
    )
    units = design.base_units(0, more if is_event else size).reshape(
        len(design.names), 2, -1, design.scrambles
    )
    step, blocks, others = VALUES_A_BLOCK // (values_a_point * size), [], []
    for block in (slice(start, start + step) for start in range(0, output.series, step)):
        rows = output.take(np.arange(size * design.rows_per_base), block)[:, :, 0]
        rows = np.where(is_sound[block], summary.standardise(rows, block), 0)
        rows = rows.reshape(-1, design.scrambles, design.rows_per_base, *rows.shape[1:])
        zero, *ends = summary.standardise(np.array([0 * summary.least, summary.least, summary.most]))[:, 0]
        halves = []
        for own, surrogate in _fit_halves(rows, units, design):
            halves.append(
                _correct_by_polynomial(rows[:, own], units[:, :, : len(rows), own], surrogate, design)
            )
            if is_event:
                others.append(
                    _correct_by_chance(rows[:, own], units[..., own], surrogate, design, np.array(ends))
                )
            elif is_product:
                others.append(_correct_by_product(rows[:, own], units[..., own], surrogate, design, zero))
        blocks.append(_join(halves, axis=0))
    return [_join(blocks, axis=1), *([_join(others, axis=0)] if others else [])]


def _join(parts: list[Sums], axis: int) -> Sums:
    return {key: np.concatenate([part[key] for part in parts], axis) for key in parts[0]}


def _flatten(units: Array) -> Array:
    return units.reshape(*units.shape[:2], -1)


def _fit_halves(rows: Array, units: Array, design: Design) -> Iterator[tuple[slice, Surrogate]]:
    """Each half of the scrambles, with a surrogate that has not seen it.

    `rows` are (point, scramble, role, replicate, series), and `units` (name, A or B, point, scramble).
    """
    halves = slice(design.scrambles // 2), slice(design.scrambles // 2, None)
    for own, other in halves, halves[::-1]:
        seen = rows[:, other].mean(axis=3).reshape(-1, design.rows_per_base, rows.shape[-1])
        yield own, Surrogate(design, seen, _flatten(units[:, :, : len(rows), other]))


def _correct_by_polynomial(rows: Array, units: Array, surrogate: Surrogate, design: Design) -> Sums:
    """A partial variance is the polynomial's, that of the rest, and twice the covariance of the two."""
    factors, weights, uses = len(design.factors), surrogate.weights, surrogate.uses
    fitted, tables = surrogate.evaluate(_flatten(units), weights)
    fitted = fitted.reshape(*rows.shape[:3], -1)
    rest = rows - fitted[:, :, :, None]
    sums, count, rest = (
        sum_rows(rest, factors, design.second_order),
        len(rows) * rows.shape[3],
        rest.sum(axis=3),
    )
    products = sum(
        table.reshape(-1, *rows.shape[:2]).transpose(2, 0, 1) @ rest[:, :, role].swapaxes(0, 1)
        for table, role in zip(tables, (0, -1), strict=True)
    )
    parts = (weights * (count * weights + products)).swapaxes(1, 2)  # (scramble, series, term)
    orders = uses.sum(axis=1, keepdims=True)
    sums |= _sum_misses(rows, fitted[:, :, :, None])
    sums["values"] += 2 * count * weights[0]
    sums["squares"] += 2 * parts.sum(axis=-1)
    sums["first"] += parts @ (uses * (orders == 1))
    changes = (each[:, :, 1 : factors + 1] - each[:, :, :1] for each in (fitted, rest))
    sums["total"] += count * (weights**2).T @ uses + np.einsum("psft,psft->stf", *changes)
    for at in np.flatnonzero(orders == 2) if design.second_order else ():
        pair = np.flatnonzero(uses[at])
        sums["second"][..., pair, pair[::-1]] += parts[..., at, None]
    return sums


def _correct_by_product(rows: Array, units: Array, surrogate: Surrogate, design: Design, zero: float) -> Sums:
    """Inputs often multiply each other's effects, which takes a polynomial very many terms."""
    factors, count = len(design.factors), len(rows) * rows.shape[3]
    fitted, means, squares = np.ones(rows.shape[:3]), np.ones(factors), np.ones(factors)
    for at, table in surrogate.fit_product(zero).items():
        fitted *= table[(units[at] * CELLS).astype(np.intp)][design.source_by_role[at]].transpose(1, 2, 0)
        means[design.factor_of[at]] *= table.mean()
        squares[design.factor_of[at]] *= (table**2).mean()
    fitted = fitted[..., None, None] + zero
    mean, parts = means.prod(), squares / means**2 - 1
    exact = {
        "values": 2 * (mean + zero),
        "squares": 2 * (squares.prod() - mean**2 + (mean + zero) ** 2),
        "first": mean**2 * parts,
        "total": squares.prod() * parts / (1 + parts),
        "second": mean**2 * np.outer(parts, parts),
    }
    sums, own = (sum_rows(each, factors, design.second_order) for each in (rows, fitted))
    for key in sums.keys() - {"count"}:
        sums[key] = sums[key] - rows.shape[3] * own[key] + count * exact[key]
    return sums | _sum_misses(rows, fitted)


def _sum_misses(rows: Array, fitted: Array) -> Sums:
    """Powers of each base point's error in the mean square, to show whether a few points make most of it."""
    misses = np.einsum("psrnt,psrnt->pst", rows - fitted, rows + fitted) ** 2
    return {"misses": misses.sum(axis=0), "squared_misses": (misses**2).sum(axis=0)}


def _correct_by_chance(rows: Array, units: Array, surrogate: Surrogate, design: Design, ends: Array) -> Sums:
    """No polynomial follows an event's edge, but its log odds can. Their sums come from many more points."""
    weights, factors = surrogate.fit_log_odds(ends.mean()), len(design.factors)
    sums, rounds = sum_rows(rows, factors, design.second_order), units.shape[2] // len(rows)
    for turn, part in enumerate(np.split(units, rounds, axis=2)):
        fitted = ends[0] + np.ptp(ends) * expit(surrogate.evaluate(_flatten(part), weights)[0])
        own = sum_rows(fitted.reshape(*rows.shape[:3], 1, 1), factors, design.second_order)
        for key in sums.keys() - {"count"}:
            sums[key] = sums[key] + rows.shape[3] * (1 / rounds - (turn == 0)) * own[key]
    return sums
