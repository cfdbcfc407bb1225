"""Finds a sparse polynomial that predicts an output from a sample, by adding the terms that help most."""

from collections.abc import Collection
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander

from bloomrisk.array_basics import Array
from bloomrisk.sensitivity.sample_method import centre, rank_in_unit

# A product of shapes, as sorted (parameter, shape) pairs; () is the constant.
Term = tuple[tuple[int, int], ...]

SHAPES = 8
ROUNDS = 12
TRIED_PER_ROUND = 48
LEAST_GAIN = 2e-5  # of the output's variance


def make_shapes(values: Array) -> Array:
    """Orthonormal functions of one parameter, simplest first, as (shape, member); 0 where they run out."""
    size = len(values)
    plain = centre(values) * np.sqrt(size)
    # Powers of the value itself suit most formulas, but of a long tail they would fit single members.
    powers = [plain, plain**2] if np.mean(plain**4) < 10 else [plain]
    shapes, found = np.zeros((SHAPES + 1, size)), 1
    shapes[0] = 1
    for candidate in [*powers, *legvander(2 * rank_in_unit(values) - 1, SHAPES).T[1:]]:
        rest = candidate - (shapes[:found] @ candidate / size) @ shapes[:found]
        if found <= SHAPES and rest @ rest > min(10 / size, 0.1) * (candidate @ candidate):
            shapes[found] = rest / np.sqrt(rest @ rest / size)
            found += 1
    return shapes[1:].astype(np.float32)


def evaluate_terms(shapes: Array, terms: Collection[Term]) -> Array:
    """The terms' values as (term, member), from `shapes` as (parameter, shape, member)."""
    values = np.ones((len(terms), shapes.shape[-1]), dtype=np.float32)
    for row, term in zip(values, terms, strict=True):
        for factor in term:
            row *= shapes[factor]
    return values


def grow_terms(terms: list[Term], parameters: list[int], shapes: Array, y: Array, most: int) -> list[Term]:
    """`terms` with up to `most` more, over these parameters, that explain `y` better than chance would."""
    terms, most = list(terms), len(terms) + most
    basis = np.linalg.qr(evaluate_terms(shapes, terms).T)[0].T
    y = centre(y).astype(np.float32)
    residual = y - (basis @ y) @ basis
    for _ in range(ROUNDS):
        before = len(terms)
        candidates, threshold = _find_candidates(terms, parameters, shapes, residual)
        block = evaluate_terms(shapes, candidates)
        sizes = np.einsum("ij,ij->i", block, block)
        for _ in range(2):  # twice, as single precision leaves a trace the first time
            block -= (block @ basis.T) @ basis
        added = []
        while len(terms) < most and candidates:
            left = np.einsum("ij,ij->i", block, block)
            products, scatter = block @ residual, (block * block) @ (residual * residual)
            bars = np.array([threshold[len(term) > 1] for term in candidates])
            is_real = (products**2 > bars * scatter) & (left > 1e-4 * sizes)
            gains = np.where(is_real, products**2 / np.maximum(left, 1e-30), 0)
            best = int(gains.argmax())
            if gains[best] < LEAST_GAIN:
                break
            direction = block[best] / np.sqrt(left[best])
            terms.append(candidates[best])
            added.append(direction)
            residual = residual - (direction @ residual) * direction
            block -= np.outer(block @ direction, direction)
        if len(terms) in (before, most):
            break
        basis = np.vstack([basis, added])
    return terms


def _find_candidates(
    terms: list[Term], parameters: list[int], shapes: Array, residual: Array
) -> tuple[list[Term], tuple[float, float]]:
    """The most promising new terms, and the squared t value that a main effect and a product must pass."""
    parents: set[Term] = {*terms, *(term[:i] + term[i + 1 :] for term in terms for i in range(len(term)))}
    # Products can matter where none of their parts does, so the simplest are always built upon.
    parents.update(((parameter, 1),) for parameter in parameters)
    if len(parameters) <= 32:
        parents.update(((i, 0), (j, 0)) for i, j in combinations(sorted(parameters), 2))
    ordered = sorted(parents)
    weighted, factors = (
        evaluate_terms(shapes, ordered) * residual,
        shapes[parameters].reshape(-1, len(residual)),
    )
    squared_t = (weighted @ factors.T) ** 2 / ((weighted * weighted) @ (factors * factors).T + 1e-30)
    squared_t = squared_t.reshape(len(ordered), len(parameters), SHAPES)
    for row, parent in zip(squared_t, ordered, strict=True):
        row[[parameters.index(parameter) for parameter, _ in parent]] = 0
    squared_t[0] *= 4  # among equals a main effect comes first
    known = set(terms)
    found: list[Term] = []
    for flat in np.argsort(-squared_t, axis=None):
        parent_at, parameter_at, shape = map(int, np.unravel_index(flat, squared_t.shape))
        if len(found) == TRIED_PER_ROUND or squared_t[parent_at, parameter_at, shape] < 4:
            break
        term = tuple(sorted((*ordered[parent_at], (parameters[parameter_at], shape))))
        if term not in known:
            known.add(term)
            found.append(term)
    return found, (2 * np.log(len(factors)) + 2, 2 * np.log(squared_t.size) + 2)
