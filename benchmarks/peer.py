"""The p-Laplacian in NGSolve: Newton's method with a line search and continuation in p.

NGSolve differentiates the energy, the inner unknowns are condensed, and the Cholesky factor keeps
its ordering. It runs on one thread, as ours does.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve import grad
from ngsolve.meshes import MakeStructured2DMesh

from firedrake_netform.solvers.iteration import STEP_TOLERANCE

#: A stage of the continuation ends once Newton's decrement is this share of the power.
STAGE_DECREMENT = 1e-2
#: A multiple of the Laplacian in the energy, which keeps the matrix regular where u is flat.
REGULARISATION = 1e-20
#: The factor in p - 1 from stage to stage. 2, 5 and 10 take as many steps or more.
GROWTH = 3
MOST_STEPS = 300


@dataclass
class Case:
    p: float
    source: Any
    exact: Any = None


def torsion(p: float) -> Case:
    return Case(p, ng.CF(1.0))


def tc2(p: float = 4.0, sigma: float = 7.0) -> Case:
    square, height = ng.x**2 + ng.y**2, (p - 1) / (sigma + p) * (sigma + 2) ** (1 / (1 - p))
    return Case(p, square ** (sigma / 2), height * (1 - square ** ((sigma + p) / (2 * p - 2))))


def unit_square(n: int, cell: str) -> ng.Mesh:
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    return MakeStructured2DMesh(quads=cell == "quad", nx=n, ny=n)


class Newton:
    """With `to_machine_code` the energy goes through a C++ compiler, which is not timed."""

    def __init__(self, case: Case, mesh: ng.Mesh, degree: int, to_machine_code: bool) -> None:
        began = time.perf_counter()
        self.case, self.mesh, self.degree, self.condense = case, mesh, degree, degree > 2
        self.space = space = ng.H1(mesh, order=degree, dirichlet=".*")
        self.u, self.p = ng.GridFunction(space), ng.Parameter(2.0)
        u, q = space.TnT()
        g = grad(u) * grad(u) + 1e-100
        density = ng.exp(self.p / 2 * ng.log(g)) / self.p + REGULARISATION * g
        start = time.perf_counter()
        density = density.Compile(to_machine_code, wait=True)
        compiling = time.perf_counter() - start if to_machine_code else 0.0
        self.form = ng.BilinearForm(space, symmetric=True, condense=self.condense)
        self.form += ng.Variation(density * ng.dx)
        source = case.source * q * ng.dx(bonus_intorder=4 * (degree > 1))
        self.load = ng.LinearForm(source).Assemble().vec
        self.step, self.residual, self.old = (self.load.CreateVector() for _ in range(3))
        self.set_up_seconds = time.perf_counter() - began - compiling

    def _work(self) -> float:
        return ng.InnerProduct(self.load, self.u.vec)

    def energy(self) -> float:
        return self.form.Energy(self.u.vec) - self._work()

    def _direction(self) -> float:
        """Set Newton's step, and return its decrement."""
        form, step, residual = self.form, self.step, self.residual
        form.Apply(self.u.vec, step)
        residual.data = self.load - step
        form.AssembleLinearization(self.u.vec)
        if self.solves:
            self.inverse.Update()
        else:
            self.inverse: Any = form.mat.Inverse(
                self.space.FreeDofs(self.condense), "sparsecholesky"
            )
        self.solves += 1
        if self.condense:
            self.old.data = residual + form.harmonic_extension_trans * residual
            step.data = self.inverse * self.old
            step.data += form.harmonic_extension * step
            step.data += form.inner_solve * residual
        else:
            step.data = self.inverse * residual
        return ng.InnerProduct(step, residual)

    def _stage(self, p: float) -> None:
        self.p.Set(p)
        if self.case.exact is None:  # the best multiple of u is known in closed form
            self.u.vec.data *= (self._work() / (p * self.form.Energy(self.u.vec))) ** (1 / (p - 1))
        energy = self.energy()
        power = p * (energy + self._work())
        while self.solves < MOST_STEPS:
            decrement, length = self._direction(), 1.0
            self.old.data = self.u.vec
            while length > 1e-30:
                self.u.vec.data = self.old + length * self.step
                if (new := self.energy()) <= energy - 1e-4 * length * decrement + 1e-14 * power:
                    break
                length /= 2
            energy = new
            if self._is_still() if p == self.case.p else decrement < STAGE_DECREMENT * power:
                return
        raise ArithmeticError("Newton's method has not converged.")

    def _is_still(self) -> bool:
        step, u = self.step.FV().NumPy(), self.u.vec.FV().NumPy()
        return bool(np.abs(step).max() < self.tolerance * np.ptp(u))

    def solve(self, tolerance: float = STEP_TOLERANCE) -> None:
        """From the Poisson solution, until a step is below this share of u's range."""
        self.tolerance = tolerance
        self.solves, self.u.vec[:], p = 0, 0.0, 2.0
        self.p.Set(p)
        if self.case.exact is not None:
            self.u.Set(self.case.exact, ng.BND, bonus_intorder=4)
        self._direction()
        self.u.vec.data += self.step
        while p < self.case.p:
            self._stage(p := min(1 + GROWTH * (p - 1), self.case.p))

    def error(self) -> float:
        """In L^p."""
        p = self.case.p
        density = ((self.case.exact - self.u) ** 2) ** (p / 2)
        return math.pow(ng.Integrate(density, self.mesh, order=2 * self.degree + 13), 1 / p)
