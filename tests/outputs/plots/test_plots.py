"""What the plots draw is read back from their artists, and compared with closed forms or the answers."""

import io
import tracemalloc

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import bloomrisk as br
from bloomrisk.outputs.plots import parts
from bloomrisk.outputs.plots.levels import find_levels
from bloomrisk.outputs.plots.style import label, wrap_plain
from bloomrisk.outputs.plots.subsample import pick_fair_members, read_runs
from tests.outputs.plots.artists import ends_at, key_of, texts_of
from tests.outputs.studies import decay, formula, results_of, uniform

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


def test_a_fan_shows_the_true_quantiles_and_the_threshold():
    ax = br.plot.fan(br.run(decay(initial={}, sampling={"method": "sobol", "n": 8192})), "x")
    median, threshold = ax.lines
    assert median.get_ydata() == pytest.approx(np.exp(-0.125 * np.arange(21)), rel=0.005)
    for band, shares in zip(ax.collections, ([0.75, 0.25], [0.95, 0.05]), strict=True):
        assert ends_at(band, 10) == pytest.approx(np.exp(-10 * (0.05 + 0.15 * np.array(shares))), rel=0.005)
    assert list(threshold.get_ydata()) == [0.3, 0.3]
    assert "lasting pollution: threshold\n0.3 at the end" in key_of(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (day)", "pollutant, x (mg/L)")
    assert texts_of(ax) == "From 4,096 of 8,192 runs."


def test_a_fan_owns_up_to_failed_members():
    assert "Left out: 68 failed" in texts_of(br.plot.fan(results_of("failed"), "x"))
    assert "No member ran to the end" in texts_of(br.plot.fan(results_of("all_failed"), "x"))


def test_a_threshold_spans_its_window_on_an_axis_of_dates():
    ax = br.plot.fan(results_of("dates"), "x")
    assert list(ax.lines[-1].get_xdata()) == [0.5, 1]
    assert ax.get_xlabel() == "date"


def test_an_extinction_threshold_makes_the_scale_logarithmic():
    results = br.run(decay(events={"gone": "log10(min(x)) < -6"}, sampling={"n": 4}))
    assert br.plot.fan(results, "x").get_yscale() == "log"
    assert br.plot.fan(results, "x", log=False).get_yscale() == "linear"


def test_the_levels_of_events():
    events = {
        "reversed": "2 < max(x)",
        "spell": "duration(x < 0.25, start=5, end=9) > 3",
        "by_name": "left > 2*limit and k > 0.1",
        "moving": "min(x) < k",
        "other_scale": "integral(x) > 7",
        "by_scenario": "min(x) < other",
    }
    study = decay(events=events, parameters={"k": uniform(), "limit": 0.2, "other": 1}, sampling={"n": 2})
    results = br.run(study | {"scenarios": {"a": {}, "b": {"other": 3}}})
    found = [level[:4] for level in find_levels(results, "x")]
    assert found == [
        ("reversed", 2, -np.inf, np.inf),
        ("spell", 0.25, 5, 9),
        ("by name", 0.4, -np.inf, np.inf),
    ]
    assert [level[:2] for level in find_levels(results, "left")] == [("by name", 0.4)]
    assert [level[:2] for level in find_levels(results_of("imported"), "peak")] == [("bloom", 4)]


def test_a_ranking_is_sorted_and_carries_its_intervals():
    ranking = br.rank(br.run(formula(outputs={"y": "a + 3*b + 2*c"}, sampling={"n": 1024})), "y")
    ax = br.plot.rank(ranking)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["b: sewage", "c", "a: farm runoff"]
    assert ax.yaxis_inverted()
    assert [bar.get_width() for bar in ax.containers[0]] == pytest.approx([9 / 14, 4 / 14, 1 / 14], abs=0.02)
    ordered = ranking.sel(parameter=["b", "c", "a"])
    for whiskers, index in zip(ax.collections, ("ST", "S1"), strict=True):
        ends = np.array(whiskers.get_segments())[:, :, 0].T
        assert ends.tolist() == [ordered[f"{index}_{end}"].values.tolist() for end in ("low", "high")]
    assert texts_of(br.plot.rank(ranking, top=2)) == "The strongest 2 of 3 parameters."


@pytest.mark.parametrize("method", ["given_data", "shapley", "pawn", "delta", "prcc"])
def test_every_method_has_a_plot(method):
    results = br.run(formula(outputs={"y": "b - 5*a"}, sampling={"method": "sobol", "n": 512}))
    ranking = br.rank(results, "y", method=method)
    first = br.plot.rank(ranking).containers[0][0].get_width()
    assert first == ranking[ranking.attrs["index"]].sel(parameter="a")


def test_an_undefined_ranking_gives_its_reason_and_no_bars():
    ax = br.plot.rank(br.rank(results_of("undefined"), "same"))
    assert "is constant" in texts_of(ax)
    assert not ax.patches


def test_morris_pairs_convergence_and_indices_over_time():
    results = br.run(formula(outputs={"y": "2*a - 3*b"}, sampling={"method": "morris", "n": 8}))
    points = br.plot.morris(br.rank(results, "y")).lines[0].get_xydata()
    assert points == pytest.approx(np.array([[3, 0], [2, 0], [0, 0]]), abs=1e-9)

    ranking = br.rank(
        br.run(formula(outputs={"y": "(a - 0.5)*(c - 0.5)"}, sampling={"second_order": True})), "y"
    )
    ax = br.plot.pairs(ranking)
    assert ax.get_yticklabels()[0].get_text() == "a × c"
    assert ax.patches[0].get_width() == pytest.approx(1, abs=0.15)
    assert br.plot.convergence(ranking).lines[0].get_xydata()[-1].tolist() == [1024, ranking["ST"].max()]

    ax = br.plot.rank(br.rank(results_of("plain"), "x"))
    lines = dict(zip(key_of(ax), (line.get_ydata() for line in ax.lines), strict=True))
    assert lines["k"][0] == 0
    assert lines["k"][-1] > 0.8 > 0.2 > lines["x_initial"][-1]


def test_a_scatter_follows_the_leading_parameters():
    results = br.run(formula(outputs={"y": "10*c + a"}, sampling={"method": "sobol", "n": 4096}))
    first, second, _ = br.plot.scatter(results, "y")
    assert (first.get_xlabel(), second.get_xlabel()) == ("c", "farm runoff, a (kg)")
    x, median = first.lines[1].get_xydata().T
    assert median == pytest.approx(10 * x + 0.5, abs=0.05)
    x, share = br.plot.scatter(results, "overload", "a").lines[0].get_xydata().T
    assert share == pytest.approx(1.0 * (x > 0.75), abs=0.02)


def test_the_rule_is_drawn_where_the_events_are():
    results = br.run(formula(events={"bad": "c > 0.6 and b < 0.3"}, sampling={"method": "sobol", "n": 2048}))
    ax = br.plot.rule(results, "bad")
    columns = ["b" if "sewage" in text else text for text in (ax.get_xlabel(), ax.get_ylabel())]
    marked = dict(zip(columns, ax.lines[1].get_xydata().T, strict=True))
    assert marked["c"].min() > 0.6
    assert marked["b"].max() < 0.3
    box = dict(zip(columns, ax.patches[0].get_bbox().get_points().T, strict=True))
    assert (box["c"][0], box["b"][1]) == pytest.approx((0.6, 0.3), abs=0.02)
    assert len(marked["c"]) / len(ax.lines[0].get_xdata()) == pytest.approx(0.12 / 0.88, rel=0.1)


def test_a_few_failures_among_many_members_are_all_drawn():
    model = br.Model.from_function(lambda p: {"y": 1 / int(p["a"] < 0.999)}, parameters={"a": 0, "b": 0})
    study = {"model": model, "parameters": {"b": uniform(), "a": uniform()}, "seed": 1}
    results = br.run(study | {"sampling": {"method": "sobol", "n": 8192}})
    ax = br.plot.failures(results)
    assert ax.get_xlabel() == "a"
    assert sorted(ax.lines[-1].get_xdata()) == sorted(results["a"].values[results["a"].values >= 0.999])
    assert "No member failed" in texts_of(br.plot.failures(results_of("plain")))


def test_probabilities_and_their_changes():
    results = results_of("scenarios")
    answer = br.compare(results, "lingers")
    ax = br.plot.probability(br.probability(results, "lingers"))
    assert [bar.get_width() for bar in ax.patches] == results["lingers"].mean("member").values.tolist()
    assert [text.get_text() for text in ax.get_yticklabels()] == ["today", "flushing", "same"]
    widths = [bar.get_width() for bar in br.plot.compare(answer).patches]
    assert widths == pytest.approx(100 * (answer["probability"][1:] - answer["probability"][0]).values)

    heights = br.plot.probability(br.probability(results_of("noise"), "lingers", per_member=True)).patches[0]
    hits = results_of("noise")["lingers"].sum("replicate").values.astype(int)
    assert heights.get_data().values == pytest.approx(np.bincount(hits, minlength=9) / len(hits))


def test_curves_of_risk():
    results = br.run(decay(initial={}, sampling={"method": "sobol", "n": 1024}))
    time, risk = br.plot.risk_over_time(br.risk_over_time(results, "x < 0.3")).lines[0].get_xydata()[1:].T
    assert risk == pytest.approx(np.clip((0.2 + np.log(0.3) / time) / 0.15, 0, 1), abs=0.005)
    ax = br.plot.exceedance(br.exceedance(results, "k", levels=[0.17, 0.08, 0.11]))
    assert ax.lines[0].get_xydata() == pytest.approx(
        np.array([[0.08, 0.8], [0.11, 0.6], [0.17, 0.2]]), abs=0.005
    )
    assert ax.get_xlabel() == "washout rate, k (1/day)"


def test_a_safe_limit_and_its_safe_side():
    ax = br.plot.safe_limit(br.safe_limit(formula(), "a", "a + b > 1.5", risk=0.1, n=512))
    assert ax.lines[-1].get_xydata() == pytest.approx(np.array([[0.6, 0.1]]), abs=0.01)
    assert ax.patches[0].get_x() == 0
    ax = br.plot.safe_limit(br.safe_limit(formula(), "a", "abs(a - 0.5) > 0.3*b", risk=0.5, n=512))
    assert ax.lines[-1].get_xdata() == pytest.approx([0.35, 0.65], abs=0.01)
    assert "no single limit" in key_of(ax)
    assert not ax.patches


def test_an_event_never_seen_is_a_bound_and_not_a_point():
    rare = br.rare_probability(formula(), "a > 0.9999")
    ax = br.plot.rare_probability(rare, br.probability(results_of("undefined"), "never"))
    assert list(ax.lines[0].get_xdata()) == [rare["probability"]]
    assert ax.get_xscale() == "log"
    assert "at most" in texts_of(ax)


def test_one_run():
    (ax,) = br.plot.simulate(br.simulate(decay()["model"], [0, 5, 10]))
    assert ax.lines[0].get_ydata() == pytest.approx(np.exp([0, -0.5, -1]), rel=1e-5)
    assert ax.get_ylabel() == "pollutant, x (mg/L)"
    (ax,) = br.plot.simulate(br.rerun(results_of("scenarios"), 3))
    assert key_of(ax)[:3] == ["today", "flushing", "same"]


def test_a_users_axes_is_used_and_their_settings_stay():
    before = dict(matplotlib.rcParams.copy())
    figure = Figure()
    ax = figure.add_subplot()
    assert br.plot.fan(results_of("plain"), "x", ax=ax) is ax
    assert figure.axes == [ax]
    assert ax.spines["top"].get_visible()
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_title_clears_the_key():
    from contextvars import Context

    ax = Figure(layout="constrained").add_subplot()
    Context().run(br.plot.fan, results_of("plain"), "x", ax=ax)
    title = ax.set_title("My lake")
    ax.figure.draw_without_rendering()
    assert title.get_window_extent().y0 >= ax.get_legend().get_window_extent().y1
    assert title.get_window_extent().y1 <= ax.figure.bbox.y1 + 1


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_saving(ending, start, tmp_path):
    path = br.plot.save(
        br.plot.scatter(results_of("grid"), "total", ["a"]), tmp_path / "new" / f"plot.{ending}"
    )
    assert path.read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: br.plot.rank(r), r"got results. Write br.plot.rank\(br.rank"),
        (lambda r: br.plot.probability(), "draws the answer of br.probability"),
        (lambda r: br.plot.safe_limit(br.probability(r, "lingers")), "got a probability answer"),
        (lambda r: br.plot.fan(r, "left"), "does not vary in time. Kept states: x"),
        (lambda r: br.plot.fan(r, "x", ax=[1]), "give one Matplotlib Axes"),
        (lambda r: br.plot.scatter(r, "left", "K"), "Did you mean 'k'"),
        (lambda r: br.plot.scatter(r, "x"), "varies in time"),
        (lambda r: br.plot.rule(r, "lingers"), r"\.sel\(scenario='today'\)"),
        (lambda r: br.plot.pairs(br.rank(r, "left")), "second_order = true"),
        (lambda r: br.plot.rank(br.rank(r, "left"), top=0), "1 or more"),
        (lambda r: br.plot.simulate(r), "use plot.fan"),
        (lambda r: br.plot.failures(results_of("certain")), "have none"),
        (lambda r: br.plot.save(Figure(), "plot.jpg"), "must end in .png, .svg or .pdf"),
    ],
)
def test_bad_input_gets_the_way_out(call, message):
    with pytest.raises(br.InputError, match=message):
        call(results_of("scenarios"))


@settings(max_examples=25)
@given(st.text(st.sampled_from("$\\_^{}%# xW\n\0\x1b<&"), max_size=200), st.text(max_size=20))
@pytest.mark.filterwarnings("ignore:Glyph", "ignore:Matplotlib currently")
def test_any_text_is_drawn_as_text(description, unit):
    figure = Figure()
    text = figure.text(0, 0, label("q", unit, description))
    assert not text._preprocess_math(text.get_text())[1]
    assert len(text.get_text().splitlines()) <= 4
    figure.savefig(io.StringIO(), format="svg")


def test_a_long_description_gives_way_to_the_name_and_the_unit():
    assert label("q", "mg/L", "word " * 100).endswith("q (mg/L)")
    assert wrap_plain("a " * 100, 10, 1).endswith("…")


@given(st.integers(401, 5000), st.data())
def test_thinning_a_band_keeps_every_spike(length, data):
    class Recorder:
        def fill_between(self, *arrays, **_):
            return arrays

    at, high = data.draw(st.integers(0, length - 1)), np.zeros(length)
    high[at] = 1
    x, low, top = parts.draw_band(Recorder(), np.arange(length), -high, high, "", 1)
    assert len(x) <= 400
    assert (np.interp(at, x, low), np.interp(at, x, top)) == (-1, 1)


@pytest.mark.parametrize(
    "sampling", [{"n": 2048}, {"method": "grid", "n": 24}, {"method": "efast", "n": 256}]
)
def test_the_members_drawn_are_a_fair_part(sampling):
    results = br.run(formula(sampling=sampling))
    members = pick_fair_members(results, 1000)
    assert len(set(members)) == 1000
    for name in "abc":
        assert results[name].values[members].mean() == pytest.approx(0.5, abs=0.04)


def test_a_store_is_read_in_pieces_and_gives_what_memory_gives(tmp_path):
    study = decay(time={"end": 20, "save_every": 0.05}, sampling={"method": "grid", "n": 220})
    results = br.run(study, out=tmp_path)
    tracemalloc.start()
    runs = read_runs(results, {name: results[name] for name in ("x", "k", "x_initial")}, 200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.7 * results["x"].nbytes
    exact = runs.values["x_initial"] * np.exp(-runs.values["k"] * results["time"].values)
    assert runs.values["x"] == pytest.approx(exact, rel=1e-4)
