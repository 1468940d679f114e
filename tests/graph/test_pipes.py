"""Fixed pipes under a flux law."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

import firedrake_netform as nf
from firedrake_netform import laws

NODES = pd.DataFrame(
    {
        "id": list("RABCDE"),
        "source": [0, -0.02, -0.03, -0.05, -0.04, -0.06],
        "fixed_pressure": [100.0, *[np.nan] * 5],
    }
)
EDGES = pd.DataFrame(
    {
        "from": list("RAABCBD"),
        "to": list("ABCDDEE"),
        "length": [500, 800, 600, 700, 900, 1000, 400],
        "diameter": [0.4, 0.3, 0.25, 0.2, 0.15, 0.2, 0.15],
        "roughness": [130, 120, 110, 100, 140, 120, 90],
    }
)
CAPACITY = 0.2785 * EDGES["roughness"] * EDGES["diameter"] ** 2.63


def test_a_looped_network_under_hazen_williams(tmp_path):
    """Against the flows round the two loops that make the losses of head sum to zero."""
    tree = np.array([0.2, 0.13, 0.05, 0.04, 0.0, 0.06, 0.0])
    loops = np.array([[0, -1, 1, -1, 1, 0, 0], [0, 0, 0, 1, 0, -1, 1]])

    def losses(flows):
        return (
            np.sign(flows) * (EDGES["length"] * np.abs(flows / CAPACITY) ** (1 / 0.54)).to_numpy()
        )

    flows = (
        tree + root(lambda q: loops @ losses(tree + q @ loops), [0.01, 0.01], tol=1e-14).x @ loops
    )
    NODES.to_csv(tmp_path / "nodes.csv", index=False)
    EDGES.assign(Coefficient=CAPACITY).to_csv(tmp_path / "edges.csv", index=False)
    result = nf.solve_graph(tmp_path / "nodes.csv", tmp_path / "edges.csv", law=laws.Power(1.54))
    np.testing.assert_allclose(result.edges["flux"], flows, rtol=1e-7)
    assert result.nodes["pressure"].iloc[-1] == pytest.approx(100 - losses(flows)[[0, 1, 5]].sum())
    assert result.nodes["reservoir_inflow"].iloc[0] == pytest.approx(0.2)
    assert result.summary["linear_solves"] <= 15 and "gamma" not in result.summary


def test_a_viscosity_is_taken_as_stated_with_a_warning():
    nodes = pd.DataFrame({"id": [0, 1], "source": [1.0, -1.0]})
    edges = pd.DataFrame({"from": [0, 0], "to": [1, 1], "length": [1, 10], "k": [2.0, 1e-3]})
    law = laws.Bingham(viscosity=[1.0, 5.0], yield_stress=0.1)
    with pytest.warns(UserWarning, match="Bingham's viscosity raises the flow"):
        result = nf.solve_graph(nodes, edges, law=law, columns={"coefficient": "k"})
    drop = (1 - 0.2 - 1e-4) / (2 + 5e-4)
    assert np.ptp(result.nodes["pressure"]) == pytest.approx(drop, rel=1e-7)
    level = nf.solve_graph(nodes, edges.drop(columns="k"), law=nf.Law(lambda s: 1 + 0.6 / s))
    assert not level.nodes["pressure"].any() and level.edges["flux"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"coefficient": [1, 1, 0, 1, 1, 1, 1]}, {}, "Row 2 .* must be positive"),
        ({}, {"gamma": 2}, "`gamma` has no meaning"),
        ({}, {"method": "flow"}, "`method` has no meaning"),
        ({}, {"law": laws.Power([2, 3])}, "one for each of the 7 edges"),
        ({}, {"law": laws.Carreau(1, 0, 1, [1, 1, -1, 1, 1, 1, 1])}, "falls.* from 'A' to 'C'"),
        ({}, {"law": laws.Power(CAPACITY[::-1] + 1)}, "index is not the edges'"),
        ({}, {"law": None, "columns": {"coefficient": "diameter"}}, "belongs to a `law`"),
    ],
)
@pytest.mark.filterwarnings("ignore:In a pipe")
def test_bad_input(changes, settings, message):
    with pytest.raises(nf.InputError, match=message):
        nf.solve_graph(NODES, EDGES.assign(**changes), **{"law": laws.Power(1.54)} | settings)


def test_what_the_pipes_cannot_do_is_said():
    with pytest.warns(UserWarning, match="'coeficient' is ignored"):
        nf.solve_graph(NODES, EDGES.assign(coeficient=2.0), law=nf.Law(lambda s: np.sqrt(1 + s)))
    with pytest.raises(nf.ConvergenceError, match="no solution"):
        nf.solve_graph(NODES, EDGES.assign(coefficient=0.1), law=laws.MinimalSurface())
