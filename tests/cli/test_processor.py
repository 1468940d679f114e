"""The kernels' cache and the loops in C must fit the machine and its PETSc."""

import os
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from conftest import run_python

import firedrake_netform as nf
from firedrake_netform import processor
from firedrake_netform.errors import SetupError


def test_the_folder_goes_by_the_instruction_set_alone(monkeypatch, write):
    def name(flags, clock):
        text = f"processor : 0\ncpu MHz : {clock}\nflags : {flags}\n\nprocessor : 1\n"
        monkeypatch.setattr(processor, "CPUINFO", write("cpuinfo", text))
        return processor.folder_name()

    assert name("sse2 avx2", 2400) == name("sse2 avx2", 3100) != name("sse2 avx2 avx512f", 2400)


@pytest.mark.parametrize(
    "modules", ["firedrake, firedrake_netform", "firedrake_netform, firedrake"]
)
def test_firedrakes_kernels_go_into_this_processors_folder(tmp_path, modules):
    code = f"""import {modules}
firedrake.assemble(1 * firedrake.dx(firedrake.UnitIntervalMesh(2)))"""
    inherited = tmp_path / "processor-of-the-login-node"
    outcome = run_python("-c", code, PYOP2_CACHE_DIR=str(inherited))
    assert outcome.returncode == 0, outcome.stderr
    folders = {path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.so")}
    assert folders == {processor.folder_name()} == {Path(os.environ["PYOP2_CACHE_DIR"]).name}


@pytest.mark.parametrize("kind", [np.complex128, np.float32])
def test_a_petsc_with_other_numbers_is_refused(monkeypatch, kind):
    monkeypatch.setattr(fd.PETSc, "ScalarType", kind)
    with pytest.raises(SetupError, match=f"{kind.__name__}.* real numbers in double precision"):
        nf.solve(nf.TC1(n=2))
