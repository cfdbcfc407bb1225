import math

import numpy as np
import pytest

import bloomrisk as br
from tests.risk.studies import formula, growth, holds, quiet

LEVEL = math.log(3)


def above_by(times):
    """P(exp(r t) > 3) for r uniform from 0 to 1."""
    return np.clip(1 - LEVEL / np.maximum(times, 1e-9), 0, 1)


@pytest.mark.parametrize("event", ["X > 3", "double > 6", "bloom", "doubled", "reached"])
def test_risk_over_time_of_exponential_growth(event):
    events = {"bloom": "peak > 3", "doubled": "max(double) >= 6"}
    results = br.run(growth(outputs={"peak": "max(X)", "reached": "first_time(X > 3)"}, events=events))
    answer = br.risk_over_time(results, event)
    assert answer.time.values.tolist() == [0, 1, 2, 3, 4]
    assert holds(answer, above_by(answer.time))
    assert (answer.high - answer.low).max() < 0.02


def test_a_first_time_needs_no_trajectories_and_keeps_dates():
    study = growth(time={"start": "2020-01-01", "end": 4}, outputs={"reached": "first_time(X > 3)"})
    answer = br.risk_over_time(br.run(study), "reached")
    assert answer.time[-1] == np.datetime64("2020-01-05")
    assert answer.probability.values == pytest.approx(above_by(np.linspace(0, 4, 101)), abs=0.006)


def test_a_brief_spell_is_caught_by_a_first_time_and_else_owned_up_to():
    spell = "2 < X < 2.2"
    with pytest.warns(br.BloomriskWarning, match="only at the saved times"):
        coarse = br.risk_over_time(br.run(growth()), spell, cumulative=True)
    exact = br.risk_over_time(
        br.run(growth(outputs={"when": f"first_time({spell})"})), spell, cumulative=True
    )
    assert holds(exact.isel(time=-1), 1 - math.log(2) / 4)
    assert holds(coarse.isel(time=-1), math.log(1.1) * (1 + 1 / 2 + 1 / 3 + 1 / 4))


def test_an_events_window_is_kept():
    answer = br.risk_over_time(br.run(growth(events={"late": "max(X, start=3) > 3"})), "late")
    assert answer.probability.values == pytest.approx([0, 0, 0, *above_by(np.array([3, 4]))], abs=0.006)


@pytest.mark.parametrize(
    ("event", "message"),
    [("r > 0.5", "does not vary in time"), ("rich", "about a whole run"), ("X", "no event")],
)
def test_what_has_no_risk_over_time(event, message):
    with pytest.raises(br.InputError, match=message):
        br.risk_over_time(br.run(growth(events={"rich": "mean(X) > 2"})), event)


def test_exceedance_of_a_uniform_output():
    results = br.run(formula(outputs={"twice": {"value": "2*x", "unit": "mg"}}))
    answer = br.exceedance(results, "twice")
    assert answer.level.attrs["units"] == "mg"
    assert answer.level[-1] == results.twice.max()
    assert answer.probability.values == pytest.approx(1 - answer.level.values / 2, abs=0.006)
    chosen = br.exceedance(results, "twice", levels=[0.7, 5])
    assert chosen.low[0] == br.probability(results, "twice > 0.7").low
    assert chosen.probability[1] == 0 < chosen.high[1]


@quiet
def test_a_time_that_never_comes_exceeds_every_level():
    answer = br.exceedance(br.run(growth(outputs={"reached": "first_time(X > 3)"})), "reached", levels=[100])
    assert holds(answer, LEVEL / 4)


@pytest.mark.parametrize("levels", [[], "high", [[1, 2]], [math.nan]])
def test_bad_levels(levels):
    with pytest.raises(br.InputError, match="levels must be a list"):
        br.exceedance(br.run(formula(n=16)), "x", levels=levels)


def test_a_level_past_the_end_of_a_censored_time_gets_a_note():
    results = br.run(growth(outputs={"doubled": "first_time(X > 2)"}))
    assert not br.exceedance(results, "doubled").attrs["notes"]
    with pytest.warns(br.BloomriskWarning, match="ends at 4.*upper bound"):
        br.exceedance(results, "doubled", levels=[2, 8])
