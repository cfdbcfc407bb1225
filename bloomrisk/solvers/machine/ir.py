"""The machine that writes a kernel down as LLVM vector code."""

import hashlib
import itertools
import struct
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bloomrisk.solvers.machine.base import Group, Kind, Machine, Register, Result, Routine, Run, Value
from bloomrisk.solvers.machine.packing import Packer

_SCALARS: dict[Kind, str] = {"float": "double", "int": "i64", "mask": "i1"}
_ON_FLOATS = {
    **{op: f"f{op}" for op in ("add", "sub", "mul", "div", "neg")},
    **{op: f"fcmp o{op}" for op in ("lt", "le", "eq")},
    "unordered": "fcmp uno",
}
_ON_INTEGERS = {
    "lt": "icmp ult",
    "le": "icmp ule",
    "eq": "icmp eq",
    "shift_left": "shl",
    "shift_right": "lshr",
}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "fma": "fmuladd"}
# `work` holds the registers. `buffers` and `inputs` are tables of addresses.
_SIGNATURE = "ptr noalias %work, ptr noalias %buffers, ptr noalias %inputs"
_ATTRIBUTES = 'noinline nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512"'
_LONGEST_FUNCTION = 8000  # lines; a longer one is packed
_KERNEL_LEEWAY = 3.5  # packed steps are a fifth slower, which outweighs half a second of compiling
_LINES_A_COMPARISON = 2  # more, as LLVM is slow to share out the few registers for their results


def literal(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex()}"


class Compiled(NamedTuple):
    """A kernel or a routine as machine code, with what its caller must supply."""

    code: bytes
    lanes: int
    slots: int
    buffers: tuple[Any, ...]  # names, and the routines that it calls
    inputs: tuple[tuple[Hashable, int], ...]  # each with a slot that holds it
    results: int  # of a routine


class IRMachine(Machine):
    has_runs, _storing = True, "store"

    def __init__(
        self, lanes: int, compile_routine: Callable[[Routine, int, int], Compiled] | None = None
    ) -> None:
        self.lanes, self._compile_routine = lanes, compile_routine
        self.slots, self._alignment = 0, min(64, 8 * lanes)
        self._vectors = {kind: f"<{lanes} x {scalar}>" for kind, scalar in _SCALARS.items()}
        self._bits = self._vectors["mask"]
        self.is_interleaved = False
        self.buffers: dict[str | Compiled, int] = {}
        self.inputs: list[tuple[Hashable, int]] = []
        self.results = 0
        self._own_inputs: dict[Hashable, Register] = {}
        self._frames: dict[Routine, tuple[Compiled, int]] = {}
        self._lines: list[str] = []
        self._module: dict[str, None] = {}
        self._defined: set[str] = set()
        self._pieces: dict[str, str] = {}
        self._serial = itertools.count()

    def text(self, kernel: Callable[[Machine], None]) -> str:
        self._define("kernel", lambda: kernel(self), leeway=_KERNEL_LEEWAY)
        self._define("load_inputs", self._load_inputs, f"{_SIGNATURE}, i64 %member, i64 %lane")
        return "\n".join(self._module)

    def write_routine(self, routine: Routine, count: int) -> str:
        """A routine's `%work` is a stretch of its caller's, and begins with its `count` arguments."""

        def body() -> None:
            results = routine(self, [self.reserve() for _ in range(count)])
            self.results = len(results)
            # Each is stored as soon as it is made: hundreds held to the end swamp the register allocator.
            lines, stores = self._lines, defaultdict[str | None, list[str]](list)
            made = [line.partition(" ")[0] for line in lines]
            for place, result in enumerate(results):
                is_computed = not isinstance(result, Register) and result.raw.startswith("%")
                self._lines = stores[result.raw if is_computed else None]
                self._store(result, self._address(place, "%results"))
            self._lines = [
                *(
                    each
                    for name, line in zip(made, lines, strict=True)
                    for each in (line, *stores.get(name, ()))
                ),
                *stores[None],
            ]

        self._define("kernel", body, "ptr noalias %work, ptr noalias %results")
        return "\n".join(self._module)

    def _define(
        self, name: str, body: Callable[[], object], parameters: str = _SIGNATURE, leeway: float = 1
    ) -> None:
        self._defined.add(name)
        self._lines = []
        body()
        longest = int(_LONGEST_FUNCTION * leeway)
        comparisons = sum(" = fcmp " in line for line in self._lines[:longest])
        if len(self._lines) + _LINES_A_COMPARISON * comparisons > longest:
            packer = Packer(
                self._lines, parameters, self.lanes, self.allocate, self._define_piece, self._embed
            )
            self._lines = packer.write()
        self._module[self._write_function(f"void @{name}", parameters, self._lines)] = None

    def _define_piece(self, parameters: str, lines: list[str]) -> str:
        text = self._write_function("internal void @piece", parameters, lines)
        name = self._pieces.setdefault(text, f"@piece{len(self._pieces)}")
        self._module[text.replace("@piece", name, 1)] = None
        return name

    def _write_function(self, head: str, parameters: str, lines: list[str]) -> str:
        return "\n".join([f"define {head}({parameters}) {_ATTRIBUTES} {{", *lines, "ret void\n}"])

    def _load_inputs(self) -> None:
        places: dict[Hashable, int] = {}
        for key, slot in self.inputs:
            # Each input is an address and an index mask, which is 0 for a value that all members share.
            place = places.setdefault(key, len(places))
            base = self.emit(f"load ptr, ptr {self.element('%inputs', 2 * place)}")
            spread = self.emit(f"load i64, ptr {self.element('%inputs', 2 * place + 1)}")
            number = self.emit(
                f"load double, ptr {self.element(base, self.emit(f'and i64 %member, {spread}'))}"
            )
            self.do(f"store double {number}, ptr {self.element(self._address(slot), '%lane')}")

    def declare(self, function: str) -> None:
        self._module[f"declare {function}"] = None

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def emit(self, instruction: str) -> str:
        name = f"%v{next(self._serial)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def vector(self, kind: Kind) -> str:
        return self._vectors[kind]

    def element(self, base: str, index: str | int) -> str:
        return self.emit(f"getelementptr inbounds i64, ptr {base}, i64 {index}")

    def buffer(self, name: str | Compiled) -> str:
        place = self.buffers.setdefault(name, len(self.buffers))
        return self.emit(f"load ptr, ptr {self.element('%buffers', place)}")

    def spread(self, scalar: str, kind: Kind) -> Value:
        vector = self.vector(kind)
        first = self.emit(f"insertelement {vector} poison, {_SCALARS[kind]} {scalar}, i32 0")
        everywhere = f"shufflevector {vector} {first}, {vector} poison, <{self.lanes} x i32> zeroinitializer"
        return Value(self, kind, self.emit(everywhere))

    def _address(self, slot: int | str, base: str = "%work") -> str:
        return self.emit(f"getelementptr inbounds [{self.lanes} x i64], ptr {base}, i64 {slot}")

    def _widen(self, bits: str) -> str:
        """From a bit for each lane to this machine's masks."""
        return bits

    def _narrow(self, mask: str) -> str:
        return mask

    def _packed(self, mask: Value) -> str:
        return self.emit(f"bitcast {self._bits} {self._narrow(mask.raw)} to i{self.lanes}")

    def _unpack(self, packed: str) -> Value:
        return Value(self, "mask", self._widen(self.emit(f"bitcast i{self.lanes} {packed} to {self._bits}")))

    def _any(self, mask: Value) -> str:
        return self.emit(f"icmp ne i{self.lanes} {self._packed(mask)}, 0")

    def _labels(self, count: int) -> list[str]:
        return [f"block{next(self._serial)}" for _ in range(count)]

    def constant(self, number: float, kind: Kind) -> str:
        return f"splat ({_SCALARS[kind]} {literal(number) if kind == 'float' else int(number)})"

    def compute(self, op: str, kind: Kind, raws: list[str]) -> str:
        vector = self.vector(kind)
        if op in _INTRINSICS:
            function = f"{vector} @llvm.{_INTRINSICS[op]}.v{self.lanes}f64"
            self.declare(f"{function}({', '.join([vector] * len(raws))})")
            return self.emit(f"call {function}({', '.join(f'{vector} {raw}' for raw in raws)})")
        if op == "select":
            return self.emit(
                f"select {self._bits} {self._narrow(raws[0])}, {vector} {raws[1]}, {vector} {raws[2]}"
            )
        if op in ("bits", "from_bits"):
            return self.emit(
                f"bitcast {vector} {raws[0]} to {self.vector('int' if op == 'bits' else 'float')}"
            )
        instruction = _ON_FLOATS[op] if kind == "float" else _ON_INTEGERS.get(op, op)
        return self.emit(f"{instruction} {vector} {', '.join(raws)}")

    def side_by_side(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        # In a series each instruction waits for the last, and a CPU does not look ahead to the next series.
        outer, results, stretches = self._lines, [], []
        for task in tasks:
            self._lines = []
            results.append(task())
            stretches.append(self._lines)
        self._lines, self.is_interleaved = outer, True
        outer.extend(filter(None, itertools.chain.from_iterable(itertools.zip_longest(*stretches))))
        return results

    def allocate(self) -> int:
        self.slots += 1
        return self.slots - 1

    def read(self, slot: int, kind: Kind) -> str:
        if kind == "mask":
            return self.emit(f"icmp slt {self.vector('int')} {self.read(slot, 'int')}, zeroinitializer")
        return self.emit(f"load {self.vector(kind)}, ptr {self._address(slot)}, align {self._alignment}")

    def write(self, slot: int, value: Value) -> None:
        self._store(value, self._address(slot))

    def _store(self, value: Value, address: str) -> None:
        if value.kind == "mask":  # whole lanes of ones, as comparisons give and selections take them
            value = Value(
                self, "int", self.emit(f"sext {self.vector('mask')} {value.raw} to {self.vector('int')}")
            )
        self.do(
            f"{self._storing} {self.vector(value.kind)} {value.raw}, ptr {address}, align {self._alignment}"
        )

    def setting(self, buffer: str, kind: Kind = "float") -> Value:
        return self.spread(self.emit(f"load {_SCALARS[kind]}, ptr {self.buffer(buffer)}"), kind)

    def input(self, key: Hashable) -> Value:
        if key not in self._own_inputs:
            self.inputs.append((key, slot := self.allocate()))
            self._own_inputs[key] = Register(self, "float", slot)
        return self._own_inputs[key]

    def gather(self, source: str | np.ndarray, index: Value) -> Value:
        base = self.buffer(source) if isinstance(source, str) else self._embed(source)
        floats, pointers, mask = self.vector("float"), f"<{self.lanes} x ptr>", self._bits
        function = f"{floats} @llvm.masked.gather.v{self.lanes}f64.v{self.lanes}p0"
        self.declare(f"{function}({pointers}, i32, {mask}, {floats})")
        places = self.emit(f"getelementptr inbounds double, ptr {base}, {self.vector('int')} {index.raw}")
        call = f"call {function}({pointers} {places}, i32 8, {mask} splat (i1 1), {floats} poison)"
        return Value(self, "float", self.emit(call))

    def gather_row(self, buffer: str, row: Register, registers: Sequence[Register]) -> None:
        name, outer = f"gather_row{next(self._serial)}", self._lines
        self._define(
            name, lambda: self._transpose_rows(row, registers), "ptr noalias %work, ptr noalias %rows"
        )
        self._lines = outer
        self.do(f"call void @{name}(ptr %work, ptr {self.buffer(buffer)})")

    def _transpose_rows(self, row: Register, registers: Sequence[Register]) -> None:
        """Loading two columns a lane and dealing them out is several times quicker than a gather."""
        pairs, lanes = (len(registers) + 1) // 2, self.lanes
        indices = (self.element(self._address(row._raw), lane) for lane in range(lanes))
        rows = [self.emit(f"load i64, ptr {index}") for index in indices]
        starts = [self.emit(f"getelementptr [{2 * pairs} x double], ptr %rows, i64 {each}") for each in rows]

        def shuffle(a: str, b: str, size: int, picks: Sequence[int]) -> str:
            listed = f"<{len(picks)} x i32> <{', '.join(f'i32 {pick}' for pick in picks)}>"
            return self.emit(f"shufflevector <{size} x double> {a}, <{size} x double> {b}, {listed}")

        def join(parts: list[str]) -> str:
            if (half := len(parts) // 2) == 0:
                return parts[0]
            return shuffle(join(parts[:half]), join(parts[half:]), 2 * half, range(4 * half))

        for first in range(0, len(registers), 2):
            loaded = [
                self.emit(f"load <2 x double>, ptr {self.element(at, first)}, align 8") for at in starts
            ]
            even, odd = join(loaded[0::2]), join(loaded[1::2])
            for side, register in enumerate(registers[first : first + 2]):
                picks = [lane // 2 * 2 + side + lane % 2 * lanes for lane in range(lanes)]
                register.set(Value(self, "float", shuffle(even, odd, lanes, picks)))

    def _embed(self, numbers: np.ndarray) -> str:
        name = f"@numbers{hashlib.sha256(numbers.dtype.char.encode() + numbers.tobytes()).hexdigest()[:32]}"
        if name not in self._defined:
            self._defined.add(name)
            listed = "".join(["\\", numbers.tobytes().hex("\\")]) if numbers.size else ""
            self._module[f'{name} = private constant [{numbers.nbytes} x i8] c"{listed}", align 8'] = None
        return name

    def anywhere(self, mask: Value) -> Value:
        return self._unpack(self.emit(f"sext i1 {self._any(mask)} to i{self.lanes}"))

    def if_any(self, mask: Value) -> Iterator[None]:
        body, after = self._labels(2)
        self.do(f"br i1 {self._any(mask)}, label %{body}, label %{after}\n{body}:")
        yield
        self.do(f"br label %{after}\n{after}:")

    def while_any(self, mask: Callable[[], Value]) -> Iterator[None]:
        test, body, after = self._labels(3)
        self.do(f"br label %{test}\n{test}:")
        self.do(f"br i1 {self._any(mask())}, label %{body}, label %{after}\n{body}:")
        yield
        self.do(f"br label %{test}\n{after}:")

    def groups(self, mask: Value) -> Iterator[Group]:
        # Lanes seldom need memory at the same moment, and a gather costs as much for one lane as for all.
        bits = f"i{self.lanes}"
        self.declare(f"{bits} @llvm.cttz.{bits}({bits}, i1)")
        before, body, again, after = self._labels(4)
        self.do(f"br label %{before}\n{before}:")
        packed = self._packed(mask)
        self.do(f"br i1 {self.emit(f'icmp ne {bits} {packed}, 0')}, label %{body}, label %{after}\n{body}:")
        left = self.emit(f"phi {bits} [{packed}, %{before}], [%{again}.left, %{again}]")
        self.do(f"%{again}.left = and {bits} {left}, {self.emit(f'sub {bits} {left}, 1')}")
        lowest = self.emit(f"xor {bits} {left}, %{again}.left")
        lane = self.emit(f"call {bits} @llvm.cttz.{bits}({bits} {left}, i1 true)")
        one = self._unpack(lowest)
        yield _OneLane(self, one, self.emit(f"zext {bits} {lane} to i64"))
        self.do(f"br label %{again}\n{again}:")
        self.do(
            f"br i1 {self.emit(f'icmp ne {bits} %{again}.left, 0')}, label %{body}, label %{after}\n{after}:"
        )

    def run_table(self, rows: Sequence[tuple[Register, Register | None, Register, Register]]) -> None:
        table = np.array([[-1 if cell is None else cell._raw for cell in row] for row in rows], np.int32)
        divides = bool((table < 0).any())
        if (name := f"run_table{int(divides)}") not in self._defined:
            outer = self._lines
            self._define(name, lambda: self._run_rows(divides), "ptr %work, ptr %table, i64 %count")
            self._lines = outer
        self.do(f"call void @{name}(ptr %work, ptr {self._embed(table)}, i64 {len(rows)})")

    def _run_rows(self, divides: bool) -> None:
        self.do("first:\nbr label %row\nrow:\n%place = phi i64 [0, %first], [%next, %done]")
        cells = (self.emit(f"getelementptr [4 x i32], ptr %table, i64 %place, i64 {i}") for i in range(4))
        slots = [self.emit(f"sext i32 {self.emit(f'load i32, ptr {cell}')} to i64") for cell in cells]
        target, a, b, c = (Register(self, "float", slot) for slot in slots)
        if divides:
            self.do(
                f"br i1 {self.emit(f'icmp slt i64 {slots[1]}, 0')}, label %divide, label %multiply\ndivide:"
            )
            target.set(b / c)
            self.do("br label %done\nmultiply:")
        target.set(self.fma(a, b, c))
        self.do("br label %done\ndone:\n%next = add i64 %place, 1")
        self.do(f"br i1 {self.emit('icmp ult i64 %next, %count')}, label %row, label %last\nlast:")

    def call(self, routine: Routine, arguments: list[Value]) -> list[Value]:
        if self._compile_routine is None:
            return routine(self, arguments)
        if routine not in self._frames:
            compiled = self._compile_routine(routine, len(arguments), self.lanes)
            self._frames[routine] = compiled, self.slots
            self.inputs += [(key, self.slots + slot) for key, slot in compiled.inputs]
            self.slots += compiled.slots
        compiled, frame = self._frames[routine]
        for place, value in enumerate(arguments):
            self.write(frame + place, value)
        # Each call has its own place for the results, so that they need no copying before the next.
        first, results = self.slots, [self.reserve() for _ in range(compiled.results)]
        self.do(f"call void {self.buffer(compiled)}(ptr {self._address(frame)}, ptr {self._address(first)})")
        return [*results]


class _OneLane(Run):
    rank, count = 0, 1

    def __init__(self, machine: IRMachine, mask: Value, lane: str) -> None:
        self.machine, self.mask, self.lane = machine, mask, lane

    def _scalar(self, value: Value) -> str:
        m = self.machine
        if isinstance(value, Register):
            return m.emit(f"load {_SCALARS[value.kind]}, ptr {m.element(m._address(value._raw), self.lane)}")
        return m.emit(f"extractelement {m.vector(value.kind)} {value.raw}, i64 {self.lane}")

    def _place(self, buffer: str, index: Value) -> str:
        return self.machine.element(self.machine.buffer(buffer), self._scalar(index))

    def load(self, buffer: str, index: Value, kind: Kind = "float") -> Value:
        m = self.machine
        return m.spread(m.emit(f"load {_SCALARS[kind]}, ptr {self._place(buffer, index)}"), kind)

    def store(self, buffer: str, index: Value, value: Value) -> None:
        self.machine.do(
            f"store {_SCALARS[value.kind]} {self._scalar(value)}, ptr {self._place(buffer, index)}"
        )

    def expect(self, buffer: str, index: Value) -> None:
        m = self.machine
        m.declare("void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        place = m.emit(f"getelementptr i64, ptr {self._place(buffer, index)}, i64 8")  # the next cache line
        m.do(f"call void @llvm.prefetch.p0(ptr {place}, i32 1, i32 3, i32 1)")

    def spread(self, register: Register) -> Value:
        return self.machine.spread(self._scalar(register), register.kind)

    def load_run(self, buffer: str, first: Value) -> Value:
        m = self.machine
        return Value(
            m, "float", m.emit(f"load {m.vector('float')}, ptr {self._place(buffer, first)}, align 8")
        )

    def store_run(self, buffer: str, first: Value, value: Value, mask: Value | None) -> None:
        m, floats = self.machine, self.machine.vector("float")
        if mask is None:
            m.do(f"store {floats} {value.raw}, ptr {self._place(buffer, first)}, align 8")
            return
        function = f"void @llvm.masked.store.v{m.lanes}f64.p0"
        m.declare(f"{function}({floats}, ptr, i32, {m._bits})")
        place, bits = self._place(buffer, first), m._narrow(mask.raw)
        m.do(f"call {function}({floats} {value.raw}, ptr {place}, i32 8, {m._bits} {bits})")

    def count_run(self, mask: Value) -> Value:
        m = self.machine
        m.declare("i64 @llvm.ctpop.i64(i64)")
        wide = m.emit(f"zext i{m.lanes} {m._packed(mask)} to i64")
        return m.spread(m.emit(f"call i64 @llvm.ctpop.i64(i64 {wide})"), "int")

    def store_registers(self, buffer: str, first: Value, registers: Sequence[Register]) -> None:
        for in_lane, in_buffer in self._pair_places(buffer, first, registers):
            self.machine.do(f"store i64 {self.machine.emit(f'load i64, ptr {in_lane}')}, ptr {in_buffer}")

    def load_registers(self, buffer: str, first: Value, registers: Sequence[Register]) -> None:
        for in_lane, in_buffer in self._pair_places(buffer, first, registers):
            self.machine.do(f"store i64 {self.machine.emit(f'load i64, ptr {in_buffer}')}, ptr {in_lane}")

    def _pair_places(
        self, buffer: str, first: Value, registers: Sequence[Register]
    ) -> Iterator[tuple[str, str]]:
        """A loop over each register's address in this lane, with its address in the buffer."""
        m, row = self.machine, self._place(buffer, first)
        before, body, after = m._labels(3)
        listed = ", ".join(f"i64 {register._raw * m.lanes}" for register in registers)
        m._module[f"@{body} = private constant [{len(registers)} x i64] [{listed}]"] = None
        lane = m.element("%work", self.lane)
        m.do(f"br label %{before}\n{before}:\nbr label %{body}\n{body}:")
        place = m.emit(f"phi i64 [0, %{before}], [%{body}.next, %{body}]")
        yield m.element(lane, m.emit(f"load i64, ptr {m.element(f'@{body}', place)}")), m.element(row, place)
        m.do(f"%{body}.next = add i64 {place}, 1")
        going = m.emit(f"icmp ult i64 %{body}.next, {len(registers)}")
        m.do(f"br i1 {going}, label %{body}, label %{after}\n{after}:")

    def load_inputs(self, member: Value) -> None:
        self.machine.do(f"call void @load_inputs({_SIGNATURE}, i64 {self._scalar(member)}, i64 {self.lane})")
