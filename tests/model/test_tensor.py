"""The tensor conductivity, against PETSc's ex30 and the scalar model."""

from contextlib import closing

import firedrake as fd
import numpy as np
import pytest
from conftest import slow

import firedrake_netform as nf
from benchmarks.ex30 import Interpolated
from firedrake_netform.fem.implicit_step import BackwardEuler
from firedrake_netform.fem.linalg.cell_block import inverted
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.model.laws import tensor
from firedrake_netform.solvers import poisson

#: ex30's energy on 16 x 16 cells, by the number of steps of 0.5.
EX30 = {0: 0.0864883674, 1: 0.0854319832, 20: 0.0633039577, 40: 0.0318245565, 50: 0.0063756222}


def test_the_energies_of_ex30():
    problem = Interpolated(n=16)
    with closing(MeshMedium(problem, problem.mesh(0))) as medium:
        law, scheme, c = medium.law, BackwardEuler(medium, 1e-7), medium.initial_conductivity()
        data = medium.centred(medium.data)
        u, energies = poisson.pressure(medium, data, c + law.r, data.lift), []
        for _ in range(51):
            energies.append(medium.total(data.load * u) + medium.integral(law.cost(c)))
            c, u = scheme.step(c, u, 0.5, c, u, lambda part: data)
    np.testing.assert_allclose([energies[step] for step in EX30], list(EX30.values()), rtol=1e-6)


@pytest.mark.parametrize("dimension", [2, slow(3)])
def test_on_simplices_the_steady_state_is_the_scalar_one(dimension):
    mesh = fd.UnitSquareMesh(6, 6) if dimension == 2 else fd.UnitCubeMesh(3, 3, 3)
    scalar, matrix = (
        nf.solve(model(gamma=1.5, eps=1e-8), mesh=mesh, method="steady")
        for model in (nf.Network, nf.TensorNetwork)
    )
    assert matrix.summary["energy"] == pytest.approx(scalar.summary["energy"], rel=1e-7)
    assert matrix.c.ufl_shape == (dimension, dimension)
    values, c = np.linalg.eigvalsh(matrix.c.dat.data_ro), scalar.c.dat.data_ro
    np.testing.assert_allclose(values[:, -1], c, atol=1e-4 * c.max())
    assert 0 <= values.min() <= values[:, :-1].max() < 1e-6 * c.max()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_law_in_each_dimension(dimension):
    law, random = tensor.TensorMetabolism(0.75, 0.3, 0.01), np.random.default_rng(0)
    c, change = random.normal(size=(2, len(tensor.basis(dimension)), 20))
    values = np.linalg.eigvalsh(tensor.to_matrices(c))
    floored = np.linalg.eigvalsh(tensor.to_matrices(law.floored(c, 0.0)))
    np.testing.assert_allclose(floored, values.clip(0), atol=1e-12)
    tangent = law.tangent(c, 1.0, 0.0)
    product = np.einsum("ijn,jn->in", tangent, change)
    differences = (law.slope(c + 1e-6 * change) - law.slope(c - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(product, change + differences, atol=1e-7)
    np.testing.assert_allclose(np.einsum("ijn,jn->in", inverted(tangent), product), change)


def starting_from(value):
    case = type("Case", (nf.TensorNetwork,), {"initial_conductivity": lambda self, x: value(x)})
    return nf.solve(case(n=4, t_end=0))


def test_the_first_conductivity_may_be_a_matrix():
    for value in (lambda x: fd.as_matrix([[2, 1], [1, 3]]), lambda x: [[2, 1], [1, 3.0]]):
        np.testing.assert_allclose(starting_from(value).c.dat.data_ro[0], [[2, 1], [1, 3]])
    faults = {"symmetric": [[1, 1], [0, 1]], "negative": [[1, 2], [2, 1]], "2 x 2": np.eye(3)}
    for cause, matrix in faults.items():
        with pytest.raises(nf.InputError, match=cause):
            starting_from(lambda x, matrix=matrix: matrix)
