"""Answers over layers, groups and years, in plots, tables and files."""

import numpy as np
import pandas as pd
import pytest

import bloomrisk as br
from bloomrisk.outputs.answers import answer_all
from bloomrisk.outputs.csv_files import write_answer, write_tables
from bloomrisk.outputs.plots.style import draw_offscreen
from bloomrisk.outputs.terminal import rankings, risks
from bloomrisk.outputs.terminal.layout import Grid, Heading
from tests.outputs.plots.artists import ends_at, key_of, texts_of
from tests.outputs.studies import STUDIES, results_of, uniform

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
LAYERS = np.arange(1, 9)


@pytest.fixture
def results():
    with draw_offscreen():
        yield results_of("entries")


def test_layers_are_a_depth_time_map_with_one_scale_for_all_scenarios(results):
    today, half = br.plot.fan(results, "x")
    for ax, median in (today, 0.5), (half, 0.25):
        mesh = ax.collections[0]
        assert np.asarray(mesh.get_array()) == pytest.approx(median * np.outer(LAYERS, range(4)), rel=0.05)
        assert mesh.get_clim() == pytest.approx((0, 12), rel=0.05)
        assert (ax.yaxis_inverted(), ax.get_ylabel(), ax.get_xlabel()) == (True, "layer", "date")
    assert half.get_title("left") == "half"


def test_groups_get_a_panel_each_and_one_scenario_has_the_band(results):
    panels = br.plot.fan(results, "yearly")
    assert [ax.get_title("left") for ax in panels] == ["diatoms", "greens"]
    (band,) = panels[1].collections
    assert ends_at(band, 2003) == pytest.approx([0.3, 5.7], abs=0.1)
    assert panels[1].lines[3].get_ydata() == pytest.approx([0.15, 1.5, 2.85], abs=0.06)  # half, at the end
    assert key_of(panels[0])[:3] == ["today", "half", "90% of runs, today"]


def test_one_run_has_a_map_for_its_layers_and_a_panel_for_each_group(results):
    run = br.rerun(results, 0).sel(scenario="today")
    layers, _, greens = br.plot.simulate(run)
    np.testing.assert_array_equal(layers.collections[0].get_array(), run["x"].transpose("layer", "time"))
    np.testing.assert_array_equal(greens.lines[0].get_ydata(), run["y"].sel(group="greens"))


def test_risks_are_drawn_along_layers_and_years(results):
    truth = np.clip(1 - 2 / (3 * LAYERS), 0, 1)
    assert br.plot.probability(br.probability(results, "deep")).lines[0].get_ydata() == pytest.approx(
        truth, abs=0.03
    )
    change = br.plot.compare(br.compare(results, "deep")).lines[-1].get_ydata()
    assert change == pytest.approx(100 * (np.clip(2 * truth - 1, 0, 1) - truth), abs=4)
    assert len(br.plot.probability(br.probability(results, "bloom"))) == 2
    bars = br.plot.probability(br.probability(results.isel(year=0, scenario=0), "bloom"))
    assert [text.get_text() for text in bars.get_yticklabels()] == ["diatoms", "greens"]
    curves = br.risk_over_time(results.isel(scenario=0), "x > 2")
    np.testing.assert_array_equal(
        br.plot.risk_over_time(curves).collections[0].get_array(), curves["probability"]
    )
    assert br.plot.exceedance(br.exceedance(results, "top"))[0].get_xlabel() == "top"


def test_a_ranking_has_lines_along_one_dimension_and_overall_bars_over_two(results):
    assert [ax.get_xlabel() for ax in br.plot.rank(br.rank(results, "top"))] == ["layer"] * 2
    ax = br.plot.rank(br.rank(results.isel(scenario=0), "x"))
    assert [bar.get_width() for bar in ax.containers[0]] == pytest.approx([1, 0], abs=0.05)
    assert "Over all layers and times together" in texts_of(ax)


def test_a_plot_of_one_entry_says_how_to_pick_it(results):
    with pytest.raises(br.InputError, match=r"isel\(layer=-1\)"):
        br.plot.scatter(results, "top", "k")


def test_a_window_is_written_in_dates(results):
    assert br.risk_over_time(results, "late").attrs["condition"] == "x[1] > 1.0 and t >= 2002-01-01"


def test_the_files_have_a_column_for_each_dimension(results, tmp_path):
    answers = answer_all(results, None)
    write_tables(results, answers, tmp_path)
    risk, indices = (pd.read_csv(tmp_path / name) for name in ("risk.csv", "sensitivity.csv"))
    assert sorted([*risk][4:]) == ["group", "layer", "scenario", "year"]
    row = risk.query("event == 'bloom' and scenario == 'half' and year == 2002 and group == 'greens'")
    assert (row["probability"].item(), row["layer"].isna().item()) == (pytest.approx(0.75, abs=0.03), True)
    write_answer(answers.rankings["top"], tmp_path / "top.csv")
    for table in indices, pd.read_csv(tmp_path / "top.csv"):
        own = table.query("output == 'top' and parameter == 'k' and scenario == 'half'").groupby("index")
        assert own["layer"].count().to_dict() == {"S1": 8, "ST": 8, "S1_overall": 0, "ST_overall": 0}
        assert own["value"].min()["ST_overall"] > 0.9


def test_the_terminal_names_each_entry(results):
    (table,) = risks.show_probabilities({"bloom": br.probability(results.isel(scenario=0), "bloom")}, {})
    (row,) = (row for row in table.rows if {*row[2].split(", ")} == {"greens", "year 2001"})
    assert abs(float(row[3][:-1]) - 75) <= 3
    assert (
        len(next(b for b in risks.show_comparison(br.compare(results, "deep")) if isinstance(b, Grid)).rows)
        == 16
    )
    blocks = list(risks.show_curve(br.risk_over_time(results, "x > 2"), "time", "Risk"))
    assert Heading("Risk, for layer 8, under half") in blocks
    assert blocks[-1].startswith("4 of 8 layers")
    assert Heading("Where deep happens, for layer 1, under today") in risks.show_rule(
        br.rule(results, "deep")
    )
    overall, by_layer = (
        b for b in rankings.show_ranking(br.rank(results.isel(scenario=0), "top"), {}) if isinstance(b, Grid)
    )
    assert (overall.rows[0][0], by_layer.header, len(by_layer.rows)) == ("k", ["layer", "k", "idle"], 8)


def test_the_entries_of_a_sampled_input_are_inputs_of_their_own(results):
    study = STUDIES["entries"]() | {"parameters": {"rate": uniform(description="growth")}, "scenarios": {}}
    sampled = br.run(study).sel(year=2001, drop=True)
    rule = br.rule(sampled, "bloom")
    assert rule["above"].sel(group="greens").values == pytest.approx([-np.inf, 0.5], abs=0.02)
    assert br.rank(sampled, "yearly")["description"].values.tolist() == [
        "growth (diatoms)",
        "growth (greens)",
    ]
    greens = sampled.sel(group="greens", drop=True)["yearly"]
    own = sampled.assign(greens=greens)
    for ax in br.plot.scatter(own, "greens")[0], br.plot.rule(own, "greens > 0.5"):
        assert "rate[greens]" in ax.get_xlabel()
