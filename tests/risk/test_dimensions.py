"""An answer over layers or years is, entry by entry, the answer for that entry alone."""

import numpy as np
import pytest
import xarray as xr

import bloomrisk as br
from bloomrisk.errors import hold_warnings

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")

MODEL = '[states]\nx = 0\n[parameters]\na = 1\nb = 1\n[equations]\nx = "a/365"'
STUDY = {
    "model": br.Model.from_text(MODEL),
    "seed": 1,
    "time": {"start": "2001-01-01", "end": "2004-01-01", "save_every": 365},
    "parameters": {name: {"dist": "uniform", "low": 0, "high": 1} for name in "ab"},
    "sampling": {"n": 256},
    "outputs": {
        "top": {"value": "max(x)", "each": "year"},
        "winter": {"value": "max(x)", "each": "year", "season": ["12-01", "02-28"]},
    },
    "events": {"high": "top > 0.6"},
    "scenarios": {"today": {}, "half": {"a": "a/2"}},
}


@pytest.fixture(scope="module")
def results():
    found = br.run(STUDY, workers=1)
    weights = xr.DataArray([1.0, 2.0], {"group": ["diatoms", "greens"]})
    return found.assign(algae=found["top"] * weights, path=(found["x"] * weights).transpose(..., "group"))


def test_a_yearly_risk_is_its_closed_form(results):
    answer = br.probability(results, "high")
    truth = np.clip(1 - 0.6 / np.outer([1, 0.5], [1, 2, 3]), 0, 1)
    assert answer.probability.dims == ("scenario", "year")
    assert answer.year.values.tolist() == [2001, 2002, 2003]
    assert ((answer.low <= truth) & (truth <= answer.high)).all()
    assert "happened in no member for year 2001 under half" in answer.attrs["notes"]


@pytest.mark.parametrize(
    "ask",
    [
        lambda results: br.probability(results, "algae > 0.9"),
        lambda results: br.compare(results, "algae > 0.9"),
        lambda results: br.exceedance(results, "algae", levels=[0.5, 1, 2]),
        lambda results: br.risk_over_time(results, "path > 0.9", cumulative=True),
        lambda results: br.rule(results.isel(year=[1, 2]), "algae > 0.9"),
        lambda results: br.rank(results, "algae + b", method="prcc"),
    ],
)
def test_each_entry_is_answered_as_it_is_alone(results, ask):
    whole = ask(results)
    for group in ("diatoms", "greens"):
        alone = ask(results.sel(group=group))
        names = [name for name in alone.data_vars if "overall" not in name]
        xr.testing.assert_allclose(whole[names].sel(group=group), alone[names])


def test_a_season_that_the_run_does_not_cover_is_no_failure(results):
    with hold_warnings() as held:
        answers = br.probability(results.isel(scenario=0), "winter > 0.6"), br.rank(results, "winter")
    assert not held
    assert answers[0].probability.isnull().values.tolist() == [True, False, False]
    assert not answers[0].failed.any()
    assert "year 2001" in answers[0].attrs["reason"]
    np.testing.assert_allclose(answers[1].ST_overall, [[1, 0]] * 2, atol=0.03)
