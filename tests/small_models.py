"""Small models and runs of them, in a line each."""

import numpy as np

from bloomrisk.models import Model
from bloomrisk.models.parser import call_parts, parse
from bloomrisk.solvers import Problem, Reducer, SolverOptions, solve

REDUCERS = ["final", "at", "max", "min", "mean", "integral", "time_of_max", "duration", "first_time"]
REDUCERS += ["time_of_min", "count"]


def model(equations, start, parameters=(), noise=(), bounded=()):
    """`bounded` names the states that have min = 0."""
    lines = ["[states]"]
    lines += [
        f"{n} = {{ initial = {v}{', min = 0' * (n in bounded)} }}"
        for n, v in zip(equations, start, strict=True)
    ]
    for table, entries in [("parameters", parameters), ("equations", equations), ("noise", noise)]:
        lines += [f"[{table}]", *(f"{name} = {value!r}" for name, value in dict(entries).items())]
    return Model.from_text("\n".join(lines))


def reducer(text):
    kind, args, keywords = call_parts(parse(text, "test", REDUCERS))
    return Reducer(kind, args[0], keywords.get("start"), args[1] if kind == "at" else keywords.get("end"))


def run(model, end, *outputs, size=1, values=None, times=(), first_key=0, **more):
    options = SolverOptions(**{key: more.pop(key) for key in list(more) if key in SolverOptions.model_fields})
    problem = Problem(
        model, end, times, list(model.states), [*map(reducer, outputs)], options=options, **more
    )
    return solve(problem, values or {}, size, np.arange(first_key, first_key + size, dtype=np.uint64))


def assert_mean(sample, expected, bias=0.0):
    """Within four standard errors, plus any allowance for the scheme's bias."""
    error = 4 * np.std(sample) / np.sqrt(len(sample))
    assert abs(np.mean(sample) - expected) <= error + bias, (np.mean(sample), expected, error)
