import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.outputs.decision.limits import advise_limit, interpolate_risks, place_stops
from bloomrisk.outputs.decision.subject import make_subject
from tests.outputs.studies import formula, uniform

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.floats(0, 1))
def test_a_sliders_stops_are_even_and_span_its_bounds(low, width, share):
    stops, step = place_stops(xr.Dataset(attrs={"bounds": [low, low + width]}), low + share * width)
    assert 50 <= len(stops) <= 1001
    assert np.diff(stops) == pytest.approx(step, rel=1e-3)
    assert -1e-3 * step <= stops[0] - low <= 1.001 * step
    assert -1e-3 * step <= low + width - stops[-1] <= 1.001 * step


@given(st.lists(st.floats(0, 1), min_size=3, max_size=12), st.floats(0, 0.1))
def test_a_risk_between_trials_lies_in_its_interval_and_between_its_neighbours(risks, reach):
    risks, trials = np.array(risks), np.arange(len(risks), dtype=float)
    ends = {"": risks, "_low": (risks - reach).clip(0), "_high": (risks + reach).clip(max=1)}
    curve = {f"probability{end}": ("trial", values) for end, values in ends.items()}
    value, low, high = interpolate_risks(
        xr.Dataset(curve, {"trial": trials}, {"members": 9}), trials[1:] - 0.3
    ).T
    assert ((low <= value) & (value <= high)).all()
    assert (value >= np.minimum(risks[1:], risks[:-1]) - 1e-9).all()
    assert (value <= np.maximum(risks[1:], risks[:-1]) + 1e-9).all()


@pytest.mark.parametrize(
    ("event", "today", "bounds", "words"),
    [
        ("a + b > 1", 0.5, [0, 1], "keep the sewage (b) below 0.25"),
        ("a + b > 1", 0.5, [0, 1], "a cut of 50% from its present value, 0.5."),
        ("a + b > 1", 0.1, [0, 1], "Its present value, 0.1, is on the safe side."),
        ("a + b < 1", 0.5, [0, 1], "a rise of 50%"),
        ("a + b > 1", 0.5, [0.5, 1], "No limit on the sewage (b) was found"),
    ],
)
def test_the_advice_says_which_way_to_move(event, today, bounds, words):
    limit = {"parameter": "b", "event": "over", "risk": 0.25, "bounds": bounds}
    study = formula(parameters={"a": uniform(), "b": today}, outputs={}, events={"over": event}, sampling={})
    subject = make_subject(br.run(study | {"safe_limits": {"most": limit}}))
    assert words in str(advise_limit(subject, subject.answers.limits["most"]))
