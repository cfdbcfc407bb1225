import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.parser import parse
from bloomrisk.solvers.enclosures import enclose
from bloomrisk.solvers.machine import ArrayMachine, Program, emit, make_provider
from tests.models.strategies import expressions
from tests.support import ROOT

SPECIAL = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, 1e-310, 1e-300, 1e300, 709.5, -740.0, np.inf, -np.inf, np.nan]
TEXTS = [
    *(
        f"{name}(x)"
        for name in ["exp", "log", "log10", "sqrt", "tanh", "atan", "asin", "acos", "abs", "floor"]
    ),
    *(f"x^{power}" for power in [2, 3, -2, 0]),
    *(f"x {sign} y" for sign in ["<", "<=", "==", "!=", "and", "or", "/"]),
    *["min(x, y)", "max(x, y)", "not x", "where(x > 0, log(x), y)"],
]


def on_lanes(texts, x, y, compiled):
    """The expressions at each (x, y), through a kernel that takes members one after another."""
    results = np.empty((len(texts), len(x)))

    def kernel(m):
        index, following, everyone = m.register(0, "int"), m.register(0, "int"), m.value(True, "mask")
        scope = {"x": m.register(), "y": m.register()}
        for _ in m.while_any(lambda: following < len(x)):
            for group in m.groups(everyone):
                index.set(following + group.rank, group.mask)
                following.set(following + group.count)
            for group in m.groups(index < len(x)):
                for name, register in scope.items():
                    register.set(group.load(name, index), group.mask)
            values = emit(m, [parse(text, "test") for text in texts], scope)
            for group in m.groups(index < len(x)):
                for place, value in enumerate(values):
                    group.store(str(place), index, value)

    buffers = {"x": x, "y": y, **{str(place): row for place, row in enumerate(results)}}
    if compiled:
        Program(kernel).run(buffers, make_provider({}, len(x)))
    else:
        ArrayMachine(len(x), buffers, make_provider({}, len(x))).run(kernel)
    return results


def assert_like_numpy(texts, x, y, compiled, **tolerance):
    expected = evaluate_all([parse(text, "test") for text in texts], {"x": x, "y": y})
    for text, found, wanted in zip(texts, on_lanes(texts, x, y, compiled), expected, strict=True):
        np.testing.assert_allclose(found, wanted, err_msg=text, **tolerance)


@pytest.mark.parametrize("compiled", [True, False])
def test_functions_match_numpy_on_ordinary_and_special_values(compiled):
    random = np.random.default_rng(1)
    spread = random.choice([-1, 1], (2, 3000)) * 10 ** random.uniform(-8, 3, (2, 3000))
    x, y = np.hstack([spread, np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1))])
    assert_like_numpy(TEXTS, x, y, compiled, rtol=2e-15, atol=1e-323)


@pytest.mark.parametrize("compiled", [True, False])
def test_waves_powers_and_remainders_match_numpy(compiled):
    random = np.random.default_rng(2)
    x = random.choice([-1, 1], 4000) * 10 ** random.uniform(-6, 5, 4000)
    y = np.r_[random.uniform(-6, 6, 3000), random.integers(1, 7, 1000) * random.choice([-1, 1], 1000)]
    assert_like_numpy(["sin(x)", "cos(x)", "tan(x)", "x^y", "x^1.5"], x, y, compiled, rtol=5e-14)
    assert_like_numpy(["mod(x, y)"], x, y, compiled, atol=1e-10)
    x, y = np.reshape(np.meshgrid([0.0, 1.0, -1.0, -2.0, np.inf, np.nan], [0.0, 2.0, -1.0, 0.5]), (2, -1))
    assert_like_numpy(["x^y"], x, y, compiled, rtol=1e-15)


@given(expressions(), st.floats(-4, 4), st.floats(0, 3), st.floats(-4, 4), st.floats(0, 3))
def test_an_enclosure_holds_every_value(text, x, x_width, y, y_width):
    expression, m = parse(text, "test"), ArrayMachine(1, {}, make_provider({}, 1))
    ranges = {"x": (m.value(x), m.value(x + x_width)), "y": (m.value(y), m.value(y + y_width))}
    with np.errstate(all="ignore"):
        [(low, high)] = enclose(m, [expression], ranges, {})
    grid = np.meshgrid(np.linspace(x, x + x_width, 23), np.linspace(y, y + y_width, 23))
    [values] = evaluate_all([expression], dict(zip("xy", grid, strict=True)))
    values = values[np.isfinite(values)]
    slack = 1e-9 * (1 + np.abs(values))
    assert not (values < low.raw - slack).any()
    assert not (values > high.raw + slack).any()


def test_a_cpu_without_wide_vectors_or_fma_gives_the_same_answers():
    script = (
        "from tests.small_models import model, run\n"
        "noisy = model({'x': 'cos(t) - exp(x)/9'}, [0], noise={'x': '0.1'})\n"
        "print(*run(noisy, 9, 'max(x)', size=20).reduced[0])\n"
        "print(*run(model({'x': '(t > 2) - x'}, [1]), 9, times=range(10)).trajectories['x'][0])"
    )
    here, plain = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | extra, cwd=ROOT).split()
        for extra in ({}, {"BLOOMRISK_CPU": "generic"})
    )
    assert len(here) == 30
    np.testing.assert_allclose(np.array(plain, float), np.array(here, float), rtol=1e-5)
