import re

import pytest

import bloomrisk as br
from bloomrisk.outputs.decision.subject import make_subject
from bloomrisk.outputs.terminal import rankings
from bloomrisk.outputs.terminal.layout import Caution, Grid, Heading
from bloomrisk.outputs.terminal.summary import summarise_run
from tests.outputs.studies import formula, results_of

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


def blocks_of(results, is_full=False):
    return [block for block in summarise_run(make_subject(results), is_full=is_full) if block]


def test_the_summary_says_what_the_measures_achieve_and_what_is_safe():
    title, lead, grid, _, limit, drivers, *_ = blocks_of(results_of("limit"))
    assert title.text.startswith("Mill Pond, 2027: ")
    assert lead == "The chance of foul water is lowest with “sewer”."
    risks = {row[0]: float(row[1].partition("%")[0]) for row in grid.rows}
    assert risks == pytest.approx({"today": 50, "flushing": 100 / 12, "sewer": 0}, abs=1.5)
    assert re.match(r"To hold the chance of foul water under 20%, keep .* below 0\.(79|8)", limit)
    assert drivers == "Foul water depends most on: washout rate (k)."


def test_failures_are_said_once():
    cautions = [block.text for block in blocks_of(results_of("failed")) if isinstance(block, Caution)]
    assert sum("68 of 1,024" in text for text in cautions) == 1


def test_a_large_study_fits_one_screen_and_the_flag_gives_the_rest():
    outputs, scenarios = {f"y{i}": f"a + {i}*b" for i in range(10)}, {f"s{i}": {"c": i / 9} for i in range(9)}
    results = br.run(formula(outputs=outputs, events={}, scenarios=scenarios, sampling={"n": 32}))
    assert sum(len(block.rows) + 2 if isinstance(block, Grid) else 1 for block in blocks_of(results)) <= 20
    blocks = blocks_of(results, is_full=True)
    titles = [block.text for block in blocks if isinstance(block, Heading) and "decides" in block.text]
    assert titles == [f"What decides y{i}, under s0" for i in range(10)]
    assert any("sensitivity.csv holds" in block for block in blocks if isinstance(block, str))


def test_an_index_that_rounds_to_zero_has_no_sign():
    answer = br.rank(results_of("plain"), "left").copy(deep=True)
    answer["S1"].values[:] = -1e-5
    (grid,) = (block for block in rankings.show_ranking(answer, {}) if isinstance(block, Grid))
    assert [row[grid.header.index("S1")] for row in grid.rows] == ["0.000", "0.000"]
