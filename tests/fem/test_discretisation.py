from contextlib import closing

import pytest

import firedrake_netform as nf
from firedrake_netform.fem.backward_euler import BackwardEuler
from firedrake_netform.fem.discretisation import Discretisation
from firedrake_netform.solvers.flow import Flow
from firedrake_netform.solvers.steady import Steady


@pytest.mark.parametrize("method", ["steady", "flow"])
def test_no_squared_gradient_is_assembled_twice(method):
    problem, seen = nf.TC6(n=4), []
    with closing(Discretisation(problem, problem.mesh(0))) as medium:
        for name in ("_squares", "_products"):
            assemble = getattr(medium, name)
            note = lambda: seen.append(medium._u.dat.data_ro.tobytes())  # noqa: E731
            setattr(medium, name, lambda assemble=assemble, note=note: (note(), assemble())[1])
        scheme = BackwardEuler(medium, 1e-4)
        flow = Flow(medium, scheme, medium.initial_conductivity(), t_end=0.1)
        (flow if method == "flow" else Steady(medium)).finish("TC6")
    assert len(set(seen)) == len(seen) > 5
