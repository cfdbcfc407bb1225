"""Where the other designs put their points in the unit cube. Each gives (dimension, point)."""

from collections.abc import Sequence

import numpy as np

from bloomrisk.samplers.counters import Indices, draw_units, draw_words, make_stream_keys, permute_indices
from bloomrisk.samplers.distributions import Floats

MORRIS_LEVELS = 4
EFAST_HARMONICS = 4
EFAST_CURVES = 5  # for each parameter, with independent phases: their spread gives the interval
EFAST_MINIMUM = 4 * EFAST_HARMONICS**2 + 1

_EDGE = 2.0**-53


def clip_inside(units: Floats) -> Floats:
    """Kept off 0 and 1, where an unbounded distribution is infinite."""
    return np.clip(units, _EDGE, 1 - _EDGE)


def draw_random_points(seed: int, dimensions: int, index: Indices) -> Floats:
    return draw_units(make_stream_keys(seed, "random", dimensions)[:, None], index)


def count_latin_slices(n: int) -> int:
    """How many smaller Latin hypercubes one of `n` points is made of."""
    return next((count for count in range(16, 7, -1) if n % count == 0), 1)


def draw_latin_points(seed: int, dimensions: int, index: Indices, n: int) -> Floats:
    """A sliced Latin hypercube: the whole is one, and so is each slice, whose spread shows the error."""
    slices = count_latin_slices(n)
    place, part = np.divmod(index, slices)
    units = np.empty((dimensions, len(index)))
    for row, (order, turn, jitter) in enumerate(make_stream_keys(seed, "lhs", 3 * dimensions).reshape(-1, 3)):
        coarse = permute_indices(draw_words(order, part), place, n // slices)
        fine = (part + (draw_words(turn, coarse) >> np.uint64(2)).view(np.int64)) % slices
        units[row] = (coarse * slices + fine + draw_units(jitter, index)) / n
    return clip_inside(units)


def space_levels(level: Indices, levels: int, to_the_ends: bool) -> Floats:
    """Evenly spaced quantiles: from end to end, or else the middles of slices of equal probability."""
    return level / (levels - 1) if to_the_ends and levels > 1 else (level + 0.5) / levels


def draw_morris_order(seed: int, factors: int, trajectory: Indices) -> Indices:
    """The step of each trajectory at which each factor moves, from 0, as (factor, trajectory)."""
    draws = draw_words(make_stream_keys(seed, "morris order", factors)[:, None], trajectory)
    return draws.argsort(axis=0, kind="stable").argsort(axis=0)


def find_morris_moves(seed: int, counts: Sequence[int], trajectory: Indices) -> tuple[Indices, Indices]:
    """The levels at which each parameter starts and ends, as (parameter, trajectory).

    With a count of 0 it has the usual levels, and moves by half of them. Otherwise it has so many values,
    which may be in no order: it starts from each in turn, and moves to any other.
    """
    keys = make_stream_keys(seed, "morris start", len(counts))
    draws = draw_words(keys[:, None], trajectory)
    before = (draws % np.uint64(MORRIS_LEVELS)).view(np.int64)
    after = (before + MORRIS_LEVELS // 2) % MORRIS_LEVELS
    for row in np.flatnonzero(counts).tolist():
        rounds, place = np.divmod(trajectory, count := counts[row])
        before[row] = permute_indices(draw_words(~keys[row], rounds), place, count)
        after[row] = (before[row] + 1 + (draws[row] % np.uint64(max(count - 1, 1))).view(np.int64)) % count
    return before, after


def draw_morris_levels(
    seed: int, factor_of: Sequence[int], counts: Sequence[int], first: int, last: int
) -> Indices:
    """The levels along trajectories first to last."""
    factors, trajectory = max(factor_of) + 1, np.arange(first, last)
    has_moved = draw_morris_order(seed, factors, trajectory)[list(factor_of), :, None] < np.arange(
        factors + 1
    )
    before, after = find_morris_moves(seed, counts, trajectory)
    return np.where(has_moved, after[..., None], before[..., None]).reshape(len(factor_of), -1)


def choose_efast_frequency(n: int) -> int:
    """The frequency of the parameter under study, on a curve of `n` points."""
    return (n - 1) // (2 * EFAST_HARMONICS)


def choose_slow_frequencies(n: int, dimensions: int) -> Indices:
    """Those of the other parameters: distinct if there is room, and low enough for their overtones."""
    room, others = choose_efast_frequency(n) // (2 * EFAST_HARMONICS), max(dimensions - 1, 1)
    highest = min(room, max(room // 2, 2 * others - 1))
    if highest < others:
        return np.arange(others) % highest + 1
    if highest >= 3 * others:  # neighbours, so that none is a low overtone of another
        return highest - np.arange(others)
    return np.linspace(1, highest, others).astype(np.int64)


def make_efast_points(seed: int, dimensions: int, index: Indices, n: int) -> Floats:
    """Curve c studies parameter c % dimensions; the others move at low frequencies."""
    curve, place = np.divmod(index, n)
    studied, slow = curve % dimensions, choose_slow_frequencies(n, dimensions)
    units = np.empty((dimensions, len(index)))
    for row, key in enumerate(make_stream_keys(seed, "efast", dimensions)):
        # Each round of curves deals the low frequencies out differently, so that two parameters
        # which interfere do not always do so.
        among_others = (row - (row > studied) + curve // dimensions) % len(slow)
        frequency = np.where(studied == row, choose_efast_frequency(n), slow[among_others])
        phase = (frequency * place % n / n + draw_units(key, curve)) % 1
        units[row] = np.abs(2 * phase - 1)
    return clip_inside(units)
