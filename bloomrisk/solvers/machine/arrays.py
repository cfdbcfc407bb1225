"""The machine whose lanes are the elements of NumPy arrays: one lane for each member of the block."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bloomrisk.solvers.machine.base import Group, Kind, Machine, Register, Value

_TYPES: dict[Kind, Any] = {"float": np.float64, "int": np.uint64, "mask": np.bool_}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "fma": lambda a, b, c: a * b + c,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "unordered": lambda a, b: np.isnan(a) | np.isnan(b),
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "shift_left": np.left_shift,
    "shift_right": np.right_shift,
    "select": np.where,
    "bits": lambda a: np.asarray(a).view(np.uint64),
    "from_bits": lambda a: np.asarray(a).view(np.float64),
}


class ArrayMachine(Machine):
    def __init__(
        self, size: int, buffers: Mapping[str, Any], provide: Callable[[list[Any]], list[Any]]
    ) -> None:
        self.size, self.provide = size, provide
        self.buffers = {name: np.asarray(buffer).reshape(-1) for name, buffer in buffers.items()}
        self.inputs: dict[Hashable, Value] = {}

    def run(self, kernel: Callable[[Machine], None]) -> None:
        with np.errstate(all="ignore"):
            kernel(self)

    def array(self, value: Value) -> Any:
        return np.broadcast_to(value.raw, self.size)

    def constant(self, number: float, kind: Kind) -> Any:
        return _TYPES[kind](number)

    def compute(self, op: str, kind: Kind, raws: list[Any]) -> Any:
        return _OPERATIONS[op](*raws)

    def allocate(self) -> list[Any]:
        return [None]

    def read(self, slot: list[Any], kind: Kind) -> Any:
        return slot[0]

    def write(self, slot: list[Any], value: Value) -> None:
        slot[0] = value.raw

    def setting(self, buffer: str, kind: Kind = "float") -> Value:
        return self.value(self.buffers[buffer][0], kind)

    def input(self, key: Hashable) -> Value:
        if key not in self.inputs:
            self.inputs[key] = Value(self, "float", self.provide([key])[0])
        return self.inputs[key]

    def gather(self, source: str | np.ndarray, index: Value) -> Value:
        return Value(self, "float", (self.buffers[source] if isinstance(source, str) else source)[index.raw])

    def anywhere(self, mask: Value) -> Value:
        return Value(self, "mask", mask.raw.any())

    def if_any(self, mask: Value) -> Iterator[None]:
        if mask.raw.any():
            yield

    def while_any(self, mask: Callable[[], Value]) -> Iterator[None]:
        while mask().raw.any():
            yield

    def groups(self, mask: Value) -> Iterator[Group]:
        if mask.raw.any():
            yield _AllAtOnce(self, mask)


class _AllAtOnce(Group):
    def __init__(self, machine: ArrayMachine, mask: Value) -> None:
        self.machine, self.chosen = machine, machine.array(mask)
        self.mask = Value(machine, "mask", self.chosen)
        self.rank = Value(machine, "int", np.cumsum(self.chosen, dtype=np.uint64) - np.uint64(1))
        self.count = int(self.chosen.sum())

    def load(self, buffer: str, index: Value, kind: Kind = "float") -> Value:
        found = self.machine.buffers[buffer][np.where(self.chosen, index.raw, 0)]
        return Value(self.machine, kind, found.astype(_TYPES[kind]))

    def store(self, buffer: str, index: Value, value: Value) -> None:
        places, values = (self.machine.array(item)[self.chosen] for item in (index, value))
        self.machine.buffers[buffer][places] = values

    def store_registers(self, buffer: str, first: Value, registers: Sequence[Register]) -> None:
        for place, register in enumerate(registers):
            is_int = register.kind == "int"  # too long for a float64 to hold as a number
            self.store(
                buffer, first + place, self.machine.apply("from_bits", register) if is_int else register
            )

    def load_registers(self, buffer: str, first: Value, registers: Sequence[Register]) -> None:
        for place, register in enumerate(registers):
            if register.kind == "int":
                register.set(self.machine.apply("bits", self.load(buffer, first + place)), self.mask)
            else:
                register.set(self.load(buffer, first + place, register.kind), self.mask)

    def load_inputs(self, member: Value) -> None:
        """A lane only ever holds one member, whose inputs are in place already."""
