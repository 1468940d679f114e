"""The rows of a sweep in other processes, by joblib and whichever backend it is set to."""

from __future__ import annotations

import io
import numbers
import os
import pickle
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..output.terminal import parallel_world

Job = Callable[[], dict[str, Any]]
#: PETSc cannot serve several threads, which a worker of Dask's may have.
ONE_AT_A_TIME = threading.Lock()


def checked(workers: Any) -> int:
    workers = 1 if workers is None else workers
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral) or int(workers) < 1:
        raise InputError(f"workers must be a whole number, at least 1, not {workers!r}.")
    is_launched = any(os.getenv(name, "1") != "1" for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"))
    if workers != 1 and (is_launched or parallel_world()):
        raise InputError(
            "Under mpiexec the ranks solve each row together, so there can be no workers. "
            "Leave out either `workers` or mpiexec."
        )
    return int(workers)


def finished(jobs: dict[int, Job], workers: int) -> Iterator[tuple[int, dict[str, Any] | None]]:
    """Each job's number and row as it ends. The row is None if it has killed its worker."""
    if workers == 1:
        yield from ((number, job()) for number, job in jobs.items())
        return
    waiting = {number: _pickled(job) for number, job in jobs.items()}
    # A death ends all jobs that were under way. Each of these then runs alone, to find the cause.
    suspects: list[int] = []
    while waiting:
        batch = [suspects.pop(0)] if suspects else list(waiting)
        outcomes = _outcomes({number: waiting[number] for number in batch}, workers)
        for number, row, failure, caught in outcomes:
            del waiting[number]
            for message, category in caught:
                warnings.warn(message, category, stacklevel=6)
            if failure:
                raise pickle.loads(failure)
            yield number, row
        lost = [number for number in batch if number in waiting]
        if lost and len(batch) == 1:
            del waiting[lost[0]]
            yield lost[0], None
        elif lost:
            suspects = lost[: workers + 1]


def _outcomes(jobs: dict[int, bytes], workers: int) -> Iterator[tuple]:
    """Some are missing if a worker dies."""
    from joblib.externals.loky.process_executor import TerminatedWorkerError
    from joblib.parallel import Parallel, delayed, get_active_backend

    calls = ((number, job, Path.cwd()) for number, job in jobs.items())
    if client := getattr(get_active_backend()[0], "client", None):
        yield from _on_dask(client, calls, workers)
        return
    settings = {"return_as": "generator_unordered", "batch_size": 1, "pre_dispatch": workers}
    with suppress(TerminatedWorkerError):
        yield from Parallel(workers, **settings)(delayed(_work)(*call) for call in calls)


def _on_dask(client: Any, calls: Iterator[tuple], workers: int) -> Iterator[tuple]:
    """By the backend's client, since `Parallel` would wait for ever for a dead worker's row."""
    from distributed import KilledWorker, as_completed

    futures = (client.submit(_work, *call, pure=False) for call in calls)
    for future in (running := as_completed(list(islice(futures, workers)))):
        running.update(list(islice(futures, 1)))
        with suppress(KilledWorker):
            yield future.result()


def _work(number: int, job: bytes, directory: Path) -> tuple:
    row, failure = None, None
    with ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        with suppress(OSError):  # another machine may not have it
            os.chdir(directory)
        warnings.simplefilter("default", UserWarning)
        try:
            row = pickle.loads(job)()
        except Exception as error:
            failure = _portable(error)
    shown = [(str(each.message), each.category) for each in caught if each.category is UserWarning]
    return number, row, failure, shown


def _portable(error: Exception) -> bytes:
    """Pickled, with its traceback as a note, and without any result."""
    note = "In a worker:\n" + "".join(traceback.format_exception(error)).rstrip()
    vars(error).pop("result", None)
    error.add_note(note)
    try:
        pickle.loads(pickled := _pickled(error))
    except Exception:
        return pickle.dumps(RuntimeError(note))
    return pickled


def _pickled(thing: Any) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, each: Any) -> Any:
            """A class from a problem's file goes as that file's text, as in a checkpoint."""
            module = isinstance(each, type) and sys.modules.get(each.__module__)
            if source := getattr(module, "__source__", None):
                catalog = import_module("..workflow.catalog", __package__)
                return catalog.from_source, (source, Path(vars(module)["__file__"]), each.__name__)
            return super().reducer_override(each)

    try:
        Pickler(stream := io.BytesIO()).dump(thing)
    except Exception as error:
        raise InputError(
            f"The study cannot be sent to workers: {error}. Make any mesh, Function or Constant "
            "inside the problem's methods or the function, or give a mesh as its file."
        ) from None
    return stream.getvalue()
