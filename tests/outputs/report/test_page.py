import math
import re
import subprocess
import sys
import xml.etree.ElementTree as ElementTree

import matplotlib
import numpy as np
import pytest

import bloomrisk as br
from bloomrisk.outputs.report import pictures
from tests.outputs.pages import Page, page_of, reported
from tests.outputs.studies import KINDS, NASTY, decay, formula, results_of, uniform

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")

SAYS = {
    "ruled": ["each time that x > 2 turns true", "2 points, x from 0 to 2", "delays, read from"],
    "plain": ("Lasting pollution: washout rate (k), then", "not on a fit to this lake"),
    "formula": ("Overload 25", "Defined as farm runoff above 0.75 kg, that is, a > 0.75."),
    "certain": ("Lasting pollution does not happen", f"Pollutant left (mg/L) {math.exp(-2):.4f}"),
    "certain_scenarios": ("a does not happen b happens", "No scenario clearly lowers"),
    "no_questions": ("names no output and no event",),
    "scenarios": ("is lowest with “flushing”", "points lower", "no clear change"),
    "noise": ("chance (the random noise)",),
    "only_noise": ("Lasting pollution: chance (the random noise).",),
    "dates": ("Clean (day) 12 (12 to never)", "the time 15 is 2015-03-16"),
    "failed": ("So many runs failed", "They lie mostly at k >= 0.19"),
    "all_failed": ("Lasting pollution unknown", "(mg/L) no value", "64 of 64 members failed"),
    "excluded": ("See the notes: some inputs break", "conditional on the constraint"),
    "undefined": ("Never 0% (0 to ", "does not make its probability zero", "same is constant"),
    "morris": ("Overload in 32 of 128 runs", "is no probability", "Total load (kg) 0 to 5"),
    "efast": ("a share of them is not a chance",),
    "grid": ("Overload in 72 of 216 runs", "cannot rank them"),
    "correlated": ("Overload: farm runoff (a)",),
    "groups": ("Overload: sources",),
    "table": ("the table's rows",),
    "black_box": ("High: a",),
    "nasty": (f"{NASTY}: ",),
    "limit": ("Mill Pond, 2027", "flushing Twice the flow", "keep the pollutant load below"),
    "fitted": ("Steep", "On observations that it had not seen (t = 20 to 21)", "fitted model"),
    "yearly": ("A murky summer in 2031",),
    "layered": ("Lasting pollution in layer 6",),
    "entries": ("Deep in layer 8", "Algae (greens)"),
    "imported": ("Bloom: a", "have no output"),
}
SHOWS = {
    "plain": ("Pollutant", "what decides it over time", "Where it happens", "Against washout"),
    "formula": ("pairs of inputs", "The chance of exceeding", "the ranking as runs are added"),
    "noise": ("The risk for one set of inputs",),
    "dates": ("Clean: the risk over time", "High: the risk over time"),
    "failed": ("Where they lie",),
    "morris": ("steady and uneven effects",),
    "grid": ("Where it happens",),
    "limit": ("The whole curve",),
    "yearly": ("Summer, year by year", "the risk in each year"),
    "fitted": ("Level", "Before and after the fit", "what is left over"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_study_gets_a_whole_page(kind):
    page = page_of(kind)
    anchors = [attrs["id"] for tag, attrs in page.tags if tag == "section"]
    assert anchors[0] == "answers"
    assert anchors[-3:] == ["inputs", "methods", "rerun"]
    for words in SAYS[kind]:
        assert words in page.text()
    for title in SHOWS.get(kind, ()):
        assert any(title in found for found, _ in page.pictures), title
    assert not re.search(r"\b(nan|None|inf)\b", page.text("answers") + page.text("methods"))

    assert "could not be drawn" not in page.html
    active = [tag for tag, _ in page.tags if tag in ("script", "iframe", "object")]
    assert active == ["script"] * ("limits" in anchors)
    addresses = [value for _, attrs in page.tags for key, value in attrs.items() if key in ("src", "href")]
    assert all(address.startswith("data:") or address[1:] in [*anchors, "detail"] for address in addresses)
    for _, picture in page.pictures:
        assert ElementTree.fromstring(picture).tag.endswith("svg")


def test_the_tables_hold_the_true_probability_and_spread():
    k, start = np.meshgrid(np.linspace(0.05, 0.2, 1000), np.linspace(1, 2, 1000))
    left = start * np.exp(-20 * k)
    text = page_of("plain").text()
    value, low, high = map(float, re.search(r"pollution ([\d.]+)% \(([\d.]+) to ([\d.]+)%\)", text).groups())
    assert low <= 100 * (left > 0.3).mean() <= high
    assert value == round(100 * float(results_of("plain")["lingers"].mean()))
    said = re.search(r"left \(mg/L\) ([\d.]+) \(([\d.]+) to ([\d.]+)\)", text).groups()
    assert list(map(float, said)) == pytest.approx(np.quantile(left, [0.5, 0.05, 0.95]), rel=0.08)


def test_rounding_makes_nothing_sure_and_keeps_a_median_within_its_range():
    events = {"sure": "a < 2", "nearly": "a > 2^-17", "seldom": "a < 2^-17", "common": "a > 0.1"}
    sampling = {"method": "lhs", "n": 2**17}
    study = formula(
        parameters={"a": uniform()},
        outputs={"y": "1.2342 + a/2000"},
        events=events,
        sampling=sampling,
    )
    page = reported(br.run(study))
    # A Latin hypercube has just one member in each of n slices.
    for words in ("Sure 100% (99.99", "Nearly 99.999", "Seldom 0.00076% (0 to 0.001"):
        assert words in page.text("answers")
    assert "y 1.234 (1.234 to 1.235)" in page.text("others")


def test_an_event_that_is_nearly_everywhere_is_told_by_where_it_is_absent():
    page = reported(br.run(formula(outputs={}, events={"usual": "a > 0.2 or b > 0.2"}, sampling={"n": 1024})))
    found = re.search(r"Where (.*), it does not happen in", page.text("patterns"))[1]
    limits = {name: float(end) for name, end in re.findall(r"(\w) <=? ([\d.]+)", found)}
    assert limits == pytest.approx({"a": 0.2, "b": 0.2}, abs=0.02)


def test_notes_are_grouped_by_cause_with_one_action_each():
    events = {name: f"a > {level}" for name, level in zip("pqrs", (0.97, 0.98, 0.99, 2), strict=True)}
    page = reported(br.run(formula(outputs={}, events=events, sampling={"n": 32})))
    assert page.text("notes").count("from 32 to 256, and run again") == 1
    assert page.html.count('<div class="note">') == 2  # The other is that s cannot be ranked.
    assert "Raise n" not in page.text("answers")


@pytest.mark.parametrize("kind", ["plain", "scenarios", "failed"])
def test_each_risk_and_each_count_stands_once(kind):
    page = page_of(kind)
    risks = re.findall(r"[\d.]+% \([\d.]+ to [\d.]+%\)", page.text("answers"))
    assert risks
    assert all(page.text().count(risk) == risks.count(risk) for risk in risks)
    assert page.text("notes").count("of 1,024") == (kind == "failed")


def test_the_first_screen_gives_the_true_safe_load_and_the_cut():
    text = page_of("limit").text("answers")
    found = re.search(r"below ([\d.]+) mg/L/day \(([\d.]+) to ([\d.]+)\)\. That takes a cut of (\d+)%", text)
    value, low, high, cut = map(float, found.groups())
    assert low < 0.8 < high
    assert (value, cut) == pytest.approx((0.8, 36), rel=0.03)


def test_users_text_stays_text():
    page = page_of("nasty")
    assert "<script" not in page.html
    assert NASTY in page.text("methods")
    drawn = "\n".join(text for _, svg in page.pictures for text in ElementTree.fromstring(svg).itertext())
    assert "<script>alert(1)</script> $x_1$" in drawn
    assert "$_^$" in drawn


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("plain", ["2 uncertain inputs (k and x_initial)", "128 base points", "512 members", "seed was 1"]),
        ("plain", ["over 20 days", "relative tolerance 1e-06", "No run failed", "total Sobol indices"]),
        ("noise", ["run 8 times", "white noise", "at half that step", "one more factor"]),
        ("dates", ["from 2015-03-01 to 2015-03-31", "scheduled pulses and measured forcing", "Borgonovo"]),
        ("failed", ["Of 1,024 runs, 68 failed"]),
        ("correlated", ["Gaussian copula", "Shapley effects"]),
        ("imported", ["made with another tool", "a table of 300 members"]),
    ],
)
def test_the_methods_say_what_was_done(kind, phrases):
    for phrase in phrases:
        assert phrase in page_of(kind).text("methods")


def test_the_methods_claim_nothing_that_was_not_done():
    assert "integrated" not in page_of("formula").text("methods")
    assert "independent." not in page_of("correlated").text("methods")
    assert not re.search("probability|ranked", page_of("grid").text("methods"))


@pytest.mark.parametrize("kind", ["plain", "dates", "table", "ruled", "only_noise", "correlated", "nasty"])
def test_the_files_in_the_page_give_the_same_results_again(kind, tmp_path):
    for name, content in page_of(kind).files.items():
        (tmp_path / name).write_text(content, encoding="utf-8")
    assert br.run(tmp_path / "study.toml").equals(results_of(kind))


def test_a_model_that_the_page_cannot_hold_is_owned_up_to():
    assert "Python function" in page_of("black_box").text("rerun")
    assert list(page_of("black_box").files) == ["study.toml"]


def test_the_page_is_the_same_from_a_store_and_under_any_matplotlib_settings(tmp_path):
    br.run(decay(outputs={}, events={}), out=tmp_path / "results")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "font.size": 30}):
        before = dict(matplotlib.rcParams.copy())
        path = br.report(tmp_path / "results", tmp_path / "new" / "report.html")
        assert dict(matplotlib.rcParams.copy()) == before
    assert Page(path.read_text(encoding="utf-8")).pictures == page_of("no_questions").pictures


def test_a_report_loads_no_pyplot_and_picks_no_backend(tmp_path):
    code = (
        "import sys, matplotlib, bloomrisk as br\n"
        "br.report(br.import_runs({'a': [1, 2, 3], 'y': [2, 1, 4]}, outputs=['y']), sys.argv[1])\n"
        "assert 'matplotlib.pyplot' not in sys.modules\n"
        "assert matplotlib.get_backend(auto_select=False) is None"
    )
    subprocess.run(
        [sys.executable, "-c", f"import os; os.environ.pop('MPLBACKEND', 0)\n{code}", tmp_path / "r.html"],
        check=True,
    )


def test_a_part_of_the_results_says_that_it_is_one():
    results = results_of("table")
    assert "Only 100 of the members" in reported(results.isel(member=slice(100))[["a", "status"]]).text(
        "methods"
    )


def test_a_study_with_too_much_of_everything_stays_small_and_says_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "_MOST_BYTES", 1)
    table = tmp_path / "members.csv"
    np.savetxt(table, np.random.default_rng(0).random(50_000), header="a", comments="")
    study = formula(parameters={}, sampling={"file": str(table)}, events={})
    page = reported(br.run(study))
    assert "members.csv (the table of members) is too large" in page.text("rerun")
    assert "some charts are left out" in page.html

    outputs = {f"y{i}": {"value": f"a + {i}", "description": "<&>" * 3000} for i in range(40)}
    scenarios = {f"s{i}": {"b": i} for i in range(9)}
    page = reported(br.run(formula(parameters={}, sampling={}, outputs=outputs, scenarios=scenarios)))
    assert "10 more answers" in page.text("others")
    assert "3 more scenarios are below" in page.text("answers")
    assert "the first 6 of the 9 scenarios" in page.text("missing")
    assert len(page.html) < 1_000_000


def test_values_too_large_to_draw_cost_only_their_charts():
    results = br.run(formula(outputs={"y": "1.7e308*(2*a - 1)"}, events={}, sampling={"n": 16}))
    with np.errstate(over="ignore"):
        page = reported(results)
    assert "Against farm runoff (a)” could not be drawn" in page.text("missing")
    assert "The typical value" in page.text("answers")


def test_a_page_that_is_still_too_large_is_abridged(monkeypatch):
    monkeypatch.setattr("bloomrisk.outputs.report._MOST_BYTES", 1000)
    page = reported(br.run({"model": "lake_oxygen", "time": {"end": 1, "save_every": 1, "keep": ["P"]}}))
    assert not page.pictures
    assert "charts are left out" in page.text("time")
    assert "The first 10 of 19 rows" in page.text("inputs")


@pytest.mark.parametrize(
    ("name", "message"),
    [("report.pdf", "must end in .html"), ("", "is a folder"), (None, "give the name of a file")],
)
def test_a_bad_path_is_refused_before_any_work(name, message, tmp_path):
    with pytest.raises(br.InputError, match=message):
        br.report(results_of("certain"), None if name is None else tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_what_is_no_finished_results_is_refused(tmp_path):
    with pytest.raises(br.InputError, match="must be the Dataset"):
        br.report({"model": "lake_oxygen"}, tmp_path / "report.html")
    with pytest.raises(br.InputError, match="whole results"):
        br.report(results_of("plain").isel(member=0), tmp_path / "report.html")
    with pytest.raises(br.InputError, match="unfinished"):
        br.report(results_of("certain").assign_attrs(finished=0), tmp_path / "report.html")


def test_where_the_baseline_leaves_no_doubt_the_inputs_are_those_under_the_next_scenario():
    study = decay(initial={}, scenarios={"still": {"k": 0.001}, "flushed": {}})
    assert "Lasting pollution (under “flushed”): washout rate" in reported(br.run(study)).text("answers")
