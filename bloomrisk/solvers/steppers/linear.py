"""Sparse LU decomposition, the same in every lane."""

import heapq
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

from bloomrisk.solvers.machine import Value

_LONGEST_UNROLLED = 600  # products; past it the work is read from a table, or compiling would take long

Pivot = tuple[int, list[int], list[int]]  # with the rows below it and the columns beside it
# Cells (target, a, b, c): the target becomes a*b + c, a*b without c, or b/c without a.
Operation = tuple[Hashable, Hashable, Hashable, Hashable]


def order_pivots(pattern: Collection[tuple[int, int]]) -> list[Pivot]:
    """Markowitz's rule keeps the fill small. It follows a band however the states are listed, and leaves
    full rows and columns to the end, so the work for a column of layers is in proportion to their number."""
    rows: dict[int, set[int]] = {place: set() for entry in pattern for place in entry}
    columns: dict[int, set[int]] = {place: set() for place in rows}
    for row, column in pattern:
        if row != column:
            rows[column].add(row)
            columns[row].add(column)

    def price(place: int) -> tuple[int, int]:
        return len(rows[place]) * len(columns[place]), place

    order, queue = [], sorted(map(price, rows))
    while rows:
        _, pivot = offer = heapq.heappop(queue)
        if pivot not in rows or offer != price(pivot):
            continue
        below, beside = rows.pop(pivot), columns.pop(pivot)
        for neighbours, places, gained in ((columns, below, beside), (rows, beside, below)):
            for place in places:
                neighbours[place] |= gained
                neighbours[place] -= {place, pivot}
        for place in below | beside:
            heapq.heappush(queue, price(place))
        order.append((pivot, sorted(below), sorted(beside)))
    return order


def count_products(order: Sequence[Pivot]) -> int:
    return sum(len(below) * len(beside) for _, below, beside in order)


def _plan_factoring(order: Sequence[Pivot], pattern: Collection[tuple[int, int]]) -> list[Operation]:
    plan: list[Operation] = []
    filled = set(pattern)
    for pivot, below, beside in order:
        plan += [((pivot, pivot), None, "one", (pivot, pivot)), ("scale", (pivot, pivot), "minus one", None)]
        plan += [((row, pivot), (row, pivot), "scale", None) for row in below]
        for cell in ((row, column) for row in below for column in beside):
            plan.append((cell, (cell[0], pivot), (pivot, cell[1]), cell if cell in filled else None))
            filled.add(cell)
        plan += [((pivot, column), (pivot, column), "scale", None) for column in beside]
    return plan


def _plan_solving(order: Sequence[Pivot], size: int) -> list[Operation]:
    plan: list[Operation] = [(row, "zero", "zero", None) for row, _, _ in order if not 0 <= row < size]
    plan += [(row, (row, pivot), pivot, row) for pivot, below, _ in order for row in below]
    plan += [(row, row, (row, row), None) for row, _, _ in order]
    return plan + [(row, (row, column), column, row) for row, _, beside in order[::-1] for column in beside]


class Factors:
    """Pivots stay on the diagonal. A poor one spoils the step, and the shorter step that follows cures it.

    Rows outside `size` belong to auxiliary unknowns, whose right-hand side is zero.
    """

    def __init__(self, matrix: Mapping[tuple[int, int], Value], size: int) -> None:
        self.m = m = matrix[0, 0].machine
        order = order_pivots(matrix)
        self.is_tabulated = count_products(order) > _LONGEST_UNROLLED
        self.cells: dict[Any, Any] = {}  # the matrix by (row, column), and the right-hand side by row
        self._set({"zero": m.value(0.0), "one": m.value(1.0), "minus one": m.value(-1.0)})
        self._set(matrix)
        self._run(_plan_factoring(order, matrix))
        self._solving = _plan_solving(order, size)
        self.negative_determinant = m.value(False, "mask")
        for pivot, _, _ in order:
            self.negative_determinant = self.negative_determinant ^ (self.cells[pivot, pivot] < 0)

    def _set(self, values: Mapping[Any, Value]) -> None:
        for place, value in values.items():
            if self.is_tabulated and place in self.cells:
                self.cells[place].set(value)
            else:
                self.cells[place] = self.m.register(value) if self.is_tabulated else value

    def _run(self, plan: Sequence[Operation]) -> None:
        m, cells = self.m, self.cells
        if self.is_tabulated:
            cells.update(
                {
                    target: m.reserve()
                    for target in dict.fromkeys(row[0] for row in plan)
                    if target not in cells
                }
            )
            zero = cells["zero"]
            m.run_table([(cells[to], cells.get(a), cells[b], cells.get(c, zero)) for to, a, b, c in plan])
            return
        for target, a, b, c in plan:
            cells[target] = cells[b] / cells[c] if a is None else m.dot([cells[a]], [cells[b]], cells.get(c))

    def solve(self, right_side: Sequence[Value]) -> list[Value]:
        self._set(dict(enumerate(right_side)))
        self._run(self._solving)
        found = [self.cells[row] for row in range(len(right_side))]
        return [cell.now() for cell in found] if self.is_tabulated else found
