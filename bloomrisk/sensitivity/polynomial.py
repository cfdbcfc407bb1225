"""Finds a sparse polynomial that predicts an output from a sample, by adding the terms that help most."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander

from bloomrisk.array_basics import Array
from bloomrisk.sensitivity.sample_method import centre, rank_in_unit

# A product of shapes, as sorted (parameter, shape) pairs; () is the constant.
Term = tuple[tuple[int, int], ...]

SHAPES = 8
COMPONENTS = 4
TRIED_PER_ROUND = 48


@dataclass(frozen=True)
class TermSearch:
    """How hard to look for terms."""

    rounds: int = 12
    least_gain: float = 2e-5  # of the output's variance, for a term
    least_progress: float = 0  # of what was unexplained, for a round to be followed by another
    most_parents: int = 1000  # the first so many terms are built upon
    most_paired: int = 32  # and so are the products of the first so many parameters


THOROUGH = TermSearch()


def make_shapes(values: Array, count: int = SHAPES, degree: int = 2) -> Array:
    """Orthonormal functions of one parameter, simplest first, as (shape, member); 0 where they run out."""
    size = len(values)
    plain = centre(values) * np.sqrt(size)
    # Powers of the value itself suit most formulas, but of a long tail they would fit single members.
    powers = [plain**power for power in range(1, 1 + (degree if np.mean(plain**4) < 10 else 1))]
    shapes, found = np.zeros((count + 1, size)), 1
    shapes[0] = 1
    for candidate in [*powers, *legvander(2 * rank_in_unit(values) - 1, count).T[1:]]:
        rest = candidate - (shapes[:found] @ candidate / size) @ shapes[:found]
        if found <= count and rest @ rest > min(10 / size, 0.1) * (candidate @ candidate):
            shapes[found] = rest / np.sqrt(rest @ rest / size)
            found += 1
    return shapes[1:].astype(np.float32)


def evaluate_terms(shapes: Array, terms: Collection[Term]) -> Array:
    """The terms' values as (term, member), from `shapes` as (parameter, shape, member)."""
    values = np.empty((len(terms), shapes.shape[-1]), dtype=np.float32)
    for row, term in zip(values, terms, strict=True):
        row[:] = shapes[term[0]] if term else 1
        for factor in term[1:]:
            row *= shapes[factor]
    return values


def grow_terms(
    terms: list[Term],
    parameters: list[int],
    shapes: Array,
    y: Array,
    most: int,
    search: TermSearch = THOROUGH,
) -> list[Term]:
    """`terms` with up to `most` more, over these parameters, that explain `y` better than chance would."""
    terms, most = list(terms), len(terms) + most
    basis = np.zeros((most, len(y)), np.float32)
    basis[: len(terms)] = orthonormalise(evaluate_terms(shapes, terms))
    residual = centre(y).astype(np.float32)
    residual -= (basis[: len(terms)] @ residual) @ basis[: len(terms)]
    least, before = search.least_gain, np.inf
    for _ in range(search.rounds):
        if (
            len(terms) == most
            or not least < (left := float(residual @ residual)) < (1 - search.least_progress) * before
        ):
            break
        before = left
        candidates, threshold = _find_candidates(terms, parameters, shapes, residual, search)
        block, known = evaluate_terms(shapes, candidates), basis[: len(terms)]
        sizes = np.einsum("ij,ij->i", block, block)
        block -= (block @ known.T) @ known
        bars = np.array([threshold[len(term) > 1] for term in candidates])
        if not (chosen := _choose_rows(block, residual, sizes, bars, least)[: most - len(terms)]):
            break
        added = block[chosen]
        added -= (added @ known.T) @ known  # again, as single precision leaves a trace the first time
        basis[len(terms) : len(terms) + len(chosen)] = added = orthonormalise(added)
        terms += [candidates[at] for at in chosen]
        residual -= (added @ residual) @ added
    return terms


def grow_shared_terms(
    terms: list[Term],
    parameters: list[int],
    shapes: Array,
    ys: Array,
    most: int,
    search: TermSearch = THOROUGH,
) -> list[Term]:
    """`grow_terms` for the columns of `ys` together, by way of their leading principal components."""
    ys = np.array([centre(y) for y in ys.T if np.ptp(y)])
    if not len(ys):
        return list(terms)
    ys = ys[:: -(-len(ys) // 64)]
    variances, directions = (each[..., ::-1][..., :COMPONENTS] for each in np.linalg.eigh(ys @ ys.T))
    leading = int((variances > 100 * search.least_gain * variances[0]).sum())
    for variance, direction in zip(variances[:leading], directions.T, strict=False):
        # The first leaves room for the others, and they take what they need of it.
        room = most if leading == 1 else most // 2
        own = replace(search, least_gain=search.least_gain * variances[0] / variance)
        grown = grow_terms(terms, parameters, shapes, direction @ ys, room, own)
        terms, most, leading = grown, most - (len(grown) - len(terms)), leading - 1
    return terms


def orthonormalise(rows: Array) -> Array:
    """Rows that span the same space; 0 for those that add nothing to it."""
    wide = rows.astype(float)
    values, vectors = np.linalg.eigh(wide @ wide.T)
    scales = np.where(values > 1e-10 * values[-1], values, np.inf) ** -0.5
    return ((vectors * scales).T @ wide).astype(np.float32)


def _choose_rows(block: Array, residual: Array, sizes: Array, bars: Array, least: float) -> list[int]:
    """One by one, the row that explains most of what is left, while its squared t value passes its bar."""
    gram, products = (block @ block.T).astype(float), (block @ residual).astype(float)
    unexplained = start = float(residual @ residual)
    # The variance of a row's product with the residual, for each unit of both their squares.
    scatter = (block * block) @ (residual * residual) / np.maximum(gram.diagonal() * start, 1e-30)
    chosen: list[int] = []
    while len(chosen) < len(block):
        left = gram.diagonal()
        gains = np.where(left > 1e-4 * sizes, products**2 / np.maximum(left, 1e-30), 0)
        gains[gains < bars * scatter * max(unexplained, 1e-4 * start)] = 0
        if gains[best := int(gains.argmax())] < least:
            break
        chosen.append(best)
        unexplained -= gains[best]
        share = gram[best] / left[best]
        products, gram = products - share * products[best], gram - np.outer(share, gram[best])
    return chosen


def _find_candidates(
    terms: list[Term], parameters: list[int], shapes: Array, residual: Array, search: TermSearch
) -> tuple[list[Term], tuple[float, float]]:
    """The most promising new terms, and the squared t value that a main effect and a product must pass."""
    first, paired = terms[: search.most_parents], parameters[: search.most_paired]
    parents: set[Term] = {*first, *(term[:i] + term[i + 1 :] for term in first for i in range(len(term)))}
    # Products can matter where none of their parts does, so the simplest are always built upon.
    parents.update(((parameter, 1),) for parameter in parameters[: search.most_parents])
    parents.update(((i, 0), (j, 0)) for i, j in combinations(sorted(paired), 2))
    ordered = sorted(parents)
    weighted, factors = (
        evaluate_terms(shapes, ordered) * residual,
        shapes[parameters].reshape(-1, len(residual)),
    )
    squared_t = (weighted @ factors.T) ** 2 / (np.einsum("ij,ij->i", weighted, weighted)[:, None] + 1e-30)
    squared_t = squared_t.reshape(len(ordered), len(parameters), shapes.shape[1])
    for row, parent in zip(squared_t, ordered, strict=True):
        row[[parameters.index(parameter) for parameter, _ in parent]] = 0
    squared_t[0] *= 4  # among equals a main effect comes first
    known = set(terms)
    found: list[Term] = []
    promising = np.argwhere(squared_t >= 4)
    promising = promising[np.argsort(-squared_t[tuple(promising.T)], kind="stable")]
    for parent_at, parameter_at, shape in promising[: 8 * TRIED_PER_ROUND].tolist():
        if len(found) == TRIED_PER_ROUND:
            break
        term = tuple(sorted((*ordered[parent_at], (parameters[parameter_at], shape))))
        if term not in known:
            known.add(term)
            found.append(term)
    return found, (2 * np.log(len(factors)) + 2, 2 * np.log(squared_t.size) + 2)
