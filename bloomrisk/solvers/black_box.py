"""A user's function from parameters to outputs, called once for each member."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bloomrisk.models.expression import symbol
from bloomrisk.solvers.machine import make_provider
from bloomrisk.solvers.problem import Problem, Solution
from bloomrisk.solvers.status import Status


def call_black_box(problem: Problem, values: Mapping[str, Any], size: int) -> Solution:
    model = problem.model
    columns = make_provider(values, size)([problem.bound(symbol(name)) for name in model.parameters])
    rows = np.array([np.broadcast_to(column, size) for column in columns]).reshape(len(columns), size).T
    results, status, errors = (
        np.full((len(model.outputs), size), np.nan),
        np.full(size, Status.OK, np.uint8),
        {},
    )
    for member, row in enumerate(rows if model.function else ()):
        try:
            results[:, member] = model.function.outputs(row)
        except (Exception, SystemExit) as error:  # a simulator's wrapper may well call sys.exit
            status[member], errors[member] = Status.RAISED, f"{type(error).__name__}: {error}"
    nothing, flags = np.empty((0, size)), np.zeros((2, size), bool)
    outputs = dict(zip(model.outputs, results, strict=True))
    return Solution(
        status, nothing, nothing, {}, np.zeros(size, np.int64), flags[0], flags[1], outputs, errors
    )
