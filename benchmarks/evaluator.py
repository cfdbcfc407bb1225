"""What the `Evaluator` adds to the compiled kernel's own time, for 256 and 4,096 members of a small model."""

import time
from itertools import product

import numpy as np
from peers import one_core

import bloomrisk as br
from bloomrisk.ensemble.evaluator import Evaluator
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.solvers.machine import Program

MEMBERS, CALLS = (256, 4096), 200
native_seconds = []


def time_native_code():
    """From here on, each call of a kernel's machine code adds its time to `native_seconds`."""
    bind = Program.bind

    def bind_timed(program, *arguments):
        call = bind(program, *arguments)

        def call_timed():
            began = time.thread_time()
            call()
            native_seconds.append(time.thread_time() - began)

        return call_timed

    Program.bind = bind_timed


def measure(evaluator, values):
    """The median µs of a call: in all, and in the kernel."""
    rows = []
    for _ in range(CALLS):
        native_seconds.clear()
        began = time.thread_time()
        evaluator.run(values)
        rows.append((time.thread_time() - began, sum(native_seconds)))
    return 1e6 * np.median(rows, axis=0)


def main():
    time_native_code()
    parameters = {name: {"spread": 0.1} for name in br.load_model("lake_oxygen").parameters}
    keys = {"model": "lake_oxygen", "seed": 1, "time": {"end": 365}, "parameters": parameters}
    keys["sampling"] = {"method": "sobol", "n": MEMBERS[-1]}
    asking = br.Study(keys | {"outputs": {"lowest": "min(O)"}, "events": {"hypoxia": "lowest < 2"}})
    with one_core(), Executor(1) as executor:
        evaluators = {
            "an output and an event": Evaluator(asking, executor),
            "oxygen at 52 times": Evaluator(br.Study(keys), executor, ["O"], np.arange(1, 53) * 7.0),
        }
        print(f"{'':24}{'members':>8}{'call, µs':>10}{'kernel, µs':>12}{'added':>8}")
        for size, (name, evaluator) in product(MEMBERS, evaluators.items()):
            whole, kernel = measure(evaluator, asking.design.rows(0, size))
            print(f"{name:24}{size:8,}{whole:10.0f}{kernel:12.0f}{whole / kernel - 1:8.0%}")


if __name__ == "__main__":
    main()
