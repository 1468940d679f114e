"""Pipes whose law has a yield stress or a threshold, on small graphs with whole numbers."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import firedrake_netform as nf

YIELD, THRESHOLD = nf.laws.Table([0, 1], [1, 2]), nf.laws.Table([1, 2], [0, 1])
pytestmark = pytest.mark.filterwarnings("ignore:The solution .* table")


def solved(law, sources, pressures, lengths, coefficients):
    """The result on a complete graph, and each pipe's gradient and its flux per coefficient."""
    ends = np.array(nx.complete_graph(len(sources)).edges)
    nodes = pd.DataFrame({"id": range(len(sources)), "source": sources})
    nodes["fixed_pressure"] = pd.Series(pressures, dtype=float)
    edges = pd.DataFrame(ends, columns=["from", "to"])
    edges = edges.assign(length=lengths, coefficient=coefficients)
    result = nf.solve_graph(nodes, edges, law=law)
    u, flux = result.nodes["pressure"].to_numpy(), result.edges["flux"].to_numpy()
    outflow = np.bincount(ends[:, 0], flux, len(u)) - np.bincount(ends[:, 1], flux, len(u))
    free = nodes["fixed_pressure"].isna()
    np.testing.assert_allclose(outflow[free], nodes["source"][free], atol=1e-4)
    return result, -np.diff(u[ends])[:, 0] / lengths, flux / coefficients


def test_rigid_pipes_stay_below_their_yield():
    lengths = [1, 1, 100, 100, 1, 100, 100, 1, 100, 1]
    coefficients = [5, 10, 2, 1, 2, 100, 100, 10, 2, 5]
    _, s, flux = solved(YIELD, [0, -1, 0, -7, -4], {0: 1e5}, lengths, coefficients)
    assert not s.any() and np.abs(flux).max() <= 1 + 1e-6


def test_a_load_that_is_exactly_critical():
    result, s, _ = solved(
        YIELD, [0, -6, -5, -7], {0: 0}, [1, 10, 100, 100, 1, 10], [100, 100, 5, 2, 1, 1]
    )
    assert result.nodes["reservoir_inflow"][0] == pytest.approx(18) and np.abs(s).max() < 1e-6


def test_unequal_pipes_at_rest_below_a_sharp_threshold():
    law = nf.Law(lambda s: np.maximum(s - 1, 0) / s)
    _, s, flux = solved(law, [0, 0, 0], {0: 1.8, 2: 0}, [1, 9, 1], [1, 1, 2])
    assert np.abs(flux).max() < 1e-9 and np.abs(s).max() < 1 + 1e-6


def random_pipes(seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 7)
    pipes = count * (count - 1) // 2
    sources = -1.0 * random.integers(0, 9, count)
    return sources, random.choice([1, 10, 100], pipes), random.choice([1, 2, 5, 10, 100], pipes)


@pytest.mark.parametrize("excess", [-0.3, -1e-7, 0, 1e-9, 1e-5])
def test_loads_near_the_critical_one(excess):
    for sources, lengths, coefficients in map(random_pipes, [*range(15), 20, 59, 70, 84]):
        at_last = [len(sources) - 1 in ends for ends in nx.complete_graph(len(sources)).edges]
        sources[-1] = -(1 + excess) * coefficients[at_last].sum()
        _, s, flux = solved(YIELD, sources, {0: 0}, lengths, coefficients)
        assert (np.abs(flux) - np.abs(s)).max() < 1 + 1e-4
        moves = np.abs(s) > 1e-4 * np.abs(s).max() + 1e-9
        np.testing.assert_allclose(flux[moves], (s + np.sign(s))[moves], atol=1e-4)


@pytest.mark.parametrize("drop", [0.5, 5, 500])
def test_nothing_flows_below_a_threshold(drop):
    for seed, (sources, lengths, coefficients) in enumerate(map(random_pipes, range(15))):
        pressures = {0: 0, len(sources) - 1: drop}
        _, s, flux = solved(THRESHOLD, sources * (seed % 2), pressures, lengths, coefficients)
        np.testing.assert_allclose(flux, s * THRESHOLD.mu(np.abs(s) + 1e-300), atol=1e-4)
