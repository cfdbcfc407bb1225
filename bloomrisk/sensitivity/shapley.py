"""Shapley effects from any plain sample, whatever the dependence between its parameters.

A set of parameters is worth the share of the variance that it predicts. We measure that by regression
on the terms of one sparse polynomial that use only those parameters, followed by a broken line that
straightens thresholds. What even all of them fail to predict is allowed for in every interval.
"""

from math import comb

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.samplers.counters import random_words, stream_keys
from bloomrisk.sensitivity import polynomial
from bloomrisk.sensitivity.estimates import error_of_sum, stack_bounds
from bloomrisk.sensitivity.sample_method import PlainSample, SampleMethod, Scores, centre

EXACT_UP_TO = 10  # players; with more, the orders in which they join are sampled
ORDER_BATCHES = 16
MEMBERS_TO_CHOOSE_TERMS = 2**13
MOST_TERMS = 200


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
        y, sample = centre(y), self.sample
        terms = self._terms(y)
        losses = self._losses(terms, y)  # (set, batch); the first set is empty and the last is full
        worth = 1 - losses.sum(axis=1)
        by_orders = self.weights @ worth
        value, rest = by_orders.mean(axis=0), float(np.clip(1 - worth[-1], 0, 1))
        influence = (1 - worth)[:, None] * losses[0] - losses
        error = error_of_sum((self.weights.mean(axis=0) @ influence).T)
        if len(by_orders) > 1:
            error = np.hypot(error, error_of_sum(by_orders) / len(by_orders))
        # Terms too weak to be chosen are missed, most of all by parameters that stand in for others.
        bar = 2 * np.log(self.shapes[:, :, 0].size) + 2
        chance = bar / sample.size
        missed = 2 * bar / min(sample.size, MEMBERS_TO_CHOOSE_TERMS) if self.dependent else chance / 2
        half = sample.reach * error + missed
        if sample.noisy:
            # Noise and misfit cannot be told apart here, so the noise may be anything up to the rest.
            rest_high = rest + sample.reach * error_of_sum(influence[-1])
            index = np.c_[
                stack_bounds(value, value - half, value + half + rest), stack_bounds(rest, 0, rest_high)
            ]
        else:
            shares = value / value.sum() if value.sum() > 0 else np.full_like(value, 1 / len(value))
            index = stack_bounds(shares, value - half, value + half + rest)
        return Scores({"shapley": index}, chance, 1 - rest)

    def _terms(self, y: Array) -> list[polynomial.Term]:
        shapes = np.ascontiguousarray(self.shapes[..., :MEMBERS_TO_CHOOSE_TERMS])
        y, everyone = y[:MEMBERS_TO_CHOOSE_TERMS], list(range(len(shapes)))
        terms: list[polynomial.Term] = [(), *(((parameter, 0),) for parameter in everyone)]
        if np.ptp(y) == 0:
            return terms
        most = min(MOST_TERMS, len(y) // 8)
        terms = polynomial.grow_terms(terms, everyone, shapes, y, most)
        # Without a parameter, those that depend on it stand in for it, through terms of their own.
        for absent in self.dependent:
            for present in ([absent], [parameter for parameter in everyone if parameter != absent]):
                usable = [term for term in terms if all(parameter in present for parameter, _ in term)]
                extra = max(most // (2 * len(self.dependent)), 4)
                terms += polynomial.grow_terms(usable, present, shapes, y, extra)[len(usable) :]
        return terms

    def _losses(self, terms: list[polynomial.Term], y: Array) -> Array:
        """Each set's squared prediction errors, summed by batch and corrected for overfitting."""
        size, table = len(y), polynomial.evaluate_terms(self.shapes, terms)
        gram, products = np.zeros((len(terms), len(terms))), np.zeros(len(terms))
        for start in range(0, size, 8192):
            part = table[:, start : start + 8192].astype(float)
            gram += part @ part.T
            products += part @ y[start : start + 8192]
        gram += 1e-9 * np.diag(np.diag(gram) + 1)
        needs = np.zeros((len(terms), len(self.shapes)), dtype=bool)
        for row, term in zip(needs, terms, strict=True):
            row[[parameter for parameter, _ in term]] = True
        usable = ~(~self.known @ needs.T)
        coefficients = np.zeros(usable.shape, dtype=np.float32)
        for row, use in zip(coefficients, usable, strict=True):
            row[use] = np.linalg.solve(gram[np.ix_(use, use)], products[use])
        is_close = coefficients[-1] @ products > 0.998
        losses = np.empty((len(usable), self.sample.batches))
        for start in range(0, len(usable), 32):
            for at, fit in enumerate(coefficients[start : start + 32] @ table, start):
                residual, fitted = y - fit, usable[at].sum() - 1
                if at and not is_close:
                    residual, bends = _straighten(fit.astype(float), residual)
                    fitted += bends
                losses[at] = (
                    np.bincount(self.sample.batch, residual * residual) * size / max(size - fitted, 1)
                )
        return losses


def _find_dependent(shapes: Array, sample: PlainSample) -> list[int]:
    """The parameters whose value or square is correlated with another's."""
    low_orders = shapes[:, :2].reshape(-1, sample.size)
    parts = (low_orders[:, sample.batch == batch] for batch in range(sample.batches))
    grams = np.array([part @ part.T / sample.size for part in parts])
    links = np.abs(grams.sum(axis=0) - np.eye(len(low_orders)))
    # Within a scramble some pairs of Sobol coordinates are linked, but not in the same way in each.
    is_real = links > np.maximum(max(0.05, 4 / np.sqrt(sample.size)), 4 * error_of_sum(grams))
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
    draws = random_words(stream_keys(0, "orders", 2 * ORDER_BATCHES)[:, None], np.arange(players))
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
