"""Model files with dimensions, against closed forms and a reference solution."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.models.evaluate import evaluate_all
from tests.models.indexing.lakes import INDEXED, WRITTEN_OUT, column
from tests.support import ROOT


def test_the_column_of_forty_layers_meets_its_reference():
    path = ROOT / "tests" / "reference" / "language" / "layers.toml"
    known = json.loads(path.with_suffix(".json").read_text())
    found = br.simulate(path, known["times"])
    assert found.layer.values.tolist() == [*range(1, 41)]
    for name in "PND":
        np.testing.assert_allclose(found[name].transpose("time", "layer"), known[name], rtol=2e-5)


@pytest.mark.parametrize("kappa", [0.5, 5000], ids=["slow", "stiff"])
def test_diffusion_conserves_mass_and_damps_each_cosine_at_its_own_rate(kappa):
    model = column(
        '[parameters]; kappa = 1; [equations]; P = "kappa*(previous(P, P) - 2*P + next(P, P))"', "layer = 12"
    )
    modes, times = np.array([0, 1, 5]), np.array([0, 1e-3, 1, 10])
    shapes = np.cos(np.pi * np.outer(np.arange(12) + 0.5, modes) / 12)
    rates = 4 * kappa * np.sin(np.pi * modes / 24) ** 2
    found = br.simulate(model, times, parameters={"kappa": kappa}, initial={"P": shapes.sum(1)})
    np.testing.assert_allclose(found.P, shapes @ np.exp(-np.outer(rates, times)), atol=1e-5)
    np.testing.assert_allclose(found.P.sum("layer"), 12, rtol=1e-12)


@settings(max_examples=20)
@given(st.integers(1, 6), st.integers(1, 3), st.integers(0, 2**31))
def test_rates_are_those_of_numpy_for_any_sizes(layers, groups, seed):
    rng = np.random.default_rng(seed)
    p, b, v = rng.random(layers), rng.random((groups, layers)), rng.random(groups)
    model = column(
        f'B = {{ initial = {b.tolist()}, over = ["group", "layer"] }};'
        f'[parameters]; v = {{ value = {v.tolist()}, over = "group" }};'
        f'[definitions]; down = "where(layer < {layers}, v*B, 0)";'
        '[equations]; P = "cumsum(sum(B, group)) - greatest(P)"; B = "previous(down, 0, layer) - down + P"',
        f"layer = {layers}; group = {groups}",
    )
    values = model.values(initial={"P": p})
    values |= {name: values[f"{name}_initial"] for name in model.states}
    flux = np.pad((v[:, None] * b)[:, :-1], ((0, 0), (1, 1)))
    right = [*(b.sum(0).cumsum() - p.max()), *(p - np.diff(flux)).flat]
    np.testing.assert_allclose(evaluate_all([*model.equations.values()], values), right, atol=1e-14)


def test_a_model_with_dimensions_equals_the_same_model_written_out():
    indexed = br.simulate(INDEXED, [5, 20], parameters={"m": [0.2, 0.1]}, initial={"B[greens]": 0.3})
    plain = br.simulate(
        WRITTEN_OUT, [5, 20], parameters={"m1": 0.2, "m2": 0.1}, initial={"C1": 0.3, "C2": 0.3}
    )
    assert indexed.B.dims == ("group", "layer", "time")
    assert indexed.N.units == "mg/L"
    np.testing.assert_allclose(indexed.N, [plain.N1, plain.N2], rtol=1e-10)
    np.testing.assert_allclose(indexed.B, [[plain.D1, plain.D2], [plain.C1, plain.C2]], rtol=1e-10)


@pytest.mark.parametrize(
    "start",
    [
        {"P": [1, 2, 3]},
        {"P": np.array([1.0, 2, 3])},
        {"P": xr.DataArray([3, 2, 1], {"layer": [3, 2, 1]})},
        {"P": pd.Series([2, 3, 1], [2, 3, 1])},
        {"P[3]": 3, "P": 1, "P[ 2 ]": 2},
    ],
)
def test_values_find_their_entries(start):
    assert [*column('[equations]; P = "0"').values(initial=start).values()] == [1, 2, 3]


@pytest.mark.parametrize(
    ("body", "right"),
    [
        ('[equations]; P = "layer"; "P[2]" = "0"', [2, 1, 4]),
        ('[equations]; P = ["1", "2", "P[1]"]', [2, 3, 2.5]),
        ("""[equations]; P = 'sum(where(group == group["b"], layer, 0), group)'""", [2, 3, 4]),
        ('[tables]; area = { x = [0, 4], y = [0, 8] }; [equations]; P = "area(layer)"', [3, 5, 7]),
        ('[equations]; P = "delay(1, layer/4, 0)"', [1.75, 1.5, 1.25]),
        (
            '[equations]; P = "layer"; [pulses]; r = { state = "P", when = "P > 1.9", set = 1 }',
            [1.1, 1.2, 1.3],
        ),
        # A pulse reads all the entries before it changes any.
        (
            '[equations]; P = "layer"; [pulses]; r = { state = "P", at = [0.5], set = "sum(P)/3" }',
            [2.5, 3, 3.5],
        ),
    ],
)
def test_dimensions_work_with_the_rest_of_the_language(body, right):
    np.testing.assert_allclose(br.simulate(column(body), [1]).P[:, 0], right, rtol=1e-6)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('[equations]; P = "P[4]"', "equations.P: the index 4 is out of range"),
        (
            'S = 0; [equations]; P = "0"; S = "P"',
            r"equations.S: the dimensions do not match.*sum\(..., layer",
        ),
        ('[equations]; P = "group"', "equations.P: .*for each group, but 'P' is over layer only"),
        ('[equations]; "P[1]" = "0"', r"equations.P\[2\] is missing"),
        ('[equations]; P = "max(P)"', r"write greatest\(x\)"),
        ('[equations]; P = "mean(P)"', r"sum\(x\)/sum\(1, layer\)"),
        ("""[equations]; P = 'group == "a"'""", r'write group\["a"\]'),
        ('[definitions]; I = "previous(I, 1)/2"; [equations]; P = "I"', "definitions.I: .*circular.*cumsum"),
        (
            '[parameters]; v = { value = [1, 2, 3], over = "group" }',
            "parameters.v.value has 3 values.* 2 entries",
        ),
        ('[parameters]; v = { value = { a = 1 }, over = "group" }', "no value for the group 'b'"),
        (
            '[parameters]; v = { value = [1, -2], min = 0, over = "group" }',
            r"parameters.v\[b\] = -2 is outside",
        ),
        ('[parameters]; v = { value = 1, over = "groups" }', "parameters.v.over: .*Did you mean 'group'"),
        ('[parameters]; v = { value = "layer", over = "layer" }', r"belongs under \[definitions\]"),
        ("[parameters]; v = [1, 2]", "parameters.v .*a list needs a dimension"),
        ("[parameters]; layer = 2", r"already a name under \[dimensions\]"),
    ],
)
def test_a_mistake_gets_its_table_its_name_and_the_way_out(body, message):
    with pytest.raises(br.InputError, match=message):
        column(body)


@pytest.mark.parametrize(
    ("dimensions", "rate", "message"),
    [
        ("layer = 0", "0", "from 1 to the limit of 1,000"),
        ("layer = 1000000000000", "0", "from 1 to the limit of 1,000"),
        ("layer = [0.5, 1.5]", "0", "Depths and sizes belong in a parameter"),
        ('layer = ["top", "top"]', "0", "listed twice"),
        ("layer = 2; year = 3", "0", "use the name 'year' themselves"),
        ("layer = 2; a = 1000; b = 1000", "sum(sum(a*b, a), b)", "1,000,000 entries; the limit is 100,000"),
    ],
)
def test_sizes_past_a_limit_are_refused(dimensions, rate, message):
    with pytest.raises(br.InputError, match=message):
        column(f'[equations]; P = "{rate}"', dimensions)


def test_each_entry_counts_towards_the_limit_on_states():
    with pytest.raises(br.InputError, match="3,000 states, counting each entry; the limit is 2,000"):
        column('B = { initial = 1, over = ["group", "layer"] }', "layer = 1000; group = 2")
