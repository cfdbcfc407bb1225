"""Values that hold one number for each lane, and what a machine must do with them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

Kind = Literal["float", "int", "mask"]
Operand: TypeAlias = "Value | float"
Routine = Callable[["Machine", list["Value"]], list["Value"]]
Result = TypeVar("Result")

LONGEST_RUN = 16

_RESULT_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["lt", "le", "eq", "unordered"], "mask"),
    "bits": "int",
    "from_bits": "float",
}


def _operator(op: str, swapped: bool = False) -> Callable[[Value, Operand], Value]:
    if swapped:
        return lambda self, other: self.machine.apply(op, other, self)
    return lambda self, other: self.machine.apply(op, self, other)


class Value:
    """Arithmetic on it is carried out at once on NumPy, and written down as vector code on LLVM."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to our operators

    def __init__(self, machine: Machine, kind: Kind, raw: Any) -> None:
        self.machine, self.kind, self._raw = machine, kind, raw

    @property
    def raw(self) -> Any:
        return self._raw

    __add__, __radd__ = _operator("add"), _operator("add", swapped=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swapped=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swapped=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swapped=True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", swapped=True)
    __le__, __ge__ = _operator("le"), _operator("le", swapped=True)
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shift_left"), _operator("shift_right")
    equals = _operator("eq")

    def __neg__(self) -> Value:
        return self.machine.apply("neg", self)

    def __abs__(self) -> Value:
        return self.machine.apply("abs", self)

    def __invert__(self) -> Value:
        return self ^ True

    def __bool__(self) -> bool:
        raise TypeError("lanes may disagree: use select, if_any or while_any")

    def is_nan(self) -> Value:
        return self.machine.apply("unordered", self, self)


class Register(Value):
    """A variable: the only way for a value to leave a branch or a loop. It reads as its latest value."""

    @property
    def raw(self) -> Any:
        return self.machine.read(self._raw, self.kind)

    def now(self) -> Value:
        """The present value, which a later `set` leaves alone."""
        return Value(self.machine, self.kind, self.raw)

    def set(self, value: Operand, where: Value | None = None) -> None:
        new = self.machine.value(value, self.kind)
        self.machine.write(self._raw, new if where is None else self.machine.select(where, new, self))


class Group(ABC):
    """Some lanes that are reading or writing memory together."""

    mask: Value
    rank: Operand  # each lane's place in the group
    count: int

    @abstractmethod
    def load(self, buffer: str, index: Value, kind: Kind = "float") -> Value: ...

    @abstractmethod
    def store(self, buffer: str, index: Value, value: Value) -> None: ...

    def expect(self, buffer: str, index: Value) -> None:  # noqa: B027
        """A hint that the places after this one will soon be written."""

    @abstractmethod
    def store_registers(self, buffer: str, first: Value, registers: Sequence[Register]) -> None:
        """Copy these lanes of the registers, whatever their kinds, to the places from `first` on."""

    @abstractmethod
    def load_registers(self, buffer: str, first: Value, registers: Sequence[Register]) -> None: ...

    @abstractmethod
    def load_inputs(self, member: Value) -> None:
        """Make every `Machine.input` of these lanes that of this member."""


class Run(Group):
    """One lane, which may borrow all lanes for a run of places in memory."""

    @abstractmethod
    def spread(self, register: Register) -> Value:
        """This lane's number, in every lane."""

    @abstractmethod
    def load_run(self, buffer: str, first: Value) -> Value:
        """The buffer must go on for `LONGEST_RUN` places."""

    @abstractmethod
    def store_run(self, buffer: str, first: Value, value: Value, mask: Value | None) -> None: ...

    @abstractmethod
    def count_run(self, mask: Value) -> Value: ...


class Machine(ABC):
    """Runs a kernel: a Python function that does arithmetic on Values.

    Integers are unsigned, 64 bits wide, and wrap round. Control flow is written as `for` loops over the
    generators below, whose bodies act on all lanes: guard each `set` with a mask.
    """

    has_runs = False  # whether its groups are Runs

    def value(self, operand: Operand, kind: Kind = "float") -> Value:
        return operand if isinstance(operand, Value) else Value(self, kind, self.constant(operand, kind))

    def apply(self, op: str, *operands: Operand) -> Value:
        kind: Kind = "float"
        for item in operands[1:] if op == "select" else operands:
            if isinstance(item, Value):
                kind = item.kind
                break
        raws = [item.raw if isinstance(item, Value) else self.constant(item, kind) for item in operands]
        return Value(self, _RESULT_KINDS.get(op, kind), self.compute(op, kind, raws))

    def register(self, initial: Operand = 0.0, kind: Kind = "float") -> Register:
        register = Register(self, initial.kind if isinstance(initial, Value) else kind, self.allocate())
        register.set(initial)
        return register

    def reserve(self) -> Register:
        """A variable for numbers, which must be set before it is read."""
        return Register(self, "float", self.allocate())

    def select(self, mask: Value, chosen: Operand, otherwise: Operand) -> Value:
        return self.apply("select", mask, chosen, otherwise)

    def minimum(self, a: Operand, b: Operand) -> Value:
        """The smaller one; `b` if either is NaN."""
        return self.select(self.apply("lt", a, b), a, b)

    def maximum(self, a: Operand, b: Operand) -> Value:
        """The larger one; `b` if either is NaN."""
        return self.select(self.apply("lt", b, a), a, b)

    def fma(self, a: Operand, b: Operand, c: Operand) -> Value:
        """a*b + c, as one instruction where the CPU has it."""
        return self.apply("fma", a, b, c)

    def dot(self, weights: Sequence[Operand], values: Sequence[Value], start: Value | None = None) -> Value:
        """A weighted sum, added up in order. Weights that are the number 0 cost nothing."""
        for weight, value in zip(weights, values, strict=True):
            if isinstance(weight, Value) or weight != 0:
                start = value * weight if start is None else self.fma(weight, value, start)
        return self.value(0.0) if start is None else start

    def side_by_side(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """The results of independent stretches of arithmetic, which the machine may interleave."""
        return [task() for task in tasks]

    def any_of(self, masks: Sequence[Value]) -> Value:
        result = masks[0] if masks else self.value(False, "mask")
        for mask in masks[1:]:
            result = result | mask
        return result

    @abstractmethod
    def constant(self, number: float, kind: Kind) -> Any: ...

    @abstractmethod
    def compute(self, op: str, kind: Kind, raws: list[Any]) -> Any: ...

    @abstractmethod
    def allocate(self) -> Any: ...

    @abstractmethod
    def read(self, slot: Any, kind: Kind) -> Any: ...

    @abstractmethod
    def write(self, slot: Any, value: Value) -> None: ...

    @abstractmethod
    def setting(self, buffer: str, kind: Kind = "float") -> Value:
        """The first number of a buffer, in every lane."""

    @abstractmethod
    def input(self, key: Hashable) -> Value:
        """A number that the caller gives for each member."""

    @abstractmethod
    def gather(self, source: str | np.ndarray, index: Value) -> Value:
        """Each lane's own number from a buffer, or from constants. Every lane's index must lie within it."""

    @abstractmethod
    def anywhere(self, mask: Value) -> Value:
        """True in every lane if it is in one. Only the order of work may depend on this, never a result."""

    @abstractmethod
    def if_any(self, mask: Value) -> Iterator[None]: ...

    @abstractmethod
    def while_any(self, mask: Callable[[], Value]) -> Iterator[None]: ...

    @abstractmethod
    def groups(self, mask: Value) -> Iterator[Group]:
        """The lanes of `mask`, for access to memory: one at a time on LLVM, all at once on NumPy."""

    def own_functions(self) -> dict[str, Callable[..., Value]]:
        """Faster forms of the elementary functions, if this machine has any."""
        return {}

    def gather_row(self, buffer: str, row: Register, registers: Sequence[Register]) -> None:
        """Set the registers to each lane's own row of a buffer, whose rows are padded to an even length."""
        first = row * (len(registers) + len(registers) % 2)
        for column, register in enumerate(registers):
            register.set(self.gather(buffer, first + column))

    def run_table(self, rows: Sequence[tuple[Register, Register | None, Register, Register]]) -> None:
        """For each (target, a, b, c) in turn, target = a*b + c, or b/c where there is no a.

        The code does not grow with the number of rows.
        """
        for target, a, b, c in rows:
            target.set(b / c if a is None else self.fma(a, b, c))

    def call(self, routine: Routine, arguments: list[Value]) -> list[Value]:
        """Arithmetic on numbers and inputs, compiled once for all its calls in all kernels.

        The routine is plain data, by which its code is found again.
        """
        return routine(self, arguments)
