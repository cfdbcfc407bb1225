import re

import pytest

import bloomrisk as br
from bloomrisk.outputs.answers import answer_all
from bloomrisk.outputs.terminal import rankings
from bloomrisk.outputs.terminal.layout import Caution, Grid, Heading
from bloomrisk.outputs.terminal.studies import answered
from tests.outputs.studies import formula, results_of

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


def blocks_of(results):
    return list(answered(results, answer_all(results)))


def test_the_risks_come_last_in_plain_words():
    heading, sentence = blocks_of(results_of("formula"))[-2:]
    assert heading == Heading("In short")
    assert re.match(r"Overload: 25(\.0)?% \(2", sentence)
    assert sentence.endswith("It depends most on the farm runoff a.")


def test_a_caution_on_every_ranking_is_said_once_and_the_summary_points_to_it():
    blocks = blocks_of(results_of("failed"))
    assert sum("They lie mostly" in block.text for block in blocks if isinstance(block, Caution)) == 1
    assert "notes above" in blocks[-1]


def test_a_large_study_prints_some_rankings_and_says_where_the_rest_are():
    outputs, scenarios = {f"y{i}": f"a + {i}*b" for i in range(20)}, {"one": {}, "two": {"c": 1}}
    blocks = blocks_of(br.run(formula(outputs=outputs, events={}, scenarios=scenarios, sampling={"n": 32})))
    titles = [block.text for block in blocks if isinstance(block, Heading) and "decides" in block.text]
    assert titles == [f"What decides y{i}, under one" for i in range(16)]
    assert "sensitivity.csv" in blocks[-1]


def test_an_index_that_rounds_to_zero_has_no_sign():
    answer = br.rank(results_of("plain"), "left").copy(deep=True)
    answer["S1"].values[:] = -1e-5
    (grid,) = (block for block in rankings.ranking(answer, {}) if isinstance(block, Grid))
    assert [row[grid.header.index("S1")] for row in grid.rows] == ["0.000", "0.000"]
