"""Sparse LU decomposition, the same in every lane."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from bloomrisk.solvers.machine import Value

_LONGEST_UNROLLED = 600  # operations; past it the work goes into loops, or compiling would take minutes


def order_pivots(pattern: Collection[tuple[int, int]], size: int) -> list[tuple[int, list[int], list[int]]]:
    """Each pivot, with the rows below it and the columns beside it. Markowitz's rule keeps the fill small."""
    rows: dict[int, set[int]] = {place: set() for place in range(size)}
    columns: dict[int, set[int]] = {place: set() for place in range(size)}
    for row, column in pattern:
        if row != column:
            rows[column].add(row)
            columns[row].add(column)
    order = []
    while rows:
        pivot = min(rows, key=lambda place: len(rows[place]) * len(columns[place]))
        below, beside = rows.pop(pivot), columns.pop(pivot)
        for row in below:
            columns[row] = (columns[row] | beside) - {row, pivot}
        for column in beside:
            rows[column] = (rows[column] | below) - {column, pivot}
        order.append((pivot, sorted(below), sorted(beside)))
    return order


def count_operations(order: Sequence[tuple[int, list[int], list[int]]]) -> int:
    return sum(len(below) * len(beside) for _, below, beside in order)


class Factors:
    """Pivots stay on the diagonal. A poor one spoils the step, and the shorter step that follows cures it."""

    def __init__(self, matrix: Mapping[tuple[int, int], Value], size: int) -> None:
        self.m = m = matrix[0, 0].machine
        self.order = order_pivots(matrix, size)
        self.looped = count_operations(self.order) > _LONGEST_UNROLLED
        self.cells: dict[Any, Any] = {}  # the matrix by (row, column), and the right-hand side by row
        for place, value in matrix.items():
            self._set(place, value)
        self.negative_determinant = m.value(False, "mask")
        for pivot, below, beside in self.order:
            self.negative_determinant = self.negative_determinant ^ (self.cells[pivot, pivot] < 0)
            inverse = 1 / self.cells[pivot, pivot]
            self._set((pivot, pivot), inverse)
            for row in below:
                self._set((row, pivot), self.cells[row, pivot] * -inverse)
            self._add_products([((r, c), (r, pivot), (pivot, c)) for r in below for c in beside])
            for column in beside:
                self._set((pivot, column), self.cells[pivot, column] * -inverse)

    def _set(self, place: Any, value: Value) -> None:
        if self.looped and place in self.cells:
            self.cells[place].set(value)
        else:
            self.cells[place] = self.m.register(value) if self.looped else value

    def _add_products(self, triples: list[tuple[Any, Any, Any]]) -> None:
        cells = self.cells
        if not self.looped:
            for total, a, b in triples:
                cells[total] = self.m.dot([cells[a]], [cells[b]], cells.get(total))
            return
        for total, _, _ in triples:
            if total not in cells:
                self._set(total, self.m.value(0.0))
        self.m.multiply_add_each([(cells[total], cells[a], cells[b]) for total, a, b in triples])

    def solve(self, right_side: Sequence[Value]) -> list[Value]:
        for row, value in enumerate(right_side):
            self._set(row, value)
        self._add_products([(row, (row, pivot), pivot) for pivot, below, _ in self.order for row in below])
        for row in range(len(right_side)):
            self._set(row, self.cells[row] * self.cells[row, row])
        self._add_products([(row, (row, c), c) for row, _, beside in reversed(self.order) for c in beside])
        return [self.cells[row].now() if self.looped else self.cells[row] for row in range(len(right_side))]
