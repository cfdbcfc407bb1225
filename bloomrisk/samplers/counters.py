"""Random numbers as pure functions of a seed and an index, so that any block can make its own."""

import hashlib
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]
Indices = NDArray[np.int64]
_Bits = TypeVar("_Bits")

GOLDEN = 0x9E3779B97F4A7C15
_FEISTEL_ROUNDS = 6


def make_stream_keys(seed: int, purpose: str, count: int) -> Words:
    """Independent keys for one purpose. A larger `count` keeps the earlier ones."""
    digest = hashlib.shake_128(f"{purpose}:{seed}".encode()).digest(8 * count)
    return np.frombuffer(digest, dtype="<u8").astype(np.uint64)


def mix_bits(words: _Bits) -> _Bits:
    """The SplitMix64 finaliser, on arrays or a kernel's lanes: each bit affects every other, one to one."""
    mixed: Any = words
    mixed = mixed ^ (mixed >> 30)  # a copy, which the rest may change in place
    mixed *= 0xBF58476D1CE4E5B9
    mixed ^= mixed >> 27
    mixed *= 0x94D049BB133111EB
    mixed ^= mixed >> 31
    return mixed


def draw_words(key: np.uint64 | Words, index: Indices | Words) -> Words:
    """Distinct for distinct indices under one key."""
    return mix_bits(index.astype(np.uint64) * GOLDEN + key)


def draw_units(key: np.uint64 | Words, index: Indices) -> NDArray[np.float64]:
    """Uniform on the open interval (0, 1)."""
    return ((draw_words(key, index) >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def permute_indices(keys: Words, index: Indices, size: int) -> Indices:
    """Where the permutation of range(size) that each key stands for sends each index."""
    bits = max((size - 1).bit_length(), 2)
    result = _apply_feistel(keys, index.astype(np.uint64), bits)
    # The network permutes a power of two; following its cycles back into range keeps it one to one.
    outside = np.flatnonzero(result >= size)
    while outside.size:
        result[outside] = _apply_feistel(keys[outside], result[outside], bits)
        outside = outside[result[outside] >= size]
    # A random rotation makes every position exactly as likely as any other, for tiny sizes too.
    return ((result + (keys >> np.uint64(1))) % np.uint64(size)).view(np.int64)


def _apply_feistel(keys: Words, words: Words, bits: int) -> Words:
    left_bits, right_bits = bits // 2, bits - bits // 2
    left, right = words >> np.uint64(right_bits), words & np.uint64((1 << right_bits) - 1)
    for step in range(_FEISTEL_ROUNDS):
        scrambled = draw_words(keys, right + np.uint64(step << 40)) >> np.uint64(64 - left_bits)
        left, right, left_bits, right_bits = right, left ^ scrambled, right_bits, left_bits
    return (left << np.uint64(right_bits)) | right
