"""Where many starts ended, and the distinct roots among those ends."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.balance import Flags, Floats

MOST_ROOTS = 100  # on one face


class Attempts(NamedTuple):
    x: Floats  # (state, start, member)
    blur: Floats  # (start, member): the relative error that rounding allows; inf at a singular point
    sign: (
        Floats  # (start, member): the index, which is the sign of det(-Jacobian); 0 where no root was reached
    )


class Distinct(NamedTuple):
    member: NDArray[np.intp]
    x: Floats  # (root, state)
    sign: Floats  # the index; 0 at a multiple root
    hits: NDArray[np.intp]  # how many starts reached it


def join_attempts(parts: Sequence[Attempts]) -> Attempts:
    return Attempts(*(np.concatenate(arrays, axis=-2) for arrays in zip(*parts, strict=True)))


def drop_continua(attempts: Attempts, scale: Floats) -> Flags:
    """Discard singular points, unless they are all one multiple root. Gives the members that had many."""
    x, blur, index = attempts
    singular = (index != 0) & np.isinf(blur)
    if not singular.any():
        return np.zeros(index.shape[1], bool)
    # Far out, a rate that only tends to zero rounds to it.
    remote = singular & (np.abs(x) > 100 * scale[:, None]).any(axis=0)
    singular &= ~remote
    first = x[:, singular.argmax(axis=0), np.arange(index.shape[1])][:, None]
    spread = (singular & (np.abs(x - first) > 1e-4 * np.abs(first)).any(axis=0)).any(axis=0)
    index[remote | (singular & spread)] = 0
    return spread


def keep_distinct_roots(attempts: Attempts) -> Distinct:
    x, blur, index = attempts
    members, left = np.arange(index.shape[1]), index != 0
    found = [(members[:0], x[:, 0, :0].T, index[0, :0], members[:0])]
    for _ in range(MOST_ROOTS):
        alive = np.flatnonzero(left.any(axis=0))
        if not len(alive):
            break
        if 2 * len(alive) < len(members):
            members, left = members[alive], left[:, alive]
            x, blur, index = (array[..., alive] for array in (x, blur, index))
        # The most blurred attempt is the one nearest to a multiple root.
        first = (np.where(left, blur, -1.0).argmax(axis=0), np.arange(len(members)))
        root, sign = x[(slice(None), *first)], index[first]
        reach, same = 1e-7 + 10 * np.minimum(blur, np.minimum(blur[first], 1e-3)), left.copy()
        for ends, at in zip(x, root, strict=True):
            same &= np.abs(ends - at) <= reach * np.abs(at)
        # Starts on the two sides of a double root disagree about its index.
        degenerate = (same & (index != sign)).any(axis=0) | np.isinf(blur[first])
        new = same.any(axis=0)
        found.append((members[new], root.T[new], np.where(degenerate, 0, sign)[new], same.sum(axis=0)[new]))
        left &= ~same
    return Distinct(*(np.concatenate(column) for column in zip(*found, strict=True)))
