"""Masks for CPUs without mask registers (AVX2, NEON), as whole lanes of ones.

Left to itself, LLVM packs each comparison's result into short integers and unpacks it for each use, which
takes a third of a small model's instructions.
"""

from bloomrisk.solvers.machine.base import Kind, Value
from bloomrisk.solvers.machine.ir import IRMachine

_COMPARISONS = ("lt", "le", "eq", "unordered")


class NarrowMachine(IRMachine):
    _storing = (
        "store volatile"  # or a choice and a store become a masked store, which the next load waits for
    )

    def vector(self, kind: Kind) -> str:
        return super().vector("int" if kind == "mask" else kind)

    def _widen(self, bits: str) -> str:
        return self.emit(f"sext {self._bits} {bits} to {self.vector('int')}")

    def _narrow(self, mask: str) -> str:
        return self.emit(f"icmp slt {self.vector('int')} {mask}, zeroinitializer")

    def constant(self, number: float, kind: Kind) -> str:
        return super().constant(-int(number), "int") if kind == "mask" else super().constant(number, kind)

    def compute(self, op: str, kind: Kind, raws: list[str]) -> str:
        result = super().compute(op, kind, raws)
        return self._widen(result) if op in _COMPARISONS else result

    def read(self, slot: int, kind: Kind) -> str:
        return super().read(slot, "int" if kind == "mask" else kind)

    def _store(self, value: Value, address: str) -> None:
        super()._store(Value(self, "int", value.raw) if value.kind == "mask" else value, address)
