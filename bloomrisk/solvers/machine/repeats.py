"""Find where a sequence says the same thing several times running."""

import numpy as np
from numpy.typing import NDArray

_LONGEST_TURN = 1200
_SHORTEST_TURN = 16  # shorter ones are taken several at a time, or the loop would cost more than its body
_FEWEST_TURNS = 3


def find_repeats(tokens: NDArray[np.int32]) -> list[tuple[int, int, int]]:
    """Stretches that do not overlap, in order: the start, the length of a turn, and the number of turns."""
    runs = []
    for length in range(_SHORTEST_TURN, min(_LONGEST_TURN, len(tokens) // _FEWEST_TURNS) + 1):
        runs += [(start, stop + length, length) for start, stop in _find_echoes(tokens, length)]
    found, taken = [], np.zeros(len(tokens), bool)
    for first, last, length in sorted(runs, key=lambda run: run[0] - run[1] + run[2]):  # most saved first
        if last - first - np.count_nonzero(taken[first:last]) < _FEWEST_TURNS * length:
            continue
        for start, stop in _find_runs(~taken[first:last], _FEWEST_TURNS * length):
            turns = (stop - start) // length
            found.append((first + start, length, turns))
            taken[first + start : first + start + turns * length] = True
    return sorted(found)


def _find_echoes(tokens: NDArray[np.int32], distance: int) -> list[list[int]]:
    """The long stretches that come again at this distance."""
    same, least = tokens[distance:] == tokens[:-distance], (_FEWEST_TURNS - 1) * distance
    # Such a stretch holds a whole row of this table. Most distances have none, which is quick to see.
    if not same[: len(same) // distance * distance].reshape(-1, distance).all(axis=1).any():
        return []
    return _find_runs(same, least)


def _find_runs(flags: NDArray[np.bool_], least: int) -> list[list[int]]:
    """The start and stop of each run of at least so many true flags."""
    padded = np.concatenate([[False], flags, [False]])
    runs = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] >= least].tolist()
