import math

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import bloomrisk as br
from bloomrisk.risk import counting
from tests.risk.studies import NORMAL, formula, growth, holds, published, quiet
from tests.support import reference

EVENTS = {"high": "x + y > 1.5"}  # 1/8
SCENARIOS = {"today": {}, "more": {"q": 0.1}, "same": {}}


@pytest.mark.parametrize("method", ["saltelli", "sobol", "lhs", "random"])
def test_a_triangle_under_each_design(method):
    results = br.run(formula(method=method, n=4096, events=EVENTS))
    answer = br.probability(results, "high")
    assert answer.probability == results.high.mean()
    assert holds(answer, 1 / 8)
    assert answer.high - answer.low < (0.012 if method in ("saltelli", "sobol") else 0.022)
    xr.testing.assert_equal(br.probability(results, "x + y > 1.5"), answer)
    assert br.probability(results, "high", confidence=0.99).low < answer.low


@quiet
@pytest.mark.parametrize(
    "item", [each for each in reference("studies") if each.values[0]["model"] == "lake_oxygen"]
)
def test_the_reference_probabilities(item):
    results = br.run(published(item) | {"sampling": {"n": 1024}})
    for event, known in item["probability"].items():
        answer = br.probability(results, event)
        assert (
            answer.low - 3 * known["standard_error"]
            < known["value"]
            < answer.high + 3 * known["standard_error"]
        )
        assert answer.high - answer.low < 0.03


def test_no_event_gives_an_upper_bound_from_the_independent_rows_alone():
    results = br.run(formula(method="saltelli", events={"never": "x > 2"}))
    with pytest.warns(br.BloomriskWarning, match="does not make its probability zero"):
        answer = br.probability(results, "never")
    assert (answer.probability, answer.low) == (0, 0)
    assert answer.high == pytest.approx(1 - 0.025 ** (1 / 2048))  # A and B of each base point
    assert br.probability(results, "x < 2").low == pytest.approx(1 - answer.high.item())


def test_with_nothing_uncertain_the_answer_is_exact():
    answer = br.probability(br.run(formula(names="", n=1, events={"sure": "y > 0"})), "sure")
    assert (answer.probability, answer.low, answer.high) == (1, 1, 1)


@quiet
def test_failed_members_widen_the_interval_to_both_extremes():
    results = br.run(formula(outputs={"root": "sqrt(x - 0.25)"}, events={"high": "y > 0.5"}))
    with pytest.warns(br.BloomriskWarning, match="256 of 1,024 runs"):
        answer = br.probability(results, "high")
    assert (answer.failed, answer.members, answer.excluded) == (256, 768, 0)
    assert answer.probability == pytest.approx(0.5, abs=0.01)
    assert 0.36 < answer.low < 0.375 < 0.625 < answer.high < 0.64


@quiet
def test_when_every_member_fails_there_is_a_reason():
    answer = br.probability(br.run(formula(events={"high": "sqrt(x - 2) > 1"})), "high")
    assert np.isnan(answer.probability)
    assert (answer.low, answer.high) == (0, 1)
    assert "Every member failed" in answer.attrs["reason"]


@quiet
@pytest.mark.parametrize("method", ["saltelli", "random"])
def test_excluded_members_make_it_conditional(method):
    answer = br.probability(
        br.run(formula(constraint="x < y", method=method, events={"high": "x > 0.5"})), "high"
    )
    assert holds(answer, 0.25)
    assert answer.high - answer.low < 0.09
    assert answer.failed == 0 < answer.excluded
    assert "conditional" in answer.attrs["notes"]


@pytest.mark.parametrize(("method", "n"), [("morris", 8), ("efast", 128), ("grid", 4)])
@pytest.mark.parametrize("call", [br.probability, br.exceedance, br.rule, br.compare, br.risk_over_time])
def test_designs_that_are_no_random_sample_are_refused(method, n, call):
    with pytest.raises(br.InputError, match=r'no random sample.*method = "sobol"'):
        call(br.run(formula(method=method, n=n, events=EVENTS)), "high")


@pytest.mark.parametrize(
    ("event", "options", "message"),
    [
        ("hihg", {}, "Did you mean 'high'"),
        ("x", {}, "is no event.*Compare it with a level"),
        (3, {}, "event must be a name"),
        ("high", {"confidence": 95}, "got 95.*write 0.95"),
        ("high", {"per_member": True}, "replicates = 100"),
    ],
)
def test_bad_questions(event, options, message):
    with pytest.raises(br.InputError, match=message):
        br.probability(br.run(formula(n=16, events=EVENTS)), event, **options)


def test_a_condition_that_varies_in_time_is_pointed_on():
    with pytest.raises(br.InputError, match="risk_over_time"):
        br.probability(br.run(growth()), "X > 2")


@quiet
def test_a_chosen_part_of_the_members_is_conditional_and_copies_are_refused():
    results = br.run(formula(method="saltelli", events=EVENTS))
    part = br.probability(results.isel(member=np.flatnonzero(results.x > 0.5)[::-1]), "high")
    assert holds(part, 0.25)
    assert "conditional on however" in part.attrs["notes"]
    xr.testing.assert_allclose(br.probability(results.where(results.x > 0.5), "high"), part)
    one_scramble = br.probability(results.isel(member=np.flatnonzero(results.member // 4 % 16 == 0)), "high")
    assert one_scramble.high - one_scramble.low > 0.05
    with pytest.raises(br.InputError, match="member twice"):
        br.probability(xr.concat([results, results], "member"), "high")


def test_unfinished_results_are_refused():
    results = br.run(formula(n=16, events=EVENTS))
    results["status"][3] = 0
    with pytest.raises(br.InputError, match="unfinished"):
        br.probability(results, "high")


@quiet
def test_stored_results_read_in_small_chunks_give_the_same(tmp_path, monkeypatch):
    study = formula(method="saltelli", n=128, events={"high": "q + x + y > 1.5"}, scenarios=SCENARIOS)
    calls = [(br.probability, "high"), (br.compare, "high"), (br.exceedance, "x + q"), (br.rule, "high")]
    whole = [call(br.run(study), subject) for call, subject in calls]
    stored = br.run(study, out=tmp_path)
    for index, (call, subject) in enumerate(calls):
        monkeypatch.setattr(counting, "VALUES_A_CHUNK", 30_000 if call is br.exceedance else 1000)
        xr.testing.assert_allclose(call(stored, subject), whole[index])
        whole[index].to_netcdf(tmp_path / f"{index}.nc")


@quiet
def test_replicates_give_each_parameter_sets_own_risk():
    tables = {"noise": {"X": "0.5*X"}, "time": {"end": 1}, "events": {"low": "final(X) < 1"}}
    results = br.run(growth(sampling={"method": "lhs", "n": 64, "replicates": 200}, **tables))
    own = br.probability(results, "low", per_member=True)
    truth = ndtr(-(results.r - 0.125) / 0.5)
    assert own.probability.dims == ("member",)
    assert ((own.low < truth) & (truth < own.high)).mean() > 0.88
    assert (own.high - own.low).max() < 0.15
    assert br.probability(results, "low").probability == pytest.approx(float(own.probability.mean()))


@quiet
def test_replicates_of_a_study_with_no_uncertain_parameter_are_independent():
    tables = {"noise": {"X": "0.5*X"}, "time": {"end": 1}, "events": {"low": "final(X) < 1"}}
    answer = br.probability(
        br.run(growth(parameters={}, sampling={"n": 1, "replicates": 4000}, **tables)), "low"
    )
    assert holds(answer, ndtr(-0.75))
    assert answer.high - answer.low < 0.03


def test_a_paired_difference_is_closer_than_either_probability():
    changes = SCENARIOS | {"more": {"q": 0.05}}
    results = br.run(
        formula(NORMAL, method="random", n=8192, events={"high": "q + x + y > 0"}, scenarios=changes)
    )
    answer = br.compare(results, "high")
    more, same = answer.sel(scenario="more"), answer.sel(scenario="same")
    assert holds(more, ndtr(0.05 / math.sqrt(2)) - 0.5, "difference_")
    assert more.difference_high - more.difference_low < (more.high - more.low) / 3
    assert -1e-3 < same.difference_low < same.difference == 0 < same.difference_high < 1e-3
    assert br.compare(results, "high", baseline="more").difference[0] == -more.difference
    xr.testing.assert_equal(br.probability(results.sel(scenario="more"), "high").low, more.low)
    with pytest.raises(br.InputError, match="Did you mean 'today'"):
        br.compare(results, "high", baseline="Today")
    with pytest.raises(br.InputError, match=r"Add \[scenarios\]"):
        br.compare(results.sel(scenario="more"), "high")


@quiet
def test_members_that_fail_under_one_scenario_widen_the_difference():
    study = formula(outputs={"root": "sqrt(x - q)"}, events={"high": "y > 0.5"}, scenarios=SCENARIOS)
    more = br.compare(br.run(study), "high").sel(scenario="more")
    assert more.difference == 0
    assert -0.07 < more.difference_low < -0.05 < 0.05 < more.difference_high < 0.07


@quiet
def test_a_table_that_repeats_its_parameter_sets_is_no_surer_for_it():
    x, y, z = np.random.default_rng(0).random((3, 300))
    table = {"x": x, "y": y, "z": z, "level": x + 2 * y}
    once = br.import_runs(table, outputs=["level"])
    tenfold = br.import_runs({name: np.tile(column, 10) for name, column in table.items()}, outputs=["level"])
    for end in ("probability", "low", "high"):
        expected = br.probability(once, "level > 2")[end].item()
        assert br.probability(tenfold, "level > 2")[end] == pytest.approx(expected, rel=0.005)
    ranking = br.rank(tenfold, "level", method="delta")
    assert "only 300 parameter sets" in ranking.attrs["warnings"]
    np.testing.assert_allclose(ranking.delta, br.rank(once, "level", method="delta").delta)
    rounded = br.import_runs({name: column.round() for name, column in table.items()}, outputs=["level"])
    assert "Clopper-Pearson" in br.probability(rounded, "level > 2").attrs["method"]
