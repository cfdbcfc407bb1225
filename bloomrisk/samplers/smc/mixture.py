"""A mixture of Student t laws, fitted to weighted points so that it can propose more like them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from bloomrisk.array_basics import Array

_FREEDOM = 8.0  # Tails heavier than a posterior's keep every importance weight bounded.
_LEAST_SHARE = 0.04  # of the proposals for each component, so that a small mode is well sampled
_ROUNDS = 5  # of expectation and maximisation after each change
_MOST_TESTED = 12  # components
_TOUCHING = 0.01  # the share of a component's points that must lie within another's reach to join them


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array  # (component,)
    centres: Array  # (component, score)
    roots: Array  # (component, score, score): the Cholesky factor of each scale matrix

    @cached_property
    def _whiteners(self) -> Array:
        return np.linalg.inv(self.roots)

    @cached_property
    def _log_heights(self) -> Array:
        size = self.centres.shape[1]
        constant = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        constant -= size / 2 * math.log(_FREEDOM * math.pi)
        return constant + np.log(self.shares) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """The log density; and over (component, point), each one's part in it and the squared distance."""
        white = (self._whiteners.reshape(-1, points.shape[1]) @ points.T).reshape(*self.centres.shape, -1)
        white -= self._whiteners @ self.centres[:, :, None]
        distances = np.einsum("kin,kin->kn", white, white)
        parts = self._log_heights[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log(
            1 + distances / _FREEDOM
        )
        top = parts.max(axis=0)
        parts = np.exp(parts - top)
        total = parts.sum(axis=0)
        return top + np.log(total), parts / total, distances

    def log_density(self, points: Array) -> Array:
        return self.locate(points)[0]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        components = _pick(self.shares[:, None], rng.random(count))
        return self.centres[components] + self._scatter(components, _FREEDOM, _FREEDOM, rng)

    def nudge(self, points: Array, step: float, rng: np.random.Generator) -> Array:
        """A Crank-Nicolson step within one component. It is reversible for the mixture's own density."""
        _, parts, distances = self.locate(points)
        components = _pick(parts, rng.random(len(points)))
        reach = _FREEDOM + distances[components, np.arange(len(points))]
        centres, noise = (
            self.centres[components],
            self._scatter(components, reach, _FREEDOM + points.shape[1], rng),
        )
        return centres + math.sqrt(1 - step**2) * (points - centres) + step * noise

    def _scatter(
        self, components: Array, reach: Array | float, freedom: float, rng: np.random.Generator
    ) -> Array:
        noise = rng.standard_normal((len(components), self.centres.shape[1]))
        noise *= np.sqrt(reach / rng.chisquare(freedom, len(components)))[:, None]
        for component, root in enumerate(self.roots):
            rows = components == component
            noise[rows] = noise[rows] @ root.T
        return noise

    def favour_small(self) -> "Mixture":
        shares = np.maximum(self.shares, _LEAST_SHARE)
        return replace(self, shares=shares / shares.sum())

    def label_modes(self, points: Array) -> Array:
        """A number for each point, the same for those that a chain of overlapping components joins."""
        parts = self.locate(points)[1]
        sizes = parts.sum(axis=1)
        # A component with next to no points may span the gap between two modes, and must not join them.
        is_real = np.bincount(parts.argmax(axis=0), minlength=len(parts)) >= max(len(points) / 2000, 2)
        joined = (parts @ parts.T > _TOUCHING * np.minimum.outer(sizes, sizes)) & np.outer(is_real, is_real)
        reachable = np.linalg.matrix_power(
            (joined | np.eye(len(parts), dtype=bool)).astype(float), len(parts)
        )
        return (reachable > 0).argmax(axis=1)[np.where(is_real[:, None], parts, -1).argmax(axis=0)]


def fit_mixture(
    points: Array, weights: Array, rng: np.random.Generator, start: Mixture | None = None, tries: int = 1
) -> Mixture:
    """Refit `start`, then try so many times to add a component by each of two means."""
    # Copies of a point count once, or components would be fitted to single particles.
    _, first, copies = np.unique(points[:, 0], return_index=True, return_inverse=True)
    points, weights = points[first], np.bincount(copies, weights)
    fit = _MixtureFit(points[weights > 0], weights[weights > 0] / weights.sum())
    best, score = fit.refine(start or fit.make_single())
    if len(best.shares) > 1 and (simpler := fit.refine(fit.drop_one(best), 2))[1] > score:
        best, score = simpler
    for _ in range(tries):
        for grow in (fit.cover_stray, fit.split_one):
            if (larger := fit.refine(grow(best, rng)))[1] > score:
                best, score = larger
    return best


def fit_tested_mixture(points: Array, is_held: Array, rng: np.random.Generator) -> Mixture:
    """A component is added only if it helps to explain the points that are held back from its fit."""
    fit, whole = (_MixtureFit(each, np.full(len(each), 1 / len(each))) for each in (points[~is_held], points))
    best, score, misses = fit.make_single(), -np.inf, 0
    larger = best
    while misses < 3 and len(best.shares) < _MOST_TESTED:
        larger = fit.refine(larger)[0]
        if (found := larger.log_density(points[is_held]).sum()) > score:
            best, score = larger, found
        else:
            misses += 1
        larger = fit.split_one(best, rng)
    return whole.refine(best)[0]


def count_effective(weights: Array) -> float:
    """How many equally weighted points these are worth."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _pick(chances: Array, luck: Array) -> Array:
    return (np.cumsum(chances, axis=0)[:-1] < luck).sum(axis=0)


class _MixtureFit:
    def __init__(self, points: Array, weights: Array) -> None:
        self.points, self.weights = np.asfortranarray(points), weights  # as every sum runs over points
        self._locate = lru_cache(maxsize=4)(partial(Mixture.locate, points=self.points))
        self.size, self.count = points.shape[1], count_effective(weights)

    def make_single(self) -> Mixture:
        return Mixture(np.ones(1), (self.weights @ self.points)[None], np.eye(self.size)[None])

    def refine(self, mixture: Mixture, rounds: int = _ROUNDS) -> tuple[Mixture, float]:
        """The mixture after some rounds of EM, and its log likelihood less a price for each component."""
        for _ in range(rounds):
            mixture = self._maximise(mixture, *self._locate(mixture)[1:])
        price = 1.2 * (self.size + 1) * (self.size + 2) / 2 + 2
        return mixture, self.count * (self.weights @ self._locate(mixture)[0]) - price * len(mixture.shares)

    def _maximise(self, old: Mixture, parts: Array, distances: Array) -> Mixture:
        held = parts * self.weights
        kept = held.sum(axis=1) > min(0.05 / self.count, 0.5 / len(held))
        held, distances = held[kept], distances[kept]
        shares = held.sum(axis=1)
        pull = held * (_FREEDOM + self.size) / (_FREEDOM + distances)
        pull /= pull.sum(axis=1, keepdims=True)
        centres = pull @ self.points
        offsets = self.points.T - centres[:, :, None]
        scales = (offsets * pull[:, None]) @ offsets.transpose(0, 2, 1)
        # Too few points cannot give a shape, so their component keeps the one that it had.
        counts = shares**2 / np.einsum("kn,kn->k", held, held)
        inherited = np.minimum((self.size + 1) / counts, 1)[:, None, None] ** 4
        before = old.roots[kept] @ old.roots[kept].transpose(0, 2, 1)
        scales = (1 - inherited) * scales + inherited * before
        scales += np.eye(self.size) * (1e-12 * scales.diagonal(0, 1, 2)[:, None] + 1e-24)
        return Mixture(shares / shares.sum(), centres, np.linalg.cholesky(scales))

    def drop_one(self, mixture: Mixture) -> Mixture:
        """Without the component that would be missed least."""
        rest = np.maximum(1 - self._locate(mixture)[1], 1e-300)
        kept = np.arange(len(rest)) != np.argmax(np.log(rest) @ self.weights - np.log1p(-mixture.shares))
        return Mixture(mixture.shares[kept], mixture.centres[kept], mixture.roots[kept])

    def split_one(self, mixture: Mixture, rng: np.random.Generator) -> Mixture:
        """With one component cut in two across its longest axis."""
        which = rng.choice(len(mixture.shares), p=mixture.shares)
        root = mixture.roots[which]
        # Lengths count in the sample's own spread, or the axis would be that of an input that no data fix.
        spread = self.points.std(axis=0) * np.exp(0.3 * rng.standard_normal(self.size)) + 1e-300
        shift = 0.8 * root @ np.linalg.svd(root / spread[:, None])[2][0]
        shares, centres = mixture.shares.copy(), mixture.centres.copy()
        shares[which] /= 2
        centres[which] -= shift
        return _with_component(
            Mixture(shares, centres, mixture.roots), shares[which], centres[which] + 2 * shift, root
        )

    def cover_stray(self, mixture: Mixture, rng: np.random.Generator) -> Mixture:
        """With a new component on a point that the others explain badly, which may lie in a small mode."""
        _, parts, distances = self._locate(mixture)
        doubt = self.weights * (1 + distances.min(axis=0)) ** 3
        stray = rng.choice(len(doubt), p=doubt / doubt.sum())
        return _with_component(mixture, 0.02, self.points[stray], mixture.roots[parts[:, stray].argmax()])


def _with_component(mixture: Mixture, share: float, centre: Array, root: Array) -> Mixture:
    return Mixture(
        np.append(mixture.shares, share),
        np.vstack([mixture.centres, centre]),
        np.vstack([mixture.roots, [root]]),
    )
