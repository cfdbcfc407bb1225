import re

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy import integrate, stats

import bloomrisk as br
from bloomrisk.calibration.journal import JOURNAL
from bloomrisk.calibration.likelihood import Likelihood
from bloomrisk.calibration.run_cost import choose_effort
from bloomrisk.samplers.smc import tempering
from bloomrisk.samplers.smc.effort import THOROUGH, THRIFTY
from tests.calibration.problems import LINE, TIMES, VALUES, fit_line, line, run, solve_line
from tests.small_studies import uniform


def assert_follows(draws, law):
    assert abs(draws.mean() - law.mean()) < 0.06 * law.std()
    assert draws.std() == pytest.approx(law.std(), rel=0.05)


def test_the_posterior_and_the_evidence_are_the_closed_form():
    load, _, evidence = solve_line()
    results = fit_line()
    row = br.posterior(results).sel(parameter="q")
    assert_follows(results["q"].values, load)
    assert results.attrs["log_evidence"] == pytest.approx(evidence, abs=0.02)
    assert [row["low"], row["high"]] == pytest.approx(load.interval(0.9), abs=0.1 * load.std())
    assert row["learnt"].item() == pytest.approx(1 - load.std() / 0.5, abs=0.01)


def test_the_lake_goes_on_from_what_the_last_observations_showed():
    results, lake = fit_line(), solve_line()[1]
    assert_follows(results["real"].values, lake)
    assert abs(results["modelled"].mean() - lake.mean()) > 0.25 * lake.std()
    risk = br.probability(results, "high")
    assert risk["low"] < lake.sf(15.5) < risk["high"]


def test_an_event_about_the_model_alone_gets_a_warning_with_the_way_out():
    assert "is about the model's" not in fit_line().attrs["notes"]
    (note,) = br.Study(line(events={"high": "max(x) > 15"})).notes
    assert "write lake in place of x" in note


def test_square_root_errors_keep_the_data_units_in_the_evidence():
    results = run(line({"error": "sqrt", "offset": 0.5, "sd": 0.2, "timescale": None}))
    roots = np.sqrt(VALUES + 0.5)

    def density(q):
        return stats.norm.pdf(q, 1, 0.5) * np.prod(
            stats.norm.pdf(roots, np.sqrt(q * TIMES + 0.5), 0.2) / 2 / roots
        )

    assert results.attrs["log_evidence"] == pytest.approx(
        np.log(integrate.quad(density, 0.8, 1.8)[0]), abs=0.02
    )


def test_scenarios_and_withheld_values_do_not_reach_the_fit():
    def fit(last, **changes):
        return run(line({"values": [*VALUES[:-1], last], "sd": None}, calibration={"until": 9.7}, **changes))

    plain, other = fit(13.1), fit(99.0, scenarios={"double": {"q": "2*q"}, "same": {}})
    for name in ("q", "lake_sd", "lake_white_sd"):
        np.testing.assert_array_equal(plain[name], other[name])


def test_a_seed_gives_the_same_draws_on_threads_and_on_a_cluster():
    study = line(outputs={"real": "final(lake)"})
    alone = run(study, workers=1)
    xr.testing.assert_equal(run(study, workers=3), alone)
    options = {"processes": False, "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        xr.testing.assert_equal(run(study, client=client), alone)


@pytest.fixture
def batches(monkeypatch):
    """The sizes of the batches scored. A negative first entry is the count at which the fit is killed."""
    sizes, score = [], Likelihood.score

    def count(self, members):
        if sizes and len(sizes) == -sizes[0]:
            raise KeyboardInterrupt
        sizes.append(len(members["q"]))
        return score(self, members)

    monkeypatch.setattr(Likelihood, "score", count)
    return sizes


def test_a_killed_fit_resumes_and_a_finished_one_is_not_repeated(tmp_path, batches):
    study = line(outputs={"real": "final(lake)"})
    whole, needed = run(study), len(batches)
    batches[:] = [-7]
    with pytest.raises(KeyboardInterrupt):
        run(study, out=tmp_path)
    journal = tmp_path / JOURNAL
    journal.write_bytes(journal.read_bytes()[:-5])  # as a power cut would leave it
    batches.clear()
    xr.testing.assert_equal(run(study, out=tmp_path).compute(), whole)
    assert len(batches) == needed - 4
    batches.clear()
    xr.testing.assert_equal(run(study, out=tmp_path).compute(), whole)
    assert not batches
    with pytest.raises(br.InputError, match="observations"):
        run(study | line({"sd": 0.7}), out=tmp_path)


def test_failed_runs_are_impossible_and_counted():
    model = br.Model.from_text(LINE.replace('"q + extra"', '"q + extra + 1e-12*sqrt(1.25 - q)"'))
    results, (load, _, evidence) = run(line(model=model)), solve_line()
    assert results["q"].max() < 1.25
    assert results.attrs["log_evidence"] == pytest.approx(evidence + load.logcdf(1.25), abs=0.05)
    assert re.search(r"(29|3[0-3])% of 2,048 runs from the priors failed", results.attrs["notes"])
    assert "They may cut off values that would fit" in results.attrs["notes"]


@pytest.mark.filterwarnings("ignore:The log evidence")
def test_a_fit_that_has_not_converged_says_so_in_every_answer(monkeypatch):
    monkeypatch.setattr(tempering, "MOST_STAGES", 1)
    with pytest.warns(br.BloomriskWarning, match="has not converged"):
        results = br.run(line(events={"high": "final(lake) > 15.5"}))
    assert results.attrs["converged"] == 0
    for ask in (
        br.posterior,
        br.to_arviz,
        lambda results: br.probability(results, "high"),
        lambda results: br.safe_limit(results, "later", "high", risk=0.2, bounds=(-2, 2)),
        lambda results: br.run(line(observations={}, sampling={"posterior": results})),
    ):
        with pytest.warns(br.BloomriskWarning, match="has not converged"):
            ask(results)


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (line({"sd": 0.05, "timescale": None}), "That is too few: the errors are larger"),
        (
            line({"values": (1.2 * TIMES + 2).tolist(), "timescale": None}),
            "Successive residuals correlate by 0.7",
        ),
        (line(parameters={"q": uniform(0, 1.1)}), "q is pressed against the upper end of its prior, 1.1"),
    ],
)
def test_doubts_are_named(study, said):
    assert said in run(study).attrs["notes"]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (line(time={"end": 9}), "lie outside the run"),
        (line({"error": "lognormal", "values": [0, *VALUES[1:]]}), "takes the logarithm"),
        (line(solver={"max_steps": 1}), "every one of 2,048 runs from the priors failed"),
        (line({"values": (1000 * VALUES).tolist()}), "no run from the priors comes near"),
        (line({"values": (1000 * VALUES).tolist(), "sd": None}), "no run from the priors comes near"),
        (line(noise={"x": 0.1}), "a noisy model cannot be fitted"),
        (line(parameters={"q": 1}), "no input is uncertain"),
        (line(sampling={"precision": 0.01}), "Set n instead"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(study, message, tmp_path):
    with pytest.raises(br.InputError, match=message):
        br.run(study, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_calls_that_would_answer_from_the_priors_refuse(tmp_path):
    with pytest.raises(br.InputError, match="cannot use a posterior"):
        br.rare_probability(line(), "final(x) > 20")
    with pytest.raises(br.InputError, match="come from its fit"):
        br.export_design(line(), tmp_path / "design.csv")


def test_observations_are_matched_to_their_layer(tmp_path):
    model = br.Model.from_text(
        'dimensions.layer = 3\nstates.x = { initial = 0, over = "layer", min = 0 }\n'
        'parameters.q = { value = 1, over = "layer" }\nequations.x = "q"'
    )
    (tmp_path / "seen.csv").write_text("day,layer,x\n2,3,1\n1,1,2\n2,1,4\n1,3,0.5\n")
    seen = {"of": "x", "file": str(tmp_path / "seen.csv"), "time": "day", "sd": 0.2, "timescale": 0.01}
    study = line(model=model, parameters={"q": uniform(0, 3)}, observations={"lake": seen})
    results = run(study | {"outputs": {"start": "min(lake, end=0.001)"}})
    assert results["q"].mean("member").values == pytest.approx([2, 1.5, 0.5], abs=0.06)
    assert results["q"].std("member").values == pytest.approx([0.2 / 5**0.5, 0.866, 0.2 / 5**0.5], rel=0.08)
    assert results["start"].min() == 0  # The error alone would take it lower.
    assert list(br.to_arviz(results)["observed_data"]["lake_layer"]) == [1, 1, 3, 3]


def test_effort_follows_the_steps_of_a_run():
    daily = {"times": np.arange(5001) / 500, "values": np.arange(5001) % 2}
    forced = line(forcing={"extra": daily}, parameters={"q": uniform(0, 3)}, time={"end": 10})
    for study, effort in ((br.Study(line()), THOROUGH), (br.Study(forced), THRIFTY)):
        assert choose_effort(study, study.design.rows(0, 4)) is effort
