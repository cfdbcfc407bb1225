"""How far each kernel is from the time that its arithmetic alone would take, on one core.

    python benchmarks/arithmetic_limit.py

The limit is a step's additions, multiplications and divisions (stages and error estimate, each distinct one
once), at the rate at which this core does fused multiply-adds that do not wait for each other. All else
counts against the kernel: slow divisions, memory, step control, breaks, idle lanes and loading members.
"""

from pathlib import Path

import numpy as np
from peers import in_turn, one_core
from standard import MODEL, SEASONAL, UNCERTAIN

import bloomrisk as br
from bloomrisk.models.forcing import Series
from bloomrisk.models.parser import parse
from bloomrisk.solvers import Problem, SolverOptions, solve
from bloomrisk.solvers.hoisting import hoist_formulas
from bloomrisk.solvers.kernel import Kernel
from bloomrisk.solvers.machine import Program
from bloomrisk.solvers.machine.ir import IRMachine
from bloomrisk.solvers.steppers.dormand_prince_5 import DormandPrince5
from bloomrisk.solvers.steppers.rodas import Rodas
from bloomrisk.solvers.system import lower_problem

MEMBERS, ROUNDS, CHAINS, LINKS = 4096, 100_000, 6, 32


class Counter(IRMachine):
    """Counts distinct operations on numbers."""

    def __init__(self):
        super().__init__(8)
        self.known, self.count = {}, 0

    def read(self, slot, kind):
        return f"%slot{slot}"

    def compute(self, op, kind, raws):
        if (key := (op, *raws)) not in self.known:
            self.known[key] = super().compute(op, kind, raws)
            self.count += kind == "float" and op in ("add", "sub", "mul", "div", "fma", "sqrt")
        return self.known[key]


def count_operations(problem, method):
    kernel = Kernel(m := Counter(), hoist_formulas(lower_problem(problem), problem.model), method)
    members, m.count = kernel.members, 0
    step = method(kernel.equations, members.t, kernel.controller.size, members.y, members.rates)
    step.error(kernel.tolerances.weigh(step))
    return m.count


def multiply_and_add(m):
    left, sums = m.register(ROUNDS), [m.register(float(place)) for place in range(CHAINS)]
    for _ in m.while_any(lambda: left > 0):
        values, factor = [total.now() for total in sums], m.setting("factor")
        for _ in range(LINKS):
            values = [m.fma(value, factor, factor) for value in values]
        for total, value in zip(sums, values, strict=True):
            total.set(value)
        left.set(left - 1)


def make_reservoir():
    """The Falling Creek model, on invented daily series."""
    model = br.load_model(Path(__file__).parents[1] / "examples" / "falling_creek_model.toml")
    days, random = np.arange(731.0), np.random.default_rng(1)
    series = {"discharge": random.lognormal(-3, 0.5, 731), "temperature": 13 - 10 * np.cos(days / 58)}
    forcing = {f"measured_{name}": Series(days, values) for name, values in series.items()}
    bindings = {name: parse(f"measured_{name}", name) for name in series}
    return (
        model,
        730,
        {"forcing": forcing, "bindings": bindings},
        {"growth": random.uniform(0.4, 0.9, MEMBERS)},
    )


def main():
    random, peak = np.random.default_rng(0), Program(multiply_and_add, vectors=2)
    lake = {name: random.uniform(item["low"], item["high"], MEMBERS) for name, item in UNCERTAIN.items()}
    cases = [
        ("Standard, explicit", DormandPrince5, (MODEL, 365, {}, lake)),
        ("Standard, stiff", Rodas, (MODEL, 365, {}, lake)),
        ("Seasonal, explicit", DormandPrince5, (SEASONAL, 365, {}, lake)),
        ("Seasonal, stiff", Rodas, (SEASONAL, 365, {}, lake)),
        ("Daily forcing, explicit", DormandPrince5, make_reservoir()),
    ]
    print(f"{'':26}{'operations':>11}{'ns a step':>11}{'at the limit':>14}{'share':>7}")
    for title, method, (model, end, more, values) in cases:
        options = SolverOptions(method="stiff" if method is Rodas else "explicit", rtol=1e-5)
        problem = Problem(model, end, options=options, **more)
        calls = (
            lambda problem=problem, values=values: solve(problem, values, MEMBERS),
            lambda: peak.run({"factor": np.float64(0.5)}, list),
        )
        steps, operations = calls[0]().steps.sum(), count_operations(problem, method)
        ours, bare = in_turn(calls, rounds=9) * 1e9
        step, limit = ours / steps, operations * bare / (ROUNDS * CHAINS * LINKS * peak.lanes)
        print(f"{title:26}{operations:11}{step:11.1f}{limit:14.1f}{limit / step:7.0%}", flush=True)


if __name__ == "__main__":
    with one_core():
        main()
