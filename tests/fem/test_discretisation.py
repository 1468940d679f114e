import itertools
from contextlib import closing

import numpy as np
import pytest

import firedrake_netform as nf
from firedrake_netform.fem.implicit_step import BackwardEuler
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.solvers.poisson import pressure
from firedrake_netform.solvers.protocols import StepFailure
from firedrake_netform.solvers.stationary.steady import Steady
from firedrake_netform.solvers.transient.flow import Flow


@pytest.mark.parametrize("method", ["steady", "flow"])
def test_no_squared_gradient_is_assembled_twice(method):
    problem, seen = nf.TC1(n=4), []
    with closing(MeshMedium(problem, problem.mesh(0))) as medium:
        square = medium.assembler.square
        medium.assembler.square = lambda u, **k: (seen.append(u.tobytes()), square(u, **k))[1]
        scheme = BackwardEuler(medium, 1e-4)
        flow = Flow(medium, scheme, medium.initial_conductivity(), t_end=0.1)
        (flow if method == "flow" else Steady(medium)).finish("TC6")
    assert len(set(seen)) == len(seen) > 5


@pytest.mark.parametrize(
    ("preset", "fault"),
    [
        *itertools.product(["cholesky", "multigrid", "gamg", "paper", "direct"], ["zero", "nan"]),
        *itertools.product(["cholesky", "direct"], ["singular"]),
    ],
)
def test_a_failed_factorisation_is_forgotten(preset, fault):
    problem = nf.TC6(n=4)
    with closing(MeshMedium(problem, problem.mesh(0), preset)) as medium:
        ones, data = np.ones_like(medium.volumes), medium.centred(medium.data)
        healthy = pressure(medium, data, ones, data.lift)
        with pytest.raises(StepFailure), np.errstate(all="ignore"):
            conductivity = {"zero": 0 * ones, "singular": np.eye(len(ones))[0], "nan": ones}[fault]
            equation = (np.nan * ones, 0 * ones) if fault == "nan" else None
            medium.correct(conductivity, healthy, data.load, 1e-8, equation)
        np.testing.assert_allclose(
            pressure(medium, data, 2 * ones, data.lift), healthy / 2, atol=1e-9
        )


def test_cholmod_is_used_on_one_rank(tmp_path):
    nf.solve(nf.TC1(n=4), options=f"-fieldsplit_u_ksp_view :{tmp_path}/view")
    assert "cholmod" in (tmp_path / "view").read_text()


def test_a_bad_pivot_passes_from_cholmod_to_mumps_without_a_word(capfd):
    class Dipoles(nf.Torsion):
        def source(self, x):
            poles = {(0.25, 0.25): 1, (0.25, 0.5): -1, (0.75, 0.5): 1, (0.75, 0.75): -1}
            return nf.PointSources(poles)

    problem = Dipoles(p=100)
    supernodal = "cholesky -fieldsplit_u_mat_cholmod_factor supernodal"
    with closing(MeshMedium(problem, problem.mesh(0), supernodal)) as medium:
        Steady(medium).finish("Dipoles")
        assert medium.linear.condensation.inner.factorisation == "mumps"
    assert "CHOLMOD" not in "".join(capfd.readouterr())
