"""Nodes of a graph whose pressure is fixed."""

import pandas as pd
import pytest
from path_tables import EDGES, NODES

import firedrake_netform as nf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("method", ["steady", "flow"])
@pytest.mark.parametrize("gamma", [1.5, 3])
def test_two_reservoirs_drive_a_flux(gamma, method):
    nodes = NODES[["id"]].assign(fixed_pressure=[1008, None, 1000])
    result = nf.solve_graph(nodes, EDGES, method, gamma=gamma)
    c = 4 ** (1 / (gamma - 1))
    assert result.nodes["pressure"].tolist() == pytest.approx([1008, 1006, 1000])
    assert result.edges["conductivity"].tolist() == pytest.approx([c, c], rel=1e-3)
    assert result.nodes["reservoir_inflow"][[0, 2]].tolist() == pytest.approx(
        [2 * c, -2 * c], rel=1e-3
    )


@pytest.mark.parametrize("gamma", [0.5, 1, 2])
def test_outlets_take_what_the_sources_give(gamma):
    nodes = NODES.assign(source=[0, 2, 0], fixed_pressure=[5, None, 5])
    result = nf.solve_graph(nodes, EDGES, gamma=gamma)
    # For gamma = 2 the pressure drop along an edge is its length times the cube root of its flux.
    near = 2 * 27 / 28 if gamma == 2 else 2
    assert result.edges["flux"].tolist() == pytest.approx([-near, 2 - near], abs=1e-6)
    cost = (EDGES["length"] * result.edges["flux"].abs() ** (2 * gamma / (gamma + 1))).sum()
    assert result.summary["energy"] == pytest.approx((1 + 1 / gamma) * cost + 2 * 2 * 5, rel=1e-5)
    again = nf.solve_graph(result.nodes, result.edges, gamma=gamma)
    assert again.nodes["pressure"].tolist() == pytest.approx(result.nodes["pressure"].tolist())


def test_below_gamma_1_a_route_between_reservoirs_dies_or_runs_away():
    def solve(drop):
        return nf.solve_graph(
            NODES[["id"]].assign(fixed_pressure=[drop, None, 0]), EDGES, gamma=0.5
        )

    assert solve(1).summary["c_max"] == 0
    with pytest.raises(nf.ConvergenceError, match="grows without bound"):
        solve(40)


def test_a_piece_without_a_fixed_pressure_must_still_balance():
    nodes = pd.DataFrame(
        {"id": list("abcd"), "source": [1, 0, 1, 0], "fixed_pressure": [None, 0, None, None]}
    )
    with pytest.raises(nf.InputError, match=r"do not balance .* 'c', 'd'"):
        nf.solve_graph(nodes, pd.DataFrame({"from": ["a", "c"], "to": ["b", "d"]}))


def test_a_sink_moves_among_the_demands_on_a_reservoir():
    nodes = NODES.assign(source=[0, -1, -1], fixed_pressure=[9, None, None])
    result = nf.solve_graph(nodes, EDGES, loads="moving sink", gamma=2)
    assert result.edges["rms_flux"].tolist() == pytest.approx([2, 2**0.5])
    assert result.pressures.iloc[0].tolist() == [9, 9]


def test_a_pressure_for_some_nodes_is_not_taken_as_fixed_without_a_word():
    with pytest.warns(UserWarning, match="Call it 'fixed_pressure'"):
        nf.solve_graph(NODES.assign(pressure=[1, None, None]), EDGES)


def test_a_demand_beside_fixed_pressures_is_not_dropped_without_a_word():
    nodes = NODES[["id"]].assign(demand=[None, 1, 1], fixed_pressure=[9, None, None])
    with pytest.warns(UserWarning, match=r"If one of \['demand'\] is a source"):
        nf.solve_graph(nodes, EDGES)
