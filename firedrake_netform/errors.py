"""Private: the errors a user is meant to see. Users take them from the package."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

NO_FIREDRAKE = "Firedrake is not installed in this Python environment. Run `netform setup`."


class InputError(ValueError):
    """Something the user can correct. The message names the cause."""


class ConvergenceError(RuntimeError):
    """A solve did not converge. `result` is the last good state, with `converged` false.

    In a study, `table` has the rows that were finished.
    """

    table: Any = None

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class SetupError(ImportError):
    """Firedrake is missing or too old, or could not be built."""


@contextmanager
def needs_firedrake() -> Iterator[None]:
    """Turn a failed import of the Firedrake stack into advice."""
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name not in {"firedrake", "petsc4py", "mpi4py", "ufl"}:
            raise
        raise SetupError(NO_FIREDRAKE) from None


def nearest(name: str, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The known name most like `name`, in any letter case."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error that suggests the nearest known name and lists them all."""
    known = list(known)
    guess = nearest(str(name), known)
    hint = f" Did you mean {guess!r}?" if guess else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known) or 'none'}.")
