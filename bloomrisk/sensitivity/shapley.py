"""Shapley effects from any plain sample, whatever the dependence between its parameters.

A set of parameters is worth the share of the variance that it predicts. We measure that by regression
on the terms of one sparse polynomial that use only those parameters, followed by a broken line that
straightens thresholds. What even all of them fail to predict is allowed for in every interval, but for
the part that is shown to be noise.
"""

from collections import Counter
from itertools import combinations, product
from math import comb

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.samplers.counters import draw_words, make_stream_keys
from bloomrisk.sensitivity import polynomial
from bloomrisk.sensitivity.estimates import compute_error_of_sum, stack_bounds
from bloomrisk.sensitivity.sample_method import PlainSample, SampleMethod, Scores, centre

EXACT_UP_TO = 10  # players; with more, the orders in which they join are sampled
ORDER_BATCHES = 16
MEMBERS_TO_CHOOSE_TERMS = 2**13
MOST_TERMS = 200
MOST_EXTRA_TERMS, MOST_PAIRED = 400, 16
CLOSE = 0.998  # a fit that explains so much needs no straightening
LEAST_BEND = 0.02  # of the variance, which it must explain to be worth its time for one series of many


class Shapley(SampleMethod):
    indices = ("shapley",)
    shortfall = (
        0.9,
        "The regression behind the Shapley effects explains {share} of the variance. The rest could belong "
        "to any parameter, and the intervals allow for it. A larger n narrows them.",
    )

    def __init__(self, sample: PlainSample) -> None:
        self.sample = sample
        self.shapes = np.array([polynomial.make_shapes(values) for values in sample.values])
        sets, self.weights = _list_coalitions(len(sample.players))
        player_of = {parameter: i for i, player in enumerate(sample.players) for parameter in player}
        self.known = sets[:, [player_of[parameter] for parameter in range(len(sample.values))]]
        self.dependent = _find_dependent(self.shapes, sample)

    @staticmethod
    def most_members(parameters: int, series: int) -> int:
        sets = 2**parameters if parameters <= EXACT_UP_TO else 4 * ORDER_BATCHES * parameters
        affordable = min(2**26 // sets, 2**18) // max(series // 4, 1)
        return max(1 << affordable.bit_length() - 1, 4096)

    def __call__(self, y: Array) -> Scores:
        return self.score_together(y[:, None])[0]

    def score_together(self, ys: Array) -> list[Scores]:
        """They share their terms, so that each set's regression is solved once for all of them."""
        ys = np.column_stack([centre(y) for y in ys.T])
        terms = self._choose_terms(ys)
        losses, residuals = self._measure_losses(terms, ys)
        misfits = self._bound_misfit(terms, residuals) if self.sample.noisy else np.ones(len(losses))
        return [self._share_out(*each) for each in zip(losses, misfits, strict=True)]

    def _share_out(self, losses: Array, misfit: float) -> Scores:
        """`losses` are (set, batch), from the empty set to the full one. At most `misfit` is not noise."""
        sample = self.sample
        worth = 1 - losses.sum(axis=1)
        by_orders = self.weights @ worth
        value, rest = by_orders.mean(axis=0), float(np.clip(1 - worth[-1], 0, 1))
        influence = (1 - worth)[:, None] * losses[0] - losses
        error = compute_error_of_sum((self.weights.mean(axis=0) @ influence).T)
        if len(by_orders) > 1:
            error = np.hypot(error, compute_error_of_sum(by_orders) / len(by_orders))
        # Terms too weak to be chosen are missed, most of all by parameters that stand in for others.
        bar = 2 * np.log(self.shapes[:, :, 0].size) + 2
        chance = bar / sample.size
        missed = 2 * bar / min(sample.size, MEMBERS_TO_CHOOSE_TERMS) if self.dependent else chance / 2
        half = sample.reach * error + missed
        if sample.noisy:
            misfit, reach = min(misfit, rest), sample.reach * compute_error_of_sum(influence[-1]) + missed
            index = np.c_[
                stack_bounds(value, value - half, value + half + misfit),
                stack_bounds(rest, rest - reach - misfit, rest + reach),
            ]
        else:
            shares = value / value.sum() if value.sum() > 0 else np.full_like(value, 1 / len(value))
            index = stack_bounds(shares, value - half, value + half + rest)
        return Scores({"shapley": index}, chance, 1 - rest)

    def _choose_terms(self, ys: Array) -> list[polynomial.Term]:
        shapes = np.ascontiguousarray(self.shapes[..., :MEMBERS_TO_CHOOSE_TERMS])
        ys, everyone = ys[:MEMBERS_TO_CHOOSE_TERMS], list(range(len(shapes)))
        terms: list[polynomial.Term] = [(), *(((parameter, 0),) for parameter in everyone)]
        most = min(MOST_TERMS, len(ys) // 8)
        terms = polynomial.grow_shared_terms(terms, everyone, shapes, ys, most)
        # Without a parameter, those that depend on it stand in for it, through terms of their own.
        for absent in self.dependent:
            for present in ([absent], [parameter for parameter in everyone if parameter != absent]):
                usable = [term for term in terms if all(parameter in present for parameter, _ in term)]
                extra = max(most // (2 * len(self.dependent)), 4)
                terms += polynomial.grow_shared_terms(usable, present, shapes, ys, extra)[len(usable) :]
        return terms

    def _measure_losses(self, terms: list[polynomial.Term], ys: Array) -> tuple[Array, Array]:
        """Squared errors as (series, set, batch), corrected for overfitting, and the full set's residuals."""
        table, size = polynomial.evaluate_terms(self.shapes, terms), len(ys)
        grams, products, squares = self._sum_by_batch(table, ys)
        gram, totals = grams.sum(axis=0), products.sum(axis=0)
        gram += 1e-9 * np.diag(np.diag(gram) + 1)
        needs = np.zeros((len(terms), len(self.shapes)), dtype=bool)
        for row, term in zip(needs, terms, strict=True):
            row[[parameter for parameter, _ in term]] = True
        usable = ~(~self.known @ needs.T)
        bent, residuals = _find_bent(np.linalg.solve(gram, totals).T.astype(np.float32) @ table, ys)
        coefficients = np.zeros((len(bent), *usable.shape), dtype=np.float32)
        losses = np.empty((ys.shape[1], len(usable), self.sample.batches))
        for at, use in enumerate(map(np.flatnonzero, usable)):
            found = np.linalg.solve(gram[use[:, None], use], totals[use])
            coefficients[:, at, use] = found[:, bent].T
            if not at or len(bent) < len(losses):
                changes = grams[:, use[:, None], use] @ found - 2 * products[:, use]
                loss = squares + np.einsum("bts,ts->bs", changes, found)
                losses[:, at] = loss.T * size / max(size - len(use) + 1, 1)
        for series, own in zip(bent, coefficients, strict=True):
            y = np.ascontiguousarray(ys[:, series])
            for start in range(1, len(usable), 32):
                for at, fit in enumerate(own[start : start + 32] @ table, start):
                    residual, bends = _straighten(fit.astype(float), y - fit)
                    free = max(size - usable[at].sum() + 1 - bends, 1)
                    losses[series, at] = np.bincount(self.sample.batch, residual * residual) * size / free
        return losses, residuals

    def _bound_misfit(self, terms: list[polynomial.Term], residuals: Array) -> Array:
        """For each series, the most that the parameters may explain of what looks like noise.

        Terms too weak to be chosen one by one show together, in what a much larger regression gains beyond
        chance. As much again is allowed for the terms that even it lacks.
        """
        shapes, residuals = self.shapes[..., :MEMBERS_TO_CHOOSE_TERMS], residuals[:, :MEMBERS_TO_CHOOSE_TERMS]
        size, singles = shapes.shape[-1], list(product(range(len(shapes)), range(polynomial.SHAPES)))
        # The parameters that were seen to matter come first, as their products are the likeliest to.
        uses = Counter(parameter for term in terms for parameter, _ in term)
        low = [(parameter, shape) for parameter, _ in uses.most_common(MOST_PAIRED) for shape in (0, 1, 2)]
        others: list[polynomial.Term] = [(single,) for single in singles]
        others += [tuple(sorted(pair)) for pair in combinations(low, 2) if pair[0][0] != pair[1][0]]
        others += [tuple(sorted(three)) for three in combinations(low[::3], 3)]
        others.sort(key=lambda term: sum(shape + 1 for _, shape in term) + len(term))
        larger = list(dict.fromkeys([*terms, *others]))[: len(terms) + min(MOST_EXTRA_TERMS, size // 16)]
        basis = polynomial.orthonormalise(polynomial.evaluate_terms(shapes, larger))
        squares, leverage = residuals**2, np.einsum("tm,tm->m", basis, basis)
        total, count = squares.sum(axis=1), float(leverage.sum())
        by_chance = squares @ leverage * max(1 - len(terms) / count, 0)
        gain = (((residuals @ basis.T) ** 2).sum(axis=1) - by_chance) / (1 - count / size)
        error = by_chance * np.sqrt(2 / max(count - len(terms), 1))
        return np.maximum(2 * np.maximum(gain, 0) + 2 * error, 0.01 * total) * self.sample.size / size

    def _sum_by_batch(self, table: Array, ys: Array) -> tuple[Array, Array, Array]:
        """Each batch's products of the terms with each other and with the series, and the series' squares."""
        sums = []
        for batch in range(self.sample.batches):
            members = np.flatnonzero(self.sample.batch == batch)
            part, own = table[:, members].astype(float), ys[members]
            sums.append((part @ part.T, part @ own, (own * own).sum(axis=0)))
        grams, products, squares = map(np.array, zip(*sums, strict=True))
        return grams, products, squares


def _find_bent(fits: Array, ys: Array) -> tuple[list[int], Array]:
    """The series whose fits by all the parameters are worth straightening, and each series' residuals."""
    bent, residuals = [], ys.T - fits
    for series, (fit, residual) in enumerate(zip(fits, residuals, strict=True)):
        if (left := residual @ residual) > 1 - CLOSE:
            rest = _straighten(fit.astype(float), residual)[0]
            if len(fits) == 1 or left - rest @ rest > LEAST_BEND:
                bent.append(series)
                residual[:] = rest
    return bent, residuals


def _find_dependent(shapes: Array, sample: PlainSample) -> list[int]:
    """The parameters whose value or square is correlated with another's."""
    low_orders = shapes[:, :2].reshape(-1, sample.size)
    parts = (low_orders[:, sample.batch == batch] for batch in range(sample.batches))
    grams = np.array([part @ part.T / sample.size for part in parts])
    links = np.abs(grams.sum(axis=0) - np.eye(len(low_orders)))
    # Within a scramble some pairs of Sobol coordinates are linked, but not in the same way in each.
    is_real = links > np.maximum(max(0.05, 4 / np.sqrt(sample.size)), 4 * compute_error_of_sum(grams))
    return np.unique(np.flatnonzero(is_real.any(axis=1)) // 2).tolist()


def _straighten(fit: Array, residual: Array) -> tuple[Array, int]:
    """The residual less a broken line in the fit, if that helps beyond chance, and the numbers fitted."""
    size, spread = len(fit), np.sqrt(fit @ fit / len(fit))
    count = int(np.clip(np.sqrt(size) / 3, 2, 48))
    if spread == 0:
        return residual, 0
    bins = np.clip((fit / (5 * spread) + 0.5) * count, 0, count - 1).astype(np.intp)
    members, sum_x, sum_xx, sum_r, sum_xr = (
        np.bincount(bins, weights, count) for weights in (None, fit, fit * fit, residual, fit * residual)
    )
    members = np.where(members >= 8, members, np.inf)  # a line through fewer would only memorise them
    variation, covariation = sum_xx - sum_x**2 / members, sum_xr - sum_x * sum_r / members
    has_slope = np.isfinite(members) & (variation > 1e-9 * sum_xx)
    slope = covariation / np.where(has_slope, variation, np.inf)
    gain, fitted = (
        (sum_r**2 / members + slope * covariation).sum(),
        int(np.isfinite(members).sum() + has_slope.sum()),
    )
    if gain * size < (fitted + 3 * np.sqrt(2 * fitted)) * (residual @ residual):
        return residual, 0
    return residual - ((sum_r - slope * sum_x) / members)[bins] - slope[bins] * fit, fitted


def _list_coalitions(players: int) -> tuple[Array, Array]:
    """Sets as (set, player), from empty to full, and weights (batch, player, set) that give the effects."""
    if players <= EXACT_UP_TO:
        sets = (np.arange(2**players)[:, None] >> np.arange(players) & 1).astype(bool)
        others = sets.sum(axis=1, keepdims=True) - sets
        chances = 1 / (players * np.array([comb(players - 1, count) for count in range(players)]))
        return sets, (np.where(sets, 1, -1) * chances[others]).T[None]
    draws = draw_words(make_stream_keys(0, "orders", 2 * ORDER_BATCHES)[:, None], np.arange(players))
    forward = draws.argsort(axis=1).reshape(ORDER_BATCHES, 2, players)
    # Each order with its reverse, which shares out the interaction of any two players exactly.
    places = np.concatenate([forward, players - 1 - forward], axis=1)
    joined = places[..., None, :] < np.arange(players + 1)[:, None]
    sets, which = np.unique(joined.reshape(-1, players), axis=0, return_inverse=True)
    which = which.reshape(joined.shape[:-1])
    weights = np.zeros((ORDER_BATCHES, players, len(sets)))
    batch, _, player = np.indices(places.shape)
    for offset, sign in ((1, 1), (0, -1)):
        np.add.at(weights, (batch, player, np.take_along_axis(which, places + offset, axis=2)), sign / 4)
    return sets, weights
