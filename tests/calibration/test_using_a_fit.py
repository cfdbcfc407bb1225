import base64
import csv
import re

import numpy as np
import pytest
from scipy import stats

import bloomrisk as br
from bloomrisk.cli import main
from tests.calibration.problems import SD, TIMES, TIMESCALE, VALUES, fit_line, line, run, solve_line
from tests.small_studies import uniform


def test_the_safe_limit_of_a_fit_is_the_closed_form():
    exact = (15.5 - solve_line()[1].isf(0.05)) / 2
    for given in (fit_line(), line(events={"high": "final(lake) > 15.5"})):
        limit = br.safe_limit(given, "later", "high", risk=0.05, bounds=(-2, 2))
        assert limit["low"] < exact < limit["high"] < limit["low"] + 0.15


def test_thresholds_and_maps_take_the_first_draws():
    load = solve_line()[0]
    found = br.threshold(fit_line(), "later", "final(x) > 15", bounds=(-3, 3), n=512).squeeze()
    exact = (15 - 12 * load.isf(found["quantile"])) / 2
    assert found.sizes["member"] == 512
    assert ((found["low"] < exact) & (exact < found["high"])).all()
    bounds = {"x_bounds": (-0.2, 0.2), "y_bounds": (0, 0.5)}
    chart = br.regime_map(fit_line(), "later", "x_initial", event="final(x) > 15", cells=2, n=500, **bounds)
    exact = load.sf((15 - chart["x_initial"] - 2 * chart["later"]) / 12)
    assert chart.attrs["members"] == 500
    assert chart["probability"].values == pytest.approx(exact, abs=0.06)


def test_fixing_a_fitted_input_searches_its_prior_and_says_what_that_means():
    with pytest.warns(br.BloomriskWarning, match="q was fitted"):
        limit = br.safe_limit(fit_line(), "q", "max(x) > 6", risk=0.05)
    assert limit["value"].item() == pytest.approx(0.5, abs=1e-3)
    exact = stats.norm(6, np.sqrt(1 - np.exp(-4 / TIMESCALE)) * SD).ppf(0.05) / 12
    with pytest.warns(br.BloomriskWarning, match="q was fitted"):
        limit = br.safe_limit(run(line()), "q", "final(lake) > 6", risk=0.05)
    assert limit["high"] < exact  # The lake was last seen above its model.


def test_another_study_borrows_the_draws(tmp_path):
    fitted = run(line(), out=tmp_path / "fit")
    study = line(observations={}, sampling={"posterior": str(tmp_path / "fit")}, time={"end": 20})
    study["parameters"]["later"] = uniform(0, 1)
    results = run(study | {"outputs": {"last": "final(x)"}})
    np.testing.assert_array_equal(results["q"], fitted["q"])
    assert results["last"].values == pytest.approx(20 * results["q"] + 10 * results["later"])
    assert list(br.posterior(results)["parameter"]) == ["q"]
    with pytest.raises(br.InputError, match="holds no results"):
        br.Study(study | {"sampling": {"posterior": str(tmp_path)}})


def test_a_member_reruns_with_its_own_error():
    results = fit_line()
    assert br.rerun(results, 7)["real"].item() == pytest.approx(results["real"][7].item(), rel=1e-9)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_tree():
    import arviz

    results, (load, *_) = fit_line(), solve_line()
    tree = br.to_arviz(results)
    data = tree if int(arviz.__version__[0]) else arviz.from_datatree(tree)  # from 1.0 on it takes trees
    summary = arviz.summary(data, round_to="none").loc["q"]
    assert summary["mean"] == pytest.approx(load.mean(), abs=0.005)
    assert summary["r_hat"] < 1.01
    assert summary["ess_bulk"] > 3000
    assert np.isfinite(arviz.loo(data).se)
    covariance = SD**2 * np.exp(-np.abs(TIMES[:, None] - TIMES) / TIMESCALE)
    q = results["q"].values[16 * 5 + 3]
    density = stats.multivariate_normal(q * TIMES, covariance).logpdf(VALUES)
    assert tree["log_likelihood"]["lake"].sel(chain=3, draw=5).sum().item() == pytest.approx(density)
    errors = tree["posterior_predictive"]["lake"].values - tree["posterior"]["q"].values[..., None] * TIMES
    assert np.cov(errors.reshape(-1, len(TIMES)).T) == pytest.approx(covariance, abs=0.03)


def test_the_files_in_the_report_repeat_the_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    results = run(line({"below_limit": [True] + [False] * 9, "sd": None}))
    page = br.report(results, "page.html").read_text(encoding="utf-8")
    assert "We fitted 3 inputs" in page
    for name, content in re.findall(r'download="([^"]+)" href="data:text/plain[^,]*,([^"]*)"', page):
        (tmp_path / name).write_bytes(base64.b64decode(content))
    for command in (["check", "study.toml"], ["run", "study.toml"], ["posterior", "study_results"]):
        with pytest.raises(SystemExit) as exit:
            main(command)
        assert not exit.value.code
    assert "lake_white_sd" in capsys.readouterr().out
    with (tmp_path / "study_results" / "posterior.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert (row["parameter"], row["converged"]) == ("q", "1")
    assert float(row["mean"]) == results["q"].values.mean()
