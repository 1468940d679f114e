"""The paper's step as a user would first write it: a mixed form, selfp and default GAMG.

It runs under the package's step controller, without the predictor and the bound on the step.
"""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dot, grad

from firedrake_netform.fem.data.values import function
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.model.laws import Array
from firedrake_netform.solvers.protocols import StepFailure
from firedrake_netform.solvers.transient.schemes import DataAt, metabolism

PARAMETERS = {
    "snes_max_it": 10,
    "snes_rtol": 1e-4,  # a step changes c by about 1%, so this is the package's accuracy
    "snes_atol": 1e-14,
    "snes_ksp_ew": None,
    "mat_type": "nest",
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_max_it": 60,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_0": {"ksp_type": "preonly", "pc_type": "jacobi"},
    "fieldsplit_1": {"ksp_type": "preonly", "pc_type": "gamg"},
}


class PlainStep:
    def __init__(self, medium: MeshMedium) -> None:
        law: Any = metabolism(medium)  # the paper's
        self.medium, space = medium, medium.system.mixed
        self.state, self.old_c, self.dt = (
            fd.Function(space),
            fd.Function(medium.cells),
            fd.Constant(1),
        )
        (c, u), (b, q) = fd.split(self.state), fd.TestFunctions(space)
        gamma, nu, eps, r = map(fd.Constant, (law.gamma, law.nu, law.eps, law.r))
        rate = (c - self.old_c) / self.dt - dot(grad(u), grad(u))
        rate += nu * (c**2 + eps) ** (gamma / 2 - 1) * c
        load = fd.Cofunction(space.dual())
        load.subfunctions[1].dat.data_wo[:] = medium.centred(medium.data).load
        form = (rate * b / 2 - (c + r) * dot(grad(u), grad(q))) * medium.dx
        conditions, nullspace = [], None
        if medium.floating.all():
            constants = fd.VectorSpaceBasis(constant=True, comm=medium.comm)
            nullspace = fd.MixedVectorSpaceBasis(space, [space.sub(0), constants])
        else:
            lift = function(space.sub(1), medium.centred(medium.data).lift)
            conditions = [fd.DirichletBC(space.sub(1), lift, "on_boundary")]
        problem = fd.NonlinearVariationalProblem(
            form + load, self.state, conditions, J=fd.derivative(form, self.state)
        )
        self.solver = fd.NonlinearVariationalSolver(
            problem, solver_parameters=PARAMETERS, nullspace=nullspace
        )

    def longest_step(self, c: Array, u: Array, t: float) -> float:
        return math.inf

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array, data_at: DataAt
    ) -> tuple[Array, Array]:
        new_c, new_u = (part.dat for part in self.state.subfunctions)
        self.old_c.dat.data_wo[:], new_c.data_wo[:], new_u.data_wo[:] = c, c, u
        self.dt.assign(dt)
        try:
            self.solver.solve()
        except fd.ConvergenceError:
            raise StepFailure("Newton fails") from None
        finally:
            snes, linear = self.solver.snes, self.medium.linear
            linear.solves += snes.getIterationNumber() + snes.getKSPFailures()
            linear.outer_iterations += snes.getLinearSolveIterations()
        if self.medium.largest(-new_c.data_ro) > 0:
            raise StepFailure("c is negative")
        return np.array(new_c.data_ro), np.array(new_u.data_ro)
