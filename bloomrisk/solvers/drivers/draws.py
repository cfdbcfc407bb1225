"""Random numbers as pure functions of a member's key, a source's name and a counter."""

import hashlib
import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bloomrisk.samplers.counters import GOLDEN, mix_bits
from bloomrisk.solvers.machine import Value
from bloomrisk.solvers.machine.elementary import FUNCTIONS, log_of_normal

Bits = TypeVar("Bits", Value, NDArray[Any])


def stream(key: Bits, source: str) -> Bits:
    """Sources go by name, so that adding one to a study or a scenario leaves the others' paths alone."""
    return mix_bits(
        mix_bits(key) ^ int.from_bytes(hashlib.blake2b(source.encode(), digest_size=8).digest(), "big")
    )


def draw(seed: Bits, counter: Bits) -> Bits:
    return mix_bits(seed + counter * GOLDEN)


def uniform_array(bits: NDArray[np.uint64]) -> NDArray[np.float64]:
    return ((bits >> 12) + 0.5) * 2.0**-52


def uniform(bits: Value) -> Value:
    """Strictly between 0 and 1."""
    return bits.machine.apply("from_bits", (bits >> 12) | 0x3FF << 52) - (1 - 2.0**-53)


def exponential(bits: Value) -> Value:
    return -log_of_normal(uniform(bits))


def normal(bits: Value) -> Value:
    """Box and Muller's transform, with the high bits for the radius and the low 24 for the angle."""
    return bits.machine.apply("sqrt", 2 * exponential(bits)) * FUNCTIONS["cos"](
        uniform(bits << 40) * 2 * math.pi
    )
