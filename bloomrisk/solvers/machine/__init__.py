"""Write a kernel once, as arithmetic on lanes. `Program` runs it as vector code, `ArrayMachine` on NumPy."""

from bloomrisk.solvers.machine.arrays import ArrayMachine
from bloomrisk.solvers.machine.base import Group, Machine, Operand, Register, Value
from bloomrisk.solvers.machine.expressions import emit, make_provider
from bloomrisk.solvers.machine.native import Program

__all__ = [
    "ArrayMachine",
    "Group",
    "Machine",
    "Operand",
    "Program",
    "Register",
    "Value",
    "emit",
    "make_provider",
]
