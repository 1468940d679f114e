import gc
import os
import signal
import subprocess
import sys
import textwrap
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import speed
from speed import pictures_on_request  # noqa: F401
from two_ranks import TwoRanks

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OMP_THREAD_LIMIT", "1")
os.environ.setdefault("LOOPY_NO_CACHE", "1")  # PyOP2 keeps the kernels anyway
os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
# Taken before MPI starts in this process and adds variables that would confuse a child's MPI.
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # The ranks stay on their worker's cores, and one that waits lets the other run.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PYTHONPATH": os.pathsep.join(filter(None, [speed.QUICK_START, os.getenv("PYTHONPATH")])),
    "OMPI_MCA_pml": "ob1",  # on one machine there is no network to look for
}
#: The command, with a shorter wait for ranks that will never share an error.
IMPATIENT_NETFORM = (
    "-c",
    "from firedrake_netform.cli import console, main; console.PATIENCE_SECONDS = 0.5; main()",
)
ROOT = Path(__file__).parent.parent
# A job in the background starts with Ctrl-C ignored, and so would its children.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    if hasattr(config, "workerinput") and sys.platform == "linux":
        speed.keep_to_own_cores(config.workerinput)
        # What PETSc says of a crash is captured and lost. Without it, pytest prints a traceback.
        os.environ["PETSC_OPTIONS"] = f"{os.getenv('PETSC_OPTIONS', '')} -no_signal_handler"


@pytest.fixture(scope="session", autouse=True)
def warmed_up():
    if speed.HAS_FIREDRAKE:
        ENVIRONMENT.update(speed.prepare_compiler())
    gc.freeze()  # the garbage collector need not look through what has been imported


def python_command(*words, ranks=1):
    launcher = ["mpiexec", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, words)]


def run_python(*words, ranks=1, cwd=None, **variables):
    return subprocess.run(
        python_command(*words, ranks=ranks),
        cwd=cwd,
        env=ENVIRONMENT | variables,
        capture_output=True,
        text=True,
        timeout=600,
    )


@pytest.fixture(scope="session")
def two_ranks():
    with closing(TwoRanks(python_command(ranks=2), ENVIRONMENT)) as ranks:
        yield ranks


def slow(*values):
    """A case of a parametrised test that `make test` leaves to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def bent(mesh):
    """The mesh with its cells skewed, each in another way."""
    points = mesh.coordinates.dat.data
    points += 0.1 * np.sin(3 * points[..., ::-1] + points**2)
    return mesh


def reference(name):
    return pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


@pytest.fixture
def netform(tmp_path, monkeypatch):
    """Call the command line in this process, from an empty folder."""
    from click.testing import CliRunner

    from firedrake_netform.cli.commands import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["netform"])

    def call(*words, status=0):
        outcome = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        assert "Traceback" not in outcome.output
        return outcome.output

    return call


@pytest.fixture
def write(tmp_path):
    def write_file(name, text):
        (tmp_path / name).write_text(textwrap.dedent(text))
        return tmp_path / name

    return write_file
