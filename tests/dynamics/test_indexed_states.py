"""Equilibria of models with dimensions, and with starts that follow from parameters."""

import numpy as np
import pytest

import bloomrisk as br
from bloomrisk.dynamics.table import tabulate_diagram
from bloomrisk.outputs.terminal import dynamics
from tests.models.indexing.lakes import column

# Lakes in a row, each of which keeps a share of what the one above lets through.
CHAIN = column(
    '[parameters]; load = 6; loss = { value = 1, over = "layer", min = 0 };'
    '[equations]; P = "previous(P, load) - P - loss*P"'
)
EXCHANGE = br.Model.from_text("""
states = { A = { initial = "total - B_initial", min = 0 }, B = 1 }
parameters = { total = 4 }
equations = { A = "B - A", B = "A - B" }
""")


def test_a_list_runs_over_the_entries_and_not_over_members():
    found = br.equilibria(CHAIN, parameters={"loss": [1, 2, 0]})
    assert found.P.dims == ("equilibrium", "layer")
    np.testing.assert_allclose(found.P, [[3, 1, 1]])
    batch = br.equilibria(CHAIN, parameters={"loss[2]": [0, 2], "load": [4, 12]})
    np.testing.assert_allclose(batch.P.isel(equilibrium=0), [[2, 2, 1], [6, 2, 1]])


def test_a_study_asks_for_a_steady_profile():
    results = br.run(
        {
            "model": CHAIN,
            "parameters": {"load": {"spread": 0.5}},
            "outputs": {"s": "steady(P)"},
            "sampling": {"n": 4},
        }
    )
    np.testing.assert_allclose(results.s, np.outer(results["load"], [1 / 2, 1 / 4, 1 / 8]))


def test_branches_keep_the_dimension_in_answers_tables_and_plots():
    diagram = br.branches(CHAIN, "loss[1]", bounds=(0, 2), points=5)
    np.testing.assert_allclose(diagram.P.sel(layer=3, branch=0), 1.5 / (1 + diagram["loss[1]"]))
    assert tabulate_diagram(diagram)["P[3]"][0] == pytest.approx(1.5)
    assert [ax.get_ylabel() for ax in br.plot.branches(diagram, "P")] == ["P[1]", "P[2]", "P[3]"]
    points = br.equilibria(CHAIN)
    assert br.plot.equilibria(points, ["P[1]", "P[3]"]).lines[0].get_xydata().tolist() == [[3, 0.75]]
    assert [*dynamics.show_equilibria(points)][1].rows[0][:3] == ["3", "1.5", "0.75"]


def test_a_conserved_total_follows_the_parameter_that_sets_the_start():
    np.testing.assert_allclose(br.equilibria(EXCHANGE, parameters={"total": [2, 8]}).A, [[1], [4]])
    diagram = br.branches(EXCHANGE, "total", bounds=(2, 8), points=5)
    np.testing.assert_allclose(diagram.A[0], diagram.total / 2)
    np.testing.assert_allclose(br.branches(EXCHANGE, "total", bounds=(2, 8), initial={"A": 5}, points=5).A, 3)
    with pytest.raises(br.InputError, match=r"start of A = -1 .*narrow the bounds"):
        br.branches(EXCHANGE, "total", bounds=(0, 8))
