"""Rules on graphs, and parameters that differ from edge to edge."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import firedrake_netform as nf
from firedrake_netform.rules import Facca, Metabolic, Tero

NODES = pd.DataFrame({"id": list("sabt"), "source": [1.0, 0, 0, -1]})
EDGES = pd.DataFrame({"from": list("sasb"), "to": list("atbt"), "price": [100.0, 100, 1, 1]})
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "model",
    [
        {"gamma": 1.5, "nu": "price"},
        {"gamma": 1.5, "nu": "Price", "method": "flow"},
        {"gamma": 1.5, "nu": EDGES["price"]},
        {"rule": Metabolic(1.5, [100, 100, 1, 1]), "method": "steady"},
        {"rule": nf.Cost(lambda c, price: price * c**1.5, price="price"), "method": "steady"},
        {"rule": nf.Rule(lambda c, s, k: s * s - k * np.sqrt(c), k="price")},
    ],
)
def test_the_dear_route_carries_its_share(model):
    result = nf.solve_graph(NODES, EDGES, **model)
    assert result.edges["flux"][0] == pytest.approx(1 / 10001, rel=1e-4)
    json.dumps(result.summary)


@pytest.mark.parametrize(("gamma", "method"), [(1, "steady"), (0.5, "steady"), (0.5, "search")])
def test_the_cheap_route_wins_though_it_is_longer(gamma, method):
    edges = EDGES.assign(length=[1, 1, 2, 2])
    result = nf.solve_graph(NODES, edges, method, gamma=gamma, nu="price")
    np.testing.assert_allclose(result.edges["flux"], [0, 0, 1, 1], atol=1e-6)
    assert result.summary["energy"] == pytest.approx(4 * (1 + 1 / gamma), rel=1e-5)


def test_a_column_called_nu_is_used_only_if_it_is_named():
    edges = EDGES.rename(columns={"price": "nu"})
    with pytest.warns(UserWarning, match="'nu' is ignored. To use it, give nu the name"):
        assert nf.solve_graph(NODES, edges, gamma=1.5).edges["flux"][0] == pytest.approx(0.5)
    assert nf.solve_graph(NODES, edges, gamma=1.5, nu="nu").edges["flux"][0] < 1e-3


def test_fluctuating_sinks_keep_loops_under_a_rule():
    graph = nx.grid_2d_graph(5, 5)
    nx.set_node_attributes(graph, dict.fromkeys(graph, -0.04) | {(0, 0): 0.96}, "source")
    calm, noisy = (
        nf.solve_graph(graph, rule=Facca(1.3), loads=loads, t_end=100).summary["active_edges"]
        for loads in (None, nf.Fluctuating(5.0))
    )
    assert calm < noisy


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"nu": "prize"}, "no column 'prize'"),
        ({"nu": [1, 2]}, "one for each of the 4 edges"),
        ({"nu": [1, 1, 0, 1]}, "nu must be positive"),
        ({"rule": Tero(), "gamma": 0.5}, "`gamma` has no meaning"),
        ({"rule": Tero(), "method": "steady"}, 'use method="flow"'),
        ({"rule": Tero(), "method": "search"}, 'use method="flow"'),
        ({"rule": Tero(), "growth": 5}, "Growth has no flow"),
        ({"rule": Tero(), "loads": "damage"}, "Damage has no flow"),
        ({"rule": Tero(), "law": nf.laws.Power(2)}, "`rule` has no meaning"),
        ({"rule": {"a": Tero()}}, "one rule"),
        ({"rule": nf.Cost(lambda c: np.arange(4) * c)}, "Give an array by name"),
    ],
)
def test_what_has_no_meaning_is_refused(model, cause):
    with pytest.raises(nf.InputError, match=cause):
        nf.solve_graph(NODES, EDGES, **model)


def test_a_blank_price_is_refused_with_its_row():
    with pytest.raises(nf.InputError, match="Row 2 of the edges: price is blank"):
        nf.solve_graph(NODES, EDGES.assign(price=[1, 1, None, 1]), nu="price")


@pytest.mark.filterwarnings("default")
def test_the_command_takes_a_rule_and_a_column_with_decimal_commas(netform, write):
    write("n.csv", "id;source\ns;1\na;0\nb;0\nt;-1\n")
    write("e.csv", "from;to;Price\ns;a;250,0\na;t;250\ns;b;2,5\nb;t;2,5\n")
    for out, flags in enumerate(
        (["--set", "gamma=1.5", "--set", "nu=price"], ["--rule", "metabolic(1.5, nu=price)"])
    ):
        netform("graph", "n.csv", "e.csv", *flags, "--out", out)
        assert pd.read_csv(f"{out}/edges.csv")["flux"][0] == pytest.approx(1 / 10001, rel=1e-3)
    assert "Tero(exponent=1.8)" in netform("graph", "n.csv", "e.csv", "--rule", "Tero", "--out", 2)
    assert "total_length" in netform("veins", 2)
    refusals = {"Tero(2)": "different run", "Terro": "Did you mean", "Tero(1,": "Cannot read"}
    for rule, cause in refusals.items():
        assert cause in netform("graph", "n.csv", "e.csv", "--rule", rule, "--out", 2, status=2)
