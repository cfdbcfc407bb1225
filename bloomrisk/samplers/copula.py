"""Rank correlations between parameters, by a Gaussian copula."""

from collections.abc import Sequence

import numpy as np

from bloomrisk.samplers.distributions import Floats
from bloomrisk.samplers.patterns import clip_inside

Correlation = tuple[str, str, float]


def find_linked_sets(names: Sequence[str], links: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    """`names` split into the sets that the links join, directly or by way of others, in order."""
    sets = {name: {name} for name in names}
    for link in links:
        joined = set().union(*(sets[name] for name in link))
        sets.update(dict.fromkeys(joined, joined))
    return list(dict.fromkeys(tuple(other for other in names if other in sets[name]) for name in names))


def build_score_correlations(names: Sequence[str], correlations: Sequence[Correlation]) -> Floats:
    """The correlation matrix of normal scores that gives these Spearman correlations."""
    matrix = np.eye(len(names))
    for first, second, spearman in correlations:
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = 2 * np.sin(np.pi * spearman / 6)
    return matrix


def correlate(units: Floats, names: Sequence[str], correlations: Sequence[Correlation]) -> None:
    """Makes independent uniform rows, one for each name, correlated in place."""
    from scipy.special import ndtr, ndtri

    factor = np.linalg.cholesky(build_score_correlations(names, correlations))
    scores = {row: ndtri(units[row]) for row in np.flatnonzero(np.count_nonzero(factor, axis=0) > 1)}
    for row in np.flatnonzero(np.count_nonzero(factor, axis=1) > 1):
        # Term by term: a matrix product may round a member differently in blocks of different sizes.
        total = factor[row, row] * ndtri(units[row])
        for column in np.flatnonzero(factor[row, :row]):
            total += factor[row, column] * scores[column]
        units[row] = clip_inside(ndtr(total))
