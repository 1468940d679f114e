import gc
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OMP_THREAD_LIMIT", "1")
os.environ.setdefault("LOOPY_NO_CACHE", "1")  # PyOP2 keeps the kernels anyway
os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
# Taken before MPI starts in this process and adds variables that would confuse a child's MPI.
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}
ROOT = Path(__file__).parent.parent
# A job in the background starts with Ctrl-C ignored, and so would its children.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Generating kernels makes many small objects, and looking through them often takes time.
gc.set_threshold(50_000)


def python_command(*words, ranks=1):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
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
