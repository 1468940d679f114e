"""A run's output folder: checkpoints, snapshots, tables and locking."""

from __future__ import annotations

import fcntl
import math
import shutil
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import firedrake as fd
import pandas as pd

from .. import __version__
from ..errors import ConvergenceError, InputError
from ..fem.data.values import function, values_of
from ..installed import require_vtk
from ..output import atomic, checkpoint, tables
from ..output.figures import pictures
from ..output.figures.movie import Movie
from ..output.paraview import Series
from ..output.terminal import shell_word
from ..parallel import anywhere, on_root
from ..result import Result
from . import adapt
from .afterwards import fluxes_of
from .identity import differences, stored_problem
from .run import Run

CHECKPOINT = "checkpoint.h5"
OUTPUTS = (CHECKPOINT, "summary.json", "history.csv", "refinements.csv", "solution.pvd")
#: Optional outputs, deleted when a run is overwritten so that they are not taken for the new run's.
EXTRAS = ("growth.gif", "growth.png", "veins.png", "veins.csv", "veins.json", "veins.graphml")
#: Checkpoints take at most this fraction of the wall-clock time.
CHECKPOINT_SHARE = 0.05
#: Without `times`, [0, t_end] is split into this many intervals, with one snapshot in each.
DEFAULT_SNAPSHOTS = 10
#: SIGUSR1 is the only one that Open MPI forwards without killing the ranks a second later.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Interrupted(KeyboardInterrupt):
    """The run stopped on a signal, after writing its checkpoint."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


class Occupied(InputError):
    """The folder holds another run."""


def stored_result(
    fields: dict[str, fd.Function], record: dict[str, Any], problem: Any = None
) -> Result:
    result = Result(fields["u"], fields["c"], pd.DataFrame(record["history"]), record["summary"])
    result.pressures = [field for name, field in fields.items() if name.startswith("u_")] or None
    result._problem = lambda given: stored_problem(record["run"], given or problem)
    result.contact, result.force, result._rate = map(fields.get, ("contact", "force", "rate"))
    result._fluxes = fluxes_of
    if problem is not None:
        result._problem(None)  # refuses another problem at once
    if record["run"]["settings"].get("adapt"):
        result.refinements = pd.DataFrame([*record["refinements"], adapt.refinement_row(result)])
    return result


@contextmanager
def locked(path: Path, comm: Any) -> Iterator[None]:
    """Lock the folder. The operating system releases the lock if this process is killed."""
    require_vtk()

    def acquire() -> Any:
        atomic.require_room(path / CHECKPOINT)
        with atomic.writing(path):
            lock = (path / ".lock").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            raise Occupied(f"Another process is running in {path}.") from None
        except OSError:
            pass  # some cluster file systems have no locks
        return lock

    lock = on_root(comm, acquire, share=False)
    try:
        yield
    finally:
        if lock:
            lock.close()


def _resume(path: Path) -> str:
    return f"`netform resume {shell_word(path)}`"


def require_free(path: Path, run: dict[str, Any]) -> None:
    """Raise `Occupied` unless `path` holds no run, or this run finished. Call it on one rank."""
    found = [name for name in (*OUTPUTS, "solution") if (path / name).exists()]
    advice = "Choose another folder, or overwrite it (--overwrite, overwrite=True)."
    if CHECKPOINT in found:
        record = checkpoint.read_record(path / CHECKPOINT)
        changed = differences(record["run"], run)
        if changed:
            raise Occupied(f"{path} holds a different run (other {', '.join(changed)}). {advice}")
        if not record["summary"]["converged"]:
            raise Occupied(f"{path} holds this run, unfinished: {_resume(path)} goes on. {advice}")
    elif found and not (path / ".starting").exists():
        raise Occupied(f"{path} already holds {found[0]}, from a different run. {advice}")


class Recorder:
    """Drives a run to completion, and writes its checkpoints and snapshots."""

    def __init__(self, path: Path, identity: dict, series: str | None = None) -> None:
        self.path, self.identity, self.series_index = path, identity, series
        self.series: Series | None = None
        self.next_checkpoint = 0.0
        self.signal_number = 0

    def follow(self, run: Run, refinements: list[dict], progress: bool) -> Result:
        """Finish a run on one mesh. `refinements` has the table rows of the earlier meshes."""
        self.run, self.refinements, self.comm = run, list(refinements), run.mesh.comm
        self.movie = Movie(self.path / "growth", run.mesh) if run.settings.movie else None
        try:
            with self._catching_signals():
                return run.finish(progress, self._after_step)
        except ConvergenceError as error:
            if run.solver.history:
                error.result.summary["failure"] = str(error)
                self._save(error.result)
            raise

    def close(self, result: Result) -> None:
        """Write the final result, while its run is still open."""
        self._snapshot(result)
        self._save(result)
        if result.refinements is not None:
            table, path = result.refinements, self.path / "refinements.csv"
            on_root(self.comm, lambda: tables.write_csv(table, path))
        pictures.draw_result(result, self.path)
        if self.movie:
            self.movie.finish(result)

    def _after_step(self) -> None:
        solver = self.run.solver
        if solver.finished:
            return
        if self._snapshot_is_due():
            self._snapshot(self.run.result(with_errors=False))
        if self.movie and self.movie.wants(len(solver.history) - 1):
            self.movie.add(self.run.result(with_errors=False))
        number = max(self.comm.allgather(self.signal_number))
        if number or anywhere(self.comm, time.monotonic() >= self.next_checkpoint):
            start = time.monotonic()
            self._save(self.run.result(with_errors=False))
            self.next_checkpoint = start + (time.monotonic() - start) / CHECKPOINT_SHARE
        if number:
            raise Interrupted(f"Stopped. {_resume(self.path)} goes on from here.", number)

    def _snapshot_is_due(self) -> bool:
        row, times, t_end = self.run.solver.history[-1], self.run.settings.times, self.run.t_end
        if "t" not in row:
            return False
        if times or row["t"] == 0 or math.isinf(t_end):
            return row["t"] == 0 or row["t"] in times
        part = t_end / DEFAULT_SNAPSHOTS
        return row["t"] // part > (row["t"] - row["dt"]) // part

    def _open_series(self) -> Series:
        """Open the series lazily, so that old output survives until there is a state to write."""
        if self.series is None:
            if self.series_index is None:
                on_root(self.comm, self._clear)
            self.series = Series(self.path / "solution.pvd", self.comm, self.series_index)
        return self.series

    def _clear(self) -> None:
        with atomic.writing(self.path):
            # The marker identifies the files of a run that is killed before its first checkpoint.
            (self.path / ".starting").touch()
            for name in (*OUTPUTS, *EXTRAS):
                (self.path / name).unlink(missing_ok=True)
            for name in ("solution", "growth"):
                shutil.rmtree(self.path / name, ignore_errors=True)

    def _snapshot(self, result: Result) -> None:
        series, t = self._open_series(), result.summary.get("t", result.summary["steps"])
        if t not in series.times:
            series.write(result, t)

    def _save(self, result: Result) -> None:
        solver, system = self.run.solver, self.run.medium.system
        optional = (*(result.pressures or ()), result.contact, result.force, result._rate)
        fields = {each.name(): each for each in (result.u, result.c, *optional) if each is not None}
        for space, names in ((system.cells, solver.CELL_STATE), (system.nodes, solver.NODE_STATE)):
            for name, owner in solver.owners(names).items():
                fields[f"state_{name}"] = function(space, getattr(owner, name))
        record = {
            "release": __version__,
            "run": self.identity,
            "state": solver.plain_state,
            "history": solver.history,
            "summary": result.summary,
            "refinements": self.refinements,
            "series": self._open_series().index,
        }
        checkpoint.save(self.path / CHECKPOINT, fields, record)

        def write_tables() -> None:
            (self.path / ".starting").unlink(missing_ok=True)
            tables.write_csv(result.history, self.path / "history.csv")
            atomic.write_json(self.path / "summary.json", result.summary)

        on_root(self.comm, write_tables)

    @contextmanager
    def _catching_signals(self) -> Iterator[None]:
        """Defer a stop signal until the end of the step. A second signal stops the run at once."""
        previous: dict[int, Any] = {}

        def restore() -> None:
            for number, handler in previous.items():
                with suppress(TypeError):  # a handler that Python did not install
                    signal.signal(number, handler)

        def note(number: int, frame: Any) -> None:
            self.signal_number = number
            restore()

        if threading.current_thread() is threading.main_thread():
            previous |= {n: signal.signal(n, note) for n in STOP_SIGNALS}
        try:
            yield
        finally:
            restore()


def restore_state(run: Run, fields: dict[str, fd.Function], record: dict[str, Any]) -> None:
    solver = run.solver
    for name, owner in solver.owners((*solver.CELL_STATE, *solver.NODE_STATE)).items():
        setattr(owner, name, values_of(fields[f"state_{name}"]).copy())
    solver.plain_state = record["state"]
    solver.history = record["history"]
    run.start_costs = {k: v for k, v in record["summary"].items() if k.startswith("start_")}
    t = record["state"].get("t", 0.0)
    same_end = record["run"]["parameters"].get("t_end", math.inf) == run.t_end
    done = record["summary"]["converged"] and (same_end or run.settings.method == "steady")
    # A checkpoint may be marked converged and yet have undetermined nodes. Such a run continues.
    done = done and not record["summary"].get("undetermined_nodes")
    solver.finished = done or t == run.t_end
