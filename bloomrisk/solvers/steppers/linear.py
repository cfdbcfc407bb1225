"""Sparse LU decomposition, the same in every lane."""

from collections.abc import Collection, Mapping, Sequence

from bloomrisk.solvers.machine import Value


def elimination_order(
    pattern: Collection[tuple[int, int]], size: int
) -> list[tuple[int, list[int], list[int]]]:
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


class Factors:
    """Pivots stay on the diagonal. A poor one spoils the step, and the shorter step that follows cures it."""

    def __init__(self, matrix: Mapping[tuple[int, int], Value], size: int) -> None:
        self.m = m = matrix[0, 0].machine
        self.entries = entries = dict(matrix)
        self.order = elimination_order(matrix, size)
        self.negative_determinant = m.value(False, "mask")
        for pivot, below, beside in self.order:
            self.negative_determinant = self.negative_determinant ^ (entries[pivot, pivot] < 0)
            entries[pivot, pivot] = 1 / entries[pivot, pivot]
            for row in below:
                factor = entries[row, pivot] = -entries[row, pivot] * entries[pivot, pivot]
                for column in beside:
                    entries[row, column] = m.dot(
                        [factor], [entries[pivot, column]], entries.get((row, column))
                    )

    def solve(self, right_side: Sequence[Value]) -> list[Value]:
        m, entries, x = self.m, self.entries, list(right_side)
        for pivot, below, _ in self.order:
            for row in below:
                x[row] = m.fma(entries[row, pivot], x[pivot], x[row])
        for pivot, _, beside in reversed(self.order):
            total = m.dot(
                [-entries[pivot, column] for column in beside], [x[column] for column in beside], x[pivot]
            )
            x[pivot] = total * entries[pivot, pivot]
        return x
