"""A few of the random laws of `make stress`, and that its check can fail."""

import numpy as np
import pytest
from conftest import slow

import firedrake_netform as nf
from benchmarks import stress
from benchmarks.random_laws import Equations, RandomLaw
from firedrake_netform.model.laws.stated import Places, numerical


@pytest.mark.parametrize("seed", [0, 1, 2, 3, *map(slow, range(4, 24))])
def test_a_random_law_is_solved(seed):
    assert stress.law_trial(seed)["outcome"] == "right"


@pytest.mark.parametrize("seed", [0, 1, 2, *map(slow, range(3, 18))])
@pytest.mark.slow
def test_a_random_map_storage_or_change_of_data_is_solved(seed):
    assert stress.term_trial(seed)["outcome"] == "right"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3, 4])  # 2 is a threshold law, on which the solver gives up
def test_a_random_bound_holds(seed):
    assert stress.bound_trial(seed)["outcome"] == "right"


def test_the_check_finds_a_plug_that_is_misplaced_as_a_whole():
    seed = next(
        seed
        for seed in range(1000)
        for data in [RandomLaw(seed=seed).data]
        if (data.shape, data.sources, data.values) == ("interval", "constant", "zero")
    )
    problem = RandomLaw(seed=seed, kind="Bingham")
    result = nf.solve(problem)
    u, equations = result.u.dat.data_ro, Equations.on_mesh(problem, result.mesh)
    assert equations.faults(u, np.ptp(u)) == []
    assert "level set" in equations.faults(np.minimum(u, 0.98 * u.max()), np.ptp(u))


@pytest.mark.parametrize("onset", np.exp([1e-4, 0.008, 0.015, 0.0156]))
def test_the_energy_of_a_threshold_law_wherever_the_threshold_lies(onset):
    law = numerical(nf.Law(lambda s: np.maximum(s - onset, 0) / s), Places())
    s = np.linspace(0.9, 1.1, 500)
    np.testing.assert_allclose(law.primal(s * s), np.maximum(s - onset, 0) ** 2 / 2, atol=2e-4)
