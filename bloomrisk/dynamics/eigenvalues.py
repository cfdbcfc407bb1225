"""The leading real part of the eigenvalues of many small matrices.

LAPACK takes longer over one such matrix than the whole search for its equilibrium. So a vector kernel finds
the roots of the characteristic polynomial (the Weierstrass iteration) and bounds their error, and only the
matrices for which that bound is poor go to LAPACK.
"""

import cmath
import math
from functools import cache, partial, reduce
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.balance import Floats
from bloomrisk.dynamics.job_queue import Jobs
from bloomrisk.solvers.machine import Machine, Program, Value

_LARGEST = 4  # rows, for the kernel
_PRECISION = 1e-9
_ITERATIONS = 30

Complex = tuple[Value, Value]


def compute_eigenvalues(matrices: Floats) -> NDArray[np.complex128]:
    """The eigenvalues of matrices (row, column, matrix). A real part that is only rounding becomes 0."""
    stack = matrices.transpose(2, 0, 1)
    values = np.full(stack.shape[:2], np.nan, complex)
    finite = np.isfinite(stack).all(axis=(1, 2))
    values[finite] = np.linalg.eigvals(stack[finite])
    # Measured against each eigenvalue's own size, since slow and fast rates may lie very far apart.
    values.real[np.abs(values.real) <= 1e-13 * np.abs(values)] = 0
    return matrices[0].T.astype(complex) if len(matrices) == 1 else values


def find_leading_real_parts(matrices: Floats) -> Floats:
    n, _, count = matrices.shape
    if n == 1:
        return matrices[0, 0]
    leading = np.full(count, np.nan)
    if 1 < n <= _LARGEST and count:
        buffers = {"jobs": np.array([count]), "matrices": np.ascontiguousarray(matrices), "leading": leading}
        _make_program(n).run(buffers, lambda keys: [])
    unsure = np.isnan(leading)
    leading[unsure] = compute_eigenvalues(matrices[:, :, unsure]).real.max(axis=1, initial=-np.inf)
    return leading


@cache
def _make_program(n: int) -> Program:
    return Program(partial(_write_kernel, n))


def _expand_characteristic(matrix: list[list[Value]]) -> list[tuple[Value, Value]]:
    """The coefficients after the leading 1, each with the size of the terms that cancel in it."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> tuple[Value, Value]:
        if len(rows) == 1:
            return -matrix[rows[0]][columns[0]], abs(matrix[rows[0]][columns[0]])
        terms = []
        for place, column in enumerate(columns):
            entry, (value, size) = (
                matrix[rows[0]][column],
                minor(rows[1:], columns[:place] + columns[place + 1 :]),
            )
            terms.append(((entry if place % 2 else -entry) * value, abs(entry) * size))
        return reduce(_add_complex, terms)

    every = range(len(matrix))
    return [reduce(_add_complex, [minor(rows, rows) for rows in combinations(every, k + 1)]) for k in every]


def _add_complex(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


def _multiply_complex(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _write_kernel(n: int, m: Machine) -> None:
    jobs, entries = Jobs(m), [m.register() for _ in range(n * n)]
    roots, age = [(m.register(), m.register()) for _ in range(n)], m.register()
    leading, sure = m.register(), m.register(False, "mask")
    for _ in jobs.rounds():
        for group in jobs.refill():
            jobs.load(group, "matrices", entries)
        polynomial = _expand_characteristic([list(entries[row * n : (row + 1) * n]) for row in range(n)])
        sizes = [m.value(1.0)] + [size for _, size in polynomial]
        for k, (real, imaginary) in enumerate(roots):
            # The ratios of neighbouring coefficients give the roots' sizes, however far apart they are.
            turn, radius = cmath.exp(1j * (math.pi + (0.5 + 0.1 * k) * (-1) ** k)), sizes[k + 1] / sizes[k]
            real.set(radius * turn.real)
            imaginary.set(radius * turn.imag)
        age.set(0.0)
        sure.set(~jobs.live)
        for _ in m.while_any(lambda: ~sure & (age < _ITERATIONS)):
            now = [(real.now(), imaginary.now()) for real, imaginary in roots]
            best, highest, lowest = (m.value(-math.inf),) * 3
            finite = m.value(True, "mask")
            for k, z in enumerate(now):
                value, noise = (m.value(1.0), m.value(0.0)), m.value(1.0)
                for coefficient, size in polynomial:
                    value = _multiply_complex(value, z)
                    value, noise = (value[0] + coefficient, value[1]), noise * (abs(z[0]) + abs(z[1])) + size
                gaps = reduce(_multiply_complex, [(z[0] - w[0], z[1] - w[1]) for w in now[:k] + now[k + 1 :]])
                inverse = 1 / (gaps[0] * gaps[0] + gaps[1] * gaps[1])
                step = _multiply_complex(value, (gaps[0] * inverse, -gaps[1] * inverse))
                # Every root lies within n steps of one of the estimates.
                blur = 1e-15 * noise * (abs(gaps[0]) + abs(gaps[1])) * inverse
                radius = n * (abs(step[0]) + abs(step[1]) + blur)
                roots[k][0].set(z[0] - step[0])
                roots[k][1].set(z[1] - step[1])
                best = m.maximum(best, z[0] - step[0])
                highest, lowest = m.maximum(highest, z[0] + radius), m.maximum(lowest, z[0] - radius)
                finite &= radius < math.inf
            leading.set(best, ~sure)
            sure.set(sure | (finite & (highest - lowest < _PRECISION * abs(best))))
            age.set(age + 1)
        jobs.store(jobs.live & sure, "leading", [leading])
        jobs.live.set(False)
