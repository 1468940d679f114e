"""Reliable Ctrl-C in a study. Python alone may raise it at any line, or lose it."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self


class CtrlC:
    """A context in which Ctrl-C always ends as a `KeyboardInterrupt`.

    Libraries turn it into other errors, and Python drops one that comes during a finaliser.
    """

    def __init__(self) -> None:
        self.pressed = self.held = False
        self.listens = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

    def __enter__(self) -> Self:
        if self.listens:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        if self.listens:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if not isinstance(error, KeyboardInterrupt):
            self._raise_if_pressed()

    @contextmanager
    def postponed(self) -> Iterator[None]:
        """Defer Ctrl-C until the block has finished."""
        self._raise_if_pressed()
        self.held = True
        try:
            yield
        finally:
            self.held = False
        self._raise_if_pressed()

    def _handle(self, number: int, frame: Any) -> None:
        self.pressed = True
        if not self.held:
            raise KeyboardInterrupt

    def _raise_if_pressed(self) -> None:
        if self.pressed:
            raise KeyboardInterrupt from None
