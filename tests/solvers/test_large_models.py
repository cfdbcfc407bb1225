"""Routines, packing, sparse Jacobians, and the cache's entries for all of these."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from bloomrisk import Model
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.signs import Prover, vanishes
from bloomrisk.solvers.jacobian import find_slopes
from bloomrisk.solvers.machine import ir, native, sources
from bloomrisk.solvers.machine.repeats import find_repeats
from bloomrisk.solvers.solve import compile_kernel
from bloomrisk.solvers.steppers.linear import count_products, order_pivots
from tests.small_studies import run, uniform

COLUMN = """
[dimensions]
layer = {layers}
[states]
A = {{ initial = 1, min = 0, over = "layer" }}
[parameters]
mix = 50
grow = 1
[tables]
shading = {{ x = [0, 100], y = [1, 0.2] }}
[equations]
A = "grow*shading(A)*A*exp(-0.1*cumsum(A)) - 0.01*A*sum(A) + mix*(previous(A, A) - 2*A + next(A, 0))"
"""


def column(layers=6, edit=("", ""), **changes):
    return {
        "model": Model.from_text(COLUMN.format(layers=layers).replace(*edit)),
        "seed": 1,
        "time": {"end": 0.5},
        "parameters": {"grow": uniform(0.5, 2)},
        "sampling": {"method": "random", "n": 3},
        "outputs": {"last": "final(sum(A))"},
        "solver": {"method": "explicit"},
    } | changes


def forget_kernels():
    """As a new process has."""
    compile_kernel.cache_clear()
    native._compile_routine.cache_clear()


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """The texts that LLVM is given, from an empty cache on."""
    monkeypatch.setenv("BLOOMRISK_CACHE", str(tmp_path))
    texts, make = [], native._make_engine
    monkeypatch.setattr(native, "_make_engine", lambda text: (text and texts.append(text), make(text))[1])
    forget_kernels()
    yield texts
    forget_kernels()


def test_rates_are_compiled_once_and_a_stale_or_damaged_entry_is_never_used(compiled, tmp_path, monkeypatch):
    def count_rates(study):
        forget_kernels()
        compiled.clear()
        found = run(study)["last"].values
        return found, sum("ptr noalias %results" in text for text in compiled), len(compiled)

    expected, routines, _ = count_rates(column())
    assert routines
    assert count_rates(column(sampling={"n": 16}, parameters={"mix": uniform(1, 2)}))[1:] == (0, 0)
    assert count_rates(column(events={"thick": "max(A[1]) > 1"}))[1:] == (0, 1)
    for edit in [("0.01*", "0.02*"), ("0.2]", "0.3]")]:
        assert (count_rates(column(edit=edit))[0] != expected).all()

    for entry in tmp_path.glob("*/*"):
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 1
        entry.write_bytes(content)
    found, *counts = count_rates(column())
    assert (found.tolist(), counts) == (expected.tolist(), [routines, routines + 1])

    monkeypatch.setattr(sources, "_GENERATOR", "the code that writes kernels was edited")
    monkeypatch.setattr(ir, "_ATTRIBUTES", f"{ir._ATTRIBUTES} ")
    assert count_rates(column())[1:] == (routines, routines + 1)


def test_packing_changes_no_bit(compiled, monkeypatch):
    monkeypatch.setenv("BLOOMRISK_CACHE", "off")
    study = column(solver={"method": "stiff"}, time={"end": 1, "save_every": 0.3})
    found = []
    for longest in (10**9, 50):
        monkeypatch.setattr(ir, "_LONGEST_FUNCTION", longest)
        forget_kernels()
        found.append(run(study)["A"].values.tobytes())
        assert any("%turns" in text for text in compiled) == (longest == 50)
    assert found[0] == found[1]


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 60)), min_size=1, max_size=5), st.randoms())
def test_what_is_found_to_repeat_does_and_a_long_repeat_is_found(stretches, chance):
    turns = [[chance.randrange(1000) for _ in range(length)] * count for length, count in stretches]
    tokens = np.array([token for turn in [*turns, [*range(-20, 0)] * 9] for token in turn], np.int32)
    done = 0
    for start, length, count in find_repeats(tokens):
        rows = tokens[start : start + length * count].reshape(count, length)
        assert start >= done
        assert (rows == rows[0]).all()
        done = start + length * count
    assert done == len(tokens)


def find_column_slopes(layers):
    model = column(layers)["model"]
    return model, find_slopes(tuple(model.equations.values()), tuple(model.states))


def test_auxiliary_unknowns_stand_for_the_full_jacobian():
    model, slopes = find_column_slopes(size := 30)
    point = np.random.default_rng(1).uniform(0.5, 2, size)

    def compute(formulas, y):
        return np.array(
            evaluate_all(list(formulas), model.values() | dict(zip(model.states, y, strict=True)))
        )

    extra = -min(row for row, _ in slopes)
    assert extra > 0
    matrix = np.zeros((size + extra, size + extra))
    matrix[tuple(zip(*slopes, strict=True))] = compute(slopes.values(), point)
    (a, b), (c, d) = (np.hsplit(half, [size]) for half in np.vsplit(matrix, [size]))
    steps = 1e-5 * np.eye(size)
    rates = model.equations.values()
    differences = np.array([compute(rates, point + step) - compute(rates, point - step) for step in steps])
    np.testing.assert_allclose(a - b @ np.linalg.solve(d, c), differences.T / 2e-5, atol=1e-7)


def test_the_stiff_methods_work_is_in_proportion_to_the_layers():
    few, many = (count_products(order_pivots(find_column_slopes(layers)[1])) for layers in (40, 400))
    assert many < 13 * few


def test_the_bounds_of_each_layer_are_proved_as_if_it_were_alone():
    model = column(
        8, edit=("next(A, 0))", "next(A, 0)) + where(layer == 3, mix, 0) - where(layer == 5, 1, 0)")
    )["model"]
    known = {*model.states, *model.parameters}
    shared = Prover(model.states, known)
    for name, rate in model.equations.items():
        assert shared.find_vanishing(rate, name) is vanishes(rate, name, set(model.states), known)
        assert shared.find_sign(shared.pin(rate, name, 0))[0] == (name != "A[5]")


def test_a_large_column_is_found_stiff_and_agrees_with_scipy():
    results = run(column(30, solver={"max_steps": 3000}, time={"end": 200}))  # Explicit steps need 12,000.

    def rates(_, A, grow):
        mixing = 50 * np.diff(np.concatenate([A[:1], A, [0]]), 2)
        return grow * (1 - 0.008 * A) * A * np.exp(-0.1 * np.cumsum(A)) - 0.01 * A * A.sum() + mixing

    for grow, found in zip(results["grow"].values, results["last"].values, strict=True):
        exact = solve_ivp(rates, (0, 200), np.ones(30), "LSODA", args=(grow,), rtol=1e-10, atol=1e-12)
        assert found == pytest.approx(exact.y[:, -1].sum(), rel=1e-5)
