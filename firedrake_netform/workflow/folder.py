"""A run's output folder: checkpoints, snapshots, tables and locking."""

from __future__ import annotations

import fcntl
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from .. import __version__, _compat
from ..errors import ConvergenceError, InputError
from ..fem.data.values import function
from ..installed import require_vtk
from ..output import atomic, checkpoint
from ..output.figures import pictures
from ..output.figures.movie import Movie
from ..output.ownership import Owner
from ..output.paraview import Series
from ..output.tabular import existing_files, tables
from ..output.terminal import shell_word
from ..parallel import anywhere, on_root
from ..result import Result
from . import checksums, stored
from .identity import differences, fingerprint
from .run import Run

CHECKPOINT = "checkpoint.h5"
OUTPUTS = (CHECKPOINT, "summary.json", "history.csv", "refinements.csv", "solution.pvd")
ADVICE = "Choose another folder, or overwrite it (--overwrite, overwrite=True)."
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


@contextmanager
def locked(path: Path, comm: Any) -> Iterator[None]:
    """Lock the folder. The operating system releases the lock if this process is killed."""
    require_vtk()

    def acquire() -> Any:
        atomic.require_room(path / CHECKPOINT)
        with atomic.writing(path):
            lock = (path / ".lock").open("a")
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


def _owner(path: Path, overwrite: bool = False) -> Owner:
    return Owner(path, "run", overwrite)


def require_same_run(path: Path, run: Run, described: dict[str, Any]) -> None:
    """Raise `Occupied` unless `path` holds no run, or this run finished."""
    loads = on_root(run.mesh.comm, lambda: require_free(path, described))
    if loads == [] and run.medium.time_dependent:
        raise Occupied(
            f"{path} holds a run of an earlier release, whose source is known only at t = 0. "
            f"It may be a different run. {ADVICE}"
        )
    if loads and (t := checksums.time_of_other_load(run.medium, loads)) is not None:
        raise Occupied(
            f"{path} holds a different run (other source at t = {t:g}, or other data). {ADVICE}"
        )


def require_free(path: Path, run: dict[str, Any]) -> list[list[float]] | None:
    """What one rank can check of that. It returns the log of the stored run's loads, if any."""
    if (path / CHECKPOINT).exists():
        record = checkpoint.read_record(path / CHECKPOINT)
        changed = differences(record["run"], run)
        if changed:
            raise Occupied(f"{path} holds a different run (other {', '.join(changed)}). {ADVICE}")
        if not record["summary"]["converged"]:
            raise Occupied(f"{path} holds this run, unfinished: {_resume(path)} goes on. {ADVICE}")
        return record["data"]["loads"]
    # A run that is killed before its first checkpoint leaves only its ParaView series.
    for file in (path / name for name in OUTPUTS):
        if file.exists() and not (file.suffix == ".pvd" and _owner(path).owned([file])):
            raise Occupied(f"{path} already holds {file.name}, from a different run. {ADVICE}")
    return None


class Recorder:
    """Drives a run to completion, and writes its checkpoints and snapshots."""

    def __init__(
        self, path: Path, identity: dict, series: str | None = None, overwrite: bool = False
    ) -> None:
        self.path, self.identity, self.series_index = path, identity, series
        self.owner = _owner(path, overwrite)
        #: The rows of `checksums.log_loads` from before a resume.
        self.earlier_loads: list[list[float]] = []
        self.series: Series | None = None
        self.next_checkpoint = 0.0
        self.signal_number = 0

    def follow(self, run: Run, refinements: list[dict], progress: bool) -> Result:
        """Finish a run on one mesh. `refinements` has the table rows of the earlier meshes."""
        self.run, self.refinements, self.comm = run, list(refinements), run.mesh.comm
        self.movie: Movie | None = None
        if run.settings.movie:
            self.movie = Movie(self.path / "growth", run.mesh, run.wishes.view)
        self.start = fingerprint(run)
        self.loads = checksums.log_loads(run.medium, run.solver, self.earlier_loads)
        self.earlier_loads = []
        with self.owner.writing():
            try:
                with self._catching_signals():
                    return run.finish(progress, self._after_step)
            except ConvergenceError as error:
                if run.solver.history:
                    error.result.summary["failure"] = str(error)
                    self._save(error.result)
                raise
            except Exception:
                if run.watcher.has_failed:
                    self._after_step()
                    self._save(run.result())
                raise

    def close(self, result: Result) -> None:
        """Write the final result, while its run is still open."""
        with self.owner.writing():
            self._snapshot(result)
            self._save(result)
            if result.refinements is not None:
                table, path = result.refinements, self.path / "refinements.csv"
                on_root(self.comm, lambda: tables.write_csv(table, path))
            pictures.draw_result(result, self.path, self.run.wishes.view)
            if self.movie:
                self.movie.finish(result)

    def _after_step(self) -> None:
        solver = self.run.solver
        if solver.finished:
            return
        self._open_series()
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
            on_root(self.comm, self._take_over)
            self.series = Series(self.path / "solution.pvd", self.comm, self.series_index)
        return self.series

    def _take_over(self) -> None:
        """A new run removes the files of the last, so that they are not taken for its own."""
        if not self.owner.overwrite:
            existing_files.keep_lost_columns(
                self.path / "history.csv", pd.DataFrame(self.run.solver.history)
            )
        with atomic.writing(self.path):
            file = self.path / CHECKPOINT
            if file.exists() and file not in self.owner.files():
                _compat.part("runs").adopt_unlisted(self.owner)
            if self.series_index is None:
                has_run = (self.path / CHECKPOINT).exists()
                for owner in (self.owner, *[Owner(self.path, "veins")] * has_run):
                    owner.remove(owner.files())

    def _snapshot(self, result: Result) -> None:
        series, t = self._open_series(), result.summary.get("t", result.summary["steps"])
        if t not in series.times:
            series.write(result, t)

    def _save(self, result: Result) -> None:
        solver, system = self.run.solver, self.run.medium.system
        fields = stored.fields_of(result)
        for space, names in ((system.cells, solver.CELL_STATE), (system.nodes, solver.NODE_STATE)):
            for name, values in solver.values(names).items():
                fields[f"state_{name}"] = function(space, values)
        record = {
            "release": __version__,
            "run": self.identity,
            "data": {"start": self.start, "loads": [[t, *row] for t, row in self.loads.items()]},
            "state": solver.values(solver.PLAIN_STATE),
            "history": solver.history,
            "summary": result.summary,
            "refinements": self.refinements,
            "states": [state.summary for state in result._states.values()],
            "titles": {"names": result.names, "units": result.units, "view": self.run.wishes.view},
            "series": self._open_series().index,
        }
        checkpoint.save(self.path / CHECKPOINT, fields, record)

        def write_tables() -> None:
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


__getattr__ = _compat.old_names_in(__name__)
