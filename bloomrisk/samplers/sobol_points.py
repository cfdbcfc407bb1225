"""Scrambled Sobol points, computed from their index.

Point i belongs to scramble i % SCRAMBLES, where it is point i // SCRAMBLES of the sequence. Bits are
held in reverse, first digit lowest: adding and multiplying then change a digit only by way of the
digits before it, which is what Owen's nested scrambling asks.
"""

from functools import lru_cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from bloomrisk.samplers.counters import make_stream_keys

SCRAMBLES = 16
_BITS = 32
_ROUNDS = 3


def make_sobol_points(seed: int, dimensions: int, start: int, stop: int) -> NDArray[np.float64]:
    """Points start to stop, as (dimension, point), inside the open unit cube."""
    first, last = start // SCRAMBLES, -(-stop // SCRAMBLES)
    plain = reverse_digits(dimensions, np.arange(first, last))
    digits = np.repeat(plain[:, None, :], SCRAMBLES, axis=1)
    for shift, odd, even in _make_scramble_keys(seed, dimensions):
        digits += shift
        digits *= odd
        digits ^= digits * even
    by_point = in_order(digits).transpose(0, 2, 1).reshape(dimensions, (last - first) * SCRAMBLES)
    units = by_point[:, start - first * SCRAMBLES : stop - first * SCRAMBLES].astype(float)
    units += 0.5
    units *= 2.0**-_BITS
    return units


def reverse_digits(dimensions: int, index: NDArray[np.int64]) -> NDArray[np.uint32]:
    """The unscrambled points with these indices, as (dimension, point)."""
    tables = _make_byte_tables(dimensions)
    digits = tables[0][:, index & 255]
    for byte in range(1, len(tables)):
        digits ^= tables[byte][:, (index >> 8 * byte) & 255]
    return digits


def in_order(digits: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """Each word with its bits reversed."""
    digits = digits.byteswap()
    for width, mask in ((4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        upper = (digits >> width) & mask
        digits &= mask
        digits <<= width
        digits |= upper
    return digits


@lru_cache(maxsize=8)
def _make_scramble_keys(seed: int, dimensions: int) -> NDArray[np.uint32]:
    words = make_stream_keys(seed, "scramble", dimensions * SCRAMBLES * _ROUNDS * 3).astype(np.uint32)
    keys = words.reshape(dimensions, SCRAMBLES, _ROUNDS, 3).transpose(2, 3, 0, 1)[..., None].copy()
    keys[:, 1] |= 1
    keys[:, 2] <<= 1
    return keys


@lru_cache(maxsize=8)
def _make_byte_tables(dimensions: int) -> NDArray[np.uint32]:
    """What each value of each byte of an index adds to its point: (byte, dimension, value)."""
    directions = in_order(_load_direction_numbers(dimensions))
    tables = np.zeros((_BITS // 8, dimensions, 256), dtype=np.uint32)
    for byte, table in enumerate(tables):
        for bit in range(8):
            table[:, 1 << bit : 2 << bit] = table[:, : 1 << bit] ^ directions[:, 8 * byte + bit, None]
    return tables


def _load_direction_numbers(dimensions: int) -> NDArray[np.uint32]:
    # Joe and Kuo's table, read from SciPy's copy: importing scipy.stats for it would cost a second.
    with files("scipy").joinpath("stats", "_sobol_direction_numbers.npz").open("rb") as file:
        table = np.load(file)
        polynomials, starts = table["poly"][:dimensions].tolist(), table["vinit"][:dimensions].tolist()
    rows = [[1] * _BITS]
    for polynomial, start in zip(polynomials[1:], starts[1:], strict=True):
        degree = polynomial.bit_length() - 1
        numbers = start[:degree]
        while len(numbers) < _BITS:
            following = numbers[-degree]
            for back in range(1, degree + 1):
                if polynomial >> (degree - back) & 1:
                    following ^= numbers[-back] << back
            numbers.append(following)
        rows.append(numbers)
    return np.array(rows[:dimensions], dtype=np.uint32) << np.arange(_BITS - 1, -1, -1, dtype=np.uint32)
