"""One Wiener process on several states."""

import math

import numpy as np
import pytest

import bloomrisk as br
from tests.small_models import assert_mean, run


def exchange(strength, start=1):
    return br.Model.from_text(f"""
    states = {{ N = 50, P = {{ initial = {start}, min = 0 }} }}
    equations = {{ N = "0", P = "0" }}
    noise = {{ N = {{ uptake = "-{strength}" }}, P = {{ uptake = "{strength}" }} }}
    """)


@pytest.mark.parametrize(
    ("strength", "start", "variance"),
    [("0.3*P", 1, math.expm1(0.09)), ("0.3*sqrt(P)", 1, 0.09), ("0.3*sqrt(P)", 0.02, 0.09 * 0.02)],
)
def test_it_conserves_mass_and_has_itos_moments(strength, start, variance):
    found = run(exchange(strength, start), 1, size=4000, noise_step=1 / 32)
    nutrient, algae = found.final
    assert nutrient + algae == pytest.approx(50 + start, rel=1e-12)
    assert_mean(algae, start)
    assert_mean((algae - start) ** 2, variance)


def test_processes_of_different_names_are_independent():
    model = br.Model.from_text("""
    states = { x = 0, y = 0, z = 1 }
    equations = { x = "0", y = "0", z = "0" }
    noise = { x = { rain = 2, wind = 1 }, y = { wind = "-3" }, z = { wind = "0.2*y" } }
    """)
    x, y, z = run(model, 1, size=4000, noise_step=1 / 32).final
    for product, expected in [(x * x, 5), (x * y, -3), (y * y, 9)]:
        assert_mean(product, expected)
    # Ito's integral of W dW is (W^2 - t)/2.
    assert z == pytest.approx(1 - 0.3 * (np.square(y / 3) - 1), abs=1e-9)
