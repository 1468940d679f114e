"""A launcher is known by the variables that it sets, so these stand in for other MPIs."""

import os
import re
import subprocess

import pytest
from conftest import ENVIRONMENT, ROOT, python_command, run_python

from firedrake_netform import launcher
from firedrake_netform.errors import SetupError

START = """from firedrake_netform.cli.installing.startup import prepare
prepare('/own', {}, '5'); print('ran')"""


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "2"}, "Open MPI 4 or older"),
        ({"OMPI_COMM_WORLD_SIZE": "2", "OMPI_VERSION": "6.0.1"}, "Open MPI 6.0.1"),
        ({"MPI_LOCALNRANKS": "2", "PMI_RANK": "0"}, "MPICH"),
    ],
)
def test_python_stops_at_once_under_another_mpiexec(variables, named):
    outcome = run_python("-S", "-c", START, cwd=ROOT, **variables)
    assert outcome.returncode == 2 and not outcome.stdout
    assert named in outcome.stderr and "Start it with /own/mpiexec." in outcome.stderr


@pytest.mark.slow
def test_a_lone_copy_stops_and_names_an_mpiexec_that_joins_its_ranks(tmp_path):
    mpich = {"PMI_SIZE": "2", "HYDI_CONTROL_FD": "3"}
    outcome = run_python("-m", "firedrake_netform", "run", "TC1", cwd=tmp_path, **mpich)
    assert outcome.returncode == 2 and not list(tmp_path.iterdir())
    mpiexec = re.search(r"Start the run with (/\S+)\. ", outcome.stderr)[1]
    code = "from firedrake_netform.parallel import MPI; print(MPI.COMM_WORLD.size, end='')"
    command = [mpiexec, *python_command("-c", code, ranks=2)[1:]]
    assert subprocess.check_output(command, env=ENVIRONMENT) == b"22"


def test_slurms_tasks_are_copies_unless_they_are_a_shell_or_one_rank(monkeypatch, tmp_path):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    monkeypatch.setattr(os, "ctermid", lambda: tmp_path / "terminal")
    with pytest.raises(SetupError, match=r"8 processes.*srun --mpi=pmix.*unset SLURM_STEP_NUM"):
        launcher.require_one_job()
    with monkeypatch.context() as patch:
        patch.setenv("OMPI_COMM_WORLD_SIZE", "1")
        launcher.require_one_job()
    (tmp_path / "terminal").touch()
    launcher.require_one_job()
