"""What the `Evaluator` adds to the compiled kernel's own time, for 256 members of a small model."""

import time

import numpy as np
from peers import one_core

import bloomrisk as br
from bloomrisk.ensemble.evaluator import Evaluator
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.solvers.machine import Program

MEMBERS, CALLS = 256, 500
native_seconds = []


def time_native_code():
    """From here on, each call of a kernel's machine code adds its time to `native_seconds`."""
    run = Program.run

    def run_timed(program, *arguments):
        entry = program._entry

        def enter(*pointers):
            began = time.thread_time()
            entry(*pointers)
            native_seconds.append(time.thread_time() - began)

        program._entry = enter
        run(program, *arguments)
        program._entry = entry

    Program.run = run_timed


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
    keys["sampling"] = {"method": "sobol", "n": MEMBERS}
    asking = br.Study(keys | {"outputs": {"lowest": "min(O)"}, "events": {"hypoxia": "lowest < 2"}})
    with one_core(), Executor(1) as executor:
        evaluators = {
            "an output and an event": Evaluator(asking, executor),
            "oxygen at 52 times": Evaluator(br.Study(keys), executor, ["O"], np.arange(1, 53) * 7.0),
        }
        print(f"{'':24}{'call, µs':>10}{'kernel, µs':>12}{'added':>8}")
        for name, evaluator in evaluators.items():
            whole, kernel = measure(evaluator, asking.design.rows(0, MEMBERS))
            print(f"{name:24}{whole:10.0f}{kernel:12.0f}{whole / kernel - 1:8.0%}")


if __name__ == "__main__":
    main()
