"""PETSc's own tensor network code, `ex30`, built from the installed PETSc and run beside ours."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import pandas as pd
import petsc4py
from scipy.interpolate import PchipInterpolator
from ufl.domain import extract_unique_domain

import firedrake_netform as nf

from . import measure
from .timing import Row

OPTIONS = """
    -dm_plex_simplex 0 -c_petscspace_degree 0 -p_petscspace_degree 1 -d 0
    -ts_type beuler -ts_adapt_type dsp -ts_exact_final_time matchstep -exclude_potential_lte
    -snes_ksp_ew -pc_type fieldsplit -pc_fieldsplit_type schur
    -pc_fieldsplit_schur_precondition selfp -fieldsplit_conductivity_ksp_type preonly
    -fieldsplit_conductivity_pc_type pbjacobi -fieldsplit_potential_ksp_type preonly
    -fieldsplit_potential_mat_schur_complement_ainv_type blockdiag
    -fieldsplit_potential_pc_type gamg
"""
#: The veins have formed by then. Later ex30 takes short steps, and over half an hour to t = 85.
T_END = 25
REFERENCE_TOLERANCE = 1e-6
#: Ours is timed at the first of these with which it is as accurate as ex30.
TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)


class Interpolated(nf.TensorNetwork):
    """ex30's problem: it takes the source at the nodes."""

    def source(self, x: Any) -> fd.Function:
        peak = fd.exp(-500 * ((x[0] - 0.25) ** 2 + (x[1] - 0.25) ** 2))
        nodal = fd.Function(fd.FunctionSpace(extract_unique_domain(x), "CG", 1)).interpolate(peak)
        return nodal.assign(nodal - fd.assemble(nodal * fd.dx))


def _downloaded(folder: Path) -> Path:
    """conda-forge's PETSc has no examples, but its source distribution does."""
    name = "petsc-{}.{}.{}".format(*fd.PETSc.Sys.getVersion())
    flags = ["--quiet", "--no-deps", "--no-binary=:all:", "--no-build-isolation"]
    pip = [sys.executable, "-m", "pip", "download", *flags, name.replace("-", "==")]
    subprocess.run(pip, cwd=folder, check=True)
    source = f"{name}/src/ts/tutorials/ex30.c"
    subprocess.run(["tar", "-xzf", f"{name}.tar.gz", source], cwd=folder, check=True)
    return folder / source


def _built(folder: Path, environment: dict[str, str]) -> Path:
    config = petsc4py.get_config()
    root = Path(config["PETSC_DIR"])
    prefix, program = root / config["PETSC_ARCH"], folder / "ex30"
    homes = (root / "share/petsc/examples", root)
    sources = [path for home in homes if (path := home / "src/ts/tutorials/ex30.c").exists()]
    sources = sources or [_downloaded(folder)]
    variables = (prefix / "lib/petsc/conf/petscvariables").read_text()
    includes = " ".join(re.findall(r"^PETSC_CC_INCLUDES = (.*)", variables, re.MULTILINE)).split()
    flags = [*includes, f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib", "-lpetsc", "-lm"]
    command = ["mpicc", "-O3", str(sources[0]), "-o", str(program), *flags]
    search = f"{prefix}/bin{os.pathsep}{environment['PATH']}"  # conda's compiler lies there
    subprocess.run(command, check=True, env=environment | {"PATH": search})
    return program


def _theirs(problem: Interpolated, environment: dict[str, str]) -> tuple[Row, pd.DataFrame]:
    values = {"r": problem.r, "eps": problem.eps, "alpha": problem.nu, "gamma": problem.gamma}
    values |= {"ts_max_time": problem.t_end, "dm_plex_box_faces": f"{problem.n},{problem.n}"}
    words = [*OPTIONS.split(), *(str(word) for k, v in values.items() for word in (f"-{k}", v))]
    with tempfile.TemporaryDirectory() as folder:
        program, start = _built(Path(folder), environment), time.perf_counter()
        output = subprocess.check_output([os.fspath(program), *words], env=environment, text=True)
        seconds = time.perf_counter() - start
    states = np.array(re.findall(r"TS: time (\S+), energy (\S+),", output), float)
    counts = np.array(re.findall(r"nonlinear its (\d+), linear its (\d+)", output), int).sum(axis=0)
    row = {"case": "TensorNetwork", "cells": problem.n**2, "method": "ex30", "ranks": 1}
    row |= {"outcome": "ok" if np.isclose(states[-1, 0], problem.t_end) else "failed"}
    row |= {"linear_solves": counts[0], "krylov_iterations": counts[1], "seconds": seconds}
    row |= {"t": states[-1, 0], "steps": len(states) - 1, "energy": states[-1, 1]}
    return row, pd.DataFrame(states, columns=["t", "energy"])


def _ours(problem: Interpolated, tolerance: float) -> tuple[Row, pd.DataFrame]:
    """Like ex30's, this time includes the mesh."""
    start = time.perf_counter()
    result = nf.solve(problem, tolerance=tolerance, progress=False)
    row: Row = {"seconds": time.perf_counter() - start, "case": "TensorNetwork", "ranks": 1}
    keys = (
        "cells",
        "method",
        "preset",
        "linear_solves",
        "krylov_iterations",
        "t",
        "steps",
        "energy",
    )
    row |= {key: result.summary[key] for key in keys}
    return row | {"outcome": "ok", "tolerance": tolerance}, result.history


def race(quick: bool, environment: dict[str, str]) -> Iterator[Row]:
    problem = Interpolated(n=8 if quick else 128, t_end=T_END)
    for options in ("multigrid", "cholesky"):
        nf.solve(problem.replace(n=4, t_end=0.5), options=options)
    _, fine = _ours(problem, 1e-4 if quick else REFERENCE_TOLERANCE)
    reference = PchipInterpolator(fine["t"], fine["energy"])

    def judged(row: Row, history: pd.DataFrame) -> Row:
        errors = np.abs(history["energy"] / reference(history["t"]) - 1)
        return row | {"error_largest": errors.max(), "error_final": errors.iloc[-1]}

    yield (theirs := judged(*_theirs(problem, environment)))
    for tolerance in TOLERANCES:
        measure.reset_peak_memory()
        ours = judged(*_ours(problem, tolerance))
        if all(ours[key] <= theirs[key] for key in ("error_largest", "error_final")):
            yield ours
            return
    yield ours | {"outcome": "less accurate"}
