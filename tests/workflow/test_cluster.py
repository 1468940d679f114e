"""What a cluster does to a run: errors on one rank, signals, missing locks and long paths."""

import json
import os
import signal
import subprocess
import time

import pytest
from conftest import ENVIRONMENT, IMPATIENT_NETFORM, python_command, run_python, slow

import firedrake_netform as nf

UNWRITABLE_VIEW = "-snes_view :nodir/view.txt"


@pytest.mark.parametrize("preset", ["cholesky", *map(slow, ["gamg", "paper", "direct"])])
@pytest.mark.slow
def test_an_error_on_one_rank_ends_the_command(tmp_path, preset):
    words = ["run", "Network", "--set", "n=8", "--options", f"{preset} {UNWRITABLE_VIEW}"]
    outcome = run_python(*IMPATIENT_NETFORM, *words, ranks=2, cwd=tmp_path)
    assert outcome.returncode == 2 and "nodir/view.txt" in outcome.stderr


@pytest.mark.slow
def test_an_error_on_one_rank_ends_a_script(tmp_path):
    call = f"nf.solve(nf.Network(n=8), options='{UNWRITABLE_VIEW}', out='out')"
    outcome = run_python("-c", f"import firedrake_netform as nf; {call}", ranks=2, cwd=tmp_path)
    assert outcome.returncode and "nodir/view.txt" in outcome.stderr


@pytest.mark.slow
def test_memory_stays_flat_over_parallel_solves(write):
    script = write(
        "sweep.py",
        """
        import gc
        import resource
        import firedrake as fd
        import firedrake_netform as nf

        gc.freeze()  # each solve collects garbage, and need not look through the libraries
        peaks = []
        for _ in range(16):
            nf.solve(nf.Torsion(p=2, n=100))
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        fd.PETSc.Sys.Print(peaks)
        """,
    )
    outcome = run_python(script, ranks=2)
    assert outcome.returncode == 0, outcome.stderr
    megabytes = json.loads(outcome.stdout)
    assert megabytes[-1] - megabytes[5] < 20, megabytes


@pytest.mark.slow
def test_sigusr1_lets_a_long_parallel_step_end(write, tmp_path):
    case = write(
        "case.py",
        """
        import pathlib, time
        import firedrake_netform as nf

        class Slow(nf.Network):
            n: int = 8

            def source(self, x, t):
                if float(t) > 3 and not hasattr(self, "_slept"):
                    pathlib.Path("paused").touch()
                    self._slept = time.sleep(3)
                return super().source(x)
        """,
    )
    command = python_command("-m", "firedrake_netform", "run", case, "--out", "out", ranks=2)
    with subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT) as process:
        while not (tmp_path / "paused").exists():
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(signal.SIGUSR1)
    saved = nf.load(tmp_path / "out").summary
    assert process.returncode == 128 + signal.SIGUSR1
    assert saved["t"] > 3 and not saved["converged"]


NO_LOCKS = """
    #define _GNU_SOURCE
    #include <dlfcn.h>
    #include <errno.h>
    #include <stdio.h>
    #include <string.h>
    #include <unistd.h>

    static int refused(int file) {
        char link[64], path[4096] = "";
        sprintf(link, "/proc/self/fd/%d", file);
        if (readlink(link, path, sizeof path - 1) < 0 || !strstr(path, "/lockless/")) return 0;
        errno = ENOLCK;
        return 1;
    }
    int flock(int file, int how) {
        return refused(file) ? -1 : ((int (*)(int, int))dlsym(RTLD_NEXT, "flock"))(file, how);
    }
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_long_path_on_a_file_system_without_locks(write, tmp_path, ranks):
    library = tmp_path / "nolocks.so"
    compiler = os.environ.get("OMPI_CC", "cc")
    subprocess.run([compiler, "-shared", "-fPIC", write("nolocks.c", NO_LOCKS), "-o", library])
    out = tmp_path / "lockless" / ("a" * 120) / ("b" * 120)
    script = write(
        "stored.py",
        f"""
        import fcntl
        import pytest
        import firedrake_netform as nf

        nf.solve(nf.Network(n=4, t_end=1), out="{out}")
        nf.resume("{out}", t_end=2)
        assert nf.load("{out}").summary["t"] == 2
        with open("{out}/summary.json") as file, pytest.raises(OSError, match="No locks"):
            fcntl.flock(file, fcntl.LOCK_SH)
        """,
    )
    outcome = run_python(script, ranks=ranks, LD_PRELOAD=str(library))
    assert outcome.returncode == 0, outcome.stderr
