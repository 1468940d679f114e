"""Barenblatt's solutions of dv/dt = div(|grad v^m|^(p - 2) grad v^m), from t = 1 to 2."""

from __future__ import annotations

from collections.abc import Iterator

import firedrake as fd
import numpy as np

import firedrake_netform as nf

from .timing import Row

#: p, m and the constant of the profile.
CASES = {
    "Porous medium, m = 2": (2, 2, 0.02),
    "Porous medium, m = 5": (2, 5, 0.01),
    "Halfar's dome": (4, 8 / 3, 0.12),
}


class Spreading(nf.PLaplaceProblem):
    m: float = 2.0

    def source(self, x: object) -> nf.Storage:
        return nf.Storage(lambda u: u ** (1 / self.m))


def profile(mesh: fd.MeshGeometry, p: float, m: float, height: float, t: float) -> fd.Function:
    """v at the vertices, with its centre at the origin."""
    e, r = m * (p - 1) - 1, np.hypot(*mesh.coordinates.dat.data_ro.T)
    b = 1 / (2 * e + p)
    fall = e / (m * p) * b ** (1 / (p - 1)) * (r * t**-b) ** (p / (p - 1))
    values = t ** (-2 * b) * np.maximum(height - fall, 0) ** ((p - 1) / e)
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1), val=values)


def spread(case: str, n: int) -> Row:
    """In n / 2 steps on n x n squares. The error is relative, in the L1 norm at the vertices."""
    (p, m, height), mesh = CASES[case], fd.UnitSquareMesh(n, n)
    start, exact = (profile(mesh, p, m, height, t) for t in (1, 2))
    result = nf.evolve(Spreading(p=p, m=m), start**m, 1.0, dt=2 / n, progress=False)
    error = fd.Function(exact.function_space()).interpolate(abs(result.stored - exact))
    history, shown = result.history, ("cells", "steps", "linear_solves", "seconds")
    return {key: result.summary[key] for key in shown} | {
        "case": case,
        "p": p,
        "outcome": "ok",
        "error_l1": fd.assemble(error * fd.dx) / fd.assemble(exact * fd.dx),
        "most_in_a_step": history["newton_iterations"].max(),
        "mass_drift": np.ptp(history["mass"]) / history["mass"][0],
    }


def storage(quick: bool) -> Iterator[Row]:
    for case in CASES:
        for n in (4,) if quick else (16, 32, 64, 128):
            yield spread(case, n)
