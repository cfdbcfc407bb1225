"""Compile a kernel for the CPU at hand, and call it."""

import ctypes
import os
import pickle
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cache, lru_cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from bloomrisk.models.expression import pause_collection
from bloomrisk.solvers.machine.base import Machine, Routine
from bloomrisk.solvers.machine.disk_cache import recall
from bloomrisk.solvers.machine.ir import Compiled, IRMachine
from bloomrisk.solvers.machine.narrow import NarrowMachine
from bloomrisk.solvers.machine.sources import fingerprint_source
from bloomrisk.solvers.machine.wide import WideMachine
from bloomrisk.version import __version__

_compiling = threading.Lock()
_Entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)  # releases the GIL


@cache
def _find_cpu() -> tuple[str, str]:
    """The CPU's name and features. BLOOMRISK_CPU names a plainer one, such as x86-64-v3."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if chosen := os.environ.get("BLOOMRISK_CPU"):
        return chosen, ""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not tell
        return llvm.get_host_cpu_name(), ""


def choose_vector_width() -> int:
    """How many float64 numbers one instruction takes."""
    name, features = _find_cpu()
    if "+avx512f" in features or name == "x86-64-v4":
        return 8
    return 4 if "+avx" in features or name == "x86-64-v3" else 2


def splits_vectors() -> bool:
    """Whether the CPU takes each vector in two halves, as Zen 4 does."""
    return _find_cpu()[0] == "znver4"


@contextmanager
def _in_written_order() -> Iterator[None]:
    """LLVM's scheduler would undo the interleaving. Its switch is global, so it is put back for others."""
    llvm.set_option("bloomrisk", "-enable-misched=0")
    try:
        yield
    finally:
        llvm.set_option("bloomrisk", "-enable-misched=1")


def _describe_compiler() -> str:
    """All that machine code depends on, besides its source."""
    return repr(
        (__version__, llvmlite.__version__, llvm.llvm_version_info, llvm.get_process_triple(), _find_cpu())
    )


def _make_engine(text: str) -> llvm.ExecutionEngine:
    name, features = _find_cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    module = llvm.parse_assembly(text)
    module.triple = llvm.get_process_triple()
    module.verify()
    return llvm.create_mcjit_compiler(module, target.create_target_machine(name, features, opt=2, jit=True))


def _compile_text(text: str, is_interleaved: bool) -> bytes:
    """LLVM assembly as an object file."""

    def build() -> bytes:
        made: list[bytes] = []
        with (
            _compiling,
            _in_written_order() if is_interleaved else nullcontext(),
            _make_engine(text) as engine,
        ):
            engine.set_object_cache(notify_func=lambda _, code: made.append(code))
            engine.finalize_object()
        return made[0]

    return recall(f"{_describe_compiler()} {is_interleaved} {text}", build)


def _load_code(code: bytes) -> tuple[llvm.ExecutionEngine, int]:
    """The address of an object file's function `kernel`, which holds while the engine lives."""
    with _compiling:
        engine = _make_engine("")
        engine.set_object_cache(getbuffer_func=lambda _: code)
        engine.finalize_object()
        return engine, engine.get_function_address("kernel")


def _compile(write: Callable[[IRMachine], str], lanes: int, source: object) -> Compiled:
    """`source`, unless None, is all that `write` goes by. It saves writing a long text only to look it up."""

    def build() -> Compiled:
        kind = NarrowMachine if choose_vector_width() < 8 else WideMachine if lanes <= 16 else IRMachine
        m = kind(lanes, _compile_routine)
        code = _compile_text(write(m), m.is_interleaved)
        return Compiled(code, lanes, m.slots, tuple(m.buffers), tuple(m.inputs), m.results)

    if source is None or (key := fingerprint_source(source)) is None:
        return build()
    found: Compiled = pickle.loads(
        recall(f"{_describe_compiler()} {lanes} {key}", lambda: pickle.dumps(build()))
    )
    return found


@lru_cache(maxsize=64)
def _compile_routine(routine: Routine, arguments: int, lanes: int) -> Compiled:
    return _compile(lambda m: m.write_routine(routine, arguments), lanes, (routine, arguments))


def _locate(array: np.ndarray) -> int:
    """Its address. A small block needs a hundred of these, and NumPy's own way takes three times as long."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # read-only, or empty
        return array.ctypes.data


class Program:
    """A compiled kernel. Many threads may run it at once.

    `source` may give, as plain data, all that shapes the kernel: another process then need not trace it.
    """

    @pause_collection()
    def __init__(self, kernel: Callable[[Machine], None], vectors: int = 1, source: object = None) -> None:
        lanes = max(8, vectors * choose_vector_width())
        compiled = _compile(lambda m: m.text(kernel), lanes, source)
        self.lanes, self._slots = lanes, compiled.slots
        self._inputs = list(dict.fromkeys(key for key, _ in compiled.inputs))
        self._engine, address = _load_code(compiled.code)
        self._entry = _Entry(address)
        self._buffers = [
            item if isinstance(item, str) else _load_code(item.code) for item in compiled.buffers
        ]

    def run(self, buffers: Mapping[str, Any], provide: Callable[[list[Any]], list[Any]]) -> None:
        """`buffers` are C-ordered arrays. `provide` gives each input as a number, or as one a member."""
        self.bind(buffers, provide)()

    def bind(
        self, buffers: Mapping[str, Any], provide: Callable[[list[Any]], list[Any]]
    ) -> Callable[[], None]:
        """A call that runs the kernel on these arrays, with whatever they hold by then."""
        arrays = {name: np.asarray(buffers[name]) for name in self._buffers if isinstance(name, str)}
        if not all(array.flags.c_contiguous and array.itemsize == 8 for array in arrays.values()):
            raise ValueError("a kernel's buffers must be contiguous arrays of 8-byte numbers")
        inputs = [np.ascontiguousarray(row, dtype=float) for row in provide(self._inputs)]
        addresses = [_locate(arrays[item]) if isinstance(item, str) else item[1] for item in self._buffers]
        buffer_table = np.array(addresses, dtype=np.uint64)
        input_table = np.array([(_locate(row), (row.size > 1) * (2**64 - 1)) for row in inputs], np.uint64)
        work = np.zeros(self._slots * self.lanes + 8)
        pointers = -(-_locate(work) // 64) * 64, _locate(buffer_table), _locate(input_table)

        def call(_alive: object = (arrays, inputs, buffer_table, input_table)) -> None:
            work.fill(0)
            self._entry(*pointers)

        return call
