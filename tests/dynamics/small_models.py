"""Models as users might write them, short enough to solve by hand."""

import json

from bloomrisk.models import Model


def small_model(equations, parameters=None, *, low=0, constraints=(), **states):
    """Each state starts at 1 with `min = low`, unless a keyword gives its own entry."""
    usual = {"initial": 1} | ({} if low is None else {"min": low})
    lines = [f"constraints = {json.dumps(list(constraints))}", "[states]"]
    for name in equations:
        entry = ", ".join(f"{key} = {value!r}" for key, value in (usual | states.get(name, {})).items())
        lines.append(f"{name} = {{ {entry} }}")
    lines += ["[parameters]", *(f"{name} = {value!r}" for name, value in (parameters or {}).items())]
    lines += ["[equations]", *(f'{name} = "{rate}"' for name, rate in equations.items())]
    return Model.from_text("\n".join(lines), "small.toml")


def shallow_lake(**states):
    """Phosphorus with sigmoid recycling: three equilibria between two folds."""
    return small_model({"P": "load - loss*P + P^2/(1 + P^2)"}, {"load": 0.05, "loss": 0.52}, **states)


def predator_prey():
    """Rosenzweig and MacArthur's: the predator invades at K = 0.5, and cycles start at K = 2."""
    equations = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "e*x*y/(1 + x) - m*y"}
    return small_model(equations, {"K": 1.0, "e": 0.6, "m": 0.2}, x={"initial": 0.3}, y={"initial": 0.2})
