"""exp, log, pow and the trigonometric functions from plain arithmetic, so that all lanes run at once.

Each reduces its argument to a short interval and sums a Taylor series there, to about 1e-15.
"""

import math
from collections.abc import Callable, Sequence

from bloomrisk.solvers.machine.base import Value

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_ONE_BITS = 0x3FF << 52
# Constants in parts so short that their product with a whole number is exact.
LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 11)]


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Lowest power first. Even and odd terms are summed side by side, which halves the wait."""
    m, square = x.machine, x * x
    sums = []
    for part in (coefficients[0::2], coefficients[1::2]):
        total = m.value(part[-1])
        for coefficient in part[-2::-1]:
            total = m.fma(total, square, coefficient)
        sums.append(total)
    return m.fma(sums[1], x, sums[0])


def _reduced(x: Value, period: Sequence[float]) -> tuple[Value, Value]:
    """The nearest whole number of periods (plus _ROUNDER), and what is left of x."""
    m = x.machine
    shifted = m.fma(x, 1 / sum(period), _ROUNDER)
    count = shifted - _ROUNDER
    return shifted, m.dot([-part for part in period], [count] * len(period), x)


def _power_of_two(shifted: Value) -> Value:
    m = shifted.machine
    return m.apply("from_bits", (m.apply("bits", shifted) << 52) + _ONE_BITS)


def _small_expm1(x: Value) -> Value:
    return x.machine.fma(x * x, _polynomial(x, [1 / math.factorial(n) for n in range(2, 14)]), x)


def exp(x: Value) -> Value:
    m = x.machine
    shifted, rest = _reduced(m.minimum(710.0, m.maximum(-746.0, x)), LN2)
    # Two factors, since 2^count itself may be out of range where the result is not.
    half = m.fma(shifted - _ROUNDER, 0.5, _ROUNDER)
    first, second = _power_of_two(half), _power_of_two(shifted - half + _ROUNDER)
    return m.fma(_small_expm1(rest), first, first) * second


def tanh(x: Value) -> Value:
    m = x.machine
    shifted, rest = _reduced(m.minimum(40.0, m.maximum(-40.0, x + x)), LN2)
    scale = _power_of_two(shifted)
    expm1 = m.fma(_small_expm1(rest), scale, scale - 1)
    return expm1 / (expm1 + 2)


def log_of_normal(x: Value) -> Value:
    """The logarithm of a number known to be positive, finite and not subnormal."""
    m = x.machine
    bits = m.apply("bits", x)
    biased = (bits + (_ONE_BITS - 0x3FE6A09E667F3BCD)) >> 52  # splits at sqrt(1/2)
    mantissa = m.apply("from_bits", bits - (biased << 52) + _ONE_BITS)
    exponent = m.apply("from_bits", biased | 0x433 << 52) - (2.0**52 + 1023)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * _polynomial(ratio * ratio, [2 / n for n in range(1, 21, 2)])
    return m.dot(LN2[::-1], [exponent, exponent], series)


def log(x: Value) -> Value:
    m = x.machine
    tiny = x < 1e-300
    result = log_of_normal(m.select(tiny, x * 2.0**100, x))
    result = m.select(tiny, result - 100 * math.log(2), result)
    return m.select(x > 0, m.select(x < math.inf, result, x), m.select(x.equals(0), -math.inf, math.nan))


def signed_power(x: Value, y: Value, size: Value, never_negative: bool) -> Value:
    """x^y, given abs(x)^y."""
    m = x.machine
    if not never_negative:
        whole, even = (m.apply("floor", part).equals(part) for part in (y, y * 0.5))
        size = m.select(x < 0, size * m.select(whole, m.select(even, 1.0, -1.0), math.nan), size)
    return m.select(y.equals(0), 1.0, size)


def _sine(x: Value, is_cosine: bool) -> Value:
    """Either is plus or minus the sine of the distance to its nearest zero."""
    m = x.machine
    shifted = m.fma(x, 1 / math.pi, 0.5) + _ROUNDER if is_cosine else m.fma(x, 1 / math.pi, _ROUNDER)
    count = (shifted - _ROUNDER) - 0.5 if is_cosine else shifted - _ROUNDER
    rest = m.dot([-2 * part for part in _HALF_PI], [count] * 3, x)
    rest = m.apply("from_bits", m.apply("bits", rest) ^ (m.apply("bits", shifted) << 63))
    square = rest * rest
    value = m.minimum(1.0, m.maximum(-1.0, m.fma(rest * square, _polynomial(square, _SINE), rest)))
    # Past 1e15 neighbouring numbers are a good part of a turn apart.
    return m.select(abs(x) < 1e15, value, math.nan)


def atan(x: Value) -> Value:
    m = x.machine
    steep = abs(x) > 1
    rest = m.select(steep, -1 / x, x)
    for _ in range(2):  # halve the angle
        rest = rest / (1 + m.apply("sqrt", m.fma(rest, rest, 1.0)))
    angle = rest * _polynomial(rest * rest, [4 * (-1) ** n / (2 * n + 1) for n in range(12)])
    return m.select(steep, angle + m.select(x > 0, math.pi / 2, -math.pi / 2), angle)


def mod(x: Value, divisor: Value) -> Value:
    m = x.machine
    rest = x - divisor * m.apply("floor", x / divisor)
    return m.select(rest * divisor < 0, 0.0, rest)  # the quotient was rounded up to a whole number


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": exp,
    "log": log,
    "log10": lambda x: log(x) / math.log(10),
    "pow": lambda x, y: exp(y * log(abs(x))),  # see signed_power
    "sin": lambda x: _sine(x, False),
    "cos": lambda x: _sine(x, True),
    "tan": lambda x: _sine(x, False) / _sine(x, True),
    "tanh": tanh,
    "atan": atan,
    "asin": lambda x: atan(x / x.machine.apply("sqrt", (1 - x) * (1 + x))),
    "acos": lambda x: 2 * atan(x.machine.apply("sqrt", (1 - x) / (1 + x))),
    "mod": mod,
}
