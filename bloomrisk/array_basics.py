"""The array type that all folders share, and the cutting of a range into pieces."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def cut_spans(start: int, stop: int, size: int) -> list[range]:
    return [range(first, min(first + size, stop)) for first in range(start, stop, size)]
