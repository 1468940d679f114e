import json
import os
import resource
import shlex
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pandas as pd
import pytest
from conftest import ENVIRONMENT, ROOT, python_command

import firedrake_netform as nf
from firedrake_netform.output import checkpoint, paraview
from firedrake_netform.solvers.stationary import stopping

TIMES = [1.0, 7.5, 16.0, 30.0]
# It waits at t = 12 until it is told to stop, so the tests need no luck with timing.
CASE = """
    import os, pathlib, time
    import firedrake_netform as nf

    class Case(nf.Network):
        n: int = 12
        t_end: float = 30.0

        def source(self, x, t):
            if float(t) > 12 and "PAUSE" in os.environ:
                pathlib.Path("paused").write_text(str(os.getpid()))
                while pathlib.Path("paused").exists():
                    time.sleep(0.01)
                del os.environ["PAUSE"]
            if not hasattr(self, "_source"):
                self._source = super().source(x)
            return self._source
"""


@pytest.fixture(scope="module")
def unbroken():
    return nf.solve(nf.Network(n=12, t_end=30), times=TIMES)


def snapshot_times(folder):
    entries = paraview.entries((folder / "solution.pvd").read_text())
    assert all((folder / file).exists() for _, file in entries)
    return [t for t, _ in entries]


@pytest.mark.parametrize(
    ("stop", "status", "ranks"),
    [(signal.SIGKILL, -9, 2), (signal.SIGTERM, 143, 1), (signal.SIGINT, 130, 1)],
)
@pytest.mark.slow
def test_a_killed_run_resumes_whole(write, two_ranks, tmp_path, unbroken, stop, status, ranks):
    case, out, paused = write("case.py", CASE), tmp_path / "out", tmp_path / "paused"
    words = ["run", case, "--times", ",".join(map(str, TIMES)), "--out", out]
    command = python_command("-m", "firedrake_netform", *words)
    with subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT | {"PAUSE": "1"}) as process:
        while not paused.exists():
            assert process.poll() is None
            time.sleep(0.05)
        with pytest.raises(nf.InputError, match="Another process"):
            nf.resume(out)
        process.send_signal(stop)
        paused.unlink()
    assert process.returncode == status
    saved = nf.load(out).summary
    assert not saved["converged"] and (saved["t"] > 12) == (stop != signal.SIGKILL)

    case.unlink()  # the checkpoint is enough
    if ranks == 1:
        nf.resume(out)
    else:
        two_ranks("resume", out)
    history = pd.read_csv(out / "history.csv")
    assert history["step"].tolist() == unbroken.history["step"].tolist()
    np.testing.assert_allclose(history["t"], unbroken.history["t"], rtol=1e-2)
    assert history["energy"].iloc[-1] == pytest.approx(unbroken.summary["energy"], rel=1e-6)
    assert snapshot_times(out) == [0, *TIMES]
    assert nf.load(out).summary["converged"]


def test_a_run_can_be_extended_and_loaded(netform, tmp_path):
    first = nf.solve(nf.Network(n=12, t_end=7.5), out="out")
    netform("resume", "out", "--set", "t_end=14")
    loaded = nf.load("out")
    expected = nf.solve(nf.Network(n=12, t_end=14), times=[7.5])
    assert loaded.summary == json.loads((tmp_path / "out/summary.json").read_text())
    assert loaded.summary["energy"] == pytest.approx(expected.summary["energy"], rel=1e-6)
    pd.testing.assert_frame_equal(loaded.history[: len(first.history)], first.history)
    for name in "uc":
        values = [np.sort(getattr(run, name).dat.data_ro) for run in (loaded, expected)]
        np.testing.assert_allclose(*values, atol=1e-6)
    assert "has reached t = 14" in netform("resume", "out", "--set", "t_end=3", status=2)
    assert "Only t_end" in netform("resume", "out", "--set", "gamma=2", status=2)
    assert nf.resume("out").summary["steps"] == loaded.summary["steps"]


def test_the_steady_solver_resumes_with_its_boundary_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem, out = nf.TC5(n=4, p=6), "-my run's $1"
    expected = nf.solve(problem)
    with monkeypatch.context() as patch, pytest.raises(nf.ConvergenceError):
        patch.setattr(stopping, "MOST_STEPS", 2)
        nf.solve(problem, out=out)
    with pytest.raises(nf.InputError, match="unfinished") as refusal:
        nf.solve(problem, out=out)
    assert shlex.split(str(refusal.value).split("`")[1]) == ["netform", "resume", f"./{out}"]
    resumed = nf.resume(out).summary
    assert resumed["steps"] == expected.summary["steps"]
    assert resumed["error_lp"] == pytest.approx(expected.summary["error_lp"], rel=1e-8)


def test_a_class_from_a_script_is_given_again(tmp_path):
    class Local(nf.Network):
        pass

    nf.solve(Local(n=4, t_end=1), out=tmp_path)
    with pytest.raises(nf.InputError, match="problem="):
        nf.resume(tmp_path, 2)
    with pytest.raises(nf.InputError, match="belongs to"):
        nf.resume(tmp_path, 2, problem=Local(n=4, gamma=2))
    assert nf.resume(tmp_path, 2, problem=Local(n=4)).summary["t"] == 2


def test_other_data_under_the_same_parameters_are_another_run(tmp_path):
    def case(height):
        return type("Case", (nf.Network,), {"initial_conductivity": lambda self, x: height})(n=4)

    nf.solve(case(1.0).replace(t_end=1), out=tmp_path)
    with pytest.raises(nf.InputError, match="other mesh or data"):
        nf.solve(case(2.0).replace(t_end=1), out=tmp_path)
    with pytest.raises(nf.InputError, match="not those that the checkpoint was made with"):
        nf.resume(tmp_path, 2, problem=case(2.0))


def test_parameters_come_back_as_they_were(netform, write):
    text = """
        import firedrake_netform as nf

        class Wells(nf.Network):
            wells: dict = {(0.2, 0.2): 0.01, (0.8, 0.8): -0.01}

            def source(self, x, factor=1):
                return nf.PointSources({at: factor * rate for at, rate in self.wells.items()})
    """
    netform("run", write("wells.py", text), "--set", "n=4", "--set", "t_end=1", "--out", "out")
    assert nf.resume("out", 2).summary["u_max"] > 0


@pytest.fixture
def finished(tmp_path):
    nf.solve(nf.Network(n=8, t_end=1), out=tmp_path / "run")
    return tmp_path / "run"


def test_a_different_run_is_not_overwritten(finished):
    before = (finished / "checkpoint.h5").read_bytes()
    with pytest.raises(nf.InputError, match=r"different run \(other parameters"):
        nf.solve(nf.Network(n=8, t_end=1, nu=1), out=finished)
    with pytest.raises(nf.InputError, match="nonsense"):
        nf.solve(nf.TC1(), options="-pc_type nonsense", out=finished, overwrite=True)
    assert (finished / "checkpoint.h5").read_bytes() == before
    nf.solve(nf.Network(n=8, t_end=1), out=finished)
    nf.solve(nf.TC1(n=2), out=finished, overwrite=True)
    assert nf.load(finished).summary["case"] == "TC1" and len(snapshot_times(finished)) == 1


@pytest.mark.parametrize("damage", ["cut short", "one bit", "empty"])
def test_a_damaged_checkpoint_is_named(finished, damage):
    file = finished / "checkpoint.h5"
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes({"cut short": content[:5000], "one bit": content, "empty": b""}[damage])
    with pytest.raises(nf.InputError, match="is damaged"):
        nf.resume(finished)


def test_a_newer_checkpoint_is_named(finished):
    with h5py.File(finished / "checkpoint.h5", "a") as file:
        file["netform"].attrs["format_version"] = checkpoint.FORMAT_VERSION + 1
    with pytest.raises(nf.InputError, match="newer than this release"):
        nf.load(finished)


def test_without_room_the_last_checkpoint_stays(finished):
    before, limits = (
        (finished / "checkpoint.h5").read_bytes(),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(nf.InputError, match=r"Cannot write .*: File too large"):
            nf.resume(finished, 2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (finished / "checkpoint.h5").read_bytes() == before
    assert nf.resume(finished, 2).summary["t"] == 2
    assert pd.Series(snapshot_times(finished)).diff().min() > 0


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(nf.InputError, match=r"Cannot write .*: Not a directory"):
        nf.solve(nf.TC1(n=2), out=tmp_path / "file" / "run")
    if os.geteuid():  # root may write anywhere
        (tmp_path / "shut").mkdir(0o500)
        with pytest.raises(nf.InputError, match="Permission denied"):
            nf.solve(nf.TC1(n=2), out=tmp_path / "shut")


def test_a_checkpoint_of_format_1_still_opens_and_resumes(tmp_path):
    """The file is `netform run Network --set n=2 --set t_end=1 --times 1`, as first released."""
    shutil.copy(ROOT / "tests/data/format-1.h5", tmp_path / "checkpoint.h5")
    stored = nf.load(tmp_path)
    assert stored.summary["t"] == 1 and len(stored.history) == stored.summary["steps"] + 1
    assert stored.c.dat.data_ro.max() == stored.summary["c_max"]
    expected = nf.solve(nf.Network(n=2, t_end=2)).summary["energy"]
    assert nf.resume(tmp_path, 2).summary["energy"] == pytest.approx(expected, rel=1e-3)
