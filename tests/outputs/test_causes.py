import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bloomrisk.outputs.causes import clip_shares, depends_on, describe_input, find_leaders


def ranking_of(values, reach, names="abcdefgh"):
    values = np.array(values)
    columns = {"ST": values, "ST_low": values - reach, "ST_high": values + reach}
    variables = {name: ("parameter", column) for name, column in columns.items()} | {"inert_level": 0.02}
    return xr.Dataset(variables, {"parameter": list(names[: len(values)])}, {"index": "ST"})


@pytest.mark.parametrize(
    ("values", "reach", "sentence"),
    [
        ([0.3, 0.7, 0.01], 0.01, "the oxygen inflow b, then a."),
        ([0.5, 0.49, 0.0], 0.01, "a and the oxygen inflow b (too close to tell apart)."),
        ([0.3, 0.1, 0.29, 0.28, 0.27, 0.26], 0.05, "a, c, d and 2 others (too close to tell apart)."),
        ([0.5, 0.01, 0.2, 0.2, 0.2, 0.2], 0.01, "a, then c, d and 2 others."),
        ([0.74, 0.01, 0.6, 0.45, 0.3, 0.1], 0.11, "a and c (too close to tell apart), then d and e."),
        ([0.74, 0.01, 0.1], 0.4, "a, then c, though more runs could change that order."),
    ],
)
def test_depends_on(values, reach, sentence):
    assert depends_on(ranking_of(values, reach), {"b": "oxygen inflow"}) == f"It depends most on {sentence}"


def test_a_ranking_with_no_leader():
    assert depends_on(ranking_of([0.01, 0.0, -0.5], 0.1), {}).startswith("No parameter stands out")
    assert depends_on(ranking_of([math.nan] * 3, 0.1), {}) == ""


@given(st.lists(st.floats(0.05, 1), min_size=1, max_size=8), st.floats(0, 0.5))
def test_all_that_are_called_close_overlap_each_other(values, reach):
    ranking = ranking_of(values, reach)
    first = ranking.sel(parameter=find_leaders(ranking)[0])
    assert first.ST_low.max() <= first.ST_high.min()
    assert first.ST.min() >= 0.6 * max(values)


def test_a_name_is_not_said_twice():
    about = {"release": "sediment release", "a": "rate of a process", "growth_rate": "Algal growth rate"}
    said = [describe_input(name, about) for name in about]
    assert said == ["the sediment release", "the rate of a process a", "the Algal growth rate"]


def test_shares_are_shown_between_0_and_1():
    shown = clip_shares(ranking_of([1.221, -0.03], 0.5))
    assert shown.ST.values.tolist() == [1, 0]
    assert shown.ST_high.values.tolist() == [1, 0.47]
