"""exp and pow for AVX-512, which can index a table of 16 numbers and take a float apart in one instruction.

The tables shorten the series, and the instructions deal with 0, infinity and NaN themselves.
"""

import math
from collections.abc import Callable, Sequence

from bloomrisk.solvers.machine.base import Value
from bloomrisk.solvers.machine.elementary import LN2
from bloomrisk.solvers.machine.ir import IRMachine, literal

_ROUNDER = 1.5 * 2.0**48  # adding it leaves the nearest sixteenth in the lowest bits
_ROOTS_OF_TWO = [2 ** (place / 16) for place in range(16)]
_INVERSES = [1 / (1 + (place + 0.5) / 16) for place in range(16)]
_LOGARITHMS = [-math.log2(inverse) for inverse in _INVERSES]
_EIGHT = "<8 x double>"
_UNMASKED = [f"{_EIGHT} poison", "i8 -1", "i32 4"]  # 4: round as usual


class WideMachine(IRMachine):
    def own_functions(self) -> dict[str, Callable[..., Value]]:
        return {"exp": self._exp, "pow": self._power}

    def _exp(self, x: Value) -> Value:
        x = self.minimum(710.0, self.maximum(-746.0, x))
        shifted = self.fma(x, 1 / math.log(2), _ROUNDER)
        count = shifted - _ROUNDER
        return self._scaled_series(shifted, count, self.dot([-part for part in LN2], [count, count], x), 1.0)

    def _power(self, x: Value, y: Value) -> Value:
        """abs(x)^y"""
        mantissa = self._by_eights(
            "mask.getmant", [x], lambda a: [a, "i32 4", *_UNMASKED]
        )  # of abs(x), in [1, 2)
        whole = self._by_eights("mask.getexp", [x], lambda a: [a, *_UNMASKED])
        place = self.apply("bits", mantissa) >> 48
        rest = self.fma(mantissa, self._look_up(_INVERSES, place), -1.0)
        series = self._horner(rest, [(-1) ** n / ((n + 1) * math.log(2)) for n in range(9)])
        log2 = self.fma(rest, series, whole + self._look_up(_LOGARITHMS, place))
        exponent = self.minimum(1100.0, self.maximum(-1100.0, y * log2))
        shifted = exponent + _ROUNDER
        count = shifted - _ROUNDER
        return self._scaled_series(shifted, count, exponent - count, math.log(2))

    def _scaled_series(self, shifted: Value, count: Value, rest: Value, log_base: float) -> Value:
        """2^count * base^rest, where count is a whole number of sixteenths."""
        series = self._horner(rest, [log_base**n / math.factorial(n) for n in range(1, 7)])
        root = self._look_up(_ROOTS_OF_TWO, self.apply("bits", shifted))
        scaled = [self.fma(root * rest, series, root), count]
        return self._by_eights("mask.scalef", scaled, lambda a, b: [a, b, *_UNMASKED])

    def _horner(self, x: Value, coefficients: Sequence[float]) -> Value:
        total = self.value(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = self.fma(total, x, coefficient)
        return total

    def _look_up(self, table: Sequence[float], place: Value) -> Value:
        low, high = (
            f"{_EIGHT} <{', '.join(f'double {literal(number)}' for number in half)}>"
            for half in (table[:8], table[8:])
        )
        return self._by_eights("vpermi2var", [place], lambda index: [low, index, high])

    def _by_eights(self, name: str, operands: list[Value], arrange: Callable[..., list[str]]) -> Value:
        """Call an instruction that takes eight lanes, for eight or sixteen."""
        results = []
        for first in range(0, self.lanes, 8):
            arguments = arrange(*(self._lanes_of(operand, range(first, first + 8)) for operand in operands))
            types = [text[: text.index(">") + 1] if text[0] == "<" else text.split()[0] for text in arguments]
            function = f"{_EIGHT} @llvm.x86.avx512.{name}.pd.512"
            self.declare(f"{function}({', '.join(types)})")
            results.append(f"{_EIGHT} " + self.emit(f"call {function}({', '.join(arguments)})"))
        return Value(self, "float", self._shuffle(results[0], results[-1], range(self.lanes)))

    def _lanes_of(self, value: Value, lanes: range) -> str:
        whole = f"{self.vector(value.kind)} {value.raw}"
        return f"{'<8 x i64>' if value.kind == 'int' else _EIGHT} {self._shuffle(whole, whole, lanes)}"

    def _shuffle(self, first: str, second: str, lanes: range) -> str:
        chosen = ", ".join(f"i32 {lane}" for lane in lanes)
        return self.emit(f"shufflevector {first}, {second}, <{len(lanes)} x i32> <{chosen}>")
