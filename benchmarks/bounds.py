"""The guaranteed bound beside the true error, and its cost beside the solve's."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import firedrake as fd

import firedrake_netform as nf

from .timing import Row, median


def true_energy(problem: Any) -> float:
    """That of the exact solution of one of the paper's cases, by a fine quadrature."""
    x = fd.SpatialCoordinate(problem.replace(n=64, cell="quad").mesh(0))
    u, p, conditions = problem.exact(x), problem.p, problem.boundary(x)
    energy = (fd.dot(fd.grad(u), fd.grad(u)) ** (p / 2) / p - problem.source(x) * u) * fd.dx(
        degree=20
    )
    if "outer" in conditions:  # u vanishes on the other sides
        energy -= conditions["outer"].value * u * fd.ds(degree=20)
    return fd.assemble(energy)


def _timed(problem: Any, energy: float) -> Row:
    """The solve is a call of `nf.solve` on a new mesh, without the time to build that."""
    mesh = problem.mesh(0)
    began = time.perf_counter()
    result = nf.solve(problem, mesh=mesh, progress=False)
    solved = time.perf_counter()
    bound = nf.error_bound(result)
    return {
        "case": problem.name,
        "cells": result.summary["cells"],
        "method": problem.cell,
        "outcome": "ok",
        "seconds": time.perf_counter() - solved,
        "solve_seconds": solved - began,
        "iteration_seconds": result.summary["seconds"],
        "error_energy": bound.upper - energy,
        "bound_over_error": (bound.upper - bound.lower) / (bound.upper - energy),
    }


def bounds(quick: bool) -> Iterator[Row]:
    for kind in (nf.TC1,) if quick else (nf.TC1, nf.TC2, nf.TC3, nf.TC4, nf.TC5):
        energy = true_energy(kind())
        for cell in ("quad", "triangle"):
            for n in (4,) if quick else (32, 128, 256):
                yield median(partial(_timed, kind(n=n, cell=cell), energy))
